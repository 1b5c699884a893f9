"""Load, solar and prices of each slot."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._util.arrays import Floats
from storagegym.core.battery import clip
from storagegym.core.driver import Model, Moment
from storagegym.core.episodes import Episodes, episodes_of
from storagegym.core.layout import CLOCK_COLUMNS, root
from storagegym.core.measured import held, market_prices, price_bounds
from storagegym.core.quantities import as_list
from storagegym.core.randomness import normal, uniform_pair
from storagegym.core.trained_on import STREAMS
from storagegym.data.series import Series
from storagegym.data.sets.households import DAYS_PER_YEAR, FIRST_DAY, synthetic_series
from storagegym.errors import DataWarning, InputError
from storagegym.systems.home.market import synthetic_prices
from storagegym.systems.home.parameters import HomeParameters
from storagegym.systems.home.recent import remember
from storagegym.systems.home.tariffs import HOURS, slot_prices
from storagegym.systems.home.tasks import CITYLEARN_TARIFF

INPUT_COLUMN = CLOCK_COLUMNS + 2  # of the observed load, after the energy and the throughput
PAST_DAYS = 14  # that a forecast is made from
SYNTHETIC_HOMES = 32
MARKET_WEEKS = 512  # of the synthetic market, in each split
SYNTHETIC_STARTS = 2 * DAYS_PER_YEAR  # the days on which their episodes may begin, in each split


class Source(NamedTuple):
    """A slot's place counts through the homes' series, laid end to end. Its time is its place in the prices,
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


class Inputs(NamedTuple):
    source: Source
    episodes: Episodes
    price_bounds: tuple[float, float]  # the highest buying and lowest selling price to reckon with
    first_day: np.datetime64
    days: int  # of a home's series
    market: bool  # whether the prices are a market's, so that they are not known in advance
    series: Series | None = None  # the homes and the market, measured or synthetic


def own_prices(params: HomeParameters, series: Series | None) -> bool:
    """Whether the series' prices apply. The CityLearn homes' own tariff gives way to another."""
    if series is None or series.prices is None:
        return False
    return not series.has_tariff or params.tariff == CITYLEARN_TARIFF


def build_inputs(params: HomeParameters, series: Series | None) -> Inputs:
    per_day, priced = params.slots_per_day, own_prices(params, series)
    made_up = params.spot_prices == "synthetic" and not (priced and series and not series.has_tariff)
    priced |= made_up
    passes = None if series is None else series.passes_at(params.slot_minutes)
    dated = priced or params.has_calendar
    homes, episodes = series, Episodes()
    if series is None:
        # Drawn inputs need a date only for their tariff.
        synthetic = params.households == "synthetic"
        starts = (
            PAST_DAYS + np.arange(7 * MARKET_WEEKS - 6)
            if made_up
            else np.arange(DAYS_PER_YEAR if dated else 1)
        )
        starts = PAST_DAYS + np.arange(SYNTHETIC_STARTS) if synthetic else starts
        first_day, days = FIRST_DAY, int(starts[-1]) + params.episode_days
    else:
        first_day, days = series.start, series.days
    if params.households == "synthetic" and not (series and series.homes):
        homes = synthetic_series(SYNTHETIC_HOMES, first_day, days, STREAMS[params.split])
        homes = replace(homes, prices=series.prices, split_starts=series.split_starts) if series else homes

    quoted = series
    if made_up:
        # Beside measured homes there is one market, whose days are split as theirs are.
        quoted = _with_market(homes, first_day, days, 0 if series else STREAMS[params.split])
        training = quoted if series else _with_market(None, first_day, days, STREAMS["train"])
        (buy, sell), bounds = (
            _file_prices(params, quoted),
            price_bounds(training, *_file_prices(params, training)),
        )
    elif priced:
        assert series is not None
        buy, sell = _file_prices(params, series)
        bounds = price_bounds(series, buy, sell)
    else:
        buy = slot_prices(params.tariff, first_day, days if dated else 1, per_day)
        sell = _selling_prices(params, first_day, buy)
        bounds = max(params.tariff), float(sell.min())
    needed, names, slots_per_value = [buy, sell] if priced else [], homes.homes if homes else (), 1
    if homes and names:
        homes, slots_per_value = held(homes, params.slot_minutes)
        load, solar = homes.load.reshape(-1), homes.solar.reshape(-1)
        needed += [homes.load, homes.solar]
    else:
        load, solar = (
            slot_prices(
                params.each(name, HOURS, "hours in a day").tolist(), first_day, len(buy) // per_day, per_day
            )
            * params.slot_hours
            for name in ("mean_load_kw", "mean_solar_kw")
        )

    if series is not None and homes is not None:
        by_home = params.split_by == "home" or (params.split_by is None and series.home_splits is not None)
        if by_home and series.homes and priced and not series.has_tariff and params.split != "all":
            warnings.warn(
                "The data is split by home, so all splits have the same prices, and a policy that is trained "
                'or fitted has seen those of the test. Use split_by="time".',
                DataWarning,
                stacklevel=2,
            )
        episodes = episodes_of(homes, params, needed, names, by_home=by_home and bool(series.homes))
    elif dated or names:
        origins = (np.arange(max(len(names), 1))[:, None] * days + starts).ravel() * per_day
        episodes = Episodes(origins, first_day.astype("datetime64[D]"), days, per_day, names)
    if passes is not None and len(buy) < len(passes):
        buy, sell = np.tile(buy, days), np.tile(sell, days)
    # A step reads one array faster than two equal ones.
    solar = load if np.array_equal(load, solar) else solar
    sell = buy if np.array_equal(buy, sell) else sell
    source = Source(
        measured=bool(names),
        load=load,
        solar=solar,
        share=1 / slots_per_value,
        load_noise=params.load_noise,
        solar_noise=params.solar_noise,
        max_load=params.max_import_kw * params.slot_hours,
        buy_price=buy,
        sell_price=sell,
        per_period=1 / len(buy),
        load_scale=params.load_scale,
        solar_scale=params.solar_scale,
        price_scale=params.price_scale,
        passes=passes,
    )
    market = made_up or (priced and not (series and series.has_tariff))
    if is_dynamic(params) and not (market and quoted and quoted.prices and quoted.prices.buy is None):
        raise InputError(
            "network_fee and tax apply to a spot price. Pass prices without a buying price, or "
            'spot_prices="synthetic".'
        )
    whole = homes if homes is None or quoted is None else replace(homes, prices=quoted.prices)
    return Inputs(source, episodes, (max(bounds), bounds[1]), first_day, days, market, whole or quoted)


def _with_market(homes: Series | None, first_day: np.datetime64, days: int, stream: int) -> Series:
    nobody = np.empty((0, days * HOURS))
    series = homes or Series(first_day, 60, (), nobody, nobody)
    return replace(series, prices=synthetic_prices(days, stream), has_tariff=False)


def is_dynamic(params: HomeParameters) -> bool:
    """Whether a tariff is built on the spot price."""
    return params.network_fee is not None or params.tax > 0


def retail_prices(params: HomeParameters, series: Series, market: Floats) -> tuple[Floats, Floats]:
    """The buying and selling prices that follow from the series' one price, or from a forecast of it."""
    assert series.prices is not None
    if not states_selling(series):
        return market, _selling_prices(params, series.start, market)
    fee = as_list(params.price_spread if params.network_fee is None else params.network_fee)
    fees = slot_prices(fee, series.start, len(market) // params.slots_per_day, params.slots_per_day)
    return (1 + params.tax) * (market + fees), market


def _file_prices(params: HomeParameters, series: Series) -> tuple[Floats, Floats]:
    buy, sell = market_prices(series, params.slot_minutes, params.price_spread, any_order=True)
    if is_dynamic(params) or not states_selling(series):
        return retail_prices(params, series, sell if states_selling(series) else buy)
    return buy, sell


def states_selling(series: Series | None) -> bool:
    return series is not None and series.prices is not None and bool(series.prices.known().keys() - {"buy"})


def _selling_prices(params: HomeParameters, first_day: np.datetime64, buy: Floats) -> Floats:
    if params.feed_in_price is None:
        return np.minimum(params.sell_ratio * buy, buy)
    return slot_prices(
        as_list(params.feed_in_price), first_day, len(buy) // params.slots_per_day, params.slots_per_day
    )


@inline
def quotient(count: int, reciprocal: float) -> int:
    """`count // divisor`, without a slow division."""
    return int((count + 0.5) * reciprocal)


@inline
def time_of(source: Source, when: Moment) -> np.uint64:
    place = when.origin + when.slot
    return np.uint64(place - quotient(place, source.per_period) * len(source.buy_price))


@inline
def _one_pass(passes: Floats | None, time: np.uint64) -> float:
    """The share of a slot's energy that falls to one pass."""
    if passes is None:
        return 1.0
    return float(1 / max(passes[time], 1.0))


@inline
def _sense_clock(passes: Floats | None, source: Source, state: Any, row: int, now: Moment) -> None:
    if passes is not None:
        state.extra_passes[row] = passes[time_of(source, now)] - 1


@inline
def inputs_at(source: Source, when: Moment) -> tuple[float, float, float, float]:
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
def sense(model: Model, state: Any, row: int, now: Moment) -> None:
    load, solar, buy_price, sell_price = inputs_at(model.source, now)
    state.load[row], state.solar[row] = load, solar
    state.buy_price[row], state.sell_price[row] = buy_price, sell_price
    _sense_clock(model.source.passes, model.source, state, row, now)
    _remember(model.sight.recent_rates, model, state, row, now)


@inline
def forecast_place(sight: Any, now: Moment) -> int:
    """Of this slot, in the tables of the forecast load and solar."""
    return now.origin + now.slot + quotient(now.origin, sight.forecasts.per_series) * len(sight.clock_face)


@inline
def _remember(rates: Floats | None, model: Model, state: Any, row: int, now: Moment) -> None:
    """With None, the compiler leaves this out."""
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
