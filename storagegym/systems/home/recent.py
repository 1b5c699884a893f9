"""Features of the episode so far: how load, solar and price have differed from their forecasts."""

from typing import Any

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import where
from storagegym._util.arrays import Floats
from storagegym.core.layout import WIDE, Field
from storagegym.core.recent import moved

HALF_LIVES_HOURS = (1.0, 4.0, 24.0)
_MEANS = "moving means of the forecast's error in the {}, with half-lives of 1, 4 and 24 hours"
_FIELDS = {
    "net_load_before": (2, "load less solar energy in each of the two slots before"),
    "net_load_high": (1, "highest load less solar energy of the episode so far"),
    "error_size": (2, "moving means of the size of the forecast's error in the load and in the solar energy"),
    "load_error": (3, _MEANS.format("load")),
    "solar_error": (3, _MEANS.format("solar energy")),
    "price_error": (3, _MEANS.format("observed buying price")),
}
RECENT_COLUMNS = sum(count for count, _ in _FIELDS.values())
_HIGH, _SIZES, _ERRORS, _PRESENT = 2, 3, 5, RECENT_COLUMNS  # the state holds the present net load too


def recent_fields(typical_kwh: float, shown: bool) -> list[Field]:
    return [
        Field(
            name, unit, f"{meaning}, with `recent_past`", scale, (count if shown else 0,), -2 * WIDE, 2 * WIDE
        )
        for name, (count, meaning) in _FIELDS.items()
        for unit, scale in [("", 1.0) if name == "price_error" else ("kWh", typical_kwh)]
    ]


@inline
def remember(rates: Any, recent: Floats, is_first: bool, present: Any, forecast: Any) -> None:
    """Take in one slot. Its `present` load, solar and price, and their `forecast`, are as observed."""
    net_load = present[0] - present[1]
    recent[1], recent[0] = where(is_first, (net_load, net_load), (recent[0], recent[_PRESENT]))
    recent[_HIGH], recent[_PRESENT] = where(is_first, net_load, max(recent[_HIGH], net_load)), net_load
    for i in range(3):
        error, first = present[i] - forecast[i], _ERRORS + i * len(rates)
        for k in range(len(rates)):
            recent[first + k] = moved(where(is_first, 0.0, recent[first + k]), error, rates[k], False)
        if i < 2:
            recent[_SIZES + i] = moved(where(is_first, 0.0, recent[_SIZES + i]), abs(error), rates[-1], False)
