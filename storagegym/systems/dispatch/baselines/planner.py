"""What the controllers share: they plan the hours in view, and spell the plan as actions."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym.baselines.battery_plan import FREE
from storagegym.baselines.controller import Controller, Memory
from storagegym.core.battery import clip
from storagegym.systems.dispatch.dynamics import Physics, generator_window, nearest_end
from storagegym.systems.dispatch.generators import least_cost
from storagegym.systems.dispatch.system import Dispatch


class Outlook(NamedTuple):
    """The data of one instance of problem (1)."""

    demand: Floats  # kW for each hour
    before: Floats  # kW of each generator in the hour before, or FREE
    energy: Floats  # kWh of each store at the start
    end_energy: Floats


class Schedule(NamedTuple):
    generation: Floats  # kW, [hours, generators]
    storage_power: Floats  # kW given, [hours, stores]


def opening_outlook(p: Physics, demand: Floats) -> Outlook:
    """Pose the problem at the start of an episode."""
    before = np.full_like(p.initial_generation, FREE) if p.first_hour_free else p.initial_generation
    return Outlook(demand, before, p.initial_energy, nearest_end(p, p.initial_energy, len(demand)))


def later_outlook(p: Physics, demand: Floats, before: Floats, energy: Floats) -> Outlook:
    """Pose the problem from an observed state. Each store ends as near its final level as it can get."""
    energy = energy.clip(0, p.capacity)  # observations are rounded to float32
    end_energy = nearest_end(p, energy, len(demand))
    return Outlook(demand, before.clip(p.min_generation, p.max_generation), energy, end_energy)


class Planner(Controller[Dispatch]):
    """Plans the hours in view, follows the plan for `hours_followed` at most, and then plans again."""

    def __init__(self, system: Dispatch) -> None:
        super().__init__(system)
        self.hours_followed = min(system.params.forecast_slots, system.params.episode_slots)

    @abstractmethod
    def plan(self, outlook: Outlook, memory: Memory, row: int) -> Schedule:
        """Solve one row's problem. What is worth keeping of how that went goes in `memory`."""

    def expect(self, forecast: Floats, demand: float, slot: int, memory: Memory, row: int) -> Floats:
        """Give the demand to plan for, from the forecast and this hour's true demand."""
        return forecast

    def start(self, rows: int) -> Memory:
        params = self.system.params
        return {
            "generation": np.zeros((rows, self.hours_followed, params.generators)),
            "storage_power": np.zeros((rows, self.hours_followed, params.stores)),
            "hour": np.full(rows, self.hours_followed),  # of the plan
        }

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        p, seen = self.system.physics, self.system.layout.decode(observations)
        time_left = seen["time_left"].astype(np.int64)
        slots = self.system.params.episode_slots - time_left
        for row in np.flatnonzero(memory["hour"] == self.hours_followed).tolist():
            demand = self.expect(
                seen["forecast"][row, : time_left[row]], seen["demand"][row], slots[row], memory, row
            )
            if slots[row] == 0:
                outlook = opening_outlook(p, demand)
            else:
                outlook = later_outlook(p, demand, seen["generation"][row], seen["energy"][row])
            for name, planned in self.plan(outlook, memory, row)._asdict().items():
                memory[name][row, : len(planned)] = planned[: self.hours_followed]
            memory["hour"][row] = 0
        now = np.arange(len(observations)), memory["hour"]
        wanted = Schedule(memory["generation"][now], memory["storage_power"][now])
        memory["hour"] += 1
        return actions_for(p, wanted, seen["generation"], slots)


@kernel
def actions_for(p: Physics, wanted: Schedule, before: Floats, slots: Ints) -> Floats32:
    """Find each row's action that gives the wanted powers if the demand is their sum.

    Under any other demand the generators keep their offsets and take up the difference.
    """
    generators, stores = len(p.max_generation), len(p.capacity)
    actions = np.empty((len(slots), stores + generators), np.float32)
    low, high, cheapest = np.empty(generators), np.empty(generators), np.empty(generators)
    for row in range(len(slots)):
        for j in range(stores):
            power = wanted.storage_power[row, j]
            actions[row, j] = _share(power, p.max_discharge[j] if power > 0 else p.max_charge[j])
        for i in range(generators):
            low[i], high[i] = generator_window(p, i, before[row, i], slots[row])
        least_cost(p.curve, wanted.generation[row].sum(), low, high, cheapest, len(cheapest))
        for i in range(generators):
            offset = wanted.generation[row, i] - cheapest[i]
            actions[row, stores + i] = _share(offset, p.max_generation[i] - p.min_generation[i])
    return actions


@inline
def _share(power: float, limit: float) -> float:
    return clip(power / limit, -1.0, 1.0) if limit > 0 else 0.0
