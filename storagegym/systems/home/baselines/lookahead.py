"""The T-slot look-ahead of section V: P1 solved exactly over each frame, with the frame's inputs known.

The search tries every pattern of idle, charging and discharging slots. Within a pattern the problem is a
linear program plus the usage cost, which depends on the total throughput alone.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym._util.checks import require_count
from storagegym.baselines.controller import Controller, Memory
from storagegym.core.battery import clip
from storagegym.core.convex import amount_at
from storagegym.systems.home.baselines.slot import energy_cost, kinks, read_inputs, slot_at, slots_past
from storagegym.systems.home.dynamics import (
    Physics,
    action_for,
    entry_cost,
    largest_charge,
    usage_of,
    usage_slope,
)
from storagegym.systems.home.system import Home

MAX_FRAME_SLOTS = 8  # a frame has 3**slots patterns
_PIECES = 4  # of a slot's cost, between its limits and three kinks
_ROUNDING = 1e-13


class Lookahead(Controller[Home]):
    """The paper's look-ahead controller, which sees a few steps in advance and plays their optimum.

    Args:
        system: The home.
        frame_slots: How many steps it sees and plans at once (T), at most 8.

    Example:
        >>> storagegym.evaluate("lookahead", "home/paper", episodes=2).information
        'foresight'
    """

    def __init__(self, system: Home, frame_slots: int = 3) -> None:
        self.frame_slots = require_count("frame_slots", frame_slots, MAX_FRAME_SLOTS)
        super().__init__(system)

    def needs(self) -> Mapping[str, Any]:
        return {"lookahead_slots": max(self.system.params.lookahead_slots, self.frame_slots - 1)}

    def start(self, rows: int) -> Memory:
        return {"plan": np.zeros((rows, self.frame_slots))}

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        system, past = self.system, slots_past(self.system, observations)
        place = past % self.frame_slots
        if (starting := place == 0).any():
            seen = observations[starting]
            inputs = np.concatenate(
                [read_inputs(system, seen)[:, None], read_inputs(system, seen, "next_")], axis=1
            )
            lengths = np.minimum(system.params.episode_slots - past[starting], self.frame_slots)
            energy = system.layout.read(seen, "energy")
            memory["plan"][starting] = plan_frames(system.physics, energy, inputs, lengths, self.frame_slots)
        return action_for(system.physics, memory["plan"][np.arange(len(place)), place])


class _Pattern(NamedTuple):
    """The linear program of one pattern. Each slot's charge rises from `lowest` through its pieces."""

    direction: Floats  # [slots]: -1, 0 or 1
    gain: Floats  # [slots]: stored energy for each kWh of charge
    lowest: Floats  # [slots]
    width: Floats  # [slots * pieces], kWh of stored energy
    slope: Floats  # [slots * pieces], dollars for each kWh of charge
    # Scratch memory, like `width`.
    unused: Floats
    price: Floats


@kernel
def plan_frames(p: Physics, energy: Floats, inputs: Floats, lengths: Ints, frame_slots: int) -> Floats:
    """Find each row's least-cost charges for the first `lengths[row]` slots of `inputs[row]`."""
    plans = np.zeros((len(energy), frame_slots))
    for row in range(len(energy)):
        slots = lengths[row]
        frame, level = inputs[row, :slots], clip(energy[row], p.min_energy, p.capacity)
        of_slots, of_pieces, trials = (
            np.empty((3, slots)),
            np.empty((4, slots * _PIECES)),
            np.empty((3, slots)),
        )
        pattern = _Pattern(
            of_slots[0], of_slots[1], of_slots[2], of_pieces[0], of_pieces[1], of_pieces[2], of_pieces[3]
        )
        least = np.inf
        for code in range(3**slots):
            _describe(p, frame, code, pattern)
            _balance_usage(p, frame, level, pattern, trials[0], trials[1], trials[2])
            cost, throughput = _totals(p, frame, trials[0])
            cost += usage_of(p, throughput, slots)
            for slot in range(slots):
                cost += entry_cost(p, trials[0, slot])
            if cost < least - _ROUNDING:
                least = cost
                for slot in range(slots):
                    plans[row, slot] = trials[0, slot]
    return plans


@inline
def _describe(p: Physics, frame: Floats, code: int, pattern: _Pattern) -> None:
    """Fill in the pattern whose slots are the digits of `code` in base 3: idle, charging, discharging."""
    for index in range(len(frame)):
        slot = slot_at(frame, index)
        code, digit = divmod(code, 3)
        low = -min(p.max_discharge, max(slot.net_load, 0.0) + p.max_export) if digit == 2 else 0.0
        high = (
            clip(p.max_import - slot.net_load, 0.0, largest_charge(p, slot.net_load)) if digit == 1 else 0.0
        )
        gain = p.charge_efficiency if digit == 1 else 1 / p.discharge_efficiency
        pattern.direction[index] = (digit == 1) - (digit == 2)
        pattern.gain[index], pattern.lowest[index] = gain, low
        first, second, third = kinks(p, slot)
        piece = index * _PIECES
        for kink in (first, second, third, high):
            end = clip(kink, low, high)
            pattern.width[piece], pattern.slope[piece] = (end - low) * gain, 0.0
            if end > low:
                pattern.slope[piece] = (energy_cost(p, slot, end) - energy_cost(p, slot, low)) / (end - low)
            low, piece = end, piece + 1


@inline
def _totals(p: Physics, frame: Floats, charges: Floats) -> tuple[float, float]:
    """Add up a plan's energy cost and throughput."""
    cost = throughput = 0.0
    for index in range(len(frame)):
        cost += energy_cost(p, slot_at(frame, index), charges[index])
        throughput += abs(charges[index])
    return cost, throughput


@inline
def _balance_usage(
    p: Physics, frame: Floats, level: float, pattern: _Pattern, calm: Floats, busy: Floats, trial: Floats
) -> None:
    """Leave in `calm` the pattern's best plan, usage cost included.

    The least energy cost is convex and piecewise linear in the throughput. Two plans, with too little
    throughput and too much, close in on the piece that holds the optimum, which is then a blend of them.
    """
    slots = len(frame)
    _cheapest(p, level, pattern, 0.0, busy)
    _cheapest(p, level, pattern, usage_slope(p, _totals(p, frame, busy)[1] / slots), calm)
    while True:
        (calm_cost, least), (busy_cost, most) = _totals(p, frame, calm), _totals(p, frame, busy)
        if not most > least:
            return
        price = (calm_cost - busy_cost) / (most - least)
        _cheapest(p, level, pattern, price, trial)
        cost, throughput = _totals(p, frame, trial)
        if not (least < throughput < most and cost + price * (throughput - least) < calm_cost - _ROUNDING):
            break
        replaced = busy if usage_slope(p, throughput / slots) > price else calm
        for slot in range(len(frame)):
            replaced[slot] = trial[slot]
    best = slots * amount_at(p.usage_cost, max(price, 0.0), p.usage_exponent)
    share = clip((best - least) / (most - least), 0.0, 1.0)
    for slot in range(len(frame)):
        calm[slot] += share * (busy[slot] - calm[slot])


@inline
def _cheapest(p: Physics, level: float, pattern: _Pattern, throughput_price: float, charges: Floats) -> None:
    """Solve the linear program with a price on throughput."""
    unused, price = pattern.unused, pattern.price
    lowest = highest = level  # the levels that the pieces taken so far, and those still unused, allow
    for slot in range(len(charges)):
        gain, known = pattern.gain[slot], (slot + 1) * _PIECES
        charges[slot] = pattern.lowest[slot]
        lowest, highest = lowest + gain * charges[slot], highest + gain * charges[slot]
        for piece in range(known - _PIECES, known):
            unused[piece] = pattern.width[piece]
            price[piece] = (pattern.slope[piece] + pattern.direction[slot] * throughput_price) / gain
            highest += unused[piece]
        # The floor makes it take the cheapest pieces, and the capacity rules out the dearest.
        while lowest < p.min_energy:
            piece = _extreme(pattern, known, 1.0)
            if piece < 0:  # rounding
                break
            taken = min(unused[piece], p.min_energy - lowest)
            lowest = p.min_energy if taken < unused[piece] else lowest + taken
            unused[piece] -= taken
            charges[piece // _PIECES] += taken / pattern.gain[piece // _PIECES]
        while highest > p.capacity:
            piece = _extreme(pattern, known, -1.0)
            if piece < 0:
                break
            dropped = min(unused[piece], highest - p.capacity)
            highest = p.capacity if dropped < unused[piece] else highest - dropped
            unused[piece] -= dropped
    for piece in range(len(unused)):
        if price[piece] < 0:
            charges[piece // _PIECES] += unused[piece] / pattern.gain[piece // _PIECES]


@inline
def _extreme(pattern: _Pattern, known: int, sign: float) -> int:
    """Find the unused piece with the least `sign * price`, or -1."""
    found, least = -1, np.inf
    for piece in range(known):
        if pattern.unused[piece] > 0 and sign * pattern.price[piece] < least:
            found, least = piece, sign * pattern.price[piece]
    return found
