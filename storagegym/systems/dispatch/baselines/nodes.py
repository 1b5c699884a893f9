"""The rounds of Algorithms 1, 2 and 3. Nodes are the generators and then the stores.

Arrays are [nodes, hours]. In a round a node reads its own data, its own row, and its neighbours' prices.
"""

import math
from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats, Ints
from storagegym.baselines.battery_plan import Battery, plan_battery, plan_generator, workspace
from storagegym.core.battery import clip
from storagegym.systems.dispatch.baselines.planner import Outlook
from storagegym.systems.dispatch.dynamics import Physics


class Network(NamedTuple):
    """Node i hears `heard[first[i] : first[i + 1]]`, and knows `shares[i] / shares.sum()` of the demand."""

    first: Ints
    heard: Ints
    gains: Floats  # β a_ij for each of `heard`
    shares: Floats


class Steps(NamedTuple):
    """α_k = scale / (k + delay), as in Remark 2."""

    scale: float
    delay: float

    def total(self, first: int, end: int) -> float:
        """The sum of α_k over a range of rounds, by the midpoint rule."""
        return self.scale * math.log((end + self.delay - 0.5) / (first + self.delay - 0.5))


@kernel
def trade(
    p: Physics,
    outlook: Outlook,
    network: Network,
    steps: Steps,
    generators_fixed: bool,
    rounds: tuple[int, int],
    prices: Floats,
    power: Floats,
) -> None:
    """Advance `prices` and `power` by a range of rounds of Algorithm 1, or 2 if `generators_fixed`."""
    nodes, hours = prices.shape
    generators = len(p.max_generation)
    own_demand, sent, work = np.empty((nodes, hours)), np.empty((nodes, hours)), workspace(hours)
    all_shares = network.shares.sum()
    for i in range(nodes):
        for t in range(hours):
            own_demand[i, t] = network.shares[i] * outlook.demand[t] / all_shares  # D^i
    linear, charge = np.empty(hours), np.empty(hours)
    for k in range(*rounds):
        # Local optimisation: each node's best reply to its own prices.
        for i in range(0 if generators_fixed else generators):
            low, high, quadratic = p.min_generation[i], p.max_generation[i], p.cost_quadratic[i]
            if min(p.ramp_down[i], p.ramp_up[i]) >= high - low:  # the hours are then independent
                for t in range(hours):
                    power[i, t] = clip((prices[i, t] - p.cost_linear[i]) * (0.5 / quadratic), low, high)
                continue
            for t in range(hours):
                linear[t] = p.cost_linear[i] - prices[i, t]
            plan_generator(
                low, high, p.ramp_down[i], p.ramp_up[i], outlook.before[i], quadratic, linear, power[i], work
            )
        for j in range(nodes - generators):
            limits = p.capacity[j], p.max_charge[j], p.max_discharge[j]
            store = Battery(*limits, p.charge_efficiency[j], p.discharge_efficiency[j], False)
            start, end, i = outlook.energy[j], outlook.end_energy[j], generators + j
            plan_battery(
                store, start, end, 1.0 if generators_fixed else 0.0, prices[i], charge, power[i], work
            )
            for t in range(hours):
                power[i, t] -= charge[t]
        # Consensus and gradient.
        _mix(network, prices, sent)
        alpha = steps.scale / (k + steps.delay)
        for i in range(nodes):
            for t in range(hours):
                prices[i, t] -= alpha * (power[i, t] - own_demand[i, t])


@kernel
def average(network: Network, rounds: int, values: Floats) -> None:
    """Advance `values` by rounds of Algorithm 3."""
    sent = np.empty_like(values)
    for _ in range(rounds):
        _mix(network, values, sent)


@inline
def _mix(network: Network, values: Floats, sent: Floats) -> None:
    """values -= β L values: all nodes send at once, and each moves toward what it hears."""
    nodes, hours = values.shape
    for i in range(nodes):
        for t in range(hours):
            sent[i, t] = values[i, t]
    for i in range(nodes):
        for edge in range(network.first[i], network.first[i + 1]):
            neighbour, gain = network.heard[edge], network.gains[edge]
            for t in range(hours):
                values[i, t] += gain * (sent[neighbour, t] - sent[i, t])
