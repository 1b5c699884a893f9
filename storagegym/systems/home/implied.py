"""The parameters that measured inputs decide, so that idle's bill is the meter's."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from storagegym.data.series import Series
from storagegym.systems.home.currency import DOLLARS, PER_DOLLAR
from storagegym.systems.home.inputs import is_billed_by_the_hour
from storagegym.systems.home.parameters import HomeParameters
from storagegym.systems.home.prices import (
    build_quotes,
    is_synthetic,
    own_prices,
    states_selling,
    steady_minutes,
)
from storagegym.systems.home.tariffs import SLOT_MINUTES
from storagegym.systems.home.urdb import demand_window


def implied_parameters(
    params: HomeParameters, series: Series | None, given: Mapping[str, Any]
) -> dict[str, Any]:
    """Decide the selling price, the currency, the step, the limits of the grid and the curtailment."""
    implied: dict[str, Any] = {}
    prices = own_prices(params, series)
    if states_selling(prices) or is_synthetic(params, series):
        implied["feed_in_price"] = None  # only the user's own replaces the market's price
    if prices is not None and prices.currency not in (None, *DOLLARS):
        implied["currency"] = prices.currency
    if (units := PER_DOLLAR.get(implied.get("currency", params.currency), 1)) > 1:
        implied["unserved_price"] = units * params.unserved_price  # a penalty, which must exceed the prices
    if series is None:
        return implied
    if not (params.demand_charge and demand_window(given.get("tariff"))):
        metered = series.minutes if series.homes and not is_billed_by_the_hour(params, series) else 0
        finest = math.gcd(params.slot_minutes, metered, steady_minutes(prices) if prices else 0)
        if finest < params.slot_minutes:
            implied["slot_minutes"] = max((one for one in SLOT_MINUTES if finest % one == 0), default=5)
    if series.homes:
        imported, exported = _highest_powers(params, series)
        implied["max_import_kw"] = _wide_enough(params.max_import_kw, imported)
        implied["max_export_kw"] = _wide_enough(params.max_export_kw, exported)
    if series.homes and not is_synthetic(params, series):
        decided = params.model_copy(update={name: implied[name] for name in implied.keys() - given.keys()})
        sell = build_quotes(decided, series, series.start, series.days).sell
        if (sell < 0).any() and (series.solar > 0).any():
            implied["curtail"] = False  # the meter counted that export, and the bill charges for it
    return implied


def _highest_powers(params: HomeParameters, series: Series) -> tuple[float, float]:
    """Find the highest import and the highest export of any home on any day, in kW."""
    hours = series.minutes / 60 * (1 if series.passes is None else np.maximum(series.passes, 1))
    imported, exported, smaller_scale = 0.0, 0.0, min(params.load_scale, params.solar_scale)
    for home in range(len(series.homes)):
        net = series.load[home] * params.load_scale - series.solar[home] * params.solar_scale
        both = 0.0 if series.both_ways is None else series.both_ways[home] * smaller_scale
        imported = np.nanmax((net + both) / hours, initial=imported)
        exported = np.nanmax((both - net) / hours, initial=exported)
    return imported, exported


def _wide_enough(limit: float, highest: float) -> float:
    return limit if highest <= limit + 1e-9 else math.ceil(highest - 1e-9)
