"""Random numbers as a function of a key and a counter.

A draw does not depend on the draws before it, so no action, batch size or thread can change an input,
and a forecast can look at a later slot without storing it.
"""

from statistics import NormalDist

import numpy as np

from storagegym._jit.kernels import inline

GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2**64 divided by the golden ratio
_CELL_BITS = 14
_CELLS = 2**_CELL_BITS
_QUANTILES = np.array([NormalDist().inv_cdf((i + 0.5) / (_CELLS + 1)) for i in range(_CELLS + 1)], np.float32)
NORMAL_CUT = float(_QUANTILES[-1])


@inline
def skipped(key: np.uint64, count: int) -> np.uint64:
    """Move a key on by `count` outputs, which in a loop saves a multiplication."""
    return key + np.uint64(count) * GOLDEN


@inline
def random_bits(key: np.uint64, counter: int) -> np.uint64:
    """Compute output number `counter` of the SplitMix64 generator that starts at `key`."""
    bits = skipped(key, counter + 1)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def uniform_pair(key: np.uint64, counter: int) -> tuple[float, float]:
    """Draw two independent, uniform random numbers. The same arguments always give the same numbers.

    Args:
        key: The episode's key, which is `now.key` in the functions of a system.
        counter: Which draw of the episode this is, such as `now.slot`.

    Returns:
        Two numbers from 0 to below 1, with 31 random bits each.

    Example:
        >>> from storagegym.building import uniform_pair
        >>> with np.errstate(over="ignore"):  # outside compiled code, NumPy warns of the intended overflow
        ...     first, second = uniform_pair(np.uint64(7), 0)
        >>> round(first, 2), round(second, 2)
        (0.39, 0.7)
    """
    bits = random_bits(key, counter)
    high, low = np.int32(bits >> np.uint64(33)), np.int32(bits & np.uint64(0x7FFFFFFF))
    return float(high) * 2.0**-31, float(low) * 2.0**-31


@inline
def normal(uniform: float) -> float:
    """Turn a uniform random number into a standard normal one.

    Args:
        uniform: A number from 0 to below 1, as `uniform_pair` gives it.

    Returns:
        Its normal quantile, from a table whose tails end at four standard deviations.

    Example:
        >>> from storagegym.building import normal
        >>> round(normal(0.975), 2)
        1.96
    """
    place = uniform * _CELLS
    cell = np.int32(place)  # of the conversions, only this one is a vector instruction
    index = np.uint32(cell)
    below, above = np.float64(_QUANTILES[index]), np.float64(_QUANTILES[index + np.uint32(1)])
    return float(below + (place - np.float64(cell)) * (above - below))
