"""The last wrapper of a task's id, which gives observations and rewards a size of about 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from storagegym._util.arrays import Floats, Floats32
from storagegym.aliases import ActionSpace
from storagegym.core.batch import Batch
from storagegym.core.fusion import View
from storagegym.core.layout import Layout
from storagegym.core.system import System
from storagegym.wrappers.base import Wrapper
from storagegym.wrappers.spelling import as_call
from storagegym.wrappers.views import view_of


@dataclass(repr=False)
class Standardize(Wrapper):
    """Standardises observations and scales rewards. Its numbers are fixed, and nothing is clipped."""

    interface: str  # the name of the stack that it completes
    mean: tuple[float, ...]
    deviation: tuple[float, ...]
    reward_unit: float  # in the system's unit of cost
    compiled = ("observation", "reward")

    def __post_init__(self) -> None:
        self.mean, self.deviation = tuple(map(float, self.mean)), tuple(map(float, self.deviation))  # of JSON

    def __repr__(self) -> str:
        return as_call(self)

    def attach(self, system: System[Any], observation_space: Box, action_space: ActionSpace) -> None:
        super().attach(system, observation_space, action_space)
        size = len(self.mean)
        self.require(
            observation_space.shape == (size,),
            f"the task that it was made for, whose observation has {size} numbers",
        )
        self.view = view_of(system)._replace(
            standard=np.array([self.mean, 1 / np.array(self.deviation)], np.float32)
        )
        ends = np.array([observation_space.low, observation_space.high], np.float32)
        low, high = self.observation(ends, ends)
        self.observation_space = Box(low, high, dtype=np.float32)

    def fused_view(self) -> View:
        return self.view

    def layout_of(self, inner: Layout) -> Layout:
        return Layout(*inner.fields.values(), standard=(self.mean, self.deviation))

    def observation(self, raw: Floats32, observation: Floats32) -> Floats32:
        return np.asarray((observation - self.view.standard[0]) * self.view.standard[1])

    def reward(self, batch: Batch, raw: Floats32, reward: Floats) -> Floats:
        return reward * (1 / self.reward_unit)
