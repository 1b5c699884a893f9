"""Prices by month, weekday and time of day."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from storagegym._util.arrays import Floats, Ints
from storagegym.core.quantities import as_list

MONTHS, WEEKDAYS, HOURS = 12, 7, 24
SLOT_MINUTES = (5, 10, 15, 30, 60)
PER_DAY = (HOURS, 48, 96)  # prices in a day
# A schedule is kept flat, and its length tells its shape.
SHAPES = {1: (1, 1, 1)} | {
    months * days * count: (months, days, count)
    for months, days in ((1, 1), (1, WEEKDAYS), (MONTHS, WEEKDAYS))
    for count in PER_DAY
}


def as_schedule(given: Any) -> Any:
    """Flatten prices `[weekday][time]`, `[month][time]` or `[month][weekday][time]`."""
    values = as_list(given)
    if not any(np.iterable(value) and not isinstance(value, str) for value in values):
        if len(values) not in SHAPES:
            raise ValueError(
                f"it has {len(values)} values. Give one, or one for each of the 24 hours, 48 half hours or "
                "96 quarter hours in a day"
            )
        return values
    try:
        table = np.array(values, np.float64)
        count = PER_DAY[PER_DAY.index(table.shape[-1])]
        if table.shape == (WEEKDAYS, count):
            return table.ravel().tolist()
        table = table[:, None] if table.ndim == 2 else table
        return np.broadcast_to(table, (MONTHS, WEEKDAYS, count)).ravel().tolist()
    except (TypeError, ValueError):
        raise ValueError(
            "a table of prices must have the shape 7 × 24, 12 × 24 or 12 × 7 × 24, or 48 or 96 in place of 24"
        ) from None


def calendar(first_day: np.datetime64, days: int) -> tuple[Ints, Ints]:
    """Give each day's month and weekday. January and Monday are 0."""
    dates = first_day.astype("datetime64[D]") + np.arange(days) * np.timedelta64(1, "D")
    return dates.astype("datetime64[M]").astype(np.int64) % MONTHS, (dates.astype(np.int64) + 3) % WEEKDAYS


def is_dated(schedule: Any) -> bool:
    """Tell whether a flat schedule differs between weekdays or months."""
    return len(as_list(schedule)) > max(PER_DAY)


def edge_minutes(schedule: Any) -> int:
    """Find the longest step, up to an hour, within which a flat schedule's price never changes."""
    prices = np.reshape(as_list(schedule), SHAPES[len(as_list(schedule))])
    edges = np.flatnonzero((prices[..., 1:] != prices[..., :-1]).any(axis=(0, 1))) + 1
    return math.gcd(60, *(edges * 1440 // prices.shape[-1]).tolist())


def slot_prices(schedule: Sequence[float], first_day: np.datetime64, days: int, slots_per_day: int) -> Floats:
    """Look up a flat schedule's price at the start of each slot of these days."""
    shape = SHAPES[len(schedule)]
    table = np.broadcast_to(np.reshape(schedule, shape), (MONTHS, WEEKDAYS, shape[-1]))
    by_slot = table[..., np.arange(slots_per_day) * shape[-1] // slots_per_day]
    return np.asarray(by_slot[calendar(first_day, days)].ravel())
