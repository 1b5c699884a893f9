"""P4 solved by messages between the aggregator and the units: section IV's ADMM, and its rival in Fig. 7."""

import math

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Bools, Floats, Ints
from storagegym.core.battery import clip
from storagegym.core.convex import amount_at, slope_at
from storagegym.core.sums import total
from storagegym.errors import InputError
from storagegym.systems.aggregator.baselines.problem import BOUGHT, SOLD, Problem

NEWTON_STEPS = 60  # at most; about five are needed


@inline
def answer(quadratic: float, linear: float, low: float, high: float, signal: float, rho: float) -> float:
    """Compute a unit's answer (20), from only its own cost, its own limits and the signal v sent to it."""
    return clip((rho * signal - linear) / (2 * quadratic + rho), low, high)


@inline
def curved_answer(
    factor: float, exponent: float, linear: float, low: float, high: float, signal: float, rho: float
) -> float:
    """Compute (20) for the cost `factor |y|^exponent`, whose slope plus ρy must be ρv less `linear`."""
    pull = rho * signal - linear
    size = min(abs(pull) / rho, amount_at(factor, abs(pull), exponent))
    if exponent == 1:
        size = max(abs(pull) - factor, 0.0) / rho
    elif size > 1e-290:
        for _ in range(NEWTON_STEPS):  # in the logarithm of y, where they come down to it from above
            slope = slope_at(factor, size, exponent)
            step = (slope + rho * size - abs(pull)) / ((exponent - 1) * slope + rho * size)
            size *= math.exp(-step)
            if step < 1e-9:
                break
    return clip(math.copysign(size, pull), low, high)


@inline
def _answer_of(
    problem: Problem, exponents: Floats | None, row: int, i: int, signal: float, rho: float
) -> float:
    factor, linear = problem.quadratic[row, i], problem.linear[row, i]
    if exponents is None:
        return answer(factor, linear, problem.low[row, i], problem.high[row, i], signal, rho)
    return curved_answer(factor, exponents[i], linear, problem.low[row, i], problem.high[row, i], signal, rho)


@kernel
def solve_admm(problem: Problem, rho: float, tolerance: float, max_rounds: int) -> tuple[Floats, Ints, Bools]:
    """Iterate (20)-(21) from y = 0 and d = 0. Gives each row's decision, rounds, and whether it converged.

    A row stops once its imbalance, and ρ times the change of every answer, are within the tolerance.
    The aggregator can tell that from the answers alone.
    """
    rows, size = problem.low.shape
    decisions, rounds, converged = np.zeros((rows, size)), np.zeros(rows, np.int64), np.zeros(rows, np.bool_)
    for row in range(rows):
        y, dual, imbalance = decisions[row], 0.0, -problem.supply[row]
        while rounds[row] < max_rounds and not converged[row]:
            shift = imbalance / size + dual / rho
            moving = 0
            for i in range(size):
                new = _answer_of(problem, problem.exponents, row, i, y[i] - shift, rho)
                moving += rho * abs(new - y[i]) > tolerance
                y[i] = new
            imbalance = total(y) - problem.supply[row]
            dual += rho * imbalance / size  # (21)
            rounds[row] += 1
            converged[row] = moving == 0 and abs(imbalance) <= tolerance
    return decisions, rounds, converged


def subgradient(problem: Problem, rounds: int, step: float = 0.1) -> Floats:
    """Run the dual subgradient method, and give each round's decisions as `[rounds, rows, columns]`.

    In round k the price moves by `step` / √k times the imbalance. The decision is the mean of the answers
    so far, because a linear cost's answer jumps between its limits for ever (Larsson, Patriksson and
    Strömberg). The market's columns stay 0: it bounds the price, and `objective` lets it close the balance.
    """
    if problem.exponents is not None:
        raise InputError("subgradient is for squared costs. Leave out wear_exponent and generation_exponent.")
    quadratic, linear, low, high = (values[:, :BOUGHT] for values in problem[:4])
    floor, ceiling = -problem.linear[:, SOLD], -problem.linear[:, BOUGHT]
    price = floor
    answers = np.zeros((rounds, *problem.low.shape))
    for k in range(rounds):
        slope = linear + price[:, None]
        wanted = np.divide(-slope, 2 * quadratic, out=np.where(slope < 0, high, low), where=quadratic > 0)
        answers[k, :, :BOUGHT] = wanted.clip(low, high)
        imbalance = answers[k].sum(axis=1) - problem.supply
        price = np.clip(price + step / np.sqrt(k + 1) * imbalance, floor, ceiling)
    means: Floats = answers.cumsum(axis=0) / np.arange(1, rounds + 1)[:, None, None]
    return means
