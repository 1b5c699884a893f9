"""What the dispatcher sees."""

from typing import NamedTuple

import numpy as np

from storagegym.arrays import Floats, Floats32
from storagegym.compiled import inline
from storagegym.envs.driver import Model, Moment
from storagegym.envs.layout import (
    CLOCK_COLUMNS,
    WIDE,
    Field,
    Layout,
    clock_fields,
    observe_clock,
)
from storagegym.systems.dispatch.dynamics import Physics, State
from storagegym.systems.dispatch.inputs import HOURS_PER_DAY, forecast_from
from storagegym.systems.dispatch.parameters import DispatchParameters

_DEMAND, _UNITS = range(CLOCK_COLUMNS, CLOCK_COLUMNS + 2)


class Sight(NamedTuple):
    gain: Floats
    clock_face: Floats32
    forecast_slots: int


def build_layout(params: DispatchParameters, physics: Physics) -> Layout:
    supply, generators = physics.max_generation.sum(), physics.max_generation.shape
    ahead = "forecast of the demand from this hour on; 0 after the episode's end"
    return Layout(
        *clock_fields(params.episode_slots),
        Field("demand", "kW", "demand in this hour (D)", supply, high=WIDE),
        Field(
            "generation",
            "kW",
            "each generator's output in the hour before (p)",
            physics.max_generation,
            generators,
        ),
        Field("energy", "kWh", "each store's energy (E)", physics.capacity, physics.capacity.shape),
        Field("forecast", "kW", ahead, supply, (params.forecast_slots,), high=WIDE),
    )


@inline
def observe(model: Model, state: State, row: int, now: Moment, observation: Floats32) -> None:
    sight: Sight = model.sight
    observe_clock(model, now.slot, HOURS_PER_DAY, observation)
    observation[_DEMAND] = state.demand[row] * sight.gain[_DEMAND]
    p: Physics = model.physics
    generators, stores = len(p.generators), len(p.stores)  # the compiler may know these
    for i in range(generators):
        observation[_UNITS + i] = state.generation[row, i] * sight.gain[_UNITS + i]
    for j in range(stores):
        observation[_UNITS + generators + j] = state.energy[row, j] * sight.gain[_UNITS + generators + j]
    column = _UNITS + generators + stores
    gain, ahead = sight.gain[column], 0
    hours = min(sight.forecast_slots, model.episode_slots - now.slot)
    while ahead < hours:
        level, profile = forecast_from(model.source, now, now.slot + ahead)
        for i in range(min(len(profile), hours - ahead)):
            observation[np.uint64(column + ahead + i)] = level * profile[i] * gain
        ahead += len(profile)
    for i in range(hours, sight.forecast_slots):
        observation[np.uint64(column + i)] = 0.0
