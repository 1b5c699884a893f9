"""The checks of what a battery's sensors and a market report."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from storagegym._util.arrays import Floats
from storagegym._util.checks import LARGEST, require_between, require_count
from storagegym.core.battery import clip
from storagegym.errors import InputError
from storagegym.systems.home.currency import HIGHEST_SPIKE, require_plausible
from storagegym.systems.home.live.history import BUY, CHANNELS, SELL, SPOT
from storagegym.systems.home.system import Home

SENSOR_ERROR = (
    0.02  # of the capacity, or of the battery's power, by which a reading may lie outside its range
)
MOST_POWER = 10  # times what the grid and the battery can carry; a larger reading is in another unit


def checked_readings(
    system: Home, stored_kwh: Any, load_kw: Any, solar_kw: Any, grid_kw: Any
) -> tuple[float, float, float, float | None]:
    """Refuse impossible readings, and take a sensor's small error out of the others."""
    p, params = system.physics, system.params
    margin, power = SENSOR_ERROR * p.capacity, max(params.max_charge_kw, params.max_discharge_kw)
    most = MOST_POWER * (max(params.max_import_kw, params.max_export_kw) + power)
    energy = require_between("stored_kwh", stored_kwh, -margin, p.capacity + margin)
    load, solar = (
        max(require_between(name, kw, -SENSOR_ERROR * power, most), 0.0)
        for name, kw in (("load_kw", load_kw), ("solar_kw", solar_kw))
    )
    if (load or solar) and not system.has_home:
        raise InputError(f"{system.task.name} has no home. Leave out load_kw and solar_kw, or use home/tou.")
    grid = None if grid_kw is None else require_between("grid_kw", grid_kw, -most, most)
    return clip(energy, p.min_energy, p.capacity), load, solar, grid


def checked_price(system: Home, name: str, price: Any) -> float:
    """Refuse a price that no market has."""
    checked = require_between(name, price, -LARGEST, LARGEST)
    require_plausible(name, checked, system.params.currency, HIGHEST_SPIKE)
    return checked


def prices_by_slot(system: Home, prices: Sequence[float], minutes: int) -> Floats:
    """Turn prices that each hold for some minutes into one for each step."""
    require_count("minutes", minutes, 1440)
    by_minute = np.repeat([checked_price(system, "A spot price", price) for price in prices], minutes)
    if len(by_minute) % (step := system.params.slot_minutes):
        raise InputError(
            f"These prices cover {len(by_minute)} minutes. Give prices for whole steps of {step} minutes."
        )
    return np.asarray(by_minute.reshape(-1, step).mean(axis=1))


def take_prices(system: Home, held: Floats, spot: Any, buy: Any, sell: Any) -> None:
    """Write the stated prices into a slot's channels."""
    if spot is not None and not system.market:
        raise InputError(
            f"{system.task.name} has a tariff here. Give deploy past prices of your market, as prices."
        )
    if system.market and system.has_one_price and spot is None and len({buy, sell} - {None}) == 1:
        spot, buy, sell = sell if buy is None else buy, None, None
    for channel, price in ((SPOT, spot), (BUY, buy), (SELL, sell)):
        if price is not None:
            held[channel] = checked_price(system, f"{CHANNELS[channel]}_price", price)
    lacks_selling = system.sells_at_spot and np.isnan(held[SELL])
    if system.market and np.isnan(held[SPOT]) and (np.isnan(held[BUY]) or lacks_selling):
        raise InputError(
            "The prices of a market are not known. Give spot_price, or buy_price and sell_price."
        )
