"""The wrapper of an agent that says what stored energy is worth, and leaves the action to the model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from storagegym._util.arrays import Floats32
from storagegym._util.names import resolved
from storagegym.aliases import Actions, ActionSpace
from storagegym.core.layout import WIDE
from storagegym.core.system import System
from storagegym.wrappers.base import Memory, Wrapper


@dataclass
class Worths(Wrapper):
    """Shows the agent what no action changes, and takes from it the worth of each cell of the battery.

    The action is then the one with the highest sum of the step's reward and the worth of what is stored.
    """

    cells: int
    peaks: int  # levels of the highest import so far, for each of which the cells have their own worths
    typical_kwh: float  # these two come from the training split, and only scale the numbers
    typical_price: float

    def attach(self, system: System[Any], observation_space: Box, action_space: ActionSpace) -> None:
        super().attach(system, observation_space, action_space)
        self.require_able(lambda kind: kind.valuation is not None, "a valuation")
        self.require_own_action()
        self.require(observation_space == system.layout.space(), "to come before observation wrappers")
        self.require(0 < self.cells <= 1024 and 0 < self.peaks <= 64, "1 to 1,024 cells, and 1 to 64 peaks")
        self.require(self.typical_kwh > 0 and self.typical_price > 0, "a typical energy and price above 0")
        self.valuation = resolved(system.valuation)(system, self)
        self.observation_space = Box(-WIDE, WIDE, (self.valuation.inputs,), np.float32)
        self.action_space = Box(-WIDE, WIDE, (self.valuation.outputs,), np.float32)

    def observation(self, raw: Floats32, observation: Floats32) -> Floats32:
        features: Floats32 = self.valuation.features(raw)
        return features

    def action(self, raw: Floats32, action: Actions, memory: Memory) -> tuple[Actions, Memory]:
        return self.valuation.actions(raw, action), memory
