"""A policy on a real battery decides as it does in a simulated episode."""

import re
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import storagegym
from storagegym import InputError
from storagegym.data.series import Prices
from storagegym.data.sets.households import synthetic_series
from storagegym.systems.home.market import synthetic_prices

START = np.datetime64("2021-01-01T00:00")
NOON = pd.Timestamp("2026-06-01 12:00")


@pytest.fixture(scope="module")
def meter():
    series = synthetic_series(1, START, 150, 7)
    return replace(series, load=series.load.copy(), solar=series.solar.copy())


def market(days):
    time = pd.date_range(START, periods=days * 288, freq="5min")
    return pd.DataFrame({"time": time, "spot_price": synthetic_prices(days, 7).spot})


def replayed(policy, task, tmp_path, prices_of=lambda run, slot: {}, options=(), **params):
    """The powers of a battery that gets an episode's readings and is restarted twice, and the episode's."""
    run = storagegym.rollout(policy, task, **params)
    hours, slots, powers = run.system.params.slot_hours, len(run["reward"]), []
    times = pd.date_range(
        run.episode.get("start", "2026-01-01"), periods=slots, freq=pd.Timedelta(hours=hours)
    )
    battery = storagegym.deploy(policy, task, **dict(options), **params)
    for slot, time in enumerate(times):
        if slot in (slots // 3, slots // 2 + 1):
            battery.save(tmp_path / "memory.npz")
            battery = storagegym.deploy(
                policy, task, memory=tmp_path / "memory.npz", **dict(options), **params
            )
        readings = run["energy"][slot], run["load"][slot] / hours, run["solar"][slot] / hours
        powers.append((battery.step(time, *readings, **prices_of(run, slot)), battery.import_kw))
    return np.array(powers), np.column_stack([run["charge"], run["bought"] - run["sold"]]) / hours


@pytest.mark.filterwarnings("ignore:.*was trained")
@pytest.mark.parametrize(
    ("policy", "task", "params"),
    [
        *((policy, "home/tou", {}) for policy in ("self-consumption", "mpc", "sdp", "value")),
        *((policy, "home/peak", {}) for policy in ("mpc", "sdp", "value")),
        ("mpc", "home/tou", {"max_cycles_per_day": 0.3, "grid_charging": False}),
    ],
)
def test_the_readings_of_an_episode_give_its_powers(policy, task, params, meter, tmp_path):
    options = {"billing_day": None}
    live, simulated = replayed(
        policy, task, tmp_path, options=options, data=meter, episode_slots=5 * 48, **params
    )
    assert np.abs(simulated[:, 0]).max() > 1
    np.testing.assert_allclose(live, simulated, atol=1e-4)


def test_a_month_of_28_days_is_an_episode(meter, tmp_path):
    february = replace(meter, start=np.datetime64("2020-10-24T00:00"))  # its test split begins on the first
    run = storagegym.rollout("mpc", "home/peak", data=february, each_once=True)
    assert run.episode["start"] == "2021-02-01"
    live, simulated = replayed("mpc", "home/peak", tmp_path, data=february, each_once=True)
    np.testing.assert_allclose(live, simulated, atol=1e-4)


def test_a_model_of_stable_baselines_gives_its_powers(meter, tmp_path):
    ppo = pytest.importorskip("stable_baselines3").PPO
    params = {"data": meter, "episode_slots": 3 * 48}
    model = ppo("MlpPolicy", gym.make("storagegym/home-tou-v0", **params), n_steps=64, seed=0).learn(256)
    live, simulated = replayed(model, "home/tou", tmp_path, **params)
    assert np.ptp(simulated[:, 0]) > 1
    np.testing.assert_allclose(live, simulated, atol=1e-3)


@pytest.mark.parametrize("policy", ["lyapunov", "mpc"])
def test_the_papers_home_gives_its_powers(policy, tmp_path):
    np.testing.assert_allclose(*replayed(policy, "home/paper", tmp_path), atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*was trained")
@pytest.mark.parametrize(("policy", "params"), [("value", {}), ("markov", {"max_cycles_per_day": 1})])
def test_a_market_gives_its_powers(policy, params, tmp_path):
    params = {"prices": market(45), "episode_slots": 2 * 288, **params}
    live, simulated = replayed(
        policy, "home/arbitrage", tmp_path, lambda run, slot: {"buy_price": run["buy_price"][slot]}, **params
    )
    assert np.ptp(simulated[:, 0]) > 1000
    np.testing.assert_allclose(live, simulated, atol=0.1)


def test_announced_prices_are_those_of_the_day_ahead(meter):
    spot = 0.1 + 0.2 * np.random.default_rng(0).random(150 * 48)
    params = {
        "data": replace(meter, prices=Prices(30, spot=spot)),
        "day_ahead": True,
        "network_fee": 0.1,
        "tax": 0.2,
    }
    params["episode_slots"] = 4 * 48
    run, battery = (
        storagegym.rollout("mpc", "home/tou", **params),
        storagegym.deploy("mpc", "home/tou", **params),
    )
    first, powers = (np.datetime64(run.episode["start"]) - START) // np.timedelta64(30, "m"), []
    for slot, time in enumerate(pd.date_range(run.episode["start"], periods=4 * 48, freq="30min")):
        if slot % 48 == 26:
            tomorrow = first + slot + 22
            battery.announce(time.ceil("D"), spot[tomorrow : tomorrow + 48], minutes=30)
        powers.append(battery.step(time, run["energy"][slot], 2 * run["load"][slot], 2 * run["solar"][slot]))
    np.testing.assert_allclose(powers, 2 * run["charge"], atol=1e-4)


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_announced_prices_hold_for_their_own_minutes(meter, minutes):
    market = replace(meter, prices=Prices(30, spot=np.full(150 * 48, 0.1)))
    battery = storagegym.deploy("mpc", "home/tou", data=market, day_ahead=True)
    battery.announce("2026-06-01", np.repeat([0.5] * 15 + [0.01] + [0.5] * 8, 60 // minutes), minutes)
    early, cheap = (battery.step(f"2026-06-01 {time}", 0.0, 1.0) for time in ("07:30", "15:30"))
    assert early == 0 and cheap > 1
    with pytest.raises(InputError, match="cover 45 minutes"):
        battery.announce("2026-06-02", [0.1] * 3, 15)


def test_data_options_say_how_to_read_the_history_and_a_first_start_has_no_memory(tmp_path):
    time = pd.date_range("2026-05-01", periods=20 * 48, freq="30min")
    watts = np.where(time.hour == 19, 3000, 100)
    own = pd.DataFrame({"time": time, "House": watts}), {"load": "House", "unit": "W"}
    plain = pd.DataFrame({"time": time, "load_kw": watts / 1000}), None
    powers = [
        storagegym.deploy("mpc", "home/tou", history=frame, data_options=options).step(
            "2026-05-21 06:30", 0.0
        )
        for frame, options in (own, plain)
    ]
    assert powers[0] == pytest.approx(powers[1]) and powers[0] > 1
    with pytest.raises(InputError, match="On the first start, pass history"):
        storagegym.deploy("mpc", "home/tou", memory=tmp_path / "memory.npz")


def test_calls_within_a_step_leave_one_mean_reading_and_one_change_of_memory(meter):
    often, once = (storagegym.deploy("sdp", "home/tou", history=meter) for _ in range(2))
    times = pd.date_range("2021-05-31", periods=3 * 48, freq="30min")
    for time, load in zip(times, np.random.default_rng(0).uniform(1, 3, len(times)), strict=True):
        often.step(time, 5.0, load - 1)
        often.step(time + pd.Timedelta("10min"), 5.0, load + 1)
        assert often.step(time + pd.Timedelta("20min"), 5.0, load) == pytest.approx(
            once.step(time, 5.0, load), abs=1e-5
        )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"time": NOON - pd.Timedelta("1s")}, "before that of the last reading"),
        *(({"time": time}, "The time cannot be") for time in ("noon", None, 17.0, pd.NaT, "01/06/2026")),
        ({"time": "2026-06-01 13:00+00:00"}, "timezone"),
        *(({"stored_kwh": kwh}, "stored_kwh") for kwh in (np.nan, -1.0, 62.0, "5")),
        *(({"load_kw": kw}, "load_kw") for kw in (np.nan, np.inf, -2.0, 800.0, None)),
        ({"solar_kw": -3.0}, "solar_kw"),
        ({"grid_kw": np.nan}, "grid_kw"),
        ({"buy_price": np.nan}, "buy_price"),
        ({"sell_price": 8000}, "not in cents"),
        ({"spot_price": 0.1}, "has a tariff"),
    ],
)
def test_an_impossible_reading_is_refused_and_changes_nothing(changes, cause, tmp_path):
    battery = storagegym.deploy("mpc", "home/peak")
    battery.step(NOON, 5.0, 1.0, 2.0)
    battery.save(tmp_path / "before.npz")
    with pytest.raises(InputError, match=cause):
        battery.step(**{"time": NOON + pd.Timedelta("1h"), "stored_kwh": 5.0, "load_kw": 1.0} | changes)
    battery.save(tmp_path / "after.npz")
    with np.load(tmp_path / "before.npz") as before, np.load(tmp_path / "after.npz") as after:
        np.testing.assert_equal(dict(before), dict(after))


class Shown(storagegym.Controller):
    """Discharges as much as it may, and keeps what it has observed."""

    def act(self, observations, memory):
        self.seen = self.system.layout.decode(observations[0])
        return -np.ones((1, 1))


def watched(task, options=(), **params):
    policy = Shown(storagegym.system_class("home")(preset=task, **params))
    return storagegym.deploy(policy, f"home/{task}", **dict(options), **params), policy


def test_the_peak_is_that_of_the_billing_month_for_ever():
    battery, policy = watched("peak", {"billing_day": 15})
    peaks = {}
    for time in pd.date_range("2026-01-10", "2026-04-20", freq="6h"):
        battery.step(time, 0.0, 1.0, grid_kw=6.0 if time == pd.Timestamp("2026-01-16 06:00") else 1.0)
        peaks[str(time)[5:13]] = 2 * policy.seen["peak"]
        assert policy.seen["time_left"] > 0
    days = ["01-14 18", "01-15 00", "01-16 06", "02-14 18", "02-15 06", "04-20 00"]
    assert [peaks[day] for day in days] == pytest.approx([1, 0, 6, 6, 1, 1], abs=1e-5)


def test_the_peak_is_the_mean_of_a_step_and_the_cycles_are_those_of_a_day():
    battery, policy = watched("peak", max_cycles_per_day=0.5)
    stored, delivered = 10.0, {1: 0.0, 2: 0.0}
    for time in pd.date_range("2026-06-01 20:00", "2026-06-02 09:00", freq="5min"):
        kw = battery.step(time, stored, load_kw=12.0 if str(time)[11:16] == "23:05" else 0.0)
        stored += kw / 12 / 0.95
        delivered[time.day] -= kw / 12 / 0.95
    assert list(delivered.values()) == pytest.approx([5, 5], abs=1e-2) and max(delivered.values()) <= 5 + 1e-9
    assert 2 * policy.seen["peak"] == pytest.approx(12 / 6, abs=0.1)


@pytest.mark.parametrize("zone_in_times", [False, True])
@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
def test_a_change_of_clock_keeps_the_tariffs_hours(day, zone_in_times):
    battery, policy = watched("tou", {} if zone_in_times else {"timezone": "Europe/Berlin"})
    for time in pd.date_range(day, periods=48, freq="30min", tz="Europe/Berlin"):
        battery.step(time if zone_in_times else time.tz_localize(None), 5.0, 1.0)
        assert policy.seen["buy_price"] == pytest.approx(0.1994 if 7 <= time.hour < 22 else 0.0994)


def test_times_in_utc_are_moved_to_the_timezone():
    battery, policy = watched("tou", {"timezone": "Australia/Sydney"})
    battery.step("2026-06-01 05:00Z", 5.0, 1.0)  # 15:00 on a Monday
    assert policy.seen["buy_price"] == pytest.approx(0.4297)


def test_a_gap_leaves_the_forecast_of_the_days_before_it(meter):
    battery, policy = watched("peak", {"history": meter})
    battery.step("2021-05-31", 5.0, 1.0)
    battery.step("2021-06-04", 9.0, 1.0)
    expected = (
        np.append(meter.load[0].reshape(-1, 48)[-10:, 0], 0.5).mean(),
        meter.load[0].reshape(-1, 48)[-10:, 7].mean(),
    )
    assert policy.seen["forecast_load"][[0, 7]] == pytest.approx(expected, rel=1e-5)
    assert policy.seen["peak"] == 0
    assert battery.step("2031-01-01", 9.0, 1.0) < 0


@pytest.mark.parametrize(
    ("policy", "task", "params", "cause"),
    [
        ("hindsight", "home/tou", {}, "knows the whole future"),
        ("lookahead", "home/paper", {}, "true future"),
        ("idle", "dispatch/paper", {}, "one home"),
        ("mpc", "home/tou", {"load_scale": 2}, "Leave out load_scale"),
        ("mpc", "home/tou", {"billing_day": 3}, "no effect"),
        ("mpc", "home/peak", {"billing_day": 31}, "from 1 to 28"),
        ("mpc", "home/peak", {"episode_slots": 48}, "for a month"),
        ("mpc", "home/tou", {"timezone": "Mars/Olympus"}, "no timezone"),
    ],
)
def test_what_no_battery_can_run_is_refused(policy, task, params, cause):
    with pytest.raises(InputError, match=cause):
        storagegym.deploy(policy, task, **params)


def test_the_memory_of_another_battery_or_another_file_is_refused(tmp_path):
    storagegym.deploy("mpc", "home/tou").save(path := tmp_path / "memory.npz")
    with pytest.raises(InputError, match="another policy, or of other parameters"):
        storagegym.deploy("mpc", "home/tou", memory=path, capacity_kwh=5)
    np.savez(path, header=np.array({"a": 1}, object))
    with pytest.raises(InputError, match="plain arrays"):
        storagegym.deploy("mpc", "home/tou", memory=path)


def test_the_csv_of_an_episode_has_times_and_units(meter):
    run = storagegym.rollout("idle", "home/tou", data=meter, episode_slots=48, currency="EUR")
    header, _, second = run.to_csv().splitlines()[:3]
    assert second.startswith(f"1,{run.episode['start']} 00:30:00,")
    assert "buy_price (EUR/kWh)" in header and "reward (EUR)" in header
    assert [name for name in header.split(",") if not re.search(r"\(.+\)$", name)] == [
        "slot",
        "time",
        "action_0",
    ]
