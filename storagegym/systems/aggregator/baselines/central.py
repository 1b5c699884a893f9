"""The exact solution of P4.

The balance is the only coupling, so the optimum is every column's best answer to one price, which lies
between the selling and the buying price. An answer is piecewise linear in the price, with two corners.
The search narrows the price to a corner, or to a stretch without one, and interpolates there.
With exponents other than 2 the answers are curved, and the search halves the range of prices instead.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats
from storagegym.core.battery import clip
from storagegym.core.convex import amount_at
from storagegym.core.sums import total
from storagegym.systems.aggregator.baselines.problem import BOUGHT, SOLD, Problem

HALVINGS = 40


class Curves(NamedTuple):
    """Each column's answer to a price: `high` up to the price `cheap`, falling to `low` at `dear`."""

    low: Floats
    high: Floats
    cheap: Floats
    dear: Floats
    fall: Floats  # kWh for each unit of price; infinite where the cost is linear


@inline
def _most(curves: Curves, price: float, answers: Floats) -> float:
    """Write the best answers to a price, the highest where several are as good, and return their sum."""
    for i in range(len(answers)):
        falling = max(curves.high[i] - (price - curves.cheap[i]) * curves.fall[i], curves.low[i])
        answers[i] = curves.high[i] if price <= curves.cheap[i] else falling
    return total(answers)


@inline
def _least(curves: Curves, price: float, answers: Floats) -> float:
    """Write the best answers to a price, the lowest where several are as good, and return their sum."""
    for i in range(len(answers)):
        rising = min(curves.low[i] + (curves.dear[i] - price) * curves.fall[i], curves.high[i])
        answers[i] = curves.low[i] if price >= curves.dear[i] else rising
    return total(answers)


@inline
def _narrow(curves: Curves, supply: float, floor: float, ceiling: float, work: Floats) -> tuple[float, float]:
    """Find two prices around the one that balances, with no corner between them."""
    if _most(curves, ceiling, work) >= supply:
        return ceiling, ceiling
    if _least(curves, floor, work) <= supply:
        return floor, floor
    stride = len(work)
    while True:
        stride = max(stride // 16, 1)  # coarse to fine, or sorted units would be tried one by one
        for i in range(0, len(work), stride):
            for corner in (curves.cheap[i], curves.dear[i]):
                if not floor < corner < ceiling:
                    continue
                if _least(curves, corner, work) > supply:
                    floor = corner
                elif _most(curves, corner, work) < supply:
                    ceiling = corner
                else:
                    return corner, corner
        if stride == 1:
            return floor, ceiling


@inline
def _share(y: Floats, supply: float, more: Floats, less: Floats) -> None:
    """Mix the answers to a lower and a higher price so that they balance. The market takes the rest."""
    above, below = total(more), total(less)
    part = clip((supply - below) / (above - below), 0.0, 1.0) if above > below else 0.0
    for i in range(len(more)):
        y[i] = less[i] + part * (more[i] - less[i])
    y[BOUGHT], y[SOLD] = min(supply - below, 0.0), max(supply - above, 0.0)


def solve_central(problem: Problem) -> Floats:
    """Find each row's optimum. Columns that tie share in proportion to their ranges, before the market."""
    return _solve_by_corners(problem) if problem.exponents is None else _solve_by_halving(problem)


@kernel
def _solve_by_halving(problem: Any) -> Floats:
    decisions = np.empty(problem.low.shape)
    more, less, trial = np.empty((3, problem.low[:, :BOUGHT].shape[1]))
    for row in range(len(decisions)):
        floor, ceiling = -problem.linear[row, SOLD], -problem.linear[row, BOUGHT]
        margin = 1e-12 * (1 + abs(floor) + abs(ceiling))  # so that a tie with the market lies inside
        floor, ceiling, supply = floor - margin, ceiling + margin, problem.supply[row]
        _answers(problem, row, floor, more)
        _answers(problem, row, ceiling, less)
        if total(less) >= supply:
            more[:] = less
        elif total(more) <= supply:
            less[:] = more
        else:
            for _ in range(HALVINGS):
                price = (floor + ceiling) / 2
                _answers(problem, row, price, trial)
                if total(trial) > supply:
                    floor, more[:] = price, trial
                else:
                    ceiling, less[:] = price, trial
        _share(decisions[row], supply, more, less)
    return decisions


@inline
def _answers(problem: Any, row: int, price: float, answers: Floats) -> None:
    for i in range(len(answers)):
        gain = -(problem.linear[row, i] + price)
        size = amount_at(problem.quadratic[row, i], abs(gain), problem.exponents[i])
        answers[i] = clip(math.copysign(size, gain), problem.low[row, i], problem.high[row, i])


@kernel
def _solve_by_corners(problem: Problem) -> Floats:
    decisions = np.empty(problem.low.shape)
    size = problem.low[:, :BOUGHT].shape[1]
    cheap, dear, fall, more, less = np.empty((5, size))
    for row in range(len(decisions)):
        quadratic, linear, supply = problem.quadratic[row], problem.linear[row], problem.supply[row]
        low, high, y = problem.low[row], problem.high[row], decisions[row]
        for i in range(size):
            cheap[i] = -linear[i] - 2 * quadratic[i] * high[i]
            dear[i] = -linear[i] - 2 * quadratic[i] * low[i]
        for i in range(size):
            fall[i] = (high[i] - low[i]) / (dear[i] - cheap[i]) if dear[i] > cheap[i] else np.inf
        curves = Curves(low, high, cheap, dear, fall)

        floor, ceiling = _narrow(curves, supply, -linear[SOLD], -linear[BOUGHT], more)
        if floor < ceiling:
            _least(curves, floor, more)
            _most(curves, ceiling, less)
        else:
            _most(curves, floor, more)
            _least(curves, ceiling, less)
        _share(y, supply, more, less)
    return decisions
