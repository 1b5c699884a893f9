"""The bound by merged slopes, against the program in cvxpy and against played episodes."""

import numpy as np
import pytest

import storagegym
from storagegym.baselines.hindsight import best_plan
from storagegym.core.batch import Batch
from storagegym.systems.home.baselines.hindsight import solve_by_slopes
from storagegym.systems.home.baselines.program import solve_program
from storagegym.systems.home.dynamics import action_for
from storagegym.systems.home.system import Home

pytestmark = pytest.mark.slow


@pytest.fixture
def inputs_of(played):
    def inputs(home):
        run = played(home, np.zeros(home.params.episode_slots))
        return np.stack([run["load"] - run["solar"], run["buy_price"], run["sell_price"]], axis=1)

    return inputs


@pytest.mark.parametrize("seed", range(60))
def test_both_bounds_hold_and_the_exact_plan_costs_what_it_says(field_home, inputs_of, played, wild, seed):
    home = field_home(seed)
    batch = Batch(home, 1)
    batch.reset(0)
    exact = best_plan(home, batch.clocks[0], exact=True, gap=0)
    assert -played(home, exact.actions)["reward"].sum() == pytest.approx(exact.cost, abs=3e-3)
    assert -wild(home, seed)["reward"].sum() >= exact.cost - 1e-7
    bound, charges = solve_by_slopes(home.physics, inputs_of(home))
    assert bound <= -played(home, exact.actions)["reward"].sum() + 1e-7
    assert -played(home, action_for(home.physics, charges))["reward"].sum() >= exact.cost - 1e-7
    assert solve_program(home.physics, inputs_of(home), False, 0)[0] <= exact.cost + 1e-7


@pytest.mark.parametrize("preset", ["tou", "peak"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"capacity_kwh": 0},
        {"capacity_kwh": 1.5, "max_export_kw": 0.3, "settle": False},
        {"capacity_kwh": 40, "min_energy_kwh": 4, "initial_energy_kwh": 20, "slot_minutes": 15},
    ],
)
def test_a_convex_problem_is_solved_exactly(inputs_of, played, preset, changes):
    home = Home(preset=preset, episode_slots=300, **changes)
    bound, charges = solve_by_slopes(home.physics, inputs_of(home))
    assert bound == pytest.approx(solve_program(home.physics, inputs_of(home), False, 0)[0], abs=1e-7)
    assert -played(home, action_for(home.physics, charges))["reward"].sum() == pytest.approx(bound, abs=1e-4)


def test_with_the_papers_costs_the_bound_is_as_tight_as_the_programs(inputs_of, played):
    home = Home(episode_slots=3 * 288)
    bound, charges = solve_by_slopes(home.physics, inputs_of(home))
    assert bound == pytest.approx(solve_program(home.physics, inputs_of(home), False, 0)[0], rel=2e-4)
    assert bound <= -played(home, action_for(home.physics, charges))["reward"].sum() < 1.003 * bound


def test_export_above_import_gives_an_envelope_close_to_a_real_plan():
    params = {"preset": "tou", "tariff": [0.07] * 5 + [0.27] * 19, "feed_in_price": 0.15}
    bound = storagegym.evaluate("hindsight", "home", 1, **params)
    run = storagegym.rollout("hindsight", "home", **params)
    assert not (run["bought"] * run["sold"]).any()
    gain = bound.returns[0] - bound.idle_returns[0]
    assert 0 <= bound.returns[0] - run["reward"].sum() < 0.05 * gain


@pytest.mark.parametrize("seed", range(25))
def test_the_cost_alone_is_that_of_the_linear_program(seed):
    choose = np.random.default_rng(seed).choice
    system = Home(
        capacity_kwh=choose([0.2, 3, 10]),
        max_charge_kw=choose([0.5, 8]),
        discharge_efficiency=choose([0.85, 1]),
        charge_efficiency=choose([0.9, 1]),
        max_import_kw=choose([2, 3.6, 12]),
        max_export_kw=choose([1, 3.6, 6]),
        usage_cost=choose([0.01, 2]),
        wear_cost=choose([0, 0.01]),
        sell_ratio=choose([0, 0.9, 1]),
        settle=bool(choose(2)),
        episode_slots=choose([12, 200]),
    )
    batch = Batch(system, 1)
    batch.reset(seed)
    assert best_plan(system, batch.clocks[0], cost_only=True).cost == pytest.approx(
        best_plan(system, batch.clocks[0]).cost, abs=1e-8
    )
