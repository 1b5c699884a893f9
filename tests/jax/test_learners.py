"""The learners that run in JAX."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import storagegym
from storagegym import InputError
from storagegym.agents.runs import plan_training
from storagegym.wrappers import Features, wrap

pytest.importorskip("optax")
pytestmark = pytest.mark.slow

SOLAR = "storagegym/dispatch-solar-v0"
QUICK = {"steps": 200_000, "settings": {"validation_episodes": 16}}


def solar_learner(algo, **settings):
    from storagegym.agents.learners import algorithm

    plan = plan_training(SOLAR, {}, algo, steps=1000, settings=settings)
    return algorithm(algo).learner_for(None)(plan.system.variant(split="train"), plan.recipe, 0, 2**40, 1)


@pytest.mark.parametrize("algo", ["jax-ppo", "apg"])
def test_it_learns_resumes_to_the_same_agent_and_plays_without_jax(algo, tmp_path, interrupt_after):
    whole = storagegym.train(SOLAR, algo, seed=1, **QUICK)
    assert whole.description.uses_model == (algo == "apg")
    interrupt_after(5)
    with pytest.raises(KeyboardInterrupt):
        storagegym.train(SOLAR, algo, seed=1, out=tmp_path, **QUICK)
    resumed = storagegym.train(SOLAR, algo, seed=1, out=tmp_path, **QUICK)
    assert resumed.description.curve == whole.description.curve

    result = storagegym.evaluate(whole, "dispatch/solar", 32)
    assert result.score > storagegym.evaluate("schedule", "dispatch/solar", 32).score > 0.4
    code = (
        "import sys; sys.modules['jax'] = None; import storagegym\n"
        "print(storagegym.evaluate(sys.argv[1], 'dispatch/solar', 32).returns.mean())"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "seed-1"])
    assert float(printed) == pytest.approx(result.returns.mean())


@pytest.mark.parametrize("algo", ["jax-ppo", "apg"])
def test_a_tasks_name_gives_the_observation_of_its_id(algo):
    by_name, by_id = (plan_training(task, {}, algo) for task in ("home/peak", "storagegym/home-peak-v0"))
    assert by_name.recipe.wrappers == by_id.recipe.wrappers
    assert by_name.system.seen_with(by_name.recipe.view_options).params.view() == by_id.system.params.view()


def test_ppo_learns_a_choice():
    agent = storagegym.train("home/paper", "jax-ppo", steps=500_000, settings={"validation_episodes": 16})
    assert agent.network.output == "argmax" and agent.validation_score > 0.3


def test_the_advantages_are_a_sum_by_hand_that_stops_at_the_end_of_an_episode():
    learner = solar_learner("jax-ppo", gamma=0.5, gae_lambda=0.5)
    rewards, values = np.float32([[1], [2], [4]]), np.float32([[8], [4], [2], [16]])
    advantages = learner._advantages(rewards, values, np.array([[False], [True], [False]]))
    errors = 1 + 0.5 * 4 - 8, 2 - 4, 4 + 0.5 * 16 - 2
    np.testing.assert_allclose(advantages[:, 0], [errors[0] + 0.25 * errors[1], errors[1], errors[2]])

    seeds = np.array(learner.progress.states.seed.high, np.int64) * 2**32 + np.array(
        learner.progress.states.seed.low
    )
    assert seeds.min() == 2**40 and len(set(seeds)) == learner.recipe.n_envs // learner.siblings


@pytest.mark.parametrize(
    ("task", "keywords", "message"),
    [
        (SOLAR, {"settings": {"n_steps": 30}}, "multiple of n_minibatches"),
        (SOLAR, {"settings": {"n_envs": 7}}, "multiple of siblings"),
        (SOLAR, {"settings": {"batch_size": 7}}, "no setting 'batch_size'"),
        ("dispatch/solar", {"residual": "mpc"}, "only on the interface"),
        ("dispatch/solar", {"sees": "common"}, "cannot train a team"),
        ("storagegym/home-paper-v0", {"algo": "apg"}, "cannot learn the discrete action"),
    ],
)
def test_what_cannot_be_learned_is_refused(task, keywords, message):
    with pytest.raises(InputError, match=message):
        storagegym.train(task, **{"algo": "jax-ppo", "steps": 100, **keywords})


def test_other_wrappers_are_refused_and_not_dropped():
    with pytest.raises(InputError, match="only on the interface"):
        storagegym.train(wrap(gym.make("storagegym/Dispatch-v0"), Features(2)), "jax-ppo", steps=100)
