"""Hindsight's bound for lossy batteries that never charge and discharge at once."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import storagegym
from storagegym.baselines.hindsight import bound_of
from storagegym.systems.neighborhood.baselines.problem import flattest
from storagegym.systems.neighborhood.system import Neighborhood

SLOTS = 4


def small_street(seed):
    random = np.random.default_rng(seed)
    capacity = random.uniform(0.05, 0.6, 2)
    return Neighborhood(
        split="test",
        num_homes=2,
        episode_slots=SLOTS,
        capacity_kwh=capacity,
        initial_energy_kwh=capacity * random.choice([0, 0.5, 1], 2),
        max_charge_kw=random.uniform(0.5, 5, 2),
        max_discharge_kw=random.uniform(0.5, 5, 2),
        charge_efficiency=random.uniform(0.6, 1, 2),
        discharge_efficiency=random.uniform(0.6, 1, 2),
    )


def least_over_all_directions(system, net_load):
    """The mixed-integer optimum: one convex problem for each choice of charging or discharging."""
    params, charging = system.params, cp.Parameter((SLOTS, 2), nonneg=True)
    up, down = cp.Variable((SLOTS, 2), nonneg=True), cp.Variable((SLOTS, 2), nonneg=True)  # u⁺ and −u⁻
    gained = cp.cumsum(up @ np.diag(params.charge_efficiency) - down, axis=0) / 2
    start = np.tile(params.initial_energy_kwh, (SLOTS, 1))
    rules = [
        up <= charging @ np.diag(params.max_charge_kw),
        down <= (1 - charging) @ np.diag(params.max_discharge_kw),
        start + gained >= 0,
        start + gained <= np.tile(params.capacity_kwh, (SLOTS, 1)),
    ]
    mean = net_load + (cp.sum(up, axis=1) - down @ np.array(params.discharge_efficiency)) / 2
    problem, costs = cp.Problem(cp.Minimize(cp.sum_squares(mean - cp.mean(mean))), rules), []
    for choice in itertools.product((0, 1), repeat=2 * SLOTS):
        charging.value = np.reshape(choice, (SLOTS, 2))
        costs.append(problem.solve(cp.CLARABEL))
    return min(costs)


def test_the_cuts_tighten_the_bound_and_never_pass_the_mixed_integer_optimum():
    tightened = 0
    for seed in range(10):
        system = small_street(seed)
        p, net_load = system.physics, np.random.default_rng(seed).normal(0, 1, SLOTS)
        loose, tight = (flattest(p, net_load, p.initial_energy, one_way=cut)[0] for cut in (False, True))
        assert loose - 1e-7 <= tight <= least_over_all_directions(system, net_load) + 1e-7
        tightened += tight > loose + 1e-3
    assert tightened >= 8


@pytest.mark.parametrize("seed", range(10))
def test_no_policy_beats_the_tighter_bound(seed):
    system = small_street(seed).variant(episode_slots=48)
    bound, reached, *_ = bound_of(system, seed, {})
    played = [
        storagegym.evaluate(name, system, 1, seed).returns[0] for name in ("random", "central-mpc", "droop")
    ]
    assert max(reached, *played) <= bound + 1e-7
