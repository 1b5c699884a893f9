"""A usage cost beyond the square."""

import cvxpy as cp
import numpy as np
import pytest

import storagegym
from storagegym.systems.home.baselines.bound import lookahead_gap, mismatch_bound
from storagegym.systems.home.baselines.lyapunov import Lyapunov
from storagegym.systems.home.system import Home

pytestmark = pytest.mark.slow

COSTS = [
    {"usage_cost": 0.01, "usage_exponent": 1},
    {"usage_cost": 0.1, "usage_exponent": 1.5},
    {"usage_cost": 2, "usage_exponent": 3},
]
NO_ENTRY = {"charge_entry_cost": 0, "discharge_entry_cost": 0}


@pytest.mark.parametrize("slots", [288, 600])  # a linear program, and the search over slopes
@pytest.mark.parametrize("costs", COSTS)
def test_hindsight_is_the_optimum(costs, slots):
    system = Home(split="test", episode_slots=slots, **NO_ENTRY, **costs)
    run, charge = storagegym.rollout("hindsight", system), cp.Variable(slots, bounds=[-0.165, 0.165])
    need, gained = run["load"] - run["solar"] + charge, cp.cumsum(charge)
    cost = cp.sum(cp.maximum(cp.multiply(run["buy_price"], need), cp.multiply(run["sell_price"], need)))
    cost += slots * costs["usage_cost"] * (cp.norm1(charge) / slots) ** costs["usage_exponent"]
    cost += cp.maximum(-0.118 * gained[-1], -0.3 * 0.063 * gained[-1])
    best = cp.Problem(cp.Minimize(cost), [cp.abs(gained) <= 1.5, cp.abs(need) <= 0.3]).solve(cp.CLARABEL)
    assert -storagegym.evaluate("hindsight", system, 1).returns[0] == pytest.approx(best, abs=5e-5)
    usage = slots * costs["usage_cost"] * np.abs(run["charge"]).mean() ** costs["usage_exponent"]
    assert run["usage_cost"].sum() == pytest.approx(usage)


@pytest.mark.parametrize("costs", COSTS)
def test_the_controllers_follow_the_cost_and_stay_below_hindsight(costs):
    score = {
        name: storagegym.evaluate(name, "home/paper", 2, **costs).score  # it refuses what beats the bound
        for name in ("lyapunov", "lyapunov-exact", "lookahead", "mpc", "dp")
    }
    assert score["dp"] > 0.85 and score["mpc"] > 0.5


@pytest.mark.parametrize("costs", COSTS)
def test_the_papers_bounds_hold(costs):
    system = Home(**costs)
    policy, gap = Lyapunov(system), lookahead_gap(system, episodes=4)
    slope = costs["usage_cost"] * costs["usage_exponent"] * 0.165 ** (costs["usage_exponent"] - 1)
    assert policy.design.weight == pytest.approx(
        (3 - 0.66) / (0.118 + slope + max(slope - 0.0189, 0))
    )  # (33)
    assert (gap.measured <= gap.bound).all()  # Theorem 1
    run = storagegym.rollout(policy, system)
    assert abs(run["energy"][-1] - run["energy"][0]) <= mismatch_bound(policy)  # Proposition 3
    asked = np.sign(run["action"][:, 0]) * (np.abs(run["action"][:, 0]) - 0.05) / 0.95 * 0.165
    np.testing.assert_allclose(run["charge"], asked, atol=1e-6)  # Proposition 2: the battery never cuts one
