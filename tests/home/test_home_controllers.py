import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import storagegym
from storagegym import InputError, make_policy
from storagegym.baselines.hindsight import best_plan
from storagegym.core.batch import Batch
from storagegym.data.series import Series
from storagegym.scoring.evaluation import evaluate_on
from storagegym.scoring.scores import score_of
from storagegym.systems.home.baselines import CONTROLLERS
from storagegym.systems.home.system import Home

pytestmark = pytest.mark.slow

TOLERANCE = 2e-5  # dollars: the tangents, and float32 actions at 20 $/kWh


def plan(home, **options):
    batch = Batch(home, 1)
    batch.reset(0)
    return best_plan(home, batch.clocks[0], **options)


def cost(policy, home):
    return -evaluate_on(policy, home, 1, 0).returns[0]


@pytest.mark.parametrize("seed", range(40))
def test_no_policy_beats_hindsight_and_the_exact_plan_costs_what_it_says(random_home, played, wild, seed):
    home = random_home(seed)
    relaxed, exact = plan(home), plan(home, exact=True, gap=0)
    assert relaxed.cost <= exact.cost + 1e-7
    assert -played(home, exact.actions)["reward"].sum() == pytest.approx(exact.cost, abs=TOLERANCE)
    policies = ["idle", "random", "lookahead", make_policy("dp", home, training_episodes=4)]
    policies += [make_policy(name, home, weight=3.0) for name in ("lyapunov", "lyapunov-exact")]
    costs = [cost(policy, home) for policy in policies]
    costs += [-run["reward"].sum() for run in (wild(home, seed), played(home, relaxed.actions))]
    assert min(costs) >= exact.cost - 1e-7


def test_a_whole_day_is_solved_within_the_gap_and_the_relaxation_is_tight(played):
    home = Home(split="test")
    relaxed, exact = plan(home), plan(home, exact=True, gap=1e-3)
    replayed = -played(home, exact.actions)["reward"].sum()
    assert relaxed.cost - 1e-7 <= exact.cost <= replayed <= exact.cost + 1e-3 + TOLERANCE
    assert -played(home, relaxed.actions)["reward"].sum() < 1.003 * relaxed.cost


@pytest.mark.parametrize("limits", [{}, {"max_import_kw": 1e4, "max_export_kw": 1e4, "capacity_kwh": 0.4}])
def test_a_rating_beyond_what_can_flow_leaves_the_bound_as_it_is(limits):
    enough, excessive = (Home(max_charge_kw=kw, max_discharge_kw=kw, **limits) for kw in (9, 1e4))
    assert plan(excessive).cost == pytest.approx(plan(enough).cost, abs=1e-7)


@pytest.mark.parametrize("seed", range(60))
def test_lookahead_finds_the_optimum_of_its_frame(random_home, seed):
    frame = 1 + seed % 5
    home = random_home(seed, episode_slots=frame, settle=False, max_import_kw=4.3)
    policy = make_policy("lookahead", home, frame_slots=frame)
    assert cost(policy, home) == pytest.approx(plan(home, exact=True, gap=0).cost, abs=2e-6)


def test_lookahead_solves_each_frame_from_where_the_last_one_ended():
    run = storagegym.rollout("lookahead", "home", episode_slots=7, initial_energy_kwh=0.2, load_noise=0)
    # At 0.063 $/kWh it serves the load until it is empty: three slots, then one more.
    assert_allclose(run["energy"][[3, 6]], [0.05, 0], atol=3e-3)


def test_lookahead_asks_for_the_view_that_it_needs():
    assert make_policy("lookahead", "home").view_options == {"lookahead_slots": 2}
    assert make_policy("lookahead", Home(lookahead_slots=5)).view_options == {"lookahead_slots": 5}
    plain, wider = (storagegym.evaluate("lookahead", "home", 2, lookahead_slots=seen) for seen in (0, 5))
    assert plain.information == "foresight"
    assert_array_equal(plain.returns, wider.returns)


@pytest.fixture(scope="module")
def dp():
    return make_policy("dp", "home")


def test_dp_is_close_to_hindsight(dp):
    result = storagegym.evaluate(dp, "home", episodes=16)
    assert (result.returns <= result.hindsight_returns).all()
    assert score_of(result.returns, result.idle_returns, result.hindsight_returns) >= 0.93


def test_dp_matches_hindsight_when_nothing_is_random():
    home = Home(load_noise=0, solar_noise=0)
    assert evaluate_on(make_policy("dp", home, training_episodes=1), home, 1, 0).score > 0.97


def test_dp_fits_a_file_that_has_no_training_episode():
    load = np.full((1, 144), 0.4)
    data = Series(np.datetime64("2020-01-01T00:00"), 30, ("a",), load, 0 * load)
    home = Home(data=data, split="all", episode_slots=3 * 288)
    assert cost(make_policy("dp", home, training_episodes=1), home) < cost("idle", home)


@pytest.mark.parametrize(
    ("policy", "params", "dollars"),
    [
        ("greedy", {}, 1.40),
        ("greedy", {"max_export_kw": 0}, 1.53),
        ("lyapunov", {}, 1.47),
        ("lyapunov", {"capacity_kwh": 6}, 1.36),
        ("lyapunov-exact", {}, 1.356),
        ("dp", {}, 1.292),
    ],
)
def test_daily_costs_agree_with_a_separate_implementation(dp, policy, params, dollars):
    result = storagegym.evaluate(dp if policy == "dp" else policy, "home", episodes=512, **params)
    assert -result.returns.mean() == pytest.approx(dollars, rel=0.01)


@pytest.mark.parametrize("name", CONTROLLERS)
def test_a_row_is_the_same_in_any_batch_and_after_pickling(name):
    home = Home(
        episode_slots=40, settle=False, spot_prices="synthetic" if CONTROLLERS[name].needs_market else None
    )
    policy = make_policy(name, home)
    together = evaluate_on(policy, home, 5, 0).returns
    assert_array_equal(evaluate_on(pickle.loads(pickle.dumps(policy)), home, 1, 3).returns, together[3:4])


@pytest.mark.parametrize(("slots", "prices"), [(1, True), (2, False), (7, True), (288, False), (576, True)])
def test_every_controller_works_on_measured_data(measured, slots, prices):
    prices = measured / "aemo_nsw_30min" if prices else None
    home = Home(data=measured / "ausgrid", prices=prices, split="test", episode_slots=slots)
    bound = evaluate_on("hindsight", home, 2, 0).returns
    for name in (name for name, kind in CONTROLLERS.items() if prices or not kind.needs_market):
        policy = make_policy(name, home, training_episodes=4) if name == "dp" else name
        assert (evaluate_on(policy, home, 2, 0).returns <= bound + 1e-7).all()


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("lyapunov", "weight", 0),
        ("lyapunov", "weight", float("nan")),
        ("lyapunov", "target_change_kwh", "1"),
        ("lyapunov", "target_change_kwh", 2.5),
        ("lyapunov-exact", "target_change_kwh", -4),
        ("lyapunov", "period_slots", 0),
        ("lookahead", "frame_slots", 9),
        ("dp", "training_episodes", 1.5),
        ("hindsight", "exact", "yes"),
        ("hindsight", "gap", -1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*gap has no effect")
def test_a_bad_option_is_named(name, option, value):
    with pytest.raises(InputError, match=option):
        storagegym.evaluate(make_policy(name, "home", **{option: value}), "home", episodes=1)


@pytest.mark.parametrize(
    ("params", "remedy"),
    [({"capacity_kwh": 0.5}, "capacity_kwh"), ({"tariff": 0, "usage_cost": 0}, "max_buy_price")],
)
def test_lyapunov_says_why_there_is_no_v_max(params, remedy):
    with pytest.raises(InputError, match=remedy):
        make_policy("lyapunov", Home(**params))
