"""The two policies that suit every system."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from storagegym._jit.kernels import kernel
from storagegym._util.arrays import Floats32
from storagegym._util.checks import require_seed
from storagegym.baselines.controller import Controller, Memory
from storagegym.core.randomness import random_bits, uniform_pair
from storagegym.core.system import System


class Idle(Controller[System[Any]]):
    """Always takes the zero action, which leaves the storage unused and scores 0.

    Args:
        system: The system to control.

    Example:
        >>> storagegym.evaluate("idle", "home/paper", episodes=2).score
        0.0
    """

    reads_parameters, is_a_rule = False, True
    view = "own"

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        return np.zeros((len(observations), self.system.action_size), np.float32)


class Random(Controller[System[Any]]):
    """Takes uniformly random actions.

    Each action is a hash of the observation, so an episode is the same in any batch.

    Args:
        system: The system to control.
        seed: The seed of the hash.

    Example:
        >>> policy = storagegym.make_policy("random", "home/paper", seed=1)
        >>> storagegym.evaluate(policy, "home/paper", episodes=2).score < 0
        True
    """

    reads_parameters, is_a_rule = False, True
    view = "own"  # a hash tells it nothing

    def __init__(self, system: System[Any], seed: int = 0) -> None:
        super().__init__(system)
        self.key = np.uint64(require_seed(seed) % 2**64)

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        return _hashed_actions(self.key, observations.view(np.uint32), self.system.action_size)


@kernel
def _hashed_actions(seed: np.uint64, observations: NDArray[np.uint32], size: int) -> Floats32:
    actions = np.empty((len(observations), size), np.float32)
    for row in range(len(observations)):
        key = seed
        for word in observations[row]:
            key = random_bits(key, np.int64(word))  # type: ignore[arg-type]
        for i in range(size):
            actions[row, i] = 2 * uniform_pair(key, i)[0] - 1
    return actions
