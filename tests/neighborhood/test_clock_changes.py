"""The three systems whose slots all have one length, on days when the clock changes."""

import numpy as np
import pandas as pd
import pytest

import storagegym
from storagegym.systems.aggregator.system import Aggregator
from storagegym.systems.dispatch.system import Dispatch
from storagegym.systems.neighborhood.system import Neighborhood


def meter(first_day, minutes):
    """Four days of a home that draws 1 kW until 06:00, and 3 kW after that."""
    time = pd.date_range(first_day, np.datetime64(first_day) + 4, freq=f"{minutes}min", tz="Europe/Berlin")[
        :-1
    ]
    frame = pd.DataFrame({"time": time, "load_kw": np.where(time.hour < 6, 1.0, 3.0)})
    return storagegym.load_series(frame, data_options={"timezone": "Europe/Berlin", "stamps": "start"})


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(("first_day", "passes"), [("2024-03-29", 0), ("2024-10-25", 2)])
@pytest.mark.parametrize(
    ("kind", "field", "night", "day"),
    [(Neighborhood, "net_load", 1, 3), (Dispatch, "demand", 160, 390), (Aggregator, "base_load", 6, 18)],
)
def test_the_changed_hour_has_the_power_of_any_other_night(
    kind, field, night, day, first_day, passes, minutes
):
    series = meter(first_day, minutes)
    assert passes in series.passes
    slots = 1440 // kind.parameter_class.slot_minutes
    system = kind(series, split="all", episode_slots=4 * slots)
    expected = np.tile(np.where(np.arange(slots) < slots / 4, night, day), 4)
    np.testing.assert_allclose(storagegym.rollout("idle", system)[field].ravel(), expected, rtol=1e-6)
