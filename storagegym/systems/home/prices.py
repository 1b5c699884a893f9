"""The buying and selling price of each slot, from a tariff, a file or the synthetic market."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.core.measured import price_bounds
from storagegym.core.quantities import as_list
from storagegym.core.trained_on import STREAMS
from storagegym.data.series import Prices, Series
from storagegym.errors import InputError
from storagegym.systems.home.market import synthetic_prices
from storagegym.systems.home.parameters import HomeParameters
from storagegym.systems.home.tariffs import HOURS, slot_prices
from storagegym.systems.home.tasks import CITYLEARN_TARIFF


class Quotes(NamedTuple):
    """The prices of all slots of a series, or of one day if all days are alike."""

    buy: Floats
    sell: Floats
    bounds: tuple[float, float]  # the highest buying and lowest selling price to reckon with
    series: Series | None  # that holds the prices, unless they are the `tariff`


def own_prices(params: HomeParameters, series: Series | None) -> Prices | None:
    """Give the series' prices, if they apply. The CityLearn homes' own tariff gives way to any other."""
    if series is None or (series.has_tariff and (params.spot_prices or params.tariff != CITYLEARN_TARIFF)):
        return None
    return series.prices


def is_synthetic(params: HomeParameters, series: Series | None) -> bool:
    """Tell whether the prices are those of the synthetic market."""
    return params.spot_prices is not None and own_prices(params, series) is None


def is_dynamic(params: HomeParameters) -> bool:
    """Tell whether a fee or a tax is put on the spot price."""
    return params.network_fee is not None or params.tax > 0


def states_selling(prices: Prices | None) -> bool:
    """Tell whether the prices include a selling price or a spot price."""
    return prices is not None and (prices.sell is not None or prices.spot is not None)


def steady_minutes(prices: Prices) -> int:
    """Find the longest interval, up to an hour, within which no price changes."""
    edges = [np.flatnonzero(np.abs(np.diff(values)) > 1e-12) + 1 for values in prices.known().values()]
    return math.gcd(60, int(np.gcd.reduce(np.concatenate(edges))) * prices.minutes)


def build_quotes(
    params: HomeParameters, series: Series | None, first_day: np.datetime64, days: int
) -> Quotes:
    """Compute the prices for these days."""
    if is_synthetic(params, series):
        # Beside measured homes there is one market, whose days are split as theirs are.
        quoted = _with_market(series, first_day, days, 0 if series else STREAMS[params.split])
        training = quoted if series else _with_market(None, first_day, days, STREAMS["train"])
        return Quotes(*_paid(params, quoted), price_bounds(training, *_paid(params, training)), quoted)
    prices = own_prices(params, series)
    if is_dynamic(params) and (prices is None or prices.buy is not None):
        raise InputError(
            "network_fee and tax apply to a spot price. Pass prices without a buying price, or "
            'spot_prices="synthetic".'
        )
    if series is not None and prices is not None:
        buy, sell = _paid(params, series)
        return Quotes(buy, sell, price_bounds(series, buy, sell), series)
    buy = slot_prices(params.tariff, first_day, days if params.has_calendar else 1, params.slots_per_day)
    sell = _selling_prices(params, first_day, buy)
    return Quotes(buy, sell, (max(params.tariff), float(sell.min())), None)


def _with_market(homes: Series | None, first_day: np.datetime64, days: int, stream: int) -> Series:
    nobody = np.empty((0, days * HOURS))
    series = homes or Series(first_day, 60, (), nobody, nobody)
    return replace(series, prices=synthetic_prices(days, stream), has_tariff=False)


def _paid(params: HomeParameters, series: Series) -> tuple[Floats, Floats]:
    assert series.prices is not None
    return retail_prices(params, series.start, series.prices.resample(params.slot_minutes))


def retail_prices(params: HomeParameters, first_day: np.datetime64, prices: Prices) -> tuple[Floats, Floats]:
    """Compute what the home pays and earns, from prices or their forecast with a value for each slot."""
    buy, sell = prices.buy, prices.spot if prices.sell is None else prices.sell
    if buy is None:
        market = sell if prices.spot is None else prices.spot
        assert market is not None
        fee = as_list(params.price_spread if params.network_fee is None else params.network_fee)
        fees = slot_prices(fee, first_day, len(market) // params.slots_per_day, params.slots_per_day)
        buy = (1 + params.tax) * (market + fees)
    if sell is None or params.feed_in_price is not None:
        sell = _selling_prices(params, first_day, buy)
    return buy, sell


def _selling_prices(params: HomeParameters, first_day: np.datetime64, buy: Floats) -> Floats:
    if params.feed_in_price is None:
        return np.minimum(params.sell_ratio * buy, buy)
    days = len(buy) // params.slots_per_day
    return slot_prices(as_list(params.feed_in_price), first_day, days, params.slots_per_day)
