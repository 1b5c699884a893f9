import tracemalloc
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from storagegym import InputError, evaluate, make_policy, rollout
from storagegym.core.measured import past_week
from storagegym.data.series import Series
from storagegym.systems.neighborhood.system import Neighborhood

ID = "storagegym/Neighborhood-v0"


def random_parameters(rng):
    homes = int(rng.integers(1, 9))
    batteries = int(rng.integers(1, homes + 1))

    def amounts(high):
        return rng.uniform(0, high, batteries) * (rng.random(batteries) > 0.15)

    def efficiencies():
        return np.minimum(rng.uniform(0.5, 1.3, batteries), 1)

    capacity = amounts(6)
    return {
        "num_homes": homes,
        "num_batteries": batteries,
        "episode_slots": int(rng.choice([1, 2, 30, 60])),
        "forecast_slots": int(rng.choice([1, 5, 48])),
        "forecast": str(rng.choice(["perfect", "past-week"])),
        "capacity_kwh": capacity,
        "initial_energy_kwh": capacity * rng.choice([0, 0.4, 1], batteries),
        "max_charge_kw": amounts(3),
        "max_discharge_kw": amounts(3),
        "charge_efficiency": efficiencies(),
        "discharge_efficiency": efficiencies(),
        "simultaneous": bool(rng.integers(2)),
        "flatness_weight": rng.uniform(0.5, 2),
        "energy_price": rng.uniform(0, 2),
        "demand_penalty": rng.uniform(0.02, 0.5),
    }


def wild_policy(rng, params):
    size = params["num_batteries"] * (1 + params["simultaneous"])
    return lambda seen: rng.normal(size=(len(seen), size)) * rng.choice([0, 1e-30, 0.5, 3, 1e30], size)


def wild_run(seed):
    rng = np.random.default_rng(seed)
    params = random_parameters(rng)
    return params, rollout(wild_policy(rng, params), ID, seed=seed, **params)


@pytest.mark.parametrize("seed", range(30))
def test_wild_actions_obey_equations_1_to_3(seed):
    params, run = wild_run(seed)

    def each(name, otherwise=0.0):
        return np.pad(params[name], (0, params["num_homes"] - len(params[name])), constant_values=otherwise)

    x, plus, minus = run["energy"], run["charge_power"], run["discharge_power"]
    beta, gamma = each("charge_efficiency", 1), each("discharge_efficiency", 1)
    up, down = each("max_charge_kw"), each("max_discharge_kw")
    np.testing.assert_array_equal(x[0], each("initial_energy_kwh"))
    np.testing.assert_allclose(x[1:], x[:-1] + 0.5 * (beta * plus + minus), atol=1e-12)
    np.testing.assert_allclose(run["demand"], run["net_load"] + plus + gamma * minus, atol=1e-12)
    assert ((x >= 0) & (x <= each("capacity_kwh"))).all()
    assert ((plus >= 0) & (plus <= up + 1e-12) & (minus <= 0) & (minus >= -down - 1e-12)).all()
    assert (plus * down - minus * up <= up * down + 1e-12).all()
    assert params["simultaneous"] or not (plus * minus).any()


@pytest.mark.parametrize("seed", range(30, 45))
def test_return_metrics_and_bills_by_hand(seed):
    params, run = wild_run(seed)
    z, mean = run["demand"], run["demand"].mean(axis=1)
    assert run["reward"].sum() == pytest.approx(-len(mean) * mean.var(), abs=1e-9)
    assert (run.summary["mqd"], run.summary["ptp"]) == pytest.approx((mean.var(), np.ptp(mean)), abs=1e-9)

    env = gym.make(ID, split="test", **params)
    seen = [env.reset(seed=seed)[0]] + [env.step(action)[0] for action in run["action"].astype(np.float32)]
    assert all(observation in env.observation_space for observation in seen)
    reference = env.unwrapped.batch.system.layout.read(seen[:-1], "mean_forecast").mean(axis=1)
    rho, delta = params["energy_price"], params["demand_penalty"]
    a, b, c = rho / 0.5, delta / (2 * rho), params["flatness_weight"] * (reference - mean)[:, None] / delta
    bills = (0.5 * a * (z + b * (z - c) ** 2 - b * c**2)).sum(axis=0)  # (34)
    np.testing.assert_allclose(run.summary["bills"], bills, atol=1e-9)


def test_a_feasible_action_is_carried_out_as_asked():
    params = {"num_homes": 1, "episode_slots": 1, "initial_energy_kwh": 2, "max_discharge_kw": 2}
    params |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "simultaneous": True}
    run = rollout(lambda seen: np.array([[0.5, -0.25]]), ID, **params)
    assert run["energy"][1, 0] == pytest.approx(2 + 0.5 * (0.9 * 0.5 - 0.5))
    assert (run["demand"] - run["net_load"])[0, 0] == pytest.approx(0.5 - 0.8 * 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(50, 66))
def test_no_policy_beats_hindsight(seed):
    rng = np.random.default_rng(seed)
    params = random_parameters(rng)
    bound = evaluate("hindsight", ID, 1, seed, **params).returns[0]
    for policy in ("idle", "central-mpc", "dual-ascent", "price-mpc", wild_policy(rng, params)):
        assert evaluate(policy, ID, 1, seed, **params).returns[0] <= bound + 1e-6

    lossless = params | {"charge_efficiency": 1, "discharge_efficiency": 1}
    for exact in (params | {"simultaneous": True}, lossless):
        played = rollout("hindsight", ID, seed, **exact)["reward"].sum()
        assert played == pytest.approx(evaluate("hindsight", ID, 1, seed, **exact).returns[0], abs=1e-5)


def test_bills_are_at_the_negotiated_price():
    env = gym.make(ID, num_homes=6, split="test", observation="full")
    policy = make_policy("price-mpc", env, tolerance=1e-6)
    _, state = policy.predict(env.reset(seed=4)[0])
    run = rollout(policy, ID, 4, num_homes=6, episode_slots=336)
    assert run["price_signal"][0] == pytest.approx(state["price"][0, 0], abs=1e-5)


def measured_homes(days=30):
    load, solar = np.random.default_rng(0).random((2, 3, days * 48))
    return Series(np.datetime64("2020-01-01T00:00"), 30, ("a", "b", "c"), load, solar)


def observed(slots, options=None, **params):
    """The decoded observations of an idle episode, its last included."""
    env = gym.make(ID, observation="full", episode_slots=slots, **params)
    idle = np.zeros(env.action_space.shape, np.float32)
    seen = [env.reset(seed=0, options=options)[0]] + [env.step(idle)[0] for _ in range(slots)]
    return env.unwrapped.batch.system.layout.decode(seen)


def test_the_perfect_forecast_is_right_to_the_slot():
    seen = observed(100, num_homes=3)
    for slot in range(53):
        np.testing.assert_array_equal(seen["forecast"][slot], seen["net_load"][slot : slot + 48])
    np.testing.assert_allclose(seen["mean_forecast"], seen["forecast"].mean(axis=2), atol=1e-6)


def test_the_past_weeks_forecast_by_hand():
    series = measured_homes()
    net_load = 2 * (series.load - series.solar).T
    seen = observed(96, {"start": "2020-01-23"}, data=series, split="test")
    for slot in range(96):
        now = 22 * 48 + slot
        expected = np.mean([net_load[now - 48 * back :][:48] for back in range(1, 8)], axis=0)
        expected[0] = net_load[now]
        np.testing.assert_allclose(seen["forecast"][slot], expected, atol=1e-6)
    np.testing.assert_allclose(seen["mean_forecast"], seen["forecast"].mean(axis=2), atol=1e-6)


@pytest.mark.parametrize(
    ("forecast", "start", "changed_from", "same_slots"),
    [
        ("past-week", "2020-01-10", 9 * 48 + 17, 17),  # the future
        ("past-week", "2020-01-01", 17, 17),  # with no past to go on
        ("perfect", "2020-01-17", 17 * 48, 49),  # the validation period
    ],
)
def test_a_forecast_sees_nothing_that_it_should_not(forecast, start, changed_from, same_slots):
    series = measured_homes()
    other = replace(series, load=series.load + (np.arange(30 * 48) >= changed_from))
    first, second = (observed(48, {"start": start}, data=data, forecast=forecast) for data in (series, other))
    for name in first:
        np.testing.assert_array_equal(first[name][:same_slots], second[name][:same_slots])


@pytest.mark.parametrize("forecast", ["perfect", "past-week"])
@pytest.mark.parametrize("start", ["2020-01-22", "2020-01-24", "2020-01-30"])
def test_forecasts_stay_finite_beside_a_gap_and_at_the_end_of_the_data(forecast, start):
    series = measured_homes()
    series.load[1, 22 * 48 : 22 * 48 + 5] = np.nan
    seen = observed(48, {"start": start}, data=series, split="test", forecast=forecast)
    assert all(np.abs(seen[name]).max() <= 2 for name in ("forecast", "mean_forecast", "net_load"))


def test_the_past_weeks_forecast_needs_little_more_memory_than_it_takes():
    values = np.ones((400 * 48, 50), np.float32)
    tracemalloc.start()
    past_week(values, 48, 0.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * values.nbytes


def test_the_size_limit_counts_the_past_weeks_forecast(monkeypatch):
    monkeypatch.setattr("storagegym.systems.neighborhood.inputs.MAX_VALUES", 50_000)
    assert 25_000 < Neighborhood(num_homes=1).source.net_load.size < 50_000
    with pytest.raises(InputError, match="num_homes"):
        Neighborhood(num_homes=1, forecast="past-week")
