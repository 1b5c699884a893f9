"""The units of energies and prices."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from storagegym.data.reader import load_series
from storagegym.errors import InputError

from .exports import block, check, wide

pytestmark = pytest.mark.filterwarnings("ignore::storagegym.errors.DataWarning")


@pytest.mark.parametrize(
    ("name", "factor", "options"),
    [("PV (W/kW)", 250, {}), ("PV kWh/kWp", 0.25, {}), ("pv", 250, {"unit": "kWh"}), ("pv", 0.25, {})],
)
def test_solar_per_kw(home, name, factor, options):
    frame = wide(home, load_kwh=home.load, **{name: home.solar * factor})
    check(frame, home.load, home.solar, solar_kw=4, **options)
    if "/" in name:
        with pytest.raises(InputError, match='"solar_kw"'):
            load_series(frame)


@pytest.mark.filterwarnings("error")
def test_a_given_unit_holds_against_wrong_headers(home):
    quarters = home.assign(time=home.time[0] + pd.to_timedelta(15 * home.index, "min"))
    series = load_series(wide(quarters, load_kwh=home.load, pv_kwh=home.solar), data_options={"unit": "kW"})
    assert_allclose([series.load[0, :48], series.solar[0, :48]], [home.load / 4, home.solar / 4])
    prices = wide(home, **{"Price EUR/kWh": 80})
    assert_allclose(load_series(None, prices, None, {"unit": "EUR/MWh"}).prices.spot, 0.08)
    both = prices.assign(load_kwh=home.load)
    assert_allclose(load_series(both, data_options={"price_unit": "EUR/MWh"}).prices.spot, 0.08)


def test_a_given_unit_is_for_the_columns_that_lack_one(home):
    load, solar = wide(home, load=home.load * 1000), wide(home, pv_kwh=home.solar)
    for source in ([load, solar], load.merge(solar)):
        check(source, home.load, home.solar, unit="W")
    options = {"unit": "W", "load_forecast": "Guess kWh"}
    series = load_series(load.assign(**{"Guess kWh": home.load * 1.1}), data_options=options)
    assert_allclose(series.forecasts["load"], [home.load * 1.1])
    with pytest.raises(InputError, match="several units"):
        load_series(solar.assign(load_w=500), data_options={"unit": "kW"})


@pytest.mark.filterwarnings("error")
def test_prices_in_hundredths(home):
    for unit in ("øre", "Eurocent", "centimes", "snt", "GBp", "gr", "senti"):
        assert_allclose(load_series(None, wide(home, **{f"Price {unit}/kWh": 25})).prices.spot, 0.25)
    unknown = wide(home, **{"Price Rp./kWh": 25})
    with pytest.raises(InputError, match="c/kWh"):
        load_series(None, unknown)
    for unit, price in {"c/kWh": 0.25, "$/kWh": 25}.items():
        assert_allclose(load_series(None, unknown, None, {"unit": unit}).prices.spot, price)


def test_a_title_gives_the_unit_of_prices(write, home):
    path = write(["Prices in EUR/MWh", *block(home, home.load, "Time,Price")])
    assert_allclose(load_series(None, path).prices.spot, home.load / 1000)
    path = write(["With a fee of 4 EUR/MWh", *block(home, home.load, "Time,Price")], "fee.csv")
    assert_allclose(load_series(None, path).prices.spot, home.load)


@pytest.mark.parametrize("name", ["Load (0.001 kWh)", "Load (1000 Wh)", "Load mWh"])
def test_a_unit_with_a_factor_is_asked_about(home, name):
    with pytest.raises(InputError, match="does not say its unit"):
        load_series(wide(home, **{name: home.load}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["Price (JPY/kWh)", "Price ¥/kWh", "Cena (Kč/kWh)"])
def test_high_prices_in_a_whole_currency(home, name):
    assert_allclose(load_series(None, wide(home, **{name: 25})).prices.spot, 25)


@pytest.mark.parametrize("name", ["buy_price", "perKwh"])
def test_high_prices_without_a_currency_are_asked_about(home, name):
    frame = wide(home, **{name: 25})
    with pytest.raises(InputError, match="c/kWh"):
        load_series(None, frame)
    for unit, price in {"c/kWh": 0.25, "JPY/kWh": 25}.items():
        assert_allclose([*load_series(None, frame, None, {"unit": unit}).prices.known().values()], price)


@pytest.mark.parametrize(
    ("name", "factor"), [("Electricity:Facility [J](Hourly)", 3.6e6), ("Usage (kWh/kvarh)", 1)]
)
def test_joules_and_a_unit_shared_with_reactive_energy(home, name, factor):
    check(wide(home, **{name: home.load * factor}), home.load, 0)


def test_a_multiplier_is_asked_about(home):
    check(wide(home, load_kwh=home.load, Multiplier=1), home.load, 0)
    frame = wide(home, load_kwh=home.load, Multiplier=40)
    with pytest.raises(InputError, match='"ignore": "Multiplier"'):
        load_series(frame)
    check(frame, home.load, 0, ignore="Multiplier")


def test_gas_in_kwh_is_known_by_the_volume_beside_it(home):
    gas = wide(home, **{"Consommation (m3)": home.load, "Consommation (kWh)": 11.2 * home.load})
    with pytest.raises(InputError, match="no readings of electric energy"):
        load_series(gas.assign(Coefficient=11.2))
    check(gas, 11.2 * home.load, 0, load="Consommation (kWh)")
    check(gas.assign(load_kwh=home.load), home.load, 0)
    check(wide(home, **{"Water (m3)": 0.08, "Usage (kWh)": home.load}), home.load, 0)


def test_a_price_that_is_too_high_for_cents(home):
    assert_allclose(load_series(None, wide(home, **{"Price Rp/kWh": 1444})).prices.spot, 1444)
