"""What the second release stored. It must still open after a wrapper has gained an option."""

import json
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import storagegym
from storagegym import wrappers
from storagegym.agents.recipes import recipe_for
from storagegym.stored.arrays import read_arrays
from storagegym.stored.conditions import Conditions
from storagegym.stored.fingerprints import is_same_run, run_fingerprint
from storagegym.tasks.registry import find_task

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent / "second"


@pytest.fixture(params=["as it is", "with another option"])
def grown(request, monkeypatch):
    """Gives each wrapper one more field, as a later release may."""

    @dataclass
    class Later:
        added: float = 0.0

    if request.param != "as it is":
        for kind in (getattr(wrappers, name) for name in wrappers.__all__ if name not in ("wrap", "Wrapper")):
            monkeypatch.setattr(
                kind, "__dataclass_fields__", kind.__dataclass_fields__ | Later.__dataclass_fields__
            )
            monkeypatch.setattr(kind, "added", 0.0, raising=False)
            monkeypatch.setattr(
                kind, "__repr__", lambda self, usual=kind.__repr__: f"{usual(self)[:-1]}, added=0.0)"
            )
            monkeypatch.setattr(
                kind,
                "__init__",
                lambda self, *given, added=0.0, usual=kind.__init__, **options: usual(
                    self, *given, **options
                ),
            )


@pytest.mark.parametrize(("name", "stored"), json.loads((HERE / "identities.json").read_text()).items())
def test_its_tasks_and_their_recipes_are_recognised(name, stored, grown):
    task = find_task(name)
    system = task.system()
    assert Conditions.of(system, task.episodes, task.seed).fingerprint == stored["fingerprint"]
    for algo in stored.keys() - {"fingerprint"}:
        recipe = recipe_for(system, algo)
        assert is_same_run(stored[algo], system, recipe, 0) and not is_same_run(
            stored[algo], system, recipe, 1
        )


def test_only_an_option_that_is_used_changes_the_identity(grown):
    system = find_task("dispatch").system()
    recipe = recipe_for(system, "es")
    assert run_fingerprint(system, recipe, 0) == "99b00204b0c72f87"
    other = recipe.__class__(**vars(recipe) | {"wrappers": (wrappers.StorageOnly(0.3), recipe.wrappers[1])})
    assert run_fingerprint(system, other, 0) != run_fingerprint(system, recipe, 0)


@pytest.mark.parametrize(("algo", "steps"), [("es", 500_000), ("ppo", 32768)])
def test_its_checkpoint_is_taken_up(algo, steps, tmp_path, grown):
    (tmp_path / "seed-0").mkdir()
    curve = read_arrays(shutil.copy(HERE / f"checkpoint-{algo}.npz", tmp_path / "seed-0/checkpoint.npz"))[
        "curve"
    ]
    agent = storagegym.train("dispatch/paper", algo, steps=steps, out=tmp_path)
    assert (
        agent.description.curve[:8] == [tuple(point) for point in curve] and len(agent.description.curve) > 8
    )


def test_its_run_is_not_trained_again_and_takes_another_seed(tmp_path, grown):
    run = shutil.copytree(HERE / "run", tmp_path / "run")
    stored = {path: path.read_bytes() for path in run.rglob("*.json")}
    first, second = (
        storagegym.train("dispatch/paper", "es", seed, steps=500_000, out=run) for seed in (0, 1)
    )
    assert first.description == storagegym.load_agent(HERE / "run").description
    (result,) = (json.loads(text) for path, text in stored.items() if path.name == "es.seed0.result.json")
    np.testing.assert_allclose(
        storagegym.evaluate(first, "dispatch", 2).returns, result["returns"], rtol=1e-6
    )
    rows = storagegym.compare([second], "dispatch", 2, run / "results", controllers=False).to_frame()
    assert rows.set_index("policy").loc["es", ["seeds", "fingerprint"]].tolist() == [2, result["fingerprint"]]
    assert {path: path.read_bytes() for path in stored} == stored


def test_its_model_of_stable_baselines3_plays_under_its_wrappers(grown):
    def make(band):
        return wrappers.wrap(
            gym.make("storagegym/Dispatch-v0"), wrappers.StorageOnly(band), wrappers.Features()
        )

    model = pytest.importorskip("stable_baselines3").PPO("MlpPolicy", make(0.2), device="cpu")
    model.env, model.action_space.made_by = None, json.loads((HERE / "made_by.json").read_text())
    assert storagegym.evaluate(model, make(0.2), 2).returns.shape == (2,)
    with pytest.raises(storagegym.InputError, match="was trained with"):
        storagegym.evaluate(model, make(0.3), 2)


def test_results_on_the_citylearn_homes_before_their_correction_still_open():
    with warnings.catch_warnings(action="ignore"):  # about the controllers that these files lack
        (board,) = storagegym.make_leaderboard(Path(__file__).parent / "second" / "citylearn").rankings
    assert board.conditions.fingerprint == "75ad1932eeffd7ab"
    assert {entry.name: round(entry.score.value, 1) for entry in board.entries} == {
        "hindsight": 1,
        "mpc": 1,
        "idle": 0,
    }
