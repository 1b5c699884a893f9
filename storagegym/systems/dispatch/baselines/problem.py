"""The convex problem P′ of (6) in cvxpy, with a shortfall at its price so that it is always feasible."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from storagegym._util.arrays import Floats
from storagegym.baselines.hindsight import NO_PRICES, StatePrices, priced
from storagegym.baselines.solver import solve_problem
from storagegym.systems.dispatch.baselines.planner import Outlook, Schedule
from storagegym.systems.dispatch.dynamics import Physics

# Costs are flat around the optimum: Clarabel's default gap of 1e-8 leaves outputs off by 0.01 kW.
GAP = 1e-10
# cvxpy's map from parameters to the solver's data grows with the square of the problem.
MOST_POWERS_PRECOMPILED = 2000


class Optimum(NamedTuple):
    cost: float  # $
    generation: Floats  # kW, [hours, generators]
    charge: Floats  # p⁻ in kW, [hours, stores]
    discharge: Floats  # p⁺

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.generation, np.ascontiguousarray(self.discharge - self.charge))


class Problem:
    """P′ over a number of hours, stated once and solved for any outlook of that length."""

    def __init__(self, p: Physics, hours: int, state_prices: StatePrices = NO_PRICES) -> None:
        self.physics = p
        generators, stores = len(p.max_generation), len(p.capacity)
        self.demand = cp.Parameter(hours)
        self.first_low, self.first_high = cp.Parameter(generators), cp.Parameter(generators)
        self.generation = generation = cp.Variable((hours, generators))

        def hourly(values: Floats) -> Floats:
            return np.tile(values, (hours, 1))

        supplied, extra = cp.sum(generation, axis=1), 0.0
        self.floor = cp.Parameter((1, max(stores, 1)))
        constraints = [generation[0] >= self.first_low, generation[0] <= self.first_high]
        if hours > 1:
            span = (
                p.max_generation - p.min_generation
            )  # a limit far out of reach spoils the solver's accuracy
            later, rise = generation[1:], cp.diff(generation, axis=0)
            constraints += [later >= hourly(p.min_generation)[1:], later <= hourly(p.max_generation)[1:]]
            for change, ramp in ((rise, p.ramp_up), (-rise, p.ramp_down)):  # (1c)
                if (ramp < span).any():
                    constraints.append(change <= hourly(np.minimum(ramp, span))[1:])
        if stores:
            self.energy, self.end_energy, self.capacity = (cp.Parameter(stores) for _ in range(3))
            self.charge, self.discharge = (cp.Variable((hours, stores), nonneg=True) for _ in range(2))
            level = cp.Variable((hours + 1, stores))
            gained = cp.multiply(self.charge, hourly(p.charge_efficiency))
            lost = cp.multiply(self.discharge, hourly(1 / p.discharge_efficiency))
            constraints += [
                self.charge <= hourly(p.max_charge),  # (1i*)
                self.discharge <= hourly(p.max_discharge),
                level[0] == self.energy,
                level[1:] == level[:-1] + gained - lost,  # (1e*), (1f)
                level[1:] >= 0,  # (1g)
                level[1:] <= np.ones((hours, 1)) @ cp.reshape(self.capacity, (1, stores), order="C"),
                level[hours] == self.end_energy,  # (1h)
            ]
            supplied += cp.sum(self.discharge - self.charge, axis=1)
            extra = priced(state_prices, energy=level[1:] + np.ones((hours, 1)) @ self.floor)
        fuel = cp.sum(cp.square(generation) @ p.cost_quadratic + generation @ p.cost_linear)
        shortfall = p.shortfall_price * cp.norm1(self.demand - supplied)  # (1b)
        objective = fuel + hours * p.cost_constant.sum() + shortfall + extra
        self.problem = cp.Problem(cp.Minimize(objective), constraints)
        self.large = hours * (generators + stores) > MOST_POWERS_PRECOMPILED

    def solve(self, outlook: Outlook) -> Optimum:
        p = self.physics
        self.demand.value = outlook.demand
        # fmax and fmin pass over a FREE output.
        self.first_low.value = np.fmax(p.min_generation, outlook.before - p.ramp_down)
        self.first_high.value = np.fmin(p.max_generation, outlook.before + p.ramp_up)
        if len(p.capacity):
            # Levels are counted from the lowest that these hours can reach, and up to the highest.
            hours = len(outlook.demand)
            floor = np.maximum(outlook.energy - hours * p.max_discharge / p.discharge_efficiency, 0.0)
            self.floor.value = floor[None]
            self.energy.value, self.end_energy.value = outlook.energy - floor, outlook.end_energy - floor
            self.capacity.value = np.minimum(p.capacity, outlook.energy + hours * p.max_charge) - floor
        options = {"tol_gap_abs": GAP, "tol_gap_rel": GAP}
        solve_problem(
            self.problem, "the dispatch", cp.CLARABEL, inaccurate=True, ignore_dpp=self.large, **options
        )
        none = np.zeros((len(outlook.demand), 0))
        flows = (self.charge.value, self.discharge.value) if len(p.capacity) else (none, none)
        # The solver's own objective: `problem.value` would charge its rounding errors the shortfall's price.
        cost = float(self.problem.solution.opt_val)
        return Optimum(cost, np.ascontiguousarray(self.generation.value), *flows)
