"""Algorithm 1 of Li and Dong, and a variant that does without the bound of Lemma 1."""

from typing import ClassVar, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym._util.checks import LARGEST, require_between, require_count
from storagegym.baselines.controller import Controller, Memory
from storagegym.core.battery import clip, stored
from storagegym.core.convex import amount_at
from storagegym.core.quantities import MAX_SLOTS
from storagegym.errors import InputError
from storagegym.systems.home.baselines.slot import Slot, energy_cost, kinks, read_inputs, slot_at, slots_past
from storagegym.systems.home.dynamics import Physics, action_for, entry_cost, feasible_charge, usage_slope
from storagegym.systems.home.system import Home

FIELD_RATE = 0.1  # kW for each kWh of capacity; chosen on the validation split


class Design(NamedTuple):
    weight: float  # V
    target_change: float  # Δ_a in the first period, kWh
    period_slots: int  # T_o
    shift: float  # A_o of (32) without its terms in Δ_a, kWh
    exact_drift: bool


class Lyapunov(Controller[Home]):
    """Li and Dong's Algorithm 1, which minimises a bound on Lyapunov drift plus cost in each step.

    It needs no forecast. The battery of a field task is so fast for its size that (33) gives no weight.
    There the controller uses only a part of the power.

    Args:
        system: The home.
        weight: The weight of the cost against the drift (V). By default it is the largest that (33) allows.
        target_change_kwh: The wanted change of the stored energy over a period, in kWh (Δ_a).
        period_slots: The number of steps in a period (T_o), by default the whole episode. Each period starts
            the algorithm again, and reverses the sign of the wanted change, as in section VI.

    Example:
        >>> policy = storagegym.make_policy("lyapunov", "home/paper", target_change_kwh=0.5)
        >>> run = storagegym.rollout(policy, "home/paper")
    """

    exact_drift: ClassVar[bool] = False

    def __init__(
        self,
        system: Home,
        weight: float | None = None,
        target_change_kwh: float = 0.0,
        period_slots: int | None = None,
    ) -> None:
        super().__init__(system)
        p, span = system.physics, system.physics.capacity - system.physics.min_energy
        if system.task.family == "field" and weight is None:
            largest = span * FIELD_RATE * system.params.slot_hours
            p = p._replace(max_charge=min(p.max_charge, largest), max_discharge=min(p.max_discharge, largest))
        self.physics = p
        period = system.params.episode_slots if period_slots is None else period_slots
        period = require_count("period_slots", period, MAX_SLOTS)
        rate = max(p.max_charge, p.max_discharge)  # Γ
        most = min(p.capacity - p.min_energy, period * rate)  # Δ_max
        change = require_between("target_change_kwh", target_change_kwh, -most, most)
        if weight is None:
            weight = largest_weight(p, change)
        else:
            weight = require_between("weight", weight, 1 / LARGEST, LARGEST)
        shift = p.min_energy + weight * (p.max_buy_price + usage_slope(p, rate)) + rate + p.max_discharge
        self.design = Design(weight, change, period, shift, self.exact_drift)

    def start(self, rows: int) -> Memory:
        return {"usage_queue": np.zeros(rows)}  # H. Z follows from the stored energy, by (21).

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        system = self.system
        charges = _decide(
            self.physics,
            self.design,
            slots_past(system, observations),
            system.layout.read(observations, "energy"),
            read_inputs(system, observations),
            memory["usage_queue"],
        )
        return action_for(system.physics, charges)


class ExactLyapunov(Lyapunov):
    """Algorithm 1 with the exact drift term in place of the bound of Lemma 1. It is not in the paper.

    Args:
        system: The home.
        weight: The weight of the cost against the drift (V), as in `Lyapunov`.
        target_change_kwh: The wanted change of the stored energy over a period, in kWh (Δ_a).
        period_slots: The number of steps in a period (T_o), by default the whole episode.

    Example:
        >>> run = storagegym.rollout("lyapunov-exact", "home/paper")
    """

    exact_drift = True


def largest_weight(p: Physics, target_change: float) -> float:
    """Compute V_max of (33)."""
    rate = max(p.max_charge, p.max_discharge)
    margin = p.max_charge + p.max_discharge + 2 * rate + abs(target_change)
    if p.capacity - p.min_energy <= margin:
        raise InputError(
            f"Algorithm 1 needs more than {margin:g} kWh between min_energy_kwh and capacity_kwh, and there "
            f"are {p.capacity - p.min_energy:g}. Raise capacity_kwh, lower the battery's power or "
            "target_change_kwh, or give the policy a weight."
        )
    steepest = usage_slope(p, rate)
    prices = p.max_buy_price + steepest + max(steepest - p.min_sell_price, 0.0)
    if prices <= 0:
        raise InputError(
            "These prices leave V_max undefined. Raise max_buy_price, or give the policy a weight."
        )
    return (p.capacity - p.min_energy - margin) / prices


@kernel
def _decide(
    p: Physics, design: Design, slots: Ints, energy: Floats, inputs: Floats, usage_queue: Floats
) -> Floats:
    """Choose the charge that each row asks for, and advance `usage_queue`."""
    charges = np.empty(len(slots))
    for row in range(len(slots)):
        period, past = divmod(slots[row], design.period_slots)
        change = -design.target_change if period % 2 else design.target_change
        shift = shift_at(design, change, past)
        z, h, slot = energy[row] - shift, usage_queue[row] if past else 0.0, slot_at(inputs, row)
        if design.exact_drift:
            charges[row] = least_drift(p, design.weight, z, h, energy[row], slot)
        else:
            charges[row] = closed_form(p, design.weight, z, h, slot)
        moved = abs(feasible_charge(p, energy[row], slot.net_load, charges[row]))
        usage_queue[row] = h + usage_allowance(p, design.weight, h) - moved  # (20)
    return charges


@inline
def shift_at(design: Design, change: float, past: int) -> float:
    """Compute A_t of (21) and (32), after `past` slots of a period whose Δ_a is `change`."""
    return design.shift + change * (past + 1) / design.period_slots - min(change, 0.0)


@inline
def usage_allowance(p: Physics, v: float, h: float) -> float:
    """Compute γ of (24)."""
    rate = max(p.max_charge, p.max_discharge)
    if h >= 0:
        return 0.0
    return min(amount_at(v * p.usage_cost, -h, p.usage_exponent), rate)


@inline
def closed_form(p: Physics, v: float, z: float, h: float, slot: Slot) -> float:
    """Compute the signed charge of Proposition 1, whose flows are the environment's cheapest ones."""
    deficit, surplus = max(slot.net_load, 0.0), max(-slot.net_load, 0.0)
    solar_sold = min(surplus, p.max_export)
    from_solar = min(surplus - solar_sold if v * slot.sell_price >= h - z else surplus, p.max_charge)  # S_r^a
    to_load = min(deficit, p.max_discharge)
    to_load_and_grid = min(deficit + p.max_export - solar_sold, p.max_discharge)
    sells = z - abs(h) + v * slot.sell_price >= 0

    if z - h + v * slot.buy_price <= 0:  # (25)
        charge = clip(p.max_import - slot.net_load, 0.0, p.max_charge)
    elif z - h < 0 and not sells:  # (26); one of the two is 0
        charge = from_solar - to_load
    elif z - h <= 0 and sells:  # (27) or (28)
        charging = _bound(p, v, z, h, slot, from_solar) < _bound(p, v, z, h, slot, -to_load_and_grid)
        charge = from_solar if charging else -to_load_and_grid
    elif not sells:  # (29)
        charge = -to_load
    elif z > abs(h):  # (30)
        charge = -min(deficit + p.max_export, p.max_discharge)
    else:  # (31)
        charge = -to_load_and_grid
    return charge if _bound(p, v, z, h, slot, charge) < _bound(p, v, z, h, slot, 0.0) else 0.0


@inline
def _bound(p: Physics, v: float, z: float, h: float, slot: Slot, charge: float) -> float:
    """Compute the objective of P4b, less a constant."""
    battery_sold = max(-charge - max(slot.net_load, 0.0), 0.0)  # F_s
    drift = (z - h) * charge + (abs(h) - h) * battery_sold
    return drift + v * (energy_cost(p, slot, charge) + entry_cost(p, charge))


@inline
def least_drift(p: Physics, v: float, z: float, h: float, energy: float, slot: Slot) -> float:
    """Find the feasible charge that minimises the linear terms of (37) plus V times the cost."""
    best, least = 0.0, np.inf
    first, second, third = kinks(p, slot)
    for asked in (0.0, first, second, third, -p.max_discharge, p.max_charge):
        charge = feasible_charge(p, energy, slot.net_load, asked)
        drift = z * stored(charge, p.charge_efficiency, p.discharge_efficiency) - h * abs(charge)
        total = drift + v * (energy_cost(p, slot, charge) + entry_cost(p, charge))
        if total < least:
            best, least = charge, total
    return best
