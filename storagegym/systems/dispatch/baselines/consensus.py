"""The paper's distributed coordination: Algorithm 1, and then 2, or 3 where there is one store."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from storagegym._util.arrays import Floats, Floats32
from storagegym._util.checks import require_count, require_flag, require_positive
from storagegym.baselines.controller import NEGOTIATED, Memory
from storagegym.errors import ConvergenceWarning, InputError
from storagegym.systems.dispatch.baselines.nodes import Steps, average, network_of, trade
from storagegym.systems.dispatch.baselines.planner import Outlook, Planner, Schedule
from storagegym.systems.dispatch.dynamics import Physics
from storagegym.systems.dispatch.system import Dispatch

FIRST_CHECK = 16  # rounds; each later check of the stopping rule comes √2 times as late
OUR_RULE = 0.0, 0.0  # ε₁ and ε₂ that the paper's rule never meets
# Algorithm 2 starts at this over `step` times Algorithm 1's prices: 1e5 times for the six buses.
WARM_START = 500.0
TOLERANCE_KW, MAX_ROUNDS = 0.05, 1_000_000
TOLERANCE_COST = 1e-4  # of the scaled rule, as a share of the cost of fuel
STEADY_ROUNDS = 16_000  # from here on the errors fall as one over the rounds, which tells where they will end


class Check(NamedTuple):
    """What the stopping rule saw, at its worst over nodes and hours. All but `rounds` are in kW.

    A price counts as the power by which it moves the most responsive of the units that reply to it.
    """

    rounds: int
    disagreement: float  # between two nodes
    drift: float  # since the check before
    imbalance: float  # between supply and demand; in Algorithm 1, its mean since the check before


class Outcome(NamedTuple):
    schedule: Schedule
    prices: Floats  # $/kWh at the end of Algorithm 1, [nodes, hours]
    history: tuple[list[Check], list[Check]]  # of Algorithm 1, and of 2 or 3
    converged: bool


class Consensus(Planner):
    """Wu et al.'s Algorithms 1-3: the nodes agree on prices with their neighbours, and plan on the forecast.

    Args:
        system: The system. Its `graph`, `edge_weights` and `demand_shares` say what each node knows.
        beta: The weight of the neighbours' prices (β). By default it is three quarters of the limit (15).
        step: Algorithm 1's step size in round k is `step / (k + delay)`. By default it suits the costs.
        tolerance_kw: The tolerance of the stopping rule, in kW.
        max_rounds: The most rounds of each algorithm. At this limit there is a `ConvergenceWarning`.
        warm_start: Whether Algorithm 2 starts from Algorithm 1's prices. The paper starts it from zero.
        store_step: Algorithm 2's step size in round m is `store_step / (m + store_delay)`. It has no unit.
        store_delay: See `store_step`. Without `warm_start`, both should be about 1e5.
        scaled: Whether to stop when the errors cost under 0.01% of the fuel, in place of `tolerance_kw`, and
            to take smaller steps on a sparse graph. This suits large networks. By default that rule serves
            only where the usual tolerance proves to be out of reach of the usual `max_rounds`.
        delay: See `step`. It is `b` of Remark 2. The rounds count from 0, so it must be positive.
        epsilons: `(ε₁, ε₂)` in $/kWh, with which the paper's rule of Section IV stops Algorithm 1 in place
            of ours. In a round, each node's prices must move less than ε₁, and be within ε₂ of all others'.
        store_epsilons: The same for Algorithm 2 or 3, whose values are in kW.

    Example:
        >>> storagegym.evaluate("consensus", "dispatch/paper", episodes=2).score > 0.9
        True
    """

    view = NEGOTIATED
    round_limits = (30, 300, 3000)

    def __init__(
        self,
        system: Dispatch,
        beta: float | None = None,
        step: float | None = None,
        tolerance_kw: float = TOLERANCE_KW,
        max_rounds: int = MAX_ROUNDS,
        warm_start: bool = True,
        store_step: float = 100.0,
        store_delay: float = 100.0,
        scaled: bool | None = None,
        delay: float = 10.0,
        epsilons: Sequence[float] | None = None,
        store_epsilons: Sequence[float] | None = None,
    ) -> None:
        super().__init__(system)
        self.network, mixing = network_of(system, beta)
        if scaled is not None and require_flag("scaled", scaled) and tolerance_kw != TOLERANCE_KW:
            raise InputError("scaled=True stops by the cost of the errors. Leave out tolerance_kw.")
        self.epsilons = _epsilons("epsilons", epsilons)
        self.store_epsilons = _epsilons("store_epsilons", store_epsilons)
        if store_epsilons is not None and not system.params.stores:
            raise InputError("Without a store, only Algorithm 1 runs. Leave out store_epsilons.")
        by_paper = epsilons is not None and (store_epsilons is not None or not system.params.stores)
        if by_paper and (tolerance_kw != TOLERANCE_KW or scaled):
            raise InputError(
                "With these epsilons, only the paper's rule stops. Leave out tolerance_kw and scaled."
            )
        is_usual = (tolerance_kw, max_rounds) == (TOLERANCE_KW, MAX_ROUNDS)
        self.scaled = scaled if scaled is not None or is_usual else False
        if step is None:  # the nodes' disagreement grows with the step, and the more so the slower they mix
            step = _default_step(system.physics) * (np.clip(2 * math.sqrt(mixing), 0.2, 1) if scaled else 1)
        step = require_positive("step", step)
        self.steps = Steps(step, require_positive("delay", delay))
        self.store_steps = Steps(
            require_positive("store_step", store_step), require_positive("store_delay", store_delay)
        )
        self.tolerance_kw = require_positive("tolerance_kw", tolerance_kw)
        self.max_rounds = require_count("max_rounds", max_rounds, 10**9)
        self.warm_start = require_flag("warm_start", warm_start)

    def start(self, rows: int) -> Memory:
        checks = len(list(self._spans()))
        return super().start(rows) | {
            "converged": np.ones(rows, bool),  # every plan of the episode so far
            "rounds": np.zeros((rows, 2), np.int64),  # of each part of the latest plan
            "history": np.zeros((rows, 2, checks, len(Check._fields))),  # zeros after a part's last check
            "messages": np.zeros(rows),
        }

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        memory["messages"][:] = 0.0  # in an hour that only follows the plan
        return super().act(observations, memory)

    def plan(self, outlook: Outlook, memory: Memory, row: int) -> Schedule:
        outcome = self.coordinate(outlook)
        memory["converged"][row] &= outcome.converged
        memory["history"][row] = 0.0
        for part, checks in enumerate(outcome.history):
            memory["history"][row, part, : len(checks)] = np.reshape(checks, (-1, len(Check._fields)))
        memory["rounds"][row] = memory["history"][row, :, :, 0].max(axis=1)
        # In a round, a node sends each neighbour its prices for all hours, and hears theirs.
        neighbours = len(self.network.heard) / len(self.network.shares)
        memory["messages"][row] = 2 * neighbours * len(outlook.demand) * memory["rounds"][row].sum()
        if not outcome.converged:
            warnings.warn(
                f"consensus did not meet its stopping rule in {self.max_rounds:,} rounds; "
                'state["history"] shows how near it came. Raise max_rounds or the tolerances, and check '
                "that the units can meet the forecast within their limits and ramps.",
                ConvergenceWarning,
                stacklevel=4,
            )
        return outcome.schedule

    def coordinate(self, outlook: Outlook) -> Outcome:
        """Run both parts on one problem."""
        params = self.system.params
        prices, power = np.zeros((2, params.generators + params.stores, len(outlook.demand)))
        self._by_cost = bool(self.scaled)
        first, priced = self._agree_on_prices(outlook, prices, power)
        second: list[Check] = []
        shared = True
        if params.stores == 1:
            second, shared = self._tell_the_store(outlook, power)
        elif params.stores > 1:
            gain = WARM_START / self.steps.scale if self.warm_start else 0.0
            second, shared = self._share_among_stores(outlook, gain * prices, power, first[-1].rounds)
        schedule = Schedule(power[: params.generators].T.copy(), power[params.generators :].T.copy())
        return Outcome(schedule, prices, (first, second), priced and shared)

    def _spans(self) -> Iterator[tuple[int, int]]:
        """Yield the ranges of rounds between checks."""
        done, due = 0, FIRST_CHECK
        while done < self.max_rounds:
            yield done, min(due, self.max_rounds)
            done, due = due, round(due * math.sqrt(2))

    def _agree_on_prices(self, outlook: Outlook, prices: Floats, power: Floats) -> tuple[list[Check], bool]:
        """Run Algorithm 1, which settles the generators."""
        p, generators, checks = self.system.physics, self.system.params.generators, []
        kw_per_price = p.curve.output_per_price.max()
        for span in self._spans():
            earlier = prices.copy()
            ended = trade(p, outlook, self.network, self.steps, False, span, prices, power, self.epsilons)
            span = span[0], ended or span[1]
            check = _check(span[1], prices * kw_per_price, earlier * kw_per_price, power, outlook)
            # A store's reply is all or nothing, so only the mean over rounds can balance. (19) gives that.
            imbalance = (prices - earlier).sum(axis=0) / self.steps.total(*span)
            checks.append(check := check._replace(imbalance=np.abs(imbalance).max()))
            # Each error moves the generators from their optimum, at a cost that grows with its square.
            own, slopes = prices[:generators], p.curve.output_per_price
            errors = np.square(own - prices.mean(axis=0)) + np.square(own - earlier[:generators])
            loss = (slopes @ errors).sum() / 2 + np.square(imbalance).sum() / (2 * slopes.sum())
            error_kw = max(check.disagreement, check.drift, check.imbalance / generators)
            if ended or (self.epsilons == OUR_RULE and self._stops(span[1], error_kw, loss, power)):
                return checks, True
        return checks, False

    def _share_among_stores(
        self, outlook: Outlook, prices: Floats, power: Floats, patience: int
    ) -> tuple[list[Check], bool]:
        """Run Algorithm 2. Any balanced plan of the stores is optimal, so their prices need not agree."""
        p, rule, checks = self.system.physics, self.store_epsilons, []
        for span in self._spans():
            earlier = prices.copy()
            ended = trade(p, outlook, self.network, self.store_steps, True, span, prices, power, rule)
            checks.append(_check(ended or span[1], prices / 2, earlier / 2, power, outlook))
            # The generators' errors add up to an imbalance that the stores may be unable to remove.
            errors = self.system.params.generators if span[1] >= patience else 1
            error_kw, loss = checks[-1].imbalance / errors, self._cost_of_balancing(outlook, power)
            if ended or (rule == OUR_RULE and self._stops(span[1], error_kw, loss, power)):
                return checks, True
        return checks, False

    def _tell_the_store(self, outlook: Outlook, power: Floats) -> tuple[list[Check], bool]:
        """Run Algorithm 3, in which the nodes average what the generators leave of the demand."""
        power[-1], checks = 0.0, []
        shares = self.network.shares
        # (N + 1)(D^i − p_i)
        values = np.outer(len(power) * shares / shares.sum(), outlook.demand) - len(power) * power
        for span in self._spans():
            earlier = values.copy()
            ended = average(self.network, span, values, self.store_epsilons)
            power[-1] = values[-1]
            checks.append(check := _check(ended or span[1], values, earlier, power, outlook))
            is_near = max(check.disagreement, check.drift) <= self.tolerance_kw
            if ended or (self.store_epsilons == OUR_RULE and is_near):
                return checks, True
        return checks, False

    def _stops(self, rounds: int, error_kw: float, loss: float, power: Floats) -> bool:
        """Apply our stopping rule. `loss` is what the errors are expected to cost."""
        if self.scaled is None and rounds >= STEADY_ROUNDS:
            is_last = rounds == self.max_rounds and error_kw > self.tolerance_kw
            self._by_cost |= is_last or error_kw * rounds > 2 * self.tolerance_kw * self.max_rounds
        p, output = self.system.physics, power[: self.system.params.generators].T
        fuel = np.abs(output * (p.cost_quadratic * output + p.cost_linear)).sum()
        return bool(error_kw <= self.tolerance_kw or (self._by_cost and loss <= TOLERANCE_COST * fuel))

    def _cost_of_balancing(self, outlook: Outlook, power: Floats) -> float:
        """Estimate what it costs that the generators, or else a shortfall, make up the plan's imbalance."""
        p, generators = self.system.physics, self.system.params.generators
        needed = outlook.demand - power[generators:].sum(axis=0)
        rise, missing = np.diff(needed), needed - power[:generators].sum(axis=0)
        short = np.abs(needed - needed.clip(p.min_generation.sum(), p.max_generation.sum())).sum()
        short += np.abs(rise - rise.clip(-p.ramp_down.sum(), p.ramp_up.sum())).sum()
        return float(
            np.square(missing).sum() / (2 * p.curve.output_per_price.sum()) + p.shortfall_price * short
        )


def _check(rounds: int, values: Floats, earlier: Floats, power: Floats, outlook: Outlook) -> Check:
    imbalance = np.abs(power.sum(axis=0) - outlook.demand).max()
    return Check(rounds, np.ptp(values, axis=0).max(), np.abs(values - earlier).max(), imbalance)


def _epsilons(name: str, given: Sequence[float] | None) -> tuple[float, float]:
    if given is None:
        return OUR_RULE
    if np.ndim(np.array(given, object)) != 1 or len(given) != 2:
        raise InputError(f"{name} cannot be {given!r}: use a pair of positive numbers, such as (1e-4, 1e-4).")
    return require_positive(name, given[0]), require_positive(name, given[1])


def _default_step(p: Physics) -> float:
    """Choose a step in proportion to the price of a node's share of the supply, to suit any size."""
    nodes = len(p.max_generation) + len(p.capacity)
    flexible_kw = (p.max_generation - p.min_generation).sum()
    dearest = np.abs(p.curve.knot_price).max()
    # A generator on its ramp hardly answers one hour's price, so small steps stall short of the optimum.
    boldness = 6.0 if np.isfinite([p.ramp_up, p.ramp_down]).any() else 1.5
    return float(boldness * nodes * dearest / flexible_kw) if flexible_kw > 0 else 1.0
