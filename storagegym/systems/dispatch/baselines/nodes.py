"""The rounds of Algorithms 1, 2 and 3. Nodes are the generators and then the stores.

Arrays are [nodes, hours]. In a round a node reads its own data, its own row, and its neighbours' prices.
"""

import math
from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats, Ints
from storagegym._util.checks import require_positive
from storagegym.baselines.battery_plan import Battery, plan_battery, plan_generator, workspace
from storagegym.core.battery import clip
from storagegym.errors import InputError
from storagegym.systems.dispatch.baselines.planner import Outlook
from storagegym.systems.dispatch.dynamics import Physics
from storagegym.systems.dispatch.system import Dispatch


class Network(NamedTuple):
    """The graph: node i hears `heard[first[i] : first[i + 1]]`, and knows its share of the demand."""

    first: Ints
    heard: Ints
    gains: Floats  # β a_ij for each of `heard`
    shares: Floats


def network_of(system: Dispatch, beta: float | None) -> tuple[Network, float]:
    """Build the network, and tell how fast it mixes: the Laplacian's second eigenvalue over its largest."""
    neighbours = system.neighbours
    degrees = [len(others) for others in neighbours]
    heard = np.array([node for others in neighbours for node in others], np.int64)
    weights = np.array([weight for others in neighbours for weight in others.values()], np.float64)
    laplacian = np.diag([float(sum(others.values())) for others in neighbours])
    laplacian[np.repeat(np.arange(len(degrees)), degrees), heard] = -weights
    heaviest = weights.max() if len(weights) else 1.0
    # Rounded, so that the last bits of an eigenvalue neither admit β = 2/μ nor differ between machines.
    eigenvalues = [round(float(value), 9) for value in np.linalg.eigvalsh(laplacian / heaviest)]
    largest = max(eigenvalues[-1], 1.0)  # a lone node's is 0
    mixing = eigenvalues[1] / largest if len(eigenvalues) > 1 else 1.0
    largest *= heaviest
    beta = 1.5 / largest if beta is None else require_positive("beta", beta)
    if beta >= 2 / largest:
        raise InputError(
            f"beta cannot be {beta:g}: on this graph, condition (15) needs it below {2 / largest:.6g}. "
            "Lower it, or leave it out."
        )
    return Network(np.cumsum([0, *degrees]), heard, beta * weights, system.demand_shares), mixing


class Steps(NamedTuple):
    """The step sizes α_k = scale / (k + delay) of Remark 2."""

    scale: float
    delay: float

    def total(self, first: int, end: int) -> float:
        """Add up α_k over a range of rounds, by the midpoint rule."""
        if first + self.delay < 1:  # the rule fails next to the pole
            return self.scale / (first + self.delay) + self.total(first + 1, end)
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
    epsilons: tuple[float, float],
) -> int:
    """Advance `prices` and `power` by a range of rounds of Algorithm 1, or 2 if `generators_fixed`.

    If Section IV's rule ends the rounds, it returns their number since the start. Otherwise it returns 0.
    """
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
        if _settled(prices, sent, epsilons):
            return k + 1
    return 0


@kernel
def average(network: Network, rounds: tuple[int, int], values: Floats, epsilons: tuple[float, float]) -> int:
    """Advance `values` by a range of rounds of Algorithm 3, and return what `trade` does."""
    sent = np.empty_like(values)
    for k in range(*rounds):
        _mix(network, values, sent)
        if _settled(values, sent, epsilons):
            return k + 1
    return 0


@inline
def _settled(values: Floats, before: Floats, epsilons: tuple[float, float]) -> bool:
    """Apply Section IV's rule: each node moved by less than ε₁, and any two differ by less than ε₂."""
    for i in range(len(values)):
        if not epsilons[0] or _distance(values[i], before[i]) >= epsilons[0]:
            return False
        for j in range(i):
            if _distance(values[i], values[j]) >= epsilons[1]:
                return False
    return True


@inline
def _distance(first: Floats, second: Floats) -> float:
    squares = 0.0
    for t in range(len(first)):
        squares += (first[t] - second[t]) ** 2
    return math.sqrt(squares)


@inline
def _mix(network: Network, values: Floats, sent: Floats) -> None:
    """Subtract β L values: all nodes send at once, and each moves toward what it hears."""
    nodes, hours = values.shape
    for i in range(nodes):
        for t in range(hours):
            sent[i, t] = values[i, t]
    for i in range(nodes):
        for edge in range(network.first[i], network.first[i + 1]):
            neighbour, gain = network.heard[edge], network.gains[edge]
            for t in range(hours):
                values[i, t] += gain * (sent[neighbour, t] - sent[i, t])
