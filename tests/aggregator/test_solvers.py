import cvxpy as cp
import numpy as np
import pytest

from storagegym.systems.aggregator.baselines import subgradient
from storagegym.systems.aggregator.baselines.central import solve_central
from storagegym.systems.aggregator.baselines.controllers import Lyapunov
from storagegym.systems.aggregator.baselines.distributed import solve_admm
from storagegym.systems.aggregator.baselines.problem import Problem, Slot, objective
from storagegym.systems.aggregator.system import Aggregator

ROWS = 40


def random_states(policy, seed):
    """States and queues. In a quarter the load ties with a generator, and in another with a price."""
    rng, p = np.random.default_rng(seed), policy.system.physics
    units, generators = (ROWS, len(p.capacity)), (ROWS, len(p.max_ramp))
    flexible, sell = rng.choice([0, 4, 16, 16], ROWS) * 1.0, rng.choice([-20, 0, 4, 5, 8], ROWS) * 1.0
    slot = Slot(
        budget_left=np.full(ROWS, 9.0),
        base_load=rng.uniform(0, 25, ROWS),
        flexible_load=flexible,
        buy_price=sell + rng.choice([0, 3, 6, 6, 1200], ROWS),
        sell_price=sell,
        generation=rng.random(generators) ** 3 * p.max_generation,
        energy=rng.uniform(p.min_energy, p.capacity, units),
        renewable=rng.uniform(0, 1.1, units) * (rng.random(units) > 0.1),
    )
    worth = [np.full(ROWS, p.generation_cost[0]), slot.buy_price.clip(0), *rng.uniform(0, 14, (2, ROWS))]
    return slot, policy.weight * flexible * np.choose(np.arange(ROWS) % 4, worth)


def p3_by_cvxpy(policy, slot, queue):
    """P3 as the paper writes it. The rows are independent, so one problem holds them all."""
    p, weight = policy.system.physics, policy.weight
    x, g = cp.Variable(slot.energy.shape), cp.Variable(slot.generation.shape, nonneg=True)
    served, bought, sold = (cp.Variable(ROWS, nonneg=True) for _ in range(3))
    cost = cp.square(x) @ p.wear_cost + g @ p.generation_cost + cp.square(g) @ p.generation_cost_quadratic
    cost += cp.multiply(slot.buy_price, bought) - cp.multiply(slot.sell_price, sold)
    steepest = 2 * p.wear_cost * p.max_charge
    beta = weight * (p.max_buy_price + steepest) + p.max_discharge + p.min_energy
    value = weight * cost + cp.sum(cp.multiply(slot.energy - beta, x), axis=1)
    value -= cp.multiply(queue / np.maximum(slot.flexible_load, 1e-9), served)
    rules = [
        served >= slot.base_load,
        served <= slot.base_load + slot.flexible_load,
        x >= np.full(x.shape, -p.max_discharge),
        x <= np.minimum(slot.renewable, p.max_charge),
        g <= np.full(g.shape, p.max_generation),
        cp.abs(g - slot.generation) <= np.full(g.shape, p.max_ramp),
        cp.sum(g, axis=1) + bought + cp.sum(slot.renewable - x, axis=1) == sold + served,
    ]
    cp.Problem(cp.Minimize(cp.sum(value)), rules).solve(cp.CLARABEL, tol_gap_rel=1e-12, tol_feas=1e-11)
    return value.value


@pytest.fixture(params=range(16))
def case(request, random_params):
    seed = request.param
    system = Aggregator(**(random_params(seed) if seed > 3 else {}))
    policy = Lyapunov(system, weight=[1, 0.25][seed % 2], warm_queue=False)
    return policy, *random_states(policy, seed)


def assert_feasible(problem, y, tolerance):
    assert (y >= problem.low - 1e-12).all() and (y <= problem.high + 1e-12).all()
    np.testing.assert_allclose(y.sum(axis=1), problem.supply, rtol=0, atol=tolerance)


def test_the_price_search_equals_cvxpy(case):
    policy, slot, queue = case
    problem = policy.problem(slot, queue)
    y = solve_central(problem)
    assert_feasible(problem, y, 1e-9)
    assert not (y[:, -2] * y[:, -1]).any()  # Proposition 3.2
    np.testing.assert_allclose(objective(problem, y), p3_by_cvxpy(*case), rtol=1e-9, atol=1e-6)


def test_admm_reaches_the_central_solution(case):
    policy, slot, queue = case
    problem = policy.problem(slot, queue)
    y, rounds, converged = solve_admm(problem, 5.0, 1e-9, 10**6)
    assert converged.all() and (rounds > 1).all()
    assert_feasible(problem, y, 2e-9)
    np.testing.assert_allclose(objective(problem, y), objective(problem, solve_central(problem)), atol=1e-5)


@pytest.fixture
def problem():
    policy = Lyapunov(Aggregator(), warm_queue=False)
    slot, queue = random_states(policy, 0)
    return policy.problem(slot._replace(buy_price=slot.sell_price + 6), queue)


def test_admm_follows_the_unsimplified_iteration(problem):
    rho, y = 5.0, np.zeros(problem.low.shape)
    z, d = y + problem.supply[:, None] / 34, y.copy()
    for rounds in range(1, 30):
        y = (rho * z - d - problem.linear) / (2 * problem.quadratic + rho)
        y = y.clip(problem.low, problem.high)  # (17)
        z = y + d / rho
        z += (problem.supply - z.sum(axis=1))[:, None] / 34  # (18)
        d += rho * (y - z)  # (19)
        ours, counted, converged = solve_admm(problem, rho, 0.0, rounds)
        np.testing.assert_allclose(ours, y, atol=1e-9)
        assert (counted == rounds).all() and not converged.any()


def test_a_unit_learns_of_the_others_only_through_the_next_signal(problem):
    changed = problem._replace(linear=problem.linear.copy())
    changed.linear[:, 1:30] += 7.0

    def first_unit(problem, rounds):
        return solve_admm(problem, 5.0, 0.0, rounds)[0][:, 0]

    assert (first_unit(problem, 1) == first_unit(changed, 1)).all()
    assert (first_unit(problem, 2) != first_unit(changed, 2)).any()


def test_the_subgradient_method_approaches_the_optimum_from_above(problem):
    gaps = objective(problem, subgradient(problem, 2000)) - objective(problem, solve_central(problem))
    assert gaps.min() > -1e-9
    assert gaps[-1].mean() < gaps[199].mean() / 3 < gaps[19].mean() / 9


def test_a_tie_is_shared_in_proportion_to_the_ranges():
    # A load of 0 to 10 and a generator of 0 to 30, both at 8 cents, with 2 kWh of renewables.
    problem = Problem(
        np.zeros((1, 4)),
        np.array([[-8.0, -8, -11, -5]]),
        np.array([[0, -30, -np.inf, 0]]),
        np.array([[10, 0, 0, np.inf]]),
        np.array([2.0]),
    )
    np.testing.assert_allclose(solve_central(problem), [[8, -6, 0, 0]])
