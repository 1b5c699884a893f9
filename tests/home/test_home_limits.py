"""A limit on the day's cycles, and a battery that charges only from spare solar."""

import runpy
from pathlib import Path

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

import storagegym
from storagegym import InputError
from storagegym.data.series import Prices, Series

LIMITS = [
    {"max_cycles_per_day": 0.4},
    {"grid_charging": False},
    {"max_cycles_per_day": 1.3, "grid_charging": False},
]


def random_case(seed, limits, lowest_price=0.01):
    """Two and a half days of hours, with random inputs and a random battery."""
    random, hours = np.random.default_rng(seed), 9 * 24
    load, solar = (
        random.uniform(0, 2, (1, hours)),
        random.uniform(0, 4, (1, hours)) * (random.random(hours) < 0.5),
    )
    prices = Prices(60, spot=random.uniform(lowest_price, 0.5, hours))
    return {
        "data": Series(np.datetime64("2020-01-01T00:00"), 60, ("a",), load, solar, prices),
        "slot_minutes": 60,
        "episode_slots": 60,
        "capacity_kwh": random.uniform(2, 8),
        "min_energy_kwh": 0.5,
        "initial_energy_kwh": 1.5,
        "max_charge_kw": random.uniform(1, 4),
        "max_discharge_kw": random.uniform(1, 4),
        "charge_efficiency": random.choice([1.0, 0.85]),
        "discharge_efficiency": 0.9,
        "max_export_kw": 20,
        "demand_charge": random.choice([0.0, 0.4]),
        "settle": False,
        "curtail": True,
        **limits,
    }


def least_cost(run):
    """The bill as a linear program, from the definitions alone."""
    p, net = run.system.params, run["load"] - run["solar"]
    charge, discharge = cp.Variable(len(net), nonneg=True), cp.Variable(len(net), nonneg=True)
    taken, grid = discharge / p.discharge_efficiency, net + charge - discharge
    energy = p.initial_energy_kwh + cp.cumsum(p.charge_efficiency * charge - taken)
    rules = [
        charge <= p.max_charge_kw,
        discharge <= p.max_discharge_kw,
        energy >= p.min_energy_kwh,
        energy <= p.capacity_kwh,
    ]
    if not p.grid_charging:
        rules.append(charge <= np.maximum(-net, 0))
    if p.max_cycles_per_day:
        rules += [
            cp.sum(taken[day : day + 24]) <= p.max_cycles_per_day * p.capacity_kwh for day in (0, 24, 48)
        ]
    trade = cp.sum(cp.maximum(cp.multiply(run["buy_price"], grid), cp.multiply(run["sell_price"], grid)))
    cost = trade + p.wear_cost * cp.sum(discharge) + p.demand_charge * cp.pos(cp.max(grid))
    return cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL)


def assert_within_limits(run):
    p = run.system.params
    if not p.grid_charging:
        assert (run["charge"] <= np.maximum(run["solar"] - run["load"], 0) + 1e-12).all()
        assert (run["bought"][run["charge"] > 0] < 1e-12).all()
    if p.max_cycles_per_day:
        by_day = np.add.reduceat(
            np.maximum(-np.diff(run["energy"]), 0), range(0, p.episode_slots, p.slots_per_day)
        )
        assert by_day.max() <= p.max_cycles_per_day * p.capacity_kwh + 1e-9


@pytest.mark.parametrize("limits", LIMITS, ids=str)
@pytest.mark.parametrize("seed", range(6))
def test_hindsight_is_an_independent_linear_program(seed, limits):
    case = random_case(seed, limits)
    run = storagegym.rollout("hindsight", "home/tou", **case)
    bound = storagegym.evaluate("hindsight", "home/tou", episodes=1, **case).returns[0]
    assert -bound == pytest.approx(least_cost(run), abs=1e-5)
    assert run["reward"].sum() == pytest.approx(bound, abs=1e-4)
    assert_within_limits(run)


@pytest.mark.parametrize("limits", LIMITS, ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_no_policy_beats_hindsight_or_breaks_a_limit(seed, limits):
    case = random_case(seed, limits, lowest_price=-0.3)
    bound = storagegym.evaluate("hindsight", "home/tou", episodes=1, **case).returns[0]
    for policy in ("random", "self-consumption", "mpc", "markov", "threshold"):
        run = storagegym.rollout(policy, "home/tou", **case)
        assert run["reward"].sum() <= bound + 1e-6
        assert_within_limits(run)


def test_the_observation_shows_what_is_left_of_the_day():
    env = gym.make(
        "storagegym/Home-v0", preset="tou", max_cycles_per_day=0.5, initial_energy_kwh=10, max_export_kw=50
    )
    seen = [env.reset(seed=0)[0], *(env.step(np.float32([-1]))[0] for _ in range(49))]
    left = env.unwrapped.layout.read(seen, "cycles_left")
    after_one = 0.5 - 2.5 / 0.95 / 10
    assert left[[0, 1, 2, 47, 48, 49]] == pytest.approx([0.5, after_one, 0, 0, 0.5, after_one], abs=1e-6)


def test_the_check_figures_on_measured_prices(measured):
    best = storagegym.evaluate(
        "hindsight", "home/arbitrage", prices=measured / "aemo_nsw_2024_2025", max_cycles_per_day=1
    )
    assert (len(best.returns), round(best.returns[0], 2), round(best.returns.sum(), 2)) == (
        34,
        2364.24,
        182844.67,
    )


@pytest.mark.parametrize(
    ("name", "task", "params", "lead"),
    [
        ("markov", "home/arbitrage", {"max_cycles_per_day": 1}, 0.1),
        ("mpc", "home/tou", {"max_cycles_per_day": 0.3, "episode_slots": 7 * 48}, 0.1),
    ],
)
def test_a_plan_for_the_cycles_is_ahead_of_one_that_is_clipped(name, task, params, lead):
    clipped = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "daily_cycles.py"))["clipped"]
    planned, cut = (
        storagegym.evaluate(one, task, 6, split="validation", **params) for one in (name, clipped(name))
    )
    assert planned.score > max(cut.score + lead, 0.55)


@pytest.mark.parametrize("name", ["mpc", "sdp"])
def test_a_plan_for_solar_alone_is_near_the_optimum(name):
    assert storagegym.evaluate(name, "home/tou", 8, grid_charging=False, episode_slots=7 * 48).score > 0.85


@pytest.mark.parametrize(
    ("algo", "steps", "limits"), [("value", 150_000, LIMITS[1]), ("es", 6_000_000, LIMITS[0])]
)
def test_a_learner_handles_each_limit(algo, steps, limits):
    params = {"episode_slots": 7 * 48, **limits}
    agent = storagegym.train("home/tou", algo, steps=steps, **params)
    rule = storagegym.evaluate("self-consumption", "home/tou", 16, **params)
    assert storagegym.evaluate(agent, "home/tou", 16, **params).score > rule.score + 0.05


def test_those_that_do_not_plan_with_cycles_name_one_that_does():
    with pytest.raises(InputError, match="Use mpc"):
        storagegym.evaluate("sdp", "home/tou", max_cycles_per_day=1)
    with pytest.raises(InputError, match="controller mpc or markov"):
        storagegym.train("home/tou", "value", max_cycles_per_day=1)


def test_the_bills_the_wear_and_the_cycles_are_those_of_the_episode():
    case = random_case(0, {}) | {"episode_slots": 72, "demand_charge": 0.0}
    table = storagegym.compare(["mpc"], "home/tou", 1, controllers=False, **case)
    for name in ("mpc", "hindsight"):
        row = table.to_frame().set_index("policy").loc[name]
        run, idle = (storagegym.rollout(one, "home/tou", **case) for one in (name, "idle"))
        delivered, bills = (
            np.maximum(-run["charge"], 0).sum(),
            [one["trade_cost"].sum() for one in (idle, run)],
        )
        assert [row["bill_without"], row["bill"], row["cash_saving"]] == pytest.approx(
            [*bills, bills[0] - bills[1]], abs=1e-4
        )
        assert row["saving"] == pytest.approx(row["cash_saving"] - 0.03 * delivered, abs=1e-4)
        assert row["cycles"] == pytest.approx(delivered / 0.9 / case["capacity_kwh"])
        if name == "mpc":
            assert f"is {bills[0]:.2f} $ without the battery, and {bills[1]:.2f} $ with mpc" in " ".join(
                str(table).split()
            )
