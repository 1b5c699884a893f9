"""The tasks' ids in JAX against the compiled ones: their speed, and the error that float32 makes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import gymnasium as gym
import jax
import numpy as np
from json_tables import Table

from benchmarks.timer import in_turns
from storagegym import make_jax_env
from storagegym.tasks.registry import all_tasks

IDS = [task.env_id for task in all_tasks().values() if task.env_id and not task.own_inputs()]


def both(env_id: str, interface: str, rows: int, steps: int | None = None) -> tuple[Any, Any, Any]:
    """A batch, and two functions that play the same random actions from seed 0 and return the rewards."""
    envs, (env, params) = gym.make_vec(env_id, rows, actions=interface), make_jax_env(env_id, interface)
    envs.action_space.seed(0)
    actions = np.stack([envs.action_space.sample() for _ in range(steps or params.max_steps_in_episode)])
    envs.reset(seed=0)
    start = jax.vmap(env.reset, (0, None))(jax.vmap(jax.random.key)(np.arange(rows)), params)[1]

    @jax.jit
    def scan(states: Any, actions: Any, params: Any) -> Any:
        def step(states: Any, action: Any) -> Any:
            seen, states, *results, _ = jax.vmap(env.step, (None, 0, 0, None))(None, states, action, params)
            return states, (seen, *results)  # kept, as a learner keeps them

        return jax.lax.scan(step, states, actions)

    def traced(states: list[Any], actions: Any) -> Any:
        states[0], (_, rewards, *_) = jax.block_until_ready(scan(states[0], actions, params))
        return rewards

    return (
        envs,
        lambda: [envs.step(one)[1] for one in actions],
        partial(traced, [start], jax.device_put(actions)),
    )


@contextmanager
def one_core() -> Iterator[None]:
    """JAX starts a thread for each core that the process may use."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def speed(rows: int, steps: int) -> Table:
    yield ["id", "interface", "million steps/s", "against the compiled `step`"]
    with one_core():
        for env_id in IDS:
            for interface in ("simple", "full"):
                native, traced = in_turns(*both(env_id, interface, rows, steps)[1:]).T
                rate = rows * steps / np.median(traced) / 1e6
                yield [env_id, interface, f"{rate:.1f}", f"{np.median(native / traced):.2f}×"]


def rounding(episodes: int = 128) -> Table:
    yield ["id", "typical size of a return", "median error", "largest error", "unit of cost"]
    for env_id in IDS:
        returns = []
        for interface in ("simple", "full"):
            envs, *plays = both(env_id, interface, episodes)
            returns.append(
                [np.sum(np.array(play(), np.float64), axis=0) * envs.reward_unit for play in plays]
            )
        native, traced = np.hstack(returns)
        errors = np.abs(traced - native)
        figures = np.median(np.abs(native)), np.median(errors), errors.max()
        shown = (np.format_float_positional(one, 2, fractional=False, trim="-") for one in figures)
        yield [env_id, *shown, envs.system.cost_unit]
