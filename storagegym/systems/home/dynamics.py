"""Constraints (1)-(10) and the cost of P1. Energies are kWh in a slot, and costs are dollars."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from storagegym._jit.kernels import inline, kernel, replaced
from storagegym._jit.vocabulary import divisor, tolerance, where
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.battery import charge_for, clip, settlement, stored, toward_limit
from storagegym.core.convex import convex, convex_rise, slope_at, unless_square
from storagegym.core.driver import Model, Moment
from storagegym.core.parameters import require_levels, require_order
from storagegym.systems.home.parameters import HomeParameters
from storagegym.systems.home.sensing import both_ways_at

# Smaller actions mean idle, because the entry cost needs an exact zero. Rounded as an action is.
DEAD_BAND = float(np.float32(0.05))


class Physics(NamedTuple):
    capacity: float
    min_energy: float
    initial_energy: float
    max_charge: float
    max_discharge: float
    charge_efficiency: float
    discharge_efficiency: float
    max_import: float
    max_export: float
    charge_entry_cost: float
    discharge_entry_cost: float
    usage_cost: float
    unserved_price: float
    max_buy_price: float
    min_sell_price: float
    settle: bool
    wear_cost: float = 0.0
    peak_price: float = 0.0  # the demand charge, for each kWh of the largest purchase in a slot
    usage_exponent: float | None = None  # None is the square
    curtail_below: float = 0.0  # the selling price below which spare solar is curtailed
    max_grid_charge: float = math.inf  # 0 if the battery charges only from spare solar
    max_cycles: float | None = None  # in a day


class State(NamedTuple):
    energy: Floats
    throughput: Floats  # the sum of x_u so far
    peak: Floats  # the largest purchase in one pass of a slot so far
    cycled: Floats  # the energy that has left the store since midnight, which only `max_cycles` keeps
    # The inputs of this slot. Energies are those of one pass.
    load: Floats
    solar: Floats
    buy_price: Floats
    sell_price: Floats
    extra_passes: Floats  # 1 where the clock repeats the slot, and -1 where it skips it
    # The decision of the slot before.
    charge: Floats
    bought: Floats
    sold: Floats
    curtailed: Floats
    unserved: Floats
    recent: Floats  # [rows, features], which only `recent_past` keeps


LIMITS = ("max_charge", "max_discharge", "max_import", "max_export")
_with_limits = replaced(Physics, LIMITS)


@inline
def stretched(p: Physics, passes: float) -> Physics:
    """Scale the limits of power to a slot that the clock shows this often."""
    limits: Physics = _with_limits(
        p, p.max_charge * passes, p.max_discharge * passes, p.max_import * passes, p.max_export * passes
    )
    return limits


@inline
def _passes(table: Floats | None, state: State, row: int) -> float:
    """Count how often the clock shows this slot. With None, the compiler leaves this out."""
    if table is None:
        return 1.0
    return float(1 + state.extra_passes[row])


@inline
def _as_metered(
    table: Floats | None, model: Model, now: Moment, passes: float, bought: float, sold: float
) -> tuple[float, float]:
    """Add the energy that flows both ways within the slot. With None, the compiler leaves this out."""
    if table is None:
        return bought, sold
    both = both_ways_at(table, model, now) * passes
    return bought + both, sold + both


def build_physics(params: HomeParameters, max_buy_price: float, min_sell_price: float) -> Physics:
    initial = params.initial_energy_kwh
    # With `randomize`, a drawn capacity replaces this one, and the largest of them is the limit.
    needed = max(params.min_energy_kwh, initial or 0.0)
    capacity = params.capacity_kwh if needed <= params.capacity_kwh else params.highest("capacity_kwh")
    physics = Physics(
        capacity=capacity,
        min_energy=params.min_energy_kwh,
        initial_energy=(params.min_energy_kwh + capacity) / 2 if initial is None else initial,
        max_charge=params.max_charge_kw * params.slot_hours,
        max_discharge=params.max_discharge_kw * params.slot_hours,
        charge_efficiency=params.charge_efficiency,
        discharge_efficiency=params.discharge_efficiency,
        max_import=params.max_import_kw * params.slot_hours,
        max_export=params.max_export_kw * params.slot_hours,
        charge_entry_cost=params.charge_entry_cost,
        discharge_entry_cost=params.discharge_entry_cost,
        usage_cost=params.usage_cost,
        unserved_price=params.unserved_price,
        max_buy_price=params.price_scale
        * (max_buy_price if params.max_buy_price is None else params.max_buy_price),
        min_sell_price=params.price_scale
        * (min_sell_price if params.min_sell_price is None else params.min_sell_price),
        settle=params.settle,
        wear_cost=params.wear_cost,
        peak_price=params.demand_charge / params.slot_hours,
        usage_exponent=unless_square(params.usage_exponent),
        curtail_below=0.0 if params.curtail else -math.inf,
        max_grid_charge=math.inf if params.grid_charging else 0.0,
        max_cycles=params.max_cycles_per_day,
    )
    require_levels(physics.min_energy, physics.initial_energy, physics.capacity)
    require_order("min_sell_price", physics.min_sell_price, "max_buy_price", physics.max_buy_price)
    return physics


def action_for(physics: Physics, charge: ArrayLike) -> Floats32:
    """Compute the action, with a last axis of one, that asks for this signed charge."""
    charges = np.array(charge, np.float64)
    return _actions_for(charges.ravel(), physics.max_charge, physics.max_discharge).reshape(*charges.shape, 1)


@kernel
def _actions_for(charges: Floats, max_charge: float, max_discharge: float) -> Floats32:
    actions = np.empty(len(charges), np.float32)
    for i in range(len(charges)):
        actions[i] = one_action_for(charges[i], max_charge, max_discharge)
    return actions


@inline
def one_action_for(charge: float, max_charge: float, max_discharge: float) -> float:
    limit = divisor(where(charge > 0, max_charge, max_discharge))
    size = DEAD_BAND + (1 - DEAD_BAND) * min(abs(charge), limit) / limit
    return where(charge != 0, math.copysign(size, charge), 0.0)


@inline
def largest_charge(p: Physics, net_load: float) -> float:
    """Give the limit (5), or the spare solar where the grid may not charge the battery."""
    return min(p.max_charge, max(-net_load, 0.0) + p.max_grid_charge)


@inline
def feasible_charge(p: Physics, energy: float, net_load: float, asked: float) -> float:
    """Find the charge nearest to `asked` under (2), (3), (5), (6) and (8)."""
    room = charge_for(p.capacity - energy, p.charge_efficiency, p.discharge_efficiency)
    most_in = min(largest_charge(p, net_load), room)
    most_out = min(p.max_discharge, (energy - p.min_energy) * p.discharge_efficiency)
    most_out = min(most_out, max(net_load, 0.0) + p.max_export)
    # At the import limit, charging is cut first and then discharge is forced.
    return clip(min(asked, p.max_import - net_load), -most_out, most_in)


@inline
def grid_first(p: Physics, buy_price: float, sell_price: float) -> bool:
    """Tell whether the battery charges from the grid before solar, because both prices are negative."""
    return (max(buy_price, sell_price) < p.curtail_below) & (p.max_grid_charge > 0)


@inline
def flows(
    p: Physics, net_load: float, buy_price: float, sell_price: float, charge: float
) -> tuple[float, float, float, float]:
    """Find the cheapest flows for a feasible charge: bought, sold, curtailed and unserved."""
    deficit = max(net_load, 0.0)
    need = net_load + charge
    wanted = where(grid_first(p, buy_price, sell_price) & (charge > 0), deficit + charge, max(need, 0.0))
    bought = min(wanted, p.max_import)
    spare = max(bought - need, 0.0)
    # Charged to sell, only what the battery pushes out is sold.
    sold = where(sell_price >= p.curtail_below, min(spare, p.max_export), max(-charge - deficit, 0.0))
    unserved = where(net_load > p.max_import, max(net_load - p.max_import + charge, 0.0), 0.0)
    return bought, sold, max(spare - sold, 0.0), unserved


@inline
def entry_cost(p: Physics, charge: float) -> float:
    return (charge > 0) * p.charge_entry_cost + (charge < 0) * p.discharge_entry_cost


@inline
def usage_factor(p: Physics, slots: int) -> float:
    """Compute the factor on the power of the total throughput U that gives T_o C(U / T_o)."""
    return _spread_over(p.usage_cost, slots, p.usage_exponent)


@inline
def _spread_over(factor: float, slots: int, exponent: float | None) -> float:
    if exponent is None:
        return factor / slots
    return float(factor / slots ** (exponent - 1))


@inline
def usage_of(p: Physics, throughput: float, slots: int) -> float:
    """Compute the usage cost of a period with this total throughput."""
    return convex(usage_factor(p, slots), throughput, p.usage_exponent)


@inline
def usage_slope(p: Physics, mean_throughput: float) -> float:
    """Compute the marginal usage cost C′, in $/kWh."""
    return slope_at(p.usage_cost, mean_throughput, p.usage_exponent)


@inline
def left_to_cycle(p: Physics, cycles: float, cycled: float) -> float:
    """Compute the energy that may still leave the store before midnight."""
    return _at_limit_if_close(cycles * p.capacity - cycled, 0.0, cycles * p.capacity)


@inline
def _within_cycles(
    cycles: float | None, model: Model, state: State, row: int, now: Moment, charge: float
) -> float:
    """Cut a discharge to the day's cycles, and count it. With None, the compiler leaves this out."""
    if cycles is None:
        return charge
    p: Physics = model.physics
    allowed = max(charge, -left_to_cycle(p, cycles, state.cycled[row]) * p.discharge_efficiency)
    is_midnight = (now.slot + 1) % len(model.sight.clock_face) == 0
    state.cycled[row] = where(
        is_midnight, 0.0, state.cycled[row] + max(-allowed, 0.0) / p.discharge_efficiency
    )
    return allowed


@inline
def begin(model: Model, state: State, row: int, now: Moment) -> None:
    state.energy[row] = model.physics.initial_energy
    state.throughput[row] = state.peak[row] = state.cycled[row] = 0.0


@inline
def advance(model: Model, state: State, row: int, now: Moment, action: Floats32) -> tuple[float, ...]:
    passes = _passes(model.source.passes, state, row)
    p = stretched(model.physics, passes)
    energy, throughput = state.energy[row], state.throughput[row]
    buy_price, sell_price = state.buy_price[row], state.sell_price[row]
    net_load = (state.load[row] - state.solar[row]) * passes

    given = np.float64(action[0])
    push = math.copysign(max(abs(given) - DEAD_BAND, 0.0), given) * (1 / (1 - DEAD_BAND))
    charge = feasible_charge(p, energy, net_load, toward_limit(push, p.max_discharge, p.max_charge))
    charge = _within_cycles(p.max_cycles, model, state, row, now, charge)
    bought, sold, curtailed, unserved = flows(p, net_load, buy_price, sell_price, charge)
    bought, sold = _as_metered(model.source.both_ways, model, now, passes, bought, sold)
    energy += stored(charge, p.charge_efficiency, p.discharge_efficiency)  # (9)
    energy = _at_limit_if_close(energy, p.min_energy, p.capacity)

    state.energy[row], state.throughput[row] = energy, throughput + abs(charge)
    state.charge[row], state.bought[row], state.sold[row] = charge, bought, sold
    state.curtailed[row], state.unserved[row] = curtailed, unserved

    trade = bought * buy_price - sold * sell_price
    entry = entry_cost(p, charge)
    # Each slot pays the increment of T_o C(mean throughput).
    usage = convex_rise(usage_factor(p, model.episode_slots), throughput, abs(charge), p.usage_exponent)
    wear = p.wear_cost * max(-charge, 0.0)
    peak = max(state.peak[row], bought / max(passes, 1.0))
    demand = p.peak_price * (peak - state.peak[row])  # each slot pays the rise of the peak
    state.peak[row] = peak
    shortfall = unserved * p.unserved_price
    settles = p.settle & (now.slot + 1 == model.episode_slots)
    settled = where(settles, settlement(energy - p.initial_energy, p.max_buy_price, p.min_sell_price), 0.0)
    cost = trade + entry + usage + shortfall + settled + wear + demand
    return -cost, trade, entry, usage, shortfall, settled, unserved, wear, demand


@inline
def _at_limit_if_close(energy: float, low: float, high: float) -> float:
    """Round away a sliver of room, whose use would cost another entry."""
    sliver = tolerance(1e-14, 5e-7)
    energy = where(energy > high * (1 - sliver), high, energy)
    return where(energy < low + high * sliver, low, energy)
