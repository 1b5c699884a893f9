"""Gradients in JAX against finite differences of the compiled environment."""

import jax
import numpy as np
import pytest

from storagegym import make_jax_env
from storagegym.wrappers.task_envs import TaskVectorEnv

SLOTS, NUDGE = 24, 2.0**-10


def gradient_of_return(jit, task, interface, actions, **params):
    env, tables = make_jax_env(task, interface, **params)

    def whole_return(actions, tables):
        def step(state, action):
            _, state, reward, *_ = env.step(None, state, action, tables)
            return state, reward

        return jax.lax.scan(step, env.reset(jax.random.key(3), tables)[1], actions)[1].sum()

    return np.asarray(jit(jax.grad(whole_return))(actions, tables))


@pytest.mark.parametrize(
    ("task", "interface", "params"),
    [
        ("home/peak", "simple", {"demand_charge": 0.1, "capacity_kwh": 2, "episode_slots": 96}),
        ("home/paper", "full", {}),
        ("aggregator/wind", "simple", {}),
        ("neighborhood/street", "full", {}),
        ("dispatch/solar", "simple", {}),
        ("dispatch/paper", "full", {"ramp_up_kw": 15, "ramp_down_kw": 15}),
    ],
)
def test_the_gradient_of_a_return_is_its_slope_away_from_the_kinks(task, interface, params, quick_jit):
    params = {"episode_slots": SLOTS} | params
    (size,) = TaskVectorEnv(task, interface, **params).single_action_space.shape
    slots = params["episode_slots"]
    count = slots * size
    actions = np.random.default_rng(0).integers(-700, 700, (slots, size)) * NUDGE  # exact in float32
    nudges = NUDGE * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)]).reshape(-1, slots, size)
    envs = TaskVectorEnv(task, interface, num_envs=len(nudges), **params)
    envs.reset(seed=[3] * len(nudges))
    returns = sum(envs.step(action)[1] for action in (actions + nudges).swapaxes(0, 1))
    up, down = (returns[1:].reshape(2, count) - returns[0]) / [[NUDGE], [-NUDGE]]
    slope = (up + down) / 2
    near = 2e-3 * np.abs(slope).max()
    is_smooth = np.abs(up - down) < 2 * near
    assert is_smooth.mean() > 0.8 and (np.abs(slope[is_smooth]) > 10 * near).sum() >= 5
    gradient = gradient_of_return(quick_jit, task, interface, actions, **params).ravel()
    assert np.isfinite(gradient).all()
    np.testing.assert_allclose(gradient[is_smooth], slope[is_smooth], rtol=0, atol=near)


@pytest.mark.parametrize(
    ("task", "params"),
    [
        ("home/tou", {"max_charge_kw": 0}),
        ("aggregator/paper", {"ramp": 0}),
        ("neighborhood/street", {"simultaneous": True}),
        ("dispatch/solar", {}),
    ],
)
def test_the_gradient_of_a_policy_is_finite_on_the_kinks_and_across_a_reset(task, params, quick_jit):
    env, tables = make_jax_env(task, episode_slots=SLOTS, **params)
    shape = *env.action_space().shape, *env.observation_space().shape

    def whole_return(weights, bias):
        def step(carry, _):
            observation, state, reward, *_ = env.step(None, carry[1], weights @ carry[0] + bias, tables)
            return (observation, state), reward

        return jax.lax.scan(step, env.reset(jax.random.key(0), tables), length=SLOTS + 3)[1].sum()

    gradients = quick_jit(jax.vmap(jax.grad(whole_return), (None, 0)))(
        np.zeros(shape), np.array([-1, 0, 0.5, 1])
    )
    assert np.isfinite(gradients).all()
