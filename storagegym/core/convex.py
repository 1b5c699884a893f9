"""Costs that grow as a power of an amount. The exponent None is the papers' square.

The compiler then leaves out the general power, which is many times slower.
"""

import numpy as np

from storagegym._jit.kernels import inline


def unless_square(exponent: float) -> float | None:
    """Replace the exponent 2 with None, which compiles to a plain square."""
    return None if exponent == 2 else float(exponent)


@inline
def convex(factor: float, amount: float, exponent: float | None) -> float:
    """Compute the cost `factor |amount|^exponent`."""
    if exponent is None:
        return factor * amount * amount
    return float(factor * abs(amount) ** exponent)


@inline
def convex_rise(factor: float, amount: float, more: float, exponent: float | None) -> float:
    """Compute how much that cost rises when `more` is added to an amount. Neither is negative."""
    if exponent is None:
        return factor * more * (2 * amount + more)
    return convex(factor, amount + more, exponent) - convex(factor, amount, exponent)


@inline
def slope_at(factor: float, amount: float, exponent: float | None) -> float:
    """Compute the derivative of that cost at an amount of 0 or more. In Python it also takes arrays."""
    if exponent is None:
        return 2 * factor * amount
    return exponent * factor * amount ** (exponent - 1)  # type: ignore[no-any-return]


@inline
def amount_at(factor: float, slope: float, exponent: float | None) -> float:
    """Find the amount at which that cost has this slope, or infinity if it never gets so steep."""
    if factor == 0:
        return np.inf if slope > 0 else 0.0
    if exponent is None:
        return slope / (2 * factor)
    if exponent == 1:
        return np.inf if slope > factor else 0.0
    return float(np.exp(min(np.log(max(slope / (exponent * factor), 1e-300)) / (exponent - 1), 700.0)))
