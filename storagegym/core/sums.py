"""Sums over the units of one row, in whatever order lets the processor add several at once.

That order depends on the length alone, and not on a row's place in a batch.
"""

import numpy as np

from storagegym._jit.kernels import inline_sum
from storagegym._jit.vocabulary import each, summed
from storagegym._util.arrays import Floats, Floats32


@inline_sum
def total(values: Floats) -> float:
    result = 0.0
    for i in each(len(values)):
        result += summed(values[i])
    return result


@inline_sum
def total32(values: Floats32) -> np.float32:
    result = np.float32(0.0)
    for i in each(len(values)):
        result += summed(values[i])
    return result


@inline_sum
def plus(running: float, value: float) -> float:
    """Add to a sum within a loop over `each`, whose other operations must keep their order."""
    return running + summed(value)
