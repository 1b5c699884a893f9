"""The conventions of gymnax, and the promises about JAX itself."""

import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import jax
import numpy as np
import pytest

from storagegym import InputError, make_jax_env

ID, KEY = "storagegym/home-paper-v0", jax.random.key(7)


@pytest.fixture(scope="module")
def env():
    return make_jax_env(ID, episode_slots=4)[0]


def test_a_loop_in_python_follows_gym_make(env):
    native = gym.make(ID, episode_slots=4)
    observation, state = env.reset(jax.random.PRNGKey(7))  # the older kind of key
    np.testing.assert_allclose(observation, native.reset(seed=7)[0], atol=1e-4)
    for mode in (2, 1, 3, 0):
        observation, state, reward, done, info = env.with_done().step(KEY, state, mode)
        last, expected, terminated, _, _ = native.step(mode)
        assert done == terminated and reward == pytest.approx(expected, abs=1e-4)
        np.testing.assert_allclose(info["final_observation"], last, atol=1e-4)
    assert done and state.time == 0
    np.testing.assert_allclose(observation, native.reset()[0], atol=1e-4)


def test_spaces_hold_what_they_sample_and_what_is_observed(env):
    choices, seen = env.action_space(env.default_params), env.observation_space(env.default_params)
    sampled = jax.vmap(choices.sample)(jax.random.split(KEY, 100))
    assert set(sampled.tolist()) == {0, 1, 2, 3} and choices.contains(3) and not choices.contains(4)
    assert seen.contains(env.reset(KEY)[0]) and seen.contains(seen.sample(KEY))
    assert seen.shape == (env.layout.size,) and not seen.contains(seen.high + 1)


def test_stagger_spreads_the_starts_over_an_episode():
    env, params = make_jax_env("dispatch/paper", stagger=True)
    observations, states = jax.vmap(env.reset, (0, None))(jax.random.split(KEY, 300), params)
    assert set(states.time.tolist()) == set(range(24))
    np.testing.assert_array_equal(env.layout.read(observations, "time_left"), 24 - states.time)


def test_it_is_pure_jax_of_32_bits_and_large_tables_are_arguments():
    settings = dict(jax.config.values)
    env, params = make_jax_env("home/tou")
    traced = jax.jit(lambda params: env.step(KEY, env.reset(KEY, params, 3)[1], np.zeros(3), params))
    text = traced.lower(params).as_text()
    assert "custom_call" not in text and "f64>" not in text and "xi64>" not in text.replace("array<", "")
    assert len(text) < 2e6 < sum(table.nbytes for table in params.tables.values())
    assert dict(jax.config.values) == settings


def test_copies_play_the_same(env):
    for other in (copy.deepcopy(env.with_done()).env, pickle.loads(pickle.dumps(env))):
        np.testing.assert_array_equal(other.reset(KEY)[0], env.reset(KEY)[0])


def test_an_action_that_does_not_exist_earns_nan(env):
    state = env.reset(KEY)[1]
    assert [bool(np.isnan(env.step(KEY, state, mode)[2])) for mode in (-1, 0, 3, 4)] == [1, 0, 0, 1]
    full = make_jax_env(ID, "full", episode_slots=4)[0]
    rewards = [full.step(KEY, state, np.float32(value))[2] for value in (np.nan, np.inf, 5, 1)]
    assert np.isnan(rewards[:2]).all() and rewards[2] == rewards[3]


def test_mistakes_in_a_call_are_refused(env):
    state, keys = env.reset(KEY)[1], jax.random.split(KEY, 2)
    for call, message in [
        (lambda: env.step(KEY, state, [1]), r"action of shape \(\)"),
        (lambda: env.step(KEY, state, 0.5), "whole number from 0 to 3"),
        (lambda: env.step(KEY, jax.vmap(env.reset)(keys)[1], 1), "jax.vmap"),
        (lambda: env.reset(keys), "one key"),
        (
            lambda: env.reset(KEY, make_jax_env(ID, episode_slots=4, split="test")[1]),
            "give it to make_jax_env",
        ),
        (lambda: make_jax_env("storagegym/Home-v0"), "bare id.*home/paper"),
        (lambda: make_jax_env(gym.make(ID)), "a task's id or name"),
        (lambda: make_jax_env(ID, render_mode="rgb_array"), "cannot draw"),
        (lambda: make_jax_env(ID, actions="some"), "actions cannot be"),
        (lambda: make_jax_env(ID, capacity=3), "capacity_kwh"),
        (lambda: make_jax_env(ID, max_episode_steps=0), "max_episode_steps"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


WITHOUT_JAX = f"""
import sys
sys.modules["jax"] = None
import gymnasium, storagegym
from storagegym import *
gymnasium.make("{ID}").reset(seed=0)
try:
    storagegym.make_jax_env
except storagegym.MissingExtraError as error:
    print(error)
"""


def test_the_package_works_without_jax_and_names_the_extra():
    assert 'pip install ".[jax]"' in subprocess.check_output([sys.executable, "-c", WITHOUT_JAX], text=True)
