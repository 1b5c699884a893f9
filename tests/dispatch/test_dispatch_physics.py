"""Problem (1), under random parameters and wild actions."""

import cvxpy as cp
import numpy as np
import pytest

from storagegym.scoring.evaluation import evaluate_on, rollout_on
from storagegym.systems.dispatch.baselines.planner import opening_outlook
from storagegym.systems.dispatch.baselines.problem import Problem
from storagegym.systems.dispatch.generators import least_cost
from storagegym.systems.dispatch.system import Dispatch

PAPERS_LIMITS = {"min_generation_kw": [30, 20, 50, 20], "max_generation_kw": [60, 60, 200, 140]}


def random_system(seed, ramps):
    rng = np.random.default_rng(seed)
    n, m, hours = rng.integers(1, 7), rng.integers(0, 4), rng.choice([1, 2, 7, 24, 30])
    lowest, span = rng.uniform(0, 40, n), rng.uniform(10, 150, n)
    capacity = rng.uniform(0, 300, m) * (rng.random(m) > 0.1)
    keywords = {
        "cost_quadratic": rng.uniform(1e-4, 1e-3, n),
        "cost_linear": rng.uniform(0.01, 0.05, n),
        "cost_constant": rng.uniform(0, 1, n),
        "min_generation_kw": lowest,
        "max_generation_kw": lowest + span,
        "capacity_kwh": capacity,
        "initial_energy_kwh": capacity * rng.choice([0, 0.3, 1], m),
        "max_charge_kw": rng.uniform(0, 60, m) * (rng.random(m) > 0.1),
        "max_discharge_kw": rng.uniform(0, 60, m) * (rng.random(m) > 0.1),
        "charge_efficiency": rng.uniform(0.7, 0.99, m),
        "discharge_efficiency": rng.uniform(0.7, 1, m),
        "demand": lowest.sum() + span.sum() * rng.uniform(0.02, 0.98, hours),
        "episode_slots": hours,
        "forecast_slots": rng.choice([1, 5, 24]),
        "shortfall_price": rng.uniform(1, 3),
    }
    if ramps:
        keywords |= {name: span * rng.choice([0, 0.1, 0.5], n) for name in ("ramp_up_kw", "ramp_down_kw")}
        if rng.random() < 0.5:
            keywords["initial_generation"] = lowest + span * rng.random(n)
    return Dispatch(**keywords), keywords


def wild(system, seed):
    rng = np.random.default_rng(seed)
    bias = rng.choice([-1, 0, 1], system.action_size)
    return lambda seen: bias + rng.choice([0, 0.3, 50]) * rng.normal(size=(len(seen), system.action_size))


cases = pytest.mark.parametrize(("seed", "ramps"), [(s, r) for s in range(20) for r in (False, True)])


@cases
def test_any_actions_keep_the_constraints_and_pay_the_objective(seed, ramps):
    system, k = random_system(seed, ramps)
    for episode in range(4):
        run = rollout_on(wild(system, episode), system, episode)
        output, power, energy = run["generation"], run["storage_power"], run["energy"]
        missing = run["demand"] - output.sum(axis=1) - power.sum(axis=1)
        np.testing.assert_allclose(missing, run["unserved"] - run["spilled"], atol=1e-8)  # (1b)
        np.testing.assert_allclose(run["cost"], np.abs(missing), atol=1e-8)
        if ramps:  # (1c)
            rise = np.diff(output, axis=0, prepend=[k.get("initial_generation", output[0])])
            assert (rise <= k["ramp_up_kw"] + 1e-9).all() and (-rise <= k["ramp_down_kw"] + 1e-9).all()
        assert (output >= k["min_generation_kw"]).all() and (output <= k["max_generation_kw"]).all()  # (1d)
        assert (power >= -k["max_charge_kw"]).all() and (power <= k["max_discharge_kw"]).all()
        drawn = np.where(power >= 0, power / k["discharge_efficiency"], power * k["charge_efficiency"])
        np.testing.assert_allclose(energy[1:], energy[:-1] - drawn, atol=1e-9)  # (1e), (1f)
        assert (energy >= 0).all() and (energy <= k["capacity_kwh"]).all()  # (1g)
        np.testing.assert_allclose(energy[[0, -1]], [k["initial_energy_kwh"]] * 2, atol=1e-9)  # (1h)
        fuel = (k["cost_quadratic"] * output**2 + k["cost_linear"] * output + k["cost_constant"]).sum()
        cost = fuel + k["shortfall_price"] * np.abs(missing).sum()
        assert -run["reward"].sum() == pytest.approx(cost, rel=1e-9)
        assert run["generation_cost"].sum() == pytest.approx(fuel, rel=1e-9)


@pytest.mark.slow
@cases
def test_no_policy_beats_hindsight(seed, ramps):
    system, _ = random_system(seed, ramps)
    best = evaluate_on("hindsight", system, 1, seed).returns[0]
    for policy in ("idle", "random", "central", wild(system, seed), *["mpc"] * (seed < 6)):
        assert evaluate_on(policy, system, 1, seed).returns[0] <= best + 1e-8 * abs(best)
    played = rollout_on("hindsight", system, seed)["reward"].sum()
    assert played <= best + 1e-8 * abs(best)
    if not ramps:
        assert played == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_without_ramps_no_store_charges_and_discharges_at_once(seed):
    system, k = random_system(seed, ramps=False)
    optimum = Problem(system.physics, len(k["demand"])).solve(opening_outlook(system.physics, k["demand"]))
    assert np.minimum(optimum.charge, optimum.discharge).max(initial=0) < 1e-4


def test_under_ramps_wasting_power_can_pay_and_hindsight_is_only_a_bound():
    # The generator cannot come down to the second hour's demand, and the store has no room.
    system = Dispatch(
        generators=1, ramp_down_kw=5, capacity_kwh=[0], demand=[60, 50], forecast_error=0, max_discharge_kw=50
    )
    optimum = Problem(system.physics, 2).solve(opening_outlook(system.physics, np.array([60.0, 50.0])))
    assert min(optimum.charge[1, 0], optimum.discharge[1, 0]) > 1
    run = rollout_on("hindsight", system, 0)
    np.testing.assert_allclose(run["spilled"], [0, 5], atol=1e-5)
    assert -run["reward"].sum() == pytest.approx(optimum.cost + 5, abs=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_generators_share_a_demand_at_least_cost_in_any_window(seed):
    system, k = random_system(seed, ramps=False)
    rng = np.random.default_rng(seed)
    n = system.params.generators
    low, high = np.sort(rng.uniform(k["min_generation_kw"], k["max_generation_kw"], (2, n)), axis=0)
    demand, output, best = rng.uniform(low.sum(), high.sum()), np.empty(n), cp.Variable(n)
    least_cost(system.physics.curve, demand, low, high, output, len(output))
    fuel = k["cost_quadratic"] @ best**2 + k["cost_linear"] @ best
    problem = cp.Problem(cp.Minimize(fuel), [best >= low, best <= high, cp.sum(best) == demand])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    np.testing.assert_allclose(output, best.value, atol=1e-4)


def test_a_demand_outside_the_generators_range_falls_short_at_its_price():
    system = Dispatch(demand=[500, 100], forecast_error=0, stores=0, shortfall_price=2, **PAPERS_LIMITS)
    run = rollout_on("idle", system, 0)
    np.testing.assert_allclose([run["unserved"], run["spilled"]], [[40, 0], [0, 20]])
    np.testing.assert_allclose(run["shortfall_cost"], [80, 40])


def test_a_store_overrules_its_action_for_the_balance_and_the_balance_for_its_end():
    system = Dispatch(demand=[470, 460], forecast_error=0, stores=1, **PAPERS_LIMITS)
    run = rollout_on(lambda seen: -np.eye(5)[0], system, 0)
    np.testing.assert_allclose(run["storage_power"][:, 0], [10, -10 / 0.64])
    np.testing.assert_allclose(run["unserved"], [0, 10 / 0.64])
