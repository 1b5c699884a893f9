"""How the compiled step reads the load, the solar energy and the prices of a slot."""

from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import quotient
from storagegym._util.arrays import Floats
from storagegym.core.battery import clip
from storagegym.core.driver import Model, Moment
from storagegym.core.layout import CLOCK_COLUMNS, root
from storagegym.core.randomness import normal, uniform_pair
from storagegym.systems.home.recent import remember

INPUT_COLUMN = CLOCK_COLUMNS + 2  # of the observed load, after the energy and the throughput


class Source(NamedTuple):
    """The tables from which the step reads its inputs.

    A slot's place counts through the homes' series, laid end to end. Its time is its place in the prices,
    which span one such series, or one day if all days are alike.
    """

    measured: bool  # or synthetic households, which are a series too
    load: Floats  # kWh: by place if measured, else the mean by time
    solar: Floats
    share: float  # of a measured value, which may hold for several slots, that falls to one
    load_noise: float
    solar_noise: float
    max_load: float  # kWh; above E_max the paper's model has no solution
    buy_price: Floats  # $/kWh by time
    sell_price: Floats
    per_period: float  # one over the number of prices
    load_scale: float
    solar_scale: float
    price_scale: float
    passes: Floats | None = None  # by time: how often the clock shows the slot, if it ever changes
    both_ways: Floats | None = None  # kWh by place that the meter counts as import and as export, if any


@inline
def time_of(source: Source, when: Moment) -> np.uint64:
    """Find a slot's place in the prices."""
    place = when.origin + when.slot
    return np.uint64(place - quotient(place, source.per_period) * len(source.buy_price))


@inline
def _one_pass(passes: Floats | None, time: np.uint64) -> float:
    """Give the share of a slot's energy that falls to one pass."""
    if passes is None:
        return 1.0
    return float(1 / max(passes[time], 1.0))


@inline
def _sense_clock(passes: Floats | None, source: Source, state: Any, row: int, now: Moment) -> None:
    if passes is not None:
        state.extra_passes[row] = passes[time_of(source, now)] - 1


@inline
def inputs_at(source: Source, when: Moment) -> tuple[float, float, float, float]:
    """Give a slot's load, solar energy, buying price and selling price."""
    if source.measured:
        time = time_of(source, when)
        value = np.uint64(quotient(when.origin + when.slot, source.share))
        share = source.share * _one_pass(source.passes, time)
        load, solar = source.load[value] * share, source.solar[value] * share
    else:
        # One series of prices is short enough for 32 bits, which vector instructions can convert.
        place = np.int32(when.origin + when.slot)
        periods = np.int32((np.float64(place) + 0.5) * source.per_period)
        time = np.uint64(np.uint32(place - periods * np.int32(len(source.buy_price))))
        first, second = uniform_pair(when.key, when.slot)
        load = clip(source.load[time] * (1 + source.load_noise * normal(first)), 0.0, source.max_load)
        solar = max(source.solar[time] * (1 + source.solar_noise * normal(second)), 0.0)
    buy_price, sell_price = (
        source.buy_price[time] * source.price_scale,
        source.sell_price[time] * source.price_scale,
    )
    return load * source.load_scale, solar * source.solar_scale, buy_price, sell_price


@inline
def both_ways_at(table: Floats | None, model: Model, now: Moment) -> float:
    """Give the kWh that are both imported and exported in one pass of a slot, whatever the battery does."""
    if table is None:
        return 0.0
    source, when = model.source, Moment(now.key, now.origin, min(now.slot, model.episode_slots - 1))
    share = source.share * _one_pass(source.passes, time_of(source, when))
    scale = min(source.load_scale, source.solar_scale)
    return float(table[np.uint64(quotient(when.origin + when.slot, source.share))] * share * scale)


@inline
def sense(model: Model, state: Any, row: int, now: Moment) -> None:
    load, solar, buy_price, sell_price = inputs_at(model.source, now)
    state.load[row], state.solar[row] = load, solar
    state.buy_price[row], state.sell_price[row] = buy_price, sell_price
    _sense_clock(model.source.passes, model.source, state, row, now)
    _remember(model.sight.recent_rates, model, state, row, now)


@inline
def forecast_place(sight: Any, now: Moment) -> int:
    """Find a slot's place in the tables of the forecast load and solar."""
    return now.origin + now.slot + quotient(now.origin, sight.forecasts.per_series) * len(sight.clock_face)


@inline
def _remember(rates: Floats | None, model: Model, state: Any, row: int, now: Moment) -> None:
    """Update the features of `recent_past`. With None, the compiler leaves this out."""
    if rates is not None:
        source, sight, tables = model.source, model.sight, model.sight.forecasts
        gain, place = sight.gain[INPUT_COLUMN:], forecast_place(sight, now)
        price = tables.buy_price[tables.first_price[time_of(source, now)]] * root(source.price_scale)
        present = (
            state.load[row] * gain[0],
            state.solar[row] * gain[1],
            np.float64(root(state.buy_price[row] * gain[2])),
        )
        forecast = (
            tables.load[place] * source.load_scale,
            tables.solar[place] * source.solar_scale,
            np.float64(price),
        )
        remember(rates, state.recent[row], now.slot == 0, present, forecast)
