"""Rules that each home runs by itself, on what an agent of a team observes. They are not in the paper."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from storagegym._util.arrays import Floats, Floats32
from storagegym._util.checks import require_between
from storagegym.baselines.controller import Controller, Memory
from storagegym.systems.neighborhood.dynamics import SLOT_HOURS
from storagegym.systems.neighborhood.inputs import SLOTS_PER_DAY
from storagegym.systems.neighborhood.plans import as_actions
from storagegym.systems.neighborhood.system import Neighborhood
from storagegym.wrappers.teams.seating import Seating

HARMONICS = 3  # of a home's usual day; the faster ones are its own noise, and not the street's
Seen = Mapping[str, Floats]  # the fields of the homes' observations, as [rows, homes, ...]


class HomeRule(Controller[Neighborhood]):
    """A rule that each home applies to only what an agent with its `view` observes."""

    def __init__(self, system: Neighborhood) -> None:
        super().__init__(system)
        self.seating = Seating(self.system, (), self.view)

    def needs(self) -> Mapping[str, Any]:
        return {**self.system.team_options, "observation": "full", "forecast_slots": SLOTS_PER_DAY}

    def start(self, rows: int) -> Memory:
        return {"messages": np.zeros(rows)}

    @abstractmethod
    def power(self, seen: Seen) -> Floats:
        """Choose each home's charging power, in kW."""

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        (seen,) = self.seating.observation(observations).values()
        power = self.power(self.seating.groups["home"].layout.decode(seen))
        memory["messages"][:] = self.seating.messages
        return as_actions(self.system.physics, np.maximum(power, 0), np.maximum(-power, 0))


class Local(HomeRule):
    """Each home fills and empties its battery once a day, against the shape of its own usual day.

    It hears nothing of the other homes.

    Args:
        system: The neighborhood.
        depth: The share of the capacity that the daily cycle is planned to use. Above 1, the battery
            rests when it is full or empty.
        pull: The share of its distance from that plan that a battery makes up in an hour.
        weather: The share of its capacity that it discharges in an hour, for each kW by which its recent net
            load lies above its usual one.

    Example:
        >>> storagegym.evaluate("local", "neighborhood/street", episodes=2).messages
        0.0
    """

    view = "own"

    def __init__(
        self, system: Neighborhood, depth: float = 1.25, pull: float = 0.2, weather: float = 0.035
    ) -> None:
        super().__init__(system)
        self.depth, self.pull = require_between("depth", depth, 0, 10), require_between("pull", pull, 0, 2)
        self.weather = require_between("weather", weather, 0, 10)

    def power(self, seen: Seen) -> Floats:
        waves = np.fft.rfft(seen["forecast"])
        waves[..., HARMONICS + 1 :] = 0
        usual = np.fft.irfft(waves, SLOTS_PER_DAY)
        spare = usual.mean(axis=-1, keepdims=True) - usual
        levels = np.cumsum(spare, axis=-1)  # of a battery that flattens the day; the last is the present one
        swing = np.maximum(np.ptp(levels, axis=-1), 1e-9)
        target = 0.5 + self.depth * (-levels.min(axis=-1) / swing - 0.5)
        rate = self.depth * spare[..., 0] / swing / SLOT_HOURS + self.pull * (target - seen["energy"])
        surprise = seen["recent_net_load"][..., 0] - usual[..., 0]
        return np.asarray(seen["capacity"] * (rate - self.weather * surprise))


class Droop(Local):
    """Each home discharges in proportion to the one number that it hears: the last mean demand.

    That demand counts from its running mean. The home adds this to a share of its last power, and of the
    power that `local` would choose.

    Args:
        system: The neighborhood.
        gain: The share of the last deviation of the mean demand that all batteries together make up.
        hold: The share of its last power that a battery keeps. The rest of its power is that of `local`.
        depth: As in `Local`.
        pull: As in `Local`.
        weather: As in `Local`.

    Example:
        >>> storagegym.evaluate("droop", "neighborhood/street", episodes=2).messages
        1.0
    """

    view = "broadcast"

    def __init__(
        self,
        system: Neighborhood,
        gain: float = 0.3,
        hold: float = 0.2,
        depth: float = 1.1,
        pull: float = 0.25,
        weather: float = 0.01,
    ) -> None:
        super().__init__(system, depth, pull, weather)
        self.hold, physics = require_between("hold", hold, 0, 1), system.physics
        # A droop's slope is set once, for the size of the whole fleet.
        self.slope = require_between("gain", gain, 0, 2) * physics.homes / max(physics.capacity.sum(), 1e-9)

    def power(self, seen: Seen) -> Floats:
        kept = self.hold * seen["last_power"] + (1 - self.hold) * super().power(seen)
        return kept - self.slope * seen["capacity"] * seen["last_deviation"]
