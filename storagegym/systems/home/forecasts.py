"""The forecasts of the observation. They are tables, so that observing one is a copy."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from storagegym.arrays import Floats, Floats32, Ints
from storagegym.envs.layout import Layout
from storagegym.systems.home.inputs import PAST_DAYS, Inputs
from storagegym.systems.home.parameters import HomeParameters

PUBLICATION_HOUR = 13  # of the next day's prices, with `day_ahead`
UNKNOWN_LOAD_KW = 0.8  # the forecast for a home that has no past yet: that of an average one


class Forecasts(NamedTuple):
    """Scaled and encoded as they are observed."""

    load: Floats32  # the homes end to end, each a day longer than its series
    solar: Floats32
    per_series: float  # one over the slots of a home's series
    buy_price: Floats32  # what is known of a day and the next, before and after the hour of publication
    sell_price: Floats32
    first_price: Ints  # by time: where the prices that are seen then begin


def build_forecasts(params: HomeParameters, inputs: Inputs, layout: Layout) -> Forecasts:
    source, per_day = inputs.source, params.slots_per_day
    if not (params.forecast_slots or params.outlook_slots):
        nothing = np.zeros(0, np.float32)
        return Forecasts(nothing, nothing, 0.0, nothing, nothing, np.zeros(0, np.int64))

    def energy(values: Floats, unknown_kw: float) -> Floats32:
        gain = 1 / layout.smallest_scale("load")
        values = values * (source.share * gain)
        if not source.measured:  # draws are independent, so their mean is the best forecast
            return np.resize(values.astype(np.float32), (inputs.days + 1) * per_day)
        days = values.reshape(len(inputs.episodes.homes), inputs.days, -1)
        means = past_mean(days, unknown_kw * params.slot_hours * gain)
        return np.repeat(means, round(1 / source.share))

    def price(values: Floats) -> Floats32:
        seen = _price_windows(params, inputs, values.reshape(-1, per_day)) / layout.smallest_scale(
            "buy_price"
        )
        encoded: Floats32 = (np.sign(seen) * np.sqrt(np.abs(seen))).astype(np.float32).ravel()
        return encoded

    day, slot = np.divmod(np.arange(len(source.buy_price)), per_day)
    window = 2 * day + (slot >= PUBLICATION_HOUR * per_day // 24)
    return Forecasts(
        energy(source.load, UNKNOWN_LOAD_KW),
        energy(source.solar, 0.0),
        1 / (inputs.days * per_day),
        price(source.buy_price),
        price(source.sell_price),
        window * 2 * per_day + slot,
    )


def past_mean(values: Floats, unknown: float) -> Floats32:
    """For `[home, day, slot]`, the mean over the `PAST_DAYS` before. The result has a day more."""
    means = np.full((len(values), values.shape[1] + 1, values.shape[2]), unknown, np.float32)
    for home, result in zip(values, means, strict=True):
        total, count = np.nancumsum(home, axis=0), np.cumsum(~np.isnan(home), axis=0)
        total[PAST_DAYS:] -= total[:-PAST_DAYS]
        count[PAST_DAYS:] -= count[:-PAST_DAYS]
        result[1:] = np.where(count > 0, np.maximum(total, 0) / np.maximum(count, 1), unknown)
    return means


def past_median(prices: Floats) -> Floats:
    """For `[day, slot]`, the median over the `PAST_DAYS` before, or 0. One spike would ruin a mean."""
    padded = np.pad(prices, ((PAST_DAYS, 0), (0, 0)), constant_values=np.nan)
    ordered = np.sort(sliding_window_view(padded, PAST_DAYS, axis=0))  # gaps come last
    count = (~np.isnan(ordered)).sum(axis=2, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([(count - 1) // 2, count // 2], axis=2), axis=2)
    median: Floats = np.nan_to_num(middle.mean(axis=2))
    return median


def _price_windows(params: HomeParameters, inputs: Inputs, prices: Floats) -> Floats:
    """`[day, before or after publication, that day or the next, slot]`."""
    guessed = past_median(prices)
    if len(prices) == 1 and not inputs.market:  # all days are alike
        guessed[:] = prices
    known = np.pad(prices, ((0, 1), (0, 0)), constant_values=np.nan)
    known = np.where(np.isnan(known), guessed, known)
    if inputs.market and not params.day_ahead:
        known = guessed
    before = [known[:-1], guessed[1:] if inputs.market else known[1:]]
    return np.stack([np.stack(before, axis=1), np.stack([known[:-1], known[1:]], axis=1)], axis=1)
