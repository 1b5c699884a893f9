"""A score is right and fair, or it is refused."""

from dataclasses import dataclass
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import storagegym
from storagegym import DataWarning, InputError, as_policy, compare, evaluate, make_policy
from storagegym.building import Plan
from storagegym.leaderboard.statistics import share_of_gain
from storagegym.stored.results import read_results
from storagegym.systems.home.baselines.hindsight import solve
from storagegym.wrappers import DiscreteModes, Wrapper, wrap

pytestmark = pytest.mark.slow

HOME, RULE = "storagegym/Home-v0", "self-consumption"
Home = storagegym.system_class("home")


def meter(days, homes=1):
    time, random = pd.date_range("2023-01-01", periods=24 * days, freq="h"), np.random.default_rng(0)
    frame = pd.DataFrame({"time": time, "solar_kwh": 1.0 * np.isin(time.hour, range(9, 15))})
    return pd.concat(
        frame.assign(home=f"h{i}", load_kwh=random.uniform(0, 1, len(time))) for i in range(homes)
    )


def rows(board):
    return board.to_frame().set_index("policy")


@dataclass
class Nothing(Wrapper):
    def action(self, raw, action, memory):
        return 0 * action, memory


class NothingInStep(gym.Wrapper):
    def step(self, action):
        return self.env.step(0 * action)


@pytest.mark.parametrize(
    "limit",
    [
        lambda env: wrap(env, Nothing()),
        lambda env: gym.wrappers.TransformAction(env, lambda action: 0 * action, None),
        NothingInStep,
    ],
)
def test_a_limit_on_the_actions_that_our_policies_escape_is_refused(limit):
    env = limit(gym.make(HOME))
    for play in (
        evaluate,
        storagegym.rollout,
        lambda name, env, count: compare([name], env, count, controllers=False),
    ):
        with pytest.raises(InputError, match=f"may limit the actions, but {RULE} would play without it"):
            play(RULE, env, 2)
    if limit is not NothingInStep:
        assert evaluate(as_policy(make_policy(RULE, env), env), env, 2).score == 0


def test_another_way_to_write_an_action_is_no_limit():
    for env in (wrap(gym.make(HOME), DiscreteModes()), gym.wrappers.ClipAction(gym.make(HOME))):
        assert evaluate(RULE, env, 2).score == evaluate(RULE, HOME, 2).score


@dataclass
class InPlace(Wrapper):
    def observation(self, raw, observation):
        observation[:, 5:7] *= 2
        return observation


@pytest.mark.parametrize("others", [(), (InPlace(),)])
def test_changing_an_observation_in_place_changes_no_action(others):
    def follow_the_load(seen):
        seen *= -3
        return np.ones(len(seen), int)

    env = wrap(gym.make_vec(HOME, 2, split="test"), DiscreteModes(), *others)
    seen, total = env.reset(seed=0)[0], 0
    for _ in range(288):
        seen, rewards, *_ = env.step(follow_the_load(seen))
        total += rewards
    np.testing.assert_allclose(total, evaluate(RULE, HOME, 2).returns, rtol=1e-6)
    np.testing.assert_allclose(evaluate(follow_the_load, env, 2).returns, total)


@pytest.mark.parametrize(
    ("wrappers", "policy"),
    [((), lambda one: (one[6] - one[5])[..., None]), ((DiscreteModes(),), lambda one: (one[6] > one[5]) + 1)],
)
def test_a_function_of_one_observation_plays_alike_in_a_square_batch(wrappers, policy):
    eight, nine = (evaluate(policy, wrap(gym.make(HOME), *wrappers), count).returns for count in (8, 9))
    np.testing.assert_array_equal(nine[:8], eight)


def test_an_agent_outside_its_training_is_named(tmp_path):
    own = {"tariff": [0.1] * 12 + [0.5] * 12, "max_import_kw": 9, "episode_slots": 24}
    storagegym.train("home/paper", "es", steps=1, **own).save(tmp_path)
    evaluate(tmp_path, "home/paper", 1, **own)
    with pytest.warns(UserWarning, match="trained for other max_import_kw, tariff"):
        board = compare([tmp_path], "home/paper", 1, controllers=False, episode_slots=24)
    assert "trained for other max_import_kw and tariff" in rows(board)["notes"]["es"]
    with pytest.warns(UserWarning, match="trained for other capacity_kwh"):
        evaluate(as_policy(lambda seen: [0], gym.make(HOME, capacity_kwh=6)), "home/paper", 1)


def test_the_included_agent_knows_many_homes_and_batteries_but_one_tariff():
    short = {"episode_slots": 48, "data": meter(9)}
    evaluate("es", "home/tou", 1, capacity_kwh=13.5, **short)
    prices = meter(9)[["time"]].assign(spot_price=0.05)
    for name, value in {"capacity_kwh": 40, "tariff": 0.2, "prices": prices}.items():
        with pytest.warns(UserWarning, match=f"trained for other .*{name},"):
            evaluate("es", "home/tou", 1, **short, **{name: value})


def test_an_agent_that_has_seen_the_test_days_gets_no_rank(tmp_path):
    data, task = meter(12), "home/measured"
    fair, unfair = (
        storagegym.train(task, "es", steps=1, data=data, **split) for split in ({}, {"split": "all"})
    )
    unfair.save(tmp_path / "agent")
    assert storagegym.load_agent(tmp_path / "agent").trained_on.split == "all"
    own = as_policy(lambda seen: [0.5], gym.make(HOME, data=data, split="test"))
    for seen in (unfair, own):
        with pytest.raises(InputError, match="trained or fitted on inputs of these episodes"):
            compare({"seen": seen}, task, 2, controllers=False, data=data)
    evaluate(fair, task, 2, data=data)
    board = compare({"all": unfair, "own": own}, task, 2, tmp_path, controllers=False, data=data, split="all")
    splits = {
        name: one.training.split for (_, name, _), one in read_results(tmp_path).items() if one.training
    }
    assert splits == {"all": "all"}
    ranks = {line.split()[1]: line.split()[0] for line in repr(board).splitlines() if " causal " in line}
    assert ranks["all"] == ranks["own"] == "–" != ranks["idle"]
    assert "trained on these days" in rows(board)["notes"]["all"]
    evaluate(unfair, task, 1, data=data.assign(load_kwh=data["load_kwh"][::-1].to_numpy()))  # other values


def test_copies_of_a_policy_are_one_seed():
    def policy(seen):
        return seen[:, 6:7] - seen[:, 5:6]

    table = rows(compare({"one": policy, "five": [policy] * 5}, HOME, 4, controllers=False))
    assert table["seeds"]["five"] == 1 and "only 1 of them distinct" in table["notes"]["five"]
    assert table["score_low"]["five"] == pytest.approx(table["score_low"]["one"])


def test_one_distinct_episode_has_no_interval():
    with pytest.warns(DataWarning, match="shortened to 1 day"):
        short = compare([RULE], "home/tou", data=meter(3), controllers=False)
    same = compare([RULE], "home/paper", 4, load_noise=0, solar_noise=0, controllers=False)
    for board in (short, same):
        assert "no intervals" in repr(board) and "±" not in repr(board)
        assert rows(board)["score_low"].isna().all() and (rows(board)["distinct_episodes"] == 1).all()


def test_repeated_episodes_give_the_interval_of_the_distinct_ones():
    savings = np.array([1.0, 2.0, 4.0, 3.0])
    repeated = share_of_gain(np.repeat(savings, 32)[None], np.full(128, 5.0), np.repeat(np.arange(4), 32))
    assert repeated.interval == pytest.approx(stats.t.interval(0.95, 3, 0.5, stats.sem(savings / 5)))
    # The 4 test days of 12, played 64 times.
    assert (
        rows(compare([], "home", 64, data=meter(12), preset="measured", controllers=False))[
            "distinct_episodes"
        ]
        == 4
    ).all()


def test_a_policy_that_sheds_too_much_load_is_marked_and_comes_last():
    def shed(seen):
        return np.tile(np.eye(32)[30], (len(seen), 1))

    board = compare([shed], "storagegym/Aggregator-v0", 2, controllers=False, qos="average")
    assert list(rows(board).index) == ["idle", "shed"] and rows(board)["violations"].tolist() == [0, 504]
    assert "exceeds the limit" in rows(board)["notes"]["shed"] and "may be 504 on average" in repr(board)


class Steady(storagegym.Controller):
    power: ClassVar[float] = 0.1

    def act(self, observations, memory):
        return np.full((len(observations), 1), self.power)


class Solver:
    optimism = 0.0

    def __call__(self, system, inputs):
        plan = solve(system, inputs)
        return Plan(plan.cost - self.optimism, plan.actions)


@pytest.fixture
def mine():
    kind = type("Mine", (Home,), {})
    storagegym.register_system(kind, "me/Mine-v0", controllers={"steady": Steady}, hindsight=Solver())
    return kind(preset="tou", episode_slots=48)


def test_an_edited_class_attribute_outdates_results(mine, tmp_path, monkeypatch):
    compare([], mine, 3, tmp_path)
    monkeypatch.setattr(Steady, "power", 0.9)
    with pytest.warns(UserWarning, match="steady.*left out"):
        assert (
            rows(compare([], mine, 3, tmp_path))["cost"]["steady"]
            == -evaluate(Steady, mine, 3).returns.mean()
        )


def test_a_solver_that_is_too_optimistic_is_found_out_by_its_own_plan(mine, tmp_path, monkeypatch):
    honest = evaluate("idle", mine, 3)
    gain = (honest.hindsight_returns - honest.returns).mean()
    compare([], mine, 3, tmp_path)
    monkeypatch.setattr(Solver, "optimism", gain)
    claimed = evaluate("steady", mine, 3)
    true = (claimed.returns - honest.returns).mean() / gain
    assert claimed.score_range == pytest.approx(sorted([true / 2, true]), abs=1e-5)
    with pytest.warns(UserWarning, match="hindsight.*left out"):
        assert "reach 50.0% of its saving" in " ".join(repr(compare([], mine, 3, tmp_path)).split())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: gym.make("storagegym/Dispatch-v0", preset="solar", error_persistence=0.1),
            "error_persistence has no",
        ),
        (lambda: make_policy("hindsight", "home/paper", gap=0.1), "gap has no effect without exact"),
    ],
)
def test_a_setting_without_effect_is_named(call, message):
    with pytest.warns(UserWarning, match=message):
        call()


@pytest.mark.parametrize("make", [storagegym.make_parallel_env, storagegym.make_sb3_env])
def test_a_batch_is_not_turned_into_one_environment(make):
    with pytest.raises(InputError, match="not the 8 of this batch"):
        make(gym.make_vec("storagegym/Dispatch-v0", 8))


def test_a_starting_energy_is_checked_against_the_capacities_that_are_drawn():
    drawn = {"randomize": {"capacity_kwh": (12, 20)}}
    assert storagegym.rollout("idle", "home/tou", initial_energy_kwh=11, **drawn)["energy"][0] == 11
    with pytest.raises(InputError, match=r"initial_energy_kwh \(21\) is above capacity_kwh \(20\)"):
        Home(initial_energy_kwh=21, **drawn)
