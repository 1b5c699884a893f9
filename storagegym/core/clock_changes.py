"""Measured homes for a system whose slots all have the same length, also where the clock changes."""

from dataclasses import replace

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.data.series import Series


def at_true_power(series: Series) -> Series:
    """Give each interval the energy of one pass at its true mean power.

    The hour that the clock repeats holds the energy of two, and is halved. The hour that it skips holds
    none, and repeats the interval before it, so that it reveals nothing of a later one.
    """
    if (passes := series.passes) is None:
        return series
    shown = np.flatnonzero(passes > 0)
    taken = shown[np.maximum(np.cumsum(passes > 0) - 1, 0)]

    def one_pass(values: Floats) -> Floats:
        return np.asarray(values[:, taken] / passes[taken])

    return replace(series, load=one_pass(series.load), solar=one_pass(series.solar), passes=None)
