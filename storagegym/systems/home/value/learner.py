"""Fitted value iteration on recorded inputs.

Inputs never depend on actions. So one recorded episode can be stepped back from every level of stored energy,
with the model's own physics, and that gives a target for the worth of every cell in every slot.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from storagegym._util.arrays import Floats, Floats32
from storagegym._util.checks import require_memory
from storagegym.agents.recipes import Recipe
from storagegym.agents.regression import Regression
from storagegym.core.batch import Batch
from storagegym.errors import InputError
from storagegym.stored.network import NORMAL_LIMIT, Network
from storagegym.systems.home.baselines.slot import read_inputs
from storagegym.systems.home.system import Home
from storagegym.systems.home.value.grid import back_up
from storagegym.systems.home.value.recipe import ValueSettings
from storagegym.systems.home.value.valuation import Valuation
from storagegym.wrappers.worths import Worths

ROWS_AT_ONCE = 1024  # observations that stay in the processor's cache
PEAK_WEIGHT = 4.0  # of a peak's output in the loss, against a cell's


class Episodes(NamedTuple):
    """Recorded episodes, in arrays of the shape `[episodes, slots, ...]`."""

    features: Floats32
    units: Floats32
    inputs: Floats


class ValueLearner:
    """Learns a network that gives the worth of stored energy."""

    packages: ClassVar[tuple[str, ...]] = ("numba",)

    def __init__(self, system: Home, recipe: Recipe, seed: int, first_seed: int, cores: int) -> None:
        if [type(wrapper) for wrapper in recipe.wrappers] != [Worths]:
            raise InputError(
                "value chooses its own inputs and actions. Give it the task's name, without wrappers."
            )
        self.recipe, self.seed, self.first_seed = recipe, seed, first_seed
        self.settings: ValueSettings = recipe.settings
        self.system = system = system.variant(**self.settings.params) if self.settings.params else system
        (options,) = recipe.wrappers
        assert isinstance(options, Worths)
        self.valuation = Valuation(system, options)
        inputs, outputs, slots = self.valuation.inputs, self.valuation.outputs, system.params.episode_slots
        require_memory("n_envs", recipe.n_envs, 4 * slots * (2 * inputs + outputs))
        self.batch, self.steps = Batch(system, recipe.n_envs), 0
        sample = self._record().features.reshape(-1, inputs)
        deviation = sample.std(axis=0, dtype=np.float64)
        self.mean = sample.mean(axis=0, dtype=np.float64).astype(np.float32)
        self.deviation = np.where(deviation > 1e-3, np.maximum(deviation, 0.05), 1.0).astype(np.float32)
        self.fit = Regression([inputs, self.settings.hidden, self.settings.hidden, outputs], self._random())
        self.error_sizes = np.zeros(outputs, np.float32)  # their running mean squares
        hours = np.where(
            np.arange(outputs) < self.valuation.cell_outputs,
            self.settings.trust_hours,
            self.settings.peak_trust_hours,
        )
        self.kept = (0.5 ** (system.params.slot_hours / hours)).astype(np.float32)

    def _random(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.steps])

    def _record(self) -> Episodes:
        batch, valuation, slots = self.batch, self.valuation, self.system.params.episode_slots
        raw, rows = batch.reseed(self.first_seed + self.steps + np.arange(batch.rows))[None], batch.rows
        episodes = Episodes(
            np.empty((rows, slots, valuation.inputs), np.float32),
            np.empty((rows, slots), np.float32),
            np.empty((rows, slots, 4)),
        )
        done = 0
        while True:
            flat = raw.reshape(-1, raw.shape[2])
            parts: list[Any] = [
                valuation.features(flat),
                valuation.units(flat),
                read_inputs(self.system, flat),
            ]
            for whole, part in zip(list[Any](episodes), parts, strict=True):
                whole[:, done : done + len(raw)] = part.reshape(len(raw), rows, *part.shape[1:]).swapaxes(
                    0, 1
                )
            done += len(raw)
            if done == slots:
                return episodes
            steps = batch.new_steps(min(max(ROWS_AT_ONCE // rows, 1), slots - done))
            batch.step(np.zeros((*steps.ended.shape, 1), np.float32), steps)
            raw = steps.observations[0]

    def _targets(self, episodes: Episodes) -> Floats32:
        valuation, p = self.valuation, self.system.physics
        targets = np.empty((*episodes.units.shape, valuation.outputs), np.float32)
        for row, (features, units, inputs) in enumerate(zip(*episodes, strict=True)):
            usual = self.system.params.price_scale
            scale = (
                self.system.drawn_parameters(self.batch.clocks["key"][row]).get("price_scale", usual) / usual
            )
            own = p._replace(max_buy_price=scale * p.max_buy_price, min_sell_price=scale * p.min_sell_price)
            back_up(
                own,
                valuation.grid,
                valuation.worths(self.fit(features)),
                units,
                inputs,
                self.kept,
                targets[row],
            )
        return valuation.within_reach(targets)

    def _errors(self, targets: Floats32, outputs: Floats32) -> Floats32:
        """Compute errors that are least, on average, where a worth is the mean of its targets."""
        errors = self.valuation.worths(outputs) - targets
        if self.valuation.options.peaks == 1:
            return np.asarray(errors.clip(-self.settings.error_limit, self.settings.error_limit, out=errors))
        # A rare peak is the whole point of a reserve, so no error is clipped.
        squares = np.einsum("so,so->o", errors, errors) / len(errors)
        self.error_sizes += (squares - self.error_sizes) * (0.01 if self.error_sizes.any() else 1.0)
        gains = 1 / np.sqrt(self.error_sizes + np.float32(1e-4))
        gains[self.valuation.cell_outputs :] *= PEAK_WEIGHT
        errors *= gains
        return errors

    def learn(self, on_progress: Callable[[], None]) -> None:
        # One thread is faster for matrices this small, and gives the same result on any number of cores.
        with threadpool_limits(1):
            while self.steps < self.recipe.steps:
                self._improve()
                on_progress()

    def _improve(self) -> None:
        episodes, settings = self._record(), self.settings
        features = episodes.features
        features -= self.mean
        features /= self.deviation
        features.clip(-NORMAL_LIMIT, NORMAL_LIMIT, out=features)
        count = episodes.units.size
        inputs, targets = features.reshape(count, -1), self._targets(episodes).reshape(count, -1)
        order = self._random().permutation(count)[: max(int(count * settings.fitted_share), 1)]
        for first in range(0, len(order), settings.batch_size):
            rows, done = order[first : first + settings.batch_size], self.steps + count * first / len(order)
            rate = self.recipe.learning_rate * max(1 - done / self.recipe.steps, 0.0)
            self.fit.improve(inputs[rows], partial(self._errors, targets[rows]), rate, settings.weight_decay)
        self.steps += count

    def network(self) -> Network:
        layers = [(weights.copy(), biases.copy()) for weights, biases in self.fit.layers]
        return Network(self.mean, self.deviation, layers, "relu", "linear")  # type: ignore[arg-type]

    def snapshot(self) -> dict[str, Any]:
        return {
            "state": self.fit.state,
            "counts": self.fit.counts,
            "sizes": self.error_sizes,
            "steps": np.array(self.steps),
        }

    def restore(self, arrays: dict[str, Any]) -> None:
        self.fit.state[:], self.fit.counts[:], self.error_sizes[:] = (
            arrays["state"],
            arrays["counts"],
            arrays["sizes"],
        )
        self.steps = int(arrays["steps"])
