"""The controllers that know every unit's data, and solve P′ in one place."""

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from storagegym._util.arrays import Floats
from storagegym._util.checks import require_flag
from storagegym.baselines.controller import Memory
from storagegym.errors import InputError
from storagegym.systems.dispatch.baselines.errors import ErrorModel
from storagegym.systems.dispatch.baselines.planner import Outlook, Planner, Schedule
from storagegym.systems.dispatch.inputs import HOURS_PER_DAY, demand_with_error
from storagegym.systems.dispatch.system import Dispatch

if TYPE_CHECKING:
    from storagegym.systems.dispatch.baselines.problem import Problem

MOST_PROBLEMS_KEPT = 48  # one for each length of plan


class Central(Planner):
    """Solves the paper's convex problem P′ for the forecast, with all data in one place.

    It follows this plan, and the generators make up the error of the forecast.

    Args:
        system: The system.

    Example:
        >>> storagegym.evaluate("central", "dispatch/paper", episodes=2).score > 0.9
        True
    """

    def __init__(self, system: Dispatch) -> None:
        super().__init__(system)
        self._problems: dict[int, Problem] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_problems": {}}  # they hold the solver's own objects

    def plan(self, outlook: Outlook, memory: Memory, row: int) -> Schedule:
        from storagegym.systems.dispatch.baselines.problem import Problem  # cvxpy is slow to import

        hours = len(outlook.demand)
        if hours not in self._problems:
            if len(self._problems) == MOST_PROBLEMS_KEPT:
                self._problems.popitem()
            self._problems[hours] = Problem(self.system.physics, hours)
        return self._problems[hours].solve(outlook).schedule


class Mpc(Central):
    """Model predictive control: it plans again each hour, on a forecast corrected by its present error.

    It solves the same problem as `Central`. It is not in the paper.

    Args:
        system: The system.
        persistence: The share of the relative error that lasts another hour. By default it is the system's
            `error_persistence`.
        fitted: Whether to correct the forecast by a regression on the training days instead, and to allow
            for the chance of a shortfall. This is the default with `net_of_solar` and no `persistence`.

    Example:
        >>> policy = storagegym.make_policy("mpc", "dispatch/paper", persistence=0.5)
        >>> run = storagegym.rollout(policy, "dispatch/paper")
    """

    def __init__(
        self, system: Dispatch, persistence: float | None = None, fitted: bool | None = None
    ) -> None:
        super().__init__(system)
        if fitted is None:
            fitted = system.params.net_of_solar and persistence is None
        if require_flag("fitted", fitted) and (persistence is not None or not len(system.source.demand)):
            raise InputError(
                "fitted needs data or net_of_solar, and no persistence. Change those, or leave it out."
            )
        self.errors = None
        if fitted:
            self.fitted_on = past = system.past()
            self.errors = ErrorModel(past)
        if persistence is None:
            persistence = system.params.error_persistence
        if not (isinstance(persistence, Real) and 0 <= persistence <= 1):
            raise InputError(f"persistence cannot be {persistence!r}: use a number from 0 to 1.")
        self.persistence: float = float(persistence)
        self.hours_followed = 1

    def start(self, rows: int) -> Memory:
        return super().start(rows) | {"errors": np.zeros((rows, HOURS_PER_DAY))}  # kW, since midnight

    def expect(self, forecast: Floats, demand: float, slot: int, memory: Memory, row: int) -> Floats:
        if self.errors is not None:
            today = memory["errors"][row, : slot % HOURS_PER_DAY + 1]
            today[-1] = demand - forecast[0]
            return self.errors.demand_to_plan_for(forecast, today)
        p = self.system.physics
        supply = p.min_generation.sum(), p.max_generation.sum()
        error = demand / forecast[0] - 1 if forecast[0] > 0 else 0.0
        later = [
            demand_with_error(forecast[ahead], error * self.persistence**ahead, supply)
            for ahead in range(1, len(forecast))
        ]
        return np.array([demand, *later])
