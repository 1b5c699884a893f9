"""The cheapest schedule for a demand that is known in advance."""

import numpy as np

from storagegym.baselines.hindsight import NO_PRICES, Plan, StatePrices
from storagegym.core.run import Run
from storagegym.systems.dispatch.baselines.planner import actions_for, opening_outlook
from storagegym.systems.dispatch.baselines.problem import Problem
from storagegym.systems.dispatch.system import Dispatch


def solve(system: Dispatch, inputs: Run, *, state_prices: StatePrices = NO_PRICES) -> Plan:
    """Solve P′ on the true demand. `state_prices` may name `energy`.

    It is a relaxation where it pays to waste power, or to fall short while a unit still has room:
    the environment allows neither.
    """
    p, demand = system.physics, inputs["demand"]
    optimum = Problem(p, len(demand), state_prices).solve(opening_outlook(p, demand))
    before = np.vstack([p.initial_generation, optimum.generation[:-1]])
    return Plan(optimum.cost, actions_for(p, optimum.schedule, before, np.arange(len(demand))))
