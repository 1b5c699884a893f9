"""A synthetic real-time market, in steps of five minutes.

A normal variable is a sum of slow and fast fluctuations, some of which repeat from day to day. Each hour of
the day has its own table that turns it into a price. So middays are cheap, and spikes come in clusters,
mostly in the evening. `scripts/fit_market.py` fits the figures in `market.json` to measured prices.
"""

import json
import math
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from storagegym._jit.kernels import kernel
from storagegym._util.arrays import Floats
from storagegym.core.randomness import normal, random_bits, uniform_pair
from storagegym.data.series import Prices, check_size

MINUTES, SLOTS_PER_DAY = 5, 288
TYPICAL_PRICE = 0.1  # $/kWh; the tables hold asinh(price / this), so that they can be interpolated in spikes


@lru_cache(4)
def synthetic_prices(days: int, stream: int) -> Prices:
    """Make spot prices in $/kWh from a midnight on. Each `stream` is another market of the same kind."""
    check_size(1, days, MINUTES)
    by_hour = normal_series(days * SLOTS_PER_DAY, stream).reshape(days, 24, -1)
    for hour in range(24):
        by_hour[:, hour] = price_at(hour, by_hour[:, hour])
    spot = np.round(by_hour.ravel(), 5)  # whole cents a MWh, the same on every processor
    spot.flags.writeable = False
    return Prices(MINUTES, spot=spot)


@cache
def fitted() -> dict[str, Floats]:
    """Read the `fluctuations`, and the `tables` of each hour's price at the `normal_scores`."""
    figures = json.loads((files(__package__) / "market.json").read_bytes())
    return {name: np.array(figures[name], np.float64) for name in ("fluctuations", "normal_scores", "tables")}


def normal_series(slots: int, stream: int) -> Floats:
    """Draw the normal variable."""
    return _fluctuations(fitted()["fluctuations"], slots, stream)


def price_at(hour: int, normal_variable: Floats) -> Floats:
    """Turn values of the normal variable into spot prices in $/kWh."""
    curved: Floats = np.interp(normal_variable, fitted()["normal_scores"], fitted()["tables"][hour])
    return TYPICAL_PRICE * np.sinh(curved)


@kernel
def _fluctuations(parts: Floats, slots: int, stream: int) -> Floats:
    """Add up fluctuations, each given by its variance, its half-life in slots, and its cycles a day."""
    total = np.zeros(slots)
    for part in range(len(parts)):
        key, size = random_bits(np.uint64(2024 + stream), part), math.sqrt(parts[part, 0])
        kept, angle = 0.5 ** (1 / parts[part, 1]), 2 * math.pi * parts[part, 2] / SLOTS_PER_DAY
        turn, fresh, value = complex(math.cos(angle), math.sin(angle)) * kept, math.sqrt(1 - kept * kept), 0j
        for slot in range(slots):
            first, second = uniform_pair(key, slot)
            value = value * turn + complex(normal(first), normal(second)) * (fresh if slot else 1.0)
            total[slot] += size * value.real
    return total
