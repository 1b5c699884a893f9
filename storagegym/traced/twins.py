"""The meaning in JAX of each word that a piece may use: the vocabulary, and some of Python, math and NumPy.

Constants stay constants, so that Python's `if` and `range` can still test them.
"""

import builtins
import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from storagegym._jit import vocabulary
from storagegym._jit.prefetch import prefetch
from storagegym.traced.arrays import Sheet, Window
from storagegym.traced.bits import WORD, Bits

FEW = 16  # values that XLA adds faster one by one than in a sum of its own


def is_traced(*values: Any) -> bool:
    return any(isinstance(value, jax.Array) for value in values)


def each(*ends: Any) -> list[Any]:
    rounds = range(*ends)
    return [np.array(rounds)] if len(rounds) > 1 else list(rounds)


def where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    if not is_traced(condition) and not np.ndim(condition):
        return chosen if condition else otherwise
    return jax.tree.map(partial(elementwise("where"), condition), chosen, otherwise)


def _extreme(sign: int) -> Callable[..., Any]:
    """Make `min` or `max`. A gradient follows only the chosen value, so the others may be infinite."""

    def better(a: Any, b: Any) -> Any:
        return where(b < a if sign < 0 else b > a, b, a)

    return lambda *values: reduce(better, values if len(values) > 1 else values[0])


def summed(values: Any) -> Any:
    if is_traced(values) and values.ndim and len(values) <= FEW and values.dtype.kind == "f":
        return reduce(operator.add, (values[i] for i in range(len(values))))
    return elementwise("sum")(values)


def window(first: Any, count: Any) -> slice | Window:
    return Window(first, int(count)) if is_traced(first) else slice(first, first + count)


def quotient(count: Any, reciprocal: float) -> Any:
    return count // round(1 / reciprocal)  # float32 could not tell late places of a series apart


def tolerance(double: float, single: float) -> float:
    return double if jax.dtypes.canonicalize_dtype(float) == np.float64 else single


class Cast:
    """A type of number, such as `float` or `np.int32`. A whole number has 32 bits unless it is `Bits`."""

    def __init__(self, kind: type) -> None:
        self.dtype = np.dtype(kind)

    def __call__(self, value: Any) -> Any:
        if self.dtype.kind == "f":
            if is_traced(value):
                return value.astype(jax.dtypes.canonicalize_dtype(self.dtype))
            return self.dtype.type(value)
        if isinstance(value, Bits):
            return value if self.dtype.itemsize == 8 else value.low.astype(np.int32)
        if is_traced(value):
            return value.astype(np.int32)
        if self.dtype == np.uint64 and np.max(value) >= WORD:
            return Bits.of(value)
        return value.astype(np.int64) if np.ndim(value) else int(value)


def elementwise(name: str) -> Callable[..., Any]:
    """Make the function of this name, which NumPy and JAX both have."""
    return lambda *values: getattr(jnp if is_traced(*values) else np, name)(*values)


def full(shape: Any, value: Any = 0, dtype: Any = float) -> Sheet:
    return Sheet.of(np.full(shape, value, dtype))


_NUMBERS = float, np.float32, np.float64, int, np.int32, np.int64, np.uint32, np.uint64
_OF_MATH = "copysign cos exp expm1 fabs hypot isfinite isinf isnan log log1p log2 log10 sin sqrt tan tanh"

TWINS: dict[Any, Any] = {
    vocabulary.each: each,
    vocabulary.where: where,
    vocabulary.summed: summed,
    vocabulary.smallest: elementwise("min"),
    vocabulary.either: lambda compiled, traced: traced,
    vocabulary.window: window,
    vocabulary.quotient: quotient,
    vocabulary.divisor: lambda value: _extreme(1)(value, 1e-18),  # whose square, in a gradient, is not 0
    vocabulary.tolerance: tolerance,
    prefetch: lambda table, place: None,
    builtins.min: _extreme(-1),
    builtins.max: _extreme(1),
    **{kind: Cast(kind) for kind in _NUMBERS},
    **{getattr(math, name): elementwise(name) for name in _OF_MATH.split()},
    **{value: elementwise(name) for name, value in vars(np).items() if isinstance(value, np.ufunc)},
    **dict.fromkeys((np.empty, np.zeros), lambda shape, dtype=float: full(shape, 0, dtype)),
    np.full: full,
    np.ascontiguousarray: lambda values, dtype: values,
}
