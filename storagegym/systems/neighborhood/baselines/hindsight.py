"""The least MQD of a whole episode, under (1)-(3).

It may charge and discharge at once. So with losses it is a relaxation, unless `simultaneous` is set.
"""

import cvxpy as cp
import numpy as np

from storagegym.baselines.hindsight import Plan
from storagegym.baselines.solver import solve_problem
from storagegym.envs.run import Run
from storagegym.systems.neighborhood.plans import as_actions
from storagegym.systems.neighborhood.system import Neighborhood


def solve(system: Neighborhood, inputs: Run) -> Plan:
    physics = system.physics
    batteries = [
        physics.capacity,
        physics.initial_energy,
        physics.max_charge,
        physics.max_discharge,
        physics.charge_efficiency,
        physics.discharge_efficiency,
    ]
    # The problem is convex, so equal batteries lose nothing by doing the same.
    kinds, kind_of, counts = np.unique(batteries, axis=1, return_inverse=True, return_counts=True)
    net_load = inputs["mean_demand"]  # of an idle episode
    shape = len(net_load), len(counts)
    capacity, initial, max_charge, max_discharge, beta, gamma = (np.broadcast_to(row, shape) for row in kinds)
    # Limits that no plan can reach would only spoil the solver's accuracy.
    hours = system.params.slot_hours * len(net_load)
    initial, room = np.minimum(initial, hours * max_discharge / gamma), capacity - initial
    capacity = initial + np.minimum(room, hours * max_charge)

    up, down = cp.Variable(shape, nonneg=True), cp.Variable(shape, nonneg=True)  # shares of the limits
    charge, discharge = cp.multiply(max_charge, up), cp.multiply(max_discharge, down)
    change = cp.multiply(beta, charge) - cp.multiply(1 / gamma, discharge)
    energy = initial + system.params.slot_hours * cp.cumsum(change, axis=0)  # (1)
    demand = net_load + (charge - discharge) @ counts / physics.homes  # (2)
    mean = cp.Variable()  # a sum of squared deviations is least about the mean
    rules = [energy >= 0, energy <= capacity, up + down <= 1]  # (3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(demand - mean)), rules)
    solve_problem(problem, "the neighborhood's hindsight problem", cp.CLARABEL)
    kind_of = kind_of.ravel()
    return Plan(
        float(problem.value), as_actions(physics, charge.value[:, kind_of], discharge.value[:, kind_of])
    )
