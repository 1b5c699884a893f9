"""Whole episodes of a policy, many at a time."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from storagegym._util.arrays import Floats
from storagegym._util.progress import progress
from storagegym.baselines.controller import Policy
from storagegym.core.batch import Batch, as_actions
from storagegym.core.run import Run, replay
from storagegym.core.system import System
from storagegym.errors import InputError

# What a saving needs beside the return: the costs by the month, the costs that are no cash, and the cycles.
BILL = ("monthly_costs", "wear_costs", "cycles")


class Totals(NamedTuple):
    """What a policy's episodes add up to."""

    returns: Floats
    violations: Floats  # each episode's sum of `info["cost"]`
    deciding_seconds: float
    messages: float | None  # of the mean unit in the mean step
    bill: Floats  # a row for each of `BILL`


def play(
    policy: Policy,
    batch: Batch,
    observations: Any,
    log: list[Any] | None = None,
    count: Callable[[Any], float | None] | None = None,
) -> Totals:
    """Finish the episodes that a batch has just begun.

    `log` receives each slot's actions, and `count` reads a step's messages from the policy's state.
    """
    system, steps = batch.system, batch.new_steps(1)
    totals = np.zeros((len(steps.ledger), batch.rows))
    state, starting, seconds = None, np.ones(batch.rows, bool), 0.0
    messages = 0.0
    with progress(f"{type(policy).__name__} on {system.name}", system.params.episode_slots) as advance:
        for _ in range(system.params.episode_slots):
            began = time.perf_counter()
            answer = policy.predict(observations, state, starting, deterministic=True)
            seconds += time.perf_counter() - began
            if not isinstance(answer, tuple) or len(answer) != 2:
                raise InputError("predict must return the actions and a state: `return actions, None`.")
            actions, state = answer
            messages += (count(state) or 0.0) if count else 0.0
            actions = as_actions(actions, (batch.rows, system.action_size))
            batch.step(actions[None], steps)
            totals += steps.ledger[:, 0]
            observations, starting = steps.observations[0, 0].copy(), np.zeros(batch.rows, bool)
            if log is not None:
                log.append(actions.copy())
            advance(1)
    mean_messages = messages / system.params.episode_slots if count else None
    return Totals(
        totals[0], sum_of_items(system, totals, ["cost"]), seconds, mean_messages, bill_of(batch, totals)
    )


def bill_of(batch: Batch, ledger: Floats) -> Floats:
    """Give a row for each of `BILL`, from the summed ledger of finished episodes. NaN stands for unknown."""
    system, unknown = batch.system, np.full(batch.rows, np.nan)
    if not system.billed:
        return np.stack([unknown] * len(BILL))
    cycles, (monthly, wear) = (
        system.cycles(batch.state),
        (sum_of_items(system, ledger, names) for names in (system.monthly_costs, system.wear_costs)),
    )
    return np.stack(
        [monthly if bills_monthly(system) else unknown, wear, unknown if cycles is None else cycles]
    )


def bills_monthly(system: System[Any]) -> bool:
    """Tell whether any of a system's costs is charged by the month."""
    return any(name in system.items for name in system.monthly_costs)


def sum_of_items(system: System[Any], ledger: Floats, names: Sequence[str]) -> Floats:
    """Add up these items of `info`, from a ledger whose first axis holds the reward and then the items."""
    total: Floats = ledger[[1 + place for place, name in enumerate(system.items) if name in names]].sum(
        axis=0
    )
    return total


def record(policy: Policy, batch: Batch, seed: int, options: Mapping[str, Any] | None = None) -> list[Run]:
    """Play an episode in each row, and record it in physical units."""
    log: list[Any] = []
    play(policy, batch, batch.reset(seed, options), log)
    actions = np.stack(log, axis=1)
    return [replay(batch.system, clock, played) for clock, played in zip(batch.clocks, actions, strict=True)]
