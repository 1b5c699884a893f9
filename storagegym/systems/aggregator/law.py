"""The law of the inputs under a weather that changes only the renewable generation."""

import numpy as np
from scipy.special import ndtr

from storagegym._util.arrays import Floats32
from storagegym.core.law import Inputs
from storagegym.core.run import Run
from storagegym.systems.aggregator.inputs import Source

UNIFORM = ("base_load", "flexible_load", "buy_price", "sell_price")


class WeatherLaw:
    """Nothing is hidden: the state is the weather, the `UNIFORM` inputs, and each unit's generation."""

    def __init__(self, source: Source) -> None:
        self.source, self.noises = source, 1 + len(UNIFORM) + len(source.max_renewable)

    def first(self, random: np.random.Generator, rows: int) -> Floats32:
        hidden = np.zeros((rows, self.noises), np.float32)
        hidden[:, 0] = len(self.source.weather.chain)  # the row of the first slot's chances
        return hidden

    def following(self, hidden: Floats32, noise: Floats32) -> Floats32:
        weather, shares = self.source.weather, ndtr(noise)
        kind = (shares[..., :1] >= weather.thresholds[hidden[..., 0].astype(int), :-1]).sum(
            axis=-1, keepdims=True
        )
        low, high = np.array([self.source._asdict()[name] for name in UNIFORM], np.float32).T
        uniform, renewable = np.split(shares[..., 1:], [len(UNIFORM)], axis=-1)
        renewable = (weather.lowest[kind] + weather.spread[kind] * renewable) * self.source.max_renewable
        return np.concatenate([kind, low + (high - low) * uniform, renewable], axis=-1, dtype=np.float32)

    def inputs(self, hidden: Floats32) -> Inputs:
        named = {name: hidden[..., place] for place, name in enumerate(("weather", *UNIFORM))}
        return named | {"renewable": hidden[..., 1 + len(UNIFORM) :]}

    def path(self, run: Run, origin: int) -> Floats32:
        slots = np.column_stack([run[name] for name in ("weather", *UNIFORM, "renewable")])
        return np.vstack([self.first(np.random.default_rng(0), 1), slots], dtype=np.float32)
