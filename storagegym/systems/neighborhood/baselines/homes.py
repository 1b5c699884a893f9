"""The homes' side of the negotiation: each one's cheapest plan at a price, by (23) and (36)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from storagegym._jit.kernels import kernel
from storagegym._util.arrays import Floats
from storagegym.baselines.battery_plan import Workspace, workspace
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.systems.neighborhood.dynamics import Physics
from storagegym.systems.neighborhood.parameters import NeighborhoodParameters
from storagegym.systems.neighborhood.plans import Plans, new_plans, plan_one


class Homes(NamedTuple):
    """What the homes know, and the operator does not."""

    physics: Physics
    energy: Floats  # [rows, batteries], kWh
    forecast: Floats  # [rows, homes, horizon], kW
    energy_price: Floats  # ρ of each home
    demand_penalty: Floats  # δ
    end_empty: bool
    reference: Floats  # ζ_i of (31), kW


def homes_of(system: System[NeighborhoodParameters], observations: ArrayLike) -> Homes:
    """The homes behind a batch of observations, under the environment's tariff."""
    params, layout = system.params, system.layout
    if params.observation != "full" or np.shape(observations)[1:] != (layout.size,):
        raise InputError(
            f"The homes plan from a batch of full observations, and got shape {np.shape(observations)} "
            f'with observation={params.observation!r}. Use observation="full" and one row for each episode.'
        )
    forecast = np.ascontiguousarray(layout.read(observations, "forecast").transpose(0, 2, 1))
    energy = layout.read(observations, "energy")
    reference = params.each("reference_demand_kw", system.physics.homes, "homes")
    return Homes(system.physics, energy, forecast, *params.tariff(system.physics.homes), False, reference)


def reply_to_price(
    system: System[NeighborhoodParameters], observations: ArrayLike, price: ArrayLike
) -> Plans:
    """The plan with the lowest bill for each home, at the signal λ of shape [rows, horizon].

    A higher λ makes power cheaper. `first_moves` turns the plans into actions.
    """
    homes = homes_of(system, observations)
    price = np.array(price, np.float64, order="C")
    shape = len(homes.energy), system.params.forecast_slots
    if price.shape != shape or not np.isfinite(price).all():
        raise InputError(f"The price has shape {price.shape}. Give finite numbers of shape {shape}.")
    plans = new_plans(system, len(price))
    _reply_in_each_row(homes, price, plans)
    return plans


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
