"""Whole episodes of a policy, many at a time."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from storagegym._util.arrays import Floats
from storagegym._util.progress import progress
from storagegym.baselines.controller import CENTRAL, VIEWS, Policy
from storagegym.core.batch import Batch, as_actions
from storagegym.core.run import Run, replay
from storagegym.errors import InputError


class Totals(NamedTuple):
    returns: Floats
    violations: Floats  # each episode's sum of `info["cost"]`
    deciding_seconds: float
    messages: float | None = None  # of the mean unit in the mean step


def view_of(policy: Any) -> str:
    """A policy that does not count its messages is central, whatever else it calls its `view`."""
    view = getattr(policy, "view", CENTRAL)
    return view if isinstance(view, str) and view in VIEWS and hasattr(policy, "messages") else CENTRAL


def play(policy: Policy, batch: Batch, observations: Any, log: list[Any] | None = None) -> Totals:
    """Finish the episodes that a batch has just begun. `log` receives each slot's actions."""
    system, steps = batch.system, batch.new_steps(1)
    totals = np.zeros((len(steps.ledger), batch.rows))
    state, starting, seconds = None, np.ones(batch.rows, bool), 0.0
    count, messages = policy.messages if view_of(policy) != CENTRAL else None, 0.0  # type: ignore[attr-defined]
    with progress(f"{type(policy).__name__} on {system.name}", system.params.episode_slots) as advance:
        for _ in range(system.params.episode_slots):
            began = time.perf_counter()
            answer = policy.predict(observations, state, starting, deterministic=True)
            seconds += time.perf_counter() - began
            if not isinstance(answer, tuple) or len(answer) != 2:
                raise InputError("predict must return the actions and a state: `return actions, None`.")
            actions, state = answer
            messages += count(state) if count else 0.0
            actions = as_actions(actions, (batch.rows, system.action_size))
            batch.step(actions[None], steps)
            totals += steps.ledger[:, 0]
            observations, starting = steps.observations[0, 0].copy(), np.zeros(batch.rows, bool)
            if log is not None:
                log.append(actions.copy())
            advance(1)
    violations = dict(zip(system.items, totals[1:], strict=False)).get("cost", np.zeros(batch.rows))
    return Totals(totals[0], violations, seconds, messages / system.params.episode_slots if count else None)


def record(policy: Policy, batch: Batch, seed: int, options: Mapping[str, Any] | None = None) -> list[Run]:
    """An episode for each row, in physical units."""
    log: list[Any] = []
    play(policy, batch, batch.reset(seed, options), log)
    actions = np.stack(log, axis=1)
    return [replay(batch.system, clock, played) for clock, played in zip(batch.clocks, actions, strict=True)]
