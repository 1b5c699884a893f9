"""The published entries, the ceiling's row, the two classes, and leads over any entry."""

import json
import shutil

import numpy as np
import pytest
from scipy import stats

import storagegym
from storagegym import InputError
from storagegym.leaderboard import comparison, published
from storagegym.leaderboard.protocol import check_entry
from storagegym.leaderboard.staleness import Present
from storagegym.leaderboard.statistics import share_of_gain, with_overlaps
from storagegym.problems.problem import open_task
from storagegym.stored.agents import FORMAT as AGENT_FORMAT
from storagegym.stored.conditions import Conditions
from storagegym.stored.results import FORMAT
from storagegym.tasks.registry import all_tasks, find_task

ID = "storagegym/dispatch-solar-v0"


def still(observations):
    return np.zeros((len(observations), 2))


@pytest.fixture
def played(monkeypatch):
    """The names of the policies that are played or solved."""
    names = []
    for function in ("_play", "_hindsight_jobs"):
        original = getattr(comparison, function)
        monkeypatch.setattr(
            comparison,
            function,
            lambda entrant, *more, run=original: names.append(entrant.name) or run(entrant, *more),
        )
    return names


def test_a_users_table_has_the_published_entries_and_plays_only_the_users(played, tmp_path):
    board = storagegym.compare({"mine": still}, ID, steps=0, uses_model=False, out=tmp_path)
    frame = board.to_frame().set_index("policy")
    assert played == ["mine"]
    assert {"ceiling", "ppo-simple", "jax-ppo-full-10M", "sac", "apg", "mpc", "es"} < set(frame.index)
    assert frame["uses_model"][["mine", "es", "idle", "apg", "mpc"]].tolist() == [
        False,
        False,
        False,
        True,
        True,
    ]
    assert frame["below_ceiling"]["mpc"] == pytest.approx(frame["score"]["ceiling"] - frame["score"]["mpc"])
    assert list(frame.index[:2]) == ["hindsight", "ceiling"] and np.isnan(frame["below_ceiling"]["hindsight"])
    assert not list(tmp_path.glob("*/es*")) and list(tmp_path.glob("*/mpc*"))

    text = str(board)
    assert text.splitlines()[1].startswith("mine scores 0.000") and max(map(len, text.splitlines())) <= 100
    assert "Fingerprint" not in text and "Fingerprint" in board.to_markdown()
    assert "ceiling" in board.to_csv() and "ceiling" in board.to_markdown()
    again = storagegym.make_leaderboard(tmp_path, ["dispatch/solar"])
    assert played == ["mine"] and again.to_frame()["policy"].tolist() == list(frame.index)


def test_the_open_leaderboard_makes_no_system(monkeypatch):
    monkeypatch.setattr(storagegym.System, "__init__", None)
    text = str(storagegym.make_leaderboard(tasks=["open"]))
    assert text.startswith("Where the room is") and max(map(len, text.splitlines())) <= 100


def test_the_controllers_can_be_played_again(played):
    frame = storagegym.compare([], "dispatch/paper", published=False, controllers=False).to_frame()
    assert sorted(played) == sorted(frame["policy"]) == ["hindsight", "idle"]


def test_the_ceiling_is_only_on_an_unchanged_open_task():
    def ceiling(task, episodes=4, **params):
        board = storagegym.compare([], task, episodes, controllers=False, **params)
        return board.rankings[0].ceiling

    assert ceiling("dispatch/solar").returns.tolist() == ceiling("dispatch/solar", None).returns[:4].tolist()
    assert ceiling("dispatch/paper") is ceiling("dispatch/solar", split="validation") is None
    assert ceiling("dispatch/solar", capacity_kwh=[400, 400]) is None


def test_an_entry_keeps_its_name_beside_a_published_namesake():
    frame = storagegym.compare({"es": still}, ID).to_frame().set_index("policy")
    assert frame["score"]["es"] == 0 and frame["seeds"]["es (published)"] == 5
    with pytest.raises(InputError, match="name cannot be 'ceiling'"):
        storagegym.compare({"ceiling": still}, ID)


def test_published_results_of_an_edited_model_are_not_shown(tmp_path, monkeypatch, played):
    (conditions,) = published.published_conditions(find_task("dispatch/paper"))
    for path in shutil.copytree(
        published.FOLDER / conditions.folder_name, tmp_path / conditions.folder_name
    ).iterdir():
        content = json.loads(path.read_text())
        path.write_text(json.dumps(content | {"behaviour": [1.01 * one for one in content["behaviour"]]}))
    monkeypatch.setattr(published, "FOLDER", tmp_path)
    frame = storagegym.compare(["random"], "dispatch/paper", controllers=False, published=True).to_frame()
    assert sorted(played) == sorted(frame["policy"]) == ["hindsight", "idle", "random"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "task", [name for name, task in all_tasks().items() if task.env_id and not task.own_inputs()]
)
def test_the_code_repeats_the_published_results(task):
    """Tables trust these files, so this is where they are checked."""
    problem = open_task(task, {})
    results = published.published_entries(Conditions.of(problem.system, problem.episodes, problem.seed))
    # These differ between processors, because they enlarge errors of rounding.
    steady = [
        one
        for one in results
        if one.name not in ("random", "dp", "schedule") and "max_rounds=3)" not in one.name
    ]
    assert len(steady) > 10 and Present(problem).outdated(steady, []) == []


def test_what_is_published_is_in_todays_formats():
    assert {json.loads(path.read_text())["format"] for path in published.FOLDER.glob("*/*.json")} == {FORMAT}
    agents = published._PACKAGE.glob("systems/*/trained/*/*/agent.json")
    assert {json.loads(path.read_text())["format"] for path in agents} == {AGENT_FORMAT}
    assert all(board.ceiling.score.interval for board in storagegym.make_leaderboard(tasks=["open"]).rankings)


def test_a_lead_over_one_policy_is_a_paired_t_test_and_seeds_widen_it():
    board = storagegym.make_leaderboard(tasks=["aggregator/wind"])
    entries = {entry.name: entry for entry in board.rankings[0].entries}
    gains, differences = (
        entries[a].returns - entries[b].returns for a, b in (("hindsight", "idle"), ("sdp", "lyapunov"))
    )
    lead = board.lead("sdp", "lyapunov")
    low, high = stats.ttest_1samp(differences - lead.mean * gains, 0).confidence_interval()
    assert lead.mean == pytest.approx(differences.sum() / gains.sum()) and lead.verdict == "ahead"
    assert (lead.low, lead.high) == pytest.approx(lead.mean + np.array([low, high]) / gains.mean())

    forth, back = board.lead("es", "ppo-full"), board.lead("ppo-full", "es")
    assert forth.mean == pytest.approx(-back.mean) and (forth.verdict, back.verdict) == ("ahead", "behind")
    spread = entries["ppo-full"].score.by_seed.std(ddof=1) / 5**0.5
    assert forth.high - forth.mean > stats.t.ppf(0.975, 4) * spread
    with pytest.raises(InputError, match="No table has both"):
        board.lead("es", "nobody")
    with pytest.raises(InputError, match="Pass task"):
        storagegym.make_leaderboard(tasks=["open"]).lead("es", "idle")


def test_intervals_for_overlapping_episodes_cover_the_expectation():
    """Each episode is the mean of a window of one series, and 100 windows lie in the room of 26."""
    random, held = np.random.default_rng(0), []
    for _ in range(1500):
        series, starts = random.normal(size=27 * 28), random.integers(26 * 28, size=100)
        savings, gains = 0.8 + series[starts[:, None] + np.arange(28)].mean(axis=1)[None], np.ones(100)
        plain = share_of_gain(savings, gains)
        both = plain.interval, with_overlaps(plain, savings, gains, starts, 28).interval
        held.append([low < 0.8 < high for low, high in both])
    plain, counted = np.mean(held, axis=0)
    assert plain < 0.7 and 0.92 < counted < 0.98


def test_check_needs_the_class_and_reports_the_transfer(tmp_path):
    def checked(**stated):
        storagegym.compare({"mine": still}, ID, steps=0, out=tmp_path, controllers=False, **stated)
        return check_entry(tmp_path, "mine", [find_task(ID)])

    (problem,) = checked().problems
    assert "whether it uses the model" in problem
    report, problems = checked(uses_model=True)
    assert not problems and "Class: it uses the model." in report and "below the ceiling" in report[0]
    assert sum(line.startswith("Transfer to home/") and "no result" in line for line in report) == 2
    assert not any(
        "no result" in line
        for line in check_entry(published.FOLDER, "value", [find_task("home/peak")]).report
    )


def test_an_agent_that_uses_the_model_cannot_deny_it():
    agent = storagegym.make_policy("value", "home/tou")
    with pytest.raises(InputError, match="uses the model"):
        storagegym.compare({"mine": agent}, "home/tou", 2, uses_model=False)


def test_an_entry_has_one_look_in_all_charts_and_none_is_off_them_unmarked():
    board = storagegym.make_leaderboard(tasks=["open"])
    looks, marked = {}, 0
    for chart, ranking in zip(board.plot().axes, board.rankings, strict=True):
        handles = {
            label.split()[0]: handle for handle, label in zip(*chart.get_legend_handles_labels(), strict=True)
        }
        assert "ceiling" in handles
        for entry in (one for one in ranking.entries if one.steps):
            line = handles[entry.name][0] if isinstance(handles[entry.name], tuple) else handles[entry.name]
            assert looks.setdefault(entry.name, line.get_color()) == line.get_color()
            assert chart.get_ylim()[0] <= line.get_ydata()[0] <= chart.get_ylim()[1]
            marked += line.get_marker() == "v"
    assert marked > 0
