"""The homes' replies to a price that the user sets."""

import numpy as np
from numpy.typing import ArrayLike

from storagegym.errors import InputError
from storagegym.systems.neighborhood.market import cheapest_plans, observed_homes
from storagegym.systems.neighborhood.plans import Plans
from storagegym.systems.neighborhood.system import Neighborhood


def reply_to_price(system: Neighborhood, observations: ArrayLike, price: ArrayLike) -> Plans:
    """Find the plan with the lowest bill for each home, at the signal λ of shape `[rows, horizon]`.

    A higher λ makes power cheaper. `first_moves` turns the plans into actions.
    """
    params, observations, price = system.params, np.asarray(observations), np.array(price, np.float64)
    if params.observation != "full" or observations.shape[1:] != (system.layout.size,):
        raise InputError(
            f"The homes plan from a batch of full observations, and got shape {observations.shape} "
            f'with observation={params.observation!r}. Use observation="full" and one row for each episode.'
        )
    shape = len(observations), params.forecast_slots
    if price.shape != shape or not np.isfinite(price).all():
        raise InputError(f"The price has shape {price.shape}. Give finite numbers of shape {shape}.")
    return cheapest_plans(system, observed_homes(system, observations), price)
