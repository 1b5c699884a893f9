"""Whether a forecast from the user's files tells of the future what nobody knew at the time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from storagegym._util.arrays import Floats, Ints
from storagegym.systems.home.prices import is_synthetic, own_prices, steady_minutes

if TYPE_CHECKING:
    from storagegym.systems.home.system import Home

AS_TRUE = 0.03  # a forecast whose mean error is below this share of its deviation is the truth
SAMPLED_SLOTS = 4096
SHORTEST_AUCTION = 15  # minutes; no market for the day ahead has shorter intervals
SPIKE = 50  # times the median price; only real-time prices get that high


def is_real_time(home: "Home") -> bool:
    """Tell whether the market's prices are set as they happen, so that none is known a day ahead."""
    prices = own_prices(home.params, home.series)
    if prices is None or not home.market:
        return is_synthetic(home.params, home.series)
    sizes = [np.abs(values) for values in prices.known().values()]
    return steady_minutes(prices) < SHORTEST_AUCTION or any(
        np.nanmax(size) > SPIKE * np.nanmedian(size) for size in sizes
    )


def played_forecasts(home: "Home") -> Iterator[tuple[Floats, Floats, Ints, int]]:
    """Give each forecast column with its truth, places in the episodes where it is known, and its minutes."""
    series, params = home.series, home.params
    if series is None or not series.has_forecasts:
        return
    random = np.random.RandomState(0)
    slots = random.choice(home.episodes.origins, SAMPLED_SLOTS)
    slots += random.randint(params.episode_slots, size=SAMPLED_SLOTS)
    truths = {"load": series.load, "solar": series.solar}
    columns = [(own.ravel(), truths[name].ravel(), series.minutes) for name, own in series.forecasts.items()]
    if (prices := series.prices) and prices.forecast is not None:
        columns += [(prices.forecast, truth, prices.minutes) for truth in prices.known().values()]
    for own, truth, minutes in columns:
        places = np.unique(slots * params.slot_minutes // minutes % len(own))
        yield own, truth, places[~np.isnan(own[places])], minutes


def holds_the_truth(forecast: Floats, truth: Floats, places: Ints, minutes: int) -> bool:
    """Tell whether a forecast is made of true values that are less than a day older than their row.

    It is shown up to a day ahead, when those values still lie in the future. They may be scaled or averaged.
    """
    day, own = max(1440 // minutes, 1), forecast[places]
    if len(own) < 2 or not own.std() > 1e-9 * np.abs(own).max():
        return False
    lags = np.arange(-day, day + 1)  # a negative one is a later value
    earlier = np.pad(truth, day, constant_values=np.nan)[places[:, None] - lags + day]
    is_known = ~np.isnan(earlier)
    counts = np.maximum(is_known.sum(axis=0), 1)
    ours, theirs = (
        values - values.sum(axis=0) / counts * is_known
        for values in (own[:, None] * is_known, np.nan_to_num(earlier))
    )
    likeness = (ours * theirs).sum(axis=0) / np.sqrt((ours**2).sum(axis=0) * (theirs**2).sum(axis=0) + 1e-300)
    lag = lags[np.argmax(likeness - 1e-12 * np.abs(lags))]
    near = earlier[:, (np.abs(lags - lag) <= max(60 // minutes, 1)) & (lags < day)]
    whole = ~np.isnan(near).any(axis=1)
    if lag == day or whole.sum() < 3 * near.shape[1]:
        return False
    parts = np.column_stack([near[whole], np.ones(whole.sum())])
    errors = own[whole] - parts @ np.linalg.lstsq(parts, own[whole], rcond=None)[0]
    return bool(np.abs(errors).mean() < AS_TRUE * own[whole].std())
