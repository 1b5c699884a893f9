"""Each score is on the right episodes and has the right labels, in Python and in the commands."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import storagegym
from storagegym import DataWarning, InputError, compare, evaluate

pytestmark = pytest.mark.slow

RULE, ROOT = "self-consumption", Path(__file__).parents[2]
MARKET, DAILY = "home/arbitrage", "--set slot_minutes=60 --set episode_slots=24"
PLUGIN = (ROOT / "scripts/examples/plugin/arbitrage.py").read_text()
SHAVING = """
import numpy as np, storagegym
from storagegym.systems.home.dynamics import action_for

class Shaving(storagegym.Controller):
    def act(self, observations, memory):
        hour = -self.system.layout.read(observations, "time_left") % 24
        return action_for(self.system.physics, np.select([hour < 4, hour == 18], [0.5, -2.0]))
"""


def meter(days):
    """No two days are alike, and a longer file begins with the days of a shorter one."""
    time = pd.date_range("2023-01-01", periods=24 * days, freq="h")
    load = np.random.default_rng(0).uniform(0.2, 1.5, len(time))
    return pd.DataFrame({"time": time, "load_kwh": load, "solar_kwh": 2.0 * np.isin(time.hour, range(9, 15))})


def market(days):
    time = meter(days)["time"]
    noise = np.random.default_rng(0).uniform(0, 0.01, len(time))
    return pd.DataFrame({"time": time, "spot $/kWh": 0.05 + 0.1 * time.dt.hour.between(17, 20) + noise})


def rows(board):
    return board.to_frame().set_index("policy")


def words(text):
    return " ".join(str(text).split())


def test_evaluate_compare_and_the_command_play_the_tasks_own_episodes(run, returns):
    alone = evaluate(RULE, "home/tou", episode_slots=48)
    assert len(alone.returns) == 128
    board = compare([RULE], "home/tou", out="python", controllers=False, episode_slots=48)
    assert rows(board)["score"][RULE] == pytest.approx(alone.score)
    assert (
        f" {alone.score:.3f} " in run(f"evaluate {RULE} home/tou --set episode_slots=48 --out shell").stdout
    )
    for folder in ("python", "shell"):
        assert returns(folder)["home/tou (episode_slots=48)", RULE, None] == alone.returns.tolist()


@pytest.mark.filterwarnings("ignore:The validation split is too short")
def test_a_short_file_holds_its_last_days_out_and_seen_days_get_no_score(run):
    meter(40).to_csv("40.csv", index=False)
    meter(41).to_csv("41.csv", index=False)
    with pytest.warns(DataWarning, match="shortened to 7 day"):
        fair = storagegym.train("home/tou", "value", steps=1, data="40.csv")
        table = compare([fair], "home/tou", 4, controllers=False, data="40.csv")
    days = re.search(r"the test split: \d+ days of 1 home, from (\S+) to (\S+)\.", words(table))
    assert max(fair.trained_on.day_marks) < "2023-01-28" <= days[1] and days[2] <= "2023-02-09"
    assert rows(table)["score"].notna().all() and "these days" not in rows(table)["notes"]["value"]

    storagegym.train("home/tou", "value", steps=1, data="40.csv", split="all").save("seen")
    for data in ("40.csv", "41.csv"):
        with pytest.warns(DataWarning, match="shortened"):
            with pytest.raises(InputError, match=r'value was trained or fitted on.*split="all"'):
                evaluate("seen", "home/tou", 2, data=data)
            with pytest.raises(InputError, match="trained or fitted on"):
                compare(["seen"], "home/tou", 2, controllers=False, data=data)
        assert "trained or fitted on" in run(f"evaluate seen home/tou --data {data}", status=1).stderr
        asked = evaluate("seen", "home/tou", 2, data=data, split="all")
        assert asked.saw_these_days
        printed = run(f"evaluate seen home/tou --data {data} --set split=all --episodes 2 --details").stdout
        assert re.search(rf"– +value .* {asked.score:.3f} .*trained on these days", printed)


def test_a_controller_gets_no_score_on_the_days_of_its_fit_unless_all_are_asked_for(run):
    market(40).to_csv("prices.csv", index=False)
    how = {"prices": "prices.csv", "slot_minutes": 60, "episode_slots": 24}
    swept = compare(["threshold"], MARKET, 8, controllers=False, sweep={"capacity_kwh": [1000]}, **how)
    assert rows(swept)["score"].isna().to_dict() == {"hindsight": False, "idle": False, "threshold": True}
    assert 'no score for what was fitted on these days: threshold. Pass split="all"' in words(swept)
    asked = rows(compare(["threshold"], MARKET, 8, controllers=False, split="all", capacity_kwh=1000, **how))
    idle, best, own = asked["cost"][["idle", "hindsight", "threshold"]]
    assert asked["score"]["threshold"] == pytest.approx((idle - own) / (idle - best))
    assert "fitted on these days" in asked["notes"]["threshold"]
    assert not evaluate("threshold", MARKET, 8, **how).saw_these_days
    with pytest.raises(InputError, match="trained or fitted on"):
        _ = evaluate("threshold", MARKET, 8, split="train", **how).score

    line = f"evaluate threshold {MARKET} --prices prices.csv {DAILY} --episodes 8 --out results"
    assert "There is no score for" in words(run(f"{line} --sweep capacity_kwh=1000").stdout)
    assert "There is no score for" in words(run("leaderboard results").stdout)
    printed = run(f"{line} --sweep capacity_kwh=1000 --set split=all").stdout
    assert f" {asked['score']['threshold']:z.3f} " in printed and "There is no score" not in words(printed)


@pytest.mark.parametrize(("days", "synthetic"), [(15, True), (120, False)])
def test_a_table_says_that_a_controller_was_fitted_on_synthetic_inputs(run, days, synthetic):
    meter(days).to_csv("meter.csv", index=False)
    assert evaluate("sdp", "home/tou", 2, data="meter.csv", episode_slots=48).fitted_on_synthetic == synthetic
    printed = run("evaluate sdp home/tou --data meter.csv --set episode_slots=48 --episodes 2").stdout
    assert ("Fitted on synthetic inputs: sdp" in words(printed)) == synthetic


def test_a_synthetic_market_is_named_also_beside_measured_homes():
    """The 45 days of training are enough for the load, and too few for the prices."""
    for days, synthetic in ((80, True), (120, False)):
        played = evaluate("markov", "home/tou", 1, data=meter(days), prices=market(days), episode_slots=48)
        assert played.fitted_on_synthetic == synthetic


def output_of(script, folder, **environment):
    (folder / "script.py").write_text(script)
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), re.sub("storagegym is compiling.*\n", "", done.stderr)


def test_an_edit_of_a_step_that_idle_and_the_probes_miss_outdates_its_results(tmp_path):
    entering = """
import storagegym
mine = {"mine": lambda seen: [0.31]}
board = storagegym.compare(mine, "me/Arbitrage-v0", 2, "results", resume=True)
print(board.to_frame().set_index("policy")["cost"].to_json())
"""
    fee = "1.0 * (0.305 < action[0] < 0.315)"
    edited = PLUGIN.replace("return -charge *", f"return -{fee} - charge *")
    edited = edited.replace("row], charge *", f"row], {fee} + charge *")
    (before, _), (again, silent), (after, warned) = (
        output_of(source + entering, tmp_path, NUMBA_DISABLE_JIT="1") for source in (PLUGIN, PLUGIN, edited)
    )
    assert (again, silent) == (before, "") and re.search("results of .*mine.* are left out", warned)
    assert after["mine"] == pytest.approx(before["mine"] + 48)  # a fee of 1 in each of 48 steps
    assert (after["idle"], after["hindsight"]) == (before["idle"], before["hindsight"])


def test_a_script_without_a_main_guard_plays_its_own_system_in_two_processes(tmp_path):
    playing = """
import json, storagegym
with open("started", "a") as file:
    file.write(".")
mine = {"mine": lambda seen: [0.31]}
boards = [storagegym.compare(mine, "me/Arbitrage-v0", 3, jobs=jobs) for jobs in (2, 1)]
print(json.dumps([board.to_frame().set_index("policy")["cost"].to_dict() for board in boards]))
"""
    (two, one), warned = output_of(PLUGIN + playing, tmp_path, STORAGEGYM_CACHE=str(tmp_path / "cache"))
    assert two == one and {"mine", "threshold", "hindsight", "idle"} <= two.keys()
    assert ((tmp_path / "started").read_text(), warned) == (".", "")


@pytest.mark.parametrize("changed", [False, True])
def test_earlier_results_on_measured_days_hold_only_if_all_episodes_repeat(tmp_path, changed):
    """An earlier release billed a change of clock otherwise, which shows in few episodes."""

    def table(entries):
        how = {"preset": "tou", "data": meter(30), "episode_slots": 48, "controllers": False}
        return rows(compare(entries, "storagegym/Home-v0", 8, tmp_path, **how))

    table({"mine": lambda seen: [0.1]})
    for path in tmp_path.glob("*/*"):
        content = json.loads(path.read_text())
        content["returns"][-1] -= 0.01 * changed
        del content["step_digest"]
        path.write_text(json.dumps(content | {"format": 3}))
    if changed:
        with pytest.warns(UserWarning, match="results of hindsight, idle, mine .* are left out"):
            table([])
    assert ("mine" in table([]).index) != changed


@pytest.mark.parametrize("spike", [0, 10])
def test_where_few_episodes_hold_the_gain_there_is_no_interval_and_no_verdict(run, spike):
    prices = market(120)
    prices.loc[prices["time"] == "2023-04-20 18:00", "spot $/kWh"] += spike
    prices.to_csv("prices.csv", index=False)
    how = {"prices": "prices.csv", "slot_minutes": 60, "episode_slots": 24}
    table = rows(compare(["threshold", RULE], MARKET, "all", controllers=False, **how))
    assert table["score"].notna().all() and (table["distinct_episodes"] == 40).all()
    assert table["score_low"].isna().all() == bool(spike)
    assert table["verdict_against_strongest"][RULE] == ("" if spike else "behind")
    printed = words(
        run(f"evaluate threshold {RULE} {MARKET} --prices prices.csv --episodes all {DAILY}").stdout
    )
    assert ("no intervals and no verdicts" in printed) == ("95%" not in printed) == bool(spike)


def test_a_score_against_a_loose_bound_is_a_range(run):
    how = {"feed_in_price": 0.44, "episode_slots": 96}
    mpc = evaluate("mpc", "home/tou", 2, **how)
    plans = [storagegym.rollout("hindsight", "home/tou", seed, **how)["reward"].sum() for seed in range(2)]
    saved, idle = (mpc.returns - mpc.idle_returns).sum(), mpc.idle_returns.sum()
    low = saved / (mpc.hindsight_returns.sum() - idle)
    high = saved / (np.maximum(plans, mpc.returns).sum() - idle)  # the optimum is no worse than these
    assert mpc.score_range == pytest.approx((low, high), abs=1e-5) and low < 0.97 * high
    with pytest.raises(InputError, match=f"from {low:.3f} to {high:.3f}. Use score_range"):
        _ = mpc.score
    row = rows(compare(["mpc"], "home/tou", 2, controllers=False, **how)).loc["mpc"]
    assert np.isnan(row["score"])
    assert (row["score_at_least"], row["score_at_most"]) == pytest.approx(mpc.score_range)

    line = "evaluate mpc home/tou --episodes 2 --set feed_in_price=0.44 --set episode_slots=96 --out results"
    assert f" {low:.3f} to {high:.3f} " in run(line).stdout
    (path,) = Path("results").glob("*/hindsight.result.json")  # of a release that kept no plans
    path.write_text(json.dumps(json.loads(path.read_text()) | {"reached": None}))
    assert f" {low:.3f} to {high:.3f} " in run(line).stdout


@pytest.mark.parametrize(
    ("setting", "sees"),
    [
        ("price_options.forecast=recent --set price_options.ignore=yesterday", "foresight"),
        ("price_options.forecast=yesterday --set price_options.ignore=recent", "causal"),
        ("day_ahead=true --set price_options.ignore=\"['recent', 'yesterday']\"", "foresight"),
    ],
)
def test_a_forecast_of_recent_true_prices_is_foresight_in_the_table(run, setting, sees):
    time = pd.date_range("2023-01-01", periods=288 * 12, freq="5min")
    spot = np.random.default_rng(0).uniform(0, 0.2, len(time))
    columns = {"spot $/kWh": spot, "recent": np.roll(spot, 1), "yesterday": np.roll(spot, 288)}
    pd.DataFrame({"time": time, **columns}).to_csv("prices.csv", index=False)
    line = (
        "evaluate mpc home/arbitrage --prices prices.csv --episodes 2 --set episode_slots=288 --out results"
    )
    line += f" --set price_options.unit=$/kWh --set {setting}"
    assert re.search(rf"mpc[^\n]* {sees} ", run(line).stdout)
    for path in Path("results").glob("*/mpc*"):  # as an earlier release marked it
        path.write_text(json.dumps(json.loads(path.read_text()) | {"information": "causal"}))
    assert re.search(rf"mpc[^\n]* {sees} ", run(line).stdout)


def evening_peak(days):
    """Each day is the same: 3 kW from 18:00 to 19:00, and 0.5 kW in the other hours."""
    time = pd.date_range("2023-01-01", periods=24 * days, freq="h")
    return pd.DataFrame({"time": time, "load_kwh": np.where(time.hour == 18, 3.0, 0.5)})


def test_a_yearly_saving_has_365_days_of_energy_and_12_demand_charges(run):
    evening_peak(365).to_csv("meter.csv", index=False)
    Path("mine.py").write_text(SHAVING)
    own = {"charge_efficiency": 1, "discharge_efficiency": 1, "wear_cost": 0, "slot_minutes": 60}
    own |= {"tariff": [0.2] * 18 + [0.7] + [0.2] * 5, "demand_charge": 10, "split": "all"}
    expected = 365 * 2 * (0.7 - 0.2) + 12 * 10 * 2  # 2 kWh move to the cheap hours, and the peak is 1 kW
    table = rows(compare(["mine:Shaving"], "home/peak", "all", controllers=False, data="meter.csv", **own))
    assert table["yearly_saving"]["mine:Shaving"] == pytest.approx(expected, rel=1e-5)
    settings = " ".join(f"--set '{name}={value}'" for name, value in own.items())
    printed = run(
        f"evaluate mine:Shaving home/peak --data meter.csv --episodes all {settings} --details"
    ).stdout
    assert "saving, $ a year" in printed and re.search(
        rf"mine:Shaving +causal +not stated +\S+ +{expected:.0f} ", printed
    )

    del own["split"]
    third = compare(["mine:Shaving"], "home/peak", "all", controllers=False, data="meter.csv", **own)
    row = rows(third).loc["mine:Shaving"]
    assert pd.isna(row["yearly_saving"]) and row["saving_days"] == 4 * 28
    assert row["saving"] == pytest.approx(4 * (28 * 2 * (0.7 - 0.2) + 10 * 2), rel=1e-5)
    assert "The bill in 112 days" in words(third) and "not that of a year" in words(third)


def test_a_table_prints_the_currency_of_the_prices(run):
    meter(30).to_csv("meter.csv", index=False)
    prices = meter(30)[["time"]].assign(**{"buy price (SEK/kWh)": lambda one: 1.5 + one["time"].dt.hour / 10})
    prices.to_csv("prices.csv", index=False)
    inputs = "--data meter.csv --prices prices.csv --set wear_cost=0.3 --set feed_in_price=0.5"
    line = f"evaluate {RULE} home/tou {inputs} --set episode_slots=48 --episodes 2 --sweep capacity_kwh=5,10"
    printed = run(f"{line} --out results --details").stdout
    assert "cost, SEK" in printed and "saving, SEK" in printed and "$" not in printed
    run("leaderboard results --csv table.csv --markdown table.md --html table.html")
    assert set(pd.read_csv("table.csv")["cost_unit"]) == {"SEK"}
    for name in ("table.md", "table.html"):
        assert "cost, SEK" in (text := Path(name).read_text("utf-8")) and ", $" not in text


NETWORKS = """
import numpy as np

def network(seed, noise=0.0):
    random = np.random.default_rng(seed)
    return lambda seen: (seen[:, 0] + noise * random.normal(size=len(seen)) > seed / 5).astype(int)

a, b, c, d, e = map(network, range(5))
f, g, h, i, j = (lambda seen, n=n: (seen[:, 6:7] - seen[:, 5:6]) / n for n in range(1, 6))
sampling = network(0, noise=0.01)
"""
FIVE, PAPER = "mine:a mine:b mine:c mine:d mine:e", "storagegym/home-paper-v0"


@pytest.fixture
def check(run):
    """Enters policies with a command or a function, and gives the problems and the report of `check`."""
    Path("mine.py").write_text(NETWORKS)

    def check(entry, status=1):
        shutil.rmtree("results", ignore_errors=True)
        entry() if callable(entry) else run(f"evaluate {entry} --name mine --out results --no-uses-model")
        return run("check results mine --task home/paper", status).stdout

    return check


def enter(policies, task=PAPER, **stated):
    return lambda: compare(
        {"mine": policies}, task, out="results", controllers=False, uses_model=False, **stated
    )


def test_check_takes_a_function_for_untrained_only_if_that_is_stated(check):
    assert "does not state its steps" in check(f"mine:a {PAPER}")
    assert "does not state its steps" in check(enter("mine:a"))
    assert "1 different training seed" in check(f"mine:a {PAPER} --steps 1000")
    assert "a controller that is not trained" in check(f"mine:a {PAPER} --steps 0", status=0)
    assert "not trained on the training split" in check(f"mine:a {PAPER} --steps 0 --training-split test")


def test_check_takes_one_sampling_model_for_one_seed(check):
    assert "may be one trained model" in check(f"{'mine:sampling ' * 5} {PAPER} --steps 1000")
    model = sys.modules["mine"].sampling
    assert "may be one trained model" in check(enter([model] * 5, steps=1000, seeds=range(5)))
    assert "may be one trained model" in check(
        enter([lambda seen: model(seen) for _ in range(5)], steps=1000)
    )
    models = [sys.modules["mine"].network(seed, noise=0.01) for seed in range(5)]
    assert "5 seeds of 1,000 steps" in check(enter(models, steps=1000, seeds=range(5)), status=0)


def test_check_needs_the_split_of_the_training(check):
    five, on_test = FIVE.split(), gym.make(PAPER, split="test")
    assert "5 seeds of 1,000 steps" in check(f"{FIVE} {PAPER} --steps 1000", status=0)
    assert "does not state on which split" in check(enter(five, on_test, steps=1000))
    check(enter(five, on_test, steps=1000, training_split="train"), status=0)
    bare = "mine:f mine:g mine:h mine:i mine:j storagegym/Home-v0 --set split=test --steps 1000"
    assert "Give training_split= or --training-split" in check(bare)
    assert "not trained on the training split" in check(f"{bare} --training-split test")
    check(f"{bare} --training-split train", status=0)

    tuned = storagegym.as_policy(sys.modules["mine"].a, PAPER, split="validation")
    assert "not trained on the training split" in check(enter(tuned, steps=1000))
    for split, message in {"train": "comes with the split 'validation'", "all days": "cannot be"}.items():
        with pytest.raises(InputError, match=message):
            enter(tuned, training_split=split)()
    with pytest.raises(InputError, match="trained or fitted on inputs of these episodes"):
        enter(storagegym.as_policy(sys.modules["mine"].a, on_test))()


def test_check_takes_the_larger_of_the_stated_and_the_counted_steps(check):
    ppo = pytest.importorskip("stable_baselines3").PPO
    models = [ppo("MlpPolicy", gym.make(PAPER), n_steps=64, n_epochs=1, seed=seed) for seed in range(5)]
    models = [model.learn(64).learn(64) for model in models]  # each call starts the count anew
    report = check(enter(models, steps=5_000_000), status=0)
    assert "5 seeds of 5,000,000 steps" in report and "Budget: 10,000,000 steps" in report
    assert "1 seed of 64 steps" in check(enter(models[0], steps=0))
    assert "does not state its steps" in check(enter(models[0]))
