"""One slot's problem in the paper's form P4, which every controller poses and every solver takes.

A decision y has the columns: each unit's charge x, the served load l_m, minus each generator's output g,
minus the energy bought, and the energy sold.
"""

from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import kernel
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.battery import clip
from storagegym.core.layout import Layout
from storagegym.core.sums import total
from storagegym.systems.aggregator.dynamics import Physics, generator_window

BOUGHT, SOLD = -2, -1  # the market's columns


class Slot(NamedTuple):
    """What is observed, in physical units and rows first."""

    budget_left: Floats
    base_load: Floats
    flexible_load: Floats
    buy_price: Floats
    sell_price: Floats
    generation: Floats  # in the slot before
    energy: Floats
    renewable: Floats


class Problem(NamedTuple):
    """The problem to minimise Σ quadratic |y|^exponent + linear y, with low ≤ y ≤ high and Σ y = supply."""

    quadratic: Floats
    linear: Floats
    low: Floats
    high: Floats
    supply: Floats  # Σ a
    exponents: Floats | None = None  # of each column; None if all are 2


def read_slot(layout: Layout, observations: Floats32) -> Slot:
    return Slot(*(layout.read(observations, name) for name in Slot._fields))


def objective(problem: Problem, decisions: Floats) -> Floats:
    """Compute each row's objective, once the market has closed the imbalance of the other columns."""
    y = decisions.copy()
    surplus = problem.supply - y[..., :BOUGHT].sum(axis=-1)
    y[..., BOUGHT], y[..., SOLD] = np.minimum(surplus, 0.0), np.maximum(surplus, 0.0)
    powers = np.abs(y) ** (2 if problem.exponents is None else problem.exponents)
    value: Floats = (problem.quadratic * powers + problem.linear * y).sum(axis=-1)
    return value


def pose(p: Physics, slot: Slot, weight: float, energy_offset: Floats, queue: Floats) -> Problem:
    """Pose P3 with V as `weight`, s − β as `energy_offset` and J as `queue`. P3 leaves out (5)."""
    problem = _pose(p, slot, weight, energy_offset, queue)
    if p.wear_exponent is None and p.generation_exponent is None:
        return problem
    exponents = p.wear_exponent or 2.0, 2.0, p.generation_exponent or 2.0, 2.0
    return problem._replace(exponents=np.repeat(exponents, (len(p.capacity), 1, len(p.max_generation), 2)))


@kernel
def _pose(p: Physics, slot: Slot, weight: float, energy_offset: Floats, queue: Floats) -> Problem:
    rows, units = slot.energy.shape
    shape = (rows, units + len(p.max_generation) + 3)
    problem = Problem(
        np.zeros(shape), np.empty(shape), np.empty(shape), np.empty(shape), np.empty(rows), None
    )
    for row in range(rows):
        quadratic, linear = problem.quadratic[row], problem.linear[row]
        low, high = problem.low[row], problem.high[row]
        problem.supply[row] = total(slot.renewable[row])
        for i in range(units):
            quadratic[i], linear[i] = weight * p.wear_cost[i], energy_offset[row, i]
            low[i], high[i] = -p.max_discharge[i], min(slot.renewable[row, i], p.max_charge[i])

        flexible = slot.flexible_load[row]
        most_unserved = clip(slot.budget_left[row], 0.0, 1.0) if p.enforce_budget else 1.0
        linear[units] = -queue[row] / flexible if flexible > 0 else 0.0
        low[units] = slot.base_load[row] + (1 - most_unserved) * flexible
        high[units] = slot.base_load[row] + flexible

        for j in range(len(p.max_generation)):
            k = units + 1 + j
            least, most = generator_window(p, j, slot.generation[row, j])
            quadratic[k], linear[k] = weight * p.generation_cost_quadratic[j], -weight * p.generation_cost[j]
            low[k], high[k] = -most, -min(least, most)  # rounding may cross them where there is no ramp

        linear[BOUGHT], low[BOUGHT], high[BOUGHT] = -weight * slot.buy_price[row], -np.inf, 0.0
        linear[SOLD], low[SOLD], high[SOLD] = -weight * slot.sell_price[row], 0.0, np.inf
    return problem
