"""`self-consumption`, `mpc` and `sdp`."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from storagegym import InputError, make_policy
from storagegym.data.sets.households import FIRST_DAY, synthetic_series
from storagegym.scoring.evaluation import evaluate_on, rollout_on
from storagegym.systems.home.baselines import CONTROLLERS
from storagegym.systems.home.baselines.mpc import plan
from storagegym.systems.home.baselines.outlook import Situation
from storagegym.systems.home.baselines.plan import Terms, describe_slot, new_work
from storagegym.systems.home.baselines.program import solve_program
from storagegym.systems.home.baselines.slot import Slot, energy_cost
from storagegym.systems.home.baselines.worth import BEYOND, add_worth_before
from storagegym.systems.home.system import Home

pytestmark = pytest.mark.slow


def test_self_consumption_never_trades_with_the_battery():
    run = rollout_on("self-consumption", Home(preset="tou", capacity_kwh=2, episode_slots=480), 0)
    surplus, inside = run["solar"] - run["load"], (run["energy"][1:] > 0) & (run["energy"][1:] < 2)
    assert inside.any() and not inside.all()
    assert_allclose(run["charge"][inside], surplus[inside].clip(-2.5, 2.5), atol=1e-6)
    assert (run["charge"] * surplus >= 0).all() and (abs(run["charge"]) <= abs(surplus) + 1e-6).all()


@pytest.mark.parametrize("preset", ["tou", "peak"])
@pytest.mark.parametrize("seed", range(8))
def test_mpcs_plan_has_the_objective_of_cvxpy(preset, seed):
    rng = np.random.default_rng(seed)
    p = Home(preset=preset, initial_energy_kwh=rng.uniform(0, 10), episode_slots=48).physics
    p = p._replace(peak_price=p.peak_price / 28)
    buy = rng.uniform(0.1, 0.5, 48)
    inputs = np.stack([rng.normal(0.3, 1.5, 48), buy, buy * rng.random(48)], axis=1)
    cost = plan(p, inputs, Situation(48, p.initial_energy, 0.0, 0.0), 0.0, new_work(48))[1]
    assert cost == pytest.approx(solve_program(p, inputs, False, 0)[0], abs=1e-6)


@pytest.mark.parametrize(("name", "least"), [("mpc", 0.9999), ("sdp", 0.97)])
@pytest.mark.parametrize("preset", ["tou", "peak"])
def test_an_exact_forecast_of_the_whole_episode_gives_the_optimum(name, least, preset):
    home = Home(preset=preset, households="paper", load_noise=0, solar_noise=0, episode_slots=48)
    assert evaluate_on(name, home, 4, 0).score > least


def test_one_step_of_sdp_is_a_search_over_all_moves():
    p, cells, work = Home(preset="tou").physics, 40, new_work(1)
    levels, slot = np.linspace(0, 10, cells + 1), Slot(0.7, 0.3, 0.08, np.inf)
    worth = np.sort(np.random.default_rng(0).uniform(0, 0.5, cells))[::-1]
    after, before = np.concatenate([[BEYOND] * cells, worth, [-BEYOND] * (cells + 2)]), np.zeros(cells)
    add_worth_before(work, describe_slot(p, slot, Terms(0.0, np.inf, 0.0), work), after, 0.25, 1.0, before)

    charges = np.linspace(-2.5, 2.5, 5001)
    ends = levels[:, None] + np.minimum(0.95 * charges, charges / 0.95)
    later = np.interp(ends, levels, np.append(0, worth.cumsum() / 4), left=-np.inf, right=-np.inf)
    least = ([energy_cost(p, slot, charge) for charge in charges] - later).min(axis=1)
    assert_allclose(before, -np.diff(least) * 4, atol=2e-3)


def controllers_of(home):
    return [name for name, kind in CONTROLLERS.items() if home.market or not kind.needs_market]


@pytest.mark.parametrize("seed", range(12))
def test_no_controller_beats_hindsight_on_a_random_home(field_home, seed):
    home = field_home(seed)
    bound = evaluate_on("hindsight", home, 2, 0).returns
    for name in controllers_of(home):
        policy = make_policy(name, home, weight=3.0) if name.startswith("lyapunov") else name
        assert (evaluate_on(policy, home, 2, 0).returns <= bound + 1e-7).all(), name


@pytest.mark.parametrize(("preset", "least"), [("tou", 0.88), ("peak", 0.55)])
def test_planning_beats_the_rule(preset, least):
    home = Home(preset=preset, split="validation")
    rule, mpc, sdp = (evaluate_on(name, home, 8, 0) for name in ("self-consumption", "mpc", "sdp"))
    assert all((result.returns <= result.hindsight_returns).all() for result in (rule, mpc, sdp))
    assert rule.score + 0.2 < least < mpc.score < sdp.score


@pytest.mark.parametrize(("split", "changed_from"), [("test", 35), ("all", 0)])
def test_sdp_is_not_fitted_on_the_days_that_it_is_scored_on(split, changed_from):
    data = synthetic_series(2, FIRST_DAY, 60, 7)

    def fitted(first_day):
        load = data.load + (np.arange(60 * 48) >= first_day * 48) * (np.arange(60 * 48) % 7)
        home = Home(preset="tou", data=replace(data, load=load), split=split, episode_slots=96)
        return make_policy("sdp", home).model.residuals.outcomes

    assert_array_equal(fitted(changed_from), fitted(60))
    assert np.array_equal(fitted(10), fitted(60)) == (split == "all")


@pytest.mark.parametrize("preset", ["peak", "citylearn"])
def test_dp_learns_nothing_from_a_file_that_is_scored_whole(preset):
    files = [synthetic_series(1, FIRST_DAY, 2, stream) for stream in (7, 8)]
    homes = [Home(preset=preset, data=data, split="all", episode_slots=48, slot_minutes=30) for data in files]
    assert_array_equal(*(make_policy("dp", home).table.cost_to_go for home in homes))


@pytest.mark.parametrize("days", [1, 17])
def test_every_controller_plays_a_whole_short_file(days):
    data = synthetic_series(1, FIRST_DAY, days, 7)
    home = Home(preset="peak", data=data, split="all", episode_slots=48 * days, capacity_kwh=15)
    scores = {name: evaluate_on(name, home, 1, 0).score for name in controllers_of(home)}
    assert max(scores.values()) <= 1 and min(scores["mpc"], scores["sdp"]) > 0


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [("mpc", "margin", 9), ("mpc", "error_hours", -1), ("sdp", "cells", 0), ("sdp", "replan_hours", "6")],
)
def test_a_bad_option_is_named(name, option, value):
    with pytest.raises(InputError, match=option):
        make_policy(name, "home", **{option: value})


def test_the_solar_home_bench(measured, manual):
    bench = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "solar_home_bench.py"))
    found, published = bench["measure"](measured / "solar_home_bench" / "customer12.csv"), bench["PUBLISHED"]
    assert found["self-consumption"][0] == pytest.approx(published["Rule-based"], abs=1e-6)
    assert found["hindsight"] == pytest.approx((published["Anticipative"], 4), abs=2e-6)
    page, best = manual("reference/methods"), min(found["mpc"][0], found["sdp"][0])
    for name, digits in {"self-consumption": 6, "sdp": 4, "mpc": 4, "hindsight": 6}.items():
        assert f"| `{name}` | {found[name][0]:.{digits}f} |" in page
    assert f"costs {best / published['MPC, 24 hours'] - 1:.1%} more than the best published" in page
    assert f"The causal methods end with {found['mpc'][1]:.2f} kWh" in page
