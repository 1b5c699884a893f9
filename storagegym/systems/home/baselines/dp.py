"""Stochastic dynamic programming over the stored energy, with a price on throughput."""

import math
from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym._util.checks import require_count, require_memory
from storagegym.baselines.controller import Controller, Memory
from storagegym.baselines.play import play
from storagegym.core.batch import MAX_ROWS, Batch
from storagegym.core.battery import charge_for, clip, settlement, stored
from storagegym.errors import InputError
from storagegym.systems.home.baselines.slot import Slot, energy_cost, kinks, read_inputs, slot_at, slots_past
from storagegym.systems.home.dynamics import Physics, action_for, entry_cost, feasible_charge, usage_slope
from storagegym.systems.home.system import Home

CELLS_PER_CHARGE = 4  # of the grid of levels, in one slot's largest charge
MAX_CELLS = 400
PRICE_TRIALS = 6


class Values(NamedTuple):
    cost_to_go: Floats  # [slot, level]: expected dollars from the end of that slot on
    cell: float  # kWh between levels
    throughput_price: float  # $/kWh, standing in for the usage cost


class DynamicProgram(Controller[Home]):
    """Stochastic dynamic programming over the stored energy, fitted on the training split.

    It assumes that the inputs of each step are an independent draw from the same step of the training
    episodes. It is not in the paper.

    Args:
        system: The home.
        training_episodes: How many episodes it is fitted on.

    Example:
        >>> policy = storagegym.make_policy("dp", "home/paper", training_episodes=4)
        >>> storagegym.evaluate(policy, "home/paper", episodes=2).score > 0
        True
    """

    def __init__(self, system: Home, training_episodes: int = 64) -> None:
        super().__init__(system)
        p, slots = system.physics, system.params.episode_slots
        self.fitted_on = _past_of(system)
        batch = Batch(self.fitted_on, require_count("training_episodes", training_episodes, MAX_ROWS))
        samples = _inputs_of(batch)
        span, rate = p.capacity - p.min_energy, max(p.max_charge, p.max_discharge, 1e-9)
        # An even count puts the default starting level, where the settlement bends, on the grid.
        cells = min(2 * math.ceil(CELLS_PER_CHARGE * span / rate / 2) + 2, MAX_CELLS)
        require_memory("episode_slots", slots, 8 * (cells + 1) * (PRICE_TRIALS + 1))
        tried: list[tuple[float, Values]] = []

        def marginal_usage_cost(price: float) -> float:
            self.table = Values(np.empty((slots, cells + 1)), max(span / cells, 1e-12), price)
            _fill(p, samples, self.table)
            tried.append((play(self, batch, batch.reset(0)).returns.mean(), self.table))
            return float(np.mean(usage_slope(p, batch.state.throughput / slots)))

        # The right price equals the marginal usage cost that it brings about, which falls as it rises.
        low, high = 0.0, marginal_usage_cost(0.0)
        for _ in range(PRICE_TRIALS if p.usage_cost else 0):
            price = (low + high) / 2
            low, high = (price, high) if marginal_usage_cost(price) > price else (low, price)
        self.table = max(tried, key=lambda trial: trial[0])[1]

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        system = self.system
        energy, inputs = system.layout.read(observations, "energy"), read_inputs(system, observations)
        charges = _decide(system.physics, self.table, slots_past(system, observations), energy, inputs)
        return action_for(system.physics, charges)


def _past_of(system: Home) -> Home:
    """Choose the training split, or synthetic homes where a field task plays a whole file."""
    params = system.params
    if params.split != "all" or system.series is None or not system.task.preset:
        return system.past()
    if system.market:
        raise InputError('With split="all", dp would be fitted on the prices that it meets. Use mpc or sdp.')
    own = params.model_dump(include=params.model_fields_set - {"split_by"})
    own.update(preset="tou", households="synthetic", split="train")
    return Home(**own)


def _inputs_of(batch: Batch) -> Floats:
    """Record the inputs of the batch's episodes, as `[slot, episode, input]`."""
    assert isinstance(batch.system, Home)
    inputs, steps = [read_inputs(batch.system, batch.reset(0))], batch.new_steps(1)
    for _ in range(batch.system.params.episode_slots - 1):  # a year of whole observations would not fit
        batch.step(np.zeros((1, batch.rows, 1), np.float32), steps)
        inputs.append(read_inputs(batch.system, steps.observations[0, 0]))
    return np.stack(inputs)


@kernel
def _fill(p: Physics, samples: Floats, table: Values) -> None:
    """Run Bellman's recursion from the settlement backward."""
    slots, levels = table.cost_to_go.shape
    for level in range(levels):
        energy = min(p.min_energy + level * table.cell, p.capacity)
        settled = settlement(energy - p.initial_energy, p.max_buy_price, p.min_sell_price)
        table.cost_to_go[slots - 1, level] = settled if p.settle else 0.0
    for index in range(slots - 1, 0, -1):
        for level in range(levels):
            energy, total = min(p.min_energy + level * table.cell, p.capacity), 0.0
            for sample in range(samples.shape[1]):
                total += _best(p, table, index, energy, slot_at(samples[index], sample))[1]
            table.cost_to_go[index - 1, level] = total / samples.shape[1]


@kernel
def _decide(p: Physics, table: Values, slots: Ints, energy: Floats, inputs: Floats) -> Floats:
    charges = np.empty(len(slots))
    for row in range(len(slots)):
        level = clip(energy[row], p.min_energy, p.capacity)
        charges[row] = _best(p, table, slots[row], level, slot_at(inputs, row))[0]
    return charges


@inline
def _best(p: Physics, table: Values, index: int, energy: float, slot: Slot) -> tuple[float, float]:
    """Find the best charge and its cost to go, among the corners of that piecewise linear cost."""
    low = feasible_charge(p, energy, slot.net_load, -p.max_discharge)
    high = feasible_charge(p, energy, slot.net_load, p.max_charge)
    best, least = 0.0, np.inf
    first, second, third = kinks(p, slot)
    for asked in (0.0, first, second, low, high, third):
        charge = clip(asked, low, high)
        place = _place(p, table, energy, charge)
        below = min(int(place), table.cost_to_go.shape[1] - 2)
        later, above = table.cost_to_go[index, below], table.cost_to_go[index, below + 1]
        total = _priced(p, table, slot, charge) + later + (place - below) * (above - later)
        if total < least:
            best, least = charge, total
    for level in range(int(_place(p, table, energy, low)) + 1, math.ceil(_place(p, table, energy, high))):
        change = p.min_energy + level * table.cell - energy
        charge = charge_for(change, p.charge_efficiency, p.discharge_efficiency)
        total = _priced(p, table, slot, charge) + table.cost_to_go[index, level]
        if total < least:
            best, least = charge, total
    return best, least


@inline
def _place(p: Physics, table: Values, energy: float, charge: float) -> float:
    """Find the place on the grid to which a charge leads."""
    above_floor = energy + stored(charge, p.charge_efficiency, p.discharge_efficiency) - p.min_energy
    return clip(above_floor / table.cell, 0.0, table.cost_to_go.shape[1] - 1.0)


@inline
def _priced(p: Physics, table: Values, slot: Slot, charge: float) -> float:
    return energy_cost(p, slot, charge) + entry_cost(p, charge) + table.throughput_price * abs(charge)
