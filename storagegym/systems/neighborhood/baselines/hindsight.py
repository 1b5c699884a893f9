"""The least MQD of a whole episode, under (1)-(3).

It may charge and discharge at once. So with losses it is a relaxation, unless `simultaneous` is set.
"""

import cvxpy as cp
import numpy as np

from storagegym.arrays import Bools, Floats
from storagegym.baselines.hindsight import Plan
from storagegym.baselines.solver import solve_problem
from storagegym.envs.run import Run
from storagegym.systems.neighborhood.plans import as_actions
from storagegym.systems.neighborhood.system import Neighborhood

WASTING = 0.25  # of a battery's power, both ways at once, from which on it takes turns
BOTH = 1e-3  # of a battery's power; less of the smaller of charge and discharge is the solver's tolerance


def solve(system: Neighborhood, inputs: Run) -> Plan:
    physics, net_load = system.physics, inputs["mean_demand"]  # of an idle episode
    batteries = np.array(
        [
            physics.capacity,
            physics.initial_energy,
            physics.max_charge,
            physics.max_discharge,
            physics.charge_efficiency,
            physics.discharge_efficiency,
        ]
    )
    cost, up, down = _flattest(system, net_load, batteries)
    is_lossy = physics.charge_efficiency * physics.discharge_efficiency < 1
    if not physics.simultaneous and (np.minimum(up, down)[:, is_lossy] > BOTH).any():
        # The plan wastes energy by doing both at once, and the actions cannot. Batteries can waste it by
        # charging from each other, so those that would do both take turns. The bound stays.
        turn = np.arange(len(is_lossy))
        turn[np.lexsort(batteries)] = np.arange(len(is_lossy)) % 2
        even = (np.arange(len(net_load))[:, None] + turn) % 2 == 0
        charging = np.where(np.minimum(up, down) > WASTING, even, up > down)
        _, up, down = _flattest(system, net_load, batteries, charging)
    return Plan(cost, as_actions(physics, up * physics.max_charge, down * physics.max_discharge))


def _flattest(
    system: Neighborhood, net_load: Floats, batteries: Floats, charging: Bools | None = None
) -> tuple[float, Floats, Floats]:
    """The least cost, and the shares of their powers at which the batteries charge and discharge.

    `charging` says for each slot and battery which of the two it may do.
    """
    # The problem is convex, so equal batteries lose nothing by doing the same.
    described = batteries if charging is None else np.vstack([batteries, charging])
    kinds, kind_of, counts = np.unique(described, axis=1, return_inverse=True, return_counts=True)
    shape = len(net_load), len(counts)
    capacity, initial, max_charge, max_discharge, beta, gamma = (
        np.broadcast_to(row, shape) for row in kinds[: len(batteries)]
    )
    # Limits that no plan can reach would only spoil the solver's accuracy.
    hours = system.params.slot_hours * len(net_load)
    initial, room = np.minimum(initial, hours * max_discharge / gamma), capacity - initial
    capacity = initial + np.minimum(room, hours * max_charge)

    up, down = cp.Variable(shape, nonneg=True), cp.Variable(shape, nonneg=True)
    if charging is not None:
        used, may_charge = up, kinds[len(batteries) :]
        up, down = cp.multiply(may_charge, used), cp.multiply(1 - may_charge, used)
    charge, discharge = cp.multiply(max_charge, up), cp.multiply(max_discharge, down)
    change = cp.multiply(beta, charge) - cp.multiply(1 / gamma, discharge)
    energy = initial + system.params.slot_hours * cp.cumsum(change, axis=0)  # (1)
    demand = net_load + (charge - discharge) @ counts / system.physics.homes  # (2)
    mean = cp.Variable()  # a sum of squared deviations is least about the mean
    rules = [energy >= 0, energy <= capacity, up + down <= 1]  # (3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(demand - mean)), rules)
    solve_problem(problem, "the neighborhood's hindsight problem", cp.CLARABEL)
    return float(problem.value), up.value[:, kind_of.ravel()], down.value[:, kind_of.ravel()]
