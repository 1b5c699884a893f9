"""Problem (5) in a receding horizon, solved by an operator who commands every battery."""

import numpy as np

from storagegym._jit.kernels import kernel
from storagegym._util.arrays import Bools, Floats, Floats32, Ints
from storagegym.baselines.battery_plan import Workspace, workspace
from storagegym.baselines.controller import Memory
from storagegym.systems.neighborhood.baselines.correction import Correction
from storagegym.systems.neighborhood.baselines.planning import Planner
from storagegym.systems.neighborhood.dynamics import Physics
from storagegym.systems.neighborhood.plans import Plans, plan_one
from storagegym.systems.neighborhood.system import Neighborhood


class CentralMpc(Planner):
    """Model predictive control of all batteries from one place, which makes the mean demand flattest.

    In each step it solves (5). It plans one battery at a time against all the others, until a bound proves
    that the plan is near the optimum.

    Args:
        system: The neighborhood.
        tolerance: How far the plan's variance may be above the least, in kW².
        max_rounds: The most rounds for one plan. At this limit there is a `ConvergenceWarning`.
        end_empty: Whether each plan ends with empty batteries, as in Corollary 2.

    Example:
        >>> run = storagegym.rollout("central-mpc", "neighborhood/paper", num_homes=10, episode_slots=6)
    """

    def __init__(
        self, system: Neighborhood, tolerance: float = 1e-6, max_rounds: int = 2_000, end_empty: bool = False
    ) -> None:
        super().__init__(system, tolerance, max_rounds, end_empty)

    def solve(self, observations: Floats32, memory: Memory, plans: Plans) -> tuple[Ints, Bools]:
        physics, layout = self.system.physics, self.system.layout
        forecast = self.expect(observations, memory)
        deviation = physics.homes * (
            forecast - forecast.mean(axis=1, keepdims=True)
        )  # of the total, from (4)
        tolerance = self.tolerance * physics.homes**2 * deviation.shape[1]
        energy = layout.read(observations, "energy")
        outcome = _flatten(physics, energy, deviation, self.end_empty, tolerance, self.max_rounds, plans)
        if physics.has_limits:
            self._keep_limits(forecast, energy, plans)
        return outcome

    def _keep_limits(self, forecast: Floats, energy: Floats, plans: Plans) -> None:
        """Solve again, with the price of a breach, each plan that breaks a limit of the feeder."""
        from storagegym.systems.neighborhood.baselines.problem import flattest  # cvxpy is slow to import

        p = self.system.physics
        demand = forecast + (plans.charge - plans.discharge).sum(axis=1) / p.homes
        for row in np.flatnonzero(((demand > p.max_demand) | (demand < p.min_demand)).any(axis=1)):
            level, start = forecast[row].mean(), energy[row].clip(0, p.capacity)
            _, up, down = flattest(p, forecast[row], start, level=level, end_empty=self.end_empty)
            plans.charge[row], plans.discharge[row] = (up * p.max_charge).T, (down * p.max_discharge).T

    def expect(self, observations: Floats32, memory: Memory) -> Floats:
        """Give the mean net load to plan for."""
        return self.system.layout.read(observations, "mean_forecast")


class CorrectedMpc(CentralMpc):
    """`central-mpc` on a forecast that is corrected by its errors of today. It is not in the paper.

    The correction is a regression on the training split.

    Args:
        system: The neighborhood.
        tolerance: How far the plan's variance may be above the least, in kW².
        max_rounds: The most rounds for one plan. At this limit there is a `ConvergenceWarning`.

    Example:
        >>> run = storagegym.rollout("corrected-mpc", "neighborhood/street", episode_slots=6)
    """

    def __init__(self, system: Neighborhood, tolerance: float = 1e-6, max_rounds: int = 2_000) -> None:
        super().__init__(system, tolerance, max_rounds)
        self.correction = Correction(self.system)
        self.fitted_on = self.correction.fitted_on

    def start(self, rows: int) -> Memory:
        return super().start(rows) | Correction.start(rows)

    def expect(self, observations: Floats32, memory: Memory) -> Floats:
        return self.correction.corrected(super().expect(observations, memory), observations, memory)


@kernel
def _flatten(
    physics: Physics,
    energies: Floats,
    deviations: Floats,
    end_empty: bool,
    tolerance: float,
    max_rounds: int,
    plans: Plans,
) -> tuple[Ints, Bools]:
    """Minimise the squared norm of each row's deviation plus its batteries' powers."""
    rows, horizon = deviations.shape
    rounds, converged = np.zeros(rows, np.int64), np.zeros(rows, np.bool_)
    work = workspace(horizon)
    shares = physics.capacity + 1e-12
    shares /= shares.sum()
    for row in range(rows):
        energy, charge, discharge = energies[row], plans.charge[row], plans.discharge[row]
        # At first each battery takes on its share of the whole. Where all are alike that is the optimum.
        charge[:], discharge[:] = 0.0, 0.0
        total = deviations[row].copy()
        while not converged[row] and rounds[row] < max_rounds:
            for i in range(len(energy)):
                total -= charge[i] - discharge[i]
                others = total if rounds[row] else shares[i] * deviations[row]
                plan_one(physics, i, energy[i], end_empty, 0.5, others, charge[i], discharge[i], work)
                total += charge[i] - discharge[i]
            rounds[row] += 1
            converged[row] = _gap(physics, energy, end_empty, deviations[row], total, work) <= tolerance
    return rounds, converged


@kernel
def _gap(
    physics: Physics, energy: Floats, end_empty: bool, deviation: Floats, total: Floats, work: Workspace
) -> float:
    """Bound how far the squared norm of `total` is above the optimum, by the dual function."""
    charge, discharge = np.empty(len(total)), np.empty(len(total))
    best_reply = deviation.copy()
    for i in range(len(energy)):
        plan_one(physics, i, energy[i], end_empty, 0.0, total, charge, discharge, work)
        best_reply += charge - discharge
    return float(min(2 * (total * (total - best_reply)).sum(), (total * total).sum()))
