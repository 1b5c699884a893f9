import csv
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import storagegym
from storagegym.cli.options import parse_settings
from storagegym.stored.results import read_results
from storagegym.tasks.registry import REGISTERED, find_task

pytestmark = pytest.mark.slow

HOME = "storagegym/Home-v0"
SHORT = "--episodes 3 --set episode_slots=12"
MINE = """
import numpy as np
from storagegym.baselines.controller import Controller

def charge(observations):
    return np.full((len(observations), 1), 0.5)

def discharge(observations):
    return -charge(observations)

def interrupted(observations):
    raise KeyboardInterrupt

class Constant(Controller):
    def __init__(self, system, level=0.0):
        super().__init__(system)
        self.level = level

    def act(self, observations, memory):
        return np.full((len(observations), 1), self.level)

number = 3
"""


@pytest.fixture
def mine(run):
    Path("mine.py").write_text(MINE)


def stored(folder):
    return {record.name: record for record in read_results(Path(folder)).values()}


def write_meter(path, scale=1.0):
    time = pd.date_range("2024-01-01", periods=24 * 15, freq="h")
    load = scale * (1 + np.sin(np.arange(len(time))) ** 2)
    solar = 3 * np.maximum(np.sin((time.hour - 6) / 12 * np.pi), 0)
    pd.DataFrame({"time": time, "load_kwh": load, "solar_kwh": solar}).to_csv(path, index=False)


def test_help_loads_nothing_heavy():
    code = "import sys, storagegym.cli; print({'numba', 'cvxpy', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_list(run):
    assert re.search(r"dispatch/measured +storagegym/Dispatch-v0 .*consensus", run("list").output)
    assert re.search(r"capacity_kwh +10.0", run("list home/measured").output)


def test_settings():
    texts = ["a=5", "b=1,2", "c=false", "d=None", "e=past-week", "data_options.load=Load [kW]", "f=x=y"]
    assert parse_settings(texts) == {
        **{"a": 5, "b": (1, 2), "c": False, "d": None, "e": "past-week"},
        **{"data_options": {"load": "Load [kW]"}, "f": "x=y"},
    }


def test_evaluate_stores_what_the_library_gives(run):
    printed = run(f"evaluate lyapunov home {SHORT} --out results").output
    result = storagegym.evaluate("lyapunov", "home", 3, episode_slots=12)
    record = stored("results")["lyapunov"]
    assert record.returns == result.returns.tolist()
    assert (record.information, record.versions["numpy"]) == ("causal", np.__version__)
    assert record.seconds_per_decision > 0
    cost = re.search(r"lyapunov +causal +yes +([\d.]+)", printed)[1]
    assert float(cost) == pytest.approx(-result.returns.mean(), rel=1e-4)


def test_own_policies_with_options_views_and_seeds(run, mine):
    run(f"evaluate mine:Constant home {SHORT} --option level=0.5 --set lookahead_slots=1 --out results")
    printed = run(
        f"evaluate mine:charge mine:discharge {HOME} {SHORT} --name steady --out results --details"
    ).output
    records = read_results(Path("results")).values()
    constant = stored("results")["mine:Constant (level=0.5, lookahead_slots=1)"]
    assert constant.information == "foresight"
    assert stored("results")["idle"].information == "causal"
    assert [one.returns == constant.returns for one in records if one.name == "steady"] == [True, False]
    assert len({record.fingerprint for record in records}) == 1
    assert re.search(r"steady .* 2 seeds", printed)


def test_an_edited_policy_is_played_again_unless_resumed(run, mine):
    run(f"evaluate mine:charge {HOME} {SHORT} --name a --out results")
    first = stored("results")["a"].returns
    run(f"evaluate mine:discharge {HOME} {SHORT} --name a --out results --resume")
    assert stored("results")["a"].returns == first
    run(f"evaluate mine:discharge {HOME} {SHORT} --name a --out results")
    assert stored("results")["a"].returns != first


def test_ctrl_c_keeps_what_is_finished(run, mine):
    result = run(f"evaluate mine:charge mine:interrupted {HOME} {SHORT} --out results", status=130)
    assert re.fullmatch(r"Stopped: .*\n", result.stderr)
    assert stored("results").keys() - {"hindsight"} == {"mine:charge"}  # that one may come from the cache


def test_a_sweep_has_a_table_for_each_combination(run, returns):
    run(f"evaluate random home {SHORT} --sweep max_charge_kw=1,2 --sweep settle=true,false --out results")
    found = returns("results")
    expected = storagegym.evaluate("random", "home", 3, episode_slots=12, max_charge_kw=2, settle=False)
    title = "home/paper (episode_slots=12, max_charge_kw=2.0, settle=False)"
    assert found[title, "random", None] == expected.returns.tolist()
    assert len(found) == 4 * 3


def test_no_score_where_a_constraint_is_left_to_the_policy(run):
    printed = run(f"evaluate random aggregator {SHORT} --set qos=average").output
    assert "There are no scores" in printed


def test_the_leaderboard_adds_the_controllers_and_repeats_itself(run, mine, returns):
    run(f"evaluate mine:charge {HOME} {SHORT} --out mine-only")
    before = returns("mine-only")
    run("leaderboard mine-only --out all --csv a.csv --markdown a.md")
    assert returns("mine-only") == before
    assert {"mine:charge", "lyapunov", "dp", "hindsight"} <= stored("all").keys()
    assert "| lookahead | foresight |" in Path("a.md").read_text("utf-8")
    run("leaderboard all --csv b.csv")
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()  # the times too, so nothing ran again
    run(f"leaderboard --task home {SHORT} --out fresh")
    assert returns("fresh").items() <= returns("all").items()


def test_a_damaged_result_is_named_and_made_again(run, returns):
    run(f"leaderboard --task home {SHORT} --out results")
    before = returns("results")
    next(Path("results").glob("*/dp.result.json")).write_text("{")
    warned = run("leaderboard results --out results").stderr
    assert re.fullmatch(r"Warning: \S*dp\.result\.json cannot be used .*\n", warned)
    assert returns("results") == before


def test_measured_results_with_their_data_without_it_and_with_other_data(run):
    write_meter("meter.csv")
    write_meter("other.csv", scale=2.0)
    shutil.copy("meter.csv", "moved.csv")
    run("evaluate random home --data meter.csv --episodes 2 --out results")
    assert re.search(r"lacks .*lyapunov.*--data", run("leaderboard results").stderr)
    assert "other data" in run("leaderboard results --data other.csv").stderr
    complete = run("leaderboard results --data moved.csv --out results")
    without = run("leaderboard results --html page.html")
    assert (without.stdout, without.stderr, complete.stderr) == (complete.stdout, "", "")
    assert "against lyapunov" in Path("page.html").read_text("utf-8")


def test_prices_go_to_the_market_task_or_to_a_task_named_alone(run):
    write_meter("meter.csv")
    time = pd.date_range("2024-01-01", periods=24 * 15, freq="h")
    pd.DataFrame({"time": time, "price $/kWh": 0.05 + time.hour / 200}).to_csv("prices.csv", index=False)
    inputs = f"--data meter.csv --prices prices.csv {SHORT}"
    run(f"leaderboard --task home --task aggregator {inputs} --out both")
    run(f"leaderboard --task home {inputs} --out both")
    found = {(one.conditions.task.name, one.conditions.prices) for one in read_results(Path("both")).values()}
    assert found == {("home/measured", False), ("aggregator/measured", True), ("home/measured", True)}


def test_agents_are_ranked_from_train_and_from_their_folders(run, returns, capsys, monkeypatch):
    pytest.importorskip("stable_baselines3")
    run("train home --steps 64 --seeds 2 --residual lyapunov --set episode_slots=12 --no-rank --out agents")
    printed = run(f"evaluate agents home {SHORT} --out results --details").output
    assert re.search(r"ppo\+lyapunov .* 2 seeds of .* steps, .*builds on lyapunov", printed)
    task = find_task("home")
    print(storagegym.compare([Path("agents/seed-1")], task.system(episode_slots=12), episodes=3, out="one"))
    assert {"ppo+lyapunov", "dp", "hindsight"} <= set(capsys.readouterr().out.split())
    key = "home/paper (episode_slots=12)", "ppo+lyapunov", 1
    assert returns("one")[key] == returns("results")[key]

    # The shipped agent joins a paper task, but never the seeds of another agent with its name.
    shutil.copytree("agents/seed-0", "shipped/paper/ppo")
    monkeypatch.setitem(REGISTERED, "home", replace(REGISTERED["home"], agents=Path("shipped")))
    run("leaderboard --task home --episodes 1 --out default")
    run("evaluate agents/seed-1 home --episodes 1 --out own")
    run("leaderboard own --out own")
    for folder, seeds in (("default", [0]), ("own", [1])):
        assert [seed for _, name, seed in returns(folder) if name == "ppo+lyapunov"] == seeds


def test_plot(run):
    run("plot lyapunov home --seed 2 --set episode_slots=12 --out pictures/day.png --csv day.csv")
    assert Path("pictures/day.png").read_bytes().startswith(b"\x89PNG")
    rewards = [float(row["reward ($)"]) for row in csv.DictReader(Path("day.csv").read_text().splitlines())]
    assert rewards == storagegym.rollout("lyapunov", "home", 2, episode_slots=12)["reward"].tolist()


def test_reproduce_prints_and_saves_a_report(run, monkeypatch):
    from storagegym.experiments.claims import Claim, Report
    from storagegym.systems.dispatch import experiments as dispatch

    def experiments(quick, data):
        report = Report(
            [Claim("Fig. 2", "it falls", f"{quick} {data}", True), Claim("Fig. 3", "a | b", "2", False)]
        )
        report.charts("fig-2", "Costs")
        return report

    monkeypatch.setattr(dispatch, "reproduce", experiments)
    assert "1 of 2 claims hold" in run("reproduce dispatch --quick --data here").output
    claims = Path("figures/dispatch/claims.md").read_text()
    assert "| Fig. 2 | it falls | True here | yes |\n| Fig. 3 | a \\| b | 2 | no |" in claims
    assert Path("figures/dispatch/fig-2.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("list house", "no task or environment 'house'"),
        ("evaluate lyapunof home", "no policy 'lyapunof'"),
        ("evaluate idle home/measured", "needs measured data"),
        ("evaluate idle home --data nowhere.csv", "nowhere.csv"),
        ("evaluate idle home --set capacity=3", "Did you mean capacity_kwh"),
        ("evaluate idle home --set capacity_kwh", "NAME=VALUE"),
        ("evaluate idle home --set capacity_kwh=-1", "capacity_kwh cannot be -1"),
        ("evaluate idle home --set data=x", "with --data"),
        ("evaluate idle home --set self=1", "self"),
        ("evaluate idle home --set env_id=1", "env_id"),
        ("evaluate idle home --episodes 0", "episodes cannot be 0"),
        ("evaluate idle home --sweep capacity_kwh=", "0 combinations"),
        ("evaluate idle home --sweep capacity_kwh=1,big", "cannot be 'big'"),
        ("evaluate idle home --sweep self=1", "self"),
        ("evaluate idle home --option speed=1", "no option 'speed'"),
        ("evaluate idle home --option env=1", "env"),
        ("evaluate hindsight home --option speed=1", "no option 'speed'"),
        ("evaluate idle home --name x", "keeps its name"),
        ("evaluate idle home --resume", "--out"),
        ("evaluate idle home --out mine.py/results", "mine.py"),
        ("evaluate absent:policy home", "No module named 'absent'"),
        ("evaluate mine:absent home", "no attribute 'absent'"),
        ("evaluate mine:number home", "is not a policy"),
        (f"evaluate mine:charge {HOME} --option level=1", "takes no options"),
        (f"evaluate mine:charge {HOME} --name lyapunov", "name cannot be 'lyapunov'"),
        ("evaluate mine:charge home", f'"{HOME}" for those of the bare environment'),
        (f"evaluate mine:charge mine:charge {HOME}", "Two policies"),
        ("evaluate mine:charge storagegym/Dispatch-v0", "shape"),
        ("evaluate . home", "agent.json"),
        ("leaderboard absent", "no folder absent"),
        ("leaderboard .", "no result files"),
        ("leaderboard . --set capacity_kwh=1", "keep their parameters"),
        ("leaderboard --quick --episodes 3", "Give one of them"),
        ("leaderboard --prices prices.csv", "needs --data"),
        ("leaderboard --task home/paper --data meter.csv", "takes data"),
        ("leaderboard --html .", "is a folder"),
        ("plot idle home --out day.txt", ".png"),
        ("plot idle home --start 2024-01-01", "measured data"),
        ("reproduce house", "no environment 'house'"),
    ],
)
def test_a_mistake_gets_one_line(run, mine, line, message):
    result = run(line, status=1)
    assert re.fullmatch(r"Error: .*\n", result.stderr)
    assert message in result.stderr


def test_a_few_weeks_of_one_meter_give_the_saving_of_those_days(run):
    write_meter("meter.csv")
    result = run("evaluate self-consumption home/tou --data meter.csv --sweep capacity_kwh=2,10 --episodes 2")
    assert "shortened to 14 day" in result.stderr
    assert " ".join(result.stdout.split()).count("and not that of a year") == 3
    small, large = map(float, re.findall(r"self-consumption +causal +no +\S+ +([\d.]+)", result.stdout))
    played = storagegym.evaluate(
        "self-consumption", "home/tou", 2, data="meter.csv", split="all", episode_slots=14 * 48
    )
    days = int(re.search(r"The saving in (1[45]) days", result.stdout)[1])
    assert large == pytest.approx((played.returns - played.idle_returns).mean() * days / 14, abs=0.005)
    assert 0 < small < large


def test_fetch_names_what_it_can_fetch(run):
    assert "storagegym data fetch citylearn" in run("data fetch ausgrid", status=1).stderr
