"""Synthetic homes with rooftop solar, at half-hour intervals.

The figures below were fitted by `scripts/fit_households.py` to the training period of 53 homes in
Ausgrid's Solar Home Electricity Data. No measured series is stored or replayed.
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np

from storagegym._util.arrays import Floats, Floats32
from storagegym.data.series import Series, check_size
from storagegym.errors import InputError

SLOTS_PER_DAY = 48
DAYS_PER_YEAR = 364  # whole weeks; day 0 is 1 July, winter in Sydney
FIRST_DAY = np.datetime64("2019-07-01T00:00")  # a Monday, for homes that need a date

# The average home in kW. Rows: the half-hour that starts at each full hour.
# Columns: load in early July, October, January and April, then solar in the same seasons.
PROFILES = np.array(
    [
        [1.56, 1.06, 0.81, 0.96, 0.0, 0.0, 0.0, 0.0],
        [0.97, 0.84, 0.96, 0.83, 0.0, 0.0, 0.0, 0.0],
        [0.64, 0.51, 0.65, 0.53, 0.0, 0.0, 0.0, 0.0],
        [0.43, 0.38, 0.48, 0.41, 0.0, 0.0, 0.0, 0.0],
        [0.43, 0.35, 0.42, 0.36, 0.0, 0.0, 0.0, 0.0],
        [0.56, 0.45, 0.48, 0.44, 0.0, 0.0, 0.0, 0.0],
        [0.88, 0.69, 0.57, 0.58, 0.0, 0.01, 0.01, 0.0],
        [1.38, 0.82, 0.64, 0.65, 0.0, 0.21, 0.16, 0.04],
        [1.39, 0.73, 0.67, 0.64, 0.24, 0.57, 0.4, 0.3],
        [1.14, 0.66, 0.7, 0.59, 0.63, 0.95, 0.69, 0.66],
        [0.94, 0.61, 0.68, 0.59, 0.91, 1.2, 0.99, 0.99],
        [0.84, 0.58, 0.73, 0.58, 1.05, 1.31, 1.24, 1.17],
        [0.84, 0.61, 0.8, 0.63, 1.04, 1.35, 1.44, 1.24],
        [0.8, 0.6, 0.86, 0.67, 0.97, 1.32, 1.5, 1.24],
        [0.76, 0.56, 0.84, 0.65, 0.7, 1.21, 1.44, 1.13],
        [0.8, 0.57, 0.88, 0.65, 0.33, 0.92, 1.32, 0.88],
        [1.02, 0.62, 0.97, 0.72, 0.0, 0.55, 1.13, 0.55],
        [1.62, 0.84, 1.14, 0.94, 0.0, 0.18, 0.8, 0.24],
        [1.9, 1.05, 1.17, 1.06, 0.0, 0.0, 0.36, 0.04],
        [1.64, 0.98, 1.07, 0.97, 0.01, 0.0, 0.05, 0.0],
        [1.55, 0.92, 1.09, 0.92, 0.0, 0.0, 0.0, 0.0],
        [1.46, 0.82, 1.02, 0.85, 0.0, 0.0, 0.0, 0.0],
        [1.31, 0.85, 1.01, 0.9, 0.0, 0.0, 0.0, 0.0],
        [1.03, 0.78, 0.89, 0.83, 0.0, 0.0, 0.0, 0.0],
    ]
)
LOAD_SPREAD = 0.419  # standard deviation, between homes, of the logarithm of the mean load
SOLAR_SPREAD = 0.457
WEATHER_DEVIATION = 0.209  # of the logarithm of a factor on every home's load
WEATHER_PERSISTENCE = 0.987  # from one half-hour to the next
SKY_DEVIATION = 0.384  # of a factor on every home's solar
SKY_PERSISTENCE = 0.951
ACTIVITY_SHARE = 0.654  # of the mean load that comes and goes; the rest is standby
ACTIVITY_PERSISTENCE = 0.805
MAX_LOAD_KW = 13.8

TANH_DEVIATION = 0.628  # standard deviation of the tanh of a standard normal draw
WEATHER, SKY, ACTIVITY = range(3)  # the numbers of the hidden variables; each home adds its own to the last
_BLOCK = 64  # homes written at once, so that whole cache lines of the result are filled


def synthetic_net_load(homes: int, days: int, stream: int) -> Floats32:
    """Give load minus solar in kW, as [days * 48, homes], from midnight.

    A home's size and solar capacity are the same in every stream; weather and noise are not.
    More homes or more days leave the earlier values as they are.
    """
    each_home = synthetic_homes(homes, days, stream)
    net_load = np.empty((days * SLOTS_PER_DAY, homes), np.float32)
    rows = np.empty((min(homes, _BLOCK), len(net_load)), np.float32)
    for first in range(0, homes, _BLOCK):
        block = net_load[:, first : first + _BLOCK]
        for row in rows[: block.shape[1]]:
            load, solar = next(each_home)
            np.subtract(load, solar, out=row)
        block[:] = rows[: block.shape[1]].T
    return net_load


@lru_cache(maxsize=3)
def synthetic_series(homes: int, start: np.datetime64, days: int, stream: int) -> Series:
    """Give the homes as a series from the midnight `start`, in the seasons of those dates in Sydney."""
    skipped = int((start - FIRST_DAY) / np.timedelta64(1, "D") % 365.25) % DAYS_PER_YEAR
    check_size(homes, skipped + days, 30)
    load, solar = np.empty((2, homes, days * SLOTS_PER_DAY))
    for home, power in enumerate(synthetic_homes(homes, skipped + days, stream)):
        load[home], solar[home] = (kw[skipped * SLOTS_PER_DAY :] / 2 for kw in power)
    load.flags.writeable = solar.flags.writeable = False
    return Series(start, 30, tuple(str(home + 1) for home in range(homes)), load, solar)


def synthetic_homes(homes: int, days: int, stream: int) -> Iterator[tuple[Floats32, Floats32]]:
    """Give each home's load and solar in kW, as two arrays of `days * 48` half-hours."""
    for name, value, least in (("homes", homes, 1), ("days", days, 1), ("stream", stream, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    slots = days * SLOTS_PER_DAY
    weather, sky = (hidden_series(number, slots, stream) for number in (WEATHER, SKY))
    average_load, average_solar = average_home(np.arange(slots), weather, sky)

    def home(index: int) -> tuple[Floats32, Floats32]:
        load_size, solar_size = sizes_of(index)
        load = load_of(load_size * average_load, hidden_series(ACTIVITY + index, slots, stream))
        return load, np.asarray(solar_size * average_solar, np.float32)

    return map(home, range(homes))


def average_home(half_hour: Any, weather: Any, sky: Any) -> tuple[Floats32, Floats32]:
    """Compute the mean load and solar power of a home of size 1, from the hidden variables."""
    load, solar = (profile[half_hour % len(profile)] for profile in yearly_profiles())
    brightness = 1 + SKY_DEVIATION * (np.tanh(sky) / TANH_DEVIATION)
    return load * np.exp(WEATHER_DEVIATION * weather - WEATHER_DEVIATION**2 / 2), solar * brightness


def load_of(mean_load: Any, activity: Any) -> Floats32:
    """Compute a home's load, which is mostly near standby, with bursts of appliances."""
    load: Floats32 = np.minimum(mean_load * (1 - ACTIVITY_SHARE + ACTIVITY_SHARE * activity**2), MAX_LOAD_KW)
    return load


def sizes_of(home: int) -> tuple[float, float]:
    """Give a home's factors on the average load and on the average solar power."""
    return _relative_size(home, (5**0.5 - 1) / 2, LOAD_SPREAD), _relative_size(home, 2**0.5 - 1, SOLAR_SPREAD)


def persistence_of(number: int) -> float:
    """Give the correlation of a hidden variable from one half-hour to the next."""
    return (WEATHER_PERSISTENCE, SKY_PERSISTENCE, ACTIVITY_PERSISTENCE)[min(number, ACTIVITY)]


def cyclic_weights(phase: Floats, anchors: int) -> Floats:
    """Give weights [len(phase), anchors] that interpolate between even anchors on a cycle of length 1."""
    places = np.arange(anchors) / anchors
    return np.array([np.interp(phase, places, unit, period=1) for unit in np.eye(anchors)]).T


@cache
def yearly_profiles() -> tuple[Floats32, Floats32]:
    """Give the average home's load and solar power in each half-hour of the year."""
    hours = cyclic_weights(np.arange(SLOTS_PER_DAY) / SLOTS_PER_DAY, len(PROFILES))
    seasons = cyclic_weights(np.arange(DAYS_PER_YEAR) / DAYS_PER_YEAR, 4)
    load, solar = ((seasons @ part.T @ hours.T).astype(np.float32).ravel() for part in np.hsplit(PROFILES, 2))
    return load, solar


def _relative_size(home: int, stride: float, spread: float) -> float:
    """Give a lognormal size of mean 1. An irrational stride keeps any first homes typical."""
    return float(np.exp(spread * NormalDist().inv_cdf((0.5 + home * stride) % 1) - spread**2 / 2))


def hidden_series(number: int, slots: int, stream: int) -> Floats32:
    """Draw the weather, the sky or a home's activity, which is a stationary AR(1) series of variance 1."""
    persistence = persistence_of(number)
    noise = np.random.default_rng([stream, number]).standard_normal(slots, np.float32)
    noise[1:] *= (1 - persistence**2) ** 0.5
    lag = 1
    while persistence**lag > 1e-4:  # each pass doubles the length of the past that is summed
        noise[lag:] += persistence**lag * noise[:-lag]
        lag *= 2
    return noise
