"""The units of energies and prices."""

import pytest
from numpy.testing import assert_allclose

from storagegym.data.reader import load_series
from storagegym.errors import DataWarning, InputError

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


def test_a_unit_that_the_header_overrules_is_told(home):
    with pytest.warns(DataWarning, match="states another unit"):
        check(wide(home, load_kwh=home.load), home.load, 0, unit="Wh")


@pytest.mark.filterwarnings("error")
def test_prices_in_hundredths(home):
    for unit in ("øre", "Eurocent", "centimes", "snt", "GBp"):
        assert_allclose(load_series(None, wide(home, **{f"Price {unit}/kWh": 25})).prices.spot, 0.25)
    unknown = wide(home, **{"Price Rp./kWh": 25})
    with pytest.warns(DataWarning, match="c/kWh"):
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
