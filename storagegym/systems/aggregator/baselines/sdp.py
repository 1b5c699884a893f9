"""Stochastic dynamic programming over the weather, for one reserve at a time. It is not in the paper.

A reserve is the energy of the units that are alike, or the service budget. Its dynamic program knows what a
slot uses of it at each price, while the other reserves have the prices that they had in training episodes.
"""

from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym._util.checks import require_count, require_memory
from storagegym.baselines.controller import Controller, Memory
from storagegym.core.batch import MAX_ROWS, Batch
from storagegym.errors import InputError
from storagegym.systems.aggregator.baselines.actions import encode, feasible_charges
from storagegym.systems.aggregator.baselines.central import solve_central
from storagegym.systems.aggregator.baselines.long_run import play_on
from storagegym.systems.aggregator.baselines.problem import Problem, Slot, objective, pose, read_slot
from storagegym.systems.aggregator.system import Aggregator

CELLS = 256  # of a reserve
PRICES = 41  # at which a reserve's use is found
SAMPLES = 256  # slots of each weather
MOST_KINDS = 64


class Reserve(NamedTuple):
    units: Ints  # none for the budget
    low: float  # of one unit, in kWh; of the budget, in slots
    high: float
    prices: Floats  # at which its use is found, in cents for one of these

    @property
    def levels(self) -> Floats:
        return np.linspace(self.low, self.high, CELLS + 1)


class Samples(NamedTuple):
    """Slots of training episodes, with the prices that the reserves had."""

    slot: Slot
    weather: Ints
    energy_worth: Floats  # [samples, units], cents/kWh
    budget_worth: Floats


class Sdp(Controller[Aggregator]):
    """Stochastic dynamic programming over the weather, the stored energy and the service budget.

    It learns on the training split what a kWh and a share of the budget are worth. Each step then minimises
    its own cost at those prices, with the losses. It does not plan ahead for the generators' ramps.

    Args:
        system: The aggregator.
        rounds: How many times the prices are computed, each time from the episodes played with the last.
        training_episodes: How many episodes each round plays.

    Example:
        >>> run = storagegym.rollout("sdp", "aggregator/wind", episode_slots=12)
    """

    def __init__(self, system: Aggregator, rounds: int = 5, training_episodes: int = 16) -> None:
        super().__init__(system)
        chain, slots = system.source.weather.chain, system.params.episode_slots
        self.chain, self.reserves = chain if len(chain) else np.ones((1, 1)), _reserves(system)
        require_memory("episode_slots", slots, 8 * CELLS * len(self.chain) * len(self.reserves))
        # [reserves, slots, weather, cells]: the worth of what is left after a slot. At first it is flat.
        middle = np.array([np.median(reserve.prices) for reserve in self.reserves])
        self.worth = np.broadcast_to(
            middle[:, None, None, None], (len(middle), slots, len(self.chain), CELLS)
        )
        self.fitted_on = system.past()
        batch = Batch(self.fitted_on, require_count("training_episodes", training_episodes, MAX_ROWS))
        self._seen: list[Floats32] | None = None
        tried, history = [], list[Samples]()
        for number in range(require_count("rounds", rounds, 100) + 1):
            self._seen = []
            tried.append((play_on(self, batch, 0, slots, {})[0].sum(), self.worth))
            if number < rounds:
                history = [*history[number == 1 :], self._samples(np.concatenate(self._seen), number)]
                self.worth = np.array([self._worth_of(reserve, history) for reserve in self.reserves])
            tried = [min(tried, key=lambda trial: trial[0])]
        self.worth, self._seen = tried[0][1], None

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        if self._seen is not None:
            self._seen.append(observations.copy())
        p, now = self.system.physics, self._priced(observations)
        slot, units = now.slot, len(p.capacity)
        problem = self._pose(now)
        for limits, columns in ((problem.high, slice(units)), (problem.low, slice(units, 2 * units))):
            limits[:, columns] = feasible_charges(p, slot, np.ascontiguousarray(limits[:, columns]))
        decisions = solve_central(problem)
        decisions[:, units : 2 * units] += decisions[:, :units]
        return encode(p, slot, np.ascontiguousarray(decisions[:, units:]))[0]

    def _priced(self, observations: Floats32) -> Samples:
        layout = self.system.layout
        slot, states = read_slot(layout, observations), layout.read(observations, "weather")
        weather = states.argmax(axis=1) if states.size else np.zeros(len(observations), np.int64)
        past = self.system.params.episode_slots - layout.read(observations, "time_left").astype(np.int64)

        def worth(place: int, levels: Floats) -> Floats:
            reserve = self.reserves[place]
            cells = (levels - reserve.low) * CELLS / max(reserve.high - reserve.low, 1e-12)
            return np.asarray(
                self.worth[place, past[:, None], weather[:, None], cells.clip(0, CELLS - 1).astype(int)]
            )

        energy_worth = np.empty_like(slot.energy)
        for place, reserve in enumerate(self.reserves[:-1]):
            energy_worth[:, reserve.units] = worth(place, slot.energy[:, reserve.units])
        return Samples(slot, weather, energy_worth, worth(-1, slot.budget_left[:, None])[:, 0])

    def _pose(self, now: Samples) -> Problem:
        """Pose P3 at these prices. With losses a charge and a discharge differ, so each has a column."""
        p, units = self.system.physics, len(self.system.physics.capacity)
        whole = pose(
            p._replace(enforce_budget=True),
            now.slot,
            1.0,
            -now.energy_worth / p.discharge_efficiency,
            now.budget_worth,
        )
        quadratic, linear, low, high = (np.hstack([values[:, :units], values]) for values in whole[:4])
        linear[:, :units] = -now.energy_worth * p.charge_efficiency
        low[:, :units] = high[:, units : 2 * units] = 0.0
        exponents = None if whole.exponents is None else np.append(whole.exponents[:units], whole.exponents)
        return Problem(quadratic, linear, low, high, whole.supply, exponents)

    def _samples(self, observations: Floats32, seed: int) -> Samples:
        weather, random = self._priced(observations).weather, np.random.RandomState(seed)
        rows = [np.flatnonzero(weather == state) for state in np.unique(weather)]
        return self._priced(observations[np.concatenate([random.choice(some, SAMPLES) for some in rows])])

    def _worth_of(self, reserve: Reserve, history: list[Samples]) -> Floats:
        """Compute a reserve's worth from the last three rounds. From one, the reserves would overshoot."""
        uses = np.mean([self._use_of(reserve, samples) for samples in history[-3:]], axis=0)
        p, final = self.system.physics, np.zeros(CELLS + 1)
        if len(reserve.units) and p.settle:
            gained = reserve.levels - p.initial_energy[reserve.units[0]]
            final = -np.minimum(gained * p.max_buy_price, gained * p.min_sell_price)
        cell = max(reserve.high - reserve.low, 1e-12) / CELLS
        slots, dearest = self.system.params.episode_slots, reserve.prices[-1]
        return _backwards(self.chain, uses[0] / cell, uses[1], final, dearest * cell, slots) / cell

    def _use_of(self, reserve: Reserve, samples: Samples) -> Floats:
        """Find a slot's mean change of the reserve and its other costs, for each weather and price."""
        p, slot, units = self.system.physics, samples.slot, len(self.system.physics.capacity)
        counts = np.bincount(samples.weather, minlength=len(self.chain))
        uses = np.empty((2, len(self.chain), len(reserve.prices)))
        for place, price in enumerate(reserve.prices):
            energy_worth, budget_worth = samples.energy_worth.copy(), samples.budget_worth.copy()
            if len(reserve.units):
                energy_worth[:, reserve.units] = price
            else:
                budget_worth[:] = price
            free = slot._replace(budget_left=np.ones(len(budget_worth)))
            problem = self._pose(Samples(free, samples.weather, energy_worth, budget_worth))
            y = solve_central(problem)
            cost, per_kwh = (
                objective(problem, y),
                1 / np.where(slot.flexible_load > 0, slot.flexible_load, np.inf),
            )
            if len(reserve.units):
                changes = (
                    y[:, :units] * p.charge_efficiency + y[:, units : 2 * units] / p.discharge_efficiency
                )
                change, cost = changes[:, reserve.units].mean(axis=1), cost / len(reserve.units)
                cost += price * change
            else:
                change = (y[:, 2 * units] - slot.base_load - slot.flexible_load) * per_kwh
                cost += price * y[:, 2 * units] * per_kwh
            for part, values in enumerate((change, cost)):
                uses[part, :, place] = np.bincount(samples.weather, values, len(counts)) / np.maximum(
                    counts, 1
                )
        return uses


def _reserves(system: Aggregator) -> list[Reserve]:
    p, source = system.physics, system.source
    described = (p.capacity, p.min_energy, p.initial_energy, p.max_charge, p.max_discharge, p.wear_cost)
    described += (p.charge_efficiency, p.discharge_efficiency, source.max_renewable)  # type: ignore[assignment]
    kind_of = np.unique(described, axis=1, return_inverse=True)[1].ravel()
    if kind_of.max() >= MOST_KINDS:
        raise InputError(
            f"sdp takes at most {MOST_KINDS} kinds of units. Give more units the same parameters."
        )
    prices = np.linspace(max(p.min_sell_price, 0.0) / 2, 1.25 * max(p.max_buy_price, 1e-9), PRICES)
    kinds = [np.flatnonzero(kind_of == kind) for kind in range(kind_of.max() + 1)]
    reserves = [Reserve(units, p.min_energy[units[0]], p.capacity[units[0]], prices) for units in kinds]
    load = system.layout.smallest_scale("flexible_load") * source.weather.load.max(initial=1.0)
    budget = p.max_unserved_share * system.params.episode_slots
    return [*reserves, Reserve(np.zeros(0, np.int64), 0.0, budget, np.linspace(0, prices[-1] * load, PRICES))]


@kernel
def _backwards(
    chain: Floats, changes: Floats, costs: Floats, final: Floats, dearest: float, slots: int
) -> Floats:
    """Compute each cell's worth after each slot. `changes` are in cells; one below 0 costs `dearest`."""
    states, cells = len(chain), len(final) - 1
    worth, after, before = (
        np.empty((slots, states, cells)),
        np.empty((states, cells + 1)),
        np.empty((states, cells + 1)),
    )
    after[:] = final
    for slot in range(slots - 1, -1, -1):
        for state in range(states):
            for cell in range(cells):
                worth[slot, state, cell] = max(after[state, cell] - after[state, cell + 1], 0.0)
            before[state] = np.inf
            for option in range(changes.shape[1]):
                whole = int(np.floor(changes[state, option]))
                part, cost = changes[state, option] - whole, costs[state, option]
                for level in range(cells + 1):
                    lower = _at(after[state], level + whole, dearest)
                    upper = _at(after[state], level + whole + 1, dearest)
                    before[state, level] = min(before[state, level], cost + lower + part * (upper - lower))
        after[:] = 0.0
        for state in range(states):
            for following in range(states):
                for level in range(cells + 1):
                    after[state, level] += chain[state, following] * before[following, level]
    return worth


@inline
def _at(values: Floats, level: int, dearest: float) -> float:
    return float(values[min(max(level, 0), len(values) - 1)] + dearest * max(-level, 0))
