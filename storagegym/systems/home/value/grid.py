"""The best action for given worths, and the backups that turn a recorded episode into targets for them.

A table holds the value after a step, `[peaks, levels]`, with the demand charge of the whole episode. The
worths are its differences: for each peak those of the cells, and then between the peaks at a full battery.
"""

from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import inline, kernel, over_rows
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.battery import charge_for, clip, settlement, stored
from storagegym.systems.home.baselines.slot import Slot, energy_cost, kinks, slot_at
from storagegym.systems.home.dynamics import Physics, feasible_charge, flows

TIE = 1e-9  # dollars by which a move must beat the moves before it, of which idle is the first
FORBIDDEN = -1e30
# The tables of a backup: the network's and its mixture with the targets; the best outcome by the first, and
# what the second says of that move; those two for moves that raise the peak; and the first two between rows.
TRUSTED, MIXED, BEST, BEFORE, BEST_RAISING, BEFORE_RAISING, TRUSTED_BETWEEN, MIXED_BETWEEN = range(8)


class Grid(NamedTuple):
    cells: int
    cell: float  # kWh
    peaks: Floats  # kWh, rising from 0; only that one without a demand charge


@inline
def _sum_up(p: Physics, grid: Grid, worths: Floats32, unit: float, table: Floats) -> None:
    """Add worths up to a table of values. A cell's counts in `unit` $/kWh, and a peak's in demand charges."""
    full, cells = 0.0, grid.cells
    for k in range(len(grid.peaks)):
        if k:
            full -= worths[len(table) * cells + k - 1] * p.peak_price * (grid.peaks[k] - grid.peaks[k - 1])
        row, own, value = table[k], worths[k * cells :], full
        row[cells] = full
        for level in range(cells - 1, -1, -1):
            value -= own[np.uint64(level)] * (unit * grid.cell)
            row[np.uint64(level)] = value


@inline
def _differences(p: Physics, grid: Grid, table: Floats, unit: float, worths: Floats32) -> None:
    """Turn a table of values back into worths."""
    cells, gain = grid.cells, 1 / (unit * grid.cell)
    for k in range(len(grid.peaks)):
        row, own = table[k], worths[k * cells :]
        for level in range(cells):
            own[level] = (row[level + 1] - row[level]) * gain
        if k:
            rise = p.peak_price * (grid.peaks[k] - grid.peaks[k - 1])
            worths[len(table) * cells + k - 1] = (table[k - 1, cells] - row[cells]) / rise


@inline
def _among_peaks(p: Physics, grid: Grid, peak: float) -> tuple[int, int, float, float]:
    """Find the rows around a peak, its share of the way between, and its charge beyond the last row."""
    last, k = len(grid.peaks) - 1, 0
    while k < last and grid.peaks[k + 1] <= peak:
        k += 1
    if k == last:
        return k, k, 0.0, p.peak_price * (peak - grid.peaks[k])
    return k, k + 1, (peak - grid.peaks[k]) / (grid.peaks[k + 1] - grid.peaks[k]), 0.0


@inline
def outcome_of(p: Physics, grid: Grid, table: Floats, slot: Slot, energy: float, charge: float) -> float:
    """Compute the step's reward plus the value after it."""
    bought = flows(p, slot.net_load, slot.buy_price, slot.sell_price, charge)[0]
    lower, upper, share, beyond = _among_peaks(p, grid, max(bought, slot.peak) if p.peak_price else 0.0)
    place = (energy + stored(charge, p.charge_efficiency, p.discharge_efficiency) - p.min_energy) / grid.cell
    level = int(clip(place, 0.0, grid.cells - 1.0))
    low = table[lower, level] + (place - level) * (table[lower, level + 1] - table[lower, level])
    high = table[upper, level] + (place - level) * (table[upper, level + 1] - table[upper, level])
    return float(low + share * (high - low) - beyond - _cost(p, slot, charge))


@inline
def _cost(p: Physics, slot: Slot, charge: float) -> float:
    """Compute a step's cost without the demand charge, which the table holds."""
    return energy_cost(p, Slot(slot.net_load, slot.buy_price, slot.sell_price, np.inf), charge)


@inline
def _corners(p: Physics, grid: Grid, slot: Slot, offset: float, into: Floats) -> int:
    """Write the charges at which the outcome may bend, from `offset` kWh above a level, and count them."""
    into[0], into[1], into[2] = 0.0, -p.max_discharge, p.max_charge
    into[3], into[4], into[5] = kinks(p, slot)
    count = 6
    for k in range(1, len(grid.peaks)):
        into[count], count = grid.peaks[k] - slot.net_load, count + 1
    down = min(int((p.max_discharge / p.discharge_efficiency - offset) / grid.cell + 1e-9), grid.cells)
    up = min(int((p.max_charge * p.charge_efficiency + offset) / grid.cell + 1e-9), grid.cells)
    for cells in range(-down, up + 1):
        into[count] = charge_for(cells * grid.cell - offset, p.charge_efficiency, p.discharge_efficiency)
        count += 1
    return count


@inline
def best_charge(p: Physics, grid: Grid, table: Floats, slot: Slot, energy: float, asked: Floats) -> float:
    best, most = 0.0, -np.inf
    for i in range(_corners(p, grid, slot, (energy - p.min_energy) % grid.cell, asked)):
        charge = feasible_charge(p, energy, slot.net_load, asked[i])
        outcome = outcome_of(p, grid, table, slot, energy, charge)
        if outcome > most + TIE:
            best, most = charge, outcome
    return best


@inline
def most_corners(grid: Grid) -> int:
    return 8 + len(grid.peaks) + 2 * grid.cells


@kernel
def best_charges(
    p: Physics, grid: Grid, worths: Floats32, units: Floats32, inputs: Floats, energy: Floats
) -> Floats:
    """Find each row's charge with the highest reward plus value."""
    charges, asked = np.empty(len(energy)), np.empty(most_corners(grid))
    table = np.empty((len(grid.peaks), grid.cells + 1))
    for row in range(len(energy)):
        _sum_up(p, grid, worths[row], units[row], table)
        level = clip(energy[row], p.min_energy, p.capacity)  # an observation is rounded
        charges[row] = best_charge(p, grid, table, slot_at(inputs, row), level, asked)
    return charges


@kernel
def new_tables(p: Physics, grid: Grid) -> Floats:
    """Make the tables of a backup. Around each row lie forbidden levels, so one move is one loop."""
    reach = max(p.max_charge * p.charge_efficiency, p.max_discharge / p.discharge_efficiency) / grid.cell
    return np.full((8, len(grid.peaks) + 2, grid.cells + 3 + int(min(reach, grid.cells))), FORBIDDEN)


@kernel
def back_up(
    p: Physics,
    grid: Grid,
    worths: Floats32,  # [slots, outputs], of the network
    units: Floats32,  # [slots]
    inputs: Floats,  # [slots, the fields of a Slot]
    kept: Floats32,  # [outputs]: the share of the next target in the value after a step
    targets: Floats32,  # [slots, outputs], which is filled
) -> None:
    """Fill in targets by letting the network act at each level and peak, for the true reward."""
    tables = new_tables(p, grid)
    trusted, mixed, before = tables[TRUSTED, 1:-1], tables[MIXED, 1:-1], tables[BEFORE, 1:-1]
    flat = tables.reshape(len(tables), -1)
    asked, mixture = np.empty(most_corners(grid)), np.empty_like(kept)
    for k in range(len(grid.peaks)):
        for level in range(grid.cells + 1):
            change = p.min_energy + level * grid.cell - p.initial_energy
            before[k, level] = -p.settle * settlement(change, p.max_buy_price, p.min_sell_price)
            before[k, level] -= p.peak_price * grid.peaks[k]
    for now in range(len(worths) - 1, -1, -1):
        _differences(p, grid, before, units[now], targets[now])
        for i in range(len(kept)):
            mixture[i] = worths[now, i] + kept[i] * (targets[now, i] - worths[now, i])
        _sum_up(p, grid, worths[now], units[now], trusted)
        _sum_up(p, grid, mixture, units[now], mixed)
        slot = Slot(inputs[now, 0], inputs[now, 1], inputs[now, 2], np.inf)
        if slot.net_load <= p.max_import:
            all_levels_at_once(p, grid, slot, asked, tables, flat)
        else:  # the discharge that is forced depends on the level
            _level_by_level(p, grid, trusted, mixed, slot, asked, before)


@inline
def _level_by_level(
    p: Physics, grid: Grid, trusted: Floats, mixed: Floats, inputs: Slot, asked: Floats, before: Floats
) -> None:
    for k in range(len(grid.peaks)):
        slot = Slot(
            inputs.net_load, inputs.buy_price, inputs.sell_price, grid.peaks[k] if p.peak_price else np.inf
        )
        for level in range(grid.cells + 1):
            energy = p.min_energy + level * grid.cell
            charge = best_charge(p, grid, trusted, slot, energy, asked)
            before[k, level] = outcome_of(p, grid, mixed, slot, energy, charge)


@inline
def all_levels_at_once(
    p: Physics, grid: Grid, slot: Slot, asked: Floats, tables: Floats, flat: Floats
) -> None:
    """Do what `_level_by_level` does much faster, as a move costs the same from every level with room."""
    peaks, width = len(grid.peaks), tables.shape[2]
    for i in range(width, (peaks + 1) * width):
        flat[BEST, np.uint64(i)] = flat[BEST_RAISING, np.uint64(i)] = FORBIDDEN
    for i in range(_corners(p, grid, slot, 0.0, asked)):
        charge = feasible_charge(p, p.min_energy if asked[i] > 0 else p.capacity, slot.net_load, asked[i])
        if i > 2 and (charge == 0 or abs(charge - asked[i]) > 1e-9):
            continue  # idle and the two limits came first
        shift = stored(charge, p.charge_efficiency, p.discharge_efficiency) / grid.cell
        bought, cost = (
            flows(p, slot.net_load, slot.buy_price, slot.sell_price, charge)[0],
            _cost(p, slot, charge),
        )
        staying = 1  # the first row whose peak this move leaves as it is
        if p.peak_price and bought > 0:  # from all rows below, it leads to the same peak
            lower, upper, share, beyond = _among_peaks(p, grid, bought)
            for table, between in ((TRUSTED, TRUSTED_BETWEEN), (MIXED, MIXED_BETWEEN)):
                _blend(tables[table, lower + 1], tables[table, upper + 1], share, tables[between, 1])
            row = (lower + 1) * width
            best, before = flat[BEST_RAISING, row : row + width], flat[BEFORE_RAISING, row:]
            _try_move(flat[TRUSTED_BETWEEN], flat[MIXED_BETWEEN], width + shift, cost + beyond, best, before)
            staying = lower + 2
        row = staying * width
        best, before = flat[BEST, row : (peaks + 1) * width], flat[BEFORE, row:]
        _try_move(flat[TRUSTED], flat[MIXED], row + shift, cost, best, before)
    for k in range(peaks if p.peak_price else 0, 0, -1):  # a move that raises one peak raises the lower ones
        best, before = tables[BEST_RAISING, k], tables[BEFORE_RAISING, k]
        _keep_better(best, before, tables[BEST, k], tables[BEFORE, k])
        _keep_better(best, before, tables[BEST_RAISING, k - 1], tables[BEFORE_RAISING, k - 1])


@over_rows
def _blend(low: Floats, high: Floats, share: float, into: Floats) -> None:
    for i in range(len(into)):
        into[i] = low[i] + share * (high[i] - low[i])


@over_rows
def _try_move(
    trusted: Floats, mixed: Floats, first: float, cost: float, best: Floats, before: Floats
) -> None:
    """Try the move from each place of `best` to the place of the tables that lies `first` further on."""
    whole = np.uint64(first + 1e-9)
    part = first - whole if first - whole > 1e-9 else 0.0
    for i in range(np.uint64(len(best))):
        low, high = whole + np.uint64(i), whole + np.uint64(i) + np.uint64(1)
        outcome = (1 - part) * trusted[low] + part * trusted[high] - cost
        target = (1 - part) * mixed[low] + part * mixed[high] - cost
        is_better = outcome > best[i] + TIE
        best[i], before[i] = outcome if is_better else best[i], target if is_better else before[i]


@over_rows
def _keep_better(outcomes: Floats, targets: Floats, best: Floats, before: Floats) -> None:
    for i in range(len(best)):
        is_better = outcomes[i] > best[i] + TIE
        best[i], before[i] = outcomes[i] if is_better else best[i], targets[i] if is_better else before[i]
