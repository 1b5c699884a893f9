"""How the generators share a demand at least cost."""

from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import divisor, each, either, maybe, smallest, summed, tolerance, where
from storagegym._util.arrays import Floats
from storagegym.core.battery import clip


class SupplyCurve(NamedTuple):
    """The generators' total output at a price λ, where each gives (λ − b) / 2a within its limits."""

    output_per_price: Floats  # 1 / 2a of each generator
    cost_linear: Floats
    knot_price: Floats
    knot_supply: Floats
    knot_slope: Floats  # price per kW, above each knot


def supply_curve(quadratic: Floats, linear: Floats, lowest: Floats, highest: Floats) -> SupplyCurve:
    prices = np.sort(np.concatenate([linear + 2 * quadratic * lowest, linear + 2 * quadratic * highest]))
    supply = np.array(
        [np.clip((price - linear) / (2 * quadratic), lowest, highest).sum() for price in prices]
    )
    rise = np.diff(supply)
    slope = np.append(np.diff(prices) / np.where(rise > 0, rise, np.inf), 0.0)
    return SupplyCurve(0.5 / quadratic, linear, prices, supply, slope)


@inline
def marginal_cost(curve: SupplyCurve, demand: float, count: int) -> float:
    knot = np.uint64(0)
    for k in each(1, 2 * count):
        knot += summed(np.uint64(curve.knot_supply[k] <= demand))
    return float(curve.knot_price[knot] + (demand - curve.knot_supply[knot]) * curve.knot_slope[knot])


@inline
def least_cost(
    curve: SupplyCurve,
    demand: float,
    low: Floats,
    high: Floats,
    output: Floats,
    count: int,
    ramps: bool = True,
) -> None:
    """Write outputs from `low` to `high` that meet the demand, or come nearest, at one marginal cost."""
    price = marginal_cost(curve, demand, count)
    # That price is right unless a ramp binds. Then it moves from one change of slope to the next.
    for _ in range(2 * count + 2):
        missing = demand
        for i in each(count):
            output[i] = clip((price - curve.cost_linear[i]) * curve.output_per_price[i], low[i], high[i])
            missing -= summed(output[i])
        is_unmet = abs(missing) > tolerance(1e-12, 1e-6) * abs(demand)
        if not either(is_unmet, ramps):
            return
        direction = where(missing > 0, 1.0, -1.0)
        slope, step = 0.0, np.inf
        for i in each(count):
            wanted = (price - curve.cost_linear[i]) * curve.output_per_price[i]
            entry, limit = where(missing > 0, (low[i], high[i]), (high[i], low[i]))
            to_entry, near = direction * (entry - wanted), tolerance(1e-10, 1e-5) * (1 + abs(entry))
            has_room, rise = output[i] != limit, curve.output_per_price[i]
            step = min(step, smallest(where(has_room & (to_entry > near), to_entry / rise, np.inf)))
            slope += summed(where(has_room & (to_entry <= near), rise, 0.0))
        step = where(slope > 0, min(step, abs(missing) / divisor(slope)), step)
        moves = is_unmet & (step < np.inf)
        if not maybe(moves):
            return
        price += direction * where(moves, step, 0.0)
