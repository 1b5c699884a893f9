"""The keywords that describe the units, and the drawn and measured demand."""

import json
import re

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import storagegym
from storagegym import InputError
from storagegym.core.batch import Batch
from storagegym.scoring.evaluation import evaluate_on, rollout_on
from storagegym.systems.dispatch.parameters import DEMAND_KW
from storagegym.systems.dispatch.system import Dispatch

pytestmark = pytest.mark.slow

ID = "storagegym/Dispatch-v0"


@pytest.mark.parametrize(
    ("keywords", "generators", "capacities"),
    [
        ({}, 4, [500, 400]),
        ({"stores": 0}, 4, []),
        ({"capacity_kwh": []}, 4, []),
        ({"capacity_kwh": 70}, 4, [70, 70]),
        ({"capacity_kwh": [70]}, 4, [70]),
        ({"capacity_kwh": np.array([1, 2, 3]), "max_charge_kw": 5}, 4, [1, 2, 3]),
        ({"stores": 3, "generators": 9}, 9, [500, 400, 500]),
        ({"stores": 3, "capacity_kwh": [70]}, 4, [70, 70, 70]),
        ({"max_generation_kw": [300, 200], "ramp_up_kw": 200}, 2, [500, 400]),
        ({"generators": 1, "stores": 0}, 1, []),
    ],
)
def test_plain_keywords_give_any_number_of_units(keywords, generators, capacities):
    env = gym.make(ID, **keywords)
    assert env.action_space.shape == (generators + len(capacities),)
    system = Dispatch(**keywords).variant(split="test")
    assert (system.params.generators, system.physics.capacity.tolist()) == (generators, capacities)
    for saved in (system.params.model_dump(mode="json", exclude_defaults=short) for short in (True, False)):
        assert Dispatch(**saved).params.physical() == system.params.physical()
    for policy in ("idle", "central", "consensus"):
        assert evaluate_on(policy, system, 1, 0).violations[0] < 1e-3


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"capacity_kwh": [1, 2, 3], "max_charge_kw": [1, 2]}, "capacity_kwh has 3 .* max_charge_kw has 2"),
        ({"capacity_kwh": [], "max_charge_kw": [1, 2]}, "capacity_kwh has 0 .* max_charge_kw has 2"),
        ({"cost_linear": [1, 2], "ramp_up_kw": [1, 2, 3]}, "cost_linear has 2 .* ramp_up_kw has 3"),
        ({"stores": 0, "capacity_kwh": [1, 2]}, "capacity_kwh has 2 values, and stores is 0"),
        ({"generators": 3, "cost_linear": [1, 2]}, "cost_linear has 2 values, and generators is 3"),
        ({"cost_linear": []}, "generators cannot be 0"),
        ({"capacity_kwh": [[1, 2], [3]]}, "capacity_kwh cannot be"),
        ({"stores": -1}, "stores cannot be -1"),
        ({"min_generation_kw": 70}, "min_generation_kw .* is above max_generation_kw"),
        ({"initial_generation": 25}, "is above initial_generation"),
        ({"initial_energy_kwh": 450}, "initial_energy_kwh .* is above capacity_kwh"),
        ({"graph": [(1, 2), (2, 3), (4, 5), (5, 6)]}, "not connected.* node 4"),
        ({"graph": [(0, 1)]}, "from 1 to 6"),
        ({"cost_linear": 3}, "marginal cost at the peak .* is above shortfall_price"),
        ({"generators": 1, "demand": 50, "shortfall_price": 0.05}, r"\(0.0507\) is above shortfall_price"),
        ({"demand": [200, 920]}, r"reaches 920 kW.* max_generation_kw, such as \[120, 120, 400, 280\]"),
        ({"demand": [60, 200]}, r"reaches 60 kW.* min_generation_kw, such as \[15, 10, 25, 10\]"),
        ({"demand_range_kw": (300, 800)}, "Pass max_generation_kw"),
        ({"demand_range_kw": (300, 800), "preset": "solar"}, "Pass max_generation_kw"),
        ({"demand": []}, "demand is empty"),
        ({"demand": [200], "demand_range_kw": (1, 2)}, "Both demand and demand_range_kw"),
    ],
)
def test_bad_keywords_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make(ID, **keywords)


def drawn_days(rows, **keywords):
    system = Dispatch(**keywords)
    batch = Batch(system, rows)
    first, steps = batch.reset(0), batch.new_steps(23)
    batch.step(np.zeros((23, rows, system.action_size), np.float32), steps)
    seen = system.layout.decode(np.concatenate([first[None], steps.observations[0]]))
    return seen["forecast"][0], seen["demand"].T


def test_the_forecast_is_a_scaled_profile_and_its_error_is_ar1():
    forecast, demand = drawn_days(20_000)
    level, error = forecast / DEMAND_KW, demand / forecast - 1
    assert np.ptp(level, axis=1).max() < 1e-6
    np.testing.assert_allclose(np.quantile(level[:, 0], [0, 0.25, 0.5, 1]), [0.9, 0.95, 1, 1.1], atol=0.005)
    np.testing.assert_allclose(error.std(axis=0), 0.03, rtol=0.05)
    assert np.corrcoef(error[:, 1:].ravel(), error[:, :-1].ravel())[0, 1] == pytest.approx(0.8, abs=0.01)


def test_the_error_is_cut_to_what_the_generators_can_give():
    _, demand = drawn_days(100, forecast_error=0.5)
    np.testing.assert_allclose([demand.min(), demand.max()], [120, 460], rtol=1e-6)


def test_the_profile_follows_the_number_of_generators_or_the_given_range():
    for keywords in ({"generators": 8}, {"max_generation_kw": 300, "demand_range_kw": (320, 780)}):
        forecast, _ = drawn_days(1, forecast_spread=0, **keywords)
        np.testing.assert_allclose(forecast[0], 2 * np.array(DEMAND_KW), rtol=1e-6)


def hourly_frame(load):
    times = pd.date_range("2020-01-01", periods=len(load), freq="h")
    return pd.DataFrame({"time": times, "load_kw": load})


def test_measured_demand_is_scaled_on_the_training_days_and_forecast_from_the_week_before():
    load = np.random.default_rng(0).uniform(1, 3, 60 * 24)
    load[45 * 24 :] *= 1.2  # would move the percentiles, if they were fitted on it
    system = Dispatch(data=hourly_frame(load), split="test")
    least, most = np.percentile(load[: 24 * system.series.period("train").stop], [0.1, 99.9])
    days = (160 + 230 * (load - least) / (most - least)).reshape(60, 24)
    run = rollout_on("idle", system, 0, {"start": "2020-02-20"})
    np.testing.assert_allclose(run["demand"], days[50], rtol=1e-6)
    np.testing.assert_allclose(run["forecast"], days[43:50].mean(axis=0), rtol=1e-6)


def test_a_measured_peak_beyond_the_papers_generators_is_refused_with_limits_that_meet_it():
    load = np.random.default_rng(0).uniform(1, 3, 60 * 24)
    load[50 * 24 + 18] = 9
    with pytest.raises(InputError, match="Pass max_generation_kw") as refusal:
        Dispatch(data=hourly_frame(load))
    limits = json.loads(re.search(r"\[.*\]", str(refusal.value))[0])
    system = Dispatch(data=hourly_frame(load), split="test", max_generation_kw=limits)
    run = storagegym.rollout("idle", system, options={"start": "2020-02-20"})
    assert run["demand"].max() > 1000 and not run["unserved"].any()


def test_a_measured_observation_never_depends_on_a_later_hour():
    load = np.random.default_rng(0).uniform(1, 3, 60 * 24)
    changed = np.concatenate([load[: 50 * 24 + 11], load[50 * 24 + 11 :] * 1.1])
    seen = []
    for values in (load, changed):
        env = gym.make(ID, data=hourly_frame(values), split="test", episode_slots=72)
        env.reset(seed=0, options={"start": "2020-02-20"})
        seen.append([env.step(np.zeros(6, np.float32))[0] for _ in range(11)])
    np.testing.assert_array_equal(seen[0][:10], seen[1][:10])
    assert (seen[0][10] != seen[1][10]).any()


def test_every_controller_works_on_the_ausgrid_homes(measured):
    system = Dispatch(data=measured / "ausgrid", split="test", episode_slots=30)
    best = evaluate_on("hindsight", system, 2, 0).returns
    for name in ("consensus", "central", "mpc"):
        returns = evaluate_on(name, system, 2, 0).returns
        assert (returns <= best + 1e-6).all() and (returns > 1.02 * best).all()


@pytest.mark.parametrize("keywords", [{}, {"stores": 0}, {"generators": 9, "stores": 7}])
def test_a_day_is_drawn_and_tabled_for_any_number_of_units(keywords, tmp_path):
    run = storagegym.rollout("central", ID, **keywords)
    assert len(run.plot(tmp_path / "day.png").axes) == (2 if keywords.get("stores") == 0 else 4)
    assert len(run.to_frame()) == 24
