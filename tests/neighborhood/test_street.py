"""The task neighborhood/street, its drawn batteries, and the rivals of its teams."""

import gymnasium as gym
import numpy as np
import pytest

import storagegym
from storagegym.systems.neighborhood.baselines.correction import Correction

pytestmark = pytest.mark.slow

STREET = "neighborhood/street"
DRAWN = {"capacity_kwh": (2, 14), "power_kw": (1, 5), "efficiency": (0.9, 1)}


def test_the_check_figures_and_a_plan_that_comes_near_the_bound():
    result = storagegym.evaluate("idle", STREET, episodes=24)
    assert (-result.returns.mean(), -result.hindsight_returns.mean()) == pytest.approx(
        (180.01, 38.97), abs=0.005
    )
    reached = [storagegym.rollout("hindsight", STREET, seed)["reward"].sum() for seed in range(4)]
    gains = (returns - result.returns[:4] for returns in (reached, result.hindsight_returns[:4]))
    assert 0.99 < next(gains).sum() / next(gains).sum() <= 1


@pytest.mark.parametrize(
    "ranges", [DRAWN, {"discharge_efficiency": (0.7, 1)}, {"max_discharge_kw": (0.1, 1)}]
)
def test_a_drawn_street_is_the_street_with_those_batteries(ranges):
    envs = gym.make_vec(
        "storagegym/Neighborhood-v0", 2, preset="street", randomize=ranges, initial_energy_kwh=2
    )
    seen = envs.reset(seed=0)[0]
    drawn = envs.system.drawn_parameters(envs.batch.clocks["key"][1])
    assert all(len(set(drawn[name])) == 8 for name in envs.params.ranges())
    fixed = gym.make("storagegym/Neighborhood-v0", system=envs.system.of_episode(envs.batch.clocks[1]))
    np.testing.assert_allclose(fixed.reset(seed=1)[0], seen[1], rtol=1e-6)
    for _ in range(30):
        actions = envs.action_space.sample()
        (seen, rewards, *_), (observation, reward, *_) = envs.step(actions), fixed.step(actions[1])
        np.testing.assert_allclose(observation, seen[1], atol=1e-5)
        assert reward == pytest.approx(rewards[1]) and seen in envs.observation_space


def test_a_team_that_trained_on_drawn_batteries_plays_the_street():
    ranges = {"capacity_kwh": (2, 14), "power_kw": (0.5, 5)}
    settings = {"validation_episodes": 1}
    agent = storagegym.train(
        STREET, "es", sees="own", steps=1, randomize=ranges, episode_slots=48, settings=settings
    )
    assert storagegym.evaluate(agent, STREET, 1, episode_slots=48).view == "own"  # and without a warning


@pytest.mark.parametrize("name", ["corrected-mpc", "corrected-price-mpc"])
def test_a_corrected_controller_names_the_days_that_it_has_seen(name):
    assert storagegym.make_policy(name, STREET).fitted_on.params.split == "train"


def test_the_rivals_are_worth_beating():
    names = ("schedule", "local", "droop", "central-mpc", "corrected-mpc", "corrected-price-mpc")
    score = {name: storagegym.evaluate(name, STREET, 4, split="validation").score for name in names}
    assert score["schedule"] < score["local"] < score["droop"] < score["corrected-mpc"]
    assert score["corrected-mpc"] > score["central-mpc"] + 0.03
    assert score["corrected-price-mpc"] == pytest.approx(score["corrected-mpc"], abs=0.02)


@pytest.mark.parametrize(("name", "hears"), [("local", False), ("droop", True)])
def test_a_rule_uses_only_its_view(name, hears):
    policy = storagegym.make_policy(name, STREET)
    env = gym.make("storagegym/Neighborhood-v0", system=policy.system)
    env.reset(seed=0)
    for _ in range(20):
        observation = env.step(np.full(8, 0.1))[0]
    fields, layout = policy.system.layout.decode(observation), policy.system.layout
    usual = policy.predict(observation, policy.start(1))[0][0]
    for field in ("energy", "net_load", "forecast", "recent_net_load", "last_power", "mean_forecast"):
        fields[field][..., 1:] *= 0.5
    assert policy.predict(layout.encode(fields), policy.start(1))[0][0] == pytest.approx(usual, abs=1e-6)
    fields["last_deviation"] += 0.1
    assert (policy.predict(layout.encode(fields), policy.start(1))[0][0] < usual - 1e-3) == hears


def test_the_correction_lowers_the_forecasts_error_and_adds_up_over_the_homes():
    envs = gym.make_vec("storagegym/Neighborhood-v0", 16, preset="street", observation="full", split="test")
    correction, read = Correction(envs.system), envs.layout.read
    seen, whole, each, errors = envs.reset(seed=0)[0], Correction.start(16), Correction.start(16, 16), []
    for _ in range(96):
        forecast = read(seen, "mean_forecast")
        corrected = correction.corrected(forecast, seen, whole)
        by_homes = correction.corrected(read(seen, "forecast").transpose(0, 2, 1), seen, each)
        np.testing.assert_allclose(by_homes.mean(axis=1), corrected, atol=1e-5)
        seen = envs.step(np.zeros((16, 8)))[0]
        errors.append([one[:, 1] - read(seen, "mean_forecast")[:, 0] for one in (forecast, corrected)])
    before, after = np.square(errors).mean(axis=(0, 2))
    assert after < before / 2


def test_rounding_errors_in_the_regression_do_not_change_a_short_negotiation(monkeypatch):
    """Processors round differently, and a stored result must repeat on each of them."""

    def play():
        policy = storagegym.make_policy("corrected-price-mpc", STREET, max_rounds=3)
        with pytest.warns(storagegym.ConvergenceWarning):
            return storagegym.evaluate(policy, STREET, 2, split="validation").returns.tolist()

    usual, solve = play(), np.linalg.solve
    monkeypatch.setattr(np.linalg, "solve", lambda *sides: solve(*sides) + 1e-13)
    assert play() == usual
