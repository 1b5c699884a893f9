"""The task whose demand is the homes' load less their solar."""

import gymnasium as gym
import numpy as np
import pytest

from storagegym import InputError
from storagegym.data.sets.households import synthetic_net_load
from storagegym.scoring.evaluation import evaluate_on, rollout_on
from storagegym.systems.dispatch.baselines import Mpc
from storagegym.systems.dispatch.system import Dispatch
from storagegym.tasks.registry import find_task
from storagegym.wrappers import Features, wrap

TASK = find_task("dispatch/solar")


def scaled(load, training):
    low, high = np.percentile(training, [2, 98])
    return np.maximum(160 + (load - low) / (high - low) * 230, 0)


def test_the_demand_is_the_net_load_of_the_data_scaled_on_its_training_days(homes):
    hourly = (homes["load_kwh"] - homes["solar_kwh"]).groupby(homes["time"].dt.floor("h")).sum().to_numpy()
    days = scaled(hourly, hourly[: 34 * 24]).reshape(60, 24)
    run = rollout_on("idle", TASK.system(homes), 0, {"start": "2021-04-20"})
    np.testing.assert_allclose(run["demand"], days[50], rtol=1e-5)
    np.testing.assert_allclose(run["forecast"], days[43:50].mean(axis=0), rtol=1e-5)


def test_without_data_each_split_has_its_own_weather_on_the_scale_of_training():
    train, test = (synthetic_net_load(50, 736, stream).reshape(-1, 100).sum(axis=1) for stream in (0, 2))
    system = TASK.system()
    np.testing.assert_allclose(system.source.demand, scaled(test, train), rtol=1e-4)
    assert system.task == TASK and not system.foresight


def test_changing_the_future_changes_no_forecast(homes):
    later = homes["time"] >= "2021-04-20 12:00"
    changed = homes.assign(load_kwh=homes["load_kwh"] * (1 + 0.2 * later))
    one, other = (
        rollout_on("mpc", TASK.system(data, episode_slots=30), 0, {"start": "2021-04-20"})
        for data in (homes, changed)
    )
    np.testing.assert_array_equal(one["forecast"], other["forecast"])
    np.testing.assert_array_equal(one["action"][:12], other["action"][:12])
    assert (one["action"][12:] != other["action"][12:]).any()


@pytest.mark.parametrize("with_data", [False, True])
def test_the_stores_save_money_and_no_policy_beats_hindsight(with_data, homes):
    system = TASK.system(homes if with_data else None, split="validation")
    for name in ("random", "central", "mpc"):
        result = evaluate_on(name, system, 3, 0)
        assert (result.returns <= result.hindsight_returns + 1e-6).all()
    assert (result.hindsight_returns - result.idle_returns).mean() > 1
    assert result.score > 0.5


def test_mpc_is_fitted_on_the_training_days_alone(homes):
    changed = homes.assign(load_kwh=homes["load_kwh"] * (1 + (homes["time"] >= "2021-04-04")))
    one, other = (Mpc(TASK.system(data)).errors for data in (homes, changed))
    np.testing.assert_array_equal(one.residuals[23], other.residuals[23])
    assert len(one.residuals[23]) == 33  # of 34 days, the last has no training day after it


def test_mpc_raises_the_expected_demand_only_where_a_shortfall_is_possible():
    errors = Mpc(TASK.system()).errors
    errors.weights[0][:], errors.residuals[0] = 0.5, np.array([[-20.0] * 24] * 49 + [[20.0] * 24])
    planned = errors.demand_to_plan_for(np.array([200.0, 300, 440]), np.array([10.0]))
    np.testing.assert_allclose(planned[:2], [210, 305 - 19.2])
    # Beyond 400 kW only generator 3 has room: it gives 165 kW at a demand of 425, and 200 at most.
    price = 0.98 * (0.0185 + 2 * 0.00042 * 165) + 0.02 * 1.0
    assert planned[2] == pytest.approx(260 + (price - 0.0185) / (2 * 0.00042))


@pytest.mark.parametrize(("preset", "persistence"), [("paper", None), ("solar", 0.5)])
def test_a_fit_that_cannot_be_applied_is_refused(preset, persistence):
    with pytest.raises(InputError, match="fitted needs"):
        Mpc(Dispatch(preset=preset), persistence, fitted=True)


def test_settings_that_the_homes_replace_are_refused_or_named():
    with pytest.raises(InputError, match="demand and net_of_solar"):
        Dispatch(preset="solar", demand=[200])
    with pytest.raises(InputError, match="forecast_slots of 24"):
        Dispatch(preset="solar", forecast_slots=25)
    with pytest.warns(UserWarning, match="forecast_error has no effect"):
        assert not Dispatch(preset="solar", forecast_error=0).foresight


def test_the_features_sum_up_the_rest_of_the_forecast():
    bare = gym.make_vec("storagegym/Dispatch-v0", 3, preset="solar")
    envs = wrap(gym.make_vec("storagegym/Dispatch-v0", 3, preset="solar"), Features())
    raw, seen = bare.reset(seed=0)[0], envs.reset(seed=0)[0]
    columns = bare.system.layout.columns
    for hours in range(bare.system.params.episode_slots, 0, -1):
        demand, forecast = raw[:, columns["demand"]], raw[:, columns["forecast"]]
        later = forecast[:, 1:hours] - demand
        sums = [later.clip(0).sum(axis=1), (-later).clip(0).sum(axis=1)]
        mean = later.mean(axis=1) if hours > 1 else np.zeros(3)
        expected = [demand[:, 0] - forecast[:, 0], mean, *np.divide(sums, forecast.shape[1])]
        np.testing.assert_allclose(seen[:, -4:].T, expected, atol=1e-6)
        idle = np.zeros(bare.action_space.shape, np.float32)
        raw, seen = bare.step(idle)[0], envs.step(idle)[0]
