"""The presets of the field tasks: their bills, tariffs, forecasts and splits."""

import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import storagegym
from storagegym import DataWarning, InputError
from storagegym.data.series import Prices, Series
from storagegym.systems.home.system import Home

MONDAY = np.datetime64("2018-01-01T00:00")  # PySAM's year begins on a Monday too
INPUTS = ("load", "solar", "buy_price", "sell_price")


def series(days=40, homes=1, minutes=30, priced=False):
    rng = np.random.default_rng(0)
    load, solar = rng.uniform(0, 2 * minutes / 60, (2, homes, days * 1440 // minutes))
    prices = Prices(minutes, spot=rng.normal(0.05, 0.08, load.shape[1])) if priced else None
    return Series(MONDAY, minutes, tuple(f"h{home}" for home in range(homes)), load, solar, prices)


def seen(slots, start, home=None, **params):
    """The decoded observations of an idle episode."""
    envs = gym.make_vec("storagegym/Home-v0", 1, preset="tou", split="all", episode_slots=slots, **params)
    first = envs.reset(seed=0, options={"start": start, "home": home})[0]
    later = envs.unwrapped.step_many(np.zeros((slots - 1, 1, 1)))[0][:, 0]
    return envs.unwrapped.system.layout.decode(np.concatenate([first, later]))


@pytest.fixture
def record():
    weekdays = [[0] * 7 + [1] * 9 + [2 + (month > 0)] * 5 + [0] * 3 for month in range(12)]
    rates = [(0.08, 0.11), (0.2, 0.05), (0.41, 0.07), (0.55, 0.0)]
    return {
        "energyratestructure": [[{"rate": buy, "adj": 0.003, "sell": sell}] for buy, sell in rates],
        "energyweekdayschedule": weekdays,
        "energyweekendschedule": [[0] * 12 + [1] * 12] * 12,
        "flatdemandstructure": [[{"rate": 7.0, "adj": 0.5}]],
        "flatdemandmonths": [0] * 12,
        "dgrules": "Net Billing Instantaneous",
    }


@pytest.mark.parametrize(
    ("preset", "dollars"), [("tou", [20.2504, 4.3455, 3.4463]), ("peak", [40.7504, 24.3255, 7.3299])]
)
def test_a_measured_home_costs_what_a_separate_implementation_found(measured, preset, dollars):
    params = {
        "options": {"start": "2013-03-01", "home": "13"},
        "data": measured / "ausgrid",
        "preset": preset,
    }
    runs = [storagegym.rollout(name, "home", **params) for name in ("idle", "self-consumption", "hindsight")]
    assert [-run["reward"].sum() for run in runs] == pytest.approx(dollars, abs=2e-4)


@pytest.mark.parametrize(("month", "minutes"), [(0, 30), (1, 60), (2, 15)])
def test_the_bill_of_a_urdb_tariff_is_pysams(record, tmp_path, month, minutes):
    calculator = pytest.importorskip("PySAM.Utilityrate5")
    from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

    (path := tmp_path / "tariff.json").write_text(json.dumps({"items": [record]}))
    per_day, days = 1440 // minutes, [31, 28, 31]
    run = storagegym.rollout(
        "random",
        "home",
        options={"start": f"2018-0{month + 1}-01"},
        preset="tou",
        tariff=path,
        data=series(90, minutes=minutes),
        split="all",
        slot_minutes=minutes,
        episode_slots=days[month] * per_day,
    )
    load, generation, first = np.zeros(365 * per_day), np.zeros(365 * per_day), sum(days[:month]) * per_day
    slots = slice(first, first + len(run["load"]))
    load[slots], generation[slots] = run["load"], run["solar"] - run["curtailed"] - run["charge"]
    bill = calculator.new()
    bill.ElectricityRates.assign(
        URDBv8_to_ElectricityRates(json.loads(json.dumps(record))) | {"rate_escalation": [0]}
    )
    bill.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    bill.SystemOutput.assign({"gen": (generation * 60 / minutes).tolist(), "degradation": [0]})
    bill.Load.load = (load * 60 / minutes).tolist()
    bill.execute()
    assert run["demand_cost"].sum() > 10 and run["sold"].sum() > 10
    assert run["demand_cost"].sum() == pytest.approx(bill.Outputs.year1_monthly_dc_fixed_with_system[month])
    billed = (run["trade_cost"] + run["demand_cost"]).sum()
    assert billed == pytest.approx(bill.Outputs.year1_monthly_utility_bill_w_sys[month], rel=1e-9)


def test_a_tariff_file_counts_by_its_values(record, tmp_path):
    (path := tmp_path / "a.json").write_text(json.dumps(record), encoding="utf-16")
    home = Home(preset="tou", tariff=str(path))
    path.unlink()
    again = Home(**json.loads(json.dumps(home.params.model_dump(mode="json"))))
    assert home.digest() == again.digest() == Home(preset="tou", tariff=record).digest()
    record["energyratestructure"][1][0]["rate"] += 0.01
    assert Home(preset="tou", tariff=record).digest() != home.digest()
    own = Home(tariff=record, feed_in_price=0.02, demand_charge=0).params
    assert (own.feed_in_price, own.demand_charge) == (0.02, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"energyratestructure": [[{"rate": 0.1, "max": 9}, {"rate": 0.2}]] * 4}, "tiers"),
        ({"demandratestructure": [[{"rate": 5}]]}, "windows"),
        ({"flatdemandstructure": [[{"rate": 5}], [{"rate": 6}]], "flatdemandmonths": [0, 1] * 6}, "by month"),
        ({"dgrules": "Net Billing Hourly"}, "Net Billing Hourly.*feed_in_price"),
        ({"mincharge": 10}, "minimum charge"),
        ({"energyweekendschedule": [[4] * 24] * 12}, "periods from 0 to 3"),
        ({"energyratestructure": None}, "not a whole URDB record"),
        ({"items": []}, "exactly one"),
    ],
)
def test_what_cannot_be_billed_is_refused_by_name(record, change, message):
    with pytest.raises(InputError, match=message):
        Home(tariff=record | change)


def test_a_monthly_charge_needs_an_episode_of_a_month(record):
    with pytest.raises(InputError, match="monthly"):
        Home(preset="tou", tariff=record, episode_slots=40 * 48)


def test_real_urdb_records(measured):
    with pytest.raises(InputError, match=r"windows.*tiers"):
        Home(tariff=measured / "urdb" / "urdbv7.json")
    with pytest.warns(DataWarning, match="fixedchargefirstmeter"):
        fields = seen(48, "2019-08-05", tariff=measured / "urdb" / "sce_tou_ev_9.json", sell_ratio=1)
    assert fields["buy_price"][2 * 17] == pytest.approx(0.51108 + 0.00216)


@pytest.mark.parametrize("shape", [(7, 24), (12, 24), (12, 7, 24)])
@pytest.mark.parametrize("households", ["paper", "synthetic"])
def test_a_tariff_goes_by_month_weekday_and_hour(shape, households):
    table = np.random.default_rng(0).uniform(-0.1, 0.5, shape)
    fields = seen(4 * 48, "2019-11-29", tariff=table, households=households)
    time = pd.date_range("2019-11-29", periods=4 * 48, freq="30min")
    index = {12: time.month - 1, 7: time.weekday, 24: time.hour}
    assert_allclose(fields["buy_price"], table[tuple(index[size] for size in shape)], rtol=1e-6)
    assert_array_equal([fields["month"], fields["weekday"]], [index[12], index[7]])
    for slot in (0, 20, 100):  # a tariff is known in advance
        assert_allclose(fields["forecast_buy_price"][slot], fields["buy_price"][slot : slot + 48], rtol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"slot_minutes": 20}, "slot_minutes"),
        ({"forecast_slots": 49}, "48 or less"),
        ({"tariff": [0.1] * 25}, "tariff.*25 values"),
        ({"tariff": [[0.1] * 24] * 5}, "7 × 24"),
        ({"tariff": "absent.json"}, "absent.json"),
        ({"data": series(homes=2), "split_by": "home"}, "three homes"),
    ],
)
def test_a_bad_setting_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        Home(preset="tou", **keywords)


@pytest.mark.parametrize(
    "keywords", [{"day_ahead": True}, {"split_by": "home"}, {"load_noise": 0.1}, {"price_spread": 0.1}]
)
def test_a_setting_without_effect_is_told(keywords):
    with pytest.warns(UserWarning, match=f"{next(iter(keywords))} has no effect"):
        Home(preset="tou", **keywords)


def test_the_slots_length_changes_neither_the_period_nor_the_bill_of_hourly_data():
    params = {"preset": "peak", "data": series(minutes=60), "split": "all"}
    results = [storagegym.evaluate("idle", "home", 2, slot_minutes=m, **params) for m in (5, 10, 15, 30, 60)]
    assert_allclose([result.returns for result in results], [results[0].returns] * 5)
    assert results[2].system.params.forecast_slots == 96


@pytest.mark.parametrize("seed", range(20))
def test_wild_actions_pay_the_wear_and_the_peak(field_home, wild, seed):
    home = field_home(seed, episode_slots=60)
    run, given = wild(home, seed), home.params
    assert not (run["bought"] * run["sold"]).any()
    supply = run["bought"] + run["solar"] - run["curtailed"] - run["charge"]
    assert_allclose(supply, run["load"] - run["unserved"] + run["sold"], atol=1e-12)
    assert np.sum(run.get("wear_cost", 0)) == pytest.approx(
        given.wear_cost * np.maximum(-run["charge"], 0).sum()
    )
    assert np.sum(run.get("demand_cost", 0)) == pytest.approx(
        given.demand_charge * run["bought"].max() / given.slot_hours
    )
    assert_allclose(sum(run[item] for item in home.cost_items), -run["reward"], atol=1e-12)


@pytest.mark.parametrize(("day_ahead", "now"), [(False, 10), (False, 47), (True, 25), (True, 26)])
def test_changing_the_future_changes_no_forecast(day_ahead, now):
    data, day = series(homes=2, priced=True), 20
    unseen = day * 48 + now + 1
    unpublished = (day + 1 + (now >= 26)) * 48 if day_ahead else unseen
    load, solar, spot = data.load.copy(), data.solar.copy(), data.prices.spot.copy()
    load[:, unseen:] += 1
    solar[:, unseen:] += 2
    spot[unpublished:] += 0.5
    changed = replace(data, load=load, solar=solar, prices=Prices(30, spot=spot))
    first, second = (
        seen(5 * 48, "2018-01-21", "h1", data=one, day_ahead=day_ahead) for one in (data, changed)
    )
    for name in (f"forecast_{name}" for name in INPUTS):
        assert_array_equal(first[name][: now + 1], second[name][: now + 1])
        assert not np.array_equal(first[name], second[name])
    known = slice(unseen - 1, min(unpublished, unseen + 47))
    if day_ahead:
        assert_allclose(first["forecast_sell_price"][now, : len(spot[known])], spot[known], rtol=1e-5)


def test_a_forecast_is_that_homes_past_fortnight():
    data = series(homes=3, priced=True)
    fields, past = seen(48, "2018-01-21", "h2", data=data), slice(6 * 48 + 5, 20 * 48 + 5)
    assert_allclose(fields["forecast_load"][5], data.load[2, past].reshape(14, 48).mean(axis=0), rtol=1e-6)
    assert_allclose(fields["forecast_solar"][5], data.solar[2, past].reshape(14, 48).mean(axis=0), rtol=1e-6)
    median = np.median(data.prices.spot[past].reshape(14, 48), axis=0)
    assert_allclose(fields["forecast_sell_price"][5], median, rtol=1e-5)


def test_a_split_by_home_has_all_days_of_its_own_homes():
    found = {}
    for split in ("train", "validation", "test"):
        episodes = Home(preset="tou", data=series(homes=7), split_by="home", split=split).episodes
        described = [episodes.describe(origin) for origin in episodes.origins]
        found[split] = sorted({one["home"] for one in described})
        assert len({one["start"] for one in described}) == 40 - 27
    assert found == {"train": ["h0", "h1", "h2"], "validation": ["h3", "h4"], "test": ["h5", "h6"]}


@pytest.mark.parametrize("preset", ["tou", "peak", "citylearn"])
def test_a_users_data_and_prices_reach_every_preset(preset):
    data = series(minutes=60, priced=True)
    params = {"preset": preset, "split": "all", "slot_minutes": 60, "options": {"start": "2018-01-01"}}
    run = storagegym.rollout("idle", "home", data=data, **params)
    assert_allclose([run["load"], run["sell_price"]], [data.load[0, :672], data.prices.spot[:672]])
    buying = replace(data, prices=Prices(60, buy=data.prices.spot))
    assert set(storagegym.rollout("idle", "home", data=buying, **params)["sell_price"]) <= {0.05, 0.06}


def test_prices_alone_go_with_the_synthetic_households():
    time = pd.date_range("2021-01-01", periods=40 * 24, freq="h")
    prices = pd.DataFrame({"time": time, "spot_price_per_kwh": np.arange(len(time)) / 1e4})
    january, july = seen(96, "2021-01-20", "1", prices=prices), seen(96, "2019-07-20", "1")
    assert_allclose(january["sell_price"][::2], prices["spot_price_per_kwh"][19 * 24 : 21 * 24], rtol=1e-6)
    assert january["solar"][36] > 0 == july["solar"][36]  # at 18:00 in Sydney
