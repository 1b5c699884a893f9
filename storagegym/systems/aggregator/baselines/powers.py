"""Convex problems whose costs are powers of amounts, with any exponents from 1 to 8."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from storagegym._util.arrays import Floats
from storagegym.baselines.solver import solve_problem
from storagegym.errors import InputError

GAP = 1e-7  # of the cost; it is a hundredth of the margin by which a policy counts as beating hindsight
CONE_OPTIONS = {
    "min_switch_step_length": 1e-3,  # with its usual steps, Clarabel often stalls on power cones
    "max_step_fraction": 0.9,
    "max_iter": 400,
    **dict.fromkeys(("tol_gap_rel", "tol_feas"), GAP),
    # A solve that stalls within these counts too.
    **dict.fromkeys(("reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"), 20 * GAP),
}
MOST_ROUNDS = 100  # of tangents; about 15 are needed
SMALLEST_SIZE = 1e-2


class Power(NamedTuple):
    """The cost `weights @ |shares|^exponent`."""

    weights: Floats
    shares: Any  # an affine expression of cvxpy
    exponent: float

    @classmethod
    def of(cls, factors: Floats, amounts: Any, exponent: float, sizes: Floats) -> "Power":
        """Divide the amounts by their usual sizes, because a solver needs the powers to be near 1."""
        sizes = np.broadcast_to(np.maximum(sizes, SMALLEST_SIZE), amounts.shape)
        weights, shares = (factors * sizes**exponent).ravel(), cp.multiply(amounts, 1 / sizes)
        return cls(weights[weights > 0], cp.vec(shares, order="C")[weights > 0], exponent)


def minimise(cost: Any, powers: Sequence[Power], rules: list[Any], what: str) -> float:
    """Find the least sum of `cost` and the powers, and leave the optimum in the variables."""
    heights = [cp.Variable(len(power.weights), nonneg=True) for power in powers]
    total = cost + sum(power.weights @ height for power, height in zip(powers, heights, strict=True))
    objective = cp.Minimize(total / (scale := max([1.0, *(power.weights.max() / 100 for power in powers)])))

    def solve(more: list[Any], **options: Any) -> float:
        problem = cp.Problem(objective, rules + more)
        solve_problem(problem, what, cp.CLARABEL, direct_solve_method="qdldl", **options)
        return float(problem.value * scale)

    if not powers:
        with suppress(InputError):  # refining each step takes nearly half of the time, and is seldom needed
            return solve([], iterative_refinement_enable=False)
        return solve([])
    with suppress(InputError):  # cp.power would round the exponent to a fraction
        cones = [
            cp.PowCone3D(height, np.ones(height.shape), power.shares, 1 / power.exponent)
            for power, height in zip(powers, heights, strict=True)
        ]
        return solve(cones, inaccurate=True, **CONE_OPTIONS)

    # Tangents are slower, and never stall. They lie below the costs, so each round gives a lower bound.
    tangents = [
        _tangents(power, height, np.full(height.shape, at), np.ones(height.shape, bool))
        for power, height in zip(powers, heights, strict=True)
        for at in (-1.0, -0.5, 0.5, 1.0)
    ]
    for done in range(MOST_ROUNDS):
        bound, gap, size = solve(tangents), 0.0, 1.0
        for power, height in zip(powers, heights, strict=True):
            errors = power.weights * (np.abs(power.shares.value) ** power.exponent - height.value)
            gap, size = gap + errors.sum(), max(size + power.weights @ height.value, abs(bound))
            reach = 1.5 ** (done + 1)  # a tangent far out would be too steep for the solver
            wide = errors >= min(errors.mean() / 4, errors.max())
            tangents.append(_tangents(power, height, power.shares.value.clip(-reach, reach), wide))
        if gap <= 10 * GAP * size:
            return bound
    raise InputError(f"Could not solve {what}. Check the units of the costs that have exponents.")


def _tangents(power: Power, height: Any, at: Floats, chosen: Any) -> Any:
    """Keep the chosen heights above the tangents of their powers at these shares."""
    at, exponent = at[chosen], power.exponent
    slopes = exponent * np.sign(at) * np.abs(at) ** (exponent - 1)
    return height[chosen] >= np.abs(at) ** exponent + cp.multiply(slopes, power.shares[chosen] - at)
