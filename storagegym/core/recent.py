"""Moving means, with which an observation tells of the recent past of an episode."""

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import where
from storagegym._util.arrays import Floats


def rates_for(half_lives_hours: tuple[float, ...], slot_hours: float) -> Floats:
    """Compute the weight that a new value gets in the moving mean of each half-life."""
    rates: Floats = 1 - 0.5 ** (slot_hours / np.array(half_lives_hours))
    return rates


@inline
def moved(mean: float, value: float, rate: float, is_first: bool) -> float:
    """Update a moving mean with one more value. It begins at the first value."""
    return where(is_first, value, mean + rate * (value - mean))
