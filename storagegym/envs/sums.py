"""Sums over the units of one row, in whatever order lets the processor add several at once.

These loops store nothing, so that order depends on the length alone, and not on a row's place in memory.
"""

from storagegym.arrays import Floats
from storagegym.compiled import inline_sum


@inline_sum
def total(values: Floats) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@inline_sum
def weighted_squares(weights: Floats, values: Floats) -> float:
    result = 0.0
    for i in range(len(values)):
        result += weights[i] * values[i] * values[i]
    return result
