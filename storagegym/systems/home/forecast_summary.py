"""A forecast summed up in a few numbers, from which a small network learns faster than from all its slots."""

from typing import Any

import numpy as np

from storagegym._jit.kernels import inline, inline_sum
from storagegym._jit.vocabulary import each, summed, where
from storagegym._util.arrays import Floats32
from storagegym.core.layout import WIDE, Field

BLOCK_ENDS = (2, 4, 8, 12, 16, 24)  # in twenty-fourths of the forecast
USUAL_SLOTS = 48  # a day of half hours
_MEANS = {
    "outlook_spare": "solar energy that exceeds the load",
    "outlook_dearer": "net load at a higher price than now",
    "outlook_cheaper": "net load at a lower price than now",
    "outlook_above_peak": "net load above the peak so far",
}
OUTLOOK_COLUMNS = 1 + len(_MEANS) + 2 * len(BLOCK_ENDS)


def outlook_fields(typical_kwh: float, shown: bool) -> list[Field]:
    one, blocks = ((), (len(BLOCK_ENDS), 2)) if shown else ((0,), (0,))
    meanings = {"outlook_error": "net load less its forecast in this slot, with `outlook_slots`"}
    meanings |= {name: f"forecast {what}, as a mean for a slot" for name, what in _MEANS.items()}
    by_block = (
        "for six blocks of the forecast, which grow longer: the mean net load in kWh, and the mean of the "
        "observed buying price less the present one"
    )
    return [
        *(Field(name, "kWh", meaning, typical_kwh, one, -WIDE, WIDE) for name, meaning in meanings.items()),
        Field(
            "outlook_blocks",
            "",
            by_block,
            np.array([typical_kwh, 1.0]) if shown else 1.0,
            blocks,
            -2 * WIDE,
            2 * WIDE,
        ),
    ]


@inline
def sum_up(
    load: Floats32, solar: Floats32, price: Floats32, scales: Any, present: Any, into: Floats32
) -> None:
    """Write the summary of three forecasts, each times its scale, given the net load, price and peak now."""
    (net_load, price_now, peak), slots = present, np.uint64(len(load))
    into[0] = net_load - (load[0] * scales[0] - solar[0] * scales[1])
    _means(load, solar, price, scales, price_now, peak, into)
    if len(load) == USUAL_SLOTS:  # the compiler unrolls this call, whose sums then overlap
        _blocks(np.uint64(USUAL_SLOTS), load, solar, price, scales, price_now, into)
    else:
        _blocks(slots, load, solar, price, scales, price_now, into)


@inline
def _blocks(
    slots: Any, load: Floats32, solar: Floats32, price: Floats32, scales: Any, price_now: Any, into: Floats32
) -> None:
    """Write the mean net load and price of each block."""
    start = np.uint64(0)
    for block in range(len(BLOCK_ENDS)):
        stop = min(max(slots * np.uint64(BLOCK_ENDS[block]) // np.uint64(24), start + np.uint64(1)), slots)
        start = min(start, stop - np.uint64(1))
        net = paid = np.float32(0)
        for i in each(start, stop):  # too short for vector instructions to pay
            net += summed(load[i] * scales[0] - solar[i] * scales[1])
            paid += summed(price[i])
        share = np.float32(1) / np.float32(np.int32(stop - start))
        into[5 + 2 * block], into[6 + 2 * block] = net * share, paid * share * scales[2] - price_now
        start = stop


@inline_sum
def _means(
    load: Floats32, solar: Floats32, price: Floats32, scales: Any, price_now: Any, peak: Any, into: Floats32
) -> None:
    zero = np.float32(0)
    spare = dearer = cheaper = above = zero
    for i in each(len(load)):
        net, later = load[i] * scales[0] - solar[i] * scales[1], price[i] * scales[2]
        spare += summed(max(-net, zero))
        dearer += summed(where(later > price_now + np.float32(1e-3), max(net, zero), zero))
        cheaper += summed(where(later < price_now - np.float32(1e-3), max(net, zero), zero))
        above += summed(max(net - peak, zero))
    count = np.float32(len(load))
    into[1], into[2], into[3], into[4] = spare / count, dearer / count, cheaper / count, above / count
