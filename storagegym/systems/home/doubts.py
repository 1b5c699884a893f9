"""Where a home's costs may differ from its owner's bill."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.data.series import Series
from storagegym.systems.home.urdb import left_out

if TYPE_CHECKING:
    from storagegym.systems.home.system import Home

DEAREST = 2.0  # $/kWh; no retail tariff has a higher median
NOTICEABLE = 0.01  # as a share of the import, or of the mean price


def doubts_about(home: "Home", given: Mapping[str, Any]) -> Iterator[str]:
    params, series = home.params, home.series
    record = given["tariff"] if isinstance(given.get("tariff"), Mapping) and not home.market else {}
    window = record.get("demandwindow") if params.demand_charge else None
    schedules = (
        (params.network_fee, params.feed_in_price) if home.market else (params.tariff, params.feed_in_price)
    )
    by_clock = any(len(np.unique(prices)) > 1 for prices in schedules if prices is not None)
    is_utc = series is not None and series.timezone in ("UTC", "UTC+00:00")
    if is_utc and home.users_data and by_clock and not home.clock_is_named:
        yield (
            "The data is in UTC, and the tariff's hours go by that. Name the home's clock, as in "
            'data_options={"timezone": "Area/City"}, or else "UTC".'
        )
    if series is not None and series.homes and not np.nanmax(series.load) > 0:
        yield (
            "The data has no load, so a battery can only sell what it stores, and saves little or nothing. "
            "Add the file of the home's consumption, or of its meter at the grid."
        )
    unchanged = [
        name for name in ("feed_in_price", "wear_cost") if name not in given and getattr(params, name)
    ]
    if unchanged and not home.market and not record and np.median(params.tariff) > DEAREST:
        yield (
            f"The tariff's usual price is {np.median(params.tariff):g} for a kWh, so it seems not to be in "
            f"dollars. Give it in dollars, or give {' and '.join(unchanged)} in its unit too."
        )
    if window and window != params.slot_minutes:
        yield (
            f"The tariff's demand is the mean of {window} minutes, and a step has {params.slot_minutes}. So "
            "the demand charge differs from the bill's."
        )
    elif window and series is not None and series.homes and series.minutes > window:
        yield (
            f"The tariff's demand is the mean of {window} minutes, and the data has one value for "
            f"{series.minutes}. It hides shorter peaks, so the demand charge is too low."
        )
    if series is not None and "slot_minutes" not in given and not window:
        yield from _lost_in_averaging(home, series)
    if record:
        yield from left_out(record, given)


def _lost_in_averaging(home: "Home", series: Series) -> Iterator[str]:
    step, lost = home.params.slot_minutes, {}
    if series.homes and series.minutes < step:
        first = slice(10)  # homes are enough to tell
        few = Series(
            series.start, series.minutes, series.homes[first], series.load[first], series.solar[first]
        )
        means = few.resample(step).resample(series.minutes)
        whole = ~np.isnan(means.load + means.solar)
        own, mean = (np.maximum(one.load - one.solar, 0)[whole] for one in (few, means))
        if home.params.demand_charge and mean.max(initial=0) < (1 - NOTICEABLE) * own.max(initial=0):
            lost[f"the highest import falls by {1 - mean.max() / own.max():.0%}"] = series.minutes
        if not home.has_one_price and mean.sum() < (1 - NOTICEABLE) * own.sum():
            lost[f"{1 - mean.sum() / own.sum():.0%} of the import cancels against export"] = series.minutes
    if (prices := series.prices) and home.has_users_prices and prices.minutes < step:
        averaged = prices.resample(step).resample(prices.minutes).known()
        if any(_differ(values, averaged[name]) for name, values in prices.known().items()):
            lost["the changes of price within a step are lost"] = prices.minutes
    if lost:
        finest = max(minutes for minutes in (5, 10, 15, 30) if minutes <= max(min(lost.values()), 5))
        if finest < step:
            yield (
                f"The inputs are averaged to steps of {step} minutes, so {' and '.join(lost)}. Give the "
                f"interval of your bill, as in slot_minutes={finest}."
            )


def _differ(values: Floats, means: Floats) -> bool:
    return bool(np.nansum(np.abs(values - means)) > NOTICEABLE * np.nansum(np.abs(values)))
