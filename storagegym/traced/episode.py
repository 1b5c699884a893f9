"""One environment of a task's id as pure functions: what the driver does, for one row and with JAX."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from storagegym.core.driver import DRAW_ORIGIN, Model, Moment, next_episode
from storagegym.core.fusion import Overlay, feature_loop, potential_loop, standardise_rows, view_rows
from storagegym.traced.arrays import Array, Sheet, Table
from storagegym.traced.bits import Bits
from storagegym.traced.lifting import lifted
from storagegym.traced.twins import full, where
from storagegym.wrappers.stack import Stack


class EnvState(NamedTuple):
    """The state of one environment in JAX."""

    time: jax.Array  # the number of the step in its episode
    origin: jax.Array
    key: Bits
    seed: Bits
    episode: jax.Array  # how many have begun
    arrays: dict[str, jax.Array]  # one row of the system's state, by name
    idle: dict[str, jax.Array]  # those of them that differ under the zero action


class Episode:
    """The pieces of a system and of its wrappers, on one model whose large tables may be traced."""

    def __init__(self, stack: Stack, overlay: Overlay, model: Model) -> None:
        self.stack, self.system, self.overlay = stack, stack.system, overlay
        self.model, self.driver = lifted(model), stack.system.active_driver
        self.blank: Any = stack.system.new_state(1)

    def _sheets(self, arrays: dict[str, jax.Array]) -> Any:
        return self.blank._replace(**{name: Sheet.of(values[None]) for name, values in arrays.items()})

    def _run(self, piece: Any, state: EnvState, *more: Any) -> tuple[EnvState, Any]:
        """Call a piece on row 0. Returns the state with what it wrote, and its answer."""
        origins, sheets = self.model.origins, self._sheets(state.arrays)
        origin = int(origins[0]) if len(origins) == 1 else state.origin  # a constant, where it can be
        answer = lifted(piece)(self.model, sheets, 0, Moment._make((state.key, origin, state.time)), *more)
        arrays = {name: sheet.whole()[0] for name, sheet in sheets._asdict().items()}
        return state._replace(arrays=arrays), answer

    def _as_idle(self, state: EnvState) -> EnvState:
        return state._replace(arrays=state.arrays | state.idle)

    def _of_idle(self, state: EnvState) -> dict[str, jax.Array]:
        """Take what idle needs of a state. It shares the inputs, and finds no resting units."""
        own = {name: values for name, values in state.arrays.items() if name not in self.driver.inputs}
        return own | {name: own[name][:0] for name in self.driver.resting}

    def first(self, seed: Bits, slot: Any = None) -> EnvState:
        """Begin a seed's first episode, and play idle up to a slot."""
        zero = jnp.zeros((), np.int32)
        arrays = {name: jnp.asarray(values[0]) for name, values in self.blank._asdict().items()}
        state = EnvState(zero, zero, seed, seed, zero, arrays, {})
        state = self.following(state._replace(idle=self._of_idle(state)))
        state = self._run(self.driver.sense, state)[0]

        def wait(_: Any, state: EnvState) -> EnvState:
            state = self._run(self.driver.dynamics[1], state, Table(self.overlay.no_action))[0]
            return self._run(self.driver.sense, state._replace(time=state.time + 1))[0]

        state = state if slot is None else jax.lax.fori_loop(0, slot, wait, state)
        return state._replace(idle=self._of_idle(state))

    def following(self, state: EnvState) -> EnvState:
        """Begin the next episode. Its first inputs are not sensed yet."""
        clock = SimpleNamespace(seed=state.seed, episode=state.episode)
        lifted(next_episode)(self.model, clock, DRAW_ORIGIN)
        time, origin = jnp.zeros_like(state.time), clock.origin.astype(np.int32)
        state = state._replace(time=time, origin=origin, key=clock.key, episode=clock.episode)
        own, idle = (self._run(self.driver.dynamics[0], one)[0] for one in (state, self._as_idle(state)))
        return own._replace(idle=self._of_idle(idle))

    def sensed(self, state: EnvState) -> EnvState:
        """Set the inputs of the present slot."""
        own = self._run(self.driver.sense, state)[0]
        if self.driver.inputs:
            return own
        return own._replace(idle=self._of_idle(self._run(self.driver.sense, self._as_idle(state))[0]))

    def advanced(self, state: EnvState, action: jax.Array) -> tuple[EnvState, Any, list[Any]]:
        """Play a policy's action. Returns the state, the reward less idle's, and the items of `info`."""
        raw, actions = self._raw(state), Table(action[None])
        for wrapper in reversed(self.stack.wrappers):
            actions, memory = lifted(wrapper.action)(raw, actions, None)
            if memory is not None:
                raise TypeError(f"{wrapper!r} keeps a memory")
            actions = actions if isinstance(actions, Array) else Table(actions)
        advance = self.driver.dynamics[1]
        own, (reward, *items) = self._run(advance, state, actions[0])
        idle, (idle_reward, *_) = self._run(advance, self._as_idle(state), Table(self.overlay.no_action))
        return own._replace(time=state.time + 1, idle=self._of_idle(idle)), reward - idle_reward, items

    def potential(self, state: EnvState) -> Any:
        """Compute the potential of `RelativeReward`."""
        shaping, sheets, value = lifted(self.overlay.shaping), self._sheets(state.arrays), full(1)
        if shaping.energy.size:
            shaping = shaping._replace(energy=sheets.energy.reshape(1, -1))
        add = lifted(potential_loop(self.system.potential))
        add(self.model, sheets, [SimpleNamespace(slot=state.time)], shaping, 1.0, value, 0, 1)
        return value[0]

    def _raw(self, state: EnvState) -> Sheet:
        """Observe without wrappers. JAX later leaves out the columns that nothing reads."""
        raw = full((1, self.system.layout.size), 0, np.float32)
        self._run(self.driver.observe, state, raw[0])
        return raw

    def observation(self, state: EnvState) -> jax.Array:
        """Observe through the wrappers."""
        view, raw = lifted(self.overlay.columns), self._raw(state)
        seen = full((1, view.size), 0, np.float32)
        lifted(view_rows)(view, raw, seen)
        lifted(feature_loop(self.system.features))(view, raw, seen)
        lifted(standardise_rows)(view, seen)
        return seen.whole()[0]

    def step(self, state: EnvState, action: jax.Array, limit: int | None) -> tuple[Any, ...]:
        """Take a step, and begin the next episode if this one ends or reaches the limit.

        Returns:
            The next state, the one that this episode reached, the reward, both flags, and the items.
        """
        reached, reward, items = self.advanced(state, action)
        terminated = reached.time == self.model.episode_slots
        truncated = jnp.zeros((), bool) if limit is None else reached.time == limit
        following = self.sensed(where(terminated | truncated, self.following(reached), reached))
        if limit is not None:  # an episode that is only cut off has further inputs
            reached = where(terminated, reached, self.sensed(reached))
        reward += self.potential(following if limit is None else reached) - self.potential(state)
        return following, reached, reward, terminated, truncated, items
