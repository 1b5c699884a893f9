"""The example plug-in, installed and used as a stranger would."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hatchling.builders.wheel import WheelBuilder

import storagegym
from storagegym import InputError
from storagegym.agents.learners import algorithm
from storagegym.agents.recipes import PLAIN, recipe_for
from storagegym.core.batch import Batch
from storagegym.stored.results import read_results
from storagegym.tasks.registry import env_ids

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PLUGIN = ROOT / "scripts" / "examples" / "plugin"
HOME = storagegym.system_class("home")()


@pytest.fixture
def python(tmp_path):
    """Runs Python with the plug-in's wheel unpacked on its path, which is what pip does."""
    (wheel,) = WheelBuilder(str(PLUGIN)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as packed:
        packed.extractall(tmp_path / "site")
    path = os.pathsep.join([str(tmp_path / "site"), os.environ.get("PYTHONPATH", "")])

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": path}
        ended = subprocess.run(
            [sys.executable, *arguments], capture_output=True, text=True, env=environment, cwd=tmp_path
        )
        assert ended.returncode == 0, ended.stdout[-3000:] + ended.stderr
        return ended.stdout + ended.stderr

    return run


def test_it_is_short_and_uses_only_documented_names():
    source = (PLUGIN / "arbitrage.py").read_text()
    assert len(source.splitlines()) < 100
    assert set(re.findall(r"from (storagegym\S*)", source)) == {"storagegym"}
    assert set(re.findall(r"sg\.(\w+)", source)) <= set(__import__("storagegym.building").building.__all__)


def test_it_passes_the_contract_tests(python):
    tests = str(ROOT / "tests" / "envs" / "test_contract.py")
    assert int(re.search(r"(\d+) passed", python("-m", "pytest", "-q", tests, "-k", "me/Arbitrage"))[1]) > 30


def test_it_is_made_wrapped_trained_drawn_and_ranked(python, tmp_path):
    python(
        "-c",
        "import arbitrage, gymnasium as gym; from storagegym.wrappers import *\n"
        "envs = wrap(gym.make_vec('me/Arbitrage-v0', 2), Fleet(), Features(2), "
        "RelativeReward(energy_price=0.1))\nenvs.reset(); envs.step(envs.action_space.sample()); "
        "gym.make('me/Arbitrage-v0').reset()",
    )
    python("-m", "storagegym", "train", "arbitrage", "--steps=40000", "--episodes=8", "--out=run")
    python("-m", "storagegym", "plot", "run/seed-0", "arbitrage", "--out=day.png")
    (next((tmp_path / "run").rglob("threshold.result.json"))).unlink()
    (next((tmp_path / "run").rglob("random.result.json"))).unlink()
    printed = python("-m", "storagegym", "leaderboard", "run/results", "--jobs=2", "--html=page.html")
    assert re.search(r"threshold +causal +yes +– +-[\d.]+ +0\.[6-9]", printed) and re.search(
        r"ppo +causal", printed
    )
    assert (tmp_path / "day.png").stat().st_size > 5000 and "Warning" not in printed


def test_a_system_that_a_script_registers_reaches_the_workers(python, tmp_path):
    (tmp_path / "script.py").write_text(
        "import storagegym\n"
        "class Mine(storagegym.system_class('home')): pass\n"
        "storagegym.register_system(Mine, 'me/Mine-v0')\n"
        "print(storagegym.compare(['lyapunov'], 'mine/paper', 2, controllers=False, jobs=2, "
        "episode_slots=9))\n"
    )
    assert re.search(r"mine/paper \(episode_slots=9\).*lyapunov +causal", python("script.py"), re.DOTALL)


def test_a_broken_plug_in_is_named_and_the_rest_works(python, tmp_path):
    (tmp_path / "site" / "arbitrage.py").write_text("1 / 0")
    printed = python("-m", "storagegym", "list")
    assert "home/paper" in printed and "plug-in arbitrage is left out (ZeroDivisionError" in printed


@pytest.mark.parametrize(
    ("env_id", "keywords", "message"),
    [
        ("storagegym/Home-v0", {}, "already registered"),
        ("me/Home-v0", {}, "a `name` of its own"),
        ("not an id", {}, "not a Gymnasium id"),
        ("me/Mine-v0", {"controllers": {}, "published": "best"}, "none of the controllers"),
    ],
)
def test_a_registration_that_cannot_work_is_refused(env_id, keywords, message):
    with pytest.raises(InputError, match=message):
        storagegym.register_system(type("Mine", (storagegym.system_class("home"),), {}), env_id, **keywords)


def test_shared_code_names_no_system():
    names = "|".join(name for name in env_ids() if name != "home")  # any data has homes
    pattern = re.compile(rf"""(?i:{names})|\bHome\b(?! Assistant| Electricity)|systems\.home|["']home/""")
    shared = [path for path in (ROOT / "storagegym").rglob("*.py") if "systems" not in path.parts]
    # An example in a docstring must run, and so it needs a real system.
    example = re.compile(r'^( +)Example:\n(?:\1    .*\n|\n)+(?=\1""")', re.MULTILINE)
    naming = [path.name for path in shared if pattern.search(example.sub("", path.read_text("utf-8")))]
    assert naming == []


def test_only_the_loading_of_plug_ins_names_a_higher_layer_in_a_string():
    (contract, *_) = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    depth = {name.strip(): i for i, layer in enumerate(contract["layers"]) for name in layer.split("|")}
    named = [
        (path.relative_to(ROOT / "storagegym").parts[0].removesuffix(".py"), layer)
        for path in (ROOT / "storagegym").rglob("*.py")
        for layer in re.findall(r"""["']storagegym\.(\w+)[\w.]*[:"']""", path.read_text("utf-8"))
    ]
    assert ("plugins", "envs") in named
    assert [pair for pair in named if depth[pair[1]] < depth[pair[0]]] == [("plugins", "systems")]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("state.price[row]), sg.CLOCK", "state.price[row], 0.0), sg.CLOCK", "outside an array"),
        ("action[0]", "action[1]", "outside an array"),
        (", charge * state.price[row]  #", "  #", "2 numbers: the reward, trade_cost"),
        (", charge * state.price[row]  #", ", 0.0, 0.0  #", "2 numbers"),
    ],
)
def test_a_step_that_does_not_fit_its_arrays_is_refused(right, wrong, message):
    source = (PLUGIN / "arbitrage.py").read_text().replace(right, wrong).partition("\nregister_system(")[0]
    exec(source, module := {"__name__": "mistaken"})
    with pytest.raises(InputError, match=message):
        Batch(module["Arbitrage"](), 1)


def test_a_renamed_module_does_not_open_the_compiled_code_of_its_old_name(python, tmp_path):
    source = (PLUGIN / "arbitrage.py").read_text().partition("\nregister_system(")[0]
    for name in ("draft", "final"):
        (tmp_path / f"{name}.py").write_text(source)
        python("-c", f"import storagegym, {name}; storagegym.evaluate('idle', {name}.Arbitrage(), 1)")
        (tmp_path / f"{name}.py").unlink()


def test_it_adds_a_data_set_a_task_and_a_learner(python, tmp_path):
    assert "300 days" in python("-m", "storagegym", "data", "cabin")
    printed = python("-m", "storagegym", "train", "home/cabin", "--algo=search", "--seeds=2", "--jobs=2")
    assert "Warning" not in printed and re.search(r"^home/cabin\s*$", printed, re.M)
    assert "16 episodes on data of 1 home (300 days from 2024-01-01)" in printed
    assert re.search(r"search scores 0\.[3-9]", printed) and re.search(r"search +causal", printed)
    assert re.search(r"mpc +causal", printed)
    assert "home/cabin" in python("-m", "storagegym", "leaderboard", "runs/home/cabin/search/results")
    with pytest.warns(UserWarning, match="cannot be used as a result.*cabin"):  # here it is not installed
        assert read_results(tmp_path / "runs") == {}


def test_a_task_is_its_keywords_and_has_the_recipes_of_its_preset():
    keywords = {"preset": "tou", "tariff": 0.3, "episode_slots": 48}
    task = storagegym.Task("home", preset="flat", episodes=3, seed=5, parameters=keywords)
    with pytest.raises(InputError, match="register_task"):
        storagegym.evaluate("idle", task)
    storagegym.register_task(task, {"sac": (own := replace(PLAIN, steps=7))})
    expected = storagegym.evaluate("mpc", "home", 3, 5, **keywords)
    np.testing.assert_array_equal(storagegym.evaluate("mpc", task).returns, expected.returns)
    assert set(storagegym.compare([], "home/flat", controllers=False).to_frame()["task"]) == {"home/flat"}
    assert recipe_for(task.make()) == recipe_for(expected.system)
    assert recipe_for(task.make(), "sac") == replace(own, algo="sac")


@pytest.mark.parametrize(
    ("register", "message"),
    [
        (lambda: storagegym.register_task(storagegym.Task("home", preset="tou")), "already registered"),
        (lambda: storagegym.register_task(storagegym.Task("home", parameters={"tariff": 1})), "as its name"),
        (lambda: storagegym.register_task(storagegym.Task("house", preset="a")), "no environment"),
        (lambda: storagegym.register_learner("es", dict, PLAIN), "already registered"),
        (lambda: storagegym.register_learner("a/b", dict, PLAIN), "plain letters"),
        (lambda: storagegym.register_data_set("simbench", dict), "already registered"),
        (lambda: [storagegym.register_learner("x", dict, PLAIN), recipe_for(HOME, "x").settings],
         "no setting 'n_steps' of x"),
        (lambda: [storagegym.register_learner("x", dict, PLAIN), algorithm("x").learner_for(None)],
         "lacks learn, network"),
    ],
)  # fmt: skip
def test_an_addition_that_cannot_work_is_refused(register, message):
    with pytest.raises(InputError, match=message):
        register()


@pytest.mark.parametrize("algo", ["es", "ppo", "sac"])
def test_a_missing_recipe_is_named(algo):
    storagegym.register_system(
        kind := type("Mine", (type(HOME),), {}), "me/Mine-v0", recipes={"papre": PLAIN}
    )
    with pytest.warns(UserWarning, match="mine/paper has no recipe for (es|ppo)"):
        recipe_for(kind(), algo)
