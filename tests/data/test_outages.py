"""Rows that are missing on a night when a clock changes are told apart from the change itself."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from storagegym.data.options import Question
from storagegym.data.reader import load_series
from storagegym.errors import DataWarning, InputError

FORWARD = ["2024-03-10", "2024-03-31", "2024-09-29", "2024-10-06"]
BACK = ["2024-04-07", "2024-10-27", "2024-11-03"]


def around(day, minutes=60, zone=None):
    """The starts of the intervals of three days, and a load that falls and rises along straight lines."""
    first, last = (pd.Timestamp(day) + pd.Timedelta(days=days) for days in (-1, 2))
    time = pd.date_range(first, last, freq=f"{minutes}min", tz=zone, inclusive="left")
    return time, 1 + np.abs(np.arange(len(time)) * minutes / 60 - 36) / 10


def hours_ending(time, load, spelling="{:02}:00"):
    return pd.DataFrame({"Date": time.date, "Hour": (time.hour + 1).map(spelling.format), "load_kwh": load})


@pytest.mark.parametrize("spelling", ["{:02}:00", "{}"])
@pytest.mark.parametrize("day", BACK)
def test_no_day_is_short_when_clocks_go_back(day, spelling):
    time, load = around(day)
    with pytest.warns(DataWarning, match=r"^Filled 1 missing interval of load along a straight line\.$"):
        assert_allclose(load_series(hours_ending(time, load, spelling).drop(47)).load, [load])


@pytest.mark.parametrize("day", FORWARD)
def test_a_day_without_24_00_is_asked_about_when_clocks_go_forward(day):
    time, load = around(day)
    frame = hours_ending(time, load).drop(47)
    with pytest.raises(InputError, match=r'row 47.*23 or 25.*"timezone".*"\+01:00"'):
        load_series(frame)
    for zone in ("+01:00", "Asia/Tokyo"):
        with pytest.warns(DataWarning, match="Filled 1 missing"):
            assert_allclose(load_series(frame, data_options={"timezone": zone}).load, [load])


def test_a_day_of_25_hours_shows_that_the_times_count_hours():
    time = pd.date_range("2024-03-30", "2024-10-29", freq="h", tz="Europe/Madrid", inclusive="left")
    frame = pd.DataFrame({"Date": time.date, "load_kwh": 1.0})
    frame["Hour"] = (frame.groupby("Date").cumcount() + 1).map("{:02}:00".format)
    with pytest.raises(InputError, match="23 or 25"):
        load_series(frame)
    assert load_series(frame, data_options={"timezone": "Europe/Madrid"}).load.sum() == len(time)


@pytest.mark.parametrize("options", [{}, {"timezone": "Europe/Berlin"}])
def test_a_day_that_skips_an_hour_and_lacks_its_last(options):
    time, load = around("2024-03-31", zone="Europe/Berlin")
    with pytest.warns(DataWarning, match="Filled 1 missing"):
        series = load_series(hours_ending(time, load).drop(46), data_options=options)
    assert_allclose(series.load, [np.insert(load, 26, 0)])


def test_numbered_hours_on_a_clock_that_skips_midnight():
    time, load = around("2024-09-08", zone="America/Santiago")
    frame = pd.DataFrame({"Date": time.date, "load_kwh": load})
    frame["Hour"] = frame.groupby("Date").cumcount() + 1
    series = load_series(frame, data_options={"timezone": "America/Santiago"})
    assert_allclose(series.load, [np.insert(load, 24, 0)])


def with_outage(day, first, stamps):
    """Quarters of an hour, without four from the `first` of the second day."""
    time, load = around(day, 15)
    frame = pd.DataFrame(
        {stamps: time + pd.Timedelta(minutes=15 if stamps == "end" else 0), "load_kwh": load}
    )
    return frame.drop(range(96 + first, 100 + first)), load


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("first", [4, 7, 8, 12])
@pytest.mark.parametrize(
    ("day", "zone"),
    [*((day, None) for day in BACK), ("2024-03-31", "+01:00"), ("2024-03-31", "America/New_York")],
)
def test_an_outage_is_a_gap_where_the_clock_does_not_go_forward(day, zone, first, stamps):
    frame, load = with_outage(day, first, stamps)
    with pytest.warns(DataWarning, match=r"^Filled 4 missing intervals of load along a straight line\.$"):
        assert_allclose(load_series(frame, data_options={"timezone": zone}).load, [load])


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("first", [0, 6, 18])
@pytest.mark.parametrize("day", FORWARD)
def test_an_outage_near_the_usual_skipped_hour_is_filled_or_asked_about(day, first, stamps):
    frame, load = with_outage(day, first, stamps)
    with pytest.warns(DataWarning, match="Filled 4 missing"):
        try:
            series = load_series(frame)
        except Question as question:
            assert question.option == "timezone"
            series = load_series(frame, data_options={"timezone": "+01:00"})
    assert_allclose(series.load, [load])


@pytest.mark.parametrize("row", [1, 25, 26, 49])
def test_an_outage_beside_the_skipped_hour(row):
    time, load = around("2024-03-31", zone="Europe/Berlin")
    frame = pd.DataFrame({"time": time.tz_localize(None), "load_kwh": load}).drop(row)
    with pytest.warns(DataWarning, match=r"^Filled 1 missing interval of load along a straight line\.$"):
        series = load_series(frame, data_options={"timezone": "Europe/Berlin"})
    assert_allclose(series.load, [np.insert(load, 26, 0)])


@pytest.mark.parametrize("rows", [range(104, 108), range(108, 112), [105], [110]])
def test_one_pass_of_the_repeated_hour_does_not_hide_a_gap_in_the_other(rows):
    time, load = around("2024-10-27", 15, "Europe/Berlin")
    with pytest.warns(DataWarning, match="lacks readings in the hour that repeats on 2024-10-27"):
        load_series(pd.DataFrame({"time": time, "load_kwh": load}).drop(rows))


@pytest.mark.parametrize(
    ("zone", "day"),
    [("America/Havana", "2024-03-10"), ("Atlantic/Azores", "2024-03-31"), ("America/Santiago", "2024-09-08")],
)
def test_an_unknown_clock_may_skip_the_first_hour(zone, day):
    time, load = around(day, zone=zone)
    frame = pd.DataFrame({"time": time.tz_localize(None), "load_kwh": load})
    with pytest.raises(InputError, match=r'clock skips.*"timezone"'):
        load_series(frame)
    series = load_series(frame, data_options={"timezone": zone})
    assert_allclose(series.load, [np.insert(load, 24, 0)])


def test_25_numbered_hours_on_an_unknown_clock_in_america():
    time, load = around("2024-11-03", zone="America/Chicago")
    frame = pd.DataFrame({"Date": time.date, "load_kwh": load})
    frame["Hour"] = frame.groupby("Date").cumcount() + 1
    with pytest.raises(InputError, match="23 or 25"):
        load_series(frame)
    series = load_series(frame, data_options={"timezone": "America/Chicago"})
    assert_allclose(series.load[0], [*load[:25], load[25] + load[26], *load[27:]])
