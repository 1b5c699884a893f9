"""Columns, rows and files that look like a home's electricity, or its times, and are something else."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from storagegym.data.reader import load_series
from storagegym.errors import DataWarning, InputError

from .exports import block, check, long, wide
from .noting import noted


def test_a_direction_in_unknown_words_is_asked_about(home):
    frame = wide(home, Flow=np.where(home.net > 0, "D", "R"), **{"Usage (kWh)": home.net.abs()})
    with pytest.raises(InputError, match=r"not clear what .*'R'"):
        load_series(frame)
    with noted("as zero, as it is not in use"):
        check(frame, home.taken, home.given, imported="D", exported="R")


def test_a_sign_before_a_registers_letter(home):
    check(long(home, "Channel", "kWh", **{"+A": home.taken, "-A": home.given}), home.taken, home.given)


def test_registers_that_look_like_dates(home, write):
    lines = wide(home, **{"1.8.0": home.taken, "2.8.0": home.given}).to_csv(index=False).splitlines()
    check(write(lines), home.taken, home.given, unit="kWh")


@pytest.mark.parametrize("label", ["site", "Fuel"])
def test_a_total_or_gas_is_no_home(home, label):
    rows = {"Flat 1": home.load, "Flat 2": home.load, "Total": 2 * home.load}
    if label == "Fuel":
        rows = {"Elec": 2 * home.load, "Gas": 3 * home.load}
    with noted("Left out 48 rows with '(Total|Gas)'"):
        series = load_series(long(home, label, "load_kwh", **rows))
    assert_allclose(series.load.sum(axis=0), 2 * home.load)


def test_a_file_whose_title_says_gas(home, write):
    gas = write(["Service,Natural gas", "", *block(home, 3 * home.load)], "a.csv")
    with pytest.warns(DataWarning, match="Left out a.csv, whose title is 'Natural gas'"):
        check(
            [gas, write(block(home, home.load, "Period,Mine (kWh)"), "b.csv")],
            home.load,
            0,
            load="Mine (kWh)",
        )
    check(gas, 3 * home.load, 0, load="Usage (kWh)")


def test_files_that_differ_throughout_are_no_corrections(home, write):
    files = [write(block(home, times * home.load), f"{times}.csv") for times in (1, 3)]
    with pytest.raises(InputError, match=r'"ignore": "3\.csv"') as refusal:
        load_series(files)
    assert "duplicates" not in str(refusal.value)
    check(files, home.load, 0, ignore="3.csv")


def test_a_files_name_goes_before_a_column_that_files_share(home, write):
    files = [write(block(home, home[flow], "Zeit,Wert (kWh)"), f"{flow}.csv") for flow in ("taken", "given")]
    check(files, home.taken, home.given, imported="Wert (kWh)", exported="given.csv")


def test_a_customers_number_is_no_load(home):
    with pytest.raises(InputError, match="no readings"):
        load_series(wide(home, Payer=60_160_000, **{"kvarh": home.load}), data_options={"unit": "kWh"})


def test_energy_per_hour_is_no_energy(home):
    frame = wide(home, **{"Verbrauch (kWh/h)": home.load})
    with pytest.raises(InputError, match="does not say its unit"):
        load_series(frame)


def test_the_largest_16_bit_number_is_no_reading(home):
    watts = np.where(np.arange(48) == 20, 65535, 500)
    with pytest.warns(DataWarning, match="1 cell of 65535 as missing"):
        check(wide(home, load_w=watts), 0.5, 0)


def test_a_volume_is_no_price(home):
    frame = wide(home, **{"Purchase bid (MW)": 9000 + home.load, "Price (EUR/MWh)": 70.0})
    with noted("Left out 'Purchase bid"):
        assert_allclose(load_series(None, frame).prices.spot, 0.07)


def test_a_date_that_is_written_once_a_day_is_refused(home):
    dates = home.time.dt.strftime("%Y-%m-%d").where(home.time.dt.hour == 0, "")
    with pytest.raises(InputError, match="Write the date in each row"):
        load_series(pd.DataFrame({"Date": dates, "Hour": home.time.dt.hour + 1, "load_kwh": home.load}))


def test_hours_as_ranges_or_with_a_letter(home):
    ranges = home.time.dt.hour.map(lambda hour: f"{hour:02}-{hour + 1:02}h")
    check(pd.DataFrame({"Fecha": home.time.dt.date, "Hora": ranges, "load_kwh": home.load}), home.load, 0)
    days = pd.DataFrame(home.load.to_numpy().reshape(2, 24), columns=[f"{hour}h" for hour in range(1, 25)])
    days.insert(0, "Date", home.time.dt.date.unique())
    check(days, home.load, 0, unit="kWh", load="values")


def test_totals_with_a_blank_cell(home):
    days = pd.DataFrame({"date": pd.date_range("2024-05-01", periods=9), "load_kwh": 2.0, "solar_kwh": 1.0})
    days.loc[8, ["load_kwh", "solar_kwh"]] = 16, np.nan
    with noted("holds the totals"):
        assert load_series(days).load.sum() == pytest.approx(16)


def test_central_european_time_that_never_changes():
    time = pd.date_range("2024-03-30", periods=72, freq="h")
    series = load_series(pd.DataFrame({"Zeit (MEZ)": time, "load_kwh": np.arange(72.0) % 5}))
    assert_allclose(series.load, [np.arange(72) % 5])


def test_flows_above_a_row_of_quantities_with_units(home, write):
    rows = wide(home, taken=home.taken, given=home.given).to_csv(index=False, header=False).splitlines()
    check(write([",Bezug,Einspeisung", "Zeit,Energie (kWh),Energie (kWh)", *rows]), home.taken, home.given)
