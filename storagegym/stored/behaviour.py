"""The behaviour of a system: what the code made of the task that its fingerprint names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from storagegym._jit.code_digest import code_digest
from storagegym._util.arrays import Floats
from storagegym.core.batch import Batch
from storagegym.core.system import System
from storagegym.errors import InputError

EPISODES = 4
SLOTS_AT_ONCE = 32
TOLERANCE = 1e-6  # synthetic inputs are float32, whose rounding differs between processors


def behaviour(system: System[Any]) -> list[float]:
    """Measure the mean returns of six fixed ways to act. Most changes of a cost or an input show in them.

    Unlike a digest of the source, they stay the same when the code is only reworded or made faster.
    """
    slots, patterns = system.params.episode_slots, 6
    batch = Batch(system, patterns * EPISODES)
    batch.reset(list(range(EPISODES)) * patterns)
    returns, column = np.zeros(batch.rows), np.arange(system.action_size)
    for first in range(0, slots, SLOTS_AT_ONCE):
        slot = np.arange(first, min(first + SLOTS_AT_ONCE, slots))[:, None]
        scattered = (slot * slot * 7 + slot * 31 + column * 53) % 101 / 50 - 1
        swinging = 0.6 * np.sign(slot // 12 % 2 - 0.5) * np.ones(len(column))
        idle = 0 * scattered
        ways = np.stack([idle, scattered, scattered / 4, swinging, idle + 1, idle - 1], axis=1)
        steps = batch.new_steps(len(slot))
        batch.step(np.repeat(ways.astype(np.float32), EPISODES, axis=1), steps)
        returns += steps.ledger[0].sum(axis=0)
    require_finite_returns(system, returns)
    means: list[float] = returns.reshape(patterns, EPISODES).mean(axis=1).tolist()
    return means


def step_digest(system: System[Any]) -> str:
    """Hash the code and the constants of a system's step.

    Its inputs count too, because they may change on days that `behaviour` does not play. They may hold
    forecasts, so digests can be compared only where the observation options are the same.
    """
    driver, inputs = system.driver, (system.source, system.episodes.origins)
    return code_digest(driver.dynamics, driver.phases["inputs"], system.physics, inputs)


def require_finite_returns(system: System[Any], returns: Floats) -> None:
    """Refuse returns that are NaN or infinite."""
    if not np.isfinite(returns).all():
        raise InputError(
            f"A reward of {type(system).__name__} is not a finite number. Check its `advance` and its inputs."
        )


def agree(first: Sequence[float], second: Sequence[float], tolerance: float = TOLERANCE) -> bool:
    """Tell whether two lists of returns are equal, apart from rounding."""
    return len(first) == len(second) and np.allclose(first, second, rtol=tolerance, atol=1e-9)
