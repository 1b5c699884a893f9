"""Problem (1). A slot is an hour, so kW and kWh have the same numbers. Costs are dollars.

The action is each store's power, giving being positive, and then each generator's offset from the
least-cost dispatch of what remains, as a share of its range.
"""

from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import divisor, each, maybe, smallest, summed, tolerance, where
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.battery import charge_for, clip, stored, toward_limit
from storagegym.core.driver import Model, Moment, in_halves
from storagegym.core.parameters import require_levels, require_order
from storagegym.errors import InputError
from storagegym.systems.dispatch.generators import SupplyCurve, least_cost, supply_curve
from storagegym.systems.dispatch.inputs import mean_forecast
from storagegym.systems.dispatch.parameters import DispatchParameters

USUAL_UNITS = (4, 2)  # generators and stores


class Physics(NamedTuple):
    # For each generator.
    cost_quadratic: Floats
    cost_linear: Floats
    cost_constant: Floats
    min_generation: Floats
    max_generation: Floats
    ramp_up: Floats  # infinite where there is none
    ramp_down: Floats
    initial_generation: Floats  # zeros where the first hour is free
    curve: SupplyCurve
    # For each store.
    capacity: Floats
    initial_energy: Floats
    final_energy: Floats
    max_charge: Floats
    max_discharge: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    # For the whole.
    first_hour_free: bool
    shortfall_price: float
    # Only the lengths of these two matter.
    generators: Any
    stores: Any


class State(NamedTuple):
    energy: Floats  # [rows, stores]
    generation: Floats  # [rows, generators], in the hour before
    # The inputs.
    mean_forecast: Floats  # over the episode
    error: Floats
    demand: Floats
    # The decision of the hour before.
    storage_power: Floats  # [rows, stores]
    missing: Floats  # unserved less spilled
    # What each generator, and then each store, could have given in that hour.
    low: Floats
    high: Floats


def build_physics(params: DispatchParameters) -> Physics:
    values = dict(params)

    def generator(name: str, otherwise: float = np.nan) -> Floats:
        return np.full(params.generators, values[name] or otherwise)

    def store(name: str) -> Floats:
        return np.array(values[name], np.float64)

    costs = generator("cost_quadratic"), generator("cost_linear")
    limits = generator("min_generation_kw"), generator("max_generation_kw")
    require_order("min_generation_kw", limits[0], "max_generation_kw", limits[1])
    initial = store("capacity_kwh") / 2 if params.initial_energy_kwh is None else store("initial_energy_kwh")
    # The compiler knows a tuple's length and unrolls loops over it, but it compiles again for each length.
    kind: Any = tuple if (params.generators, params.stores) == USUAL_UNITS else np.asarray
    physics = Physics(
        *costs,
        generator("cost_constant"),
        *limits,
        ramp_up=generator("ramp_up_kw", np.inf),
        ramp_down=generator("ramp_down_kw", np.inf),
        initial_generation=generator("initial_generation", 0.0),
        curve=supply_curve(*costs, *limits),
        capacity=store("capacity_kwh"),
        initial_energy=initial,
        final_energy=initial if params.final_energy_kwh is None else store("final_energy_kwh"),
        max_charge=store("max_charge_kw"),
        max_discharge=store("max_discharge_kw"),
        charge_efficiency=store("charge_efficiency"),
        discharge_efficiency=store("discharge_efficiency"),
        first_hour_free=params.initial_generation is None,
        shortfall_price=params.shortfall_price,
        generators=kind(np.zeros(params.generators)),
        stores=kind(np.zeros(params.stores)),
    )
    require_levels(0.0, physics.initial_energy, physics.capacity)
    _require_reachable_end(physics, params.episode_slots)
    if not physics.first_hour_free:
        require_order("min_generation_kw", limits[0], "initial_generation", physics.initial_generation)
        require_order("initial_generation", physics.initial_generation, "max_generation_kw", limits[1])
    return physics


def _require_reachable_end(p: Physics, hours: int) -> None:
    require_order("final_energy_kwh", p.final_energy, "capacity_kwh", p.capacity)
    nearest = nearest_end(p, p.initial_energy, hours)
    for j in np.flatnonzero(np.abs(nearest - p.final_energy) > 1e-9):
        raise InputError(
            f"Store {j + 1} cannot reach its final_energy_kwh of {p.final_energy[j]:g} in {hours} hours: the "
            f"nearest level is {nearest[j]:g}. Use a level that it can reach, or raise episode_slots."
        )


def nearest_end(p: Physics, energy: Floats, hours: int) -> Floats:
    """Find the levels nearest to those of (1h) that the stores can reach from `energy`."""
    most_out = hours * p.max_discharge / p.discharge_efficiency
    most_in = hours * p.max_charge * p.charge_efficiency
    return p.final_energy.clip(energy - most_out, energy + most_in)


@inline
def generator_window(p: Physics, i: int, previous: float, slot: int) -> tuple[float, float]:
    """Give the lowest and highest output that (1c) and (1d) allow."""
    lowest, highest = p.min_generation[i], p.max_generation[i]
    ramped = max(lowest, previous - p.ramp_down[i]), min(highest, previous + p.ramp_up[i])
    return where((slot == 0) & p.first_hour_free, (lowest, highest), ramped)


@inline
def _has_ramps(p: Physics) -> bool:
    tightest = np.inf
    for i in each(len(p.generators)):
        tightest = min(tightest, smallest(p.ramp_up[i]), smallest(p.ramp_down[i]))
    return tightest < np.inf


@inline
def store_window(p: Physics, j: int, energy: float, hours_after: int) -> tuple[float, float]:
    """Give the least and most that a store may supply under (1d) and (1g), and still meet (1h)."""
    gains, loses = p.charge_efficiency[j], p.discharge_efficiency[j]
    emptiest = max(0.0, p.final_energy[j] - hours_after * p.max_charge[j] * gains)
    fullest = min(p.capacity[j], p.final_energy[j] + hours_after * p.max_discharge[j] / loses)
    low = clip(-charge_for(fullest - energy, gains, loses), -p.max_charge[j], p.max_discharge[j])
    high = clip(-charge_for(emptiest - energy, gains, loses), -p.max_charge[j], p.max_discharge[j])
    return low, high


@inline
def _make_up(missing: float, units: int, power: Floats, low: Floats, high: Floats) -> float:
    """Move every unit by the same share of its room to make up `missing`. Returns what is still missing."""
    above = below = 0.0  # both, so that the processor need not wait for `missing` to add them up
    for i in each(units):
        above, below = above + summed(high[i] - power[i]), below + summed(low[i] - power[i])
    room = where(missing > 0, above, below)
    share = min(abs(missing) / divisor(abs(room)), 1.0)
    up = 1.0 * (missing > 0)  # as a factor, because the processor cannot predict a branch on it
    for i in each(units):
        power[i] = clip(power[i] + share * (up * high[i] + (1 - up) * low[i] - power[i]), low[i], high[i])
    return where(abs(missing) > abs(room) + tolerance(1e-9, 1e-4), missing - room, 0.0)


@inline
def begin(model: Model, state: State, row: int, now: Moment) -> None:
    p: Physics = model.physics
    for j in each(len(p.capacity)):
        state.energy[row, j] = p.initial_energy[j]
    for i in each(len(p.max_generation)):
        state.generation[row, i] = p.initial_generation[i]
    state.mean_forecast[row] = mean_forecast(model.source, now, model.episode_slots)


@inline
def _dispatch(model: Model, state: State, row: int, now: Moment, action: Floats32) -> None:
    """Give the stores their power, and share what remains among the generators at least cost."""
    p: Physics = model.physics
    energy, power, generation = state.energy[row], state.storage_power[row], state.generation[row]
    generators, stores = len(p.generators), len(p.stores)
    low, high = state.low[row], state.high[row]
    store_low, store_high = low[generators:], high[generators:]
    hours_after = model.episode_slots - now.slot - 1

    remaining = state.demand[row]
    for j in each(stores):
        store_low[j], store_high[j] = store_window(p, j, energy[j], hours_after)
        power[j] = clip(
            toward_limit(action[j], p.max_charge[j], p.max_discharge[j]), store_low[j], store_high[j]
        )
        remaining -= summed(power[j])
    for i in each(generators):
        low[i], high[i] = generator_window(p, i, generation[i], now.slot)

    least_cost(p.curve, remaining, low, high, generation, generators, _has_ramps(p))
    state.missing[row] = remaining


@inline
def _balance(model: Model, state: State, row: int, now: Moment, action: Floats32) -> tuple[float, ...]:
    """Add the generators' offsets, make supply meet demand, and pay."""
    p: Physics = model.physics
    energy, power, generation = state.energy[row], state.storage_power[row], state.generation[row]
    generators, stores = len(p.generators), len(p.stores)
    low, high = state.low[row], state.high[row]
    store_low, store_high = low[generators:], high[generators:]

    remaining, offsets = state.missing[row], action[stores:]
    for i in each(generators):
        span = p.max_generation[i] - p.min_generation[i]
        generation[i] = clip(generation[i] + toward_limit(offsets[i], span, span), low[i], high[i])
        remaining -= summed(generation[i])
    # (1b): the generators make up the difference, then the stores, and the rest is a shortfall.
    missing = _make_up(remaining, generators, generation, low, high)
    if maybe(missing != 0):
        missing = _make_up(missing, stores, power, store_low, store_high)
    state.missing[row] = missing

    for j in each(stores):
        level = energy[j] + stored(-power[j], p.charge_efficiency[j], p.discharge_efficiency[j])  # (1e), (1f)
        energy[j] = clip(level, 0.0, p.capacity[j])
    fuel = 0.0
    for i in each(generators):
        output = generation[i]
        fuel += summed((p.cost_quadratic[i] * output + p.cost_linear[i]) * output + p.cost_constant[i])
    shortfall = abs(missing) * p.shortfall_price
    return -(fuel + shortfall), fuel, shortfall, abs(missing)


advance = in_halves(_dispatch, _balance)
