"""A score depends on the task and its inputs, and not on how it is asked for."""

import re
import sys

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import storagegym
from storagegym import DataWarning, compare, evaluate
from storagegym.cli import app
from storagegym.leaderboard.across import summarize
from storagegym.leaderboard.ranking import rank
from storagegym.wrappers import DiscreteModes, wrap

pytestmark = pytest.mark.slow

RULE, HOME = "self-consumption", "storagegym/Home-v0"


class Nothing(storagegym.Controller):
    def act(self, observations, memory):
        return 0 * observations[:, :1]


def words(board):
    return " ".join(repr(board).split())


def meter(days):
    """The sun fades, so the last third differs from the whole."""
    time = pd.date_range("2023-01-01", periods=24 * days, freq="h")
    sun = np.isin(time.hour, range(9, 15)) * np.linspace(2, 0.3, len(time))
    return pd.DataFrame({"time": time, "load_kwh": 0.3 + (time.hour > 17), "solar_kwh": sun})


def score(board, policy=RULE):
    return board.to_frame().set_index("policy")["score"][policy]


def test_a_score_is_the_same_on_every_way_and_beside_any_rival(tmp_path):
    meter(400).to_csv(data := tmp_path / "meter.csv", index=False)
    expected = evaluate(RULE, "home", 4, preset="tou", data=data, split="test").score
    for task in ("home/tou", storagegym.Task("home", preset="tou")):
        assert evaluate(RULE, task, 4, data=data).score == expected
        for rivals in ([], [Nothing]):
            board = compare([RULE, *rivals], task, 4, data=data, controllers=False)
            assert score(board) == pytest.approx(expected)
    for command in (["evaluate", RULE, "home/tou"], ["leaderboard", "--task=home/tou"]):
        printed = CliRunner().invoke(app, [*command, "--episodes=4", f"--data={data}"]).stdout
        assert re.search(rf"{RULE} +causal +no .* {expected:.3f} +\S+ to ", printed)  # before its interval
    assert abs(evaluate(RULE, "home/tou", 4, data=data, split="all").score - expected) > 0.1


@pytest.mark.parametrize("rivals", [[], [Nothing]])
def test_a_sweep_plays_the_whole_file_and_each_table_names_its_days(rivals):
    def table(**options):
        return compare(
            [RULE, *rivals],
            "home/tou",
            64,
            data=meter(120),
            controllers=False,
            episode_slots=48 * 7,
            **options,
        )

    swept = table(sweep={"capacity_kwh": [10]})
    assert score(swept) == score(table(split="all")) and "from all days: 1" in words(swept)
    # The last third of 120 days from 1 January.
    days = "the test split: 40 days of 1 home, from 2023-03-22 to 2023-04-30"
    assert days in (text := words(table())) and "The bill in 7 days" in text  # a mean of drawn episodes
    assert days in words(table(sweep={"capacity_kwh": [10]}, split="test"))


@pytest.mark.parametrize(
    ("days", "episodes", "is_yearly"), [(120, "all", False), (365, 64, False), (365, "all", True)]
)
def test_a_saving_is_yearly_only_if_the_played_days_cover_the_seasons(days, episodes, is_yearly):
    board = compare(
        [RULE], "home/tou", episodes, data=meter(days), controllers=False, episode_slots=48, split="all"
    )
    text = words(board)
    assert ("saving, $ a year" in board.to_markdown().replace("\\", "")) == is_yearly
    assert ("The bill a year" in text) == ("do not cover the seasons" not in text) == is_yearly


def test_a_short_file_is_shortened_however_the_task_is_named():
    def returns(task, **params):
        with pytest.warns(DataWarning, match="no room for the task's episodes"):
            return evaluate(RULE, task, 2, **params).returns.tolist()

    assert returns("home/tou", data=meter(40)) == returns("storagegym/Home-v0", preset="tou", data=meter(40))
    assert returns("home/tou", data=meter(60)) == returns(
        gym.make("storagegym/Home-v0", preset="tou", data=meter(60))
    )
    assert returns("home/tou", data=meter(40), split="test") == returns("home/tou", data=meter(40))
    with pytest.raises(storagegym.InputError, match='split="all"'):
        evaluate(RULE, "home/tou", 2, data=meter(40), episode_slots=28 * 48)


def test_other_prices_are_named_and_do_not_stand_for_the_task(make_record):
    prices = meter(30).assign(buy_price=0.2)[["time", "buy_price"]]
    records = [
        make_record(name, returns, task, **params)
        for task, params in (("home", {"prices": prices}), ("dispatch", {}), ("aggregator", {}))
        for name, returns in (("idle", [-2, -3]), ("hindsight", [-1, -1]))
    ]
    boards = rank(records)
    assert boards[-1].conditions.title == "home/paper with measured prices"
    assert [board.conditions.title for board in summarize(boards)[0].boards] == [
        "aggregator/paper",
        "dispatch/paper",
    ]


def test_the_name_of_a_users_policy_works_everywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "named.py").write_text("def policy(seen):\n    return [0.3]\ndef mode(seen):\n    return 1\n")
    expected = evaluate(lambda seen: [0.3], HOME, 2)
    assert evaluate("named:policy", HOME, 2).score == expected.score
    assert score(compare(["named:policy"], HOME, 2, controllers=False), "named:policy") == pytest.approx(
        expected.score
    )
    assert storagegym.rollout("named:policy", HOME)["reward"].sum() == pytest.approx(expected.returns[0])
    assert evaluate(storagegym.make_policy("named:policy", HOME), HOME, 2).score == expected.score
    env, rule = wrap(gym.make(HOME), DiscreteModes()), evaluate(RULE, HOME, 2).score
    assert evaluate("named:mode", env, 2).score == pytest.approx(rule, abs=1e-5)
    assert score(compare(["named:mode"], env, 2, controllers=False), "named:mode") == pytest.approx(
        rule, abs=1e-5
    )


def test_the_bill_of_some_days_is_the_sum_of_exactly_those_days():
    frame = meter(120)
    for episodes, days in (("all", 35), (8, 7)):
        how = {"data": frame, "episode_slots": 7 * 48, "tariff": 0.3, "feed_in_price": 0.0, "wear_cost": 0}
        row = compare([RULE], "home/tou", episodes, controllers=False, **how).to_frame().set_index("policy")
        played = evaluate(RULE, "home/tou", episodes, **how)
        assert row["saving_days"][RULE] == days
        gains = played.returns - played.idle_returns
        assert row["saving"][RULE] == pytest.approx(gains.sum() if episodes == "all" else gains.mean())


def test_a_limit_that_the_data_decides_leaves_a_table_its_tasks_own():
    time = pd.date_range("2023-01-01", periods=24 * 120, freq="h")
    roof = pd.DataFrame({"time": time, "load_kwh": 0.5, "solar_kwh": 9.5 * (time.hour == 12)})
    implied, chosen = (
        compare([], "home/tou", 2, controllers=False, data=roof, **limit).rankings[0].conditions
        for limit in ({}, {"max_export_kw": 7})
    )
    assert implied.changes == {"max_export_kw": 9} and implied.is_the_tasks_own
    assert not chosen.is_the_tasks_own
