"""The optimum with the whole episode known. Each system's folder states its own problem in cvxpy."""

import inspect
import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from storagegym._util.arrays import Floats, Floats32
from storagegym._util.checks import require_flag
from storagegym.baselines.controller import CENTRAL
from storagegym.baselines.play import bill_of, bills_monthly
from storagegym.core.batch import Batch, as_actions
from storagegym.core.run import replay_idle
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.tasks.registry import registration_of

HINDSIGHT = "hindsight"
SLOTS_AT_ONCE = 256

# For a solver's keyword `state_prices`: a price on arrays of the `Run`, with a row for the end of each slot.
# The solver then adds each price times its array to the cost. The ceilings rest on this.
StatePrices = Mapping[str, Floats]
NO_PRICES: StatePrices = MappingProxyType({})


class Plan(NamedTuple):
    """What a hindsight solver returns: the least cost of one episode, and the actions that reach it.

    Attributes:
        cost: The least cost. No policy may cost less on this episode.
        actions: The action of each step, with shape `(steps, action_size)`. Playing them gives `cost`,
            unless the solver relaxes the problem.

    Example:
        >>> from storagegym.building import Plan
        >>> Plan(cost=-0.2, actions=np.array([[1.0], [-1.0]], np.float32)).cost
        -0.2
    """

    cost: float
    actions: Floats32


def priced(prices: StatePrices, **variables: Any) -> Any:
    """State in cvxpy what `state_prices` add to the cost."""
    return sum(np.ravel(price) @ variables[name].flatten(order="C") for name, price in prices.items())


def best_plan(system: System[Any], clock: Any, **options: Any) -> Plan:
    """Solve the episode that a batch's `clock` is in."""
    system = system.of_episode(clock)
    # Inputs never depend on actions, so an idle episode reveals them all.
    inputs = replay_idle(system, clock)
    plan = solver_of(system)(system, inputs, **options)
    solver = f"The hindsight solver of {type(system).__name__}"
    if not isinstance(plan, Plan):
        raise InputError(f"{solver} returned {plan!r:.60}. It must return Plan(cost, actions).")
    if plan.cost is None or not np.isfinite(plan.cost):
        raise InputError(
            f"{solver} gave the cost {plan.cost}. Check that its problem is feasible and bounded."
        )
    return plan


class Bound(NamedTuple):
    """The return of one episode in hindsight, which lies between these two."""

    claimed: float  # by the solver
    reached: float  # by playing its plan; the claim again, where it gives no plan
    # The `BILL` of that plan.
    monthly_costs: float = np.nan
    wear_costs: float = np.nan
    cycles: float = np.nan


def bound_of(system: System[Any], seed: int, options: Mapping[str, Any]) -> Bound:
    """Solve one episode, and play its plan. With `cost_only`, a solver may leave out a tight bound's plan."""
    batch, slots = Batch(system, 1), system.params.episode_slots
    batch.reset(seed)
    spares = "cost_only" in inspect.signature(solver_of(system)).parameters and not bills_monthly(system)
    plan = best_plan(system, batch.clocks[0], **options, **({"cost_only": True} if spares else {}))
    if np.size(plan.actions) != slots * system.action_size or plan.actions is None:
        return Bound(-float(plan.cost), -float(plan.cost))
    actions = as_actions(np.reshape(plan.actions, (slots, 1, -1)), (slots, 1, system.action_size))
    totals = np.zeros(len(batch.new_steps(1).ledger))
    for part in np.split(actions, range(SLOTS_AT_ONCE, slots, SLOTS_AT_ONCE)):
        batch.step(part, steps := batch.new_steps(len(part)))
        totals += steps.ledger.sum(axis=(1, 2))
    return Bound(-float(plan.cost), float(totals[0]), *bill_of(batch, totals[:, None])[:, 0].tolist())


def solver_of(system: System[Any]) -> Any:
    """Give a system's hindsight solver, or refuse if it has none that knows the system's step."""
    entry, name = registration_of(system), type(system).__name__
    remedy = "Give it one: register_system(..., hindsight=solve)."
    if entry.part("hindsight") is None:
        raise InputError(f"{name} has no hindsight solver, so its policies have no score. {remedy}")
    solved = entry.part("solved")
    if system.driver.dynamics != solved.driver.dynamics:
        raise InputError(
            f"{name} changes the step of {solved.__name__}, whose hindsight optimum is then not its own. "
            f"Without a solver its policies have no score. {remedy}"
        )
    return entry.part("hindsight")


class Hindsight:
    """Plays the optimal plans of the episodes that one environment is in, by looking inside it."""

    view = CENTRAL

    def __init__(self, batch: Batch, **options: Any) -> None:
        solver = solver_of(batch.system)
        require_options("hindsight", solver, options, given=2)
        for name, reason in getattr(solver, "unused_options", lambda **_: {})(**options).items():
            if name in options:
                warnings.warn(f"hindsight's {name} has no effect {reason}. Leave it out.", stacklevel=3)
        self.batch, self.system, self.options = batch, batch.system, options
        self._plans: dict[int, tuple[tuple[int, int], Plan]] = {}

    def messages(self, state: None) -> None:
        """Count no messages, as for any central policy."""

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats32, None]:
        if not self.batch.started or len(np.atleast_2d(observation)) != self.batch.rows:
            raise InputError(
                "Hindsight plays only the environment that it was made for. Give make_policy that "
                "environment, not its id, and reset it."
            )
        actions = np.zeros((self.batch.rows, self.batch.system.action_size), np.float32)
        for row in np.flatnonzero(~self.batch.over).tolist():
            clock = self.batch.clocks[row]
            episode = int(clock["key"]), int(clock["origin"])
            if row not in self._plans or self._plans[row][0] != episode:
                self._plans[row] = episode, _playable(self.batch.system, clock, self.options)
            actions[row] = self._plans[row][1].actions[clock["slot"]]
        return (actions if np.ndim(observation) == 2 else actions[0]), None


def _playable(system: System[Any], clock: Any, options: dict[str, Any]) -> Plan:
    plan, shape = best_plan(system, clock, **options), (system.params.episode_slots, system.action_size)
    if np.shape(plan.actions)[:1] != shape[:1] or np.size(plan.actions) != shape[0] * shape[1]:
        raise InputError(f"The hindsight solver's actions have shape {np.shape(plan.actions)}. Give {shape}.")
    return plan


def require_options(policy: str, build: Any, options: dict[str, Any], given: int) -> None:
    """Refuse options that `build` does not take after its first `given` arguments."""
    known = dict(list(inspect.signature(build).parameters.items())[given:])
    for name in ("cost_only", "state_prices"):  # no choices of the user's
        known.pop(name, None)
    for name, value in options.items():
        if name in known and isinstance(known[name].default, bool):
            require_flag(name, value)  # the text "no" is true in Python
        if name not in known:
            remedy = f"Use one of: {', '.join(known)}." if known else "It takes none."
            raise InputError(f"The policy {policy!r} has no option {name!r}. {remedy}")
