"""The price signal at which the homes are billed, whichever policy moved their batteries."""

import numpy as np

from storagegym._util.arrays import Floats, Ints
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.systems.neighborhood import market
from storagegym.systems.neighborhood.observation import SIZES
from storagegym.systems.neighborhood.parameters import NeighborhoodParameters
from storagegym.systems.neighborhood.plans import new_plans

AT_LIMIT_KW = 2 * market.TOLERANCE_KW  # a negotiation ends within its tolerance of a limit that it keeps
TOLERANCE_KW = 1e-6  # where the batteries hardly answer, a small residual hides a large error of the price
MOST_ROUNDS = 1_000_000


def billed_signal(
    system: System[NeighborhoodParameters], seen: dict[str, Floats], places: Ints, mean_demand: Floats
) -> Floats:
    """Compute λ for each row of slots: the signal at which the operator wants the mean demand that it got.

    Inside the feeder's limits that is Remark 4. Beyond one, the price of the breach is added. At a limit
    all signals between those two fit, so the homes' negotiation from that slot's state decides.
    """
    p, eta = system.physics, system.params.flatness_weight
    reference = seen["mean_forecast"].mean(axis=1)  # (4)
    above, below = mean_demand - p.max_demand, p.min_demand - mean_demand
    # The operator's cost in (35) is η/2 times the system's.
    free, breach = eta * (reference - mean_demand), eta * p.breach_price / 2
    lowest = free - breach * (above > -AT_LIMIT_KW) + breach * (below > AT_LIMIT_KW)
    highest = free - breach * (above > AT_LIMIT_KW) + breach * (below > -AT_LIMIT_KW)
    signal: Floats = lowest.copy()
    for row in np.flatnonzero(lowest < highest):
        now = {name: values[row] for name, values in seen.items()}
        signal[row] = np.clip(_negotiated(system, now, places[row]), lowest[row], highest[row])
    return signal


def _negotiated(system: System[NeighborhoodParameters], seen: dict[str, Floats], place: int) -> float:
    """Run the negotiation of (35) for one slot, and give the signal of that slot."""
    params, physics, energy = system.params, system.physics, seen["energy"]
    if params.randomize:
        physics = physics._replace(**{name: seen[name].ravel() for name in SIZES})
        if "capacity_kwh" in params.ranges():
            energy = energy * physics.capacity  # it is observed as a share
    forecast = system.source.forecast[place : place + params.forecast_slots].copy()
    forecast[0] = seen["net_load"]
    homes = market.homes_of(system, energy[None], forecast[None])._replace(physics=physics)
    eta, price = params.flatness_weight, np.zeros((1, params.forecast_slots))
    step = np.array([market.constant_step(eta, homes.demand_penalty)])
    rules = market.ACCELERATED, TOLERANCE_KW, MOST_ROUNDS
    reference = seen["mean_forecast"][None].mean(axis=1)
    _, converged = market.negotiate(homes, reference, eta, *rules, price, step, new_plans(system, 1))
    if not converged.all():
        raise InputError("At the feeder's limit, the homes agree on no price to bill. Raise demand_penalty.")
    return float(price[0, 0])
