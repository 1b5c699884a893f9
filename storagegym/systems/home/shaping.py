"""What the wrappers add for a learner: features, a potential, and other ways to spell an action."""

from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline, kernel, over_rows
from storagegym._jit.vocabulary import where
from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym.core.battery import clip
from storagegym.core.driver import Model
from storagegym.core.layout import CLOCK_COLUMNS, Layout
from storagegym.systems.home.dynamics import Physics, State, one_action_for, usage_of
from storagegym.systems.home.forecast_summary import sum_up

_ENERGY, _, _LOAD, _SOLAR, _BUY = range(CLOCK_COLUMNS, CLOCK_COLUMNS + 5)


def feature_constants(layout: Layout) -> list[float]:
    columns = layout.columns
    peak = columns["peak"].start if layout.fields["peak"].shape == () else 0
    return [columns["forecast_load"].start, layout.fields["forecast_load"].shape[0], peak]


@inline
def features(constants: Floats, observation: Floats32, into: Floats32) -> None:
    """Write the net load, and with a forecast also its summary."""
    into[0] = net_load = observation[_LOAD] - observation[_SOLAR]
    first, slots = np.uint64(constants[0]), np.uint64(constants[1])
    if slots:
        load, solar = observation[first : first + slots], observation[first + slots : first + slots + slots]
        price = observation[first + slots + slots : first + slots + slots + slots]
        peak = observation[np.uint64(constants[2])] if constants[2] else np.float32(0)
        one = np.float32(1)
        sum_up(load, solar, price, (one, one, one), (net_load, observation[_BUY], peak), into[1:])


@inline
def potential(model: Model, state: State, row: int, options: Any, slots_left: int) -> float:
    """Replace the usage cost, which rises through the episode, with an even price for each kWh moved."""
    moved: float = state.throughput[row]
    return float(usage_of(model.physics, moved, model.episode_slots) - moved * options.throughput_price)


class Reading(NamedTuple):
    """How to read a slot's energies from an observation."""

    kwh: float  # the scale of them all
    max_charge: float
    max_discharge: float
    limits: int  # the column of the two, which follows the capacity's, or 0 if they are not observed
    peak: int  # likewise
    energy_kwh: float  # the scale of the stored energy and the capacity
    capacity: float


def reading_of(layout: Layout, physics: Physics) -> Reading:
    limits, peak = (
        layout.columns[name].start * (layout.fields[name].shape == ()) for name in ("max_charge", "peak")
    )
    return Reading(
        layout.smallest_scale("load"),
        physics.max_charge,
        physics.max_discharge,
        limits,
        peak,
        layout.smallest_scale("energy"),
        physics.capacity,
    )


@inline
def _read(reading: Reading, seen: Floats32) -> tuple[float, float, float]:
    """Read the net load, and the largest charge and discharge."""
    net_load = seen[_LOAD] * reading.kwh - seen[_SOLAR] * reading.kwh
    if reading.limits:
        return net_load, seen[reading.limits] * reading.kwh, seen[reading.limits + 1] * reading.kwh
    return net_load, reading.max_charge, reading.max_discharge


def mode_actions(reading: Reading, observations: Floats32, modes: Ints) -> Floats32:
    actions = np.empty((len(modes), 1), np.float32)
    _mode_actions(tuple(reading), observations, modes, actions)  # numba is slow to recognise a named tuple
    return actions


@kernel
def _mode_actions(reading: Any, observations: Floats32, modes: Ints, actions: Floats32) -> None:
    _write_modes(Reading(*reading), observations, modes, actions.reshape(-1))


@over_rows
def _write_modes(reading: Reading, observations: Floats32, modes: Ints, actions: Floats32) -> None:
    for row in range(len(modes)):
        net_load, up, down = _read(reading, observations[row])
        fixed = where(modes[row] == 2, 1.0, 0.0) - where(modes[row] == 3, 1.0, 0.0)
        follow = one_action_for(-net_load, up, down)
        actions[row] = where(modes[row] == 1, follow, fixed)


def level_actions(reading: Reading, observations: Floats32, levels: Floats32) -> Floats32:
    """Move the stored energy towards levels, which is the form of the best policy for convex costs."""
    actions = np.empty((len(levels), 1), np.float32)
    _level_actions(tuple(reading), observations, levels, actions)
    return actions


@kernel
def _level_actions(reading: Any, observations: Floats32, levels: Floats32, actions: Floats32) -> None:
    _write_levels(Reading(*reading), observations, levels, actions.reshape(-1))


@over_rows
def _write_levels(reading: Reading, observations: Floats32, levels: Floats32, actions: Floats32) -> None:
    for row in range(len(levels)):
        seen = observations[row]
        net_load, up, down = _read(reading, seen)
        capacity = seen[reading.limits - 1] * reading.energy_kwh if reading.limits else reading.capacity
        energy = seen[_ENERGY] * reading.energy_kwh
        fill_to, keep = clip(levels[row, 0], 0.0, 1.0) * capacity, clip(levels[row, 1], 0.0, 1.0) * capacity
        charge = max(-net_load, min(keep - energy, 0.0), where(fill_to > 0, fill_to - energy, -down))
        sell_to = (2 - 2 * min(levels[row, 2], 1.0)) * capacity
        charge = where(levels[row, 2] > 0.5, min(charge, sell_to - energy), charge)
        if levels.shape[1] > 4:
            is_small = (-max(levels[row, 4], 0) * down < charge) & (charge < max(levels[row, 3], 0) * up)
            charge = where(is_small, 0.0, charge)
        if reading.peak:
            wanted = clip(levels[row, levels.shape[1] - 1], 0.0, 1.0)
            limit = wanted * (1 + 2 * wanted) / 3 * up  # finer where it is low
            charge = min(charge, max(seen[reading.peak] * reading.kwh, limit) - net_load)
        actions[row] = one_action_for(charge, up, down)
