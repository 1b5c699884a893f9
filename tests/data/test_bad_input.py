import random
import warnings

import numpy as np
import pandas as pd
import pytest

from storagegym.data.formats import tables
from storagegym.data.reader import load_series
from storagegym.errors import DataWarning, InputError


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2204-01-11 05:00,1,1", "row 7.*between 1950 and 2100"),
        ("0224-01-11 05:00,1,1", "row 7.*between 1950 and 2100"),
        ("2042-01-11 05:00,1,1", "row 7.*from the other rows"),
        ("2024-02-30 05:00,1,1", "row 7.*not a date"),
        ("yesterday,1,1", "row 7.*not a date"),
        ("2024-01-11 05:00Z,1,1", "no offset"),
        ("2024-01-11 05:00,one,1", "row 7.*'one' under 'load_kwh'"),
        ("2024-01-11 05:00,inf,1", "row 7.*too large"),
        ("2024-01-11 05:00,0,5,0,3", "row 7 has 5 cells"),
        ('2024-01-11 05:00,1,"1', "row 7.*quote"),
    ],
)
def test_a_bad_row_is_named(write, meter, row, message):
    lines = meter.to_csv(index=False).splitlines()
    lines[6] = row
    with pytest.raises(InputError, match=message):
        load_series(write(lines))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": "kW"}, "no option 'units'.*Did you mean unit"),
        ({"unit": "kVA"}, "use kWh"),
        ({"timezone": "Mars/Olympus"}, "Europe/Brussels"),
        ({"encoding": "hex"}, "cp1250"),
        ({"max_gap_minutes": -1}, "max_gap_minutes"),
        ({"home": "street"}, "no column 'street'"),
        ("kW", "mapping"),
    ],
)
def test_a_bad_option_is_named(meter, options, message):
    with pytest.raises(InputError, match=message):
        load_series(meter, data_options=options)


def test_sources_that_are_no_data(tmp_path, write, meter):
    (tmp_path / "empty").mkdir()
    headless = write(meter.to_csv(index=False, header=False).splitlines())
    for source in (
        None,
        5,
        [],
        "",
        "a\0b",
        tmp_path / "no.csv",
        tmp_path / "empty",
        pd.DataFrame(),
        headless,
    ):
        with pytest.raises(InputError):
            load_series(source)


def test_limits(tmp_path, meter):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(tables.MAX_BYTES + 1)
    with pytest.raises(InputError, match="the limit is"):
        load_series(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="limit of 50 years"):
        load_series([meter, meter.assign(time=meter.time - pd.DateOffset(years=60))])
    minutes = pd.date_range("2000-01-01", periods=20, freq="min")
    homes = [
        pd.DataFrame({"time": minutes + pd.DateOffset(years=n), "home": n, "load_kw": 1}) for n in range(40)
    ]
    with pytest.raises(InputError, match="limit of 200,000,000 intervals"):
        load_series(homes)


def samples(meter, folder):
    meter = meter[36:60]
    day = ",".join(["0.5"] * 24)
    hours = ",".join(f"{hour}:00" for hour in range(24))
    texts = [
        meter.assign(home="a", buy_price=0.3).to_csv(index=False),
        meter.to_csv(index=False, sep=";", decimal=",", date_format="%d/%m/%Y %H:%M"),
        meter.assign(entity_id="pv_kwh", state=meter.load_kwh.cumsum())
        .drop(columns=["load_kwh", "solar_kwh"])
        .to_csv(index=False, date_format="%Y-%m-%dT%H:%M+01:00"),
        f"Customer,Consumption Category,date,{hours}\n1,GC,1-Jul-10,{day}\n1,CL,2/07/2010,{day}",
        f"100,NEM12\n200,N,E1,1,E1,,,kWh,60\n300,20230301,{day},V\n400,1,2,N\n300,20230302,{day},A\n900",
        "Month,Day,Hour,Interval,Type,kWh\n"
        + "".join(f"1,2,{n // 4 + 1},{n // 2 % 2 + 1},{('Import', 'Gas')[n % 2]},0.{n}\n" for n in range(96)),
        2 * meter[["time", "load_kwh"]].to_csv(index=False),
        "<feed><entry><ReadingType><uom>72</uom></ReadingType>"
        + "".join(
            f"<IntervalReading><start>{1715558400 + 3600 * n}</start><value>{n % 7}</value></IntervalReading>"
            for n in range(24)
        )
        + "</entry></feed>",
        "SETTLEMENTDATE,RRP\n" + "".join(f"{time},-3.5\n" for time in meter.time),
    ]
    meter.to_excel(folder / "a.xlsx", index=False)
    meter.to_parquet(folder / "a.parquet")
    meter.to_csv(folder / "a.zip", index=False)
    return [text.encode() for text in texts] + [
        (folder / name).read_bytes() for name in ("a.xlsx", "a.parquet", "a.zip")
    ]


PIECES = [
    *(b",", b";", b"\n", b"\r", b'"', b"\0", b"\xff", b" ", b"-", b".", b":", b"/", b"0", b"9", b"Z", b""),
    *(b"1e308", b"nan", b"99999999999999999999", b"24:00", b"kW", b"price", b"time", "²٣".encode()),
]


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 6])):
        at = rng.randrange(min(len(content), rng.choice([90, 10**6])) + 1)
        match rng.randrange(13):
            case 0:
                del content[at:]
            case 1:
                content[at:at] = content[rng.randrange(at + 1) : at]
            case 2:
                content = content.replace(content[at : at + 2] or b",", rng.choice(PIECES))
            case 3 | 4 | 5:  # still well formed, so that it reaches the later stages
                digits = [index for index, byte in enumerate(content) if chr(byte) in "0123456789"]
                content[(index := rng.choice(digits or [0])) : index + 1] = b"%d" % rng.randrange(10)
            case 6 | 7 | 8:
                lines = content.splitlines(keepends=True)
                first = rng.randrange(len(lines) + 1)
                lines[first : first + rng.choice([0, 1, 5, 21])] = rng.sample(
                    lines[1:], min(len(lines[1:]), 2)
                )
                content = bytearray().join(lines)
            case _:
                content[at : at + rng.randrange(4)] = rng.choice(PIECES)
    return content


@pytest.mark.parametrize("seed", range(4))
def test_damaged_files_give_a_sound_series_or_our_error(tmp_path, meter, seed):
    rng, originals, outcomes = random.Random(seed), samples(meter, tmp_path), set()
    options = [{}, {}, {"duplicates": "last"}, {"stamps": "end"}, {"timezone": "Asia/Kathmandu"}]
    for case in range(75):
        path = tmp_path / f"{case}.csv"
        path.write_bytes(damaged(rng.choice(originals), rng))
        given = rng.choice(options)
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                series = load_series(path, None, given) if case % 5 else load_series(None, path, None, given)
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        assert (
            series.load.shape
            == series.solar.shape
            == (len(series.homes), series.days * 1440 // series.minutes)
        )
        for values in (series.load, series.solar):
            assert not ((values < 0) | np.isinf(values)).any()
    assert outcomes == {"read", "refused"}
