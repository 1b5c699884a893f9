"""No stored or cached number outlives what it was computed from, and no entry mixes two agents."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import storagegym
from storagegym import InputError, building, compare, evaluate, make_leaderboard
from storagegym._jit.code_digest import code_digest
from storagegym.leaderboard.ranking import rank
from storagegym.stored.results import read_results
from storagegym.systems.dispatch import system as dispatch
from storagegym.systems.home import system as home
from storagegym.tasks.registry import REGISTERED

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
HOME, DISPATCH = "storagegym/Home-v0", "storagegym/Dispatch-v0"
SHORT = {"episodes": 3, "episode_slots": 144}


def steady(level):
    return lambda observations: np.full((len(observations), 1), level)


def enter(policies, out, task=HOME, **how):
    size = SHORT | ({"episode_slots": 24} if task == DISPATCH else {})
    return compare(policies, task, out=out, controllers=False, **size | how).to_frame().set_index("policy")


class Fragile(home.Home):
    def assemble(self):
        super().assemble()
        self.physics = self.physics._replace(usage_cost=10 * self.physics.usage_cost)


@building.inline
def advance_with_a_fee(model, state, row, now, action):
    return -1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0


class Taxed(home.Home):
    driver = building.build_driver("taxed", home.begin, home.sense, advance_with_a_fee, home.observe)


def test_a_subclass_has_its_own_optimum_and_fingerprint(tmp_path, monkeypatch):
    monkeypatch.setenv("STORAGEGYM_CACHE", str(tmp_path))
    fragile = evaluate("lyapunov", Fragile(), 4)
    assert fragile.score == pytest.approx(evaluate("lyapunov", "home", 4, usage_cost=3.0).score)
    assert evaluate("lyapunov", "home", 4).score == pytest.approx(-0.65, abs=0.005)
    own, stock = (enter([], tmp_path / "out", system) for system in (Fragile(), "home"))
    assert own["fingerprint"]["idle"] != stock["fingerprint"]["idle"]
    assert "class=Fragile" in own["task"]["idle"]


def test_a_subclass_with_another_step_gets_no_optimum_that_is_not_its_own():
    result = evaluate("idle", Taxed(), **SHORT)
    assert result.returns.tolist() == [-144.0] * 3
    with pytest.raises(InputError, match="Taxed changes the step of Home"):
        _ = result.score
    with pytest.warns(UserWarning, match="hindsight is left out"):
        assert enter([], None, Taxed())["score"].isna().all()


def test_a_change_to_a_finished_system_is_not_lost():
    system = home.Home()
    system.physics = system.physics._replace(usage_cost=3.0)
    with pytest.raises(InputError, match="changed after `assemble`"):
        evaluate("idle", system)


def test_a_solver_that_idle_beats_gives_no_score():
    plan = building.Plan(1e6, np.zeros((144, 1)))
    storagegym.register_system(type("Wrong", (home.Home,), {}), "me/Wrong-v0", hindsight=lambda *_: plan)
    with pytest.raises(InputError, match="no bound"):
        _ = evaluate("idle", "wrong", **SHORT).score


def dearer_fuel(monkeypatch):
    build = dispatch.build_physics
    monkeypatch.setattr(
        dispatch,
        "build_physics",
        lambda params: (p := build(params))._replace(cost_linear=1.1 * p.cost_linear),
    )


@pytest.mark.parametrize("format_", [1, 2])
def test_stored_results_do_not_survive_a_change_of_the_model(format_, tmp_path, monkeypatch):
    nothing = lambda observations: np.zeros((len(observations), 6))  # noqa: E731
    before = enter({"old": nothing}, tmp_path, DISPATCH)
    for path in tmp_path.glob("*/*") if format_ == 1 else ():
        stored = {
            name: value
            for name, value in json.loads(path.read_text()).items()
            if name not in ("behaviour", "interface", "wrappers", "view", "reached")
        }
        path.write_text(json.dumps(stored | {"format": 1}))
    assert "old" in enter([], tmp_path, DISPATCH).index
    dearer_fuel(monkeypatch)
    with pytest.warns(UserWarning, match="results of hindsight, idle, old .* has changed"):
        after = enter({"new": nothing}, tmp_path, DISPATCH)
    assert after["score"].to_dict() == {"hindsight": 1, "idle": 0, "new": 0}
    assert after["cost"]["hindsight"] > before["cost"]["hindsight"] + 1
    if format_ == 1:
        assert "old" not in enter([], tmp_path, DISPATCH).index
        assert len(list(tmp_path.glob("*/old.result.json.replaced-1"))) == 1
    else:  # where the system is not at hand
        with pytest.warns(UserWarning, match="2 versions of the model"):
            assert sorted(len(ranking.entries) for ranking in rank(read_results(tmp_path).values())) == [1, 3]


def test_a_stored_result_does_not_survive_a_change_of_its_controller(tmp_path, monkeypatch):
    assert enter(["greedy"], tmp_path)["score"]["greedy"] == 0
    greedy = REGISTERED["home"].part("controllers")["greedy"]
    monkeypatch.setattr(greedy, "act", lambda self, observations, memory: 0 * observations[:, :1])
    assert enter([], tmp_path)["score"]["greedy"] == 0  # other code that does the same
    monkeypatch.setattr(greedy, "act", lambda self, observations, memory: 0 * observations[:, :1] + 1)
    with pytest.warns(UserWarning, match="results of greedy"):
        assert enter(["greedy"], tmp_path)["score"]["greedy"] < 0


def test_the_digest_of_code_follows_its_meaning_and_not_its_wording():
    def digest(text):
        exec(text, names := {"__name__": "mine"})
        return code_digest(names["cost"])

    plain = "FEE = 2\ndef fee(x):\n    return FEE * x\ndef cost(x):\n    return fee(x) + 1\n"
    reworded = plain.replace("    return F", '    """The fee."""\n    # per kWh\n\n    return F')
    changes = [plain.replace(*pair) for pair in (("2", "3"), ("*", "/"), ("+ 1", "+ 1.5"))]
    assert digest(reworded) == digest(plain)
    assert len({digest(text) for text in (plain, *changes)}) == 4


def test_the_digest_of_a_step_is_the_same_before_and_after_the_first_compilation():
    script = (
        "import storagegym; from storagegym._jit import numba_internals\n"
        "from storagegym.stored.behaviour import step_digest\n"
        "system = storagegym.system_class('home')()\n"
        "print(step_digest(system), numba_internals.usable(), step_digest(system))"
    )
    before, _, after = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert before == after


def test_edits_outside_the_package_reach_kernels_and_bounds_even_from_a_process_with_old_code(tmp_path):
    """The example plug-in, with its range of prices in a second module. All its costs are linear in that."""
    source = (ROOT / "scripts/examples/plugin/arbitrage.py").read_text()
    (tmp_path / "arbitrage.py").write_text(
        "from level import LEVEL\n" + source.replace("0.05 + 0.25 *", "LEVEL *")
    )
    (tmp_path / "level.py").write_text("LEVEL = 1.0")
    script = (
        "import pathlib, arbitrage, storagegym; pathlib.Path('level.py').write_text('LEVEL = 2.00')\n"
        "print(storagegym.evaluate('idle', 'arbitrage', 1).hindsight_returns[0])"
    )
    old, new = (
        float(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)) for _ in range(2)
    )
    assert new == pytest.approx(2 * old) and old > 0


def test_an_entry_is_replaced_whole_unless_its_seeds_are_numbered(tmp_path):
    assert enter({"a": [steady(0.2), steady(0.4), steady(0.6)]}, tmp_path)["seeds"]["a"] == 3
    with pytest.warns(UserWarning, match=r"a\.seed2\.result\.json\.replaced-1"):
        assert enter({"a": [steady(0.1), steady(0.3)]}, tmp_path)["seeds"]["a"] == 2
    assert enter({"a": steady(0.5)}, tmp_path, seeds=[7], steps=1000)["seeds"]["a"] == 3
    with pytest.warns(UserWarning, match="is replaced"):
        assert enter({"a": steady(0)}, tmp_path)["score"]["a"] == 0
    assert [key[1:] for key in read_results(tmp_path) if key[1] == "a"] == [("a", None)]


def test_one_agent_never_takes_the_place_of_one_published_seed(tmp_path):
    agent = storagegym.make_policy("ppo", "dispatch")
    seeds = [replace(agent, description=replace(agent.description, seed=seed)) for seed in range(3)]
    for one in (*seeds, seeds[0]):
        rows = enter([one], tmp_path, DISPATCH)
    assert rows["notes"]["ppo"].startswith("3 seeds")
    stored = read_results(tmp_path)
    zeroed = replace(
        agent.network, layers=[(0 * weights, 0 * biases) for weights, biases in agent.network.layers]
    )
    other = replace(agent, description=replace(agent.description, seed=9, algo="td3"))
    for wrong in (replace(agent, network=zeroed), other):
        with pytest.raises(InputError, match="a name of its own"):
            enter([wrong], tmp_path, DISPATCH)
    assert read_results(tmp_path) == stored


@pytest.mark.parametrize("out", ["out", "new/out"])
def test_the_ranked_folder_goes_before_the_copy_in_out(out, tmp_path):
    enter({"a": [steady(1), steady(1)]}, tmp_path / "old")
    enter({"a": steady(0)}, tmp_path / "new")
    shutil.copytree(tmp_path / "old", tmp_path / out)
    with pytest.warns(UserWarning, match="is replaced"):
        rows = make_leaderboard(tmp_path / "new", out=tmp_path / out).to_frame()
    assert rows["score"][rows["policy"] == "a"].tolist() == [0]


def test_a_result_that_beats_the_bound_is_reported_and_not_ranked(home_records, make_record):
    with pytest.warns(UserWarning, match="bound on home/paper is beaten.*not ranked: cheat"):
        (ranking,) = rank([*home_records, make_record("cheat", [-4.9, -9, -9, -9])])
    assert ranking.unranked == ("cheat",) and len(ranking.entries) == 3


def test_debugging_without_the_compiler_gives_the_same_returns():
    cases = [(policy, name) for name in REGISTERED for policy in ("idle", "ppo")] + [
        ("lyapunov", "home"),
        ("mpc", "home/tou"),
    ]
    cases += [("central-mpc", "neighborhood")]
    script = (
        f"from storagegym import *; print([evaluate(*c, 1, episode_slots=4).returns.item() for c in {cases}])"
    )
    command = [sys.executable, "-W", "error", "-c", script]
    plain = json.loads(subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}))
    assert plain == pytest.approx(
        [evaluate(*case, 1, episode_slots=4).returns.item() for case in cases], rel=1e-4
    )


def test_a_value_that_another_change_would_have_moved_counts_as_a_change():
    board = compare(
        ["self-consumption"], "home/tou", 2, controllers=False, slot_minutes=15, episode_slots=1344
    )
    assert "episode_slots=1344" in str(board)


def test_a_sweep_and_a_variant_keep_what_the_user_gave():
    record = {
        "energyratestructure": [[{"rate": 0.2, "sell": 0.09}]],
        "energyweekdayschedule": [[0] * 24] * 12,
        "energyweekendschedule": [[0] * 24] * 12,
    }
    given = {"feed_in_price": 0.0, "episode_slots": 96}
    changes = {"tariff": record, "slot_minutes": 60}
    task = storagegym.tasks.registry.all_tasks()["home/tou"]
    assert task.make(**given).variant(**changes).params == task.make(**given, **changes).params
    swept = compare([], "home/tou", 2, controllers=False, sweep={k: [v] for k, v in changes.items()}, **given)
    direct = compare([], "home/tou", 2, controllers=False, **given, **changes)
    assert list(swept.to_frame().cost) == list(direct.to_frame().cost)


def test_a_variant_is_what_the_same_keywords_give(tmp_path):
    hours = [[0] * 24] * 12
    plain = {
        "energyratestructure": [[{"rate": 0.2}]],
        "energyweekdayschedule": hours,
        "energyweekendschedule": hours,
        "dgrules": "Net Billing Instantaneous",
    }
    charged = plain | {"flatdemandstructure": [[{"rate": 12}]], "flatdemandmonths": [0] * 12}
    (tmp_path / "tariff.json").write_text(json.dumps(charged))
    task = storagegym.tasks.registry.all_tasks()["home/tou"]
    system = task.make(tariff=tmp_path / "tariff.json", min_energy_kwh=2)
    (tmp_path / "tariff.json").unlink()
    assert system.variant(min_energy_kwh=3).params == task.make(tariff=charged, min_energy_kwh=3).params
    assert system.variant(tariff=plain).params.demand_charge == 0
    with pytest.raises(InputError, match="demand charge is monthly"):
        system.variant(episode_slots=90 * 48)


def test_settings_that_a_policy_or_a_score_cannot_follow_are_named():
    with pytest.warns(UserWarning, match="needs forecast='perfect', so forecast='past-week' is not used"):
        evaluate("es", "neighborhood/paper", 1, episode_slots=4, forecast="past-week")
    with pytest.raises(InputError, match="Pass episode_slots=3"):
        evaluate("idle", gym.make("storagegym/Dispatch-v0", max_episode_steps=3), 1)


def test_a_sweep_of_the_observation_names_each_entry():
    mine = {"mine": lambda seen: np.zeros((len(seen), 1))}
    board = compare(mine, HOME, controllers=False, sweep={"lookahead_slots": [0, 1]}, **SHORT)
    assert {"mine (lookahead_slots=0)", "mine (lookahead_slots=1)"} < {*board.to_frame().policy}


def test_a_setting_that_a_sweep_overrules_is_refused():
    with pytest.raises(InputError, match="capacity_kwh is swept, so it cannot also be 9"):
        compare([], "home/paper", controllers=False, sweep={"capacity_kwh": [2]}, capacity_kwh=9, **SHORT)
