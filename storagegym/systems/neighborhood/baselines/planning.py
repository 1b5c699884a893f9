"""What the predictive controllers share: planning again in every slot, and counting the rounds."""

import warnings
from abc import abstractmethod

import numpy as np

from storagegym._util.arrays import Bools, Floats32, Ints
from storagegym._util.checks import require_count, require_flag, require_positive
from storagegym.baselines.controller import Controller, Memory
from storagegym.errors import ConvergenceWarning
from storagegym.systems.neighborhood.plans import Plans, first_moves, new_plans
from storagegym.systems.neighborhood.system import Neighborhood


class Planner(Controller[Neighborhood]):
    """Plans the horizon again in every slot, in rounds, until a tolerance is met.

    The state's `rounds` and `converged` describe each row's last plan. The attributes `plans_made`,
    `rounds` and `unconverged` are totals since the controller was made.
    """

    def __init__(self, system: Neighborhood, tolerance: float, max_rounds: int, end_empty: bool) -> None:
        super().__init__(system)
        self.tolerance = require_positive("tolerance", tolerance)
        self.max_rounds = require_count("max_rounds", max_rounds, 10**9)
        self.end_empty = require_flag("end_empty", end_empty)
        self.plans_made = self.rounds = self.unconverged = 0

    def start(self, rows: int) -> Memory:
        return {"rounds": np.zeros(rows, np.int64), "converged": np.ones(rows, bool)}

    @abstractmethod
    def solve(self, observations: Floats32, memory: Memory, plans: Plans) -> tuple[Ints, Bools]:
        """Fill `plans`. Returns each row's rounds, and whether it met the tolerance."""

    def plan(self, observations: Floats32, memory: Memory) -> Plans:
        """Find the open-loop solution for a batch of observations."""
        plans = new_plans(self.system, len(observations))
        rounds, converged = self.solve(observations, memory, plans)
        memory["rounds"][:], memory["converged"][:] = rounds, converged
        self.plans_made += len(rounds)
        self.rounds += int(rounds.sum())
        self.unconverged += int((~converged).sum())
        if not converged.all():
            warnings.warn(
                f"{type(self).__name__} did not reach its tolerance of {self.tolerance:g} in "
                f"{self.max_rounds} rounds, and plays its last plan. Raise max_rounds or tolerance.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return plans

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        return first_moves(self.system, self.plan(observations, memory))
