"""Forecasts of the user's own, which stand as columns beside the measured values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from storagegym.arrays import Floats
from storagegym.data.series import DAY_MINUTES, Series
from storagegym.errors import InputError

# By the option that names a forecast's column: the role in which that column is read.
FOR_DATA = {"load_forecast": "load", "solar_forecast": "solar"}
FOR_PRICES = {"forecast": "spot"}
_ROLES = ("load", "solar", "imported", "exported", "net", "self_consumed", "buy", "sell", "spot")


def _names(given: Any) -> list[Any]:
    return [] if given is None else [given] if isinstance(given, str | int) else list(given)


def without_forecasts(options: Any, known: Mapping[str, str]) -> Any:
    """The options with which the measured values are read."""
    if not isinstance(options, Mapping) or not options.keys() & known.keys():
        return options
    ignored = [name for option in ("ignore", *known) for name in _names(options.get(option))]
    return {name: value for name, value in options.items() if name not in known} | {"ignore": ignored}


def forecast_options(options: Any, known: Mapping[str, str], seen: list[str]) -> dict[str, dict[str, Any]]:
    """By role, the options with which the source is read again for one forecast. `seen` are its columns."""
    asked = {option: _names(options[option]) for option in known if (options or {}).get(option) is not None}
    usual = {name: value for name, value in (options or {}).items() if name not in (*known, *_ROLES)}
    return {
        known[option]: usual | {known[option]: names, "ignore": [name for name in seen if name not in names]}
        for option, names in asked.items()
    }


def with_forecast(series: Series, role: str, other: Series) -> Series:
    """`other` holds the forecast in the place of the measured values."""
    if role in FOR_DATA.values():
        if other.homes != series.homes:
            raise InputError(
                f"The forecast of {role} is not given for all homes. Give it for each, or for none."
            )
        values = _aligned(getattr(other.resample(series.minutes), role), other, series, series.minutes)
        return replace(series, forecasts={**series.forecasts, role: values})
    assert series.prices is not None and other.prices is not None
    if len(series.prices.known()) > 1:
        raise InputError(
            "A forecast is of one market price, and these prices have several. Name one as spot."
        )
    spot = other.prices.resample(series.prices.minutes).spot
    assert spot is not None
    return replace(
        series, prices=replace(series.prices, forecast=_aligned(spot, other, series, series.prices.minutes))
    )


def _aligned(values: Floats, own: Series, series: Series, minutes: int) -> Floats:
    """On the days of `series`. A forecast may begin later, or end earlier."""
    per_day = DAY_MINUTES // minutes
    places = np.arange(series.days * per_day) + (series.start - own.start) // np.timedelta64(1, "D") * per_day
    aligned = np.where(
        (places >= 0) & (places < values.shape[-1]), values.take(places, -1, mode="clip"), np.nan
    )
    aligned.flags.writeable = False
    return aligned
