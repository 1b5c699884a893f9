"""A task's id as an environment in pure JAX, with the conventions of gymnax 1.0."""

import sys
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np

from storagegym._util.checks import require_count, require_flag
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.traced.bits import Bits
from storagegym.traced.episode import EnvState, Episode
from storagegym.traced.refusals import require_same_steps, require_task_id, require_traceable
from storagegym.traced.spaces import space_like
from storagegym.wrappers.task_envs import TaskEnv

LARGEST_CONSTANT = 4096  # a larger array is an argument, which JAX need not copy into each program

Transition = tuple[jax.Array, EnvState, jax.Array, jax.Array, jax.Array, dict[str, jax.Array]]


def make_jax_env(
    env_id: "str | System[Any]",
    actions: str = "simple",
    *,
    stagger: bool = False,
    max_episode_steps: int | None = None,
    **params: Any,
) -> tuple["JaxEnv", "EnvParams"]:
    """Make a task's environment in pure JAX, which works under `jit`, `vmap`, `scan` and `grad`.

    It has the episodes, observations and rewards that `gym.make` gives for the id. It needs the extra `jax`.

    Args:
        env_id: A task's id or name, or a system.
        actions: `"simple"` or `"full"`, as in `gym.make`.
        stagger: Whether `reset` begins at a random step of the episode, after playing idle until then.
        max_episode_steps: The number of steps after which an episode is `truncated`, as in `gym.make`.
        **params: The system's parameters and inputs, such as `capacity_kwh` or `data`.

    Returns:
        The environment, and the `params` that its methods take.

    Raises:
        InputError: If JAX cannot trace the system or one of its wrappers.

    Example:
        >>> import jax
        >>> env, params = storagegym.make_jax_env("storagegym/home-paper-v0", actions="full")
        >>> key = jax.random.key(7)
        >>> observation, state = env.reset(key, params)
        >>> action = env.action_space(params).sample(key)
        >>> observation, state, reward, terminated, truncated, info = env.step(key, state, action, params)
        >>> int(state.time), bool(terminated)
        (1, False)
    """
    require_task_id(env_id)
    if params.pop("render_mode", None) is not None:
        raise InputError("An environment in JAX cannot draw. Leave out render_mode, or use gym.make.")
    env = JaxEnv(TaskEnv(env_id, actions, **params), require_flag("stagger", stagger), max_episode_steps)
    return env, env.default_params


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EnvParams:
    """The large tables of an environment's inputs. All other parameters are fixed when it is made."""

    tables: dict[int, jax.Array]
    max_steps_in_episode: int = field(metadata={"static": True})
    made_for: str = field(metadata={"static": True}, repr=False)


class JaxEnv:
    """One environment of a task as pure functions. `make_jax_env` returns this.

    Attributes:
        name: The name of its task.
        system: Its system, with the observation options that the interface needs.
        stack: The wrappers of the interface.
        layout: The name and the unit of each number of the observation.
        reward_unit: The saving that a reward of 1 stands for, in the system's unit of cost.
        default_params: What its methods take if they get no `params`.
    """

    def __init__(self, native: TaskEnv, stagger: bool, limit: int | None) -> None:
        self.stack, self._overlay = native.env.wrapped.stack, native.env.wrapped.overlay
        self.system, self.layout, self.reward_unit = native.system, native.layout, native.reward_unit
        self.name, self._stagger, slots = self.system.task.name, stagger, self.system.params.episode_slots
        if limit not in (None, -1):  # Gymnasium's two ways to give no limit
            require_count("max_episode_steps", limit, sys.maxsize)
        self._limit = limit if 0 < (limit or 0) <= slots else None
        constants = enumerate(jax.tree.leaves(self.system.model))
        tables = {i: jnp.asarray(one) for i, one in constants if np.size(one) > LARGEST_CONSTANT}
        made_for = f"{self.system.digest()} {self.system.params!r}"
        self.default_params = EnvParams(tables, self._limit or slots, made_for)
        self._bind()
        require_traceable(self, self._overlay)
        if not self.system.built_in:
            require_same_steps(self, native)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_reset": None, "_step": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._bind()

    def _bind(self) -> None:
        self._reset, self._step = jax.jit(self._reset_once), jax.jit(self._step_once)

    def reset(
        self, key: jax.Array, params: EnvParams | None = None, slot: Any = None
    ) -> tuple[jax.Array, EnvState]:
        """Begin an episode.

        Args:
            key: With `jax.random.key(n)`, the episodes are those of the seed `n` in Gymnasium.
            params: What `make_jax_env` returned with this environment.
            slot: A step of the episode to begin at, after playing idle until then. It is taken modulo the
                length of an episode.

        Returns:
            The observation and the state.
        """
        answer: tuple[jax.Array, EnvState] = self._reset(key, self._own(params), slot)
        return answer

    def step(
        self, key: jax.Array, state: EnvState, action: Any, params: EnvParams | None = None
    ) -> Transition:
        """Take a step. If the episode ends, the observation and the state are those of the next one.

        Args:
            key: It is not used, since the key of `reset` decides all inputs.
            state: What `reset` or the last step returned.
            action: An element of the action space. Numbers beyond -1 and 1 are clipped. An action that is
                not finite, or a choice that does not exist, makes the reward NaN.
            params: What `make_jax_env` returned with this environment.

        Returns:
            The observation, the state, the reward, `terminated`, `truncated` and `info`. `info` has the
                system's items for this step, both flags, and the `final_observation` before any reset.
        """
        answer: Transition = self._step(state, jnp.asarray(action), self._own(params))
        return answer

    def observation_space(self, params: EnvParams | None = None) -> Any:
        """Make the space of one observation."""
        return space_like(self.stack.observation_space)

    def action_space(self, params: EnvParams | None = None) -> Any:
        """Make the space of one action, which is a `Box` or a `Discrete`."""
        return space_like(self.stack.action_space)

    def with_transition_gradients(self) -> "JaxEnv":
        """Return this environment, which never stops gradients. Those of gymnax do, until this is called."""
        return self

    def with_done(self) -> "WithDone":
        """Give the same environment with the five values that `step` had before gymnax 1.0."""
        return WithDone(self)

    def _own(self, params: EnvParams | None) -> EnvParams:
        if params is None:
            return self.default_params
        own = self.default_params
        if not isinstance(params, EnvParams) or replace(params, tables={}) != replace(own, tables={}):
            raise InputError(
                "These params are not the ones that make_jax_env returned with this environment. To change a "
                "parameter, give it to make_jax_env."
            )
        return params

    def _episode(self, params: EnvParams) -> Episode:
        constants, structure = jax.tree.flatten(self.system.model)
        leaves = [params.tables.get(i, one) for i, one in enumerate(constants)]
        return Episode(self.stack, self._overlay, jax.tree.unflatten(structure, leaves))

    def _reset_once(self, key: jax.Array, params: EnvParams, slot: Any) -> tuple[jax.Array, EnvState]:
        episode, slots, words = self._episode(params), params.max_steps_in_episode, jax.random.key_data(key)
        if words.ndim != 1:
            raise InputError(
                "reset takes one key. For many environments, use jax.vmap(env.reset, (0, None))."
            )
        if slot is None and self._stagger:
            slot = jax.random.randint(key, (), 0, slots)
        state = episode.first(Bits(words[-2], words[-1]), None if slot is None else slot % slots)
        return episode.observation(state), state

    def _step_once(self, state: EnvState, action: jax.Array, params: EnvParams) -> Transition:
        episode, space = self._episode(params), self.stack.action_space
        if not action.ndim and space.shape == (1,):  # some libraries leave out an axis of length 1
            action = action[None]
        if action.shape != space.shape or state.time.ndim:
            raise InputError(
                f"step takes one state and an action of shape {space.shape}, and got shape {action.shape}. "
                "For many environments, use jax.vmap(env.step, (0, 0, 0, None))."
            )
        if isinstance(space, gymnasium.spaces.Discrete):
            if action.dtype.kind not in "iu":
                raise InputError(
                    f"An action must be a whole number from 0 to {space.n - 1}, not a {action.dtype}."
                )
            is_valid = (action >= 0) & (action < int(space.n))
        else:
            is_valid, action = jnp.isfinite(action).all(), action.astype(np.float32)
        state, reached, reward, terminated, truncated, items = episode.step(state, action, self._limit)
        info = dict(zip(self.system.items, map(partial(jnp.asarray, dtype=float), items), strict=False))
        observation = episode.observation(state)
        final = jnp.where(terminated | truncated, episode.observation(reached), observation)
        info |= {"terminated": terminated, "truncated": truncated, "final_observation": final}
        reward = jnp.where(is_valid, reward * (1 / self.reward_unit), np.nan)
        return observation, state, reward, terminated, truncated, info


class WithDone:
    """An environment whose `step` returns the observation, the state, the reward, `done` and `info`."""

    def __init__(self, env: JaxEnv) -> None:
        self.env, self.name, self.default_params, self.reset = env, env.name, env.default_params, env.reset
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def step(self, key: jax.Array, state: EnvState, action: Any, params: EnvParams | None = None) -> Any:
        observation, state, reward, terminated, truncated, info = self.env.step(key, state, action, params)
        return observation, state, reward, terminated | truncated, info
