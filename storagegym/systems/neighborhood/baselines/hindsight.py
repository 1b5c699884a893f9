"""The least MQD of a whole episode, under (1)-(3).

It may charge and discharge at once, within the energy and the room that a battery has before the slot.
So with losses it is a relaxation, unless `simultaneous` is set.
"""

import numpy as np

from storagegym.baselines.hindsight import NO_PRICES, Plan, StatePrices
from storagegym.core.run import Run
from storagegym.systems.neighborhood.baselines.problem import batteries_of, flattest
from storagegym.systems.neighborhood.plans import as_actions
from storagegym.systems.neighborhood.system import Neighborhood

WASTING = 0.25  # of a battery's power, both ways at once, from which on it takes turns
BOTH = 1e-3  # of a battery's power; less of the smaller of charge and discharge is the solver's tolerance


def solve(system: Neighborhood, inputs: Run, *, state_prices: StatePrices = NO_PRICES) -> Plan:
    """Solve an episode. `state_prices` may name `mean_demand`, and `energy` with one column for all homes."""
    physics, net_load = system.physics, inputs["mean_demand"]  # of an idle episode
    is_lossy = physics.charge_efficiency * physics.discharge_efficiency < 1
    one_way = not physics.simultaneous and bool(is_lossy.any())  # without losses, doing both gains nothing
    cost, up, down = flattest(
        physics, net_load, physics.initial_energy, one_way=one_way, state_prices=state_prices
    )
    if one_way and not state_prices and (np.minimum(up, down)[:, is_lossy] > BOTH).any():
        # The plan wastes energy by doing both at once, and the actions cannot. Batteries can waste it by
        # charging from each other, so those that would do both take turns. The bound stays.
        turn = np.arange(len(is_lossy))
        turn[np.lexsort(batteries_of(physics, physics.initial_energy))] = np.arange(len(is_lossy)) % 2
        even = (np.arange(len(net_load))[:, None] + turn) % 2 == 0
        charging = np.where(np.minimum(up, down) > WASTING, even, up > down)
        _, up, down = flattest(physics, net_load, physics.initial_energy, charging=charging)
    return Plan(cost, as_actions(physics, up * physics.max_charge, down * physics.max_discharge))
