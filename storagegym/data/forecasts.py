"""Forecasts of the user's own, which stand as columns beside the measured values."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.data.series import DAY_MINUTES, Series
from storagegym.errors import InputError

# By the option that names a forecast's column: the role in which that column is read.
FOR_DATA = {"load_forecast": "load", "solar_forecast": "solar"}
FOR_PRICES = {"forecast": "spot"}
OTHER_UNIT = 20  # the factor between a forecast and the truth at which one must be in another unit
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


def forecasts_and_truths(series: Series, split: str = "all") -> Iterator[tuple[Floats, Floats]]:
    """For each forecast, its values and the true ones, where both are known in the days of that split."""
    pairs = [(own, getattr(series, name)) for name, own in series.forecasts.items()]
    if series.prices and series.prices.forecast is not None:
        pairs += [(series.prices.forecast, truth) for truth in series.prices.known().values()]
    days = series.period(split)
    for pair in pairs:
        own, truth = (
            one.reshape(*one.shape[:-1], series.days, -1)[..., days.start : days.stop, :] for one in pair
        )
        known = ~np.isnan(own + truth)
        yield own[known], truth[known]


def require_alike(series: Series) -> None:
    """A forecast in another unit would mislead every planner."""
    for own, truth in forecasts_and_truths(series):
        sizes = np.abs(own).sum(), np.abs(truth).sum()
        if 0 < OTHER_UNIT * min(sizes) < max(sizes):
            raise InputError(
                f"A forecast is {sizes[0] / sizes[1]:.2g} times as large as the values that it is for. "
                "Check the units, and write each in its column's name."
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
