"""Short hashes by which a measured day is recognised in any file, whatever other days that file holds."""

import base64
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from storagegym._util.arrays import Bools, Floats
from storagegym.core.episodes import Episodes
from storagegym.data.series import Series

PARTS = 6  # of a day; their means are the same at any interval that divides four hours
MIXER = np.uint64(0x9E3779B97F4A7C15)


def mark_days(series: Series, episodes: Episodes, length: int) -> dict[str, str]:
    """Hash each home's day, and each day of market prices, that episodes of `length` days touch.

    The hashes are packed into one text for each date.
    """
    tracks, starts = np.divmod(episodes.origins // episodes.slots_per_day, episodes.days)
    touched: Bools = np.zeros((max(len(episodes.homes), 1), series.days), bool)
    touched[tracks[:, None], np.minimum(starts[:, None] + np.arange(length), series.days - 1)] = True
    if episodes.homes and series.homes:
        of_homes = np.zeros((len(series.homes), series.days), bool)
        of_homes[[series.homes.index(home) for home in episodes.homes]] = touched
    else:
        of_homes = touched.any(axis=0, keepdims=True).repeat(len(series.homes), axis=0)
    per_hour = 60 / series.minutes
    load, solar = (_hashes(values, series.days, 100 * per_hour) for values in (series.load, series.solar))
    hashes = [np.where(load > 0, load, solar) * of_homes]
    if series.prices is not None and not series.has_tariff:
        prices = next(iter(series.prices.known().values()))
        hashes.append(_hashes(prices[None], series.days, 1e4) * touched.any(axis=0))
    dates = series.start.astype("datetime64[D]") + np.arange(series.days)
    return {
        str(date): base64.b64encode(np.unique(of_day[of_day > 0]).astype("<u4").tobytes()).decode()
        for date, of_day in zip(dates, np.vstack(hashes).T, strict=True)
        if of_day.any()
    }


def _hashes(values: Floats, days: int, gain: float) -> NDArray[np.uint64]:
    """Hash each row's days, as `[rows, days]`. A day that never changes could be anybody's, and gets 0."""
    by_day = values.reshape(len(values), days, values.shape[1] // days)
    parts = [part.mean(axis=2) for part in np.array_split(by_day, min(PARTS, by_day.shape[2]), axis=2)]
    # The offset keeps round readings away from the edge between two whole numbers.
    rounded = np.floor(np.nan_to_num(np.stack(parts)) * gain + 0.4321).astype(np.int64)
    hashes = np.zeros(rounded.shape[1:], np.uint64)
    for part in rounded.view(np.uint64):
        hashes = (hashes ^ hashes >> np.uint64(29) ^ part) * MIXER
    return np.where(np.ptp(rounded, axis=0) > 0, hashes >> np.uint64(32), np.uint64(0))


def share_a_day(first: Mapping[str, str], second: Mapping[str, str]) -> bool:
    """Tell whether two answers of `mark_days` hold the same values on the same date."""

    def hashes(text: str) -> set[int]:
        return set(np.frombuffer(base64.b64decode(text), "<u4").tolist())

    return any(hashes(first[date]) & hashes(second[date]) for date in first.keys() & second.keys())
