"""Fusion: a stack at work on a batch, with its built-in wrappers inside the compiled step."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from storagegym._util.arrays import Floats32
from storagegym.core.batch import Batch
from storagegym.core.fusion import Overlay, Shaping, View
from storagegym.core.layout import Layout
from storagegym.core.system import System
from storagegym.envs.unwrap import batch_of
from storagegym.errors import InputError
from storagegym.wrappers.base import Wrapper
from storagegym.wrappers.other_libraries import require_only_ours, time_limit
from storagegym.wrappers.stack import Stack
from storagegym.wrappers.views import options_record, view_of


class Wrapped:
    """A stack at work on a running batch. The adapters for all libraries share this."""

    def __init__(
        self, env: Any, observation_space: Any, action_space: Any, wrappers: Sequence[Wrapper]
    ) -> None:
        self.batch = batch_of(env)
        system = self.batch.system
        require_only_ours(env)
        if observation_space != system.layout.space() or action_space != system.action_space():
            raise InputError("Another wrapper has changed this environment's spaces. Put it outside wrap().")
        self.stack = Stack(system, wrappers)
        self._shapers = [wrapper for wrapper in self.stack.wrappers if wrapper.overrides("shaping")]
        if len(self._shapers) > 1:
            raise InputError("Two RelativeReward wrappers would subtract idle's reward twice. Use one.")
        # Observations are fused only if no layer between this one and the batch reads them, or resets it.
        self._alone = env is env.unwrapped and not time_limit(env)
        self._raw: Floats32 | None = None
        self._memories: list[Any] | None = None
        self._fuse()

    def _fuse(self) -> None:
        """Hand the compiled step the work that the wrappers list as `compiled`."""

        def in_python(wrapper: Wrapper, method: str) -> bool:
            return wrapper.overrides(method) and method not in wrapper.compiled

        batch, wrappers = self.batch, self.stack.wrappers
        seeing = [wrapper for wrapper in wrappers if wrapper.overrides("observation")]
        views = [view for one in seeing if "observation" in one.compiled and (view := one.fused_view())]
        view = joined_view(batch.system, views) if self._alone and len(views) == len(seeing) else None
        reads_raw = any(in_python(wrapper, method) for wrapper in wrappers for method in ("action", "reward"))
        self._shaper = shaper = next(iter(self._shapers), None)
        self._rewarding = [one for one in wrappers if one is shaper or one.overrides("reward")]
        shaping = None if shaper is None else shaper.shaping(batch.state, batch.rows)
        self.overlay = overlay_of(batch, view, view is None or reads_raw, shaping)
        self._seen_shape = (batch.rows, self.overlay.columns.size)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Fuse again, because a copy of the overlay would not share its arrays with the batch."""
        self.__dict__.update(state)
        idle = self.overlay.idle
        self._fuse()
        self._copy_to_idle(idle, np.arange(self.batch.rows))

    def _copy_to_idle(self, state: Any, rows: Any) -> None:
        for own, theirs in zip(self.overlay.idle, state, strict=True):
            if own.size:
                own[rows] = theirs[rows]

    def _join_idle(self, everywhere: bool = False) -> None:
        """Give idle the policy's state, in rows where the policy has not acted yet."""
        if self.overlay.relative and (rows := everywhere | (self.batch.clocks["slot"] == 0)).any():
            self._copy_to_idle(self.batch.state, np.flatnonzero(rows))

    def after_reset(self, raw: Floats32) -> Floats32:
        """Take note of a reset, and give the wrapped observations."""
        self._raw = raw.copy()
        if self.batch.staggered or not self.batch.clocks["slot"].any():  # no episode goes on
            self._memories = None
        self._join_idle(everywhere=self.batch.staggered)
        for wrapper in self.stack.wrappers:
            wrapper.after_reset(self.batch, raw)
        return self.stack.observation(raw)

    def action(self, action: Any) -> Floats32:
        """Turn a policy's actions into the environment's own."""
        if self._raw is None:
            raise ResetNeeded("Call reset() before step().")
        own_action, self._memories = self.stack.action(self._raw, action, self._memories)
        return own_action

    def step(self, inner_step: Callable[..., Any], *arguments: Any) -> tuple[Any, ...]:
        """Step the environment inside. Returns its answer with our observations and rewards, as batches."""
        batch, overlay = self.batch, self.overlay
        seen, shaped = np.empty(self._seen_shape, np.float32), np.zeros(batch.rows)
        outer = batch.overlaid
        if overlay.relative or seen.size:
            if outer[0] is not None:
                raise InputError("Another wrapper stands between two calls of wrap(). Put it outside both.")
            batch.overlaid = overlay, seen, shaped
        try:
            raw, reward, *rest = inner_step(*arguments)
        finally:
            batch.overlaid = outer
        if raw.ndim == 1:
            raw, reward = raw[None], np.array([reward])
        if not self._alone:  # a wrapper inside may have reset the environment
            self._join_idle()
        for wrapper in self._rewarding:
            reward = np.add(reward, shaped, shaped) if wrapper is self._shaper else reward
            reward = wrapper.reward(batch, raw, reward)
        observation = seen if seen.size else self.stack.observation(raw)
        self._raw = raw
        return observation, reward, *rest


class WithStack:
    """The base class of the environments that `wrap` gives."""

    wrapped: Wrapped

    @property
    def layout(self) -> Layout:
        """The name and the unit of each number of the wrapped observation."""
        return self.wrapped.stack.layout


def joined_view(system: System[Any], views: Sequence[View]) -> View | None:
    """Join views that select, add and standardise columns, or give None if they come in another order."""
    whole = view_of(system, range(system.layout.size))
    if views and views[-1].standard.size:
        inner = joined_view(system, views[:-1] or [whole])
        return inner and inner._replace(standard=views[-1].standard)
    selecting, *adding = views if views and len(views[0].copied) else (whole, *views)
    if not views or len(adding) > 1 or any(view.standard.size for view in views):
        return None
    return adding[0]._replace(copied=selecting.copied, pooled=selecting.pooled) if adding else selecting


def idle_state(batch: Batch) -> Any:
    """Make the state in which idle plays the same episodes. It shares the batch's inputs."""
    driver, state = batch.system.driver, batch.system.new_state(batch.rows)
    shared = {name: own for name, own in batch.state._asdict().items() if name in driver.inputs}
    return state._replace(**shared, **{name: np.zeros((batch.rows, 0)) for name in driver.resting})


def overlay_of(batch: Batch, view: View | None, keeps_raw: bool, shaping: Shaping | None) -> Overlay:
    """Gather the constants of all fused wrappers."""
    options = options_record(batch.system, {})
    unshaped = Shaping(np.zeros((batch.rows, 0)), 0.0, 0.0, 0.0, 0, 0.0, 0.0, False, options)
    return Overlay(
        view or view_of(batch.system),
        keeps_raw,
        shaping is not None,
        shaping or unshaped,
        batch.state if shaping is None else idle_state(batch),
        np.zeros(batch.system.action_size, np.float32),
    )
