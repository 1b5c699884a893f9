"""NEM12, Green Button, archives, Arrow's types of text, and the formats that are not read."""

import gzip
import json
import sqlite3
import warnings
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

from storagegym.data.formats import tables
from storagegym.data.reader import load_series
from storagegym.errors import DataWarning, InputError

from .noting import noted


def stream(listed, suffix, days, value=1, meter="M1", minutes="60", null=None):
    lines = [f"200,N1,{listed},1,{suffix},N1,{meter},kWh,{minutes},"]
    for day in days:
        lines += [f"300,202305{day:02},{','.join([str(value)] * (1440 // int(minutes)))},V,,,"]
        lines += [f"400,{null[1]},{null[2]},N,,"] if null and null[0] == day else []
    return lines


@pytest.mark.parametrize("suffix", ["E1", "E2"])
def test_nem12_with_a_change_of_meter_at_noon(write, suffix):
    old = stream("E1", "E1", [1, 2], null=(2, 13, 24))
    new = stream(f"B2{suffix}", suffix, [2, 3], 0.5, "M2", "05", (2, 1, 144))
    export = stream(f"B2{suffix}", "B2", [2, 3], 0.25, "M2", "05", (2, 1, 144))
    for source in (
        write(old + new + export),
        [write(lines, f"{n}.csv") for n, lines in enumerate([old, new, export])],
    ):
        series = load_series(source).resample(60)
        assert_allclose(series.load, [[1] * 36 + [6] * 36])
        assert_allclose(series.solar, [[0] * 36 + [3] * 36])


def test_nem12_needs_a_stream_on_the_days_that_list_it(write):
    lines = (
        stream("E1", "E1", [1])
        + stream("E1E2", "E1", [2, 3, 4])
        + stream("E1E2", "E2", [2, 4], null=(4, 1, 24))
    )
    with pytest.warns(DataWarning, match="48 intervals of imported that lack the stream 'E2'"):
        assert_allclose(load_series(write(lines)).resample(1440).load, [[24, 48]])
    assert_allclose(load_series(write(lines), data_options={"ignore": "E2"}).load, 1)
    half = write(stream("E1B1", "E1", [1]), "half.csv")
    with pytest.raises(InputError, match="'B1', which no file has"):
        load_series(half)
    assert_allclose(load_series(half, data_options={"ignore": ["B1"]}).load, [[1] * 24])


def test_a_given_unit_holds_against_that_of_a_nem12_stream(write):
    assert_allclose(load_series(write(stream("E1", "E1", [1], 500)), data_options={"unit": "Wh"}).load, 0.5)


def test_nem12_with_a_day_sent_twice(write):
    path = write(stream("E1", "E1", [1, 2]) + stream("E1", "E1", [2], 3))
    with pytest.raises(InputError, match='"duplicates"'):
        load_series(path)
    with noted("1 day"):
        assert_allclose(load_series(path, data_options={"duplicates": "last"}).load, [[1] * 24 + [3] * 24])


def green_button(home, kinds):
    def entry(content, **links):
        links = "".join(f'<link rel="{name.strip("_")}" href="{href}"/>' for name, href in links.items())
        return f"<entry>{links}<content>{content}</content></entry>"

    starts = home.time.dt.tz_localize("America/Los_Angeles").map(pd.Timestamp.timestamp).astype(int)
    entries = [
        entry(
            "<e:LocalTimeParameters><e:dstOffset>3600</e:dstOffset><e:tzOffset>-28800</e:tzOffset></e:LocalTimeParameters>"
        )
    ]
    types = []
    for number, (flow, unit, values) in enumerate(kinds):
        meter = f"UsagePoint/7/MeterReading/{number}"
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration><e:start>{start}</e:start>"
            f"</e:timePeriod><e:value>{value * 1e6:.0f}</e:value></e:IntervalReading>"
            for start, value in zip(starts, values, strict=True)
        )
        entries += [
            entry("<e:MeterReading/>", self=meter, related=f"ReadingType/{number}"),
            entry(f"<e:IntervalBlock>{readings}</e:IntervalBlock>", up=f"{meter}/IntervalBlock"),
        ]
        kind = f"<e:flowDirection>{flow}</e:flowDirection><e:powerOfTenMultiplier>-3</e:powerOfTenMultiplier>"
        types += [
            entry(f"<e:ReadingType>{kind}<e:uom>{unit}</e:uom></e:ReadingType>", self=f"ReadingType/{number}")
        ]
    return [
        '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">',
        *entries,
        *types,
        "</feed>",
    ]


def test_green_button(write, home):
    path = write(
        green_button(home, [(19, 72, home.given), (1, 169, home.load), (1, 72, home.taken)]), "a.xml"
    )
    with noted("not electricity"):
        series = load_series(path)
    assert (series.start, series.timezone) == (home.time[0], "America/Los_Angeles")
    assert_allclose([series.load[0], series.solar[0]], [home.taken, home.given])


def test_green_button_without_a_direction_asks_for_it(write, home):
    path = write(green_button(home, [(0, 72, home.load)]), "a.xml")
    with pytest.raises(InputError, match="flowDirection 0, which does not say which way") as error:
        load_series(path)
    assert_allclose(load_series(path, data_options={"imported": error.value.value}).load, [home.load])
    assert_allclose(load_series(path, data_options={"exported": error.value.value}).solar, [home.load])


def test_green_button_on_an_unclear_clock(write, home):
    first, _, *rest = green_button(home, [(1, 72, home.load)])
    assert load_series(write([first, *rest], "a.xml")).needs_timezone
    turned = write([first, "<entry><e:tzOffset>28800</e:tzOffset></entry>", *rest], "b.xml")
    with pytest.raises(InputError, match=r'wrong sign.*"timezone"'):
        load_series(turned)
    assert_allclose(load_series(turned, data_options={"timezone": "America/Los_Angeles"}).load, [home.load])


def archive(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


def test_archives(tmp_path, meter):
    first, second = (part.to_csv(index=False) for part in (meter[:24], meter[24:]))
    members = {"a/1.csv": first, "b/1.csv": second, "__MACOSX/._1.csv": "\0", "README.txt": "Hello"}
    inner = archive(tmp_path / "inner.zip", **members)
    for path in (inner, archive(tmp_path / "outer.zip", **{"inner.zip": inner.read_bytes()})):
        assert_allclose(load_series(path).load, [meter.load_kwh])
    with pytest.warns(DataWarning, match=r"Left out the file 'more\.json'"):
        load_series(archive(tmp_path / "mixed.zip", **members, **{"more.json": "{}"}))
    (tmp_path / "cut.zip").write_bytes(inner.read_bytes()[:200])
    with pytest.raises(InputError, match="whole"):
        load_series(tmp_path / "cut.zip")


def test_the_limit_of_size_counts_what_archives_unpack_to(tmp_path, meter, monkeypatch):
    monkeypatch.setattr(tables, "MAX_BYTES", 3000)
    paths = [archive(tmp_path / f"{n}.zip", **{"a.csv": meter.to_csv(index=False)}) for n in range(2)]
    assert load_series(paths[0]).days == 3
    with pytest.raises(InputError, match=r"Unpacked.*the limit"):
        load_series(paths)


def test_a_format_that_is_not_read_is_named(tmp_path, meter):
    with closing(sqlite3.connect(tmp_path / "SQLite")) as database:
        meter.to_sql("meter", database)
    meter.to_pickle(tmp_path / "pickle")
    (tmp_path / "JSON").write_text(json.dumps([{"time": "2024-01-01", "load_kwh": 1}], indent=1))
    (tmp_path / "gzip").write_bytes(gzip.compress(meter.to_csv().encode()))
    (tmp_path / "XML").write_text("<?xml version='1.0'?><prices><price>1</price></prices>")
    (tmp_path / "web page").write_text(meter.to_html())
    for path in sorted(tmp_path.iterdir()):
        with pytest.raises(InputError, match=f"^a.csv is .*{path.name}.* not read"):
            load_series(path.rename(tmp_path / "a.csv"))


@pytest.mark.parametrize(
    "kind", [pa.large_string(), pa.string_view(), pa.dictionary(pa.int8(), pa.string())], ids=str
)
def test_every_type_of_text_is_read_alike(tmp_path, kind):
    columns = {"time": ["2024-01-01 00:00", "2024-01-01 12:00"], "load_kwh": ["1,250", "2,500"]}
    table = pa.table({name: pa.array(cells, kind) for name, cells in columns.items()})
    sources = [table.to_pandas(types_mapper=pd.ArrowDtype)]
    if kind != pa.string_view():  # older versions of Arrow cannot write it
        pq.write_table(table, tmp_path / "a.parquet")
        sources.append(tmp_path / "a.parquet")
    for source in sources:
        with pytest.raises(InputError, match='"decimal"'):
            load_series(source)
        assert_allclose(load_series(source, data_options={"decimal": ","}).load, [[1.25, 2.5]])


def test_the_awkward_files(measured):
    folder = measured / "awkward_files"
    causes = {"no_header.csv": "no header", "solaredge.json": "JSON", "sqlite.db": "SQLite"}
    for name, true in json.loads((folder / "expected.json").read_text()).items():
        given = true["options_at_most"].items()
        options = {key: str(value).partition(" (no ")[0] for key, value in given if key != "note"}
        options |= {"load": "Usage #6"} if name == "same_name_twice.csv" else {}
        if name in causes:
            with pytest.raises(InputError, match=causes[name]):
                load_series(folder / name, data_options=options)
            continue
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            is_prices = "price_sum_per_kwh" in true
            series = (
                load_series(None, folder / name, None, options)
                if is_prices
                else load_series(folder / name, None, options)
            )
            beside = load_series(folder / true["data"], folder / name) if "data" in true else None
        assert (series.start, series.minutes) == (
            np.datetime64(true["first_stamp"][:10]),
            true["interval_minutes"],
        ), name
        if is_prices:
            prices = next(iter(series.prices.known().values()))
            # The hour that the clock skips is on the grid, with the price before it, and not in the file.
            found = {"price_sum_per_kwh": prices.sum() - (prices[73] if beside else 0)}
            if beside:
                assert {*beside.prices.spot.reshape(-1, 24).argmax(axis=1)} == {
                    true["dearest_hour_on_the_meters_clock"]
                }
        else:
            found = {
                "load_kwh": np.nansum(series.load),
                "solar_kwh": np.nansum(series.solar),
                "days": series.days,
            }
            whole = ~np.isnan(series.load + series.solar).reshape(series.days, -1).any(axis=1)
            found |= {
                "usable_days": whole.sum(),
                "homes": len(series.homes),
                "first_value_kwh": series.load[0, 0],
            }
            found["peak_load_kw"] = series.load.max() * 60 / series.minutes
        for key in found.keys() & true.keys():
            assert found[key] == pytest.approx(true[key], abs=1e-6), (name, key)
