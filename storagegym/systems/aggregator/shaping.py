"""The feature and the potential that wrappers add, both for the service budget beyond an even pace."""

import math
from typing import Any

from storagegym._jit.kernels import inline
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.driver import Model
from storagegym.core.layout import CLOCK_COLUMNS
from storagegym.systems.aggregator.dynamics import State

PACE_GAIN = 10.0


@inline
def features(constants: Floats, observation: Floats32, into: Floats32) -> None:
    slots, alpha = constants[0], constants[1]
    time_left = int(observation[0] * slots + 0.5)
    pace = (observation[CLOCK_COLUMNS] * slots - alpha * time_left) / (time_left + 1) * PACE_GAIN
    into[0] = math.copysign(math.log(abs(pace) + math.sqrt(pace * pace + 1)), pace)  # asinh, but faster


@inline
def potential(model: Model, state: State, row: int, options: Any, slots_left: int) -> float:
    spare: float = state.budget_left[row] - model.physics.max_unserved_share * slots_left
    return float(spare * (options.budget_price - options.budget_slope / 2 * spare / (slots_left + 1)))
