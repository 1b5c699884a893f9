"""The same readings, saved in many ways, give the same series or name the option that is needed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from storagegym.data.reader import load_series
from storagegym.errors import DataWarning, InputError

from .noting import noted


def check(source, meter, **options):
    series = load_series(source, data_options=options)
    assert (series.start, series.minutes) == (np.datetime64(meter.time[0], "m"), 60)
    assert_allclose(series.load, [meter.load_kwh])
    assert_allclose(series.solar, [meter.solar_kwh])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (",", ","), (";", ","), ("\t", "."), ("|", ".")])
def test_encodings_separators_and_titles(write, meter, encoding, sep, decimal):
    header, *rows = meter.to_csv(index=False, sep=sep, decimal=decimal).splitlines()
    titles = ["Zähler 7, Köln", f"Exported{sep}2024-02-01", ""]
    lines = [*titles, header.upper(), *rows[:9], "", sep * 2, header.upper(), *rows[9:]]
    check(write([line + "\r" for line in lines], encoding=encoding), meter)


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%S.000", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%y %H:%M"),
        *("%d-%b-%y %H:%M", "%a, %d %B %Y %H:%M", "%b %d, %Y %I:%M:%S %p", "%Y%m%d%H%M", "%Y%m%dT%H%M%S"),
        *("%Y-%m-%d %H:%M+01:00", "%Y-%m-%dT%H:%MZ", "%d.%m.%Y %H:%M - %d.%m.%Y %H:59"),
    ],
)
def test_spellings_of_dates(write, meter, spelling):
    check(write(meter.assign(time=meter.time.dt.strftime(spelling))), meter)


def test_counted_times_and_a_column_for_the_time_of_day(write, meter):
    seconds = (meter.time - pd.Timestamp(0)).dt.total_seconds().astype(int)
    for number, time in enumerate([seconds, seconds * 1000, seconds / 86400 + 25569]):
        check(write(meter.assign(time=time), f"{number}.csv"), meter)
    for number, date in enumerate([meter.time.dt.date, seconds // 86400 + 25569]):
        check(write(meter.assign(date=date, time=meter.time.dt.strftime("%H:%M")), f"d{number}.csv"), meter)


def test_day_and_month_are_never_guessed(write, meter):
    meter = meter[:48]
    path = write(meter.assign(time=meter.time.dt.strftime("%d/%m/%Y %H:%M")))
    with pytest.raises(InputError, match=r'row 2.*data_options=\{"date_order": "dmy"\}'):
        load_series(path)
    check(path, meter, date_order="dmy")
    path = write(meter.assign(time=meter.time.dt.strftime("%y/%m/%d %H:%M")), "year_first.csv")
    with pytest.raises(InputError, match="ymd"):
        load_series(path)
    check(path, meter, date_order="ymd")


@pytest.mark.parametrize(
    ("name", "factor"),
    [("load_kw", 2), ("load_w", 2000), ("load_wh", 1000), ("Verbrauch [MWh]", 1e-3), ("ConsumptionKWh", 1)],
)
def test_units(name, factor):
    time = pd.date_range("2024-01-01", periods=48, freq="30min")
    assert_allclose(load_series(pd.DataFrame({"time": time, name: 0.25 * factor})).load, 0.25)


def test_a_unit_that_is_glued_to_a_k_is_not_read(meter):
    with pytest.raises(InputError, match="does not say its unit"):
        load_series(meter.rename(columns={"load_kwh": "load peakWh"}))


def test_power_and_energy_are_never_guessed(meter):
    bare = meter.rename(columns={"load_kwh": "load", "solar_kwh": "solar"})
    with pytest.raises(InputError, match=r'data_options=\{"unit": "kW"\}'):
        load_series(bare)
    check(bare, meter, unit="kWh")


def test_units_in_a_second_row_or_in_the_cells(write, meter):
    rows = meter.to_csv(index=False, header=False).splitlines()
    check(write(["time,load,solar", ",kWh,kWh", *rows]), meter)
    check(write(["time,load_kwh,solar_kwh", *(row + " kWh" for row in rows)], "cells.csv"), meter)
    with pytest.raises(InputError, match="row 2"):
        load_series(write(["time,load_kwh,solar_kwh", *(row + " Wh" for row in rows)], "other.csv"))


def test_a_mark_that_may_be_of_thousands(write):
    lines = ["time;load_wh", "2024-01-01 00:00;1.234", "2024-01-01 12:00;950"]
    with pytest.raises(InputError, match='"decimal"'):
        load_series(write(lines))
    assert_allclose(load_series(write(lines), data_options={"decimal": ","}).load, [[1.234, 0.95]])
    assert_allclose(load_series(write([*lines[:2], lines[2] + ",5"], "b.csv")).load, [[1.234, 0.9505]])


def test_workbooks_parquet_and_frames(tmp_path, meter):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["my meter"]}).to_excel(book, sheet_name="Notes")
        meter.to_excel(book, sheet_name="Data", index=False, startrow=2)
    meter.set_index("time").to_parquet(tmp_path / "a.parquet")
    local = meter.set_index("time").tz_localize("Europe/Brussels").rename_axis(None)
    before = meter.copy()
    for source in (tmp_path / "a.xlsx", str(tmp_path / "a.parquet"), meter, local, meter.astype(str)):
        check(source, meter)
    pd.testing.assert_frame_equal(meter, before)


def test_columns_by_name(meter):
    odd = meter.rename(columns={"load_kwh": "A", "solar_kwh": "B", "time": "when"})
    with pytest.raises(InputError, match=r'data_options=\{"load"'):
        load_series(odd)
    check(odd, meter, load="a", solar="B", unit="kWh", time="when")
    with pytest.raises(InputError, match="'C'"):
        load_series(odd, data_options={"load": "A", "solar": "C", "unit": "kWh"})


def test_a_column_called_house_may_be_the_load(meter):
    check(meter.rename(columns={"load_kwh": "House"}), meter, load="House", unit="kWh")
    with pytest.warns(DataWarning, match="Left out 'House'"):
        assert load_series(meter.assign(House=meter.load_kwh)).homes == ("home",)


def test_two_loads_are_added_only_as_tariff_bands_or_on_request(meter):
    halves = meter.assign(load_kwh=meter.load_kwh / 2)
    both = halves.assign(**{"Heat pump consumption kWh": halves.load_kwh})
    with pytest.raises(InputError, match="Name one"):
        load_series(both)
    check(both, meter, load=["load_kwh", "Heat pump consumption kWh"])
    check(halves.assign(load_t2_kwh=halves.load_kwh).rename(columns={"load_kwh": "load_t1_kwh"}), meter)


def test_what_is_assumed_is_told(write, meter):
    with noted("read as load"):
        series = load_series(meter[["time", "load_kwh"]].rename(columns={"load_kwh": "Energy (kWh)"}))
    assert_allclose(series.load, [meter.load_kwh])
    with noted("1 row with no date"):
        check(write([*meter.to_csv(index=False).splitlines(), "Total,99,99"]), meter)
    path = write(meter.assign(home="Дом"), "russian.csv", "cp1251")
    with pytest.raises(InputError, match='"encoding"'):
        load_series(path)
    assert load_series(path, data_options={"encoding": "cp1251"}).homes == ("Дом",)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("使用量", "cp932"), ("Потребление", "cp1251"), ("Zużycie", "cp1250"), ("Spotřeba", "cp1250")],
)
def test_garbled_names_lead_to_the_encoding(write, meter, name, encoding):
    path = write(meter.rename(columns={"load_kwh": f"{name} kWh"}), encoding=encoding)
    with pytest.raises(InputError, match='"encoding"'):
        load_series(path)
    check(path, meter, encoding=encoding, load=f"{name} kWh")


def test_a_lone_column_that_could_be_solar_is_asked_about(home):
    days = pd.DataFrame({"date": pd.date_range("2024-05-13", periods=48), "Energy kWh": home.load})
    far = pd.DataFrame({"time": (home.time - pd.Timedelta("10h")).dt.tz_localize("UTC"), "kWh": home.solar})
    rows = pd.DataFrame(home.solar.to_numpy().reshape(2, 24), columns=[f"{hour}:00" for hour in range(24)])
    for frame in (days, far, rows.assign(date=days.date)):
        with pytest.raises(InputError, match="not clear"):
            load_series(frame, data_options={"unit": "kWh"})


@pytest.mark.parametrize("mark", [",", ".", " ", "\u202f"])
def test_numbers_with_several_marks_of_thousands(write, meter, mark):
    cells = [f"{round(value * 1000) + 5_000_000:,}".replace(",", mark) for value in meter.load_kwh]
    path = write(meter[["time", "solar_kwh"]].assign(load_wh=cells, solar_kwh=1))
    check(path, meter.assign(load_kwh=meter.load_kwh + 5000, solar_kwh=1))
    with pytest.raises(InputError, match="not clear what 'Main'"):
        load_series(write(meter[["time"]].assign(Main=cells, solar_kwh=1), "unknown.csv"))
