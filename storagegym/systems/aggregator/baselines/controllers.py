"""Algorithm 1, its distributed form, and the two alternatives of section V-B."""

import copy
import warnings

import numpy as np

from storagegym._util.arrays import Floats, Floats32
from storagegym._util.checks import require_count, require_positive
from storagegym.baselines.controller import NEGOTIATED, Controller, Memory
from storagegym.core.batch import Batch
from storagegym.errors import ConvergenceWarning, InputError
from storagegym.systems.aggregator.baselines.actions import encode, feasible_charges
from storagegym.systems.aggregator.baselines.central import solve_central
from storagegym.systems.aggregator.baselines.distributed import solve_admm
from storagegym.systems.aggregator.baselines.long_run import play_on
from storagegym.systems.aggregator.baselines.problem import BOUGHT, Problem, Slot, pose, read_slot
from storagegym.systems.aggregator.dynamics import Physics
from storagegym.systems.aggregator.system import Aggregator

BURN_IN_DAYS = 32
BURN_IN_UNIT_DAYS = 3200  # fewer days for over 100 units, whose slots take long
BISECTIONS = 7


def largest_weight(p: Physics) -> float:
    """Compute V_max of (14), or 1 where flat prices and no wear leave V without a limit."""
    swing = p.max_charge + p.max_discharge
    room = p.capacity - p.min_energy - swing
    if room.min() <= 0:
        unit = room.argmin()
        raise InputError(
            f"Algorithm 1 needs each unit to hold more than a slot's charge and discharge, and unit {unit} "
            f"holds {room[unit] + swing[unit]:g} kWh against {swing[unit]:g}. Raise capacity_kwh, or give "
            "the policy a weight of your own: the environment then keeps the storage in range."
        )
    wear = p.wear_slope(p.max_charge) + p.wear_slope(p.max_discharge)  # D′_max − D′_min
    steepest = float(((p.max_buy_price - p.min_sell_price + wear) / room).max())
    return 1 / steepest if steepest > 0 else 1.0


class Greedy(Controller[Aggregator]):
    """Minimises each step's own cost, and never leaves more than `max_unserved_share` unserved.

    Args:
        system: The aggregator.

    Example:
        >>> run = storagegym.rollout("greedy", "aggregator/paper", episode_slots=12)
    """

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        p, slot = self.system.physics, read_slot(self.system.layout, observations)
        units = len(p.capacity)
        problem = pose(p, slot, 1.0, np.zeros_like(slot.energy), np.zeros(len(observations)))
        for limits in (problem.low, problem.high):
            limits[:, :units] = feasible_charges(p, slot, limits)
        problem.low[:, units] = slot.base_load + (1 - p.max_unserved_share) * slot.flexible_load
        return encode(p, slot, solve_central(problem))[0]


class Lyapunov(Controller[Aggregator]):
    """The paper's Algorithm 1, which minimises Lyapunov drift plus cost in each step.

    A virtual queue keeps count of the flexible load that was not served.

    Args:
        system: The aggregator.
        weight: The weight of the cost against the drift (V). By default it is the largest that (14) allows.
        warm_queue: Whether the queue starts at the value at which it settles on the training split. With
            False it starts at 0, as in the paper.

    Example:
        >>> policy = storagegym.make_policy("lyapunov", "aggregator/paper", warm_queue=False)
        >>> run = storagegym.rollout(policy, "aggregator/paper")
    """

    def __init__(self, system: Aggregator, weight: float | None = None, warm_queue: bool = True) -> None:
        super().__init__(system)
        if warm_queue not in (True, False):
            raise InputError(f"warm_queue cannot be {warm_queue!r}: use True or False.")
        p = system.physics
        self.weight = largest_weight(p) if weight is None else require_positive("weight", weight)
        steepest_wear = p.wear_slope(p.max_charge)
        reserve = p.min_energy + p.max_discharge
        self.beta = self.weight * (p.max_buy_price + steepest_wear) + reserve  # (13)
        self.initial_queue = 0.0
        if warm_queue:
            self.initial_queue = self._settled_queue()

    def start(self, rows: int) -> Memory:
        return {"queue": np.full(rows, self.initial_queue)}

    def problem(self, slot: Slot, queue: Floats) -> Problem:
        """Pose P3 for this slot and queue."""
        return pose(self.system.physics, slot, self.weight, slot.energy - self.beta, queue)

    def solve(self, problem: Problem, memory: Memory) -> Floats:
        return solve_central(problem)

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        p, slot = self.system.physics, read_slot(self.system.layout, observations)
        actions, shares = encode(p, slot, self.solve(self.problem(slot, memory["queue"]), memory))
        memory["queue"] = np.maximum(memory["queue"] - p.max_unserved_share, 0.0) + shares  # (12)
        return actions

    def sample_problems(self, count: int) -> Problem:
        """Pose P3 as it stands halfway through `count` episodes, to try solvers on."""
        batch, memory = Batch(self.system, count), self.start(count)
        _, observations = play_on(self, batch, 0, self.system.params.episode_slots // 2, memory)
        return self.problem(read_slot(self.system.layout, observations), memory["queue"])

    def _settled_queue(self) -> float:
        """Find the queue with which training days, on average, end as they began.

        It is found by bisection: left alone, a queue grows by at most 1 a slot, however large it must become.
        """
        learner = copy.copy(self)
        self.fitted_on = learner.system = days = _training_days(self.system)
        batch = Batch(days, int(np.clip(BURN_IN_UNIT_DAYS // days.params.units, 1, BURN_IN_DAYS)))

        def grows(queue: float) -> bool:
            memory = learner.start(batch.rows) | {"queue": np.full(batch.rows, queue)}
            play_on(learner, batch, 0, days.params.episode_slots, memory)
            return bool((memory["queue"] - queue).mean() > 0)

        low, high = 0.0, 2.0**BISECTIONS
        while grows(high):  # it ends, by Proposition 3.1
            low, high = high, 2 * high
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if grows(middle) else (low, middle)
        return high


def _training_days(system: Aggregator) -> Aggregator:
    days = {"qos": "average", "episode_slots": system.params.slots_per_day}
    try:
        return system.past(**days)
    except InputError:
        raise InputError(
            "The queue is warmed on the training split, which has no whole day without a gap. "
            'Give the policy warm_queue=False, or use split="all" or more data.'
        ) from None


class Naive(Lyapunov):
    """Algorithm 1 without the ramp limit. The market makes up what the generators cannot deliver.

    Args:
        system: The aggregator.
        weight: The weight of the cost against the drift (V), as in `Lyapunov`.
        warm_queue: Whether the queue starts at its settled value, as in `Lyapunov`.

    Example:
        >>> policy = storagegym.make_policy("naive", "aggregator/paper", warm_queue=False)
        >>> run = storagegym.rollout(policy, "aggregator/paper")
    """

    def problem(self, slot: Slot, queue: Floats) -> Problem:
        problem, p = super().problem(slot, queue), self.system.physics
        generators = slice(len(p.capacity) + 1, BOUGHT)
        problem.low[:, generators], problem.high[:, generators] = -p.max_generation, 0.0
        return problem


class Admm(Lyapunov):
    """Algorithm 1 with each step solved by ADMM, (20)-(21), so that each unit keeps its costs private.

    The state from `predict` holds the last step's `rounds`, and whether it `converged`.

    Args:
        system: The aggregator.
        weight: The weight of the cost against the drift (V), as in `Lyapunov`.
        warm_queue: Whether the queue starts at its settled value, as in `Lyapunov`.
        rho: The penalty parameter of ADMM (ρ).
        tolerance: The rounds end when the imbalance in kWh, and `rho` times the change of every unit's
            answer, are within this.
        max_rounds: The most rounds in one step. At this limit there is a `ConvergenceWarning`.

    Example:
        >>> env = gym.make("storagegym/Aggregator-v0")
        >>> policy = storagegym.make_policy("admm", env, warm_queue=False)
        >>> action, state = policy.predict(env.reset(seed=0)[0])
        >>> bool(state["converged"][0])
        True
    """

    view = NEGOTIATED
    round_limits = (3, 10, 30)

    def __init__(
        self,
        system: Aggregator,
        weight: float | None = None,
        warm_queue: bool = True,
        rho: float = 5.0,
        tolerance: float = 1e-4,
        max_rounds: int = 5_000_000,
    ) -> None:
        self.rho = require_positive("rho", rho)
        self.tolerance = require_positive("tolerance", tolerance)
        self.max_rounds = require_count("max_rounds", max_rounds, 10**9)
        with warnings.catch_warnings():  # the burn-in decides nothing, and only needs the queue's size
            warnings.simplefilter("ignore", ConvergenceWarning)
            super().__init__(system, weight, warm_queue)

    def start(self, rows: int) -> Memory:
        last_step = {"rounds": np.zeros(rows, np.int64), "converged": np.ones(rows, bool)}
        return super().start(rows) | last_step | {"messages": np.zeros(rows)}

    def solve(self, problem: Problem, memory: Memory) -> Floats:
        decisions, memory["rounds"], memory["converged"] = solve_admm(
            problem, self.rho, self.tolerance, self.max_rounds
        )
        # A unit tells its generation. In each round it hears a signal, and answers it.
        memory["messages"] = 1.0 + 2 * memory["rounds"]
        if not memory["converged"].all():
            warnings.warn(
                f"admm has not converged to {self.tolerance:g} in {self.max_rounds:,} rounds, and the market "
                "closes the balance. Raise max_rounds or tolerance, or try another rho.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return decisions
