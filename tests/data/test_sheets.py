"""Sheets, and the titles and blocks of rows within a file."""

import pandas as pd
import pytest

from storagegym.data.reader import load_series
from storagegym.errors import InputError

from .exports import block, check, wide
from .noting import noted

pytestmark = pytest.mark.filterwarnings("ignore::storagegym.errors.DataWarning")


def test_blocks_under_titles(write, home):
    def titled(title, values):
        return ["=====", title, "=====", *block(home, values)]

    for number, lines in enumerate(
        [
            titled("Meter", home.taken) + titled("Meter", home.given),
            titled("Meter", home.given) + titled("Meter", home.taken),
            titled("Export", home.given) + titled("Import", home.taken),
            block(home, home.taken, "Period,Import kWh") + block(home, home.given, "Period,Export kWh"),
        ]
    ):
        check(write(lines, f"{number}.csv"), home.taken, home.given)
    days = [
        ["Data for the day starting: 2024-05-13", *block(day, day.load)] for day in (home[:24], home[24:])
    ]
    check(write(days[0] + days[1] + days[1], "days.csv"), home.load, 0)
    with pytest.raises(InputError, match="'block 1', 'block 2'"):
        load_series(write(titled("Meter", home.load) + titled("Meter", 2 * home.load)))


def test_a_second_header_is_not_read_as_the_first(write, home):
    frame = wide(home, load_kwh=home.load, solar_kwh=home.solar)
    lines = frame[:24].to_csv(index=False) + frame[24:][["time", "solar_kwh", "load_kwh"]].to_csv(index=False)
    with pytest.raises(InputError, match="another table below row 25"):
        load_series(write(lines.splitlines()))


def test_what_stands_above_the_header(write, home):
    rows = block(home, home.load)[1:]
    for number, above in enumerate(
        [
            ["Point,Kind,First date,Last date,Unit", "0123,Curve,13/05/2024,15/05/2024,W", "Time,Load kWh"],
            ["sep=,", ",INV1", ",2130", ",Load", ",Analog", "YYYY-MM-DD hh:mm,[kWh]"],
            ["Name,A. Person", "Total usage,41.5", "Unit,kWh", "Time,Load kWh"],
        ]
    ):
        check(write([*above, *rows], f"{number}.csv"), home.load, 0)
    check(write(['"time","load_kwh"', *(f'"{n + 1}",{row}' for n, row in enumerate(rows))]), home.load, 0)


def test_each_sheet_is_accounted_for(tmp_path, home):
    def workbook(name, **sheets):
        with pd.ExcelWriter(tmp_path / name) as book:
            for title, frame in sheets.items():
                frame.to_excel(book, sheet_name=title, index=False)
        return tmp_path / name

    usage = wide(home, usage_kwh=home.load)
    split = workbook("split.xlsx", first=usage[:40], rest=usage[40:])
    with pytest.raises(InputError, match=r'"sheet": \["first", "rest"\]'):
        load_series(split)
    check(split, home.load, 0, sheet=["first", "rest"])
    flows = workbook("flows.xlsx", In=wide(home, kWh=home.taken), Out=wide(home, kWh=home.given))
    check(flows, home.taken, home.given, sheet=["In", "Out"], imported="In", exported="Out")
    options = {"sheet": ["first", "rest"], "home_per_file": True}
    both = [split, workbook("other.xlsx", first=usage[:40], rest=usage[40:])]
    assert load_series(both, data_options=options).homes == ("other", "split")
    with noted("Left out the sheet 'days'"):
        check(workbook("summed.xlsx", hours=usage, days=usage[::24]), home.load, 0)
