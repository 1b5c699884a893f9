"""A policy that observes only the clock. Its score shows how much of a task needs no feedback."""

from typing import Any

import numpy as np

from storagegym._util.arrays import Floats32
from storagegym._util.checks import require_count
from storagegym.baselines.controller import Controller, Memory
from storagegym.baselines.play import play
from storagegym.core.batch import MAX_ROWS, Batch
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.tasks.registry import registration_of


class Schedule(Controller[System[Any]]):
    """Replays a controller's mean action for each time of day, and observes nothing else.

    The means are taken on the training split.

    Args:
        system: The system to control.
        controller: The name of the controller. By default it is a strong one of the system's.
        days: For about how many days that controller plays.

    Example:
        >>> round(storagegym.evaluate("schedule", "dispatch/paper").score, 2)
        0.98
    """

    view = "own"

    def __init__(self, system: System[Any], controller: str | None = None, days: int = 28) -> None:
        super().__init__(system)
        entry, params = registration_of(system), system.params
        known = entry.part("controllers") or {}
        name = (
            controller
            or (system.scheduled if system.scheduled in known else entry.published)
            or next(iter(known), None)
        )
        if name not in known:
            remedy = f"Use one of: {', '.join(known)}." if known else "Register one with the system."
            raise InputError(f"schedule needs a controller to replay, and {name!r} is none. {remedy}")
        day = params.slots_per_day
        # A measured episode is of one home, so long ones are cut to a week, for more of them.
        past = system.past(episode_slots=min(params.episode_slots, 7 * day))
        self.fitted_on = past
        policy, log = known[name](past), list[Floats32]()
        batch = Batch(
            policy.system, -(-require_count("days", days, MAX_ROWS) // -(-past.params.episode_slots // day))
        )
        play(policy, batch, batch.reset(0), log)
        means = np.array(log, np.float64).mean(axis=1)
        self.actions = np.array(
            [means[slot::day].mean(axis=0) for slot in range(min(day, len(means)))], np.float32
        )

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        params = self.system.params
        slot = params.episode_slots - self.system.layout.read(observations, "time_left").astype(np.int64)
        return np.asarray(self.actions[slot % params.slots_per_day])
