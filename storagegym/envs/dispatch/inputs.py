"""The demand of each hour, and its forecast."""

import math
from typing import Any, NamedTuple

import numpy as np

from storagegym.arrays import Floats
from storagegym.compiled import inline
from storagegym.data.series import Series
from storagegym.envs.battery import clip
from storagegym.envs.dispatch.parameters import DEMAND_KW, DispatchParameters
from storagegym.envs.driver import Model, Moment
from storagegym.envs.episodes import Episodes, episodes_of
from storagegym.envs.measured import past_week, total_load, training_part
from storagegym.envs.parameters import require_order
from storagegym.envs.randomness import normal, uniform_pair
from storagegym.errors import InputError

HOURS_PER_DAY = 24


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
    forecast, demand, episodes = np.array(params.demand or DEMAND_KW, np.float64), np.zeros(0), Episodes()
    if series is not None:
        if params.demand is not None:
            raise InputError("Both demand and data set the demand. Pass one of them.")
        if params.forecast_slots > HOURS_PER_DAY:
            raise InputError(
                "With data the forecast reaches one day ahead. Use forecast_slots of 24 or less."
            )
        demand = _scaled_demand(series, params)
        # With no earlier day to go by, the forecast is the built-in profile, on the demand's range.
        unknown = np.interp(forecast, (160.0, 390.0), params.demand_range_kw)
        forecast, episodes = past_week(demand, HOURS_PER_DAY, unknown), episodes_of(series, params, [demand])
    lowest, highest = (
        float(params.each(name, params.generators, "generators").sum())
        for name in ("min_generation_kw", "max_generation_kw")
    )
    spread = params.forecast_spread if params.demand is None and series is None else 0.0
    return Source(
        forecast, demand, spread, params.forecast_error, params.error_persistence, (lowest, highest)
    ), episodes


def _scaled_demand(series: Series, params: DispatchParameters) -> Floats:
    low, high = params.demand_range_kw
    require_order("the start of demand_range_kw", low, "its end", high)
    load = total_load(series.resample(params.slot_minutes))
    least, most = np.nanpercentile(training_part(series, load), [0.1, 99.9])
    if most - least <= 1e-9 * most:
        raise InputError("The load never varies, so it cannot be put on demand_range_kw. Use demand=[...].")
    demand: Floats = np.maximum(low + (load - least) * (high - low) / (most - least), 0.0)
    return demand


@inline
def forecast_episode(source: Source, now: Moment, forecast: Floats) -> None:
    """What is expected of every hour of the episode that begins now."""
    place, level = now.origin, 1.0
    for hour in range(len(forecast)):
        if hour % HOURS_PER_DAY == 0:
            level = 1 + source.spread * (2 * uniform_pair(now.key, hour)[1] - 1)
        forecast[hour] = level * source.forecast[place]
        place = place + 1 if place + 1 < len(source.forecast) else 0


@inline
def sense(model: Model, state: Any, row: int, now: Moment) -> None:
    source: Source = model.source
    if len(source.demand):
        state.demand[row] = source.demand[now.origin + now.slot]
        return
    error = source.error * normal(uniform_pair(now.key, now.slot)[0])
    if now.slot > 0:  # a stationary AR(1) process
        error = source.persistence * state.error[row] + math.sqrt(1 - source.persistence**2) * error
    state.error[row] = error
    # The error is cut to (3). A forecast that the user put outside it stays there, and falls short.
    forecast = state.episode_forecast[row, now.slot]
    lowest, highest = source.supply
    if source.spread == 0:
        lowest, highest = min(lowest, forecast), max(highest, forecast)
    state.demand[row] = clip(forecast * (1 + error), lowest, highest)
