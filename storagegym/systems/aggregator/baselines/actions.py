"""The conversion of decisions in kWh into the environment's actions."""

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.battery import clip
from storagegym.systems.aggregator.baselines.problem import Slot
from storagegym.systems.aggregator.dynamics import Physics, feasible_charge, following_share, generator_window

ROUNDING = 1e-9


@inline
def _action_for(amount: float, down: float, up: float) -> float:
    """Find the action that asks for an amount, which is the inverse of `toward_limit`.

    Where there is no room to move, a rounding error would ask for all of it. That changes nothing in the
    step, but it changes a mean of actions, which would then differ between processors.
    """
    if abs(amount) < ROUNDING:
        return 0.0
    return clip(amount / max(up if amount > 0 else down, 1e-300), -1.0, 1.0)


@kernel
def encode(p: Physics, slot: Slot, decisions: Floats) -> tuple[Floats32, Floats]:
    """Turn decisions with the columns of P4 into actions, and give the shares that they leave unserved.

    Where the environment will cut a charge or an output, the market makes up the difference.
    """
    rows, units = slot.energy.shape
    actions = np.empty((rows, units + 1 + len(p.max_generation)), np.float32)
    shares = np.zeros(rows)
    alpha = p.max_unserved_share
    for row in range(rows):
        y, action, previous = decisions[row], actions[row], slot.generation[row]
        energy, renewable = slot.energy[row], slot.renewable[row]
        for i in range(units):
            action[i] = _action_for(y[i], p.max_discharge[i], p.max_charge[i])
        net_load = y[units]
        for i in range(units):
            net_load += feasible_charge(p, i, y[i], energy[i], renewable[i]) - renewable[i]

        if slot.flexible_load[row] > 0:
            shares[row] = clip(1 - (y[units] - slot.base_load[row]) / slot.flexible_load[row], 0.0, 1.0)
        action[units] = _action_for(shares[row] - alpha, alpha, 1 - alpha)

        following = following_share(p, previous, net_load)
        for j in range(len(previous)):
            low, high = generator_window(p, j, previous[j])
            place = (-y[units + 1 + j] - low) / (high - low) if high > low else following
            action[units + 1 + j] = _action_for(place - following, following, 1 - following)
    return actions, shares


@kernel
def feasible_charges(p: Physics, slot: Slot, asked: Floats) -> Floats:
    """Cut these charges as the environment would."""
    charges = np.empty(slot.energy.shape)
    for row in range(len(charges)):
        energy, renewable = slot.energy[row], slot.renewable[row]
        for i in range(len(energy)):
            charges[row, i] = feasible_charge(p, i, asked[row, i], energy[i], renewable[i])
    return charges
