"""Observations that are smaller, or that spell out what matters. They add no information."""

import fnmatch
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from storagegym._jit.kernels import kernel
from storagegym._jit.vocabulary import each
from storagegym._util.arrays import Floats32
from storagegym.aliases import Actions, ActionSpace
from storagegym.core.battery import clip
from storagegym.core.fusion import View, viewed
from storagegym.core.layout import WIDE, Field, Layout
from storagegym.core.system import System
from storagegym.wrappers.base import Memory, Wrapper, unit_box
from storagegym.wrappers.views import view_of


@dataclass
class Fleet(Wrapper):
    """Gives all storage units one shared action, and shows the mean of their fields.

    The first number of the action asks every unit for the same share of its power. The actions that are not
    for storage follow it. The spaces then do not depend on the number of units.

    Args:
        reach: The share of its power that the action 1 asks of a unit. It must be above 0, and at most 1.

    Example:
        >>> from storagegym.wrappers import Fleet, wrap
        >>> wrap(gym.make("storagegym/Aggregator-v0", num_units=100), Fleet()).action_space.shape
        (3,)
    """

    reach: float = 1.0
    compiled = ("observation", "action")

    def attach(self, system: System[Any], observation_space: Box, action_space: ActionSpace) -> None:
        super().attach(system, observation_space, action_space)
        layout = system.layout
        self.require(observation_space == layout.space(), "to come before other observation wrappers")
        stores, pooled = system.storage_actions, system.unit_fields
        self.require(stores > 0 and 0 < self.reach <= 1, "some storage, and a reach above 0 and at most 1")
        others = (action_space.shape[0] if isinstance(action_space, Box) else 0) - stores
        self.require(others >= 0, "an action for each storage unit")
        self._stores = stores
        # A table of slots by units is left out: the mean forecast is its pooled form.
        self._kept = [
            name for name, field in layout.fields.items() if name not in pooled and len(field.shape) < 2
        ]
        self.view = view_of(
            system,
            copied=[column for name in self._kept for column in range(layout.size)[layout.columns[name]]],
            pooled=[(span.start, span.stop) for name, span in layout.columns.items() if name in pooled],
        )
        bounds = self.observation(np.stack([observation_space.low, observation_space.high]), None)
        self.observation_space = Box(bounds[0], bounds[1], dtype=np.float32)
        self.action_space = unit_box(1 + others)

    def fused_view(self) -> View:
        return self.view

    def layout_of(self, inner: Layout) -> Layout:
        means = []
        for name in filter(self.system.unit_fields.__contains__, inner.fields):
            field, scales = inner.fields[name], set(inner.scale[inner.columns[name]])
            # The mean of shares of unlike sizes has no unit.
            unit, scale = (field.unit, scales.pop()) if len(scales) == 1 else ("share", 1.0)
            means.append(
                Field(f"mean_{name}", unit, f"mean of {field.meaning}", scale, (), field.low, field.high)
            )
        return Layout(*(inner.fields[name] for name in self._kept), *means)

    def observation(self, raw: Floats32, observation: Floats32 | None) -> Floats32:
        return viewed(self.view, self.system.features, raw)

    def action(self, raw: Floats32, action: Actions, memory: Memory) -> tuple[Actions, Memory]:
        return _spread(np.ascontiguousarray(action, np.float32), np.float32(self.reach), self._stores), memory


@kernel
def _spread(shared: Floats32, reach: np.float32, stores: int) -> Floats32:
    actions = np.empty((len(shared), stores + shared.shape[1] - 1), np.float32)
    for row in range(len(shared)):
        share = np.float32(clip(shared[row, 0], -1.0, 1.0)) * reach
        for i in each(stores):
            actions[row, i] = share
        for i in each(1, shared.shape[1]):
            actions[row, stores + i - 1] = clip(shared[row, i], -1.0, 1.0)
    return actions


@dataclass
class Hide(Wrapper):
    """Leaves fields out of the observation.

    Args:
        fields: Names or patterns, separated by spaces, such as `"month forecast_*"`.

    Example:
        >>> from storagegym.wrappers import Hide, wrap
        >>> wrap(gym.make("storagegym/Home-v0"), Hide("throughput *_price")).observation_space.shape
        (6,)
    """

    fields: str
    compiled = ("observation",)
    for_teams = True

    def attach(self, system: System[Any], observation_space: Box, action_space: ActionSpace) -> None:
        super().attach(system, observation_space, action_space)
        layout = system.layout
        self.require(observation_space == layout.space(), "to come before other observation wrappers")
        hidden = [fnmatch.filter(layout.fields, pattern) for pattern in str(self.fields).split()]
        self._kept = [name for name in layout.fields if not any(name in names for names in hidden)]
        columns = [column for name in self._kept for column in range(layout.size)[layout.columns[name]]]
        self.require(all(hidden) and bool(columns), f"some, and not all, of: {', '.join(layout.fields)}")
        self.view = view_of(system, columns)
        self.observation_space = Box(observation_space.low[columns], observation_space.high[columns])

    def fused_view(self) -> View:
        return self.view

    def layout_of(self, inner: Layout) -> Layout:
        return Layout(*(inner.fields[name] for name in self._kept))

    def observation(self, raw: Floats32, observation: Floats32) -> Floats32:
        return viewed(self.view, self.system.features, raw)


@dataclass
class Features(Wrapper):
    """Appends features that a small network is slow to learn for itself. They add no new information.

    They are faster waves of the time of day, and the system's own features, such as the net load.

    Args:
        harmonics: The sine and cosine of the time of day are added at 2, 3, ... up to this many cycles a day.

    Example:
        >>> from storagegym.wrappers import Features, wrap
        >>> wrap(gym.make("storagegym/Home-v0"), Features(harmonics=3)).observation_space.shape
        (14,)
    """

    harmonics: int = 1
    compiled = ("observation",)
    for_teams = True

    def attach(self, system: System[Any], observation_space: Box, action_space: ActionSpace) -> None:
        super().attach(system, observation_space, action_space)
        self.require(1 <= self.harmonics <= 100, "from 1 to 100 harmonics")
        day = system.params.slots_per_day
        angles = 2 * np.pi * np.outer(np.arange(day), np.arange(2, self.harmonics + 1)) / day
        waves = np.hstack([np.sin(angles), np.cos(angles)])
        self.view = view_of(system, waves=waves, features=system.feature_count)
        bound = np.array([1.0] * waves.shape[1] + [WIDE] * system.feature_count)
        low, high = np.append(observation_space.low, -bound), np.append(observation_space.high, bound)
        self.observation_space = Box(low.astype(np.float32), high.astype(np.float32), dtype=np.float32)

    def fused_view(self) -> View:
        return self.view

    def layout_of(self, inner: Layout) -> Layout:
        waves = [
            Field(
                f"day_{name[:3]}_harmonics",
                "",
                f"{name} of the time of day, at 2, 3, ... cycles a day",
                1.0,
                (self.harmonics - 1,),
                -1.0,
            )
            for name in ("sine", "cosine")
        ]
        return inner.followed_by(*waves, *self.system.feature_fields())

    def observation(self, raw: Floats32, observation: Floats32) -> Floats32:
        return np.hstack([observation, viewed(self.view, self.system.features, raw)], dtype=np.float32)
