"""Files whose faults would end up in the bill, and what the user is told about them."""

import json
import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from storagegym import DataWarning, InputError, load_series
from storagegym.data.reader import read
from storagegym.data.summary import describe

START = 1_700_006_400  # a midnight in UTC


def test_the_awkward_bills(measured):
    folder = measured / "awkward_bills"
    for name, truth in json.loads((folder / "expected.json").read_text()).items():
        options, path = truth["options_at_most"], folder / name
        if name.endswith(".json"):
            continue
        if truth.get("load_kwh", 0) is None:
            with pytest.raises(InputError, match="maximum"):
                load_series(path)
            continue
        arguments = (None, path, None, options) if truth.get("prices") else (path, None, options, None)
        series = read(*arguments).series
        if truth.get("prices"):
            (values,), minutes = series.prices.known().values(), series.prices.minutes
            assert np.nansum(values) == pytest.approx(truth["price_sum_per_kwh"], abs=1e-4), name
        else:
            values, minutes = (series.load + series.solar)[0], series.minutes
            totals = np.nansum(series.load), np.nansum(series.solar)
            assert totals == pytest.approx((truth["load_kwh"], truth["solar_kwh"]), abs=2e-3), name
        first = series.start + np.timedelta64(int((~np.isnan(values)).argmax()) * minutes, "m")
        found = {
            "first_stamp": str(first).replace("T", " "),
            "interval_minutes": minutes,
            "homes": len(series.homes),
            "usable_days": (~np.isnan(values.reshape(series.days, -1))).all(axis=1).sum(),
        }
        assert {key: truth.get(key, value) for key, value in found.items()} == found, name
        for side in ("buy", "sell"):
            if mean := truth.get(f"{side}_mean_per_kwh"):
                assert getattr(series.prices, side).mean() == pytest.approx(mean, abs=1e-6)


def green_button(write, *streams, zone="<tzOffset>0</tzOffset>"):
    """Each stream is its customer, the fields of its type, and its readings' hours, lengths and Wh."""
    entries = [f"<entry><LocalTimeParameters>{zone}</LocalTimeParameters></entry>"]
    for number, (customer, fields, readings) in enumerate(streams):
        period = "<timePeriod><duration>{}</duration><start>{}</start></timePeriod>"
        rows = "".join(
            f"<IntervalReading>{period.format(3600 * hours, START + 3600 * hour) if hours else ''}"
            f"<value>{value}</value></IntervalReading>"
            for hour, hours, value in readings
        )
        entries += [
            f"<entry><ReadingType><uom>72</uom><intervalLength>3600</intervalLength>{fields}</ReadingType></entry>",
            f'<entry><link rel="up" href="RetailCustomer/{customer}/UsagePoint/1/MeterReading/{number}"/>'
            f"<IntervalBlock><interval><start>{START}</start></interval>{rows}</IntervalBlock></entry>",
        ]
    return write(['<?xml version="1.0"?><feed>', *entries, "</feed>"], "usage.xml")


HOURS = [(hour, 1, 500 + hour % 5) for hour in range(48)]
KWH = [value / 1000 for *_, value in HOURS]
TOTAL = "<accumulationBehaviour>1</accumulationBehaviour>"
METER = [(hour - 1, 1, 9e6 + 1000 * sum(KWH[:hour])) for hour in range(49)]


@pytest.mark.parametrize(
    "streams",
    [
        [(1, "", [(hour, 0, value) for hour, _, value in HOURS])],
        [(1, "", HOURS), (1, TOTAL, METER)],
        [(1, TOTAL, METER)],
        [(1, "<dataQualifier>8</dataQualifier>", METER), (1, "", HOURS)],
    ],
)
def test_green_button_follows_its_fields(write, streams):
    assert load_series(green_button(write, *streams)).load[0] == pytest.approx(KWH)


def test_green_button_with_a_long_reading_and_two_customers(write):
    long = [*HOURS[:10], (10, 3, 900), *HOURS[13:]]
    series = load_series(green_button(write, (1, "", long), (2, "", HOURS)))
    assert series.homes == ("1/1", "2/1")
    assert series.load[0, 9:14] == pytest.approx([0.504, 0.3, 0.3, 0.3, 0.503])


@pytest.mark.parametrize(
    "zone", ["", "<tzOffset>25200</tzOffset>", "<tzOffset>18000</tzOffset><dstOffset>3600</dstOffset>"]
)
def test_green_button_asks_for_a_doubtful_clock(write, zone):
    path = green_button(write, (1, "", HOURS), zone=zone)
    with pytest.raises(InputError, match="Name the clock") if "25200" in zone else nullcontext():
        assert load_series(path).needs_timezone
    assert load_series(path, data_options={"timezone": "America/Phoenix"}).timezone == "America/Phoenix"


@pytest.mark.parametrize("order", [1, -1])
def test_nem12_takes_the_revised_day_and_no_forward_estimate(write, order):
    def day(date, value, quality, updated):
        return f"300,{date},{','.join([str(value)] * 48)},{quality},,,{updated},"

    versions = [day(20240113, 1, "A", 20240114010000), day(20240113, 2, "A", 20240120010000)][::order]
    lines = ["200,N1,E1,E1,E1,,M1,kWh,30,", *versions, day(20240114, 9, "E52", 20240114010000)]
    with pytest.warns(DataWarning, match="forward estimates"):
        assert load_series(write(lines)).load.tolist() == [[2.0] * 48]


def test_a_block_is_what_its_header_says(write, home):
    def block(word, column, rows):
        cells = (f"{time},{value}" for time, value in zip(home.time[rows], home[column][rows], strict=True))
        return ["Period", f"Time,Usage {word} (kWh)", *cells]

    lines = block("Received", "given", slice(20)) + block("Delivered", "taken", slice(9))
    lines += block("Delivered", "taken", slice(9, 48)) + block("Received", "given", slice(20, 48))
    series = load_series(write(lines))
    assert (series.load[0], series.solar[0]) == (pytest.approx(home.taken), pytest.approx(home.given))


def test_phases_in_files_of_their_own_add_up_on_the_advice(write, home):
    names = ["Import A (kWh)", "Import B (kWh)"]
    files = [
        write(pd.DataFrame({"time": home.time, name: home.load * i}), f"{i}.csv")
        for i, name in enumerate(names, 1)
    ]
    with pytest.raises(InputError, match="phases"):
        load_series(files)
    assert load_series(files, data_options={"imported": names}).load[0] == pytest.approx(3 * home.load)


def test_solar_alone_may_be_blank_at_night(home):
    frame = pd.DataFrame({"time": home.time, "solar_kwh": home.solar.where(home.solar > 0)})
    assert load_series(frame).solar[0] == pytest.approx(home.solar)


@pytest.mark.parametrize("local", ["Start (EPT)", "Start local", "Start NY"])
def test_a_local_column_states_the_clock_of_one_in_utc(local):
    time = pd.date_range("2024-11-02", "2024-11-04 23:00", freq="h", tz="America/New_York")
    columns = {"Start UTC": time.tz_convert("UTC").tz_localize(None), local: time.tz_localize(None)}
    series = load_series(None, pd.DataFrame(columns | {"buy_price": time.hour / 100}))
    assert series.prices.buy == pytest.approx(np.tile(np.arange(24) / 100, 3))


@pytest.mark.parametrize("zone", [None, "Europe/London"])
def test_a_meter_keeps_its_power_when_the_clock_goes_back(zone):
    time = pd.date_range("2024-10-26", "2024-10-29", freq="30min", tz="Europe/London")
    frame = pd.DataFrame(
        {"time": time.tz_localize(None), "Import meter reading kWh": 900 + np.arange(len(time))}
    )
    series = load_series(frame, data_options={"timezone": zone})
    assert series.load[0] == pytest.approx(series.passes) and series.passes.max() == 2


def test_harmless_changes_are_notes_and_a_clock_is_asked_for(meter):
    frame = meter.assign(cost=meter.load_kwh / 3)[5:]
    with warnings.catch_warnings(action="error"):
        load_series(frame)
    assert "not whole" in (summary := describe(read(frame, None, None, None))) and "'cost'" in summary
    prices = pd.DataFrame({"time": meter.time.dt.tz_localize("Europe/Berlin"), "buy_price": 0.2})
    with pytest.raises(InputError, match="the data states none"):
        load_series(meter.drop(range(30, 40)), prices)


def test_all_open_questions_are_asked_at_once(write):
    path = write(["time,Load", *(f"01/02/2024 {hour}:00,0.{hour % 7 + 1}" for hour in range(24))])
    with pytest.raises(InputError, match=r"(?s)2 open questions.*date_order.*\"unit\""):
        load_series(path)
