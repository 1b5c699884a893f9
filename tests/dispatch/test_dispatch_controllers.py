"""The controllers against the optimum, and against what the paper says of them."""

import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import storagegym
from storagegym import ConvergenceWarning, InputError
from storagegym.scoring.evaluation import evaluate_on, rollout_on
from storagegym.systems.dispatch.baselines import CONTROLLERS, Consensus
from storagegym.systems.dispatch.baselines.planner import opening_outlook
from storagegym.systems.dispatch.baselines.problem import Problem
from storagegym.systems.dispatch.experiments import reproduce
from storagegym.systems.dispatch.parameters import DEMAND_KW, SIX_BUSES
from storagegym.systems.dispatch.system import Dispatch

pytestmark = pytest.mark.slow

ID = "storagegym/Dispatch-v0"
DEMAND = np.array(DEMAND_KW, float)
LINE = [(node, node + 1) for node in range(1, 6)]
RAMPS = {"ramp_up_kw": 8, "ramp_down_kw": 8}


def fixed(**keywords):
    return Dispatch(**{"demand": DEMAND, "forecast_error": 0, **keywords})


def coordinate(system, **options):
    outlook = opening_outlook(system.physics, np.array(system.params.demand))
    return Consensus(system, **options).coordinate(outlook)


def cost(run):
    return -run["reward"].sum()


@pytest.mark.parametrize(
    ("policy", "dollars"),
    [("idle", 374.9159), *((name, 368.1607) for name in ("central", "mpc", "hindsight", "consensus"))],
)
def test_costs_on_the_fixed_profile(policy, dollars):
    assert cost(rollout_on(policy, fixed(), 0)) == pytest.approx(dollars, abs=5e-5)


def test_the_schedule_has_the_features_that_the_paper_describes():
    run, hours = rollout_on("central", fixed(), 0), np.arange(1, 25)
    at_limit = run["generation"][:, :2] > 60 - 1e-3
    assert at_limit[:, 0].all()
    assert hours[at_limit[:, 1]].tolist() == list(range(9, 21))
    assert hours[np.abs(run["storage_power"][:, 0]) > 1e-3].tolist() == [3, 4, 5, 14, 15]


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"stores": 1},
        {"stores": 0},
        RAMPS,
        RAMPS | {"stores": 1, "ramp_up_kw": 10, "ramp_down_kw": 10},
        RAMPS | {"initial_generation": [60, 40, 60, 40]},
        {"graph": LINE},
        {"graph": [*LINE, (6, 1)]},
    ],
    ids=["two stores", "one", "none", "ramps", "ramps and one store", "ramps from a start", "line", "ring"],
)
def test_consensus_plays_the_central_optimum(keywords):
    central, consensus = (rollout_on(name, fixed(**keywords), 0) for name in ("central", "consensus"))
    np.testing.assert_allclose(consensus["generation"], central["generation"], atol=0.1)
    assert cost(consensus) == pytest.approx(cost(central), rel=1e-4)
    if "ramp_up_kw" in keywords:  # they bind
        assert cost(central) > cost(rollout_on("central", fixed(stores=keywords.get("stores", 2)), 0)) + 0.1


def test_consensus_plays_the_central_optimum_on_a_random_graph_of_sixty():
    rng = np.random.default_rng(0)
    tree = [(rng.integers(1, node), node) for node in range(2, 61)]
    graph = np.array(tree + [rng.choice(60, 2, replace=False) + 1 for _ in range(240)])
    system = fixed(
        cost_quadratic=rng.uniform(2.4e-4, 5.2e-4, 40),
        cost_linear=rng.uniform(0.015, 0.03, 40),
        charge_efficiency=rng.uniform(0.8, 0.9, 20),
        graph=graph,
        demand=10 * DEMAND,
    )
    central = rollout_on("central", system, 0)
    consensus = rollout_on("consensus", system, 0)
    np.testing.assert_allclose(consensus["generation"], central["generation"], atol=0.1)
    assert cost(consensus) == pytest.approx(cost(central), rel=1e-4)


def test_a_round_is_line_15_of_algorithm_1():
    system = fixed(stores=0, graph=[edge for edge in SIX_BUSES if max(edge) <= 4])
    p, prices = system.physics, np.zeros((4, 24))
    laplacian = np.array([[2, -1, 0, -1], [-1, 3, -1, -1], [0, -1, 1, 0], [-1, -1, 0, 2]])
    for k in range(40):
        wanted = (prices.T - p.cost_linear) / (2 * p.cost_quadratic)
        power = wanted.clip(p.min_generation, p.max_generation).T
        prices = prices - 0.3 * laplacian @ prices - 0.004 / (k + 10) * (power - DEMAND / 4)
    outcome = coordinate(system, beta=0.3, step=0.004, max_rounds=40)
    np.testing.assert_allclose(outcome.prices, prices, rtol=1e-10)
    np.testing.assert_allclose(outcome.schedule.generation, power.T, rtol=1e-10)


@pytest.mark.parametrize("epsilons", [(1e-5, 1.0), (1.0, 2e-3)])
@pytest.mark.parametrize("delay", [0.25, 30])
def test_the_papers_rule_stops_in_the_first_round_that_meets_it(epsilons, delay):
    system = fixed(stores=0, graph=LINE[:3])
    p, prices, rounds, settled = system.physics, np.zeros((4, 24)), 0, False
    laplacian = np.array([[1, -1, 0, 0], [-1, 2, -1, 0], [0, -1, 2, -1], [0, 0, -1, 1]])
    while not settled:
        wanted = (prices.T - p.cost_linear) / (2 * p.cost_quadratic)
        power = wanted.clip(p.min_generation, p.max_generation).T
        change = -0.3 * laplacian @ prices - 0.004 / (rounds + delay) * (power - DEMAND / 4)
        prices, rounds = prices + change, rounds + 1
        apart = np.linalg.norm(prices[:, None] - prices, axis=2).max()
        settled = np.linalg.norm(change, axis=1).max() < epsilons[0] and apart < epsilons[1]
    outcome = coordinate(system, beta=0.3, step=0.004, delay=delay, epsilons=epsilons)
    assert outcome.converged and outcome.history[0][-1].rounds == rounds > 16
    np.testing.assert_allclose(outcome.prices, prices, rtol=1e-9)


@pytest.mark.parametrize("stores", [1, 2])
def test_with_small_epsilons_the_papers_rule_ends_at_the_central_optimum(stores):
    system, rounds = fixed(stores=stores), []
    for scale in (100, 1):
        rules = {"epsilons": (scale * 2e-5,) * 2, "store_epsilons": (scale * 0.01, scale * 0.2)}
        rounds.append([checks[-1].rounds for checks in coordinate(system, **rules).history])
    assert np.less(*rounds).all()
    central, consensus = (storagegym.rollout(one, system) for one in ("central", Consensus(system, **rules)))
    np.testing.assert_allclose(consensus["generation"], central["generation"], atol=0.1)
    assert cost(consensus) == pytest.approx(cost(central), rel=1e-5)


@pytest.mark.parametrize("rounds", range(1, 7))
def test_news_of_a_node_travels_one_edge_a_round(rounds):
    one, other = (
        coordinate(fixed(graph=LINE, min_generation_kw=[first, 20, 50, 20]), step=0.005, max_rounds=rounds)
        for first in (30, 31)
    )
    assert (one.prices != other.prices).any(axis=1).tolist() == [node < rounds for node in range(6)]


def test_consensus_never_loads_the_central_solver():
    script = (
        "import sys, storagegym\n"
        f"for stores in (1, 2): storagegym.rollout('consensus', {ID!r}, stores=stores)\n"
        "assert not {'cvxpy', 'clarabel'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_default_step_suits_any_currency():
    p = fixed().physics
    costs = {"cost_quadratic": 100 * p.cost_quadratic, "cost_linear": 100 * p.cost_linear}
    in_cents = fixed(**costs, shortfall_price=100)
    outcomes = coordinate(fixed()), coordinate(in_cents)
    np.testing.assert_allclose(*(outcome.schedule.generation for outcome in outcomes), atol=0.1)
    assert outcomes[1].converged


def test_the_state_holds_the_history_and_tells_whether_it_converged():
    env = gym.make(ID)
    observation, _ = env.reset(seed=0)
    _, state = storagegym.make_policy("consensus", env).predict(observation)
    checks = state["history"][0, 0][state["history"][0, 0, :, 0] > 0]
    assert state["converged"].tolist() == [True]
    assert checks[-1, 0] == state["rounds"][0, 0] and checks[-1, 1:3].max() <= 0.05 < checks[-2, 1:3].max()
    with pytest.warns(ConvergenceWarning, match="100 rounds"):
        _, state = storagegym.make_policy("consensus", env, max_rounds=100).predict(observation)
    assert state["converged"].tolist() == [False] and state["rounds"][0, 0] == 100


@pytest.mark.parametrize("stores", [0, 1, 2])
def test_a_demand_that_cannot_be_met_is_not_called_converged(stores):
    assert not coordinate(
        fixed(demand=[470, 470], stores=stores, max_generation_kw=115), max_rounds=50_000
    ).converged


@pytest.mark.parametrize("stores", [0, 1])
def test_prices_that_hardly_move_are_not_called_converged(stores):
    assert not coordinate(fixed(stores=stores), step=1e-7, max_rounds=1000).converged


def test_the_imbalance_of_algorithm_1_is_its_mean_since_the_check_before():
    # At prices this low every generator stays at its minimum, 120 kW in all.
    checks = coordinate(fixed(stores=0), step=1e-7, max_rounds=100).history[0]
    np.testing.assert_allclose([check.imbalance for check in checks], DEMAND.max() - 120, rtol=1e-3)


@pytest.mark.parametrize("price", [1e3, 1e6, 1e9])
def test_a_prohibitive_shortfall_price_leaves_the_bound_alone(price):
    bound = evaluate_on("hindsight", fixed(shortfall_price=price), 1, 0).returns[0]
    assert bound == pytest.approx(-368.1607, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("consensus", {"beta": 1 / 3}, r"\(15\) needs it below 0.333333"),
        ("consensus", {"beta": 0}, "beta cannot be 0"),
        ("consensus", {"step": float("nan")}, "step cannot be nan"),
        ("consensus", {"tolerance_kw": "tight"}, "tolerance_kw cannot be"),
        ("consensus", {"max_rounds": 0.5}, "max_rounds cannot be"),
        ("consensus", {"warm_start": "no"}, "warm_start cannot be"),
        ("consensus", {"store_step": 0}, "store_step cannot be 0"),
        ("consensus", {"store_delay": -1}, "store_delay cannot be -1"),
        ("consensus", {"delay": 0}, "delay cannot be 0"),
        ("consensus", {"epsilons": 1e-4}, "use a pair"),
        ("consensus", {"store_epsilons": (1, 0)}, "store_epsilons cannot be 0"),
        (
            "consensus",
            {"epsilons": (1, 1), "store_epsilons": (1, 1), "tolerance_kw": 1},
            "Leave out tolerance_kw",
        ),
        ("mpc", {"persistence": 2}, "persistence cannot be 2"),
        ("central", {"beta": 0.1}, "no option 'beta'"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises(InputError, match=message):
        storagegym.make_policy(name, ID, **options)


@pytest.mark.parametrize("name", CONTROLLERS)
@pytest.mark.parametrize("slots", [1, 2, 7, 50])
def test_any_length_of_episode_in_any_batch_and_after_pickling(name, slots):
    system = Dispatch(episode_slots=slots)
    policy = CONTROLLERS[name](system)
    together = evaluate_on(policy, system, 2, 0)
    assert evaluate_on(pickle.loads(pickle.dumps(policy)), system, 1, 1).returns[0] == together.returns[1]
    assert (together.returns <= together.hindsight_returns + 1e-6).all()
    assert (together.returns >= together.idle_returns - 1e-2).all()


@pytest.mark.parametrize("name", ["central", "consensus"])
def test_a_plan_that_runs_out_is_made_again(name):
    run = rollout_on(name, fixed(episode_slots=72), 0)
    assert cost(run) == pytest.approx(3 * 368.1607, abs=1e-3)
    np.testing.assert_allclose(run["energy"][::24], [[250, 200]] * 4, atol=1e-3)


def test_a_later_plan_ramps_from_the_generators_last_output():
    system = fixed(demand=[200] * 4 + [260] * 4, forecast_slots=4, **RAMPS)
    run = rollout_on("central", system, 0)
    outlook = opening_outlook(system.physics, run["demand"][4:])._replace(before=run["generation"][3])
    expected = Problem(system.physics, 4).solve(outlook).generation
    np.testing.assert_allclose(run["generation"][4:], expected, atol=1e-3)
    assert run["storage_power"][4].sum() > 20


def test_planning_again_on_the_error_beats_planning_once():
    system = Dispatch(forecast_error=0.1, split="validation")
    once, hourly = (evaluate_on(name, system, 4, 0) for name in ("central", "mpc"))
    assert once.score < hourly.score < 1


def test_only_the_fitted_mpc_names_the_days_that_it_has_seen():
    assert storagegym.make_policy("mpc", "dispatch/solar").fitted_on.params.split == "train"
    assert storagegym.make_policy("mpc", "dispatch/solar", fitted=False).fitted_on is None


def test_the_experiments_use_the_users_stores():
    settings = {"capacity_kwh": [60, 80], "max_discharge_kw": 5, "charge_efficiency": [0.95, 0.8]}
    report = reproduce(quick=True, settings=settings)
    assert report.claims[0].measured.startswith("peak 388 to 378 kW")
    assert report.claims[2].claim.startswith("Store 1, the more efficient")
    for wrong, words in (({"graph": LINE}, "cannot change graph"), ({"capacity_kwh": [9]}, "2 stores")):
        with pytest.raises(InputError, match=words):
            reproduce(quick=True, settings=wrong)


def test_the_quick_experiments_draw_the_figures_and_judge_the_claims():
    report = reproduce(quick=True)
    assert set(report.figures) == {"fig2", "fig3", "fig4", "convergence"}
    verdicts = [(claim.where, bool(claim.holds)) for claim in report.claims if claim.where.startswith("Fig.")]
    assert verdicts == [("Fig. 2", True), ("Fig. 3", True), ("Fig. 3", True), ("Fig. 4", False)]
    with pytest.raises(InputError, match="data"):
        reproduce(data="homes.csv")
