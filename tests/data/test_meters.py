"""A meter's running total is told from the energy of each interval."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from storagegym.data.reader import load_series
from storagegym.errors import InputError

from .exports import check, wide

pytestmark = pytest.mark.filterwarnings("ignore::storagegym.errors.DataWarning")


def test_a_meter_whose_name_and_size_resemble_a_time(home):
    frame = wide(home, **{"From grid": 45000 + home.load.cumsum(), "To grid": 30000 + home.solar.cumsum()})
    series = load_series(frame, data_options={"unit": "kWh"})
    assert_allclose([series.load[0, :47], series.solar[0, :47]], [home.load[1:], home.solar[1:]], atol=1e-6)


def test_a_short_meter_is_asked_about(home):
    frame = wide(home, import_kwh=20 + home.load.cumsum())[:8]
    with pytest.raises(InputError, match='"cumulative": True'):
        load_series(frame)
    assert_allclose(load_series(frame, data_options={"cumulative": True}).load[0, :7], home.load[1:8])
    series = load_series(wide(home, import_kwh=500 + home.load.cumsum())[:8])
    assert_allclose(series.load[0, :7], home.load[1:8])


def test_a_meter_in_rows_with_a_start_and_an_end_was_read_at_the_end(home):
    ends = home.time + pd.Timedelta("1h")
    frame = pd.DataFrame({"From": home.time, "To": ends, "Import counter kWh": 500 + home.load.cumsum()})
    assert_allclose(load_series(frame).load[0, 1:], home.load[1:])
    billed = frame.assign(To=pd.Timestamp("2024-06-01"))
    assert_allclose(load_series(billed).load[0, :47], home.load[1:])


def test_energies_that_only_resemble_a_meter(home):
    hour = home.time.dt.hour
    for values in (hour % 12 / 10, (hour**1.5 * (hour < 16) / 20), 0.5 + home.index // 12 / 1000):
        check(wide(home, **{"Usage kWh": values}), values, 0)


def test_a_meter_that_falls_as_often_as_it_rises_is_asked_about(home):
    frame = wide(home, **{"Import meter reading kWh": home.load})
    with pytest.raises(InputError, match='"cumulative": False'):
        load_series(frame)
    check(frame, home.load, 0, cumulative=False)


def test_a_meter_that_starts_again_every_day(home):
    counts = home.solar.groupby(home.time.dt.day).cumsum() - home.solar
    for name in ("Daily yield (kWh)", "Yield (kWh)"):
        assert_allclose(load_series(wide(home, **{name: counts})).solar[0, :47], home.solar[:47], atol=1e-9)
    check(wide(home, **{"Daily yield (kWh)": home.solar}), 0, home.solar)


def test_small_values_that_rise_evenly_are_asked_about(home):
    ramp = np.linspace(0.2, 2, 48)
    with pytest.raises(InputError, match=r'rises evenly.*"cumulative": False'):
        load_series(wide(home, usage_kwh=ramp))
    check(wide(home, usage_kwh=ramp), ramp, 0, cumulative=False)
    check(wide(home, load_kwh=ramp), ramp, 0)
    assert_allclose(load_series(wide(home, usage_kwh=home.index / 2)).load[0, :47], 0.5)


def test_a_meter_in_rows_from_a_date_to_the_same_date_was_read_at_the_end_of_that_day(home):
    days = pd.date_range("2024-05-13", periods=48)
    series = load_series(pd.DataFrame({"From": days, "To": days, "Import counter kWh": home.load.cumsum()}))
    assert series.start == days[1]
    assert_allclose(series.load, [home.load[1:]])


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Sydney"])
def test_a_daily_meter_with_offsets_counts_local_days(home, zone):
    days = pd.date_range("2024-03-01", periods=48, tz=zone)
    series = load_series(pd.DataFrame({"time": days, "Import counter kWh": home.load.cumsum()}))
    assert series.start == np.datetime64("2024-03-01")
    assert_allclose(series.load, [home.load[1:]])
