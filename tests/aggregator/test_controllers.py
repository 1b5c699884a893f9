import pickle

import cvxpy as cp
import numpy as np
import pytest

import storagegym
from storagegym import ConvergenceWarning, InputError
from storagegym.core.batch import Batch
from storagegym.scoring.evaluation import evaluate_on, rollout_on
from storagegym.systems.aggregator.baselines import CONTROLLERS, long_run_cost, lower_bound
from storagegym.systems.aggregator.baselines.actions import encode
from storagegym.systems.aggregator.baselines.bound import drift_constant, extremes, needed_capacity
from storagegym.systems.aggregator.baselines.controllers import Admm, Greedy, Lyapunov, Naive
from storagegym.systems.aggregator.baselines.long_run import play_on
from storagegym.systems.aggregator.baselines.problem import read_slot
from storagegym.systems.aggregator.experiments import reproduce
from storagegym.systems.aggregator.system import Aggregator

pytestmark = pytest.mark.slow

ID = "storagegym/Aggregator-v0"


def cold(name, system):
    return CONTROLLERS[name](system, **({} if name in ("greedy", "sdp") else {"warm_queue": False}))


def slots_of(policy, rows, slots):
    """Each slot's observations, actions and the controller's state, and the environment's state after it."""
    batch, state = Batch(policy.system, rows), None
    seen = batch.reset(0)
    for _ in range(slots):
        actions, state = policy.predict(seen, state)
        steps = batch.new_steps(1)
        batch.step(actions[None], steps)
        yield seen, actions, state, batch.state
        seen = steps.observations[0, 0]


def test_the_defaults_are_the_papers():
    policy = Lyapunov(Aggregator(), warm_queue=False)
    assert policy.weight == pytest.approx(1)
    np.testing.assert_allclose(policy.beta, 12 + 22 + 1.1)
    assert policy.start(1)["queue"] == 0
    assert drift_constant(policy.system.physics) == pytest.approx(0.625 + 15 * 1.21)


@pytest.mark.parametrize("seed", range(10))
def test_propositions_1_to_3_hold_along_long_runs(seed, random_params):
    params = random_params(seed, lossless=True) if seed else {}
    system = Aggregator(**params | {"qos": "average", "episode_slots": 2000})
    policy, p = cold("lyapunov", system), system.physics
    # Proposition 3.1 supposes a positive price.
    most_queue = policy.weight * max(p.max_buy_price, 0) * system.params.flexible_load_kwh[1] + 1
    shares = np.zeros(8)
    for _, actions, state, after in slots_of(policy, 8, 2000):
        wanted = actions[:, : len(p.capacity)]
        asked = wanted * np.where(wanted > 0, p.max_charge, p.max_discharge)
        assert np.abs(after.charge - asked).max() < 1e-5  # the environment never had to step in
        assert state["queue"].max() <= most_queue
        shares += after.unserved_share
    assert (shares <= 2000 * p.max_unserved_share + most_queue + 1e-3).all()  # (2)


def test_beyond_v_max_the_environment_does_have_to_step_in():
    system = Aggregator(episode_slots=300)
    run = rollout_on(Lyapunov(system, weight=4, warm_queue=False), system, 0)
    assert np.abs(run["charge"] - 1.1 * run["action"][:, :30]).max() > 0.1


@pytest.mark.parametrize("seed", range(8))
def test_the_environment_carries_out_the_solution_of_p3(seed, random_params):
    system = Aggregator(**random_params(seed, lossless=True) | {"episode_slots": 60})
    policy = cold("lyapunov", system)
    queue = np.zeros(4)
    for seen, _, state, after in slots_of(policy, 4, 60):
        slot = read_slot(system.layout, seen)
        y = policy.solve(policy.problem(slot, queue), {})
        served = slot.base_load + (1 - after.unserved_share) * slot.flexible_load
        done = np.column_stack([after.charge, served, -after.generation, -after.traded])
        np.testing.assert_allclose(done, np.column_stack([y[:, :-2], y[:, -2:].sum(axis=1)]), atol=2e-4)
        expected = np.maximum(queue - system.params.max_unserved_share, 0) + after.unserved_share  # (12)
        np.testing.assert_allclose(state["queue"], expected, atol=1e-5)
        queue = state["queue"]


@pytest.mark.parametrize("seed", range(8))
def test_greedy_pays_the_least_that_each_slot_allows(seed, random_params):
    system = Aggregator(**random_params(seed) | {"episode_slots": 30, "settle": False})
    run, p = rollout_on("greedy", system, 0), system.physics
    x, g, share = cp.Variable(run["charge"].shape), cp.Variable(run["generation"].shape), cp.Variable(30)
    before, energy = np.vstack([p.initial_generation, run["generation"][:-1]]), run["energy"][:-1]
    traded = run["base_load"] + cp.multiply(1 - share, run["flexible_load"])
    traded += cp.sum(x - run["renewable"], axis=1) - cp.sum(g, axis=1)
    cost = cp.maximum(cp.multiply(run["buy_price"], traded), cp.multiply(run["sell_price"], traded))
    cost += cp.square(x) @ p.wear_cost + g @ p.generation_cost + cp.square(g) @ p.generation_cost_quadratic
    rules = [
        x >= np.maximum(-p.max_discharge, (p.min_energy - energy) * p.discharge_efficiency),
        x <= np.minimum(run["renewable"], p.max_charge),
        x <= (p.capacity - energy) / p.charge_efficiency,
        g >= np.maximum(before - p.max_ramp, 0),
        g <= np.minimum(before + p.max_ramp, p.max_generation),
        share >= 0,
        share <= p.max_unserved_share,
    ]
    cp.Problem(cp.Minimize(cp.sum(cost)), rules).solve(cp.CLARABEL)
    np.testing.assert_allclose(-run["reward"], cost.value, atol=1e-3)


def test_naive_decides_as_if_there_were_no_ramp():
    tight, loose = Aggregator(episode_slots=150), Aggregator(episode_slots=150, ramp=1)
    naive, free = rollout_on(Naive(tight), tight, 0), rollout_on(Lyapunov(loose), loose, 0)
    for name in ("charge", "served_load"):
        np.testing.assert_allclose(naive[name], free[name], atol=1e-3)
    before = np.vstack([[0], naive["generation"][:-1]])
    np.testing.assert_allclose(
        naive["generation"], free["generation"].clip(before - 5, before + 5), atol=1e-3
    )


def test_admm_plays_like_lyapunov_and_reports_its_rounds():
    system = Aggregator(episode_slots=100)
    central, distributed = (evaluate_on(name, system, 4, 0).returns for name in ("lyapunov", "admm"))
    np.testing.assert_allclose(distributed, central, rtol=2e-3)
    _, state = cold("admm", system).predict(Batch(system, 4).reset(0))
    assert state["converged"].all() and (state["rounds"] > 10).all()


def test_admm_says_when_it_has_not_converged():
    system = Aggregator()
    with pytest.warns(ConvergenceWarning, match="in 3 rounds"):
        _, state = Admm(system, max_rounds=3).predict(Batch(system, 2).reset(0))
    assert state["rounds"].tolist() == [3, 3] and not state["converged"].any()


def test_the_long_run_ratio_is_the_papers_and_the_bound_lies_below():
    system = Aggregator(split="test")
    ours, naive, greedy = (long_run_cost(kind, system, 1000) for kind in (Lyapunov, Naive, Greedy))
    assert greedy / ours == pytest.approx(1.7, abs=0.05)
    assert ours < naive < greedy
    unramped = long_run_cost(Lyapunov, system.variant(ramp=1), 500, 500, 8)
    assert lower_bound(system, burn_in=500, slots=500, runs=8) == pytest.approx(unramped - 18.775)
    assert unramped < ours


def test_the_bound_keeps_generators_that_only_their_ramps_tell_apart():
    loads, short = {"base_load_kwh": (60, 80)}, {"burn_in": 300, "slots": 200, "runs": 2}
    by_ramp, by_size = Aggregator(ramp=[0.1, 0.2], **loads), Aggregator(max_generation_kwh=[50, 50], **loads)
    bound = lower_bound(by_ramp, **short)
    assert bound == lower_bound(by_size, **short) < long_run_cost(Lyapunov, by_ramp, **short)


def test_the_bound_takes_an_empty_queue_and_no_weight_but_v_max():
    system, short = Aggregator(ramp=1), {"burn_in": 10, "slots": 10, "runs": 2, "warm_queue": False}
    assert lower_bound(system, **short) == pytest.approx(long_run_cost(Lyapunov, system, **short) - 18.775)
    with pytest.raises(TypeError, match="weight"):
        lower_bound(system, weight=0.1, **short)


@pytest.mark.parametrize("scale", [1, 100])
def test_a_warm_queue_keeps_the_share_near_alpha_from_the_first_day(scale):
    loads = dict.fromkeys(["base_load_kwh", "flexible_load_kwh"], (5 * scale, 25 * scale))
    system = Aggregator(
        split="test", qos="average", episode_slots=144, max_generation_kwh=50 * scale, **loads
    )
    warm, empty = (evaluate_on(Lyapunov(system, warm_queue=on), system, 32, 0) for on in (True, False))
    assert warm.violations.mean() / 144 == pytest.approx(0.5, abs=0.03)
    assert empty.violations.mean() / 144 > 0.9


@pytest.mark.parametrize(("alpha", "least", "most"), [(0, 200, 302), (1, 0, 2)])
def test_the_queue_settles_at_the_extremes_of_alpha(alpha, least, most):
    assert least <= Lyapunov(Aggregator(max_unserved_share=alpha)).initial_queue <= most


def test_the_queue_is_warmed_on_the_training_days_alone(frames):
    options = frames[0]
    prices = options["prices"].copy()
    prices.loc[17 * 48 :, "spot"] += 0.5
    queues = [
        Lyapunov(Aggregator(split="test", num_units=2, **options | changes)).initial_queue
        for changes in ({}, {"prices": prices})
    ]
    assert queues[0] == queues[1] > 10


@pytest.mark.filterwarnings("ignore::storagegym.DataWarning")
def test_without_a_whole_training_day_the_queue_is_warmed_only_where_the_split_is_all(frames):
    options = frames[0]
    time = options["data"]["time"].dt
    options["data"] = options["data"][(time.day > 17) | ~time.hour.between(9, 15)]
    system = Aggregator(split="test", num_units=2, **options)
    with pytest.raises(InputError, match="warm_queue=False"):
        Lyapunov(system)
    assert Lyapunov(system.variant(split="all")).initial_queue > 10


@pytest.mark.parametrize("name", CONTROLLERS)
def test_a_row_is_the_same_in_any_batch_and_after_pickling(name):
    system = Aggregator(episode_slots=30)
    policy = cold(name, system)
    alone = evaluate_on(pickle.loads(pickle.dumps(policy)), system, 1, 3)
    assert evaluate_on(policy, system, 5, 0).returns[3] == alone.returns[0]


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("lyapunov", "weight", 0),
        ("lyapunov", "weight", "1"),
        ("naive", "weight", float("nan")),
        ("lyapunov", "warm_queue", "no"),
        ("admm", "rho", -1),
        ("admm", "tolerance", float("inf")),
        ("admm", "max_rounds", 0.5),
        ("greedy", "weight", 1),
    ],
)
def test_bad_options_are_named(name, option, value):
    with pytest.raises(InputError, match=option):
        storagegym.make_policy(name, ID, **{option: value})


def test_what_the_theory_does_not_cover_is_refused():
    with pytest.raises(InputError, match="Raise capacity_kwh"):
        Lyapunov(Aggregator(capacity_kwh=2))
    with pytest.raises(InputError, match="without losses"):
        lower_bound(Aggregator(charge_efficiency=0.9))


def test_the_quick_experiments_draw_every_figure():
    report = reproduce(quick=True)
    assert list(report.figures) == ["fig3", "fig4", "fig5", "fig6", "fig7"]
    assert {claim.where for claim in report.claims} >= {
        "Theorem 1.1",
        *(f"Fig. {number}" for number in range(3, 8)),
    }
    holds = {claim.claim: claim.holds for claim in report.claims}
    assert holds["ADMM converges at a linear rate"]
    assert all(claim.holds for claim in report.claims if claim.where.startswith("Theorem"))
    proved = [claim.holds for claim in report.claims if claim.where.startswith("Proposition")]
    assert proved[:1] + proved[2:] == [True] * 4  # the second needs a longer burn-in
    with pytest.raises(InputError, match="Leave out data"):
        reproduce(data="meter.csv")


def test_the_experiments_use_the_users_units():
    settings = {"num_units": 4, "capacity_kwh": 20, "max_charge_kw": 3, "generation_cost": [7, 9]}
    report = reproduce(quick=True, settings=settings)
    largest = (20 - 1.6) / (12 - 4 + 2 * 10 * 1.6)  # (14)
    (second,) = (claim for claim in report.claims if claim.where == "Proposition 2")
    assert second.holds and f"V up to {3 * largest:g}," in second.measured
    with pytest.raises(InputError, match="cannot change charge_efficiency"):
        reproduce(quick=True, settings={"charge_efficiency": 0.9})


def test_above_the_largest_weight_p3_asks_for_more_than_a_store_holds():
    system = Aggregator(num_units=2, capacity_kwh=10, initial_energy_kwh=10)
    np.testing.assert_allclose(needed_capacity(system.physics, 1), 54.2)  # section V-A
    assert (
        extremes(system, 0.15, 1, 200, 2).highest.max() <= 10 < extremes(system, 1, 1, 200, 2).highest.max()
    )


def test_a_controller_that_fits_itself_names_the_training_split():
    system = Aggregator(split="test", num_units=2, episode_slots=12)
    for name in ("lyapunov", "naive", "sdp"):
        assert storagegym.make_policy(name, system).fitted_on.params.split == "train"
    assert storagegym.make_policy("lyapunov", system, warm_queue=False).fitted_on is None


@pytest.mark.parametrize("task", ["aggregator/paper", "aggregator/wind"])
def test_rounding_errors_in_the_decisions_do_not_change_the_actions(task):
    """Processors round differently, and `schedule` takes the mean of these actions."""
    policy = storagegym.make_policy("lyapunov", task, warm_queue=False)
    batch, memory = Batch(policy.system, 64), policy.start(64)
    slot = read_slot(policy.system.layout, play_on(policy, batch, 0, 20, memory)[1])
    decisions = policy.solve(policy.problem(slot, memory["queue"]), memory)
    below, above = (encode(policy.system.physics, slot, decisions + error)[0] for error in (-1e-12, 1e-12))
    np.testing.assert_allclose(below, above, atol=1e-6)
