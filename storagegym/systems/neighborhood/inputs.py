"""Each home's net load, and its forecast. Synthetic and measured homes are both a long series."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import each
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.clock_changes import at_true_power
from storagegym.core.driver import Model, Moment
from storagegym.core.episodes import Episodes, episodes_of
from storagegym.core.measured import FORECAST_DAYS, most_complete, past_week
from storagegym.core.recent import moved
from storagegym.core.trained_on import STREAMS
from storagegym.data.series import Series
from storagegym.data.sets.households import synthetic_net_load
from storagegym.errors import InputError
from storagegym.systems.neighborhood.parameters import NeighborhoodParameters

SLOTS_PER_DAY = 48
SYNTHETIC_STARTS = 728  # the days on which a synthetic episode may begin, in each split
MAX_VALUES = 750_000_000  # 3 GB, for the net loads and their forecast together


class Source(NamedTuple):
    net_load: Floats32  # [slots, homes], kW
    mean_net_load: Floats  # [slots]
    forecast: Floats32  # [slots, homes]; reaches a horizon past every episode
    mean_forecast: Floats32


def build_source(params: NeighborhoodParameters, series: Series | None) -> tuple[Source, Episodes]:
    if params.forecast == "past-week" and params.forecast_slots > SLOTS_PER_DAY:
        raise InputError("The past week's forecast reaches one day ahead. Use forecast_slots of 48 or less.")
    if series is None:
        days_ahead = (params.episode_slots + params.forecast_slots) // SLOTS_PER_DAY + 1
        days = FORECAST_DAYS + SYNTHETIC_STARTS + days_ahead
        tables = 1 if params.forecast == "perfect" else 2
        if tables * days * SLOTS_PER_DAY * params.num_homes > MAX_VALUES:
            raise InputError(
                f"These homes and slots need more than the limit of {MAX_VALUES:,} synthetic values. "
                "Lower num_homes or episode_slots."
            )
        drawn = params.num_homes, days, STREAMS[params.split]
        net_load = _synthetic(*drawn)
        known = net_load if params.forecast == "perfect" else _synthetic_past_week(*drawn)
        episodes = Episodes((FORECAST_DAYS + np.arange(SYNTHETIC_STARTS)) * SLOTS_PER_DAY)
    else:
        if "num_homes" in params.model_fields_set and params.num_homes > len(series.homes):
            raise InputError(
                f"num_homes is {params.num_homes}, but the data has {len(series.homes)}. Lower it."
            )
        series = at_true_power(most_complete(series, params.num_homes)).resample(params.slot_minutes)
        net_load = np.ascontiguousarray((series.load - series.solar).T / params.slot_hours, np.float32)
        episodes = episodes_of(series, params, [net_load.sum(axis=1)])
        if params.forecast == "perfect":
            split_end = series.period(params.split).stop * SLOTS_PER_DAY
            known = _continued(net_load[:split_end], params.forecast_slots)
        else:
            known = past_week(net_load, SLOTS_PER_DAY, 0.0)
    mean, mean_forecast = (values.mean(axis=1, dtype=np.float64) for values in (net_load, known))
    return Source(net_load, mean, known, mean_forecast.astype(np.float32)), episodes


@lru_cache(maxsize=3)
def _synthetic(homes: int, days: int, stream: int) -> Floats32:
    net_load = synthetic_net_load(homes, days, stream)
    net_load.flags.writeable = False
    return net_load


@lru_cache(maxsize=1)  # an evaluation and its controller each build the system, and share this
def _synthetic_past_week(homes: int, days: int, stream: int) -> Floats32:
    forecast = past_week(_synthetic(homes, days, stream), SLOTS_PER_DAY, 0.0)
    forecast.flags.writeable = False
    return forecast


def _continued(net_load: Floats32, horizon: int) -> Floats32:
    """Continue a perfect forecast into gaps and past its split, by repeating the day before."""
    extra = (horizon // SLOTS_PER_DAY + 1) * SLOTS_PER_DAY
    continued = np.pad(net_load, ((0, extra), (0, 0)), constant_values=np.nan)
    days = continued.reshape(-1, SLOTS_PER_DAY, net_load.shape[1])
    for day in np.flatnonzero(np.isnan(days).any(axis=(1, 2))):
        np.copyto(days[day], days[day - 1] if day else 0.0, where=np.isnan(days[day]))
    return continued


@inline
def sense(model: Model, state: Any, row: int, now: Moment) -> None:
    state.place[row] = place = now.origin + now.slot
    for k in range(state.recent_demand.shape[1]):
        batteries, rate, net_load = state.energy.shape[1], model.sight.rates[k], model.source.net_load[place]
        recent = state.recent_net_load[row, k * batteries :]
        for i in each(batteries):
            recent[i] = moved(recent[i], net_load[i], rate, now.slot == 0)
        state.recent_demand[row, k] = moved(
            state.recent_demand[row, k], state.demand[row], rate, now.slot <= 1
        )
