"""The bill as it really is: changes of clock, quarter hours, monthly charges and export rules."""

import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import storagegym
from storagegym import DataWarning, InputError
from storagegym.data.series import Series
from storagegym.systems.home.baselines import hindsight
from storagegym.systems.home.system import Home

MONDAY = np.datetime64("2018-01-01T00:00")  # PySAM's year begins on a Monday too
WHOLE = {"preset": "tou", "split": "all"}


def flat(first, days=3, kw=2.0, zone="Europe/London"):
    time = pd.date_range(first, pd.Timestamp(first) + pd.Timedelta(days=days), freq="30min", tz=zone)[:-1]
    return pd.DataFrame({"time": time, "load_kwh": kw / 2})


def record(**fields):
    weekdays = [[0] * 16 + [1] * 5 + [0] * 3] * 12
    rates = [[{"rate": 0.12}], [{"rate": 0.3}]]
    schedules = {"energyweekdayschedule": weekdays, "energyweekendschedule": [[0] * 24] * 12}
    return {"energyratestructure": rates, **schedules, "dgrules": "Net Billing Instantaneous", **fields}


class Charging(storagegym.Controller):
    def act(self, observations, memory):
        return np.ones((len(observations), 1))


DEMAND = {"flatdemandstructure": [[{"rate": 11.5}]], "flatdemandmonths": [0] * 12}


@pytest.mark.parametrize(("first", "hours"), [("2024-10-26", 73), ("2024-03-30", 71)])
def test_a_step_has_its_true_length_when_the_clock_changes(first, hours):
    params = {"data": flat(first), "episode_slots": 144, "demand_charge": 10, "max_import_kw": 3, **WHOLE}
    idle = storagegym.rollout("idle", "home", **params)
    assert (idle["demand_cost"].sum(), idle["bought"].sum(), idle["unserved"].sum()) == (20, 2 * hours, 0)
    full = storagegym.rollout(Charging, "home", capacity_kwh=500, **params)
    assert full["charge"].sum() == pytest.approx(hours)  # at the 1 kW that the import limit leaves


@pytest.mark.parametrize("first", ["2024-10-27", "2024-03-31"])
@pytest.mark.parametrize(
    "costs", [{}, {"demand_charge": 0.2}, {"charge_entry_cost": 0.01, "usage_cost": 0.01}]
)
def test_hindsight_knows_the_change_of_clock(first, costs):
    frame = flat(first, 1)
    frame["load_kwh"] = np.random.default_rng(0).uniform(0.2, 1, len(frame))
    tariff = [0.3, 0.02, 0.1] + [0.4] * 21
    home = Home(data=frame, episode_slots=48, tariff=tariff, max_charge_kw=2, **WHOLE, **costs)
    inputs = storagegym.rollout("idle", home)
    fast, exact = hindsight.solve(home, inputs), hindsight.solve(home, inputs, exact=True, gap=0)
    assert fast.cost == pytest.approx(exact.cost, abs=0.02 if "usage_cost" in costs else 1e-6)
    played = storagegym.rollout(storagegym.make_policy("hindsight", home), home)
    assert -played["reward"].sum() == pytest.approx(exact.cost, abs=0.02 if "usage_cost" in costs else 1e-4)
    assert_allclose(played["charge"][2:4], played["passes"][2:4], atol=1e-4)


def pysam_bills(tariff, run):
    calculator = pytest.importorskip("PySAM.Utilityrate5")
    from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

    bill, per_hour = calculator.new(), len(run["load"]) / 8760
    bill.ElectricityRates.assign(
        URDBv8_to_ElectricityRates(json.loads(json.dumps(tariff))) | {"rate_escalation": [0]}
    )
    bill.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    generation = run["solar"] - run["curtailed"] - run["charge"]
    bill.SystemOutput.assign({"gen": (generation * per_hour).tolist(), "degradation": [0]})
    bill.Load.load = (run["load"] * per_hour).tolist()
    bill.execute()
    return np.array(bill.Outputs.year1_monthly_utility_bill_w_sys)


def year(minutes):
    load, solar = np.random.default_rng(0).uniform(0, minutes / 30, (2, 1, 365 * 1440 // minutes))
    return Series(MONDAY, minutes, ("mine",), load, 0.6 * solar)


@pytest.mark.parametrize("rule", [{}, {"dgrules": "Net Metering"}])
def test_a_year_of_net_metering_is_pysams(rule):
    tariff = {key: value for key, value in record().items() if key != "dgrules"} | rule
    params = {"tariff": tariff, "data": year(30), "episode_slots": 365 * 48, **WHOLE}
    with pytest.raises(InputError, match="feed_in_price, or sell_ratio=1"):
        Home(**params)
    run = storagegym.rollout("random", "home", sell_ratio=1, **params)
    assert run["sold"].sum() > 1000
    assert run["trade_cost"].sum() == pytest.approx(pysam_bills(tariff, run).sum(), rel=1e-9)


def test_a_year_of_quarter_hour_demand_is_pysams():
    tariff = record(**DEMAND, demandwindow=15)
    home = Home(tariff=tariff, data=year(15), **WHOLE)
    runs = [
        storagegym.rollout(
            "random", home.variant(episode_slots=96 * month.days_in_month), options={"start": f"{month}-01"}
        )
        for month in pd.period_range("2018-01", periods=12, freq="M")
    ]
    whole = {
        name: np.concatenate([run[name] for run in runs]) for name in ("load", "solar", "curtailed", "charge")
    }
    assert_allclose(
        [(run["trade_cost"] + run["demand_cost"]).sum() for run in runs], pysam_bills(tariff, whole)
    )


@pytest.mark.parametrize("days", [7, 28])
def test_a_year_has_twelve_demand_charges(days):
    load = np.tile(np.where(np.arange(48) == 36, 4.0, 0.0), (1, 336))  # 8 kW, of which the battery gives 5
    data, tariff = Series(MONDAY, 30, ("mine",), load, 0 * load), record(**DEMAND)
    tariff["energyratestructure"] = [[{"rate": 0.0}]] * 2
    params = {"tariff": tariff, "data": data, "episode_slots": 48 * days, "wear_cost": 0, "split": "all"}
    table = storagegym.compare([], "home/tou", "all", controllers=False, **params).to_frame()
    assert table.set_index("policy").loc["hindsight", "yearly_saving"] == pytest.approx(12 * 5 * 11.5)


def test_a_whole_charge_in_each_short_episode_makes_no_year():
    board = storagegym.compare([], "home/peak", 2, controllers=False, episode_slots=48)
    assert board.to_frame()["yearly_saving"].isna().all() and "a year" not in str(board)


def test_the_bulk_downloads_spelling_is_read():
    usual = record(**DEMAND, demandwindow=15)
    bulk = {
        "energyRateStrux": [{"energyRateTiers": tiers} for tiers in usual["energyratestructure"]],
        "energyWeekdaySched": usual["energyweekdayschedule"],
        "energyWeekendSched": usual["energyweekendschedule"],
        "flatDemandStrux": [{"flatDemandTiers": [{"rate": 11.5}]}],
        "flatDemandMonths": [0] * 12,
        "demandWindow": 15,
        "dgRules": usual["dgrules"],
    }
    assert Home(preset="tou", tariff=bulk).digest() == Home(preset="tou", tariff=usual).digest()
    with pytest.raises(InputError, match="windows"):
        Home(tariff=bulk | {"demandRateStrux": [{"demandRateTiers": [{"rate": 3}]}]})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"energyratestructure": [[{"rate": 0.1}], [{"unit": "kWh"}]]}, "no 'rate'"),
        ({"dgrules": "Buy All Sell All"}, "Buy All"),
    ],
)
def test_a_record_that_would_be_billed_wrongly_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Home(tariff=record(**fields), feed_in_price=0.05)


@pytest.mark.parametrize(("count", "minutes"), [(48, 30), (96, 15)])
def test_a_tariff_may_change_within_the_hour(count, minutes):
    prices = [0.3] + [0.1] * (count - 1)
    run = storagegym.rollout("idle", "home/tou", tariff=[prices] * 7)
    assert run.system.params.slot_minutes == minutes and len(run["load"]) == 28 * count
    assert_allclose(run["buy_price"][:count], prices)
    with pytest.raises(InputError, match=f"slot_minutes={minutes}"):
        Home(preset="tou", tariff=prices, slot_minutes=60)


def test_data_without_a_load_is_told_by_gym_make():
    with pytest.warns(DataWarning, match="no load"):
        gym.make("storagegym/Home-v0", **WHOLE, data=replace(year(30), load=0 * year(30).load))


def test_a_sweep_answers_first_and_names_its_battery_and_tariff():
    board = storagegym.compare([], "home/tou", 2, controllers=False, sweep={"capacity_kwh": [5, 15]})
    text = " ".join(str(board).split())
    assert text.startswith("Side by side") and "10 kWh" not in text
    assert all(words in text for words in ("has 15 kWh", "AGL", "Wear of 0.03"))


def test_a_sweep_over_a_few_weeks_promises_no_year():
    sweep = {"demand_charge": [0.001, 0]}
    board = storagegym.compare([], "home/tou", 2, controllers=False, sweep=sweep, data=year(30))
    assert [one.conditions.changes.get("demand_charge", 0) for one in board.rankings] == [0, 0.001]
    assert "The saving in 28 days" in " ".join(str(board).split())
    assert board.to_frame()["yearly_saving"].isna().all()


@pytest.mark.parametrize("keyword", ["feed_in_price", "network_fee"])
def test_other_prices_may_be_in_a_file_too(keyword, tmp_path):
    prices, path = [0.02] * 47 + [0.1], tmp_path / "prices.json"
    path.write_text(json.dumps(prices))
    given = {"preset": "tou"} | ({"spot_prices": "synthetic"} if keyword == "network_fee" else {})
    home = Home(**given, **{keyword: path})
    path.write_text(json.dumps(record()))
    assert (
        home.variant(capacity_kwh=5).digest() == Home(**given, **{keyword: prices}, capacity_kwh=5).digest()
    )
    with pytest.raises(InputError, match="record goes in tariff"):
        Home(**given, **{keyword: str(path)})


@pytest.mark.parametrize("changes", [{"tariff": 0.2}, {"slot_minutes": 60}])
def test_an_agent_that_cannot_play_names_what_differs(changes):
    with pytest.raises(InputError, match=f"trained for other {next(iter(changes))}.*cannot play here. Train"):
        storagegym.compare(["value"], "home/tou", 2, controllers=False, **changes)


@pytest.mark.filterwarnings("ignore::storagegym.DataWarning")
def test_the_awkward_bills(measured):
    def paid(item, file, **params):
        return storagegym.rollout("idle", "home", data=folder / file, **WHOLE, **params)[item].sum()

    folder = measured / "awkward_bills"
    assert paid("demand_cost", "flat_2kw_autumn_change.csv", demand_charge=10) == 20
    window = {"tariff": folder / "urdb_demand_window.json", "feed_in_price": 0}  # it states no export rule
    assert paid("demand_cost", "quarter_hour_peak.csv", **window) == 80
    half_hours = {"tariff": folder / "tariff_48_half_hours.json", "episode_slots": 96}
    assert paid("trade_cost", "local_meter.csv", **half_hours) == pytest.approx(5.8)
    local = {"data_options": {"timezone": "America/Los_Angeles"}, "options": {"start": "2024-05-14"}}
    assert paid("trade_cost", "utc_meter_on_tariff.csv", episode_slots=1248, **local) == pytest.approx(
        135.69696
    )
