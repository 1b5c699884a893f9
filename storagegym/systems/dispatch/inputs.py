"""The demand of each hour, and its forecast."""

import math
from collections.abc import Container
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import where, window
from storagegym._util.arrays import Floats
from storagegym.core.battery import clip
from storagegym.core.clock_changes import at_true_power
from storagegym.core.driver import Model, Moment
from storagegym.core.episodes import Episodes, episodes_of
from storagegym.core.law import HomesLaw, Inputs
from storagegym.core.measured import FORECAST_DAYS, past_week, total_load, training_part
from storagegym.core.parameters import require_order
from storagegym.core.randomness import normal, uniform_pair
from storagegym.core.sums import total
from storagegym.core.trained_on import STREAMS
from storagegym.data.series import Series
from storagegym.data.sets.households import synthetic_homes
from storagegym.errors import InputError
from storagegym.systems.dispatch.parameters import DEMAND_KW, DispatchParameters

HOURS_PER_DAY = 24
DEMAND_RANGE_KW = (160.0, 390.0)  # just around the built-in profile
PAPER_SUPPLY_KW = (120.0, 460.0)  # the range of (3) for Table I
SYNTHETIC_HOMES = 50
SYNTHETIC_STARTS = 728  # the days on which a synthetic episode may begin, in each split


class Source(NamedTuple):
    forecast: Floats  # kW for each hour of the series, or the profile that repeats
    demand: Floats  # kW for each hour of the series; empty where it is drawn
    spread: float
    error: float
    persistence: float
    supply: tuple[float, float]  # kW, the range of (3)


def build_source(params: DispatchParameters, series: Series | None) -> tuple[Source, Episodes]:
    if params.demand == ():
        raise InputError("demand is empty. Give kW for each hour, or leave it out.")
    rivals = {
        "data": series is not None,
        "demand_range_kw": params.demand_range_kw,
        "net_of_solar": params.net_of_solar,
    }
    if params.demand is not None and (other := next(filter(rivals.get, rivals), None)):
        raise InputError(f"Both demand and {other} set the demand. Pass one of them.")
    supply = sum(params.min_generation_kw), sum(params.max_generation_kw)
    low, high = _demand_range(params, supply)
    forecast = np.interp(DEMAND_KW, DEMAND_RANGE_KW, (low, high))
    spread, demand, episodes = params.forecast_spread, np.zeros(0), Episodes()
    if params.demand is not None:
        forecast, spread = np.array(params.demand, np.float64), 0.0
    if series is not None or params.net_of_solar:
        if params.forecast_slots > HOURS_PER_DAY:
            raise InputError(
                "The forecast of homes' demand reaches one day ahead. Use forecast_slots of 24 or less."
            )
        load, training, episodes = _synthetic(params) if series is None else _measured(params, series)
        demand = _scaled_demand(load, training, params, low, high)
        # With no earlier day to go by, the forecast is the built-in profile.
        forecast, spread = past_week(demand, HOURS_PER_DAY, forecast), 0.0
    error = params.forecast_error, params.error_persistence
    return Source(forecast, demand, spread, *error, supply), episodes


def require_enough_supply(params: DispatchParameters, source: Source, given: Container[str]) -> None:
    """Refuse a demand of the user's that lies beyond a limit of the generators that the user did not give.

    The tails of a demand that is net of solar are meant to lie beyond it, so only its range counts.
    """
    if params.net_of_solar:
        demand = np.array(params.demand_range_kw or source.supply)
    elif len(source.demand):
        demand = source.demand
    else:
        demand = source.forecast if params.demand or params.demand_range_kw else np.array(source.supply)
    for name, limits, needed, sign, side in (
        ("max_generation_kw", params.max_generation_kw, np.nanmax(demand), 1, "most"),
        ("min_generation_kw", params.min_generation_kw, np.nanmin(demand), -1, "least"),
    ):
        if name not in given and sign * (needed - sum(limits)) > 1e-9:
            fitting = sign * np.ceil(sign * np.array(limits) * needed / sum(limits))
            example = f", such as {fitting.astype(int).tolist()}" if len(limits) <= 10 else ""
            raise InputError(
                f"The demand reaches {needed:.4g} kW, and the paper's generators give at {side} "
                f"{sum(limits):g} kW. Pass {name}{example}. What lies beyond the limits that you give "
                "costs shortfall_price."
            )


def _demand_range(params: DispatchParameters, supply: tuple[float, float]) -> tuple[float, float]:
    """Choose the demand's range. It loads any number of generators as the paper's four are loaded."""
    if params.demand_range_kw is None and params.generators != 4:
        low, high = map(float, np.interp(DEMAND_RANGE_KW, PAPER_SUPPLY_KW, supply))
    else:
        low, high = params.demand_range_kw or DEMAND_RANGE_KW
    require_order("the start of demand_range_kw", low, "its end", high)
    return low, high


def _measured(params: DispatchParameters, series: Series) -> tuple[Floats, Floats, Episodes]:
    """Give the homes' total for each hour, its training period, and the episodes."""
    hourly = at_true_power(series).resample(params.slot_minutes)
    load = total_load(hourly)
    if params.net_of_solar:
        load -= hourly.solar.sum(axis=0)
    return load, training_part(series, load), episodes_of(series, params, [load])


def _synthetic(params: DispatchParameters) -> tuple[Floats, Floats, Episodes]:
    """Give what `_measured` does for the built-in homes. Each split has its own weather."""
    days = FORECAST_DAYS + SYNTHETIC_STARTS
    load = _synthetic_total(days + -(-params.episode_slots // HOURS_PER_DAY), STREAMS[params.split])
    training = _synthetic_total(days + 1, STREAMS["train"])
    return load, training, Episodes(np.arange(FORECAST_DAYS, days) * HOURS_PER_DAY)


def synthetic_law(params: DispatchParameters) -> HomesLaw:
    """Give the law of the demand that the built-in homes make."""
    load, training, _ = _synthetic(params)

    def convert(half_hour: Any, load_kw: Any, solar_kw: Any) -> Inputs:
        return {"demand": _scaled_demand(load_kw - solar_kw, training, params, *DEMAND_RANGE_KW)}

    days = len(load) // HOURS_PER_DAY
    return HomesLaw(SYNTHETIC_HOMES, SYNTHETIC_HOMES, days, STREAMS[params.split], 2, convert)


@lru_cache(maxsize=4)
def _synthetic_total(days: int, stream: int) -> Floats:
    half_hours = np.zeros(2 * days * HOURS_PER_DAY)
    for load, solar in synthetic_homes(SYNTHETIC_HOMES, days, stream):
        half_hours += load - solar
    hours: Floats = half_hours.reshape(-1, 2).mean(axis=1)
    return hours


def _scaled_demand(
    load: Floats, training: Floats, params: DispatchParameters, low: float, high: float
) -> Floats:
    # A net load has long tails. With them inside the range, most days would leave the stores nothing to do.
    least, most = np.nanpercentile(training, [2, 98] if params.net_of_solar else [0.1, 99.9])
    if most - least <= 1e-9 * abs(most):
        raise InputError("The load never varies, so it cannot be put on demand_range_kw. Use demand=[...].")
    demand: Floats = np.maximum(low + (load - least) * (high - low) / (most - least), 0.0)
    return demand


@inline
def forecast_from(source: Source, now: Moment, hour: int) -> tuple[float, Any, Any]:
    """Give an hour's level, its place in the profile that this multiplies, and how many hours both go on."""
    into_day = np.int64(np.uint32(hour) % np.uint32(HOURS_PER_DAY))  # unsigned remainders are much faster
    level, hours = 1.0, HOURS_PER_DAY - into_day
    if source.spread:
        level += source.spread * (2 * uniform_pair(now.key, int(hour - into_day))[1] - 1)
    place = np.int64(np.uint32(now.origin + hour) % np.uint32(len(source.forecast)))
    return level, place, hours if len(source.demand) else min(hours, len(source.forecast) - place)


@inline
def mean_forecast(source: Source, now: Moment, hours: int) -> float:
    expected, hour = 0.0, 0
    while hour < hours:
        level, place, count = forecast_from(source, now, hour)
        expected += level * total(source.forecast[window(place, min(count, hours - hour))])
        hour += count
    return expected / hours


@inline
def sense(model: Model, state: Any, row: int, now: Moment) -> None:
    source: Source = model.source
    if len(source.demand):
        state.demand[row] = source.demand[now.origin + now.slot]
        return
    error = source.error * normal(uniform_pair(now.key, now.slot)[0])
    lasting = source.persistence * state.error[row] + math.sqrt(1 - source.persistence**2) * error
    state.error[row] = error = where(now.slot > 0, lasting, error)  # a stationary AR(1) process
    level, place, _ = forecast_from(source, now, now.slot)
    state.demand[row] = demand_with_error(level * source.forecast[place], error, source.supply)


@inline
def demand_with_error(forecast: float, error: float, supply: tuple[float, float]) -> float:
    """Add a relative error to a forecast, and cut it to (3). A forecast outside (3) stays there."""
    return clip(forecast * (1 + error), min(supply[0], forecast), max(supply[1], forecast))
