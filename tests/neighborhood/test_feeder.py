"""Remarks 3 and 6: a reference demand for each home, and limits on the mean demand."""

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

import storagegym
from storagegym.systems.neighborhood.system import Neighborhood


def random_street(seed, **more):
    random = np.random.default_rng(seed)
    batteries = {
        "capacity_kwh": random.uniform(2, 12, 3),
        "max_charge_kw": random.uniform(1, 3, 3),
        "max_discharge_kw": 3,
    }
    efficiency = dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 0.9 if seed % 2 else 1)
    limits = {"min_mean_demand_kw": random.uniform(-0.3, 0.2), "max_mean_demand_kw": random.uniform(0.7, 1.3)}
    fixed = {
        "num_homes": 4,
        "episode_slots": 48,
        "simultaneous": True,
        "observation": "full",
        "initial_energy_kwh": 2,
    }
    return Neighborhood(
        split="test",
        reference_demand_kw=random.uniform(-1, 2, 4),
        **batteries | efficiency | limits | fixed | more,
    )


def demands(system, net_load, start=2):
    """Each home's demand, and the rules of its battery."""
    p, slots = system.physics, len(net_load)
    up, down = cp.Variable((slots, 3), nonneg=True), cp.Variable((slots, 3), nonneg=True)
    charge, discharge = up @ np.diag(p.max_charge), down @ np.diag(p.max_discharge)
    energy = (
        np.broadcast_to(start, (slots, 3))
        + cp.cumsum(charge * p.charge_efficiency[0] - discharge / p.discharge_efficiency[0], axis=0) / 2
    )
    rules = [up + down <= 1, energy >= 0, energy <= np.tile(p.capacity, (slots, 1))]
    return net_load + (charge - discharge) @ np.eye(3, 4), rules


def breach(system, mean):
    return cp.sum(
        cp.pos(mean - system.params.max_mean_demand_kw) + cp.pos(system.params.min_mean_demand_kw - mean)
    )


@pytest.mark.parametrize("seed", range(4))
def test_hindsight_is_the_optimum_and_a_breach_has_its_price(seed):
    system = random_street(seed)
    idle = storagegym.rollout("idle", system, seed)
    z, rules = demands(system, idle["net_load"])
    mean = cp.sum(z, axis=1) / 4
    best = cp.Problem(
        cp.Minimize(cp.sum_squares(mean - cp.mean(mean)) + 10 * breach(system, mean)), rules
    ).solve(cp.CLARABEL)
    assert -storagegym.rollout("hindsight", system, seed)["reward"].sum() == pytest.approx(best, rel=1e-4)
    assert storagegym.evaluate("hindsight", system, 1, seed).returns[0] == pytest.approx(-best, rel=1e-5)
    assert (
        idle["cost"].sum() == pytest.approx(breach(system, idle["mean_demand"]).value) and idle["cost"].any()
    )
    np.testing.assert_allclose(-idle["reward"], idle["deviation_cost"] + 10 * idle["cost"])
    for name in ("random", "price-mpc", "droop"):
        assert storagegym.evaluate(name, system, 1, seed).returns[0] < -best


@pytest.mark.parametrize("name", ["price-mpc", "dual-ascent", "central-mpc"])
@pytest.mark.parametrize("seed", range(4))
def test_a_plan_is_the_central_solution_of_its_problem(seed, name):
    system = random_street(seed)
    observations = gym.make_vec("storagegym/Neighborhood-v0", 1, system=system).reset(seed=seed)[0]
    policy, forecast = storagegym.make_policy(name, system), system.layout.read(observations, "forecast")[0]
    plans = policy.plan(observations, policy.start(1))
    z, rules = demands(system, forecast)
    mean = cp.sum(z, axis=1) / 4
    cost = cp.sum_squares(mean - forecast.mean()) + 10 * breach(system, mean)
    if name != "central-mpc":  # (35) with (31), for η = 1
        own = 0.01 * cp.sum_squares(z - np.tile(system.params.reference_demand_kw, (48, 1)))
        cost = cost / 2 + (own + 1.1 * (name == "price-mpc") * cp.sum(z)) / 4
    cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL)
    planned = forecast.mean(axis=1) + (plans.charge - plans.discharge)[0].sum(axis=0) / 4
    np.testing.assert_allclose(planned, mean.value, atol=5e-3)


def test_the_negotiation_keeps_a_limit_that_it_would_otherwise_break():
    params = {"episode_slots": 48, "forecast": "perfect", "initial_energy_kwh": 2}
    free, limited = (
        storagegym.rollout("price-mpc", "neighborhood/street", 1, **params, max_mean_demand_kw=limit)
        for limit in (None, 0.93)
    )
    assert free["mean_demand"].max() > 0.94 and limited["mean_demand"].max() < 0.93 + 2e-3


def squeezed(seed, **more):
    """A street whose limits lie just inside the range of demand that it has without them."""
    wide = random_street(seed, min_mean_demand_kw=-9, max_mean_demand_kw=9, **more)
    low, high = np.quantile(storagegym.rollout("price-mpc", wide, seed)["mean_demand"], [0.1, 0.9])
    return wide.variant(min_mean_demand_kw=low, max_mean_demand_kw=high)


@pytest.mark.parametrize("seed", range(4))
def test_homes_are_billed_the_price_at_which_their_negotiation_ends(seed):
    system = squeezed(seed, flatness_weight=1 + seed / 2, episode_slots=24)
    run, env = (
        storagegym.rollout("price-mpc", system, seed),
        gym.make("storagegym/Neighborhood-v0", system=system),
    )
    policy, state, negotiated = storagegym.make_policy("price-mpc", system), None, []
    observation = env.reset(seed=seed)[0]
    for _ in range(24):
        action, state = policy.predict(observation, state)
        negotiated.append(state["price"][0, 0])
        observation = env.step(action)[0]
    np.testing.assert_allclose(run["price_signal"], negotiated, atol=5e-3)
    limits = system.physics.min_demand, system.physics.max_demand
    assert np.abs(run["mean_demand"][:, None] - limits).min() < 1e-3


def test_at_a_limit_the_billed_price_is_the_multiplier_of_the_central_problem():
    system = squeezed(0)
    run = storagegym.rollout("price-mpc", system, 0)
    net_load = storagegym.rollout("idle", system.variant(episode_slots=96), 0)["net_load"]
    remark_4 = [net_load[slot : slot + 48].mean() for slot in range(48)] - run["mean_demand"]
    limits = system.physics.min_demand, system.physics.max_demand
    at_limit = np.abs(run["mean_demand"][:, None] - limits).min(axis=1) < 1e-3
    slot = (np.abs(run["price_signal"] - remark_4) * at_limit).argmax()
    forecast = net_load[slot : slot + 48]
    (z, rules), wanted = demands(system, forecast, run["energy"][slot, :3]), cp.Variable(48)
    own = 0.01 * cp.sum_squares(z - np.tile(system.params.reference_demand_kw, (48, 1))) + 1.1 * cp.sum(z)
    cost = (cp.sum_squares(wanted - forecast.mean()) + 10 * breach(system, wanted)) / 2 + own / 4
    balance = wanted == cp.sum(z, axis=1) / 4
    cp.Problem(cp.Minimize(cost), [*rules, balance]).solve(cp.CLARABEL)
    assert run["price_signal"][slot] == pytest.approx(balance.dual_value[0], abs=2e-3)
    assert at_limit[slot] and abs(run["price_signal"][slot] - remark_4[slot]) > 0.03


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
@pytest.mark.parametrize("more", [{}, {"randomize": {"capacity_kwh": (5, 9), "efficiency": (0.9, 1)}}])
def test_own_rewards_pay_for_a_breach_and_for_a_limit(mode, more):
    street, params = "neighborhood/street", {"split": "test", "episode_slots": 4, **more}
    free = storagegym.rollout("idle", street, 0, **params)
    limit = np.sort(free["mean_demand"])[1]  # one slot is inside it, one at it, and two are beyond
    run = storagegym.rollout("idle", street, 0, max_mean_demand_kw=limit, **params)
    beyond = run["cost"] > 2e-3
    assert beyond.any()
    np.testing.assert_allclose((run["bill"] - free["bill"])[beyond], 5 * run["demand"][beyond], atol=1e-9)
    teams = storagegym.make_team_vec(
        street, 1, rewards="own", autoreset_mode=mode, max_mean_demand_kw=limit, **params
    )
    teams.reset(seed=0)
    paid = [teams.step({"home": np.zeros((1, 8, 1))})[1]["home"][0] for _ in range(4)]
    np.testing.assert_allclose(paid, -run["bill"][:, :8], atol=1e-5)


def test_a_bill_counts_from_the_homes_reference():
    plain, moved = (
        storagegym.rollout("idle", "neighborhood", num_homes=2, reference_demand_kw=one)
        for one in (0, [1, 2])
    )
    z = plain["demand"]
    np.testing.assert_allclose(moved["bill"] - plain["bill"], 0.01 * ((z - [1, 2]) ** 2 - z**2), atol=1e-12)
    np.testing.assert_array_equal(moved["reward"], plain["reward"])


def test_wrong_limits_are_named():
    with pytest.raises(storagegym.InputError, match=r"min_mean_demand_kw \(2\) is above"):
        Neighborhood(num_homes=2, min_mean_demand_kw=2, max_mean_demand_kw=1)
    with pytest.warns(UserWarning, match="breach_price has no effect"):
        Neighborhood(num_homes=2, breach_price=3)
