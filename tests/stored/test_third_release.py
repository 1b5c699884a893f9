"""What the third release stored. The files in `third` were written by it, and are never edited."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import storagegym
from storagegym.agents.recipes import recipe_for
from storagegym.stored.checkpoints import read_checkpoint
from storagegym.stored.fingerprints import run_fingerprint
from storagegym.tasks.registry import find_task

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent / "third"
RETURNS = json.loads((HERE / "returns.json").read_text())
ID = "storagegym/dispatch-paper-v0"


@pytest.mark.parametrize(("name", "stored"), json.loads((HERE / "identities.json").read_text()).items())
def test_its_runs_keep_their_fingerprints(name, stored):
    system = find_task(name).system()
    assert {algo: run_fingerprint(system, recipe_for(system, algo), 0) for algo in stored} == stored


def test_its_agent_is_not_trained_again_and_its_results_stay(tmp_path):
    run = shutil.copytree(HERE / "run", tmp_path / "run")
    stored = {path: path.read_bytes() for path in run.rglob("*.json")}
    agent = storagegym.train("dispatch/paper", "es", steps=500_000, out=run)
    np.testing.assert_allclose(
        storagegym.evaluate(agent, "dispatch/paper", 2).returns, RETURNS["agent"], rtol=1e-6
    )
    rows = storagegym.compare([], "dispatch/paper", 2, run / "results", controllers=False).to_frame()
    rows = rows.set_index("policy")
    assert set(rows.index) == {"es", "mine", "mpc", "idle", "hindsight"}
    assert set(rows["fingerprint"]) == {"9411e561b60afa91"}
    assert rows.loc["mine", ["cost", "interface", "steps"]].tolist() == [
        pytest.approx(-np.mean(RETURNS["model"])),
        "simple",
        128,
    ]
    assert {path: path.read_bytes() for path in stored} == stored


@pytest.mark.parametrize(("algo", "task", "steps"), [("es", "dispatch/paper", 500_000), ("ppo", ID, 32768)])
def test_its_checkpoint_is_taken_up(algo, task, steps, tmp_path):
    (tmp_path / "seed-0").mkdir()
    curve = read_checkpoint(
        shutil.copy(HERE / f"checkpoint-{algo}.npz", tmp_path / "seed-0/checkpoint.npz")
    ).curve
    agent = storagegym.train(task, algo, steps=steps, out=tmp_path)
    assert agent.description.curve[:8] == curve and len(agent.description.curve) > 8
    assert agent.description.settings is None  # so it has finished with the recipe that began it


@pytest.mark.parametrize("task", ["dispatch/paper", ID])
def test_its_model_of_stable_baselines3_needs_no_environment(task):
    model = pytest.importorskip("stable_baselines3").PPO.load(HERE / "model.zip", device="cpu")
    np.testing.assert_allclose(storagegym.evaluate(model, task, 2).returns, RETURNS["model"], rtol=1e-6)


@pytest.mark.parametrize("name", ["task-v0", "wrapped-v0"])
def test_its_minari_data_set_gives_the_environment_that_repeats_it(name, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(shutil.copytree(HERE / "minari", tmp_path / "minari")))
    dataset = pytest.importorskip("minari").load_dataset(name)
    env, episode = dataset.recover_environment(), dataset[0]
    first, _ = env.reset(seed=0)
    seen, rewards, *_ = zip(*map(env.step, episode.actions), strict=True)
    np.testing.assert_allclose([first, *seen], episode.observations, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(rewards, episode.rewards, rtol=1e-5, atol=1e-6)
