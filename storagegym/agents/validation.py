"""How a policy does on validation episodes while it is being trained."""

import time
from contextlib import suppress
from typing import Any

from storagegym._util.arrays import Floats
from storagegym.baselines.play import play
from storagegym.baselines.simple import Idle
from storagegym.core.batch import Batch
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.scoring.hindsight_cache import hindsight_bounds
from storagegym.scoring.scores import score_of


class Validation:
    """The validation episodes of one run, with the returns of idle and hindsight."""

    def __init__(self, system: System[Any], episodes: int) -> None:
        self.system, self._batch = system, Batch(system, episodes)
        self._idle = self._returns(Idle(system))
        # A task has few episodes where hindsight is slow, and so a score is of no more than that.
        began, self._best = time.process_time(), None
        with suppress(InputError):  # it may have no solver
            if system.scored:
                self._best = hindsight_bounds(system, min(episodes, system.task.episodes), 0)[0]
        self.solving_seconds = time.process_time() - began

    def _returns(self, policy: Any) -> Floats:
        return play(policy, self._batch, self._batch.reset(0)).returns

    def judge(self, policy: Any) -> tuple[float, float | None]:
        """Play a policy, and give its mean saving against idle, and its score."""
        returns, best = self._returns(policy), self._best
        score = None if best is None else score_of(returns[: len(best)], self._idle[: len(best)], best)
        return float(returns.mean()) - float(self._idle.mean()), score
