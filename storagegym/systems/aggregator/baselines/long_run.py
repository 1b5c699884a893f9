"""Play under the paper's own rules: no budget, no settlement, and the start forgotten."""

from typing import Any, cast

import numpy as np

from storagegym._util.arrays import Floats, Floats32
from storagegym._util.checks import require_count
from storagegym.baselines.controller import Controller, Memory
from storagegym.core.batch import MAX_ROWS, Batch
from storagegym.core.quantities import MAX_SLOTS
from storagegym.systems.aggregator.system import Aggregator


def play_on(
    controller: Controller[Aggregator], batch: Batch, seed: int, slots: int, memory: Memory
) -> tuple[Floats, Floats32]:
    """Begin new episodes, carrying `memory` on. Gives the costs of `slots` slots, and what is seen next."""
    observations, steps = batch.reset(seed), batch.new_steps(1)
    costs = np.empty((slots, batch.rows))
    for cost in costs:
        batch.step(np.asarray(controller.act(observations, memory), np.float32)[None], steps)
        observations, cost[:] = steps.observations[0, 0], -steps.ledger[0, 0]
    return costs, observations


def long_run(system: Aggregator, burn_in: int, slots: int, runs: int) -> Batch:
    length = require_count("burn_in", burn_in, MAX_SLOTS) + require_count("slots", slots, MAX_SLOTS)
    system = system.variant(qos="average", settle=False, episode_slots=length)
    return Batch(system, require_count("runs", runs, MAX_ROWS))


def long_run_costs(
    controller: type[Controller[Aggregator]],
    system: Aggregator,
    burn_in: int = 2000,
    slots: int = 2000,
    runs: int = 32,
    **options: Any,
) -> Floats:
    """Measure P1's objective in cents a slot, for each of `runs` runs of `slots` slots after a burn-in."""
    batch = long_run(system, burn_in, slots, runs)
    policy = controller(cast(Aggregator, batch.system), **options)
    costs, _ = play_on(policy, batch, 0, burn_in + slots, policy.start(runs))
    means: Floats = costs[burn_in:].mean(axis=0)
    return means


def long_run_cost(
    controller: type[Controller[Aggregator]],
    system: Aggregator,
    burn_in: int = 2000,
    slots: int = 2000,
    runs: int = 32,
    **options: Any,
) -> float:
    """Measure the mean of `long_run_costs`."""
    return float(long_run_costs(controller, system, burn_in, slots, runs, **options).mean())
