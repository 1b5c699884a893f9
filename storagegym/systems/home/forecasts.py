"""The forecasts of the observation. They are tables, so that observing one is a copy."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym.core.layout import Layout
from storagegym.data.series import Prices
from storagegym.systems.home.inputs import PAST_DAYS, Inputs
from storagegym.systems.home.parameters import HomeParameters
from storagegym.systems.home.prices import is_dynamic, retail_prices, states_selling

PUBLICATION_HOUR = 13  # of the next day's prices, with `day_ahead`
UNKNOWN_LOAD_KW = 0.8  # the forecast for a home that has no past yet: that of an average one


class Forecasts(NamedTuple):
    """The tables of all forecasts, scaled and encoded as they are observed."""

    load: Floats32  # the homes end to end, each a day longer than its series
    solar: Floats32
    per_series: float  # one over the slots of a home's series
    buy_price: Floats32  # what is known of a day and the next, before and after the hour of publication
    sell_price: Floats32
    first_price: Ints  # by time: where the prices that are seen then begin


def build_forecasts(params: HomeParameters, inputs: Inputs, layout: Layout) -> Forecasts:
    source, per_day = inputs.source, params.slots_per_day
    if not (params.forecast_slots or params.outlook_slots or params.recent_past):
        nothing = np.zeros(0, np.float32)
        return Forecasts(nothing, nothing, 0.0, nothing, nothing, np.zeros(0, np.int64))

    def energy(name: str, values: Floats, unknown_kw: float) -> Floats32:
        gain = 1 / layout.smallest_scale("load")
        values = values * (source.share * gain)
        if not source.measured:  # draws are independent, so their mean is the best forecast
            return np.resize(values.astype(np.float32), (inputs.days + 1) * per_day)
        days = values.reshape(len(inputs.episodes.homes), inputs.days, -1)
        means = past_mean(days, unknown_kw * params.slot_hours * gain)
        own = None if inputs.series is None else inputs.series.forecasts.get(name)
        if params.forecast_noise is not None:
            means[:, :-1] = _where_known(
                np.maximum(_with_noise(days, name, params.forecast_noise), 0), means[:, :-1]
            )
        elif own is not None:
            means[:, :-1] = _where_known(own.reshape(days.shape) * (source.share * gain), means[:, :-1])
        return np.repeat(means, round(1 / source.share))

    def encoded(windows: Floats) -> Floats32:
        seen = windows / layout.smallest_scale("buy_price")
        roots: Floats32 = (np.sign(seen) * np.sqrt(np.abs(seen))).astype(np.float32).ravel()
        return roots

    buy, sell = (encoded(_windows(*expected)) for expected in _expected_prices(params, inputs))
    day, slot = np.divmod(np.arange(len(source.buy_price)), per_day)
    window = 2 * day + (slot >= PUBLICATION_HOUR * per_day // 24)
    return Forecasts(
        energy("load", source.load, UNKNOWN_LOAD_KW),
        energy("solar", source.solar, 0.0),
        1 / (inputs.days * per_day),
        buy,
        sell,
        window * 2 * per_day + slot,
    )


def past_mean(values: Floats, unknown: float) -> Floats32:
    """Average `[home, day, slot]` over the `PAST_DAYS` before. The result has a day more."""
    means = np.full((len(values), values.shape[1] + 1, values.shape[2]), unknown, np.float32)
    for home, result in zip(values, means, strict=True):
        total, count = np.nancumsum(home, axis=0), np.cumsum(~np.isnan(home), axis=0)
        total[PAST_DAYS:] -= total[:-PAST_DAYS]
        count[PAST_DAYS:] -= count[:-PAST_DAYS]
        result[1:] = np.where(count > 0, np.maximum(total, 0) / np.maximum(count, 1), unknown)
    return means


def past_median(prices: Floats) -> Floats:
    """Take the median of `[day, slot]` over the `PAST_DAYS` before, or 0. One spike would ruin a mean."""
    padded = np.pad(prices, ((PAST_DAYS, 0), (0, 0)), constant_values=np.nan)
    ordered = np.sort(sliding_window_view(padded, PAST_DAYS, axis=0))  # gaps come last
    count = (~np.isnan(ordered)).sum(axis=2, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([(count - 1) // 2, count // 2], axis=2), axis=2)
    median: Floats = np.nan_to_num(middle.mean(axis=2))
    return median


def _where_known(values: Floats, otherwise: Any) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def _with_noise(truth: Floats, name: str, share: float) -> Floats:
    """Add one error to each value, from a generator that NumPy never changes."""
    noise = np.random.RandomState(list(name.encode())).standard_normal(truth.shape)
    sizes = np.nanmean(np.abs(truth), axis=(-2, -1), keepdims=True)  # of each home, or of the market
    noisy: Floats = truth + share * sizes * noise
    return noisy


def _expected_prices(params: HomeParameters, inputs: Inputs) -> list[tuple[Floats, Floats]]:
    """Forecast each day's buying and selling prices, before their publication and after it.

    Each is `[day, slot]`, with a day more than the prices have.
    """
    per_day, series = params.slots_per_day, inputs.series
    prices = (
        series.prices.resample(params.slot_minutes) if series and series.prices and inputs.market else None
    )

    def expected(values: Floats) -> tuple[Floats, Floats]:
        days = values.reshape(-1, per_day)
        guessed, published = past_median(days), None
        if len(days) == 1 and not inputs.market:  # all days are alike
            guessed[:] = days
        if inputs.market and params.forecast_noise is not None:
            published = _with_noise(days, "prices", params.forecast_noise)
        elif params.day_ahead or not inputs.market:
            published = days
        elif prices is not None and prices.forecast is not None:
            published = prices.forecast.reshape(days.shape)
        if published is None:
            return guessed, guessed
        known = _where_known(np.pad(published, ((0, 1), (0, 0)), constant_values=np.nan), guessed)
        return guessed if inputs.market and params.forecast_noise is None else known, known

    is_fixed = params.feed_in_price is not None and states_selling(prices)
    if (
        series is None
        or prices is None
        or not (is_dynamic(params) or is_fixed or prices.forecast is not None)
    ):
        buy, sell = inputs.source.buy_price, inputs.source.sell_price
        return 2 * [expected(buy)] if np.array_equal(buy, sell) else [expected(buy), expected(sell)]
    # Only the market's prices are forecast. The fee, the tax and a feed-in price are known.
    guesses = {role: expected(values) for role, values in prices.known().items()}
    stages: list[dict[str, Any]] = [{role: both[i].ravel() for role, both in guesses.items()} for i in (0, 1)]
    before, after = (retail_prices(params, series.start, Prices(prices.minutes, **one)) for one in stages)
    return [
        (first.reshape(-1, per_day), second.reshape(-1, per_day))
        for first, second in zip(before, after, strict=True)
    ]


def _windows(guessed: Floats, known: Floats) -> Floats:
    """Arrange forecasts as `[day, before or after publication, that day or the next, slot]`."""
    return np.stack([np.stack([known[:-1], later[1:]], axis=1) for later in (guessed, known)], axis=1)
