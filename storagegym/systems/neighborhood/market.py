"""The negotiation of a price: each home's cheapest plan by (23) and (36), and the operator's updates."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Bools, Floats, Floats32, Ints
from storagegym.baselines.battery_plan import Workspace, workspace
from storagegym.core.battery import clip
from storagegym.core.system import System
from storagegym.systems.neighborhood.dynamics import Physics
from storagegym.systems.neighborhood.parameters import NeighborhoodParameters
from storagegym.systems.neighborhood.plans import Plans, new_plans, plan_one

TOLERANCE_KW = 1e-3  # on the Euclidean norm of the residual (32), over the whole horizon
HALVING, CONSTANT, DIMINISHING, ACCELERATED = range(4)  # the rules for the step size


class Homes(NamedTuple):
    """What the homes know, and the operator does not."""

    physics: Physics
    energy: Floats  # [rows, batteries], kWh
    forecast: Floats  # [rows, homes, horizon], kW
    energy_price: Floats  # ρ of each home
    demand_penalty: Floats  # δ
    end_empty: bool
    reference: Floats  # ζ_i of (31), kW


def homes_of(system: System[NeighborhoodParameters], energy: Floats, forecast: Floats) -> Homes:
    """Make the homes with these energies and forecasts `[rows, horizon, homes]`, and the system's tariff."""
    params, count = system.params, system.physics.homes
    forecast = np.ascontiguousarray(forecast.transpose(0, 2, 1), np.float64)
    reference = params.each("reference_demand_kw", count, "homes")
    return Homes(system.physics, energy, forecast, *params.tariff(count), False, reference)


def observed_homes(system: System[NeighborhoodParameters], observations: Floats32) -> Homes:
    """Make the homes behind a batch of full observations."""
    return homes_of(system, *(system.layout.read(observations, name) for name in ("energy", "forecast")))


def cheapest_plans(system: System[NeighborhoodParameters], homes: Homes, price: ArrayLike) -> Plans:
    """Find the plan with the lowest bill for each home, at the signal λ of shape `[rows, horizon]`."""
    plans = new_plans(system, len(homes.energy))
    _reply_in_each_row(homes, np.array(price, np.float64, order="C"), plans)
    return plans


def constant_step(eta: float, demand_penalty: Floats) -> float:
    """Compute Theorem 3's step size, the inverse of the most that a unit of price moves the residual."""
    return 1 / (1 / eta + float(np.mean(1 / demand_penalty)))


@kernel
def _reply_in_each_row(homes: Homes, price: Floats, plans: Plans) -> None:
    work = workspace(price.shape[1])
    for row in range(len(price)):
        reply(homes, row, price[row], plans, work, False)


@kernel
def reply(homes: Homes, row: int, price: Floats, plans: Plans, work: Workspace, revise: bool) -> Floats:
    """Fill one row of `plans`, and return the mean of the planned demands.

    With `revise`, that row holds the replies to an earlier price, and each home starts from its own.
    """
    horizon = len(price)
    linear, demand = np.empty(horizon), np.zeros(horizon)
    for i in range(homes.physics.homes):
        forecast = homes.forecast[row, i]
        for slot in range(horizon):
            demand[slot] += forecast[slot]
        if i >= homes.energy.shape[1]:
            continue
        # The bill (ρ - λ)z + δ(z - ζ)²/2, in terms of the battery's power z - w.
        rho, delta = homes.energy_price[i], homes.demand_penalty[i]
        for slot in range(horizon):
            linear[slot] = rho - price[slot] + delta * (forecast[slot] - homes.reference[i])
        charge, discharge = plans.charge[row, i], plans.discharge[row, i]
        energy = homes.energy[row, i]
        plan_one(
            homes.physics, i, energy, homes.end_empty, delta / 2, linear, charge, discharge, work, revise
        )
        for slot in range(horizon):
            demand[slot] += charge[slot] - discharge[slot]
    demand /= homes.physics.homes
    return demand


@kernel
def negotiate(
    homes: Homes,
    reference: Floats,
    eta: float,
    rule: int,
    tolerance: float,
    max_rounds: int,
    prices: Floats,
    steps: Floats,
    plans: Plans,
) -> tuple[Ints, Bools]:
    """Run Algorithm 2 in each row from its `prices` and `steps`, and give its rounds and if it converged."""
    rows, horizon = prices.shape
    rounds, converged = np.zeros(rows, np.int64), np.zeros(rows, np.bool_)
    work, residual, arrived = workspace(horizon), np.empty(horizon), np.empty(horizon)
    count = homes.physics.homes
    safe_step = min(homes.demand_penalty.min() / count, eta) / (1 / count + 1)  # (28)
    for row in range(rows):
        price, last_size, pushes = prices[row], math.inf, 0
        arrived[:] = price
        while True:
            planned_demand = reply(homes, row, price, plans, work, rounds[row] > 0)
            size = _residual(homes.physics, planned_demand, price, reference[row], eta, residual)
            rounds[row] += 1
            converged[row] = size <= tolerance
            if converged[row] or rounds[row] == max_rounds:
                break
            if rule == HALVING and size >= last_size:
                steps[row] = max(steps[row] / 2, safe_step)  # (33)
            step = steps[row] / rounds[row] if rule == DIMINISHING else steps[row]  # (14)
            for slot in range(horizon):
                price[slot] += step * residual[slot]
            if rule == ACCELERATED:  # it starts again when the momentum works against the residual
                pushes = 0 if (residual * (price - arrived)).sum() < 0 else pushes + 1
                for slot in range(horizon):
                    moved, arrived[slot] = price[slot] - arrived[slot], price[slot]
                    price[slot] += pushes / (pushes + 3) * moved
            last_size = size
        # A revised plan's last digits depend on earlier rounds. What is played follows from the price alone.
        reply(homes, row, price, plans, work, False)
    return rounds, converged


@inline
def _residual(
    p: Physics, planned_demand: Floats, price: Floats, reference: float, eta: float, residual: Floats
) -> float:
    """Fill in (32), the demand that the operator wants at this price less the homes', and return its norm."""
    squares = 0.0
    for slot in range(len(price)):
        wanted = reference - price[slot] / eta  # Remark 4
        # Remark 6: it stays at a limit, until the price pays for a breach.
        wanted -= clip(
            wanted - clip(wanted, p.min_demand, p.max_demand), -p.breach_price / 2, p.breach_price / 2
        )
        residual[slot] = wanted - planned_demand[slot]
        squares += residual[slot] ** 2
    return math.sqrt(squares)
