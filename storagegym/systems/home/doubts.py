"""Refusals where a home's bill cannot be known, and warnings where it is right but may surprise."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from storagegym.errors import InputError
from storagegym.systems.home.currency import DOLLARS, HIGHEST_SPIKE, PER_DOLLAR, require_plausible
from storagegym.systems.home.foresight import played_forecasts
from storagegym.systems.home.prices import is_synthetic, own_prices, steady_minutes
from storagegym.systems.home.tariffs import SLOT_MINUTES
from storagegym.systems.home.urdb import demand_window, fixed_charges, is_record, read_urdb

if TYPE_CHECKING:
    from storagegym.systems.home.system import Home

DEAREST_DEMAND = 500.0  # $/kW
CHEAPEST = 0.002  # $/kWh; no tariff has a lower median, unless it is free
BATTERY_COSTS = ("wear_cost", "charge_entry_cost", "discharge_entry_cost", "usage_cost")


def require_known_bill(home: "Home") -> None:
    """Refuse inputs and parameters with which the cost might not be the bill."""
    _require_one_currency(home)
    _require_plausible_prices(home)
    _require_named_columns(home)
    _require_clock(home)
    _require_step(home)
    if "demand_charge" in _stated_by_record(home) and home.params.episode_days > 31:
        raise InputError(
            f"The tariff's demand charge is monthly, and {home.params.episode_days} days would pay it once. "
            "Lower episode_slots to a month, or give demand_charge yourself."
        )


def _stated_by_record(home: "Home") -> dict[str, Any]:
    tariff = home.given.get("tariff")
    return read_urdb(tariff, home.given) if is_record(tariff) else {}


def _require_one_currency(home: "Home") -> None:
    params, prices = home.params, own_prices(home.params, home.series)
    currency, stated = params.currency, prices and prices.currency
    if stated and stated != currency and not (currency == "$" and stated in DOLLARS):
        raise InputError(
            f"The prices are in {stated}, and currency is {currency!r}. Nothing is converted. "
            "Leave out currency, or convert the prices and their header."
        )
    if PER_DOLLAR.get(currency) == 1:
        return
    given = {*home.given, *_stated_by_record(home)}
    used = [*BATTERY_COSTS, "demand_charge", "feed_in_price"]
    if currency not in PER_DOLLAR and home.has_home:
        used.append("unserved_price")
    if is_synthetic(params, home.series):
        used.append("price_scale")
    elif prices is None:
        used.append("tariff")
    if home.market and params.network_fee is None and (prices is None or prices.buy is None):
        used.append("price_spread")
    values = dict(params)
    if missing := [name for name in used if values[name] and name not in given]:
        raise InputError(
            f"The costs are in {currency}, and the defaults of these parameters are made for dollars: "
            f"{', '.join(missing)}. Give each of them for {currency}."
        )


def _require_plausible_prices(home: "Home") -> None:
    params, values = home.params, dict(home.params)
    currency, scale = params.currency, min(params.price_scale, 1.0)  # a small scale may convert cents
    for name in ("tariff", "feed_in_price", "network_fee", "price_spread"):
        if values[name] is not None:
            require_plausible(name, scale * float(np.median(values[name])), currency)
    for name in ("max_buy_price", "min_sell_price"):
        require_plausible(name, scale * (values[name] or 0.0), currency, HIGHEST_SPIKE)
    require_plausible("wear_cost", params.wear_cost, currency)
    require_plausible("demand_charge", params.demand_charge, currency, DEAREST_DEMAND, "kW")
    if prices := own_prices(params, home.series):
        for role, known in prices.known().items():
            require_plausible(f"The median {role} price", scale * float(np.nanmedian(known)), currency)
    units, usual = PER_DOLLAR.get(currency, 1), params.price_scale * float(np.median(params.tariff))
    if not (prices or home.market) and units > 1 and 0 < usual < CHEAPEST * units:
        raise InputError(
            f"tariff is {usual:g} {currency}/kWh, which no real bill has. Give it in {currency}, or change "
            "currency."
        )


def _require_named_columns(home: "Home") -> None:
    prices = own_prices(home.params, home.series)
    if prices is None or prices.buy is None or {"buy", "sell", "spot"} & home.reading_options:
        return
    margin = prices.buy - (prices.sell if prices.sell is not None else prices.known().get("spot", prices.buy))
    if (margin < 0).sum() > np.isfinite(margin).sum() / 2:
        options = "price_options" if home.users_prices else "data_options"
        raise InputError(
            "Selling pays more than buying costs most of the time, so the two columns may be swapped. "
            f'Name them, as in {options}={{"buy": "COLUMN", "sell": "COLUMN"}}.'
        )


def _require_clock(home: "Home") -> None:
    params, series = home.params, home.series
    if series is None or not series.needs_timezone:
        return
    buying = params.network_fee if home.market or own_prices(params, series) else params.tariff
    if any(len(np.unique(prices)) > 1 for prices in (buying, params.feed_in_price) if prices is not None):
        options = "data_options" if series.homes else "price_options"
        raise InputError(
            "The times are in UTC, and a tariff goes by the local hour. Name the home's clock where the file "
            f'is read, as in {options}={{"timezone": "Area/City"}}, or else "UTC".'
        )


def _require_step(home: "Home") -> None:
    params, series, given = home.params, home.series, home.given
    step, window = params.slot_minutes, demand_window(given.get("tariff")) if params.demand_charge else None
    prices = own_prices(params, series)
    metered = series.minutes if series is not None and series.homes else None
    if window and not {"demand_charge", "slot_minutes"} <= given.keys():
        demand = f"The tariff's demand is the mean of {window} minutes"
        otherwise = "give both slot_minutes and a demand_charge for the mean of such a step"
        if window != step:
            remedy = (
                f"Leave out slot_minutes, or {otherwise}" if window in SLOT_MINUTES else f"So {otherwise}"
            )
            raise InputError(f"{demand}, and a step has {step}. {remedy}.")
        if metered and window % metered:
            raise InputError(
                f"{demand}, and the data has one value for {metered}, which hides the peaks. "
                f"Pass data of {window} minutes, or {otherwise}."
            )
    if "slot_minutes" in given:
        return
    if prices and steady_minutes(prices) % step:
        raise InputError(
            f"The prices change within a step of {step} minutes. If your bill takes their mean over such a "
            f"step, give slot_minutes={step}."
        )
    if params.demand_charge and not window and metered and metered % step:
        raise InputError(
            f"The data has a value for every {metered} minute(s), and no step is that long. Give the minutes "
            "over which your bill averages the demand, as in slot_minutes=15."
        )


def doubts_about(home: "Home") -> Iterator[str]:
    """Say what a user may not expect of a cost that is right."""
    series, tariff = home.series, home.given.get("tariff")
    if series is not None and series.homes and not np.nanmax(series.load) > 0:
        yield (
            "The data has no load, so a battery can only sell what it stores, and saves little or nothing. "
            "Add the file of the home's consumption, or of its meter at the grid."
        )
    if home.params.split in ("test", "all") and not all(
        len(places) for _, _, places, _ in played_forecasts(home)
    ):
        yield "A forecast's column is blank on all the days that are played, so the usual one is used."
    if not home.market and (fixed := fixed_charges(tariff)):
        yield f"The costs leave out the tariff's charges that no battery changes: {', '.join(fixed)}."
