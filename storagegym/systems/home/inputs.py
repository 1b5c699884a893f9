"""The series of load, solar energy and prices from which a home's episodes are taken."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from storagegym._util.arrays import Floats, Ints
from storagegym.core.episodes import Episodes, episodes_of
from storagegym.core.measured import held
from storagegym.core.trained_on import STREAMS
from storagegym.data.series import Series
from storagegym.data.sets.households import DAYS_PER_YEAR, FIRST_DAY, synthetic_series
from storagegym.errors import InputError
from storagegym.systems.home.parameters import HomeParameters
from storagegym.systems.home.prices import build_quotes, is_synthetic
from storagegym.systems.home.sensing import Source
from storagegym.systems.home.tariffs import HOURS, slot_prices
from storagegym.systems.home.tasks import CITYLEARN_TARIFF

NEGLIGIBLE = 0.01  # as a share of the import
PAST_DAYS = 14  # that a forecast is made from
SYNTHETIC_HOMES = 32
MARKET_WEEKS = 512  # of the synthetic market, in each split
SYNTHETIC_STARTS = 2 * DAYS_PER_YEAR  # the days on which their episodes may begin, in each split


class Inputs(NamedTuple):
    """The inputs of the compiled step, with what the observation needs to know of them."""

    source: Source
    episodes: Episodes
    price_bounds: tuple[float, float]  # the highest buying and lowest selling price to reckon with
    first_day: np.datetime64
    days: int  # of a home's series
    market: bool  # whether the prices are a market's, so that they are not known in advance
    series: Series | None = None  # the homes and the market, measured or synthetic


def build_inputs(params: HomeParameters, series: Series | None) -> Inputs:
    """Join the homes and the prices, each of which may be measured or synthetic."""
    per_day, starts = params.slots_per_day, _drawn_starts(params)
    first_day, days = (
        (series.start, series.days) if series else (FIRST_DAY, int(starts[-1]) + params.episode_days)
    )
    buy, sell, bounds, quoted = build_quotes(params, series, first_day, days)
    whole = series or quoted
    if params.households == "synthetic" and not (series and series.homes):
        whole = synthetic_series(SYNTHETIC_HOMES, first_day, days, STREAMS[params.split])
        whole = replace(whole, split_starts=series.split_starts) if series else whole
    if whole is not None and quoted is not None:
        whole = replace(whole, prices=quoted.prices, has_tariff=quoted.has_tariff)

    needed, names = [buy, sell] if quoted else [], whole.homes if whole else ()
    slots_per_value, both_ways = 1, None
    if whole and names:
        whole, slots_per_value = held(whole, params.slot_minutes)
        load, solar = whole.load.reshape(-1), whole.solar.reshape(-1)
        if series and series.homes and not is_billed_by_the_hour(params, series):
            both_ways = _both_ways(series, whole)
        needed += [whole.load, whole.solar]
    else:
        means = (params.each(name, HOURS, "hours in a day") for name in ("mean_load_kw", "mean_solar_kw"))
        load, solar = (
            slot_prices(kw.tolist(), first_day, len(buy) // per_day, per_day) * params.slot_hours
            for kw in means
        )

    episodes, market = Episodes(), quoted is not None and not quoted.has_tariff
    if series is not None and whole is not None:
        by_home = params.split_by == "home" or (params.split_by is None and series.home_splits is not None)
        by_home = by_home and bool(series.homes)
        if by_home and not market and (params.test_from or params.validation_from):
            raise InputError('This data is split by home. To split it by dates, also give split_by="time".')
        episodes = episodes_of(whole, params, needed, names, by_home=by_home)
    elif quoted or names or params.has_calendar:
        origins = (np.arange(max(len(names), 1))[:, None] * days + starts).ravel() * per_day
        episodes = Episodes(origins, first_day.astype("datetime64[D]"), days, per_day, names)
    passes = None if series is None else series.passes_at(params.slot_minutes)
    if passes is not None:
        passes = np.where(passes > 0, np.maximum(passes, 1.0), 0.0)  # a slot is skipped whole, or not at all
        buy, sell = np.resize(buy, len(passes)), np.resize(sell, len(passes))
    source = Source(
        measured=bool(names),
        load=load,
        solar=load if np.array_equal(load, solar) else solar,  # a step reads one array faster than two
        share=1 / slots_per_value,
        load_noise=params.load_noise,
        solar_noise=params.solar_noise,
        max_load=params.max_import_kw * params.slot_hours,
        buy_price=buy,
        sell_price=buy if np.array_equal(buy, sell) else sell,
        per_period=1 / len(buy),
        load_scale=params.load_scale,
        solar_scale=params.solar_scale,
        price_scale=params.price_scale,
        passes=passes,
        both_ways=both_ways,
    )
    return Inputs(source, episodes, (max(bounds), bounds[1]), first_day, days, market, whole)


def _drawn_starts(params: HomeParameters) -> Ints:
    """List the days on which an episode without measured inputs may begin."""
    if params.households == "synthetic":
        return PAST_DAYS + np.arange(SYNTHETIC_STARTS)
    if is_synthetic(params, None):
        return PAST_DAYS + np.arange(7 * MARKET_WEEKS - 6)
    return np.arange(DAYS_PER_YEAR if params.has_calendar else 1)  # a date matters only for the tariff


def is_billed_by_the_hour(params: HomeParameters, series: Series) -> bool:
    """Tell whether the tariff is CityLearn's, and its hourly means hide hardly any of the import."""
    if params.tariff != CITYLEARN_TARIFF or params.demand_charge or series.both_ways is not None:
        return False
    cancelled = _both_ways(series, held(series, 60)[0])
    imported = np.nansum(np.maximum(series.load - series.solar, 0))
    return cancelled is None or bool(cancelled.sum() < NEGLIGIBLE * imported)


def _both_ways(metered: Series, stepped: Series) -> Floats | None:
    """Find the energy that the meter counted as import and as export, and that a step's net load hides."""
    both = stepped.both_ways
    if stepped.minutes != metered.minutes:
        imported = replace(metered, load=np.maximum(metered.load - metered.solar, 0)).resample(
            stepped.minutes
        )
        cancelled = imported.load - np.maximum(stepped.load - stepped.solar, 0)
        both = np.where(cancelled > 1e-12, cancelled, 0.0) + (0.0 if both is None else both)
    return both.reshape(-1) if both is not None and both.any() else None
