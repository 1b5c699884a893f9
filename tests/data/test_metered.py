"""What a bill needs beside the load and the solar: the currency, the flows in both ways, and the clock."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from storagegym import InputError, load_series

from .exports import long, wide

CURRENCIES = {
    "SEK/kWh": "SEK",
    "öre/kWh": "SEK",
    "EUR/MWh": "EUR",
    "eur/mwh": "EUR",
    "€/kWh": "EUR",
    "Ft/kWh": "HUF",
    "p/kWh": "GBP",
    "zł/kWh": "PLN",
    "A$/MWh": "AUD",
    "$/kWh": None,
    "c/kWh": None,
    "kr/kWh": None,
    "øre/kWh": None,
}


@pytest.mark.parametrize(("unit", "code"), CURRENCIES.items())
def test_a_header_or_a_unit_states_the_currency(home, unit, code):
    headed = load_series(None, wide(home, **{f"Price ({unit})": 0.5})).prices
    given = load_series(None, wide(home, Price=0.5), price_options={"unit": unit}).prices
    assert headed.currency == given.currency == headed.resample(30).currency == code


def test_prices_in_two_currencies_are_refused(home):
    with pytest.raises(InputError, match="'EUR', 'SEK'"):
        load_series(None, wide(home, **{"Buy (SEK/kWh)": 1.5, "Sell (EUR/kWh)": 0.1}))


def test_import_and_export_of_one_interval_are_kept(home):
    extra = np.arange(48) % 3 / 10
    flows = {"Import kWh": home.taken + extra, "Export kWh": home.given + extra}
    for frame in (
        wide(home, **flows),
        wide(home, solar_kwh=home.solar, **flows),
        long(home, "Register", "kWh", **flows),
    ):
        series = load_series(frame)
        assert_allclose(series.both_ways, [extra], atol=1e-12)
        assert_allclose(
            np.maximum(series.load - series.solar, 0) + series.both_ways, [home.taken + extra], atol=1e-12
        )
        assert_allclose(series.resample(120).both_ways, [extra.reshape(-1, 2).sum(axis=1)], atol=1e-12)


def test_flows_that_take_turns_or_are_not_metered_have_nothing_in_both_ways(home):
    assert load_series(wide(home, import_kwh=home.taken, export_kwh=home.given)).both_ways is None
    assert load_series(wide(home, load_kwh=home.load, solar_kwh=home.solar)).both_ways is None
    charged = wide(home, import_kwh=home.taken + 1, export_kwh=home.given, battery_charge_kwh=1.0)
    options = {"exported": ["export_kwh", "battery_charge_kwh"]}
    assert load_series(charged, data_options=options).both_ways is None


@pytest.mark.parametrize(
    ("zone", "option", "needed"),
    [("UTC", None, True), ("UTC", "UTC", False), ("UTC", "Europe/Berlin", False), (None, None, False)],
)
def test_a_series_says_whether_it_is_in_utc_for_want_of_a_clock(meter, zone, option, needed):
    meter["time"] = meter.time.dt.tz_localize(zone)
    assert load_series(meter, data_options={"timezone": option}).needs_timezone is needed
