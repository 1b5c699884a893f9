"""Each reading lands in the interval in which its energy flowed."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from storagegym.data.reader import load_series
from storagegym.errors import InputError

from .noting import noted

QUARTERS = pd.date_range("2023-01-31", periods=192, freq="15min")
LOAD = np.random.default_rng(2).uniform(0.1, 1, 192).round(3)


def check(columns, time=QUARTERS, /, **options):
    frame = pd.DataFrame({name: np.asarray(cells) for name, cells in columns.items()})
    series = load_series(frame.assign(load_kwh=LOAD[: len(time)]), data_options=options)
    assert series.start == time[0]
    assert_allclose(series.load, [LOAD[: len(time)]])


@pytest.mark.parametrize(
    ("heading", "zone"),
    [
        *(("MTU (CET/CEST)", "Europe/Paris"), ("Time (GMT/BST)", "Europe/London"), ("time_utc", "UTC")),
        *(
            ("Time (UTC+1)", "Etc/GMT-1"),
            ("Time UTC-05:00", "Etc/GMT+5"),
            ("Time (Asia/Tokyo)", "Asia/Tokyo"),
        ),
        *(("Time (EST)", "Etc/GMT+5"), ("Time (EST)", "America/New_York"), ("Time (AEST)", "Etc/GMT-10")),
    ],
)
@pytest.mark.parametrize("first", ["2024-03-08", "2024-10-20"])
def test_a_zone_in_the_header(heading, zone, first):
    def hours(days, shift):
        return pd.date_range(
            pd.Timestamp(first) - pd.Timedelta(days=shift), periods=24 * days, freq="h", tz="UTC"
        )

    time = hours(34, 2)[5:]
    prices = pd.DataFrame({heading: time.tz_convert(zone).tz_localize(None), "price": time.hour / 100})
    data, options = pd.DataFrame({"time": hours(30, 0), "load_kw": 1}), {}
    if "AEST" in heading and first == "2024-10-20":  # it lacks Sydney's change, which would settle the zone
        with pytest.raises(InputError, match=r"may mean .*Sydney"):
            load_series(data, prices)
        options = {"timezone": "+10:00"}
    series = load_series(data, prices, None, options)
    assert_allclose(series.prices.spot, hours(30, 0).hour / 100)


@pytest.mark.parametrize(
    ("zone", "day", "hour", "passes"),
    [
        *(("Europe/Helsinki", "2024-03-31", 3, 0), ("Europe/Helsinki", "2024-10-27", 3, 2)),
        *(("Europe/London", "2024-03-31", 1, 0), ("America/Santiago", "2024-09-08", 0, 0)),
        *(("America/Santiago", "2024-04-06", 23, 2), ("America/Nuuk", "2024-03-30", 23, 0)),
    ],
)
@pytest.mark.parametrize("written", ["offsets", "wall"])
def test_changes_of_clock_at_any_hour(zone, day, hour, passes, written):
    first, last = (pd.Timestamp(day) + pd.Timedelta(days=days) for days in (-1, 2))
    time = pd.date_range(first, last, freq="30min", tz=zone, inclusive="left")
    named = {"timezone": zone} if written == "wall" and not zone.startswith("Europe") else {}
    stamps = time.astype(str) if written == "offsets" else time.tz_localize(None)
    series = load_series(pd.DataFrame({"time": stamps, "load_kw": 1}), data_options=named)
    assert_allclose(series.resample(60).load[0], np.where(np.arange(72) == 24 + hour, passes, 1))


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
def test_ends_with_offsets(day):
    starts = pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=3), freq="15min", tz="Europe/Paris")[
        :-1
    ]
    frame = pd.DataFrame({"time": starts, "load_kwh": starts.hour % 5 + starts.minute / 100})
    with noted("ends of intervals"):
        series = load_series(frame.assign(time=(starts + pd.Timedelta("15min")).astype(str)))
    assert_allclose(series.load, load_series(frame).load)


@pytest.mark.filterwarnings("ignore:Each daily row")
@pytest.mark.parametrize(
    ("heading", "first", "options"),
    [
        *(
            ("date", "2024-03-28 23:59", {}),
            ("date", "2024-03-28 06:00", {}),
            ("end", "2024-03-28 23:59", {}),
        ),
        *(
            ("end", "2024-03-29 00:00", {}),
            ("start", "2024-03-27 23:00", {}),
            ("date", "2024-03-28 12:00+01:00", {}),
        ),
        ("date", "2024-03-27 23:00Z", {"timezone": "Europe/Paris"}),
    ],
)
def test_daily_rows_are_whole_days(heading, first, options):
    days = pd.date_range("2024-03-28", periods=6)
    check({heading: pd.date_range(first, periods=6).astype(str)}, days, **options)


def test_days_in_utc_need_their_clock():
    frame = pd.DataFrame(LOAD.reshape(8, 24), columns=[f"{hour}:00" for hour in range(24)])
    frame["date"] = pd.date_range("2024-06-01", periods=8, tz="Europe/Paris").tz_convert("UTC")
    options = {"load": "values", "unit": "kWh"}
    with pytest.raises(InputError, match='"timezone"'):
        load_series(frame, data_options=options)
    series = load_series(frame, data_options=options | {"timezone": "Europe/Paris"})
    assert series.start == np.datetime64("2024-06-01")
    assert_allclose(series.load, [LOAD])


DATE, HOUR, MINUTE = QUARTERS.date, QUARTERS.hour, QUARTERS.minute
ENDS = QUARTERS + pd.Timedelta("15min")
MIDNIGHT_AS_DAY = [datetime.datetime(1900, 1, 1) if end == end.normalize() else end.time() for end in ENDS]


@pytest.mark.parametrize(
    "columns",
    [
        {"Date": DATE, "Time": MIDNIGHT_AS_DAY},
        {"Date": DATE, "Time": ENDS.strftime("%H:%M")},
        {"Date": DATE, "Time": (HOUR * 60 + MINUTE + 15) / 1440},
        {"Date": DATE, "Time": HOUR * 100 + MINUTE},
        {"Date": DATE, "Time": ENDS - QUARTERS.normalize()},
        {"DeliveryDate": DATE, "DeliveryHour": HOUR + 1, "DeliveryInterval": MINUTE // 15 + 1},
        {"Date": DATE, "Hour": HOUR, "Interval": MINUTE // 15},
        {"Date": DATE, "Hour": HOUR + MINUTE / 60},
        {"Date": DATE, "Settlement Period": HOUR * 4 + MINUTE // 15 + 1},
        {"Date": DATE, "Hour": HOUR + 1, "Minute": MINUTE + 15},
        {"Year": QUARTERS.year, "Month": QUARTERS.month, "Day": QUARTERS.day, "Hour": HOUR, "Minute": MINUTE},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_the_parts_of_a_stamp_in_columns_of_their_own(columns):
    check(columns)


@pytest.mark.parametrize("other", [{"Interval": [15] * 192}, {"Period": 1 + (HOUR > 6) + (HOUR > 16)}])
def test_a_length_or_a_tariff_period_is_no_part_of_the_stamp(other):
    check({"Date": DATE, "Time": QUARTERS.time} | other)


@pytest.mark.parametrize("spelling", ["{0:%I %p}", "{0:%H} - {1:%H}", "{0:%H}-{2}", "HE{2:02}"])
def test_hours_in_words(spelling):
    hours = pd.date_range("2023-01-31", periods=48, freq="h")
    cells = [spelling.format(hour, hour + pd.Timedelta("1h"), hour.hour + 1) for hour in hours]
    check({"Date": hours.date, "Hour": cells}, hours)


def test_the_date_of_the_export_is_not_the_time():
    check({"Export date": ["2023-06-01 10:00"] * 192, "Timestamp": QUARTERS})


@pytest.mark.parametrize("first", ["2024-01-10", "2024-03-08", "2024-11-01"])
def test_a_zone_beside_each_time(first):
    hours = pd.date_range(first, periods=120, freq="h", tz="UTC")
    local = hours.tz_convert("America/New_York")
    for columns in (
        {"time": local.strftime("%Y-%m-%d %H:%M %Z")},
        {"time": local.tz_localize(None), "Time Zone": local.strftime("%Z")},
    ):
        prices = pd.DataFrame(columns | {"price": hours.hour / 100})
        series = load_series(pd.DataFrame({"time": hours, "load_kw": 1}), prices)
        assert_allclose(series.prices.spot, hours.hour / 100)


def test_parts_that_the_user_names():
    columns = {"a": DATE, "b": HOUR + 1, "c": MINUTE // 15 + 1}
    check(columns, time=["a", "b", "c"])


@pytest.mark.parametrize(("day", "passes"), [("2024-03-30", 0), ("2024-10-26", 2)])
def test_days_of_23_and_25_numbered_hours(day, passes):
    time = pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=3), freq="h", tz="Europe/Madrid")[:-1]
    frame = pd.DataFrame({"date": time.date, "load_kwh": 1.0})
    frame["hour"] = frame.groupby("date").cumcount() + 1
    with pytest.raises(InputError, match="23 or 25"):
        load_series(frame)
    series = load_series(frame, data_options={"timezone": "Europe/Madrid"})
    assert_allclose(series.load[0], np.where(np.arange(72) == 26, passes, 1))


@pytest.mark.parametrize(
    "columns",
    [
        {"Month": QUARTERS.month, "Day": QUARTERS.day, "Hour": HOUR, "Minute": MINUTE},
        {
            "Date/Time": QUARTERS.strftime(" %m/%d  ")
            + ENDS.strftime("%H:%M:%S").str.replace("00:00:00", "24:00:00")
        },
    ],
)
def test_dates_without_a_year(columns):
    with noted('no year.*"start"'):
        check(columns)
    check(columns, QUARTERS - pd.DateOffset(years=4), start="2019-01-31")
    with pytest.raises(InputError, match="does not fit"):
        check(columns, start="2019-06-01")


def test_a_year_that_ends_within_the_file():
    time = pd.date_range("2018-12-31", periods=48, freq="h")
    check({"Month": time.month, "Day": time.day, "Hour": time.hour}, time, start="2018-12-31")


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"time": QUARTERS.time}, {}),
        ({"month": QUARTERS.month, "hour": HOUR + 1, "interval": MINUTE // 15 + 1}, {}),
        ({}, {"interval_minutes": 15}),
    ],
)
def test_rows_without_dates(write, columns, options):
    with pytest.raises(InputError, match='"start"'):
        check(columns)
    check(columns, start=datetime.date(2023, 1, 31), **options)
    path = write(pd.DataFrame(columns | {"load_kwh": LOAD}))
    assert_allclose(load_series(path, data_options={"start": "2023-01-31"} | options).load, [LOAD])


@pytest.mark.parametrize("row", ["Import;0,{}", "0,{};Import"])
def test_short_rows_without_dates_or_times(write, row):
    path = write([row.replace("0,{}", "kWh").replace("Import", "Type"), *map(row.format, [3, 1, 2] * 8)])
    series = load_series(path, data_options={"start": "2023-01-31", "interval_minutes": 60})
    assert_allclose(series.load, [[0.3, 0.1, 0.2] * 8])


def test_dates_without_times():
    with pytest.raises(InputError, match='"interval_minutes"') as refusal:
        check({"date": DATE})
    assert "duplicates" not in str(refusal.value)
    check({"date": DATE}, interval_minutes=15)


def around_a_change(zone, first, minutes):
    """Three days on a clock that changes in the second, and the energy that each wall interval holds."""
    time = pd.date_range(first, pd.Timestamp(first) + pd.Timedelta("3D"), freq=f"{minutes}min", tz=zone)[:-1]
    wall = time.tz_localize(None)
    true = pd.Series(LOAD[: len(time)]).groupby(wall).sum().asfreq(f"{minutes}min", fill_value=0)
    return time, pd.DataFrame({"load_kwh": LOAD[: len(time)]}), [true]


@pytest.mark.parametrize("first", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("clock", ["of the end", "of the start"])
def test_ends_at_a_change_of_clock(first, order, clock):
    time, frame, true = around_a_change("Europe/Dublin", first, 30)
    length = pd.Timedelta("30min")
    frame["End"] = (
        (time + length).tz_localize(None) if clock == "of the end" else time.tz_localize(None) + length
    )
    assert_allclose(load_series(frame[::order]).load, true)


@pytest.mark.parametrize("first", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize(
    ("zone", "minutes", "name", "spelling"),
    [("Europe/London", 30, "Period", "{}"), ("Europe/Madrid", 60, "Hora", "{:02}:00")],
)
def test_numbers_that_run_on_through_a_change_of_clock(first, zone, minutes, name, spelling):
    time, frame, true = around_a_change(zone, first, minutes)
    frame["Date"] = time.strftime("%Y-%m-%d")
    frame[name] = (frame.groupby("Date").cumcount() + 1).map(spelling.format)
    assert_allclose(load_series(frame, data_options={"timezone": zone}).load, true)


def test_hourly_ends_on_a_known_clock_that_goes_back():
    time, frame, true = around_a_change("Europe/Berlin", "2024-10-26", 60)
    frame["End"] = (time + pd.Timedelta("1h")).tz_localize(None)
    assert_allclose(load_series(frame, data_options={"timezone": "Europe/Berlin"}).load, true)


def test_ends_in_the_last_minute_of_an_interval():
    check({"End": QUARTERS + pd.Timedelta("14min")})


def test_whole_stamps_go_before_a_column_of_dates():
    check({"Date": QUARTERS.strftime("%Y-%m-%d"), "Period start": QUARTERS.astype(str)})


def test_a_column_that_counts_intervals_under_any_name():
    columns = {"Date": QUARTERS.strftime("%Y-%m-%d"), "Code": np.arange(192) % 96 + 1}
    with pytest.raises(InputError, match=r'"time": \["Date", "Code"\]'):
        check(columns)
    check(columns, time=["Date", "Code"])


@pytest.mark.parametrize(
    ("above", "name", "hours"),
    [
        ("Time zone: UTC", "Time", 1),
        ("Meter 7", "TimeUTC", 1),
        ("Pacific Power", "Time", 0),
        ("Time zone: (UTC) London", "Time", 0),
    ],
)
def test_a_zone_in_a_title_or_within_a_word(write, above, name, hours):
    rows = (f"{time - pd.Timedelta(hours=hours)},{load}" for time, load in zip(QUARTERS, LOAD, strict=True))
    series = load_series(
        write([above, f"{name},load_kwh", *rows]), data_options={"timezone": "Europe/Berlin"}
    )
    assert_allclose(series.load, [LOAD])


def test_layouts_that_are_not_read_are_named(write):
    wide = [",".join(["sensor", *QUARTERS.astype(str)]), ",".join(["load_kwh", *LOAD.astype(str)])]
    with pytest.raises(InputError, match="a column for each time"):
        load_series(write(wide))
    days = ["Time,load_kwh", "31/01/2023,", *(f"{hour}:00,0.5" for hour in range(24))]
    with pytest.raises(InputError, match="dates in rows of their own"):
        load_series(write(days, "days.csv"))


def test_the_intervals_of_a_day_are_not_selected_from():
    columns = {"Date": QUARTERS.strftime("%Y-%m-%d"), "Time code": np.arange(192) % 96 + 1}
    with pytest.raises(InputError, match=r'counts the intervals of a day.*"time"'):
        check(columns, select={"Time code": 1})
    check(columns, time=["Date", "Time code"])


@pytest.mark.parametrize(
    ("title", "zone"),
    [("(UTC+01:00) Amsterdam, Berlin", "Europe/Amsterdam"), ("(GMT) Dublin, London", "Europe/Dublin")],
)
def test_a_zone_that_a_title_names_by_its_cities(write, title, zone):
    time = pd.date_range("2024-06-01", periods=48, freq="h", tz=zone)
    path = write([f"Time zone: {title}", "Time,load_kwh", *(f"{hour:%Y-%m-%d %H:%M},1" for hour in time)])
    series = load_series(path, pd.DataFrame({"time": time.tz_convert("UTC"), "price": time.hour / 100}))
    assert series.timezone == zone
    assert_allclose(series.prices.spot, time.hour / 100)


@pytest.mark.parametrize("title", ["(UTC-06:00) Central America", "(UTC+01:00) West Central Africa"])
def test_a_title_without_a_city_names_no_zone(write, title):
    path = write([f"Time zone: {title}", "Time,load_kwh", *(f"{time},1" for time in QUARTERS)])
    assert load_series(path).timezone is None


SUMMER = pd.date_range("2024-05-13", periods=72, freq="h", tz="Europe/Stockholm")


def priced(heading, zone, data=SUMMER, **options):
    """Read prices that are written on the clock `zone`, and equal the hour in Stockholm."""
    prices = pd.DataFrame({heading: SUMMER.tz_convert(zone).tz_localize(None), "price": SUMMER.hour / 100})
    return load_series(pd.DataFrame({"time": data, "load_kw": 1}), prices, None, options).prices.spot


@pytest.mark.parametrize(
    ("heading", "zone", "option"),
    [
        ("Date (TU)", "UTC", "UTC"),
        ("time", "UTC", "UTC"),
        ("Tid (svensk normaltid)", "Etc/GMT-1", "+01:00"),
        ("Zeit (MEZ)", "Etc/GMT-1", "+01:00"),
        ("Time (CET)", "Europe/Berlin", "Europe/Berlin"),
    ],
)
def test_prices_on_an_uncertain_clock_ask_for_it(heading, zone, option):
    with pytest.raises(InputError, match=r'price_options=\{"timezone"'):
        priced(heading, zone)
    assert_allclose(priced(heading, zone, timezone=option), SUMMER.hour / 100)


@pytest.mark.parametrize(
    ("heading", "zone"),
    [("Zeit (Weltzeit)", "UTC"), ("MTU (CET/CEST)", "Europe/Paris"), ("Time (CET, no DST)", "Etc/GMT-1")],
)
def test_prices_on_a_certain_clock_need_no_warning(heading, zone):
    assert_allclose(priced(heading, zone), SUMMER.hour / 100)


def test_an_unknown_zone_is_told_beside_data_without_a_clock():
    wall = SUMMER.tz_localize(None)
    with pytest.raises(InputError, match="'TU', which is no known zone"):
        priced("Date (TU)", "UTC", wall)
    assert_allclose(priced("Time (yyyy-mm-dd hh:mm, local)", SUMMER.tz, wall), SUMMER.hour / 100)


def test_the_option_chooses_between_the_clocks_of_one_name():
    time = SUMMER.tz_localize(None)
    check({"Zeit (MEZ)": time}, time, timezone="+01:00")
    check({"Time (EST)": time}, time, timezone="America/New_York")
    with pytest.raises(InputError, match="Write the right one in their heading"):
        check({"Time (EST)": time}, time, timezone="America/Denver")


@pytest.mark.parametrize(("zone", "day"), [("Europe/London", "2024-07-01"), ("Europe/Berlin", "2024-01-15")])
@pytest.mark.parametrize(("options", "hour"), [({"stamps": "start"}, 1), ({"stamps": "end"}, 0)])
def test_hours_of_whole_days_in_utc_are_asked_about(zone, day, options, hour):
    time = pd.date_range(day, periods=48, freq="h", tz="UTC").tz_convert(zone)
    frame = pd.DataFrame({"time": time.astype(str), "load_kwh": LOAD[:48]})
    with pytest.raises(InputError, match='"stamps"'):
        load_series(frame)
    series = load_series(frame, data_options=options)
    assert_allclose(series.load[0, hour : hour + 48], LOAD[:48])


@pytest.mark.parametrize(
    ("heading", "zone"),
    [("Time (EET)", None), *(("time", zone) for zone in (None, "UTC", "America/Chicago", "Europe/Helsinki"))],
)
def test_other_hours_from_one_to_midnight_are_ends(heading, zone):
    starts = pd.date_range("2024-01-15", periods=48, freq="h")
    with noted("ends of intervals"):
        check({heading: (starts + pd.Timedelta("1h")).tz_localize(zone).astype(str)}, starts)


def test_prices_that_begin_at_the_midnight_of_the_data_are_asked_about():
    with pytest.raises(InputError, match='"stamps"'):
        priced("Aika (EEST)", "Europe/Helsinki")
    assert_allclose(priced("Aika (EEST)", "Europe/Helsinki", stamps="start"), SUMMER.hour / 100)


@pytest.mark.parametrize("minute", [10, 30])
def test_the_times_of_pvgis_are_hours_in_utc(write, home, minute):
    utc = home.time - pd.Timedelta("2h")
    path = write(
        ["time,P", *(f"{time:%Y%m%d:%H}{minute},{kw}" for time, kw in zip(utc, home.solar, strict=True))]
    )
    options, meter = {"solar": "P", "unit": "kW"}, home[["time"]].assign(load_kwh=home.load)
    assert load_series(path, data_options=options).needs_timezone
    with pytest.raises(InputError, match=r'other times have one.*"timezone"'):
        load_series([meter, path], data_options=options)
    series = load_series([meter, path], data_options=options | {"timezone": "Europe/Berlin"})
    assert_allclose([series.load[0], series.solar[0]], [home.load, home.solar])


def test_data_without_a_zone_does_not_take_that_of_a_market(meter):
    prices = meter[["time"]].assign(price=0.1)
    zoned = prices.assign(time=prices.time.dt.tz_localize("Europe/Berlin"))
    for arguments in ([[meter, zoned]], [meter, zoned], [meter, prices, None, {"timezone": "UTC"}]):
        with pytest.raises(InputError, match=r'data_options=\{"timezone"'):
            load_series(*arguments)


def test_a_series_is_not_moved_to_another_clock():
    series = load_series(pd.DataFrame({"time": SUMMER.tz_convert("UTC"), "load_kw": 1}))
    assert not load_series(series, data_options={"timezone": "UTC"}).needs_timezone
    with pytest.raises(InputError, match="cannot be moved"):
        load_series(series, data_options={"timezone": "Europe/Stockholm"})


@pytest.mark.parametrize("spelling", ["%I:%M", "%H:%M", "%I:%M %p"])
def test_am_and_pm_in_a_column_of_their_own(spelling):
    time = pd.date_range("2024-05-13", periods=48, freq="h")
    check({"Date": time.date, "Time": time.strftime(spelling), "AM/PM": time.strftime("%p")}, time)


@pytest.mark.filterwarnings("ignore::storagegym.errors.DataWarning")
@pytest.mark.parametrize(
    ("title", "hour"),
    [
        ("Times are interval ending", 6),
        ("Each time is the end of its interval", 6),
        ("Period ending May 2024", 7),
    ],
)
def test_a_title_that_says_that_times_are_ends(write, title, hour):
    rows = (f"2024-05-13 {7 + row:02}:00,{LOAD[row]}" for row in range(12))
    series = load_series(write([title, "Time,Usage (kWh)", *rows]))
    assert_allclose(series.load[0, hour : hour + 12], LOAD[:12])


def test_prices_of_zones_under_an_unknown_heading_are_chosen_from():
    time, hours = SUMMER.tz_localize(None), SUMMER.hour / 100
    zones = (("Norr", hours), ("Syd", hours + 1))
    prices = pd.concat(pd.DataFrame({"time": time, "Elområde": name, "price": own}) for name, own in zones)
    with pytest.raises(InputError, match=r'"select": {"Elområde"'):
        load_series(None, prices)
    assert_allclose(load_series(None, prices, None, {"select": {"Elområde": "Norr"}}).prices.spot, hours)
