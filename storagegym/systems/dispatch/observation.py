"""What the dispatcher sees."""

from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import each, either, maybe, where
from storagegym._util.arrays import Floats, Floats32
from storagegym._util.checks import LARGEST
from storagegym.core.battery import clip
from storagegym.core.driver import Model, Moment
from storagegym.core.layout import (
    CLOCK_COLUMNS,
    WIDE,
    Field,
    Layout,
    clock_fields,
    observe_clock,
    observe_units,
    size_field,
)
from storagegym.core.sums import total
from storagegym.systems.dispatch.dynamics import Physics, State
from storagegym.systems.dispatch.generators import marginal_cost
from storagegym.systems.dispatch.inputs import HOURS_PER_DAY, forecast_from
from storagegym.systems.dispatch.parameters import DispatchParameters

_DEMAND, _UNITS = range(CLOCK_COLUMNS, CLOCK_COLUMNS + 2)


class Sight(NamedTuple):
    gain: Floats
    clock_face: Floats32
    forecast_slots: int
    details: bool


def build_layout(params: DispatchParameters, physics: Physics) -> Layout:
    supply, generators = physics.max_generation.sum(), physics.max_generation.shape
    ahead = "forecast of the demand from this hour on; 0 after the episode's end"
    shown = int(params.unit_details)
    each_generator, each_store = (shown, *generators), (shown, *physics.capacity.shape)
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
        size_field(
            "min_generation",
            "kW",
            "each generator's lowest output; this and the rest need `unit_details`",
            100.0,
            each_generator,
        ),
        size_field("max_generation", "kW", "each generator's highest output", 100.0, each_generator),
        size_field("capacity", "kWh", "each store's capacity", 500.0, each_store),
        size_field("max_charge", "kW", "each store's highest charging power", 50.0, each_store),
        size_field("max_discharge", "kW", "each store's highest discharging power", 50.0, each_store),
        Field("charge_efficiency", "", "each store's efficiency of charging (η⁻)", shape=each_store),
        Field("discharge_efficiency", "", "each store's efficiency of discharging (η⁺)", shape=each_store),
        Field("last_demand", "kW", "demand in the hour before", supply, (shown,), -WIDE, WIDE),
        Field(
            "last_price",
            "$/kWh",
            "marginal cost of the generation in the hour before",
            0.1,
            (shown,),
            -LARGEST,
            LARGEST,
        ),
    )


@inline
def observe(model: Model, state: State, row: int, now: Moment, observation: Floats32) -> None:
    sight: Sight = model.sight
    observe_clock(model, now.slot, HOURS_PER_DAY, observation)
    observation[_DEMAND] = state.demand[row] * sight.gain[_DEMAND]
    p: Physics = model.physics
    generators, stores = len(p.generators), len(p.stores)  # the compiler may know these
    for i in each(generators):
        observation[_UNITS + i] = state.generation[row, i] * sight.gain[_UNITS + i]
    for j in each(stores):
        observation[_UNITS + generators + j] = state.energy[row, j] * sight.gain[_UNITS + generators + j]
    column = _UNITS + generators + stores
    _observe_forecast(model, now, sight.gain[column], observation[column:])
    if sight.details:
        _observe_details(model, state, row, now, column + sight.forecast_slots, observation)


@inline
def _observe_forecast(model: Model, now: Moment, gain: float, into: Floats32) -> None:
    """Write the forecast in stretches, each of which ends at midnight or where the profile begins again."""
    slots, profile = model.sight.forecast_slots, model.source.forecast
    first, hours = 0, min(slots, model.episode_slots - now.slot)
    for i in each(either(hours, 0), slots):
        into[np.uint64(i)] = 0.0
    breaks = (slots + HOURS_PER_DAY - 2) // HOURS_PER_DAY
    breaks += (slots + len(profile) - 2) // len(profile) if len(profile) % HOURS_PER_DAY else 0
    for _ in range(either(slots, 1 + breaks)):
        if not maybe(first < hours):
            return
        level, place, count = forecast_from(model.source, now, now.slot + first)
        end = min(first + count, hours)
        for i in each(either(first, 0), either(end, slots)):
            expected = level * profile[np.uint64(place + i - first)] * gain
            into[np.uint64(i)] = where(either(True, (first <= i) & (i < end)), expected, into[np.uint64(i)])
        first = end


@inline
def _observe_details(
    model: Model, state: State, row: int, now: Moment, column: int, observation: Floats32
) -> None:
    p, sight = model.physics, model.sight
    column = observe_units(sight, p.min_generation, column, observation)
    column = observe_units(sight, p.max_generation, column, observation)
    column = observe_units(sight, p.capacity, column, observation)
    column = observe_units(sight, p.max_charge, column, observation)
    column = observe_units(sight, p.max_discharge, column, observation)
    column = observe_units(sight, p.charge_efficiency, column, observation)
    column = observe_units(sight, p.discharge_efficiency, column, observation)
    generated = total(state.generation[row])
    demand = generated + total(state.storage_power[row]) + state.missing[row]  # (1b)
    on_curve = clip(generated, p.curve.knot_supply[0], p.curve.knot_supply[-1])
    price = marginal_cost(p.curve, on_curve, len(p.generators))
    observation[column] = where(now.slot > 0, demand * sight.gain[column], 0.0)
    observation[column + 1] = where(now.slot > 0, price * sight.gain[column + 1], 0.0)
