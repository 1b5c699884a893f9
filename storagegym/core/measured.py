"""What the systems do alike with measured data."""

import hashlib
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from storagegym._util.arrays import Floats, Ints
from storagegym.core.parameters import Parameters
from storagegym.data.series import Series
from storagegym.errors import InputError

Float = TypeVar("Float", np.float32, np.float64)

FORECAST_DAYS = 7


def series_digest(series: Series) -> str:
    """Hash a series' numbers, whatever file or machine they came from."""
    prices = series.prices.known() if series.prices else {}
    digest = hashlib.sha256(f"{series.start} {series.minutes} {series.load.shape} {list(prices)}".encode())
    for values in (*series.load, *series.solar, *prices.values()):
        digest.update(np.where(np.isnan(values), -np.inf, values).astype("<f4").tobytes())
    if series.home_splits or series.has_tariff:
        splits = [series.homes_of(split) for split in series.home_splits or ()]
        digest.update(f"{splits} {series.has_tariff}".encode())
    if series.has_forecasts:
        forecasts = {**series.forecasts, "prices": series.prices and series.prices.forecast}
        for name, own in forecasts.items():
            if isinstance(own, np.ndarray):
                digest.update(name.encode() + np.where(np.isnan(own), -np.inf, own).astype("<f4").tobytes())
    if series.both_ways is not None:
        digest.update(b"both ways" + series.both_ways.astype("<f4").tobytes())
    return digest.hexdigest()


def split_by_dates(series: Series | None, params: Parameters) -> Series | None:
    """Give the series the splits that `validation_from` and `test_from` ask for."""
    dates = {"validation_from": params.validation_from, "test_from": params.test_from}
    if series is None:
        if any(dates.values()):
            raise InputError("test_from and validation_from split measured inputs. Pass data or prices too.")
        return None
    first, day = series.start.astype("datetime64[D]"), np.timedelta64(1, "D")
    validation, test = (date and int((np.datetime64(date) - first) // day) for date in dates.values())
    if (validation, test) == series.split_starts:
        return series
    series = replace(series, split_starts=(validation, test))  # type: ignore[arg-type]
    if not 0 < series.period("validation").start <= series.period("test").start < series.days:
        given = " and ".join(f"{name}={date!r}" for name, date in dates.items() if date)
        raise InputError(
            f"The data runs from {first} to {first + (series.days - 1) * day}, "
            f"and with {given} its splits are "
            "not in order. Training needs days before validation_from, and that is at most test_from."
        )
    return series


def training_part(series: Series, values: Floats) -> Floats:
    """Cut values that span the series to its training days, on which scales and bounds are fitted."""
    per_day = values.shape[-1] // series.days
    part = values[..., : series.period("train").stop * per_day]
    # A file of a day or two, used with split="all", has no past to fit on.
    return values if np.isnan(part).all() else part


def held(series: Series, slot_minutes: int) -> tuple[Series, int]:
    """Average data that is finer than a slot, and count for how many slots each value then holds."""
    if series.minutes % slot_minutes:
        series = series.resample(slot_minutes)
    return series, series.minutes // slot_minutes


def most_complete(series: Series, count: int) -> Series:
    """Keep the `count` homes with the fewest gaps, in their order."""
    if count >= len(series.homes):
        return series
    missing = np.isnan(series.load).sum(axis=1) + np.isnan(series.solar).sum(axis=1)
    chosen: Ints = np.sort(np.argsort(missing, kind="stable")[:count])
    homes = tuple(series.homes[i] for i in chosen)
    both_ways = None if series.both_ways is None else series.both_ways[chosen]
    return replace(
        series, homes=homes, load=series.load[chosen], solar=series.solar[chosen], both_ways=both_ways
    )


def total_load(series: Series) -> Floats:
    """Add up the load of all homes, and refuse data that has none."""
    load: Floats = series.load.sum(axis=0)
    if not np.nansum(training_part(series, load)) > 0:
        raise InputError("This system scales the homes' total load. Pass data with load, on days they share.")
    return load


def market_prices(series: Series, slot_minutes: int, spread: float) -> tuple[Floats, Floats]:
    """Give the buying and selling price of each slot. A missing one follows from the other, by the spread."""
    assert series.prices is not None
    prices = series.prices.resample(slot_minutes)
    buy, sell = prices.buy, prices.spot if prices.sell is None else prices.sell
    if buy is None:
        assert sell is not None
        buy = (sell if prices.spot is None else prices.spot) + spread
    if sell is None:
        sell = buy - spread
    wrong = np.flatnonzero(sell > buy)
    if wrong.size:
        when = series.start + np.timedelta64(int(wrong[0]) * slot_minutes, "m")
        raise InputError(
            f"At {when} the selling price ({sell[wrong[0]]:g}) is above the buying price "
            f"({buy[wrong[0]]:g}). The models rule that out. Check that the columns are not swapped."
        )
    return buy, sell


def price_bounds(series: Series, buy: Floats, sell: Floats) -> tuple[float, float]:
    """Find the highest buying and lowest selling price that controllers and the settlement assume."""
    highest = np.nanpercentile(training_part(series, buy), 99)
    lowest = np.nanpercentile(training_part(series, sell), 1)
    return float(highest), float(lowest)


def past_week(values: NDArray[Float], slots_per_day: int, unknown: float | Floats) -> NDArray[Float]:
    """Average each time of day over the seven days before. Slots are the first axis.

    The result is a day longer than `values`. Where none of those days is known it is `unknown`.
    """
    days: NDArray[Float] = values.reshape(-1, slots_per_day, *values.shape[1:])
    means = np.empty((len(days) + 1, *days.shape[1:]), values.dtype)
    for day in range(len(means)):  # a day at a time, so that only the result takes memory
        week = days[max(day - FORECAST_DAYS, 0) : day][::-1]
        total, count = np.nansum(week, axis=0, dtype=np.float64), (~np.isnan(week)).sum(axis=0)
        means[day] = np.where(count > 0, total / np.maximum(count, 1), unknown)
    return means.reshape(-1, *values.shape[1:])
