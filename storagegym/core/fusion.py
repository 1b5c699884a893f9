"""The work of the built-in wrappers, as pieces that the driver runs in the same pass as the step."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from storagegym._jit.kernels import inline, kernel, over_rows
from storagegym._jit.vocabulary import each, where
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.sums import total, total32

ZERO = np.uint64(0)
WIDTH, HALF = np.uint64(8), np.uint64(4)  # numbers that one instruction copies


class View(NamedTuple):
    """Another observation: columns of the environment's own, means of them, waves, and its features."""

    copied: NDArray[np.uint32]  # [columns], in rising order
    pooled: NDArray[np.uint32]  # [means, start and stop]
    waves: Floats32  # [slots of a day, waves]
    episode_slots: int
    features: int
    constants: Floats  # for the system's `features`
    standard: Floats32  # [2, columns]: subtracted from each, and then a factor on it; or no columns

    @property
    def size(self) -> int:
        return len(self.copied) + len(self.pooled) + int(self.waves.shape[1]) + self.features


class Shaping(NamedTuple):
    """The options of `RelativeReward`, and what its potential needs of a system."""

    energy: Floats  # the state's own, as [rows, units]; no units if energy has no value
    initial_energy: float
    energy_price: float
    energy_slope: float
    settling_slots: int
    max_buy_price: float
    min_sell_price: float
    own_options: bool  # whether any of the system's `shaping_options` is set
    options: Any  # a record of the wrapper's options, by name, for the system's `potential`


class Overlay(NamedTuple):
    columns: View  # of no size if there is none
    keeps_raw: bool  # otherwise the environment's own observations are scratch memory
    relative: bool
    shaping: Shaping
    idle: Any  # the state of the same episodes under the zero action
    no_action: Floats32


@inline
def no_features(constants: Floats, observation: Floats32, features: Floats32) -> None:
    pass


@inline
def no_potential(model: Any, state: Any, row: int, options: Any, slots_left: int) -> float:
    return 0.0


@inline
def _copy(
    count: Any, source: Floats32, row: Any, column: Any, target: Floats32, to_row: Any, to: Any
) -> None:
    """Copy `count` columns, which takes one instruction if `count` is a constant."""
    for i in range(count):  # with `each`, JAX joins the columns in one slow loop
        target[to_row, to + np.uint64(i)] = source[row, column + np.uint64(i)]


@over_rows
def view_rows(view: View, raw: Floats32, seen: Floats32) -> None:
    copied, means = np.uint64(len(view.copied)), np.uint64(len(view.pooled))
    rows, waves = np.uint64(len(raw)), np.uint64(view.waves.shape[1])
    done = ZERO
    while done < copied:  # rows are innermost, as a row has too few columns for a loop to pay
        column = np.uint64(view.copied[done])
        if done + WIDTH <= copied and view.copied[done + WIDTH - np.uint64(1)] < column + WIDTH:
            for row in range(rows):
                _copy(WIDTH, raw, row, column, seen, row, done)
            done += WIDTH
        else:
            for row in range(rows):
                seen[row, done] = raw[row, column]
            done += np.uint64(1)
    for i in range(means):
        start, stop = view.pooled[i, 0], view.pooled[i, 1]
        for row in range(rows):
            seen[row, copied + np.uint64(i)] = total32(raw[row, start:stop]) / np.float32(stop - start)
    for row in range(rows if waves else ZERO):
        slot = np.uint32(view.episode_slots * (1.0 - raw[row, 0]) + 0.5) % np.uint32(len(view.waves))
        to = copied + means  # two copies that overlap are faster than a loop of unknown length
        if WIDTH <= waves <= WIDTH + WIDTH:
            _copy(WIDTH, view.waves, slot, ZERO, seen, row, to)
            _copy(WIDTH, view.waves, slot, waves - WIDTH, seen, row, to + waves - WIDTH)
        elif HALF <= waves < WIDTH:
            _copy(HALF, view.waves, slot, ZERO, seen, row, to)
            _copy(HALF, view.waves, slot, waves - HALF, seen, row, to + waves - HALF)
        else:
            _copy(waves, view.waves, slot, ZERO, seen, row, to)


@over_rows
def standardise_rows(view: View, seen: Floats32) -> None:
    mean, gain = view.standard[0], view.standard[1]
    for row in range(np.uint64(len(seen) if len(mean) else 0)):
        for i in each(np.uint64(len(mean))):
            seen[row, i] = (seen[row, i] - mean[i]) * gain[i]


@cache
def feature_loop(features: Callable[..., None]) -> Callable[[View, Floats32, Floats32], None]:
    @over_rows
    def feature_rows(view: View, raw: Floats32, seen: Floats32) -> None:
        first = np.uint64(seen.shape[1] - view.features)
        for row in range(np.uint64(len(raw) if view.features else 0)):
            features(view.constants, raw[row], seen[row, first:])

    return feature_rows


@cache
def _as_kernel(loop: Callable[..., None]) -> Callable[[View, Floats32, Floats32], None]:
    def apply_view(view: View, raw: Floats32, seen: Floats32) -> None:
        loop(view, raw, seen)

    return kernel(apply_view, _nrt=False)


def viewed(view: View, features: Callable[..., None], raw: Floats32) -> Floats32:
    """Return the view of observations that exist already."""
    raw, seen = np.ascontiguousarray(raw, np.float32), np.empty((len(raw), view.size), np.float32)
    _as_kernel(view_rows)(view, raw, seen)  # compiled once for all systems
    if view.features:
        _as_kernel(feature_loop(features))(view, raw, seen)
    return seen


def potential_loop(potential: Callable[..., float]) -> Callable[..., None]:
    @inline
    def whole_potential(
        model: Any, state: Any, row: Any, options: Shaping, left: int, energy: float
    ) -> float:
        """Return the potential, which is 0 at both ends of an episode."""
        gained, settling = energy - options.initial_energy, options.settling_slots
        value = gained * (options.energy_price - options.energy_slope / 2 * gained)
        settled = min(gained * options.max_buy_price, gained * options.min_sell_price)
        value += (settled - value) * max(settling - float(np.int32(left)), 0.0) * (1 / max(settling, 1))
        if options.own_options:
            value += potential(model, state, row, options.options, left)
        return where((left > 0) & (left < model.episode_slots), value, 0.0)

    @over_rows
    def add_potential(
        model: Any,
        state: Any,
        clocks: Any,
        options: Shaping,
        sign: float,
        rewards: Floats,
        first: int,
        end: int,
    ) -> None:
        rows, energy, slots = range(np.uint64(first), np.uint64(end)), options.energy, model.episode_slots
        if energy.shape[1] == 1:  # without an inner loop, this one takes several rows at once
            for row in rows:
                rewards[row] += sign * whole_potential(
                    model, state, row, options, slots - clocks[row].slot, energy[row, 0]
                )
        else:
            for row in rows:
                left = slots - clocks[row].slot
                rewards[row] += sign * whole_potential(model, state, row, options, left, total(energy[row]))

    return add_potential
