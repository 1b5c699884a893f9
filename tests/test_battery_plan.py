import cvxpy as cp
import numpy as np
import pytest

from storagegym.baselines.battery_plan import FREE, Battery, plan_battery, plan_generator, workspace
from storagegym.baselines.battery_revision import revise_plan

pytestmark = pytest.mark.slow

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
WORK = workspace(48)  # shared, so each solve starts on the leavings of another


def solve(battery, level, end_level, quadratic, linear):
    charge, discharge = np.empty((2, len(linear)))
    plan_battery(battery, level, end_level, quadratic, np.asarray(linear, float), charge, discharge, WORK)
    return charge, discharge


def random_prices(rng, slots):
    prices = rng.normal(rng.choice([-1, 0, 2]), 1, slots)
    return prices.round() if rng.random() < 0.4 else prices  # whole numbers make ties


def random_problem(rng):
    def size(high):
        return float(rng.choice([0, 1, rng.uniform(0.1, high)], p=[0.08, 0.32, 0.6]))

    efficiencies = rng.choice([1, 0.5, rng.uniform(0.6, 1)], 2) if rng.random() < 0.75 else (1.0, 1.0)
    battery = Battery(size(8), size(2), size(2), *map(float, efficiencies), bool(rng.integers(2)))
    slots = int(rng.choice([1, 2, 7, 24, 48]))
    level, end_level = rng.choice([0, 1, rng.random()], 2) * battery.capacity
    end_level = np.clip(
        end_level,
        level - 0.99 * slots * battery.max_discharge / battery.discharge_efficiency,
        level + 0.99 * slots * battery.max_charge * battery.charge_efficiency,
    )
    quadratic = float(rng.choice([0, 0, 1e-13, 1e-8, 0.01, 0.5, 5]))
    return battery, level, end_level if rng.random() < 0.5 else FREE, quadratic, random_prices(rng, slots)


def battery_model(battery, level, end_level, quadratic, linear):
    charge, discharge = cp.Variable(len(linear)), cp.Variable(len(linear))
    levels = level + cp.cumsum(battery.charge_efficiency * charge - discharge / battery.discharge_efficiency)
    up, down = battery.max_charge, battery.max_discharge
    rules = [charge >= 0, discharge >= 0, charge <= up, discharge <= down]
    rules += [levels >= 0, levels <= battery.capacity]
    if battery.shared_limit:
        rules.append(charge * down + discharge * up <= up * down)
    if not np.isnan(end_level):
        rules.append(levels[-1] == end_level)
    power = charge - discharge
    cost = quadratic * cp.sum_squares(power) + linear @ power
    return cp.Problem(cp.Minimize(cost), rules), (charge, discharge)


def assert_optimal(problem, variables, values):
    best = problem.solve(**TIGHT)
    for variable, value in zip(variables, values, strict=True):
        variable.value = value
    assert max(np.max(rule.violation()) for rule in problem.constraints) < 1e-9
    assert problem.objective.value == pytest.approx(best, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_battery_equals_cvxpy(seed):
    rng = np.random.default_rng(seed)
    wasted = 0
    for _ in range(40):
        problem = random_problem(rng)
        charge, discharge = solve(*problem)
        assert_optimal(*battery_model(*problem), (charge, discharge))
        wasted += np.any(charge * discharge > 1e-6)
    assert wasted  # the problems do include charging and discharging at once


def test_a_lossy_trade_by_hand():
    battery = Battery(10.0, 2.0, 5.0, 0.9, 0.8, False)
    np.testing.assert_allclose(solve(battery, 0.0, FREE, 0.0, [1, 2]), [[2, 0], [0, 2 * 0.9 * 0.8]])
    np.testing.assert_allclose(solve(battery, 0.0, FREE, 0.0, [1, 1.3]), 0, atol=1e-12)  # 1.3 * 0.72 < 1


@pytest.mark.parametrize(("efficiency", "price"), [(1.0, 0.0), (1.0, 3.0), (0.8, 0.0)])
def test_a_battery_that_cannot_gain_stays_idle(efficiency, price):
    battery = Battery(500.0, 50.0, 50.0, efficiency, efficiency, False)
    np.testing.assert_allclose(solve(battery, 250.0, 250.0, 0.0, np.full(24, price)), 0, atol=1e-12)


@pytest.mark.parametrize("quadratic", [0.0, 1.0])
def test_an_end_level_out_of_reach_is_approached(quadratic):
    battery = Battery(10.0, 1.0, 2.0, 0.9, 0.8, True)
    np.testing.assert_allclose(solve(battery, 0.0, 10.0, quadratic, [5, -1, 2]), [[1] * 3, [0] * 3])
    np.testing.assert_allclose(solve(battery, 10.0, 0.0, quadratic, [5, -1, 2]), [[0] * 3, [2] * 3])


def revisions(seed, problems):
    """Random problems whose costs drift, each with its revised plan, or None where that was refused."""
    rng = np.random.default_rng(seed)
    for _ in range(problems):
        battery, level, end_level, quadratic, linear = random_problem(rng)
        plan = solve(battery, level, end_level, quadratic, linear)
        for _ in range(4):
            linear = linear + rng.normal(0, rng.choice([1e-4, 0.03, 0.3, 2]), len(linear))
            problem = battery, level, end_level, quadratic, linear
            revised = revise_plan(*problem, *plan)
            yield problem, plan if revised else None
            if not revised:
                plan = solve(*problem)


def test_a_revised_plan_equals_cvxpy():
    proved = 0
    for problem, plan in revisions(0, 60):
        if plan is not None:
            assert_optimal(*battery_model(*problem), plan)
            proved += 1
    assert proved > 30


@pytest.mark.parametrize("seed", range(3))
def test_a_revised_plan_is_the_one_solved_afresh(seed):
    lossy = refused = 0
    for problem, plan in revisions(seed, 1500):
        if plan is None:
            refused += 1
        else:
            np.testing.assert_allclose(plan, solve(*problem), atol=1e-6)
            lossy += problem[0].charge_efficiency < 1
    assert lossy > 300
    assert refused > 300


def test_a_revision_by_hand():
    start = Battery(3.0, 2.0, 2.0, 1.0, 1.0, True), 0.0, FREE, 0.5
    plan = solve(*start, [1, 3])  # buy p and sell it: p² - 2p is least at 1
    assert revise_plan(*start, np.array([1.0, 4.0]), *plan)
    np.testing.assert_allclose(plan, [[1.5, 0], [0, 1.5]])
    assert not revise_plan(*start, np.array([1.0, 6.0]), *plan)  # 2.5 is beyond the rate


@pytest.mark.parametrize("efficiency", [1.0, 0.9])
@pytest.mark.parametrize("end_level", [FREE, 0.0])
@pytest.mark.parametrize("rate", [1.0, 1e4])
def test_a_small_change_of_prices_needs_no_fresh_solve(efficiency, end_level, rate):
    rng = np.random.default_rng(0)
    start = Battery(8.0, rate, rate, efficiency, efficiency, True), 3.0, end_level, 0.1
    revised = 0
    for _ in range(50):
        linear = 2 + np.sin(np.arange(48) / 4) + rng.normal(0, 0.1, 48)
        revised += revise_plan(*start, linear + rng.normal(0, 1e-5, 48), *solve(*start, linear))
    assert revised >= 48


def test_a_plan_that_misses_its_end_level_is_not_revised():
    problem = Battery(10.0, 1.0, 1.0, 1.0, 1.0, True), 5.0, 0.0, 1.0, np.array([5.0, 1.0])
    assert not revise_plan(*problem, *solve(*problem))


@pytest.mark.parametrize("seed", range(2))
def test_generator_equals_cvxpy(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        slots = int(rng.choice([1, 2, 24]))
        low = float(rng.choice([0, 0.5]))
        high = low + float(rng.choice([0, 1, 3], p=[0.1, 0.4, 0.5]))
        down, up = rng.choice([0, 0.25, rng.uniform(0, 1), np.inf], 2)
        before = float(rng.choice([FREE, low, high, rng.uniform(low, high)]))
        quadratic, linear = float(rng.choice([0.001, 0.5, 2])), -random_prices(rng, slots)
        planned = np.empty(slots)
        plan_generator(low, high, down, up, before, quadratic, linear, planned, workspace(slots))

        output = cp.Variable(slots)
        path = cp.hstack([output[:1] if np.isnan(before) else np.array([before]), output])
        rules = [output >= low, output <= high, cp.diff(path) <= min(up, 9), cp.diff(path) >= -min(down, 9)]
        problem = cp.Problem(cp.Minimize(quadratic * cp.sum_squares(output) + linear @ output), rules)
        assert_optimal(problem, [output], [planned])
