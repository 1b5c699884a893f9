"""The ceiling is a valid bound, whatever its value function is."""

import itertools
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import ndtr

pytest.importorskip("jax")

import storagegym
from ceilings.__main__ import GUIDES
from ceilings.bound import Draws, Penalty, bound_of, episode_penalty, penalty_of, sample_next
from storagegym.baselines.hindsight import best_plan
from storagegym.core.batch import Batch
from storagegym.core.run import replay, replay_idle
from storagegym.data.series import Prices, Series
from storagegym.problems.problem import open_task

pytestmark = pytest.mark.slow
CAUSAL = {"home": "mpc", "aggregator": "lyapunov", "dispatch": "mpc", "neighborhood": "droop"}


@cache
def opened(task, draws=8, effort=0.02):
    """A task's validation split with a value function that is hardly fitted."""
    system = open_task(task, {"split": "validation"}).system
    guide = GUIDES[task](system)
    guide.draws = guide.draws._replace(size=draws)
    return system, guide.fitted(effort)


def clocks(system, count):
    batch = Batch(system, count)
    batch.reset(0)
    return batch.clocks


@pytest.mark.parametrize("task", GUIDES)
def test_the_law_gives_the_inputs_of_the_episodes_and_leaves_no_predictable_part(task):
    system = open_task(task, {"split": "validation"}).system
    law, errors = system.law(), []
    for clock in clocks(system, 40 if task == "dispatch/solar" else 3):
        idle = replay_idle(system, clock)
        hidden = law.path(idle, int(clock["origin"]))
        for name, values in law.inputs(hidden[1:]).items():
            np.testing.assert_allclose(values, idle[name], rtol=1e-4, atol=1e-4)
        drawn, _ = sample_next(law, hidden[:-1], Draws(64), np.random.default_rng(0))
        name = {"home/peak": "load", "aggregator/wind": "renewable"}.get(task, next(iter(law.inputs(hidden))))
        true, others = (law.inputs(one)[name] for one in (hidden[1:], drawn))
        if true.ndim > 1:
            true, others = true.sum(axis=-1), others.sum(axis=-1)
        errors.append((others < true).mean(axis=0) + (others == true).mean(axis=0) / 2 - 0.5)
    # Under the true law, the ranks of the outcomes among the draws are uniform and independent.
    ranks = np.concatenate(errors) * 12**0.5
    reach = 4 / len(ranks) ** 0.5
    assert (
        abs(ranks.mean()) < reach
        and abs(ranks.std() - 1) < reach
        and abs(np.mean(ranks[1:] * ranks[:-1])) < reach
    )


@pytest.mark.parametrize("params", [{"capacity_kwh": 5}, {"preset": "paper"}])
def test_a_changed_task_has_no_law(params):
    with pytest.raises(storagegym.InputError, match="does not know the law"):
        storagegym.system_class("home")(**{"preset": "peak"} | params).law()


@pytest.mark.parametrize("task", GUIDES)
def test_the_bound_is_hindsight_without_a_penalty_and_above_every_penalised_return(task):
    system, guide = opened(task)
    (clock,) = clocks(system, 1)
    (penalty, idle), plan = episode_penalty(guide, system, clock), best_plan(system, clock)
    gain, nothing = -plan.cost - idle["reward"].sum(), Penalty(guide, 0 * penalty.weights, penalty.reference)
    assert bound_of(nothing, idle, clock) == pytest.approx(-plan.cost, abs=1e-4 * gain)

    bound = bound_of(penalty, idle, clock)
    exploiting = best_plan(system, clock, state_prices=guide.prices(penalty.weights))
    runs = [replay(system, clock, one.actions) for one in (exploiting, plan)]
    runs += [idle, *(storagegym.rollout(name, system) for name in ("random", CAUSAL[system.name]))]
    if hasattr(guide, "policy"):
        runs.append(storagegym.rollout(guide.policy(), system))
    penalised = [run["reward"].sum() - penalty.of(run) for run in runs]
    assert max(penalised) <= bound + 1e-5 * gain
    if task != "home/peak":  # whose solver may raise the peak without a purchase
        assert penalised[0] > bound - 0.1 * gain  # the solver's own plan nearly reaches it


@pytest.mark.parametrize(
    ("task", "episodes"), [("dispatch/solar", 100), ("home/arbitrage", 40), ("neighborhood/street", 16)]
)
def test_the_mean_penalty_is_zero_for_causal_policies_and_not_for_one_that_peeks(task, episodes):
    system, guide = opened(task, draws=32, effort=0.1)  # a poor value function would hardly notice peeking
    causal, paid = {"home": "threshold", "dispatch": "central", "neighborhood": "droop"}[system.name], []
    policy = storagegym.make_policy(causal, system)
    for seed, clock in enumerate(clocks(system, episodes)):
        penalty, idle = episode_penalty(guide, system, clock)
        peeking = replay(system, clock, best_plan(system, clock).actions)
        paid.append([penalty.of(run) for run in (idle, storagegym.rollout(policy, system, seed), peeking)])
    t_values = np.mean(paid, axis=0) / np.std(paid, axis=0, ddof=1) * episodes**0.5
    assert np.abs(t_values[:2]).max() < 3 < t_values[2]


PRICES, SLOTS, LEVELS = np.array([0.05, 0.1, 0.3]), 4, np.arange(3)


class SmallProblem:
    """A lossless battery of 2 kWh trades 1 kWh an hour, at three equally likely prices. It is its own law."""

    noises, draws = 1, Draws(2**12)

    def __init__(self, blur=0.0):
        self.law, self.values = (
            self,
            np.zeros((SLOTS + 1, len(LEVELS))),
        )  # expected, before a slot's price is seen
        for slot in reversed(range(SLOTS)):
            self.values[slot] = self.outcomes(slot, PRICES).max(axis=-1).mean(axis=0)
        self.exact = self.values[0, 0]
        self.values += blur * np.random.default_rng(0).normal(size=self.values.shape)

    def outcomes(self, slot, prices):
        """By price, level before and level after."""
        moves = LEVELS - LEVELS[:, None]
        return np.where(abs(moves) <= 1, self.values[slot + 1] - prices[..., None, None] * moves, -np.inf)

    def following(self, hidden, noise):
        return PRICES[(3 * ndtr(noise)).astype(int).clip(0, 2)]

    def follow(self, hidden):
        levels = [0]
        for slot in range(SLOTS):
            levels.append(int(self.outcomes(slot, hidden[slot + 1, 0])[levels[-1]].argmax()))
        # At a kink, the slopes must agree with the worth at which the policy traded in the slot before.
        return SimpleNamespace(
            states=np.array(levels[1:], float)[:, None],
            slopes=lambda drawn: self.slopes(drawn, levels, hidden),
        )

    def slopes(self, drawn, levels, hidden):
        by_slot, worth = [], 0.0
        for slot, level in enumerate(levels[:-1]):
            low, high = self.sides(self.outcomes(slot, PRICES).max(axis=-1), level)
            low, high = np.where(np.isinf(low), high - 1, low), np.where(np.isinf(high), low + 1, high)
            share = np.clip((worth - low.mean()) / max((high - low).mean(), 1e-12), 0, 1)
            of_price = low + share * (high - low)
            by_slot.append(of_price[np.abs(drawn[:, slot] - PRICES).argmin(axis=-1)])
            worth = np.clip(by_slot[-1][0], *self.sides(self.values[slot + 1], levels[slot + 1]))
        return np.stack(by_slot, axis=1)[..., None]

    @staticmethod
    def sides(values, level):
        """The slopes of a concave function above a level and below it."""
        edge = np.full((*values.shape[:-1], 1), np.inf)
        slopes = np.concatenate([edge, np.diff(values), -edge], axis=-1)
        return slopes[..., level + 1], slopes[..., level]

    def states_of(self, run):
        return run["energy"][1:, None]

    def prices(self, weights):
        return {"energy": weights[:, 0]}


def mean_bound(guide):
    """The mean over all 81 ways in which the prices can fall, from Home's own solver."""
    paths = np.array(list(itertools.product(PRICES, repeat=SLOTS)))
    spot, nobody = np.pad(paths, ((0, 0), (0, 24 - SLOTS))).ravel(), np.empty((0, 24 * len(paths)))
    battery = {
        "capacity_kwh": 2,
        "max_charge_kw": 1,
        "max_discharge_kw": 1,
        "charge_efficiency": 1,
        "discharge_efficiency": 1,
    }
    system = storagegym.system_class("home")(
        Series(np.datetime64("2020-01-01T00:00"), 60, (), nobody, nobody, Prices(60, spot=spot)),
        preset="arbitrage",
        slot_minutes=60,
        episode_slots=SLOTS,
        wear_cost=0,
        split="all",
        each_once=True,
        **battery,
    )
    bounds, hindsight = [], []
    for clock, path in zip(clocks(system, len(paths)), paths, strict=True):
        penalty = penalty_of(guide, np.append(0, path)[:, None], np.random.default_rng(0))
        bounds.append(bound_of(penalty, replay_idle(system, clock), clock))
        hindsight.append(-best_plan(system, clock).cost)
    return np.mean(bounds), np.mean(hindsight)


def test_the_bound_meets_an_exact_dynamic_program_and_is_never_below_it():
    exact = SmallProblem()
    bound, hindsight = mean_bound(exact)
    assert bound == pytest.approx(exact.exact, abs=2e-4) and hindsight > exact.exact + 0.01
    assert mean_bound(SmallProblem(blur=0.05))[0] > exact.exact + 1e-3


def test_the_command_writes_a_ceiling_that_tables_show(tmp_path, monkeypatch, capsys):
    from ceilings.__main__ import main

    flags = ["--out", str(tmp_path), "--split", "validation", "--episodes", "40", "--effort", "0.03"]
    monkeypatch.setattr("sys.argv", ["ceilings", "dispatch/solar", *flags])
    main()
    assert 0.85 < float(capsys.readouterr().out.split()[2].rstrip(",")) < 1.05
    assert len(list(tmp_path.glob("*/ceiling.result.json"))) == 1
