"""The evolution strategy."""

import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import storagegym
from storagegym.agents import evolution
from storagegym.agents.recipes import recipe_for
from storagegym.errors import DataWarning
from storagegym.systems.home import system as home
from storagegym.tasks.registry import all_tasks, find_task
from storagegym.wrappers import DiscreteModes, Features, wrap

pytestmark = pytest.mark.slow

STEPS = 3_000_000


@pytest.fixture(scope="module")
def agent():
    return storagegym.train("dispatch/paper", "es", steps=STEPS)


def test_it_learns_from_the_raw_reward(agent):
    assert "RelativeReward" not in str(agent.description.wrappers)
    assert storagegym.evaluate(agent, "dispatch", 16, split="validation").score > 0.8


def test_an_interruption_changes_nothing(agent, tmp_path, interrupt_after):
    interrupt_after(5)
    with pytest.raises(KeyboardInterrupt):
        storagegym.train("dispatch/paper", "es", steps=STEPS, out=tmp_path, jobs=2)
    assert (
        storagegym.train("dispatch/paper", "es", steps=STEPS, out=tmp_path).description.curve
        == agent.description.curve
    )
    loaded = storagegym.load_agent(tmp_path / "seed-0")
    for name, values in agent.network.arrays().items():
        np.testing.assert_array_equal(loaded.network.arrays()[name], values)


@pytest.mark.parametrize(("task", "wrappers"), [("home/paper", (DiscreteModes(),)), ("dispatch/paper", ())])
def test_each_pair_plays_two_plain_networks_on_one_episode(task, wrappers):
    system = find_task(task).make(episode_slots=12)
    recipe = replace(recipe_for(system, "es"), n_envs=128, wrappers=wrappers)
    learner, random = evolution.Evolution(system, recipe, 0, 0, 1), np.random.default_rng(0)
    middle = learner.weights = random.normal(0, 0.2, len(learner.weights))
    changes = random.normal(0, 0.2, (2, len(middle), evolution.LANES)).astype(np.float32)
    seeds = np.arange(64).reshape(2, -1)
    ((mean, deviation),) = learner.statistics
    network = middle.astype(np.float32), changes.reshape(2, -1), np.stack([mean, 1 / deviation])
    leads = learner.population.leads([network], seeds)
    env = storagegym.wrappers.wrap(storagegym.envs.vector.StorageVectorEnv(system), *recipe.wrappers)
    for block, lane in ((0, 3), (1, 30)):
        returns = []
        for sign in (1, -1):
            learner.weights = middle + sign * changes[block, :, lane]
            returns.append(
                storagegym.evaluate(learner.network(), env, 1, 32 * block + lane, split="train").returns[0]
            )
        assert leads[block, lane] == pytest.approx(returns[0] - returns[1], rel=1e-3, abs=1e-4)


def test_it_needs_no_torch(tmp_path):
    code = "import sys; sys.modules['torch'] = None; from storagegym.cli import main; main()"
    arguments = ["train", "dispatch", "--algo=es", "--steps=10000", "--no-rank", f"--out={tmp_path}"]
    subprocess.run([sys.executable, "-c", code, *arguments], check=True)
    assert (tmp_path / "learning-curve.png").exists()


@pytest.mark.parametrize("task", [name for name, task in all_tasks().items() if not task.measured])
def test_each_paper_and_field_task_ships_an_agent_that_beats_idle(task, homes):
    given = {"data": homes, "split": "all"} if task == "home/citylearn" else {}  # its own need a download
    result = storagegym.evaluate("es", task, 4, **given)
    assert (result.returns > result.idle_returns).all()


def test_the_recipe_draws_around_what_the_user_gives():
    def ranges(**params):
        return recipe_for(all_tasks()["home/tou"].make(**params), "es").options["params"]["randomize"]

    usual = ranges()
    assert (
        usual["capacity_kwh"][0]
        < all_tasks()["home/tou"].make().params.capacity_kwh
        < usual["capacity_kwh"][1]
    )
    for battery in ({"capacity_kwh": 40}, {"min_energy_kwh": 4}, {"charge_efficiency": 0.7}):
        assert ranges(**battery, load_scale=4, solar_scale=0) == {
            "load_scale": tuple(4 * end for end in usual["load_scale"]),
            "solar_scale": (0, 0),
            "price_scale": usual["price_scale"],
        }


def test_a_residual_is_not_dropped_for_the_wrappers_of_an_environment():
    env = wrap(gym.make("storagegym/Home-v0"), Features())
    with pytest.raises(storagegym.InputError, match=r"Residual\('greedy'\)"):
        storagegym.train(env, "es", steps=1000, residual="greedy")


def test_an_agent_of_the_model_before_a_correction_is_not_reused(tmp_path, monkeypatch):
    def train():
        return storagegym.train("home/paper", "es", steps=1000, out=tmp_path, episode_slots=12)

    assert train().description == train().description
    build = home.build_physics
    monkeypatch.setattr(home, "build_physics", lambda *given: build(*given)._replace(usage_cost=30.0))
    with pytest.raises(storagegym.InputError, match="costs or inputs changed"):
        train()


@pytest.mark.parametrize(
    ("days", "warning"), [(21, "shortened to 7 day|validation split"), (200, "validation split")]
)
def test_a_short_file_can_be_trained_on(days, warning):
    time = pd.date_range("2024-01-01", periods=24 * days, freq="h")
    meter = pd.DataFrame({"time": time, "load_kw": 1 + time.hour % 3})
    with pytest.warns(DataWarning, match=warning):
        agent = storagegym.train("home/tou", "es", steps=1000, data=meter)
    assert agent.description.curve and agent.trained_on.days[1] < days  # the last days are held out
