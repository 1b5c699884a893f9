"""The features and the potential that wrappers add for a learner."""

from typing import Any

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import each, either, summed, where
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.battery import clip
from storagegym.core.driver import Model
from storagegym.core.layout import CLOCK_COLUMNS, WIDE, Field
from storagegym.core.sums import total
from storagegym.systems.dispatch.dynamics import Physics, State
from storagegym.systems.dispatch.generators import marginal_cost

FEATURES = {
    "forecast_error": "demand less its forecast in this hour",
    "later_change": "mean forecast of the later hours less the present demand",
    "later_above": "amount by which the forecast lies above the present demand, as a mean over the forecast",
    "later_below": "the same for the amount by which it lies below",
}
FORECAST_FEATURES = len(FEATURES)


def feature_fields(scale_kw: float) -> list[Field]:
    return [Field(name, "kW", meaning, scale_kw, (), -WIDE, WIDE) for name, meaning in FEATURES.items()]


@inline
def features(constants: Floats, observation: Floats32, into: Floats32) -> None:
    """Write the forecast's error, and how far the later hours lie from this one: mean, above and below."""
    forecast, demand = (
        observation[np.uint64(constants[0]) : np.uint64(constants[2])],
        observation[CLOCK_COLUMNS],
    )
    hours = min(len(forecast), int(observation[0] * constants[1] + 0.5))
    above = below = np.float32(0)
    for i in each(1, either(hours, len(forecast))):
        excess = where(i < hours, forecast[i] - demand, np.float32(0))
        above += summed(max(excess, np.float32(0)))
        below += summed(max(-excess, np.float32(0)))
    into[0], into[1] = demand - forecast[0], (above - below) / max(hours - 1, 1)
    into[2], into[3] = above / len(forecast), below / len(forecast)


@inline
def potential(model: Model, state: State, row: int, options: Any, slots_left: int) -> float:
    """Value the stored energy at the generators' marginal cost for the episode's mean forecast."""
    p: Physics = model.physics
    demand = clip(state.mean_forecast[row], p.curve.knot_supply[0], p.curve.knot_supply[-1])
    return (total(state.energy[row]) - total(p.initial_energy)) * marginal_cost(
        p.curve, demand, len(p.generators)
    )
