"""The flattest mean demand under (1)-(3), with the price of a breach of the feeder's limits, in cvxpy."""

import cvxpy as cp
import numpy as np

from storagegym._util.arrays import Bools, Floats
from storagegym.baselines.hindsight import NO_PRICES, StatePrices, priced
from storagegym.baselines.solver import solve_problem
from storagegym.systems.neighborhood.dynamics import SLOT_HOURS, Physics


def batteries_of(p: Physics, energy: Floats) -> Floats:
    """Describe each battery by a column of its sizes, energy and efficiencies."""
    return np.array(
        [p.capacity, energy, p.max_charge, p.max_discharge, p.charge_efficiency, p.discharge_efficiency]
    )


def flattest(
    p: Physics,
    net_load: Floats,
    energy: Floats,
    *,
    level: float | None = None,
    end_empty: bool = False,
    one_way: bool = False,
    charging: Bools | None = None,
    state_prices: StatePrices = NO_PRICES,
) -> tuple[float, Floats, Floats]:
    """Find the least cost, and the shares of their powers at which batteries charge and discharge.

    Deviations count from `level`, or else from the demand's own mean. `one_way` adds two cuts that hold
    for batteries that never do both in a slot. `charging` says for each slot and battery which it may do.
    """
    batteries = batteries_of(p, energy)
    # The problem is convex, so equal batteries lose nothing by doing the same.
    described = batteries if charging is None else np.vstack([batteries, charging])
    kinds, kind_of, counts = np.unique(described, axis=1, return_inverse=True, return_counts=True)
    shape = len(net_load), len(counts)
    capacity, initial, max_charge, max_discharge, beta, gamma = (
        np.broadcast_to(row, shape) for row in kinds[: len(batteries)]
    )
    # Limits that no plan can reach would only spoil the solver's accuracy.
    hours = SLOT_HOURS * len(net_load)
    initial, room = np.minimum(initial, hours * max_discharge / gamma), capacity - initial
    capacity = initial + np.minimum(room, hours * max_charge)

    up, down = cp.Variable(shape, nonneg=True), cp.Variable(shape, nonneg=True)
    if charging is not None:
        used, may_charge = up, kinds[len(batteries) :]
        up, down = cp.multiply(may_charge, used), cp.multiply(1 - may_charge, used)
    charge, discharge = cp.multiply(max_charge, up), cp.multiply(max_discharge, down)
    change = cp.multiply(beta, charge) - cp.multiply(1 / gamma, discharge)
    stored = initial + SLOT_HOURS * cp.cumsum(change, axis=0)  # (1)
    demand = net_load + (charge - discharge) @ counts / p.homes  # (2)
    rules = [stored >= 0, stored <= capacity, up + down <= 1]  # (3)
    if one_way:  # a charge must fit into the room before its slot, and a discharge into the energy before it
        before = stored - SLOT_HOURS * change
        rules.append(before + SLOT_HOURS * cp.multiply(beta, charge) <= capacity)
        rules.append(before >= SLOT_HOURS * cp.multiply(1 / gamma, discharge))
    if end_empty:
        rules.append(stored[-1] == 0)
    cost = cp.sum_squares(demand - (cp.Variable() if level is None else level))  # least about the mean
    for limit, sign in ((p.max_demand, 1), (p.min_demand, -1)):
        if np.isfinite(limit):
            cost += p.breach_price * cp.sum(cp.pos(sign * (demand - limit)))
    cost += priced(state_prices, energy=stored @ counts, mean_demand=demand)
    problem = cp.Problem(cp.Minimize(cost), rules)
    solve_problem(problem, "the neighborhood's flattest demand", cp.CLARABEL)
    return float(problem.value), up.value[:, kind_of.ravel()], down.value[:, kind_of.ravel()]
