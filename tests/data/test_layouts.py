"""Each kind of export, from a small file in its shape, and from the real files where they are at hand."""

import importlib.util

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from storagegym.data.reader import load_series, read
from storagegym.errors import DataWarning, InputError

from .noting import noted

ENDS = [f"{minutes // 60 % 24}:{minutes % 60:02}" for minutes in range(30, 1441, 30)]
DAY = np.arange(48) / 100


def ausgrid(rows):
    header = ",".join(
        ["Customer,Generator Capacity,Postcode,Consumption Category,date", *ENDS, "Row Quality"]
    )
    body = [f"{home},1.5,2000,{kind},{date},{','.join(map(str, day))},NA" for home, kind, date, day in rows]
    return ["Solar home electricity data" + "," * 53, header, *body]


def aemo(first_end, prices, freq="30min"):
    ends = pd.date_range(first_end, periods=len(prices), freq=freq)
    rows = (f'NSW1,"{end:%Y/%m/%d %H:%M:%S}",7000,{rrp},TRADE' for end, rrp in zip(ends, prices, strict=True))
    return ["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", *rows]


def test_ausgrid(write):
    first = [(home, kind, "30-Jun-11", DAY * home) for home in (10, 9) for kind in ("GC", "GG")]
    second = [(9, kind, "1/07/2011", DAY) for kind in ("CL", "GC", "GG")] + [(10, "CL", "1/07/2011", DAY)]
    write(ausgrid(first), "years/1.csv")
    with pytest.warns(DataWarning, match="gap in 48 intervals"):
        series = load_series(write(ausgrid(second), "years/2.csv").parent)
    assert (series.homes, series.start, series.days) == (("9", "10"), np.datetime64("2011-06-30"), 2)
    assert_allclose(series.load, [np.r_[9 * DAY, 2 * DAY], np.r_[10 * DAY, DAY * np.nan]])
    assert_allclose(series.solar[0], np.r_[9 * DAY, DAY])


@pytest.mark.parametrize("labels", [ENDS, [ENDS[-1], *ENDS[:-1]], [*ENDS[:-1], "24:00"], range(1, 49)])
def test_a_row_a_day(write, labels):
    frame = pd.DataFrame([DAY, 2 * DAY], columns=labels).assign(date=["2024-01-01", "2024-01-02"])
    series = load_series(write(frame), data_options={"load": "values", "unit": "kWh"})
    assert_allclose(series.load, [np.r_[DAY, 2 * DAY]])


def test_days_whose_columns_are_reversed(write):
    lines = [",".join(line.split(",")[::-1]) for line in ausgrid([(1, "GC", "1/07/2011", DAY)])]
    assert_allclose(load_series(write(lines)).load, [DAY])


@pytest.mark.parametrize(
    ("date", "first_end", "expected"),
    [
        ("1/07/2012", "2012-07-01 00:30", range(48)),
        ("1/01/2013", "2012-12-31 23:30", range(48)),
        ("7/10/2012", "2012-10-07 00:30", [0, 1, 2, 3, 3, 3, *range(4, 46)]),
        ("7/04/2013", "2013-04-06 23:30", [0, 1, 2, 3, 5, 6, *range(8, 50)]),
    ],
)
def test_aemo_prices_move_to_sydneys_clock(write, date, first_end, expected):
    homes = write(ausgrid([(1, "GC", date, DAY)]))
    series = load_series(homes, write(aemo(first_end, range(60)), "prices.csv"))
    assert_allclose(series.prices.spot, np.array(expected) / 1000)
    assert_allclose(series.load, [DAY])


def test_aemo_prices_alone_and_at_two_intervals(write):
    write(aemo("2021-09-30 00:30", [-50] * 48), "aemo/a.csv")
    series = load_series(None, write(aemo("2021-10-01 00:05", [80] * 288, "5min"), "aemo/b.csv").parent)
    assert (series.homes, series.days, series.prices.minutes) == ((), 2, 5)
    assert_allclose(series.prices.resample(1440).spot, [-0.05, 0.08])


def test_prices_need_the_datas_zone_and_period(write, meter):
    prices = write(aemo("2024-01-10 00:30", range(300)))
    with pytest.raises(InputError, match=r'data_options=\{"timezone"'):
        load_series(meter, prices)
    assert load_series(meter, prices, {"timezone": "+10:00"}).prices.spot[0] == pytest.approx(0.048)
    series = load_series(meter, prices, {"timezone": "Australia/Adelaide"})
    assert series.prices.spot[0] == pytest.approx(0.047)
    assert load_series(series, prices).prices.spot[0] == pytest.approx(0.047)
    assert load_series(series) is series
    with pytest.raises(InputError, match="no time in common"):
        load_series(series, write(aemo("2020-01-10 00:30", range(48)), "old.csv"))
    with pytest.warns(DataWarning, match="2 days without prices"):
        partly = load_series(series, write(aemo("2024-01-11 00:30", range(40)), "short.csv"))
    assert np.isnan(partly.prices.spot[48:]).all()
    with pytest.raises(InputError, match="prices="):
        load_series(prices)


def test_price_columns_and_units(meter):
    tariff = meter.assign(buy_price=0.3, sell_price=0.05)
    prices = load_series(pd.concat([tariff.assign(home="a"), tariff.assign(home="b")])).prices
    assert (set(prices.buy), set(prices.sell), prices.spot) == ({0.3}, {0.05}, None)
    for name, value in {"price": 0.08, "Price (EUR/MWh)": 80, "Preis ct/kWh": 8, "price_eur_mwh": 80}.items():
        prices = load_series(tariff, pd.DataFrame({"time": meter.time, name: value})).prices
        assert prices.buy is None
        assert_allclose(prices.spot, 0.08)
    bare = pd.DataFrame({"time": meter.time, "price": 80})
    with pytest.raises(InputError, match=r'price_options=\{"unit"'):
        load_series(meter, bare)
    assert_allclose(load_series(meter, bare, price_options={"unit": "$/MWh"}).prices.spot, 0.08)


def test_prices_written_on_another_clock(meter):
    prices = pd.DataFrame({"time": meter.time, "price": np.arange(72) / 100})
    with noted("prices have a gap in 1 interval"):
        series = load_series(meter, prices, {"timezone": "Europe/London"}, {"timezone": "Europe/Paris"})
    assert_allclose(series.prices.spot, np.r_[prices.price[1:], np.nan])


def test_nem12(write):
    def stream(suffix, unit, day, *more):
        return [
            f"200,N1,E1B1,1,{suffix},N1,M1,{unit},30,",
            f"300,20230301,{','.join(map(str, day))},V,,,",
            *more,
        ]

    streams = [
        *stream("E1", "kWh", DAY, "400,1,40,A,,", "400,41,48,N,,"),
        *stream("E2", "WH", DAY * 1000),
        *stream("B1", "kWh", DAY[::-1]),
        *stream("Q1", "kVArh", DAY),
    ]
    with noted("'Q1'.*gap in 8 intervals"):
        series = load_series(write(["100,NEM12,202304120954,A,B", *streams, "900"]))
    assert (series.homes, series.start) == (("N1",), np.datetime64("2023-03-01"))
    assert_allclose(series.load, [np.r_[2 * DAY[:40], [np.nan] * 8]])
    assert_allclose(series.solar, [DAY[::-1]])


def test_registers_in_alternate_rows(write):
    lines = ["\ufeffVan datum;Van tijdstip;Tot datum;Tot tijdstip;Register;Volume;Eenheid;Validatiestatus"]
    for hour in range(24):
        when, band = (
            f"20-10-2021;{hour}:00:00;20-10-2021;{hour + 1}:00:00",
            "Dag" if 7 <= hour < 22 else "Nacht",
        )
        lines += [
            f"{when};Afname {band};0,{hour % 7:02};kWh;Geschat",
            f"{when};Injectie {band};;kWh;Geen verbruik",
        ]
    series = load_series(write(lines), data_options={"max_gap_minutes": 1000})
    assert_allclose(series.load, [np.arange(24) % 7 / 100])
    assert_allclose(series.solar, 0)


def test_load_and_solar_from_the_grids_side(meter):
    net = meter.load_kwh - meter.solar_kwh
    signed = pd.DataFrame({"time": meter.time, "net_kwh": net})
    series = load_series(signed)
    assert_allclose([series.load[0], series.solar[0]], [net.clip(lower=0), (-net).clip(lower=0)])
    flows = pd.DataFrame({"time": meter.time, "import_kwh": series.load[0], "export_kwh": series.solar[0]})
    for grid in (signed, flows):
        assert_allclose(load_series([grid, meter[["time", "solar_kwh"]]]).load, [meter.load_kwh])


def test_load_and_solar_in_files_of_different_intervals(write, meter):
    solar = pd.DataFrame({"time": pd.date_range("2024-01-11", periods=288, freq="15min"), "PV (W)": 800})
    series = load_series([write(meter[["time", "load_kwh"]]), write(solar, "solar.csv")]).resample(60)
    assert_allclose(series.load, [meter.load_kwh])
    assert_allclose(series.solar, 0.8)


def test_a_file_a_home(write, meter):
    write(meter, "street/house10.csv")
    folder = write(meter.assign(load_kwh=1.0), "street/house2.csv").parent
    with pytest.raises(InputError, match="home_per_file"):
        load_series(folder)
    series = load_series(folder, data_options={"home_per_file": True})
    assert series.homes == ("house2", "house10")
    assert_allclose(series.load, [np.ones(72), meter.load_kwh])


def test_simbench():
    if not importlib.util.find_spec("simbench"):
        pytest.skip("needs the simbench extra")
    series = load_series("simbench", data_options={"load": "H0-A", "solar": ["PV1", "WP1"]})
    assert (series.homes, series.days, series.minutes) == (("H0-A+PV1", "H0-A+WP1"), 366, 15)
    assert not np.isnan(series.load + series.solar).any()
    at_midnight = series.solar[:, ::96].sum(axis=1)
    assert at_midnight[0] == 0 < at_midnight[1]
    assert 500 < series.load[0].sum() < 5000


@pytest.mark.parametrize(
    ("name", "load", "solar"),
    [
        ("user_files/nem12_month_solar.csv", 270.738, 589.172),
        ("user_files/enphase_hourly.csv", 0, 2000.524),
        ("user_files/fluvius_15min.csv", 18.192, 0),
        ("user_files/ausgrid_customer1_3days.csv", 76.935, 29.775),
        ("ausgrid/2010-2011 Solar home electricity data.csv", 394_747.945, 170_787.092),
    ],
)
def test_real_exports(measured, name, load, solar):
    series = load_series(measured / name)
    assert_allclose([series.load.sum(), series.solar.sum()], [load, solar], rtol=0, atol=1e-6)


def test_a_real_cumulative_meter(measured):
    reading = read(measured / "user_files/home_assistant_history.csv", None, {"unit": "kWh"}, None)
    solar = reading.series.solar[0]
    total = np.nansum(solar) + reading.notes[0].totals["exported in the meter's gaps"]
    assert total == pytest.approx(8913.052 - 5051.030, abs=1e-3)
    assert np.isnan(solar.reshape(-1, 24)[70:80]).all()  # 12 to 21 March


def test_real_prices(measured):
    folder = measured / "aemo_nsw_5min"
    published = pd.concat(pd.read_csv(path) for path in sorted(folder.glob("*.csv")))
    assert_allclose(load_series(None, folder).prices.spot, published.RRP / 1000)
