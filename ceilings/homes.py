"""What the hidden state of some synthetic homes says of their coming net load."""

from typing import Any

import numpy as np

from ceilings.costates import Costates
from ceilings.network import new_network
from storagegym._util.arrays import Floats32
from storagegym.core.law import HomesLaw
from storagegym.data.sets import households

EDGES = np.array([1, 2, 3, 5, 8, 12, 17, 23, 30, 38, 49])  # half-hours ahead, between which a mean is taken
WINDOWS, SURPRISES = len(EDGES) - 1, 3


class Outlook:
    """The expected net load of the mean home in kW, by windows, and the surprises that it rests on."""

    def __init__(self, law: HomesLaw, until_midnight: bool, usual_kw: float) -> None:
        self.law, ahead = law, np.arange(1, EDGES[-1])
        profiles = [
            one * size for one, size in zip(households.yearly_profiles(), law.sizes.mean(axis=0), strict=True)
        ]
        now = np.arange(len(profiles[0]))[:, None]
        load, solar = (profile[(now + ahead) % len(now)] for profile in profiles)
        weather, sky, activity = (households.persistence_of(number) ** ahead for number in range(3))
        effects = (
            load - solar - usual_kw,
            load * weather,
            -solar * sky,
            load * households.ACTIVITY_SHARE * activity**2,
        )
        counts = now % households.SLOTS_PER_DAY + ahead < households.SLOTS_PER_DAY if until_midnight else 1
        means = [
            np.add.reduceat(effect * counts, EDGES[:-1] - 1, axis=1) / np.diff(EDGES) for effect in effects
        ]
        self.table = np.stack(means, axis=1, dtype=np.float32)
        self.daily_mean = (load - solar).mean(axis=1)

    def __call__(self, hidden: Floats32) -> Floats32:
        """Give the windows, the surprises, the usual mean of the day, and the hour, on the last axis."""
        place, variables = (
            hidden[..., HomesLaw.HALF_HOUR].astype(int) % len(self.table),
            hidden[..., HomesLaw.VARIABLES :],
        )
        weather = np.exp(
            households.WEATHER_DEVIATION * (variables[..., 0] - households.WEATHER_DEVIATION / 2)
        )
        sky = households.SKY_DEVIATION / households.TANH_DEVIATION * np.tanh(variables[..., 1])
        activity = (variables[..., 2:] ** 2 @ self.law.sizes[:, 0] / self.law.sizes[:, 0].sum() - 1) * weather
        causes = np.stack([np.ones_like(sky), weather - 1, sky, activity], axis=-1)
        windows = np.einsum("...c,...cw->...w", causes, self.table[place])
        rest = np.stack([self.daily_mean[place], place % households.SLOTS_PER_DAY / 2], axis=-1)
        return np.concatenate(
            [windows, causes[..., 1:] * np.array([4, 2.5, 3], np.float32), rest], axis=-1, dtype=np.float32
        )


class HomesCostates(Costates):
    """A `Guide` whose inputs are one demand of some homes, and whose state has two parts."""

    demand: str  # the name of that input
    until_midnight: bool  # whether an episode ends then

    def __init__(self, system: Any) -> None:
        super().__init__(system)
        self.outlook = Outlook(system.law(), self.until_midnight, usual_kw=0.5)
        self.network = new_network(WINDOWS + SURPRISES + 35, 64, [0.0, 0.0])

    def seen(self, hidden: Floats32) -> Floats32:
        demand = self.law.inputs(hidden)[self.demand][..., None]
        return np.concatenate([self.outlook(hidden), demand], axis=-1, dtype=np.float32)
