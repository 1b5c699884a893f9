"""Some inverters write nothing in the dark. Those blanks are zero, and an outage is still a gap."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import storagegym
from storagegym import DataWarning, InputError, load_series

from .noting import noted


def meter(days, minutes=60):
    time = pd.date_range("2024-05-13", periods=days * 1440 // minutes, freq=f"{minutes}min")
    hour = time.hour + time.minute / 60
    solar = np.clip(1 - np.abs(hour - 12) / 6, 0, None)
    return pd.DataFrame({"time": time, "load_kwh": 1 + np.sin(hour) / 2, "solar_kwh": solar})


def blank_in_the_dark(frame):
    return frame.assign(solar_kwh=frame.solar_kwh.where(frame.solar_kwh > 0))


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("days", [1, 2, 9])
def test_blank_nights_are_zero(days, minutes):
    frame = meter(days, minutes)
    blanks = (frame.solar_kwh == 0).sum()
    with noted(f"^Read {blanks} blank intervals of solar at night as zero.$"):
        series = load_series(blank_in_the_dark(frame))
    assert_allclose(series.solar, [frame.solar_kwh])


def test_an_inverters_own_file_may_lack_the_rows_of_the_night():
    frame = meter(5, 15)
    inverter = frame[["time", "solar_kwh"]][frame.solar_kwh > 0]
    with noted("at night as zero"):
        series = load_series([frame[["time", "load_kwh"]], inverter])
    assert_allclose(series.solar, [frame.solar_kwh])


@pytest.mark.parametrize(
    ("outage", "gap"),
    [
        (range(81, 86), range(81, 86)),  # within a day
        (range(85, 90), range(85, 103)),  # until the next morning
        (range(72, 96), range(66, 103)),  # a whole day
        (range(0, 11), range(0, 11)),  # the first morning
        (range(156, 168), range(156, 168)),  # the last afternoon
    ],
)
def test_an_outage_stays_a_gap(outage, gap):
    frame = blank_in_the_dark(meter(7))
    frame.loc[outage, "solar_kwh"] = np.nan
    with noted(f"gap in {len(gap)} intervals"):
        series = load_series(frame)
    assert np.flatnonzero(np.isnan(series.solar)).tolist() == list(gap)


def test_a_blank_night_is_a_gap_where_other_nights_have_readings():
    frame = meter(3)
    frame.loc[18:30, "solar_kwh"] = np.nan
    with pytest.warns(DataWarning, match="gap in 13 intervals"):
        assert np.isnan(load_series(frame).solar).sum() == 13


def test_data_without_a_whole_day_gets_only_remedies_that_apply():
    frame = meter(3)
    frame.loc[frame.time.dt.hour.between(8, 14), "load_kwh"] = np.nan
    with pytest.warns(DataWarning, match="gap in 21 intervals"):
        series = load_series(frame)
    dispatch = storagegym.system_class("dispatch")
    with pytest.raises(InputError, match=r"days\. Use data with fewer gaps\.$"):
        dispatch(data=series, split="all", episode_slots=24)
    with pytest.raises(InputError, match=r'Use split="all", or a smaller episode_slots, or more data\.$'):
        dispatch(data=meter(3), split="test", episode_slots=48)
