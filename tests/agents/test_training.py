import errno
import os
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from typer.testing import CliRunner

import storagegym
from storagegym import InputError
from storagegym.agents import training
from storagegym.agents.recipes import recipe_for
from storagegym.agents.sb3 import network_of
from storagegym.cli import app
from storagegym.core.batch import Batch
from storagegym.policies.agent import Agent
from storagegym.scoring.evaluation import evaluate_on
from storagegym.stored.arrays import read_arrays, write_arrays
from storagegym.stored.results import read_results
from storagegym.tasks.registry import all_tasks, system_class

pytestmark = pytest.mark.slow

sb3 = pytest.importorskip("stable_baselines3")
learner = pytest.importorskip("storagegym.agents.sb3")


def brief(task, system, algo="ppo", residual=None, steps=512):
    recipe = recipe_for(system, algo, residual)
    small = {"n_steps": 16, "batch_size": 64} if algo == "ppo" else {"learning_starts": 64, "train_freq": 8}
    return replace(recipe, steps=steps, n_envs=4, validation_episodes=2, options={**recipe.options, **small})


@pytest.mark.parametrize("task", [name for name, task in all_tasks().items() if not task.preset])
def test_every_task_trains_saves_and_plays_again(task, homes, tmp_path):
    name, kind = task.split("/")
    params = {"episode_slots": 8} | ({"data": homes} if kind == "measured" else {})
    system = system_class(name)(split="test", **params)
    agent = training.train(system, brief(task, system, steps=128))
    agent.save(tmp_path)
    loaded = storagegym.load_agent(tmp_path)
    assert loaded.description == agent.description and loaded.description.task == task
    expected = evaluate_on(agent, system, 2, 0).returns
    np.testing.assert_array_equal(storagegym.evaluate(tmp_path, name, episodes=2, **params).returns, expected)


@pytest.mark.parametrize(
    ("name", "algo"),
    [("home", "ppo"), ("dispatch", "ppo"), ("home", "sac"), ("dispatch", "td3"), ("dispatch", "dqn")],
)
def test_the_arrays_play_as_the_live_model_does(name, algo):
    system = system_class(name)(episode_slots=12)
    recipe = brief(f"{name}/paper", system, algo, steps=128)
    description = training.train(system, recipe).description
    recipe = replace(recipe, learning_rate=0.05)  # so that a few updates carry actions past a dead band
    model = learner.build_model(system, recipe, seed=1).learn(256)
    live, arrays = (evaluate_on(p, system, 8, 0) for p in (model, Agent(description, network_of(model))))
    np.testing.assert_allclose(arrays.returns, live.returns, rtol=1e-5)
    assert not np.allclose(live.returns, live.idle_returns, rtol=1e-5)


def test_ppo_learns_and_keeps_its_best_validation_checkpoint():
    system = system_class("dispatch")(split="validation")
    recipe = replace(recipe_for(system), steps=120_000, validation_episodes=16)
    agent = training.train(system, recipe)
    result = evaluate_on(agent, system, 16, 0)
    best = max(gain for _, gain in agent.description.curve)
    assert (result.returns - result.idle_returns).mean() == pytest.approx(best)
    assert result.score > 0.3


def test_training_never_touches_the_test_split_and_seeds_lie_apart(monkeypatch):
    resets, reset = [], Batch.reset

    def spy(batch, seed=None, options=None):
        resets.append((batch.system.params.split, seed))
        return reset(batch, seed, options)

    monkeypatch.setattr(Batch, "reset", spy)
    system = system_class("home")(split="test", episode_slots=4)
    for seed in (0, 1):
        training.train(system, brief("home/paper", system, steps=64), seed)
    assert {split for split, _ in resets} == {"train", "validation"}
    # The longer lists are those of the fixed policies that record the system's behaviour.
    first, second = (set(seeds) for _, seeds in resets if isinstance(seeds, list) and len(seeds) == 4)
    assert len(first) == len(second) == 4 and not first & second


@pytest.mark.parametrize("algo", ["ppo", "sac", "td3", "dqn"])
def test_an_interrupted_run_goes_on_from_its_checkpoint(algo, tmp_path, interrupt_after):
    system = system_class("dispatch")(episode_slots=4)
    recipe, checkpoint = brief("dispatch/paper", system, algo), tmp_path / "checkpoint.npz"
    interrupt_after(9)
    with pytest.raises(KeyboardInterrupt):
        training.train(system, recipe, 0, checkpoint)
    kept = read_arrays(checkpoint)
    model = learner.build_model(system, recipe, seed=5)
    learner.restore(model, read_arrays(checkpoint))
    assert any("exp_avg" in name for name in kept)
    for name, array in learner.snapshot(model).items():
        np.testing.assert_array_equal(array, kept[name])
    with pytest.raises(InputError, match="other settings"):
        training.train(system, recipe, 1, checkpoint)
    write_arrays(tmp_path / "later.npz", kept | {"format": 99})
    with pytest.raises(InputError, match="has format 99"):
        training.train(system, recipe, 0, tmp_path / "later.npz")
    description = training.train(system, recipe, 0, checkpoint).description
    assert description.curve[:9] == [tuple(point) for point in kept["curve"]]
    assert len(description.curve) == 16 and 512 <= description.steps < 512 + 64


def test_an_agent_on_a_controller_is_named_so():
    system = system_class("home")(episode_slots=6)
    agent = training.train(system, brief("home/paper", system, residual="lookahead", steps=64))
    assert (agent.description.name, agent.description.builds_on) == ("ppo+lookahead", "lookahead")
    assert evaluate_on(agent, system, 1, 0).information == "foresight"


def test_the_command_trains_ranks_and_never_overwrites(tmp_path):
    command = ["train", "dispatch", "--out", str(tmp_path), "--episodes", "2", "--set", "episode_slots=12"]
    result = CliRunner().invoke(app, [*command, "--steps", "100", "--seeds", "2"])
    assert result.exit_code == 0, result.output
    assert "ppo" in result.output and "consensus" in result.output
    assert (tmp_path / "learning-curve.png").stat().st_size > 5000
    assert "Saved" not in CliRunner().invoke(app, [*command, "--steps", "100", "--no-rank"]).output
    for seed in ("0", "7"):
        assert (
            "another folder" in CliRunner().invoke(app, [*command, "--steps", "200", "--seed", seed]).output
        )
    stored = {key[1:] for key in read_results(tmp_path)}
    assert {("ppo", 0), ("ppo", 1), ("consensus", None)} <= stored
    again = CliRunner().invoke(app, ["evaluate", str(tmp_path), "dispatch", *command[4:]])
    assert again.exit_code == 0, again.output


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_refused_before_the_training(code, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with pytest.raises(InputError, match=r"cannot lock a file.*local disk"):
        storagegym.train("dispatch/paper", "es", steps=1, out=tmp_path)
    assert not list(tmp_path.glob("seed-*"))


def test_threaded_environments_work_beside_torch_and_subprocesses():
    vec_env = sb3.common.vec_env
    threaded = storagegym.make_sb3_env("storagegym/Home-v0", n_envs=2, threads=2)
    sb3.PPO("MlpPolicy", threaded, n_steps=32, n_epochs=1, device="cpu").learn(64)
    apart = vec_env.SubprocVecEnv(
        [lambda: gym.make("storagegym:storagegym/Home-v0")] * 2, start_method="fork"
    )
    for env in (threaded, apart):
        env.seed(0)
        env.reset()
    actions = np.ones((2, 1), np.float32)
    np.testing.assert_array_equal(threaded.step(actions)[0], apart.step(actions)[0])
    apart.close()


@pytest.mark.parametrize("task", ["dispatch/paper", "storagegym/dispatch-paper-v0"])
def test_training_with_sb3_does_not_move_the_scales_of_the_observation(task):
    short, longer, running = (
        storagegym.train(task, steps=steps, settings=settings | {"validation_episodes": 2}).network
        for steps, settings in ((1, {}), (9000, {}), (1, {"running_scales": True}))
    )
    np.testing.assert_allclose([short.mean, short.deviation], [longer.mean, longer.deviation], atol=1e-9)
    assert not np.allclose(short.mean, running.mean, atol=0.01)
