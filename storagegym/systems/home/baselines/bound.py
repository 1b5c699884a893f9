"""What Li and Dong prove of Algorithm 1: Theorem 1's bound on its cost, and Proposition 3's on its end."""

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

    def objective(self, period_slots: int) -> Floats:
        """P1 in dollars a slot, as `[periods, episodes]`. Each period has its own usage cost."""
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
    observations, memory, steps, state = (
        batch.reset(0),
        controller.start(episodes),
        batch.new_steps(1),
        batch.state,
    )
    energy, charge, net_load, price, cost = np.empty((5, slots + 1, episodes))
    for slot in range(slots):
        energy[slot], net_load[slot], price[slot] = state.energy, state.load - state.solar, state.buy_price
        batch.step(np.asarray(controller.act(observations, memory), np.float32)[None], steps)
        observations = steps.observations[0, 0]
        charge[slot], cost[slot] = state.charge, -steps.ledger[0, 0] - steps.ledger[usage, 0]
    energy[-1] = state.energy
    return Trace(system, memory, energy, charge[:-1], net_load[:-1], price[:-1], cost[:-1])


class Gap(NamedTuple):
    """The two sides of (34) for each episode, in dollars a slot."""

    measured: Floats  # Algorithm 1's cost, less that of the look-ahead
    bound: Floats


def lookahead_gap(system: Home, frame_slots: int = 3, episodes: int = 64, **options: Any) -> Gap:
    """Theorem 1: by how much Algorithm 1 costs more than the T-slot look-ahead, and by how much it may.

    Args:
        system: A home without losses. An episode is one period T_o, and is played without a settlement.
        frame_slots: T, which must divide the episode.
        episodes: How many episodes both controllers play.
        **options: `weight` and `target_change_kwh` of `lyapunov`.
    """
    system = system.variant(settle=False)
    p, slots = system.physics, system.params.episode_slots
    ours, rival = Lyapunov(system, **options), Lookahead(system, frame_slots)
    if p.charge_efficiency * p.discharge_efficiency < 1 or p.wear_cost or p.peak_price:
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
    """Proposition 3: the most by which a period's change of stored energy misses Δ_a, in kWh."""
    p = policy.system.physics
    rate = max(p.max_charge, p.max_discharge)
    slope = usage_slope(p, rate)
    prices = slope + p.max_buy_price + max(slope - p.min_sell_price, 0)
    return 2 * rate + p.max_charge + p.max_discharge + policy.design.weight * prices  # (36)
