"""What Li and Dong prove of Algorithm 1: Theorem 1, and Propositions 3 and 4."""

from typing import Any, NamedTuple

import numpy as np

from storagegym._util.arrays import Floats
from storagegym._util.checks import require_count
from storagegym.baselines.controller import Controller, Memory
from storagegym.core.batch import MAX_ROWS, Batch
from storagegym.errors import InputError
from storagegym.systems.home.baselines.lookahead import Lookahead
from storagegym.systems.home.baselines.lyapunov import Lyapunov, shift_at
from storagegym.systems.home.dynamics import usage_slope
from storagegym.systems.home.system import Home


class Trace(NamedTuple):
    """A controller's episodes, as `[slots, episodes]`. `energy` has one row more."""

    system: Home
    memory: Memory  # the controller's, at the end
    energy: Floats
    charge: Floats
    net_load: Floats
    buy_price: Floats
    cost: Floats  # $, without the usage cost
    sell_price: Floats
    usage_queue: Floats  # H before each slot, or 0 for a controller that has none

    def objective(self, period_slots: int) -> Floats:
        """Compute P1 in dollars a slot, as `[periods, episodes]`. Each period has its own usage cost."""
        cost, moved = (
            values.reshape(-1, period_slots, values.shape[1]).mean(axis=1)
            for values in (self.cost, np.abs(self.charge))
        )
        total: Floats = cost + self.system.physics.usage_cost * moved**self.system.params.usage_exponent
        return total


def trace(controller: Controller[Any], episodes: int) -> Trace:
    """Play the episodes from seed 0 side by side, which is far quicker than a rollout of each."""
    system, batch = controller.system, Batch(controller.system, require_count("episodes", episodes, MAX_ROWS))
    slots, usage = system.params.episode_slots, 1 + system.items.index("usage_cost")
    observations, memory = batch.reset(0), controller.start(episodes)
    steps, state = batch.new_steps(1), batch.state
    energy, (charge, net_load, price, cost, sell, queue) = (
        np.empty((slots + 1, episodes)),
        np.empty((6, slots, episodes)),
    )
    for slot in range(slots):
        energy[slot], net_load[slot], price[slot] = state.energy, state.load - state.solar, state.buy_price
        sell[slot], queue[slot] = state.sell_price, memory.get("usage_queue", 0.0)
        batch.step(np.asarray(controller.act(observations, memory), np.float32)[None], steps)
        observations = steps.observations[0, 0]
        charge[slot], cost[slot] = state.charge, -steps.ledger[0, 0] - steps.ledger[usage, 0]
    energy[-1] = state.energy
    return Trace(system, memory, energy, charge, net_load, price, cost, sell, queue)


class Gap(NamedTuple):
    """The two sides of (34) for each episode, in dollars a slot."""

    measured: Floats  # Algorithm 1's cost, less that of the look-ahead
    bound: Floats


def is_papers_model(system: Home) -> bool:
    """Tell whether the home has none of the losses and costs that the paper's proofs leave out."""
    p = system.physics
    return not (p.charge_efficiency * p.discharge_efficiency < 1 or p.wear_cost or p.peak_price)


def lookahead_gap(system: Home, frame_slots: int = 3, episodes: int = 64, **options: Any) -> Gap:
    """Compute both sides of Theorem 1: Algorithm 1's cost above the T-slot look-ahead's, and its bound.

    An episode is one period, without a settlement. `frame_slots` is T, and `options` are `lyapunov`'s.
    """
    system = system.variant(settle=False)
    p, slots = system.physics, system.params.episode_slots
    ours, rival = Lyapunov(system, **options), Lookahead(system, frame_slots)
    if not is_papers_model(system):
        raise InputError(
            "Theorem 1 is for the paper's model. Use efficiencies of 1, and no wear_cost or demand_charge."
        )
    if slots % frame_slots or ours.design.period_slots != slots:
        raise InputError(
            f"Theorem 1 is for one period of whole frames. Use a frame_slots that divides {slots}, and leave "
            "out period_slots."
        )
    run = trace(ours, episodes)
    measured = run.objective(slots)[0] - trace(rival, episodes).objective(frame_slots).mean(axis=0)

    v, change, rate = ours.design.weight, ours.design.target_change, max(p.max_charge, p.max_discharge)
    drift = (
        max(abs(p.max_charge - change / slots), abs(p.max_discharge + change / slots)) ** 2 + rate**2
    ) / 2  # G
    first, last = (run.energy[slot] - shift_at(ours.design, change, slot) for slot in (0, slots))  # Z
    usage_queue = run.memory["usage_queue"]  # H at the end; it starts at 0
    ends = (first**2 - last**2 - usage_queue**2) / (2 * v) - usage_slope(p, rate) * usage_queue
    return Gap(measured, drift * frame_slots / v + ends / slots)


def mismatch_bound(policy: Lyapunov) -> float:
    """Compute Proposition 3's bound on how far a period's change of stored energy misses Δ_a, in kWh."""
    p = policy.system.physics
    rate = max(p.max_charge, p.max_discharge)
    slope = usage_slope(p, rate)
    prices = slope + p.max_buy_price + max(slope - p.min_sell_price, 0)
    return 2 * rate + p.max_charge + p.max_discharge + policy.design.weight * prices  # (36)


class Discharges(NamedTuple):
    """The optimum of P4b in each slot in which Algorithm 1 discharges, in kWh."""

    bought: Floats  # E
    sold: Floats  # F_s
    mismatch: Floats  # the optimum's discharge, less that of Algorithm 1


def free_discharges(policy: Lyapunov, episodes: int) -> Discharges:
    """Solve P4b again without (4), with a variable for each flow, as Proposition 4 needs.

    The environment nets its flows, so its own could never break (4). Only a discharge can sell.
    """
    import cvxpy as cp  # slow to import

    from storagegym.baselines.solver import solve_problem

    run, p, design = trace(policy, episodes), policy.system.physics, policy.design
    slots, rows = at = np.nonzero(run.charge < 0)
    if not len(slots):
        return Discharges(*np.zeros((3, 0)))
    period, past = np.divmod(slots, design.period_slots)
    changes = np.where(period % 2, -design.target_change, design.target_change)
    z = run.energy[at] - [shift_at(design, *one) for one in zip(changes, past, strict=True)]
    h, v = np.where(past > 0, run.usage_queue[at], 0.0), design.weight
    bought, to_load, sold, solar_sold = (cp.Variable(len(rows), nonneg=True) for _ in range(4))
    rules = [
        bought + to_load == np.maximum(run.net_load[at], 0),
        solar_sold <= np.maximum(-run.net_load[at], 0),
        bought <= p.max_import,
        sold + solar_sold <= p.max_export,
        to_load + sold <= p.max_discharge,
    ]
    earned = v * run.sell_price[at]
    cost = (z - h + v * run.buy_price[at]) @ bought - (z - np.abs(h) + earned) @ sold - earned @ solar_sold
    solve_problem(cp.Problem(cp.Minimize(cost), rules), "P4b", cp.HIGHS)
    return Discharges(bought.value, sold.value, to_load.value + sold.value + run.charge[at])
