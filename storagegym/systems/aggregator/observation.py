"""What the aggregator sees."""

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import each, where
from storagegym._util.arrays import Floats32
from storagegym._util.checks import LARGEST
from storagegym.core.driver import Model, Moment
from storagegym.core.layout import (
    CLOCK_COLUMNS,
    WIDE,
    Field,
    Layout,
    Sight,
    clock_fields,
    observe_clock,
    observe_units,
    root,
    size_field,
)
from storagegym.systems.aggregator.dynamics import Physics, State
from storagegym.systems.aggregator.inputs import Source
from storagegym.systems.aggregator.parameters import AggregatorParameters

TYPICAL_PRICE = 10.0
SLOTS_PER_DAY = 144
_BUDGET, _BASE, _FLEXIBLE, _BUY, _SELL, _UNITS = range(CLOCK_COLUMNS, CLOCK_COLUMNS + 6)


def build_layout(params: AggregatorParameters, physics: Physics, source: Source) -> Layout:
    load = params.mean_load_kwh if len(source.homes) else max(*source.base_load, *source.flexible_load)
    units, generators = physics.capacity.shape, physics.max_generation.shape
    shown = int(params.unit_details)
    by_unit, peaks = (shown, *units), source.max_renewable
    return Layout(
        *clock_fields(params.episode_slots),
        Field(
            "budget_left", "slots", "flexible load that may still go unserved", params.episode_slots, low=-1
        ),
        Field("base_load", "kWh", "base load (l_b)", load, high=WIDE),
        Field("flexible_load", "kWh", "flexible load (l_f)", load, high=WIDE),
        Field("buy_price", "cents/kWh", "buying price (p_b)", TYPICAL_PRICE, (), -WIDE, WIDE, "root"),
        Field("sell_price", "cents/kWh", "selling price (p_s)", TYPICAL_PRICE, (), -WIDE, WIDE, "root"),
        Field(
            "generation",
            "kWh",
            "each generator's output in the slot before (g)",
            physics.max_generation,
            generators,
        ),
        Field("energy", "kWh", "each unit's stored energy (s)", physics.capacity, units),
        Field(
            "renewable", "kWh", "each unit's renewable generation (a)", source.max_renewable, units, high=WIDE
        ),
        Field(
            "weather",
            "",
            "with `weather_chain`, 1 for its present state and 0 for the others",
            shape=source.weather.load.shape,
        ),
        size_field(
            "capacity", "kWh", "each unit's capacity; this and the rest need `unit_details`", 50.0, by_unit
        ),
        size_field("max_charge", "kWh", "each unit's largest charge in a slot", 1.0, by_unit),
        size_field("wear_cost", "cents/kWh²", "each unit's factor of wear (D)", 10.0, by_unit),
        Field(
            "recent_renewable",
            "kWh",
            "moving mean of each unit's generation, over an hour",
            peaks,
            by_unit,
            high=WIDE,
        ),
        Field(
            "recent_load", "kWh", "moving mean of the whole load, over an hour", 2 * load, (shown,), high=WIDE
        ),
        size_field("max_generation", "kWh", "each generator's highest output", 50.0, (shown, *generators)),
        Field(
            "last_traded",
            "kWh",
            "energy bought less energy sold in the slot before",
            load,
            (shown,),
            -LARGEST,
            LARGEST,
        ),
    )


@inline
def observe(model: Model, state: State, row: int, now: Moment, observation: Floats32) -> None:
    sight: Sight = model.sight
    observe_clock(model, now.slot, SLOTS_PER_DAY, observation)
    observation[_BUDGET] = state.budget_left[row] * sight.gain[_BUDGET]
    observation[_BASE] = state.base_load[row] * sight.gain[_BASE]
    observation[_FLEXIBLE] = state.flexible_load[row] * sight.gain[_FLEXIBLE]
    observation[_BUY] = root(state.buy_price[row] * sight.gain[_BUY])
    observation[_SELL] = root(state.sell_price[row] * sight.gain[_SELL])
    column = observe_units(sight, state.generation[row], _UNITS, observation)
    column = observe_units(sight, state.energy[row], column, observation)
    column = observe_units(sight, state.renewable[row], column, observation)
    for kind in each(len(model.source.weather.chain)):
        observation[np.uint64(column + kind)] = kind == state.weather[row]
    column += len(model.source.weather.chain)
    if state.recent.shape[1]:
        p: Physics = model.physics
        column = observe_units(sight, p.capacity, column, observation)
        column = observe_units(sight, p.max_charge, column, observation)
        column = observe_units(sight, p.wear_cost, column, observation)
        column = observe_units(sight, state.recent[row], column, observation)
        column = observe_units(sight, p.max_generation, column, observation)
        observation[column] = where(now.slot > 0, state.traded[row] * sight.gain[column], 0.0)
