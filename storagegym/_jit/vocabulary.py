"""The few words with which a piece of the step says the same to numba and to JAX.

JAX follows a piece once, without its values. So Python's `if`, `while` and `range` may test only constants,
and a choice that depends on a value is a `where`. These words cost nothing in compiled code.
`storagegym.traced.twins` has the meaning of each in JAX.
"""

from typing import Any, TypeVar

import numpy as np

from storagegym._jit.kernels import inline

Value = TypeVar("Value")

each = range
"""A `range` whose rounds do not depend on each other, except for sums. JAX takes them all as one vector."""


@inline
def where(condition: bool | np.bool_, chosen: Value, otherwise: Value) -> Value:
    """Choose between two values, in a way that JAX can follow. Both values are computed first.

    Args:
        condition: A truth value. Join several with `&` and `|`.
        chosen: The result if it is true. It may be a tuple.
        otherwise: The result if it is false.

    Returns:
        One of the two values.

    Example:
        >>> from storagegym.building import where
        >>> where(-2.0 > 0, 0.3, 0.1)
        0.1
    """
    return chosen if condition else otherwise


@inline
def summed(value: Value) -> Value:
    """Mark what one round of a loop over `each` adds to a sum. JAX adds up all rounds here.

    Args:
        value: A number that depends on the loop's index.

    Returns:
        That number.

    Example:
        >>> from storagegym.building import each, summed
        >>> energy, whole = np.array([1.0, 2.0]), 0.0
        >>> for i in each(len(energy)):
        ...     whole += summed(energy[i])
        >>> float(whole)
        3.0
    """
    return value


@inline
def smallest(value: float) -> float:
    """Mark what one round of a loop over `each` offers to a minimum."""
    return value


@inline
def either(compiled: Value, traced: Value) -> Value:
    """Take the one of two ways to the same result that suits the back end, such as a loop's end."""
    return compiled


@inline
def maybe(condition: Any) -> Any:
    """Guard work that changes nothing if the condition is false. JAX does that work anyway."""
    return either(condition, True)


@inline
def window(first: Any, count: Any) -> slice:
    """Make a slice of constant length that begins at a place which varies."""
    return slice(first, first + count)


@inline
def quotient(count: int, reciprocal: float) -> int:
    """Compute `count // divisor` without a slow division."""
    return int((count + 0.5) * reciprocal)


@inline
def divisor(value: float) -> float:
    """Raise 0 to a number so small that only a division notices."""
    return max(value, 1e-300)


@inline
def tolerance(double: float, single: float) -> float:
    """Choose the allowance for rounding that suits the precision in use."""
    return double
