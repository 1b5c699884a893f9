"""Markov inputs, and costs beyond the square, against a second statement of P1."""

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

import storagegym
from storagegym import InputError
from storagegym.baselines.hindsight import bound_of
from storagegym.systems.aggregator import baselines
from storagegym.systems.aggregator.baselines import powers
from storagegym.systems.aggregator.baselines.central import solve_central
from storagegym.systems.aggregator.baselines.controllers import Lyapunov
from storagegym.systems.aggregator.baselines.distributed import solve_admm
from storagegym.systems.aggregator.baselines.problem import objective
from storagegym.systems.aggregator.system import Aggregator

pytestmark = pytest.mark.slow

ID = "storagegym/Aggregator-v0"
CHAIN = {
    "weather_chain": [[0.8, 0.2], [0.4, 0.6]],
    "weather_renewable": [(0, 0.2), (0.5, 1)],
    "weather_load": [1, 0.5],
    "weather_price": [1.5, 0.5],
}
SMALL = {"num_units": 3, "episode_slots": 24, "max_renewable_kwh": 8, "wear_cost": [0.5, 1, 4]}
CURVED = {"generation_cost": 5, "generation_cost_quadratic": 0.05}
EXPONENTS = [(1, 1), (1.5, 2.5), (3, 1.25)]
OPTIONS = [
    CHAIN,
    *({"wear_exponent": wear, "generation_exponent": fuel, **CURVED} for wear, fuel in EXPONENTS),
]


def least_cost(run):
    params, slots = run.system.params, len(run["reward"])
    x, shed, g = (
        cp.Variable((slots, 3)),
        cp.Variable(slots, bounds=[0, 1]),
        cp.Variable(slots, bounds=[0, 50]),
    )
    bought, sold = cp.Variable(slots, nonneg=True), cp.Variable(slots, nonneg=True)
    gained, served = cp.cumsum(x, axis=0), run["base_load"] + cp.multiply(run["flexible_load"], 1 - shed)
    rules = [
        cp.abs(x) <= 1.1,
        x <= run["renewable"],
        cp.abs(gained) <= 27.1,
        cp.sum(shed) <= slots / 2,
        cp.abs(cp.diff(cp.hstack([0, g]))) <= 5,
        g + bought + cp.sum(run["renewable"] - x, axis=1) == sold + served,
    ]
    dearest, cheapest = 12 * max(params.weather_price), 4 * min(params.weather_price)
    cost = run["buy_price"] @ bought - run["sell_price"] @ sold + params.generation_cost[0] * cp.sum(g)
    cost += params.generation_cost_quadratic[0] * cp.sum(g**params.generation_exponent)
    cost += cp.sum(cp.abs(x) ** params.wear_exponent @ np.array(params.wear_cost))
    cost += cp.sum((dearest - cheapest) * cp.neg(gained[-1]) - cheapest * gained[-1])
    return cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL)


@pytest.mark.parametrize("options", OPTIONS)
def test_hindsight_is_the_optimum_and_no_policy_beats_it(options):
    system = Aggregator(split="test", **SMALL, **options)
    run, bound = (
        storagegym.rollout("hindsight", system),
        storagegym.evaluate("hindsight", system, 1).returns[0],
    )
    assert -bound == pytest.approx(least_cost(run), rel=1e-5)
    assert run["reward"].sum() == pytest.approx(bound, rel=1e-4)
    for name in ("idle", "random", "greedy", "naive", "lyapunov", "sdp"):
        assert storagegym.evaluate(name, system, 1).returns[0] < bound


@pytest.mark.parametrize("options", OPTIONS)
def test_a_slots_problem_is_solved_exactly_and_admm_reaches_it(options):
    problem = Lyapunov(Aggregator(**SMALL, **options), warm_queue=False).sample_problems(6)
    least = objective(problem, solve_central(problem))
    by_messages, _, converged = solve_admm(problem, 5.0, 1e-6, 10**6)
    assert converged.all()
    np.testing.assert_allclose(objective(problem, by_messages), least, rtol=1e-6, atol=1e-4)
    for row in range(6):
        y = cp.Variable(7, bounds=[problem.low[row], problem.high[row]])
        powers = [2] * 7 if problem.exponents is None else problem.exponents
        cost = (
            sum(problem.quadratic[row, i] * cp.abs(y[i]) ** powers[i] for i in range(7))
            + problem.linear[row] @ y
        )
        best = cp.Problem(cp.Minimize(cost), [cp.sum(y) == problem.supply[row]]).solve(cp.CLARABEL)
        assert least[row] == pytest.approx(best, rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("options", OPTIONS)
def test_the_largest_weight_keeps_the_storage_in_range_without_help(options):
    """Proposition 1: the environment never has to cut a charge."""
    system = Aggregator(**SMALL | {"episode_slots": 600, "capacity_kwh": 8}, **options)
    policy = Lyapunov(system, warm_queue=False)
    params, run = system.params, storagegym.rollout(policy, system)
    slopes = 2 * 4 * params.wear_exponent * 1.1 ** (params.wear_exponent - 1)
    spread = 12 * max(params.weather_price) - 4 * min(params.weather_price)
    assert policy.weight == pytest.approx((8 - 2.2) / (spread + slopes))  # (14)
    np.testing.assert_allclose(run["charge"], 1.1 * run["action"][:, :3], atol=1e-5)


@pytest.mark.parametrize("options", OPTIONS[1:])
def test_theorem_1_holds_with_other_exponents(options):
    system, lengths = Aggregator(**SMALL, **options), {"burn_in": 300, "slots": 300, "runs": 4}
    cost, dual = (
        baselines.long_run_cost(Lyapunov, system, **lengths),
        baselines.dual_bounds(system, **lengths),
    )
    # The dual is a lower bound on the least cost, so each of these is enough for its part of the theorem.
    assert cost < dual.mean() + baselines.gap_bound(system)
    assert baselines.lower_bound(system, **lengths) < dual.mean()


@pytest.mark.parametrize("seed", range(100))
def test_hindsight_solves_any_exponents_and_no_policy_beats_it(seed, random_params):
    random = np.random.default_rng([1, seed])
    awkward = random.choice([1, 1.0001, 2, 2.37, 8], 2)
    wear, fuel = np.where(random.random(2) < 0.25, awkward, random.uniform(1, 8, 2))
    params = random_params(seed, lossless=True) | {
        "generation_cost_quadratic": 10 ** random.uniform(-5, -0.5)
    }
    system = Aggregator(split="test", wear_exponent=wear, generation_exponent=fuel, **params)
    bound, reached, *_ = bound_of(system, seed, {})
    assert reached == pytest.approx(bound, rel=1e-5, abs=1e-5)
    for policy in ("idle", "random", "greedy", Lyapunov(system, warm_queue=False)):
        assert storagegym.evaluate(policy, system, 1, seed).returns[0] <= bound + 1e-6 * (1 + abs(bound))


@pytest.mark.parametrize("options", OPTIONS[2:])
def test_tangents_find_the_optimum_where_the_cones_fail(options, monkeypatch):
    monkeypatch.setitem(powers.CONE_OPTIONS, "max_iter", 1)
    system = Aggregator(split="test", **SMALL, **options)
    bound, reached, *_ = bound_of(system, 0, {})
    assert -bound == pytest.approx(least_cost(storagegym.rollout("idle", system)), rel=1e-5)
    assert reached == pytest.approx(bound, rel=1e-5)


@pytest.mark.parametrize("exponent", [1.0001, 1.3, 2.37, 4, 8])
def test_a_lone_generator_runs_where_its_marginal_cost_meets_the_price(exponent):
    fixed = {"base_load_kwh": (60, 60), "flexible_load_kwh": (0, 0), "buy_price": (11, 11), "ramp": 1}
    nothing = dict.fromkeys(("max_renewable_kwh", "max_discharge_kw"), 0)
    factor = 3 / (exponent * 20 ** (exponent - 1))  # so that 8 cents and the slope make 11 at 20 kWh
    system = Aggregator(
        num_units=1,
        episode_slots=3,
        generation_cost_quadratic=factor,
        generation_exponent=exponent,
        **fixed | nothing,
    )
    least = 8 * 20 + factor * 20**exponent + 11 * 40
    assert -bound_of(system, 0, {}).claimed == pytest.approx(3 * least, rel=1e-6)


def test_a_chain_may_be_aperiodic_without_a_state_that_stays():
    system = Aggregator(weather_chain=[[0, 1, 0], [0, 0, 1], [0.5, 0.5, 0]], weather_load=[1, 1, 0.5])
    np.testing.assert_allclose(system.source.weather.thresholds[-1], [0.2, 0.6, 1])


def test_the_wind_follows_its_chain():
    envs = gym.make_vec(ID, 256, preset="wind")
    envs.reset(seed=0)
    seen = envs.unwrapped.step_many(np.zeros((500, 256, 32), np.float32))[0]
    weather, renewable = envs.layout.read(seen, "weather").argmax(axis=2), envs.layout.read(seen, "renewable")
    moves = np.histogram2d(weather[:-1].ravel(), weather[1:].ravel(), 3)[0]
    expected = np.array([[94, 2, 0], [1, 94, 1], [0, 2, 94]]) / 96
    np.testing.assert_allclose(moves / moves.sum(axis=1, keepdims=True), expected, atol=0.003)
    np.testing.assert_allclose(np.bincount(weather[0]) / 256, [0.25, 0.5, 0.25], atol=0.08)
    for state, ends in enumerate([(0, 0.2), (0.4, 1.2), (1.4, 2)]):
        assert (renewable[weather == state].min(), renewable[weather == state].max()) == pytest.approx(
            ends, abs=1e-3
        )


@pytest.mark.parametrize("details", [False, True])
def test_another_future_changes_no_observation(details):
    """The two chains are alike, except in what follows the first gale."""
    usual = gym.make(ID, preset="wind", unit_details=details)
    chain = [*usual.unwrapped.params.weather_chain[:2], (1, 0, 0)]
    other = gym.make(ID, preset="wind", unit_details=details, weather_chain=chain)
    read, compared = usual.unwrapped.layout.read, 0
    for seed in range(12):
        seen, other_seen = usual.reset(seed=seed)[0], other.reset(seed=seed)[0]
        if read(seen, "weather").argmax() != read(other_seen, "weather").argmax():
            continue  # the chains start from their own long-run shares
        for _ in range(1000):
            np.testing.assert_array_equal(seen, other_seen)
            was_gale = read(seen, "weather")[2]
            seen, other_seen = (env.step(np.full(32, 0.1))[0] for env in (usual, other))
            if was_gale:
                compared += read(other_seen, "weather")[0] and not read(seen, "weather")[0]
                break
    assert compared >= 4


def test_sdp_is_well_ahead_of_algorithm_1_on_the_wind():
    sdp, lyapunov = (
        storagegym.evaluate(name, "aggregator/wind", 8, episode_slots=288, split="validation")
        for name in ("sdp", "lyapunov")
    )
    assert (sdp.returns - sdp.idle_returns).mean() > 1.1 * (lyapunov.returns - sdp.idle_returns).mean()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"weather_chain": [[0.5, 0.4], [0.5, 0.5]]}, "Row 1 of weather_chain adds up to 0.9"),
        ({"weather_chain": [[1, 0], [0, 1]]}, "state 1 never leads to state 2"),
        ({"weather_chain": [[0.5, 0.5], [0, 1]]}, "state 2 never leads to state 1"),
        ({"weather_chain": [[0, 1], [1, 0]]}, "periodic"),
        ({"weather_chain": [[0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]]}, "periodic"),
        ({"weather_chain": [[1, 0]]}, "square table"),
        (CHAIN | {"weather_renewable": [(0, 1)]}, "one for each of the 2 states"),
        (CHAIN | {"weather_load": [1, 2, 3]}, "weather_load has 3 values"),
        ({"wear_exponent": 0.5}, "wear_exponent cannot be 0.5"),
    ],
)
def test_a_wrong_option_is_named(keywords, words):
    with pytest.raises(InputError, match=words):
        Aggregator(**keywords)


def test_what_is_not_covered_is_refused_or_warned_of(homes):
    with pytest.raises(InputError, match="draws the inputs"):
        Aggregator(data=homes, preset="wind")
    with pytest.raises(InputError, match="drawn independently"):
        baselines.gap_bound(Aggregator(**CHAIN))
    with pytest.raises(InputError, match="squared costs"):
        baselines.subgradient(Lyapunov(Aggregator(**SMALL, wear_exponent=3)).sample_problems(1), 2)
    with pytest.warns(UserWarning, match="generation_exponent has no effect"):
        Aggregator(generation_exponent=3)
    with pytest.warns(UserWarning, match="weather_load has no effect"):
        Aggregator(weather_load=2)
    with pytest.warns(UserWarning, match="weather_chain has no effect"):
        Aggregator(weather_chain=CHAIN["weather_chain"])
