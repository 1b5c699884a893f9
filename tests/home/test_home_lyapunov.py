import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import storagegym
from storagegym.baselines.play import record
from storagegym.core.batch import Batch
from storagegym.systems.home.baselines.lyapunov import (
    ExactLyapunov,
    Lyapunov,
    closed_form,
    least_drift,
    usage_allowance,
)
from storagegym.systems.home.baselines.slot import Slot
from storagegym.systems.home.dynamics import DEAD_BAND, flows
from storagegym.systems.home.system import Home


def best_flows(p, v, slot, costs):
    """Minimise over (E, Q, F_d, F_s, S_r, S_s): a linear program for idle, charging and discharging."""
    deficit, surplus = max(slot.net_load, 0), max(-slot.net_load, 0)
    limits = [[0, 0, 0, 0, 1, 1], [0, 0, 0, 1, 0, 1], [1, 0, 0, 0, 0, 0], [-1, 1, 0, 0, 0, 0]]
    limits += [[0, 1, 0, 0, 1, 0], [0, 0, 1, 1, 0, 0]]
    found = []
    for rates, entry in (
        ([0, 0], 0),
        ([p.max_charge, 0], p.charge_entry_cost),
        ([0, p.max_discharge], p.discharge_entry_cost),
    ):
        bounds = [surplus, p.max_export, p.max_import, 0, *rates]
        result = linprog(costs, limits, bounds, [[1, -1, 1, 0, 0, 0]], [deficit])
        found.append((result.fun + v * entry, result.x))
    return min(found, key=lambda pair: pair[0])[1]


def situations(count):
    rng, paper = np.random.default_rng(0), Home().physics
    for _ in range(count):
        charge, discharge, export = rng.uniform(0.02, 0.3, 3)
        entries = rng.uniform(1e-4, 2e-3, 2)
        p = paper._replace(max_charge=charge, max_discharge=discharge, max_export=export)
        p = p._replace(charge_entry_cost=entries[0], discharge_entry_cost=entries[1])
        buy = rng.uniform(0.02, 0.15)
        slot = Slot(rng.uniform(-0.4, 0.3), buy, buy * rng.random())
        yield p, rng.uniform(1, 10), rng.uniform(-1, 0.6), rng.uniform(-0.4, 0.2), slot


def assert_same_decision(p, slot, charge, expected):
    bought, from_grid, to_load, to_grid, from_solar, solar_sold = expected
    assert charge == pytest.approx(from_grid + from_solar - to_load - to_grid, abs=1e-9)
    assert flows(p, *slot[:3], charge)[:2] == pytest.approx((bought, to_grid + solar_sold), abs=1e-9)


def test_proposition_1_solves_p4b():
    cases = set()
    for p, v, z, h, slot in situations(400):
        buying, selling = z - h + v * slot.buy_price, z - abs(h) + v * slot.sell_price
        costs = [buying, 0, 0, -selling, z - h, -v * slot.sell_price]
        assert_same_decision(p, slot, closed_form(p, v, z, h, slot), best_flows(p, v, slot, costs))
        cases.add((buying > 0, selling > 0, z > h))
    assert len(cases) == 5


def test_the_exact_variant_minimises_the_drift_itself():
    for p, v, z, h, slot in situations(150):
        sell = v * slot.sell_price
        costs = [v * slot.buy_price, z - h, -z - h, -z - h - sell, z - h, -sell]
        assert_same_decision(p, slot, least_drift(p, v, z, h, 1.5, slot), best_flows(p, v, slot, costs))


@pytest.mark.parametrize("usage_cost", [0.0, 0.3])
@pytest.mark.parametrize("h", [-2.0, -0.3, 0.0, 0.1])
def test_lemma_2_solves_p4a(h, usage_cost):
    p, grid = Home(usage_cost=usage_cost).physics, np.linspace(0, 0.165, 10001)
    best = grid[np.argmin(h * grid + 8 * usage_cost * grid**2)]
    assert usage_allowance(p, 8.0, h) == pytest.approx(best, abs=2e-5)


def test_the_papers_design_by_hand():
    design = Lyapunov(Home()).design
    assert design.weight == pytest.approx((3 - 4 * 0.165) / (0.118 + 0.099 + 0.099 - 0.0189))
    assert design.shift == pytest.approx(design.weight * (0.118 + 0.099) + 2 * 0.165)


@pytest.mark.parametrize("seed", range(20))
def test_proposition_2_the_capacity_limits_never_act(seed):
    rng = np.random.default_rng(seed)
    capacity = rng.uniform(2.5, 6)
    home = Home(
        episode_slots=576,
        capacity_kwh=capacity,
        min_energy_kwh=0.4,
        initial_energy_kwh=rng.choice([0.4, 1.5, capacity]),
        max_charge_kw=rng.uniform(0.5, 3),
        max_discharge_kw=rng.uniform(0.5, 3),
        usage_cost=rng.choice([0, 0.05, 0.6]),
        tariff=rng.uniform(0.01, 0.3, 24),
        sell_ratio=rng.random(),
        mean_solar_kw=rng.uniform(0, 5, 24),
    )
    policy = Lyapunov(home, target_change_kwh=rng.uniform(-1, 1), period_slots=288)
    for run in record(policy, Batch(home, 2), seed):
        action = run["action"][:, 0]
        share = np.sign(action) * (np.abs(action) - DEAD_BAND) / (1 - DEAD_BAND)
        asked = share * np.where(action > 0, home.physics.max_charge, home.physics.max_discharge)
        assert np.abs(asked).sum() > 1
        assert_allclose(run["energy"][0] + asked.cumsum(), run["energy"][1:], atol=1e-5)


def test_a_weight_above_v_max_does_reach_the_capacity():
    assert storagegym.rollout(Lyapunov(Home(), weight=50), "home")["energy"].max() == 3


def test_the_target_change_moves_the_level_and_alternates():
    home = Home(episode_slots=576, capacity_kwh=6)
    rising, falling = (
        storagegym.rollout(
            ExactLyapunov(home, target_change_kwh=change, period_slots=288),
            "home",
            episode_slots=576,
            capacity_kwh=6,
        )["energy"]
        for change in (2, -2)
    )
    assert rising[288] > falling[288] + 1
    assert rising[576] < falling[576] - 1


@pytest.mark.parametrize("change", [-0.5, 0.0, 0.5])
def test_a_day_follows_algorithm_1_with_its_queues_kept_by_hand(change):
    home = Home()
    run = storagegym.rollout(Lyapunov(home, target_change_kwh=change), "home")
    v = (3 - 4 * 0.165 - abs(change)) / (0.118 + 0.099 + 0.099 - 0.0189)
    z, h = 1.5 - (v * (0.118 + 0.099) + 2 * 0.165 + change / 288 - min(change, 0)), 0.0  # (21), (32)
    for t in range(288):
        slot = Slot(run["load"][t] - run["solar"][t], run["buy_price"][t], run["sell_price"][t])
        charge = closed_form(home.physics, v, z, h, slot)
        assert run["charge"][t] == pytest.approx(charge, abs=1e-6)
        z, h = z + charge - change / 288, h + np.clip(-h / (0.6 * v), 0, 0.165) - abs(charge)  # (19), (20)
