"""The laws of the synthetic market and of a synthetic home."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg

from storagegym._jit.kernels import kernel
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.law import HomesLaw, Inputs, Law
from storagegym.core.run import Run
from storagegym.core.trained_on import STREAMS
from storagegym.systems.home.inputs import SYNTHETIC_HOMES
from storagegym.systems.home.market import SLOTS_PER_DAY, fitted, normal_series, price_at

if TYPE_CHECKING:
    from storagegym.systems.home.system import Home


def law_of(home: "Home") -> Law:
    """Give the law of a task with either a synthetic market or a synthetic home."""
    source, stream = home.source, STREAMS[home.params.split]
    if home.market:
        return MarketLaw(len(source.buy_price), stream)

    def convert(half_hour: Any, load_kw: Any, solar_kw: Any) -> Inputs:
        prices = {"buy_price": source.buy_price[half_hour], "sell_price": source.sell_price[half_hour]}
        return {"load": load_kw / 2, "solar": solar_kw / 2, **prices}

    return HomesLaw(1, SYNTHETIC_HOMES, home.episodes.days, stream, 1, convert)


class MarketLaw:
    """The hidden state is the slot of the day, and then a Kalman filter's mean of the fluctuations."""

    noises = 1

    def __init__(self, slots: int, stream: int) -> None:
        self.slots, self.stream = slots, stream
        blocks, variances, reading = [], [], []
        for variance, half_life, cycles in fitted()["fluctuations"]:
            angle, size = 2 * np.pi * cycles / SLOTS_PER_DAY, 2 if cycles else 1
            rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            blocks.append(0.5 ** (1 / half_life) * rotation[:size, :size])
            variances += [variance] * size
            reading += [1.0, 0.0][:size]
        self.turn, self.spread, self.reading = (
            linalg.block_diag(*blocks),
            np.diag(variances),
            np.array(reading),
        )
        self.fresh = self.spread - self.turn @ self.spread @ self.turn.T
        self.doubt = linalg.solve_discrete_are(self.turn.T, self.reading[:, None], self.fresh, [[1e-12]])
        self.gain = self.doubt @ self.reading / np.sqrt(self.reading @ self.doubt @ self.reading)

    def first(self, random: np.random.Generator, rows: int) -> Floats32:
        known = self.spread - self.doubt + np.outer(self.gain, self.gain)
        means = random.multivariate_normal(np.zeros(len(known)), known, rows)
        return np.column_stack([np.full(rows, SLOTS_PER_DAY - 1), means]).astype(np.float32)

    def following(self, hidden: Floats32, noise: Floats32) -> Floats32:
        means = hidden[..., 1:] @ self.turn.T.astype(np.float32) + noise * self.gain.astype(np.float32)
        return np.concatenate([(hidden[..., :1] + 1) % SLOTS_PER_DAY, means], axis=-1)

    def inputs(self, hidden: Floats32) -> Inputs:
        prices, hours = hidden[..., 1:] @ self.reading, hidden[..., 0] * 24 // SLOTS_PER_DAY
        for hour in range(24):
            prices[hours == hour] = price_at(hour, prices[hours == hour])
        return {"buy_price": prices, "sell_price": prices}

    def path(self, run: Run, origin: int) -> Floats32:
        places = np.arange(origin - 1, origin + len(run["reward"]))
        return np.column_stack([places % SLOTS_PER_DAY, self._means[places]]).astype(np.float32)

    @cached_property
    def _means(self) -> Floats:
        gain = self.gain / (self.reading @ self.gain)
        return _filtered(normal_series(self.slots, self.stream), self.turn, self.reading, gain)


@kernel
def _filtered(series: Floats, turn: Floats, reading: Floats, gain: Floats) -> Floats:
    means, mean = np.empty((len(series), len(gain))), np.zeros(len(gain))
    for slot in range(len(series)):
        mean = turn @ mean
        mean += gain * (series[slot] - reading @ mean)
        means[slot] = mean
    return means
