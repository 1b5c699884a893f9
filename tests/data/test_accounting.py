"""Every numeric column, register and row is used, known to be something else, or asked about."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from storagegym.data.reader import load_series
from storagegym.errors import DataWarning, InputError

from .exports import check, long, wide
from .noting import noted

pytestmark = pytest.mark.filterwarnings("ignore::storagegym.errors.DataWarning")


def test_an_unknown_column_is_asked_about_only_where_it_could_matter(home):
    frame = wide(home, load_kwh=home.load, roof=home.solar)
    with pytest.raises(InputError, match=r"""'roof'.*'solar'.*\{"ignore": "roof"\}"""):
        load_series(frame)
    check(frame, home.load, home.solar, solar="roof", unit="kWh")
    check(frame, home.load, 0, ignore="roof")
    for complete in (frame.assign(solar_kwh=home.solar), [frame, wide(home, solar_kwh=home.solar)]):
        with pytest.warns(DataWarning, match="Left out 'roof'"):
            check(complete, home.load, home.solar)


def test_each_home_is_accounted_for(write, home):
    write(wide(home, load_kwh=home.load, solar_kwh=home.solar), "street/a.csv")
    folder = write(wide(home, load_kwh=home.load, roof_kwh=home.solar), "street/b.csv").parent
    with pytest.raises(InputError, match=r"b\.csv.*'roof_kwh'"):
        load_series(folder, data_options={"home_per_file": True})


@pytest.mark.filterwarnings("error")
def test_codes_and_parts_of_the_time_are_no_candidates(home):
    codes = {
        "Meter ID": 7,
        "weekday": home.time.dt.day_of_week,
        "Unnamed: 0": home.index,
        "Quality flag": [0, 3] * 24,
    }
    check(wide(home, load_kwh=home.load, empty=np.nan, **codes), home.load, 0)


@pytest.mark.parametrize("name", ["Meter", "House", "Day", ""])
def test_whole_numbers_under_the_name_of_a_code_are_candidates(home, name):
    with pytest.raises(InputError, match=f"not clear what '{name or 'column 2'}'"):
        load_series(wide(home, **{name: (home.load * 1000).astype(int)}, solar_kwh=home.solar))


def test_a_name_that_says_nothing(home):
    check(wide(home, **{"Energy kWh": home.taken, "Export kWh": home.given}), home.taken, home.given)
    for frame in (
        wide(home, **{"Energy kWh": home.solar}),
        wide(home, **{"Roof kWh": home.solar, "Export kWh": home.given}),
        [wide(home, load_kwh=home.load), wide(home, **{"Energy kWh": home.taken})],
    ):
        with pytest.raises(InputError, match="not clear"):
            load_series(frame)


def test_a_total_is_not_added_to_its_parts(home):
    parts = {"1.8.1 kWh": home.load / 4, "1.8.2 kWh": home.load * 3 / 4}
    check(wide(home, **parts, total=home.load), home.load, 0)
    for frame in (
        wide(home, **parts, **{"1.8.0 kWh": home.load}),
        wide(home, load_kwh=1.0, **{"load_kwh.1": 1.0}),
    ):
        with pytest.raises(InputError, match="Name one"):
            load_series(frame)


def test_tariff_bands_are_no_prices(home):
    bands = {"Import low tariff": home.load / 4, "Import high tariff": home.load * 3 / 4}
    check(wide(home, **bands), home.load, 0, unit="kWh")


def test_two_columns_with_one_name(write, home):
    rows = (f"{row.time},{row.solar},kW,{row.load * 1000},Wh" for row in home.itertuples())
    path = write(["time,Usage,Unit,Usage,Unit", *rows])
    for options in ({}, {"load": "Usage"}):
        with pytest.raises(InputError, match="'Usage #2', 'Usage #4'"):
            load_series(path, data_options=options)
    check(path, home.load, home.solar, load="Usage #4", solar="Usage #2")


@pytest.mark.parametrize("label", ["Type", "Soort"])
def test_gas_is_neither_load_nor_a_home(home, label):
    frame = long(home, label, "Usage kWh", Electricity=home.taken, Gas=home.load, Export=home.given)
    with noted("48 rows with 'Gas'"):
        check(frame.assign(EAN=1 + (frame[label] == "Gas")), home.taken, home.given, home="EAN")


def test_rows_in_another_unit_are_left_out(home):
    check(long(home, "unit", "usage", kWh=home.load, m3=home.solar, kVArh=home.taken), home.load, 0)


def test_registers_that_differ_in_a_sign(home):
    check(long(home, "Kanal", "kWh", **{"A+": home.taken, "A-": home.given}), home.taken, home.given)


def test_prices_beside_registers(home):
    frame = long(home, "Register", "kWh", Import=home.taken, Export=home.given).assign(price=0.3)
    check(frame, home.taken, home.given)
    assert_allclose(load_series(frame).prices.spot, 0.3)


@pytest.mark.parametrize("options", [{}, {"duplicates": "last"}])
def test_rows_that_differ_in_a_column_are_no_duplicates(home, options):
    frame = long(home, "Meter", "load_kwh", **{"11": home.load / 2, "12": home.load / 2})
    with pytest.raises(InputError, match=r'"select": \{"Meter": "11"\}') as refusal:
        load_series(frame, data_options=options)
    assert "duplicates" not in str(refusal.value)
    check(frame, home.load / 2, 0, select={"Meter": 11})
    check(frame, home.load, 0, select={"Meter": [11, 12]})
    check(frame, home.load, 0, load=["11", "12"])


def test_two_series_that_no_column_tells_apart_are_no_duplicates(home):
    with pytest.raises(InputError, match="add a column") as refusal:
        load_series(long(home, "x", "load_kwh", a=home.taken, b=home.given).drop(columns="x"))
    assert "duplicates" not in str(refusal.value)


def test_corrected_rows_are_duplicates(home):
    frame = long(home, "Status", "load_kwh", estimated=home.taken, read=home.load)
    check(frame, home.load, 0, duplicates="last")


def test_prices_of_one_zone(write, home):
    frame = long(home, "Area", "Price ($/MWHr)", North=home.load * 100, South=home.solar * 100)
    files = [write(rows, f"zones/{area}.csv") for area, rows in frame.groupby("Area")]
    for source in (frame, files):
        with pytest.raises(InputError, match='"select"') as refusal:
            load_series(None, source)
        assert "duplicates" not in str(refusal.value)
        for options in ({"spot": "South"}, {"select": {"Area": "South"}}):
            assert_allclose(load_series(None, source, None, options).prices.spot, home.solar / 10)


def test_files_with_the_same_header_are_named(write, home):
    files = [write(wide(home, kWh=home[name] + 0.1), f"{name}.csv") for name in ("taken", "given")]
    with pytest.raises(InputError, match=r'"exported": "given\.csv"'):
        load_series(files)
    check(files, home.taken + 0.1, home.given + 0.1, imported="taken.csv", exported="given.csv")


@pytest.mark.parametrize("stamp", ["2024-05-13 00:00", "2024-05-15 00:00"])
@pytest.mark.parametrize("place", [0, 48])
def test_a_dated_total_is_no_reading(write, home, stamp, place):
    rows = [f"{row.time},{row.load},{row.solar}" for row in home.itertuples()]
    rows.insert(place, f"{stamp},{home.load.sum():.2f},{home.solar.sum():.2f}")
    with noted("which holds the totals"):
        check(write(["time,load_kwh,solar_kwh", *rows]), home.load, home.solar)


def test_a_day_that_equals_a_few_others_by_chance_stays():
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=4), "load_kwh": [1, 2, 3, 6]})
    assert_allclose(load_series(frame).load, [[1, 2, 3, 6]])


def test_columns_of_other_types_do_no_harm(home):
    others = {"a": pd.cut(home.load, 3), "b": [[1]] * 48, "c": b"\xff", "d": home.time - home.time[0]}
    check(wide(home, load_kwh=home.load.astype("category"), **others), home.load, 0)


def test_totals_of_each_day(home):
    hours = pd.DataFrame({"from": home.time, "to": home.time + pd.Timedelta("1h"), "load_kwh": home.load})
    days = hours.groupby(home.time.dt.day).agg({"from": "min", "to": "max", "load_kwh": "sum"})
    check(pd.concat([hours, days]), home.load, 0)
    check(pd.concat([hours.assign(note="hour"), days.assign(note="Total")]).drop(columns="to"), home.load, 0)


def test_blank_cells_of_a_register_that_is_not_in_use(home):
    idle = np.where(home.index < 10, 0, np.nan)
    check(wide(home, import_t1_kwh=home.load, import_t2_kwh=idle, export_kwh=idle), home.load, 0)
    flows = wide(home, import_kwh=home.taken, export_kwh=home.given).replace(0, np.nan)
    check(flows, home.taken, home.given)
    lost = wide(home, import_kwh=home.taken, export_kwh=home.given.where(home.index < 24))
    assert np.isnan(load_series(lost).solar[0, 24:]).all()


@pytest.mark.parametrize(
    "options",
    [
        {"ignore": "x"},
        {"select": {"x": "y"}},
        {"start": "2024-05-13"},
        {"interval_minutes": 60},
        {"solar_kw": 2},
        {"sheet": "x"},
    ],
)
def test_an_option_without_effect_is_refused(home, options):
    with pytest.raises(InputError, match=f'"{next(iter(options))}"'):
        load_series(wide(home, load_kwh=home.load), data_options=options)


def test_gas_within_a_word_is_no_load(home):
    flows = {"Gasverbrauch kWh": home.load, "Netzbezug kWh": home.taken, "Einspeisung kWh": home.given}
    check(wide(home, **flows), home.taken, home.given)


@pytest.mark.parametrize(
    "name", ["Solar (W/m²)", "Solar radiation", "Wind (m/s)", "Grid frequency (Hz)", "Expected yield kWh"]
)
def test_weather_and_the_like_are_no_energy(home, name):
    with noted("Left out"):
        check(wide(home, load=home.load, **{name: home.solar}), home.load, 0, unit="kWh")


@pytest.mark.parametrize("name", ["Grid (V)", "Usage ($)", "Import (EUR)"])
def test_a_flow_in_another_unit_is_asked_about(home, name):
    with pytest.raises(InputError, match="not clear"):
        load_series(wide(home, solar=home.solar, **{name: home.load}), data_options={"unit": "kWh"})


@pytest.mark.parametrize("name", ["EV usage kWh", "Heat pump consumption kWh", "Consumed directly kWh"])
def test_a_part_of_the_load_is_not_the_load(home, name):
    frame = wide(
        home, import_kwh=home.taken, export_kwh=home.given, pv_kwh=home.solar, **{name: home.load / 3}
    )
    with pytest.warns(DataWarning, match=f"Left out '{name}'"):
        check(frame, home.load, home.solar)
    with pytest.raises(InputError, match=f"not clear what '{name}'"):
        load_series(frame.drop(columns="export_kwh"))


def test_a_band_that_exceeds_the_load_is_no_part_of_it(home):
    heater = 2.0 * (home.time.dt.hour < 3)
    frame = wide(home, **{"Usage kWh": home.load, "Off peak kWh": heater}, pv_kwh=home.solar)
    with pytest.raises(InputError, match=r'"load": \["Usage kWh", "Off peak kWh"\]'):
        load_series(frame)
    check(frame, home.load + heater, home.solar, load=["Usage kWh", "Off peak kWh"])
    check(frame.assign(**{"Off peak kWh": home.load * heater / 2}), home.load, home.solar)


def test_a_code_for_no_reading_is_a_gap(home):
    frame = wide(home, load_kwh=home.load.mask(home.index.isin(range(20, 25)), -9999))
    with pytest.warns(DataWarning, match="5 cells of -9999 as missing"):
        assert_allclose(load_series(frame).load, [frame.load_kwh.replace(-9999, np.nan)])
    watts = (home.net * 1000).clip(-999)
    check(wide(home, net_w=watts), watts.clip(0) / 1000, (-watts).clip(0) / 1000)
