"""Forecasts of the user's own, which stand as columns beside the measured values."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.data.headers import ENERGY_ROLES, PRICE_ROLES, energy_unit, matches
from storagegym.data.series import DAY_MINUTES, Series
from storagegym.errors import InputError

# By the option that names a forecast's column: the role in which that column is read.
FOR_DATA = {"load_forecast": "load", "solar_forecast": "solar"}
FOR_PRICES = {"forecast": "spot"}
OTHER_UNIT = 20  # the factor between a forecast and the truth at which one must be in another unit


def _names(given: Any) -> list[Any]:
    return [] if given is None else [given] if isinstance(given, str | int) else list(given)


def _energy(series: Series, role: str) -> Floats:
    return series.load if role == "load" else series.solar


def without_forecasts(options: Any, known: Mapping[str, str]) -> Any:
    """Give the options with which the measured values are read."""
    if not isinstance(options, Mapping) or not options.keys() & known.keys():
        return options
    ignored = [name for option in ("ignore", *known) for name in _names(options.get(option))]
    return {name: value for name, value in options.items() if name not in known} | {"ignore": ignored}


def forecast_options(
    options: Any, known: Mapping[str, str], seen: list[str], overruled: bool
) -> dict[str, dict[str, Any]]:
    """Give, by role, the options with which the source is read again for one forecast."""
    found = {}
    for option, role in known.items():
        if names := _names((options or {}).get(option)):
            dropped = [*known, *ENERGY_ROLES, *PRICE_ROLES]
            headers = [seen[i] for name in names for i in matches(str(name), seen)]
            if all(map(energy_unit, headers)) and not overruled:
                dropped.append("unit")  # it was meant for other columns
            usual = {name: value for name, value in options.items() if name not in dropped}
            found[role] = usual | {role: names, "ignore": [name for name in seen if name not in names]}
    return found


def with_forecast(series: Series, role: str, other: Series) -> Series:
    """Add a forecast to a series. `other` holds it in the place of the measured values."""
    if role in FOR_DATA.values():
        if other.homes != series.homes:
            raise InputError(
                f"The forecast of {role} is not given for all homes. Give it for each, or for none."
            )
        values = _aligned(_energy(other.resample(series.minutes), role), other, series, series.minutes)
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
    """Give each forecast with the true values, where both are known in the days of a split."""
    pairs = [(own, _energy(series, name)) for name, own in series.forecasts.items()]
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
    """Refuse a forecast that seems to be in another unit than the true values."""
    for own, truth in forecasts_and_truths(series):
        sizes = np.abs(own).sum(), np.abs(truth).sum()
        if 0 < OTHER_UNIT * min(sizes) < max(sizes):
            raise InputError(
                f"A forecast is {sizes[0] / sizes[1]:.2g} times as large as the values that it is for. "
                "Check the units, and write each in its column's name."
            )


def _aligned(values: Floats, own: Series, series: Series, minutes: int) -> Floats:
    """Put a forecast on the days of `series`, with NaN where it has no value."""
    per_day = DAY_MINUTES // minutes
    places = np.arange(series.days * per_day) + (series.start - own.start) // np.timedelta64(1, "D") * per_day
    aligned = np.where(
        (places >= 0) & (places < values.shape[-1]), values.take(places, -1, mode="clip"), np.nan
    )
    aligned.flags.writeable = False
    return aligned
