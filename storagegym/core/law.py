"""The law of a system's next inputs, on which the ceiling of a task rests."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from storagegym._util.arrays import Floats32
from storagegym.data.sets import households

if TYPE_CHECKING:
    from storagegym.core.run import Run

Inputs = dict[str, Any]  # arrays in physical units, named as in a `Run`


class Law(Protocol):
    """The inputs as a Markov chain. Its hidden state, on the last axis, holds all that a policy can know."""

    @property
    def noises(self) -> int:
        """How many independent standard normal numbers lead from one slot to the next."""

    def first(self, random: np.random.Generator, rows: int) -> Floats32:
        """Draw hidden states from which new episodes begin."""

    def following(self, hidden: Floats32, noise: Floats32) -> Floats32:
        """Compute the hidden state of the next slot. The two arrays have the same leading axes."""

    def inputs(self, hidden: Floats32) -> Inputs:
        """Compute a slot's inputs from its hidden state."""

    def path(self, run: "Run", origin: int) -> Floats32:
        """Give the hidden states of one of the system's episodes: one before it, and one for each slot."""


@dataclass(frozen=True)
class HomesLaw:
    """The law of the total load and solar power of some synthetic homes."""

    # The columns of the hidden state. The weather, the sky and each home's activity follow them.
    HALF_HOUR, FIRST_HOME, LOAD, SOLAR, VARIABLES = range(5)

    homes: int  # in one episode
    all_homes: int
    days: int  # of each home's series
    stream: int
    half_hours: int  # in a slot
    convert: Callable[[Any, Any, Any], Inputs]  # from the half-hour, the load and the solar power in kW

    @property
    def noises(self) -> int:
        return self.half_hours * len(self._persistence)

    @cached_property
    def sizes(self) -> Floats32:
        """Each home's factors on the load and on the solar power."""
        return np.array([households.sizes_of(home) for home in range(self.all_homes)], np.float32)

    @cached_property
    def _persistence(self) -> Floats32:
        return np.array(
            [*map(households.persistence_of, range(households.ACTIVITY + self.homes))], np.float32
        )

    @cached_property
    def _series(self) -> Floats32:
        numbers, slots = range(households.ACTIVITY + self.all_homes), self.days * households.SLOTS_PER_DAY
        return np.stack([households.hidden_series(number, slots, self.stream) for number in numbers], axis=1)

    def first(self, random: np.random.Generator, rows: int) -> Floats32:
        hidden = random.standard_normal((rows, self.VARIABLES + len(self._persistence)), np.float32)
        days = random.integers(households.DAYS_PER_YEAR, size=rows) + 1
        hidden[:, self.HALF_HOUR] = days * households.SLOTS_PER_DAY - 1
        hidden[:, self.FIRST_HOME] = random.integers(self.all_homes - self.homes + 1, size=rows)
        return hidden

    def following(self, hidden: Floats32, noise: Floats32) -> Floats32:
        variables, kept = [hidden[..., self.VARIABLES :]], self._persistence
        for part in np.split(noise, self.half_hours, axis=-1):
            variables.append(kept * variables[-1] + np.sqrt(1 - kept**2) * part)
        return self._state(hidden[..., self.HALF_HOUR], hidden[..., self.FIRST_HOME], variables[1:])

    def inputs(self, hidden: Floats32) -> Inputs:
        return self.convert(
            hidden[..., self.HALF_HOUR].astype(int), hidden[..., self.LOAD], hidden[..., self.SOLAR]
        )

    def path(self, run: "Run", origin: int) -> Floats32:
        home, start = divmod(origin * self.half_hours, len(self._series))
        columns = [
            households.WEATHER,
            households.SKY,
            *range(households.ACTIVITY + home, households.ACTIVITY + home + self.homes),
        ]
        before = start - 1 + self.half_hours * np.arange(-1, len(run["reward"]))
        variables = [self._series[before + 1 + part][:, columns] for part in range(self.half_hours)]
        return self._state(before, np.full(len(before), home), variables)

    def _state(self, before: Any, first_home: Any, variables: list[Floats32]) -> Floats32:
        """Make the state of a slot from the half-hour before it, and the variables of its half-hours."""
        sizes, load, solar = self.sizes, 0.0, 0.0
        if self.homes < self.all_homes:
            sizes = sizes[first_home.astype(int)[..., None] + np.arange(self.homes)]
        for part, now in enumerate(variables, start=1):
            mean_load, mean_solar = households.average_home(
                before.astype(int) + part, now[..., households.WEATHER], now[..., households.SKY]
            )
            loads = households.load_of(mean_load[..., None] * sizes[..., 0], now[..., households.ACTIVITY :])
            load += loads.sum(axis=-1) / self.half_hours
            solar += mean_solar * sizes[..., 1].sum(axis=-1) / self.half_hours
        head = np.stack([before + self.half_hours, first_home, load, solar], axis=-1)
        return np.concatenate([head, variables[-1]], axis=-1, dtype=np.float32)
