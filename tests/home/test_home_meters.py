"""On a user's data and tariff, idle's bill is the meter's, or the home is refused."""

import json

import numpy as np
import pandas as pd
import pytest

import storagegym
from storagegym import InputError
from storagegym.baselines.hindsight import best_plan
from storagegym.core.batch import Batch
from storagegym.systems.home.system import Home

WHOLE = {"preset": "tou", "split": "all"}
DEMAND = {"flatdemandstructure": [[{"rate": 11.5}]], "flatdemandmonths": [0] * 12, "demandwindow": 15}


def times(minutes=30, days=28, first="2024-05-06", zone=None):
    last = pd.Timestamp(first) + pd.Timedelta(days=days)
    return pd.date_range(first, last, freq=f"{minutes}min", tz=zone)[:-1]


def meter(time, kw=3.0, seed=0):
    """A meter that imports at all hours, and exports too by day."""
    rng, kwh = np.random.default_rng(seed), kw * (time[1] - time[0]) / pd.Timedelta(hours=1)
    imported, exported = rng.uniform(0, kwh, (2, len(time))) * (rng.random((2, len(time))) < 0.7)
    by_day = (time.hour >= 8) & (time.hour < 17)
    return pd.DataFrame({"time": time, "import_kwh": imported, "export_kwh": exported * by_day})


def spot(time, unit="$/kWh", size=0.1):
    prices = size * np.random.default_rng(1).uniform(0.2, 1.8, len(time))
    return pd.DataFrame({"time": time, f"spot price ({unit})": prices})


def record(sell=None, **fields):
    rates = [[{"rate": rate} | ({} if sell is None else {"sell": sell})] for rate in (0.12, 0.3)]
    hours = [[0] * 16 + [1] * 5 + [0] * 3] * 12
    schedules = {"energyweekdayschedule": hours, "energyweekendschedule": hours}
    return {"energyratestructure": rates, **schedules, "dgrules": "Net Billing Instantaneous", **fields}


def bill(home, policy="idle"):
    return -storagegym.rollout(policy, home)["reward"].sum()


def of_days(days, **params):
    home = Home(**{**WHOLE, "episode_slots": 1, **params})
    return home.variant(episode_slots=days * home.params.slots_per_day)


@pytest.mark.parametrize("seed", range(48))
def test_idle_pays_what_the_meter_and_the_tariff_say(seed):
    rng = np.random.default_rng(seed)
    minutes = int(rng.choice([1, 5, 10, 15, 20, 30, 60]))
    time = times(minutes, 3, str(rng.choice(["2024-03-30", "2024-06-07", "2024-10-26"])), "Europe/Berlin")
    data = meter(time, rng.choice([2.0, 12.0, 60.0]), seed)
    imported, exported = data["import_kwh"].to_numpy(), data["export_kwh"].to_numpy()
    if seed % 3 == 0:  # an inverter's record of the same home, which holds only the net flow
        data = pd.DataFrame({"time": time, "load_kwh": imported, "solar_kwh": exported})
        imported, exported = np.maximum(imported - exported, 0), np.maximum(exported - imported, 0)
    table = rng.uniform(0.05, 0.5, (7, 24))
    params, buy = {"tariff": table}, table[time.weekday, time.hour]
    if seed % 4 == 0:
        by_hour, hours = rng.normal(0.05, 0.08, 24), times(60, 3, time[0].date(), time.tz)
        prices = pd.DataFrame({"time": hours, "spot price (EUR/MWh)": 1000 * by_hour[hours.hour]})
        params = {"prices": prices, "network_fee": table, "tax": 0.19}
        buy, sell = 1.19 * (by_hour[time.hour] + buy), by_hour[time.hour]
    if seed % 4 == 1:
        params["sell_ratio"], sell = 0.5, 0.5 * buy
    elif seed % 8:
        params["feed_in_price"] = feed_in = rng.uniform(-0.05, 0.2, 24)
        sell = feed_in[time.hour]
    expected = imported @ buy - exported @ sell
    if minutes in (5, 10, 15, 30) and time[0].month != 10:  # the repeated hour keeps only its mean
        params["demand_charge"] = 4.0
        expected += 4.0 * imported.max() * 60 / minutes
    home = of_days(3, data=data, **params)
    assert bill(home) == pytest.approx(expected, rel=1e-9)
    again = Home(data=data, prices=params.get("prices"), **home.params.physical(), preset="tou")
    assert again.digest() == home.digest() == home.variant(lookahead_slots=1).digest()


def test_the_wrong_bills(measured):
    folder = measured / "wrong_bills"
    truths = json.loads((folder / "expected.json").read_text())

    def home(name, **more):
        params = {"data": name, **truths[name]["params"], **more}
        files = {key: folder / one for key, one in params.items() if str(one).endswith((".csv", ".json"))}
        return Home(**params | files)

    for name in ("export_above_5kw.csv", "both_ways_in_one_hour.csv", "spot_with_fixed_feed_in.csv"):
        assert bill(home(name)) == pytest.approx(truths[name]["idle_bill"], abs=1e-4), name
    assert storagegym.rollout("idle", home("export_above_5kw.csv"))["sold"].sum() == pytest.approx(181.779)
    with pytest.raises(InputError, match="feed_in_price, or sell_ratio=1"):
        home("net_metering_home.csv")
    run = storagegym.rollout("hindsight", home("net_metering_home.csv", feed_in_price=0))
    assert run["trade_cost"].sum() == pytest.approx(
        truths["net_metering_home.csv"]["lowest_true_bill"], abs=1e-3
    )
    assert bill(home("net_metering_home.csv", feed_in_price=0)) == pytest.approx(35.68)


def test_a_limit_follows_the_data_of_all_splits_unless_it_is_given():
    data = pd.DataFrame({"time": times(days=30), "load_kwh": 0.5, "solar_kwh": 0.0})
    data.loc[1400, "load_kwh"], data.loc[24, "solar_kwh"] = 11.4, 4.6
    home = Home(data=data, split="test")
    for one in (home, home.past(), home.variant(capacity_kwh=5)):
        assert (one.params.max_import_kw, one.params.max_export_kw) == (23, 9)
    assert home.variant(load_scale=2).params.max_import_kw == 46
    assert Home(data=data, max_export_kw=5).params.max_export_kw == 5
    batch = Batch(home.variant(randomize={"load_scale": (1.5, 2)}), 1)
    batch.reset(0)
    assert batch.system.of_episode(batch.clocks[0]).physics.max_import == batch.system.physics.max_import


@pytest.mark.parametrize("first", ["2024-06-07", "2024-10-27"])
@pytest.mark.parametrize(
    "costs", [{}, {"demand_charge": 0.5}, {"usage_cost": 0.01}, {"feed_in_price": -0.05}]
)
def test_hindsight_pays_for_both_ways_too(first, costs):
    home = of_days(1, data=meter(times(15, 1, first, "Europe/Berlin"), 6), slot_minutes=30, **costs)
    batch = Batch(home, 1)
    batch.reset(0)
    exact = best_plan(home, batch.clocks[0], exact=True, gap=0).cost
    assert best_plan(home, batch.clocks[0], cost_only=True).cost == pytest.approx(exact, abs=0.02)
    played = bill(home, storagegym.make_policy("hindsight", home, exact=True, gap=0))
    assert played == pytest.approx(exact, abs=1e-3) and played < bill(home, "self-consumption")
    if "usage_cost" not in costs and "feed_in_price" not in costs:
        assert bill(home, "hindsight") == pytest.approx(exact, abs=1e-4)


def test_buying_up_to_the_observed_peak_never_raises_the_demand_charge():
    class FillsThePeak(storagegym.Controller):
        def act(self, observations, memory):
            seen = self.system.layout.decode(observations)
            room = np.maximum(seen["peak"] - seen["load"] + seen["solar"], 0)
            return np.where(room > 0, 0.05 + 0.95 * room / self.system.physics.max_charge, 0)[:, None]

    home = of_days(2, data=meter(times(days=2)), demand_charge=10, capacity_kwh=500)
    idle, filling = (storagegym.rollout(one, home) for one in ("idle", FillsThePeak))
    assert filling["charge"].sum() > 20
    assert filling["demand_cost"].sum() == pytest.approx(idle["demand_cost"].sum(), rel=1e-4)


def test_the_datas_digest_holds_both_ways():
    both = meter(times())
    alone = both.rename(columns={"import_kwh": "load_kwh", "export_kwh": "solar_kwh"})
    assert Home(data=both, **WHOLE).digest() != Home(data=alone, **WHOLE).digest()


def test_days_of_23_hours_lose_no_energy():
    time = pd.date_range("2024-03-30", periods=3, freq="D", tz="Europe/Berlin")
    assert bill(of_days(3, data=pd.DataFrame({"time": time, "load_kwh": 10.0}), tariff=0.3)) == pytest.approx(
        9
    )


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"feed_in_price": 6}, "feed_in_price is 6"),
        ({"tariff": [12] * 7 + [30] * 17}, "tariff is 30.*not in cents"),
        ({"wear_cost": 3}, "wear_cost is 3"),
        ({"demand_charge": 1150}, "demand_charge is 1150"),
        ({"spot_prices": "synthetic", "network_fee": 50}, "network_fee is 50"),
        ({"spot_prices": "synthetic", "price_spread": 50}, "price_spread is 50"),
        ({"prices": spot(times(), "EUR/MWh", 80_000)}, "median spot price"),
        ({"currency": "kronor"}, "ISO code"),
        ({"currency": "SEK"}, "wear_cost, feed_in_price, tariff. Give"),
        ({"currency": "HUF", "wear_cost": 9, "feed_in_price": 5, "tariff": 0.3}, "Give it in HUF"),
        ({"prices": spot(times(), "SEK/kWh", 1)}, "SEK.*wear_cost, price_spread. Give"),
        ({"prices": spot(times(), "SEK/kWh", 1), "currency": "EUR"}, "in SEK.*Nothing is converted"),
        ({"tariff": record(dgrules=None)}, "no export rule.*sell_ratio=1"),
        ({"tariff": record(0.05, dgrules=None)}, "no export rule"),
        ({"tariff": record(dgrules=None, usenetmetering=True)}, "Net Metering.*feed_in_price"),
        (
            {"tariff": record() | {"energyratestructure": [[{"rate": 0.2, "sell": 0.1}, {"rate": 0.2}]] * 2}},
            "tiers that differ in their selling price",
        ),
        ({"tariff": record(**DEMAND), "slot_minutes": 30}, "mean of 15 minutes, and a step has 30"),
        ({"tariff": record(**DEMAND), "data": meter(times())}, "hides the peaks"),
        ({"tariff": record(**DEMAND), "prices": spot(times(5))}, "give slot_minutes=15"),
        ({"demand_charge": 5, "data": meter(times(1))}, "averages the demand"),
        ({"data": meter(times(zone="UTC"))}, 'data_options={"timezone"'),
        (
            {"prices": spot(times(zone="UTC")), "network_fee": [0.1] * 12 + [0.2] * 12},
            'price_options={"timezone"',
        ),
        ({"prices": pd.DataFrame({"time": times(), "buy_price": 0.05, "sell_price": 0.3})}, "swapped"),
    ],
)
def test_a_bill_that_cannot_be_known_is_refused(params, message):
    with pytest.raises(InputError, match=message):
        Home(**WHOLE, **params)


def test_the_answers_to_those_questions_are_taken():
    utc = meter(times(zone="UTC"))
    Home(**WHOLE, data=utc, tariff=0.3)
    Home(**WHOLE, data=utc, data_options={"timezone": "UTC"})
    Home(**WHOLE, data=meter(times()), tariff=record(**DEMAND), slot_minutes=30, demand_charge=11.5)
    prices = pd.DataFrame({"time": times(), "buy_price": 0.05, "sell_price": 0.3})
    home = Home(**WHOLE, prices=prices, price_options={"buy": "buy_price", "sell": "sell_price"})
    assert set(storagegym.rollout("idle", home)["sell_price"]) == {0.3}


def test_the_demand_is_the_mean_of_its_window_and_the_energy_is_the_meters():
    data = meter(times(5))
    home = Home(**WHOLE, data=data, tariff=record(0.05, **DEMAND))
    buy = np.where(data["time"].dt.hour.between(16, 20), 0.3, 0.12)
    peak = 4 * data["import_kwh"].to_numpy().reshape(-1, 3).sum(axis=1).max()
    assert home.params.slot_minutes == 15
    assert bill(home) == pytest.approx(
        data["import_kwh"] @ buy - 0.05 * data["export_kwh"].sum() + 11.5 * peak
    )


@pytest.mark.parametrize("preset", ["peak", "citylearn"])
def test_steps_are_counted_in_the_interval_of_finer_data(preset):
    data = meter(times(5)).rename(columns={"import_kwh": "load_kwh", "export_kwh": "solar_kwh"})
    home = Home(preset=preset, split="all", data=data, forecast_slots=288)
    assert (home.params.slot_minutes, home.params.episode_slots) == (5, 28 * 288)
    assert home.variant(outlook_slots=288).params.slot_minutes == 5


def test_the_step_follows_prices_only_where_they_change():
    prices = spot(times(15))
    assert Home(**WHOLE, prices=prices).params.slot_minutes == 15
    prices.iloc[:, 1] = prices.iloc[::4, 1].repeat(4).to_numpy()
    assert Home(**WHOLE, prices=prices).params.slot_minutes == 30


def test_a_spot_price_beside_a_selling_price_is_what_buying_costs():
    prices = spot(times()).assign(sell_price=0.02)
    run = storagegym.rollout("idle", Home(**WHOLE, prices=prices, network_fee=0.15))
    assert run["buy_price"] == pytest.approx(prices.iloc[:, 1] + 0.15) and set(run["sell_price"]) == {0.02}


def test_a_header_states_the_currency_and_the_saving_scales_with_it():
    def saving(unit, rate):
        prices, costs = spot(times(), unit, 100 * rate), {"wear_cost": 0.03 * rate, "network_fee": 0.1 * rate}
        home = Home(**WHOLE, prices=prices, **costs)
        return home, (bill(home) - bill(home, "mpc")) / rate

    (dollars, expected), (forints, found) = saving("USD/MWh", 1), saving("HUF/MWh", 350)
    assert found == pytest.approx(expected, rel=1e-4)
    assert (dollars.cost_unit, forints.cost_unit, Home.cost_unit_of(forints.params)) == ("$", "HUF", "HUF")
    assert "10.5 HUF/kWh" in forints.params.prices_in_words(True)
    assert storagegym.make_policy("threshold", forints, low=20, high=50).low == 20
    with pytest.raises(InputError, match="low is 20"):
        storagegym.make_policy("threshold", dollars, low=20, high=50)
