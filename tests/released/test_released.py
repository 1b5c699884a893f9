"""What the earlier releases showed and stored. The files beside this one are never edited."""

import importlib
import json
import re
import shutil
import sys
import types
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from manuals import blocks, commands

import storagegym
from storagegym.agents.saved import read_arrays
from storagegym.data.channels import Notes
from storagegym.data.options import DataOptions
from storagegym.data.tables import from_frame
from storagegym.leaderboard.conditions import Conditions
from storagegym.registry import find_task

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
PAGES = sorted(HERE.glob("**/manual/*.txt"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: str(page.relative_to(HERE))
)
def test_the_python_blocks_of_its_manual_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)


@pytest.mark.parametrize("command", commands(PAGES))
def test_the_commands_of_its_manual_run(command, run_small):
    run_small(command)


@pytest.mark.parametrize("example", sorted(HERE.glob("examples/*.txt")), ids=lambda path: path.stem)
def test_its_examples_run(example, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [example.name, *["512"] * ("sb3" in example.name)])
    exec(compile(example.read_text("utf-8"), example.name, "exec"), {"__name__": "__main__"})
    assert re.search(r"(score|costs) -?\d", capsys.readouterr().out)


@pytest.mark.parametrize("listing", ["names.txt", "second/names.txt"])
def test_every_module_function_and_class_imports(listing):
    lines = [line.split() for line in (HERE / listing).read_text().splitlines()]
    modules = {module: importlib.import_module(module) for module, *_ in lines}
    assert [
        (module, name) for module, *names in lines for name in names if not hasattr(modules[module], name)
    ] == []


def test_the_functions_that_the_package_no_longer_uses_work():
    from storagegym.data.layouts import Layout
    from storagegym.envs.home.inputs import build_source

    from storagegym.agents.saved import shipped_agent
    from storagegym.cli.leaderboard import Request
    from storagegym.data.clocks import may_change
    from storagegym.data.numbers import is_numeric
    from storagegym.envs.drawing import pixels
    from storagegym.envs.sums import weighted_squares

    assert shipped_agent("dispatch").description.algo == "ppo"
    run = storagegym.rollout("idle", "home/paper")
    assert pixels(run).shape[2] == 3
    assert build_source(run.system.params, None)[2] == (0.118, 0.3 * 0.063)
    assert weighted_squares(np.array([1.0, 2.0]), np.array([3.0, 4.0])) == 41
    days = np.array(["2024-03-30", "2024-03-31"], "datetime64[s]").astype(np.int64)
    assert may_change(days, None).tolist() == [False, True]
    time = pd.date_range("2024-01-01", periods=48, freq="h")
    table = from_frame(pd.DataFrame({"time": time, "load_kwh": 0.5, "note": "a"}), "frame")
    assert (is_numeric(table, 1), is_numeric(table, 2)) == (True, False)
    assert [channel.role for channel in Layout(table, DataOptions(), Notes()).channels()] == ["load"]
    assert len(Request([find_task("dispatch")], None, None, {}, 2, False).new_contests()) == 1


def test_its_renamed_classes_import():
    from storagegym.baselines.home import PUBLISHED
    from storagegym.envs.home import Home
    from storagegym.leaderboard.entrants import Entrant
    from storagegym.leaderboard.evaluation import Result

    from storagegym.agents.recipes import RECIPES
    from storagegym.leaderboard.results import Record

    assert (Home, Result, PUBLISHED) == (storagegym.system_class("home"), storagegym.Evaluation, "lyapunov")
    assert (Entrant.__name__, Record.__name__) == ("NamedPolicy", "ResultFile")
    assert RECIPES["dispatch/paper"].steps > 0


@pytest.mark.filterwarnings("ignore::storagegym.DataWarning")
@pytest.mark.parametrize(("name", "expected"), json.loads((HERE / "fingerprints.json").read_text()).items())
def test_its_tasks_keep_their_fingerprints(name, expected, request):
    task, data, prices = find_task(name), None, None
    if task.measured:
        folder = request.getfixturevalue("measured")
        data, prices = folder / "ausgrid", folder / "aemo_nsw_30min" if task.market else None
    assert Conditions.of(task.system(data, prices), task.episodes, task.seed).fingerprint == expected


def test_its_results_keep_their_scores_and_their_files(tmp_path):
    folder = shutil.copytree(HERE.parent / "leaderboard" / "format-1", tmp_path / "results")
    stored = {path: path.read_bytes() for path in folder.iterdir()}
    idle, best, agent = (np.mean(json.loads(stored[folder / f"{name}.result.json"])["returns"])
                         for name in ("idle", "hindsight", "ppo.seed0"))  # fmt: skip
    episodes = len(json.loads(stored[folder / "idle.result.json"])["returns"])
    rows = storagegym.compare([], "dispatch", episodes, folder, controllers=False).to_frame()
    assert rows.set_index("policy")["score"]["ppo"] == pytest.approx((agent - idle) / (best - idle))
    assert {path: path.read_bytes() for path in folder.iterdir()} == stored


def test_its_training_checkpoint_is_taken_up(tmp_path):
    """It is from `storagegym train home --steps 32768`, interrupted halfway."""
    (tmp_path / "seed-0").mkdir()
    curve = read_arrays(Path(shutil.copy(HERE / "checkpoint.npz", tmp_path / "seed-0")))["curve"]
    agent = storagegym.train("home/paper", "ppo", steps=32768, out=tmp_path)
    assert agent.description.curve[:8] == [tuple(point) for point in curve]
    assert agent.description.steps == 32768


def test_a_system_in_its_two_folders_and_its_list_of_ids(monkeypatch):
    from storagegym.baselines.home.hindsight import solve
    from storagegym.envs.home import Home

    from storagegym.envs import registry

    parts = {
        "envs.shed": {"Shed": type("Shed", (Home,), {"name": "shed"})},
        "baselines.shed": {"CONTROLLERS": {}, "PUBLISHED": "idle"},
        "baselines.shed.hindsight": {"solve": solve},
    }
    for name, members in parts.items():
        monkeypatch.setitem(sys.modules, f"storagegym.{name}", module := types.ModuleType(name))
        vars(module).update(members)
    registry.ENV_IDS["shed"] = "storagegym/Shed-v0"
    registry.register()
    assert gym.make("storagegym/Shed-v0").unwrapped.system.name == "shed"
    shed, home = (storagegym.evaluate("random", name, 2, episode_slots=12).score for name in ("shed", "home"))
    assert shed == home
