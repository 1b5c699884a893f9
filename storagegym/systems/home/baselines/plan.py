"""The cheapest plan for known inputs, in a time that grows in proportion to their number.

A slot's cost is piecewise linear in the change of stored energy. Where it is not convex, its convex envelope
stands in. The cost to go is then convex too, and is kept as a list of stretches of stored energy in falling
order of their worth. One step backward sorts the slot's pieces into that list, and cuts it to the capacity.
"""

from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import inline, kernel, replaced
from storagegym._util.arrays import Floats
from storagegym.core.battery import charge_for, clip, settlement, stored
from storagegym.systems.home.baselines.slot import Slot, energy_cost, kinks
from storagegym.systems.home.dynamics import (
    Physics,
    entry_cost,
    feasible_charge,
    grid_first,
    largest_charge,
    stretched,
)

CORNERS = 7  # of a slot's cost: its two limits, zero, three kinks and the cap
SAME_PRICE = 1e-12  # $/kWh
TIE = 1e-7  # $/kWh; among equal charges it picks the one that trades least with the grid
# The columns that `inputs` may have after those of a slot: the kWh that are bought whatever the charge is,
# a fee for each kWh delivered, and a price of each kWh that is stored after the slot.
FIXED, FEE, ENERGY_PRICE = 3, 4, 5
_with_wear = replaced(Physics, ("wear_cost",))


class Terms(NamedTuple):
    """The costs that couple the slots, as each slot sees them."""

    throughput_price: float  # $/kWh, for the usage cost
    cap: float  # kWh bought in a slot, for the demand charge
    excess_price: float  # $/kWh above the cap


class Work(NamedTuple):
    """Scratch memory."""

    # One slot, by corner. A slope is that of the piece which begins there.
    charge: Floats
    change: Floats
    cost: Floats
    slope: Floats
    # The cost to go, by stretch.
    worth: Floats  # $/kWh
    width: Floats  # kWh


def new_work(slots: int) -> Work:
    return Work(*np.zeros((4, CORNERS)), *np.zeros((2, CORNERS * (slots + 1))))


@inline
def _uncapped_charge(p: Physics, slot: Slot, terms: Terms) -> float:
    """Give the largest charge that keeps the purchase within the cap."""
    ignores_solar = grid_first(p, slot.buy_price, slot.sell_price)
    return terms.cap - (max(slot.net_load, 0.0) if ignores_solar else slot.net_load)


@inline
def _own_cost(p: Physics, slot: Slot, terms: Terms, charge: float) -> float:
    return energy_cost(p, slot, charge) + entry_cost(p, charge) + terms.throughput_price * abs(charge)


@inline
def describe_slot(p: Physics, slot: Slot, terms: Terms, work: Work) -> int:
    """Write the corners of the slot's convex cost into `work`, and return the number of its pieces."""
    span = p.capacity - p.min_energy
    low = -min(p.max_discharge, max(slot.net_load, 0.0) + p.max_export, span * p.discharge_efficiency)
    high = clip(
        p.max_import - slot.net_load, 0.0, min(largest_charge(p, slot.net_load), span / p.charge_efficiency)
    )
    uncapped, (first, second, third) = _uncapped_charge(p, slot, terms), kinks(p, slot)
    charge, change, cost, slope = work.charge, work.change, work.cost, work.slope
    last, charge[0] = 0, low
    while charge[last] < high:
        following = high
        for corner in (0.0, first, second, third, uncapped):
            # A sliver's slope would be all rounding error.
            if charge[last] + 1e-9 < corner < following - 1e-9 or charge[last] < corner == 0 < following:
                following = corner
        last += 1
        charge[last] = following
    convex = True
    for i in range(last + 1):
        change[i] = stored(charge[i], p.charge_efficiency, p.discharge_efficiency)
        cost[i] = _own_cost(p, slot, terms, charge[i])
        if i:
            slope[i - 1] = (cost[i] - cost[i - 1]) / (change[i] - change[i - 1])
            convex &= i == 1 or slope[i - 1] >= slope[i - 2] - SAME_PRICE
    if not convex:
        for i in range(last):  # the envelope leaves each corner along the lowest chord
            slope[i] = np.inf
            for j in range(i + 1, last + 1):
                slope[i] = min(slope[i], (cost[j] - cost[i]) / (change[j] - change[i]))
            cost[i + 1] = cost[i] + slope[i] * (change[i + 1] - change[i])
    # Added after the envelope, this keeps the least cost convex in the cap.
    if terms.excess_price > 0 and uncapped < high:
        for i in range(last + 1):
            cost[i] += terms.excess_price * max(charge[i] - uncapped, 0.0)
            if i < last and charge[i] + charge[i + 1] > 2 * uncapped:
                slope[i] += terms.excess_price * (
                    1 / p.charge_efficiency if charge[i] >= 0 else p.discharge_efficiency
                )
    return last


@inline
def _insert(work: Work, count: int, worth: float, width: float) -> int:
    place = 0
    while place < count and work.worth[place] > worth + SAME_PRICE:
        place += 1
    if place < count and work.worth[place] >= worth - SAME_PRICE:
        work.width[place] += width
        return count
    for i in range(count, place, -1):
        work.worth[i], work.width[i] = work.worth[i - 1], work.width[i - 1]
    work.worth[place], work.width[place] = worth, width
    return count + 1


@inline
def _step_back(work: Work, pieces: int, count: int) -> tuple[int, float]:
    """Take the described slot into the cost to go. Returns its stretches, and what an empty battery adds."""
    for piece in range(pieces):
        count = _insert(work, count, work.slope[piece], work.change[piece + 1] - work.change[piece])
    added, below, above, first = work.cost[pieces], work.change[pieces], -work.change[0], 0
    while first < count:
        cut = min(below, work.width[first])
        added -= cut * work.worth[first]
        below -= cut
        work.width[first] -= cut
        if work.width[first] > 0:
            break
        first += 1
    while count > first and work.width[count - 1] <= above:
        count -= 1
        above -= work.width[count]
    if count > first:
        work.width[count - 1] -= above
    for i in range(first, count if first else 0):
        work.worth[i - first], work.width[i - first] = work.worth[i], work.width[i]
    return count - first, added


@inline
def _optional(inputs: Floats, index: int, column: int) -> float:
    return float(inputs[index, column]) if inputs.shape[1] > column else 0.0


@inline
def _describe(p: Physics, inputs: Floats, passes: Floats | None, index: int, terms: Terms, work: Work) -> int:
    """Describe one slot of `inputs`."""
    fixed = _optional(inputs, index, FIXED)
    worn: Physics = _with_wear(p, p.wear_cost + _optional(inputs, index, FEE))
    if passes is None:
        own = Terms(terms.throughput_price, terms.cap - fixed, terms.excess_price)
        return describe_slot(worn, slot_of(inputs, index), own, work)
    count = passes[index]
    own = Terms(terms.throughput_price, terms.cap * count - fixed, terms.excess_price / max(count, 1.0))
    return describe_slot(stretched(worn, count), slot_of(inputs, index), own, work)


@inline
def cost_to_go(
    p: Physics, inputs: Floats, terms: Terms, work: Work, targets: Floats, passes: Floats | None
) -> tuple[int, float]:
    """Leave in `work` the least cost of `inputs`. Returns its stretches, and its value for an empty battery.

    Where `targets` has rows, it receives the level up to which each piece of each slot is worth its price.
    """
    count, empty = 2, settlement(p.min_energy - p.initial_energy, p.max_buy_price, p.min_sell_price)
    work.worth[0], work.width[0] = p.max_buy_price, p.initial_energy - p.min_energy
    work.worth[1], work.width[1] = p.min_sell_price, p.capacity - p.initial_energy
    if not p.settle:
        empty = work.worth[0] = work.worth[1] = 0.0
    for index in range(len(inputs) - 1, -1, -1):
        price = _optional(inputs, index, ENERGY_PRICE)
        if price:
            empty += price * p.min_energy
            for i in range(count):
                work.worth[i] -= price
        pieces = _describe(p, inputs, passes, index, terms, work)
        for piece in range(pieces if len(targets) else 0):
            targets[index, piece] = p.min_energy
            for i in range(count):
                targets[index, piece] += work.width[i] * (work.worth[i] > work.slope[piece])
        count, added = _step_back(work, pieces, count)
        empty += added
    return count, empty


@inline
def slot_of(inputs: Floats, index: int) -> Slot:
    """Take one slot from `inputs`, without its peak, for which the cap stands."""
    return Slot(inputs[index, 0], inputs[index, 1], inputs[index, 2], np.inf)


@inline
def worth_of(work: Work, count: int, above_floor: float) -> float:
    """Compute by how much this stored energy lowers the cost to go."""
    total = 0.0
    for i in range(count):
        total += work.worth[i] * clip(above_floor, 0.0, work.width[i])
        above_floor -= work.width[i]
    return total


@inline
def best_charge(
    p: Physics, slot: Slot, terms: Terms, energy: float, work: Work, count: int
) -> tuple[float, float]:
    """Find the best feasible charge, and its true cost less the worth of the energy that it leaves."""
    low = feasible_charge(p, energy, slot.net_load, -p.max_discharge)
    high = feasible_charge(p, energy, slot.net_load, p.max_charge)
    uncapped, (first, second, third) = _uncapped_charge(p, slot, terms), kinks(p, slot)
    above_floor = energy - p.min_energy
    # The sum is piecewise linear, so the best is at a corner of the slot's cost or of the cost to go.
    best = np.inf, 0.0
    for asked in (0.0, low, high, first, second, third, uncapped):
        charge = clip(asked, low, high)
        level = above_floor + stored(charge, p.charge_efficiency, p.discharge_efficiency)
        best = _better(p, slot, terms, best, charge, worth_of(work, count, level))
    level = worth = 0.0
    for i in range(count):
        level += work.width[i]
        worth += work.width[i] * work.worth[i]
        charge = charge_for(level - above_floor, p.charge_efficiency, p.discharge_efficiency)
        if low < charge < high:
            best = _better(p, slot, terms, best, charge, worth)
    return best[1], best[0] - TIE * abs(best[1] + slot.net_load)


@inline
def _better(
    p: Physics, slot: Slot, terms: Terms, best: tuple[float, float], charge: float, worth: float
) -> tuple[float, float]:
    excess = terms.excess_price * max(charge - _uncapped_charge(p, slot, terms), 0.0)
    total = _own_cost(p, slot, terms, charge) + excess - worth + TIE * abs(charge + slot.net_load)
    return (total, charge) if total < best[0] else best


@kernel
def cheapest_plan(
    p: Physics,
    inputs: Floats,
    terms: Terms,
    energy: float,
    work: Work,
    targets: Floats,
    charges: Floats,
    passes: Floats | None,
) -> float:
    """Find the least cost of the remaining `inputs`. With `targets` to work in, also fill in `charges`."""
    count, empty = cost_to_go(p, inputs, terms, work, targets, passes)
    least = empty - worth_of(work, count, energy - p.min_energy)
    for index in range(len(targets)):
        pieces = _describe(p, inputs, passes, index, terms, work)
        level = energy + work.change[0]
        for piece in range(pieces):
            level += clip(targets[index, piece] - level, 0.0, work.change[piece + 1] - work.change[piece])
        charges[index] = charge_for(level - energy, p.charge_efficiency, p.discharge_efficiency)
        energy = level
    return least
