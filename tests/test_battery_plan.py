import cvxpy as cp
import numpy as np
import pytest

from storagegym.baselines.battery_plan import FREE, Battery, plan_battery, plan_generator, workspace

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
