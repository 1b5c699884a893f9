"""The compiled loop over slots and rows, with its autoresets, written once for all systems."""

import operator
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from storagegym._jit.kernels import PIECE, inline, kernel, over_rows
from storagegym._util.arrays import Bools, Floats, Floats32, Ints
from storagegym.core.fusion import (
    Overlay,
    feature_loop,
    no_features,
    no_potential,
    potential_loop,
    standardise_rows,
    view_rows,
)
from storagegym.core.randomness import GOLDEN, random_bits, uniform_pair

# A row's place in its stream of episodes. `episode` counts those begun since it was seeded.
CLOCK = np.dtype(
    (np.record, [("slot", "i8"), ("origin", "i8"), ("key", "u8"), ("seed", "u8"), ("episode", "i8")])
)
DRAW_ORIGIN = -1
BLOCK_ROWS = 64
_HALVES: dict[Any, tuple[Any, Any]] = {}  # no attribute of a function, which `functools.wraps` would copy


class Model(NamedTuple):
    """All the constants of a system, which each function of its step gets as `model`.

    Attributes:
        physics: The system's `physics`, a named tuple of the constants of its model.
        source: The system's `source`, from which `sense` takes the inputs.
        sight: The constants of the observation. Its `gain` is one over the scale of each column.
        episode_slots: The number of steps in an episode.
        origins: The places in measured data at which an episode may start.
        stream: The number of the split, which gives each split its own random inputs.
        ranges: With `randomize`, a row for each parameter: its lowest and highest value, and which draw
            it takes.
        in_order: Whether consecutive seeds take the origins in their order, and not spread over the data.

    Example:
        >>> model = storagegym.system_class("home")(capacity_kwh=6).model
        >>> model.physics.capacity, model.episode_slots
        (6.0, 288)
    """

    physics: Any
    source: Any
    sight: Any
    episode_slots: int
    origins: Ints
    stream: int
    ranges: Floats | None = None
    in_order: bool = False


class Moment(NamedTuple):
    """The episode and step that an environment is in. Each function of a system's step gets it as `now`.

    Attributes:
        key: The episode's random key. Draw random inputs with `uniform_pair(now.key, now.slot)`.
        origin: The place in measured data at which the episode starts.
        slot: The number of the step in its episode, from 0.

    Example:
        >>> from storagegym.building import Moment
        >>> now = Moment(key=np.uint64(7), origin=48, slot=3)
        >>> now.origin + now.slot  # the place of this step's measured inputs
        51
    """

    key: np.uint64
    origin: int
    slot: int


class Driver(NamedTuple):
    """A system's compiled step. `build_driver` makes one."""

    restart: Any
    run: Any
    run_with: Callable[[Any, Any], Any]  # from a system's `features` and `potential` to `run` with an overlay
    dynamics: tuple[Any, ...]  # the pieces that decide what actions cost
    sense: Any
    observe: Any
    inputs: tuple[str, ...]
    resting: tuple[str, ...]
    phases: dict[str, Any]  # the loops over rows, for a profile
    randomized: Callable[[], "Driver"] | None
    vary: Callable[[Model, Moment], Model] | None
    build: Callable[[], "Driver"]

    def __reduce__(self) -> tuple[Any, ...]:
        """Let another process build it again from its pieces, since machine code cannot be sent."""
        return operator.call, (self.build,)


@inline
def _now(clock: Any) -> Moment:
    return Moment(clock.key, clock.origin, clock.slot)


@inline
def next_episode(model: Model, clock: Any, origin: int) -> None:
    """Set a clock to the start of the next episode of its seed."""
    stream_key = random_bits(np.uint64(0), model.stream)
    clock.key = random_bits(random_bits(stream_key ^ clock.seed, 0), clock.episode)
    if origin == DRAW_ORIGIN:
        # Steps of the golden ratio spread consecutive seeds evenly over the data.
        place = clock.seed * GOLDEN + random_bits(stream_key, clock.episode)
        count = np.uint64(len(model.origins))
        index = ((place >> np.uint64(32)) * count) >> np.uint64(32)
        origin = model.origins[(clock.seed + np.uint64(clock.episode)) % count if model.in_order else index]
    clock.origin = origin
    clock.slot = 0
    clock.episode += 1


class _Stream(NamedTuple):
    origins: Ints
    stream: int
    in_order: bool


def first_origins(model: Model, seed: int, episodes: int) -> Ints:
    """Find where the episodes of these seeds begin, without playing them."""
    clocks = np.zeros(episodes, CLOCK)
    clocks["seed"] = np.uint64(seed % 2**64) + np.arange(episodes, dtype=np.uint64)
    _begin_episodes(_Stream(np.array(model.origins, np.int64), model.stream, model.in_order), clocks)
    origins: Ints = clocks["origin"].copy()
    return origins


@kernel
def _begin_episodes(stream: Any, clocks: Any) -> None:
    for row in range(len(clocks)):
        next_episode(stream, clocks[row], DRAW_ORIGIN)


def _write(items: tuple[float, ...], ledger: Floats, step: int, row: int) -> None:
    ledger[: len(items), step, row] = items


@overload(_write, jit_options=PIECE, strict=False)  # type: ignore[untyped-decorator]
def _write_one_by_one(items: Any, ledger: Any, step: Any, row: Any) -> Any:
    """Write a tuple without a loop, which would keep the rows from using vector instructions."""
    lines = (f" ledger[{i}, step, row] = items[{i}]" for i in range(len(items)))
    exec("def write(items, ledger, step, row):\n" + "\n".join(lines), made := {"__name__": __name__})
    return made["write"]


@inline
def _all_finite(values: Floats32) -> bool:
    finite = True
    for i in range(len(values)):
        finite &= abs(values[i]) < np.float32(np.inf)
    return finite


@kernel
def all_finite(values: Floats32) -> bool:
    return _all_finite(values)


def build_driver(
    name: str,
    begin: Callable[[Model, Any, Any, Moment], None],
    sense: Callable[[Model, Any, Any, Moment], None],
    advance: Callable[[Model, Any, Any, Moment, Floats32], tuple[float, ...]],
    observe: Callable[[Model, Any, Any, Moment, Floats32], None],
    *,
    inputs: tuple[str, ...] = (),
    resting: tuple[str, ...] = (),
    vary: Callable[[Model, Moment], Model] | None = None,
) -> Driver:
    """Compile the four pieces of a system, each of which works on one row of its state, into its step.

    Args:
        name: A label for the compiled code.
        begin: `begin(model, state, row, now)` sets the starting state.
        sense: `sense(model, state, row, now)` sets the inputs of a slot.
        advance: `advance(model, state, row, now, action)` applies an action, and returns a tuple of the
            reward and the items of `info`.
        observe: `observe(model, state, row, now, observation)` writes the observation.
        inputs: All the fields of the state that `sense` writes, if `advance` changes none of them.
        resting: Fields of storage units that `advance` may find empty, as they do nothing under the zero
            action. Both of these only make `RelativeReward` faster.
        vary: For `randomize`: `vary(model, now)` returns the model with the episode's own parameters.

    Returns:
        The value of the system's `driver`.

    Example:
        >>> from storagegym.building import build_driver, inline, observe_clock
        >>> @inline
        ... def nothing(model, state, row, now):
        ...     pass
        >>> @inline
        ... def advance(model, state, row, now, action):
        ...     return -abs(float(action[0])), abs(float(action[0]))  # the reward, then its one cost
        >>> @inline
        ... def observe(model, state, row, now, observation):
        ...     observe_clock(model, now.slot, 24, observation)
        >>> driver = build_driver("tiny", nothing, nothing, advance, observe)
    """
    shares_inputs = bool(inputs)
    start_advance, end_advance = _HALVES.get(advance, (_nothing, advance))
    start_observe, end_observe = _HALVES.get(observe, (_nothing, observe))

    # Each phase is a short loop over the rows from `first` to before `end`, none of which waits for a reset.
    @over_rows
    def advance_rows(
        model: Model,
        state: Any,
        clocks: Any,
        actions: Floats32,
        ledger: Floats,
        step: int,
        first: int,
        end: int,
    ) -> None:
        for row in range(np.uint64(first), np.uint64(end)):
            start_advance(model, state, row, _now(clocks[row]), actions[row])
        for row in range(np.uint64(first), np.uint64(end)):
            _write(end_advance(model, state, row, _now(clocks[row]), actions[row]), ledger, step, row)

    @over_rows
    def subtract_idle(
        model: Model, idle: Any, clocks: Any, no_action: Floats32, rewards: Floats, first: int, end: int
    ) -> None:
        for row in range(np.uint64(first), np.uint64(end)):
            start_advance(model, idle, row, _now(clocks[row]), no_action)
        for row in range(np.uint64(first), np.uint64(end)):
            rewards[row] -= end_advance(model, idle, row, _now(clocks[row]), no_action)[0]

    @over_rows
    def sense_rows(model: Model, state: Any, clocks: Any, first: int, end: int) -> None:
        for row in range(np.uint64(first), np.uint64(end)):
            sense(model, state, row, _now(clocks[row]))

    @over_rows
    def observe_rows(model: Model, state: Any, clocks: Any, observations: Floats32, first: int) -> None:
        for place in range(np.uint64(len(observations))):
            row: Any = np.uint64(first) + np.uint64(place)  # NumPy 1 would add an int as a float
            start_observe(model, state, row, _now(clocks[row]), observations[place])
        for place in range(np.uint64(len(observations))):
            row = np.uint64(first) + np.uint64(place)
            end_observe(model, state, row, _now(clocks[row]), observations[place])

    def restart(
        model: Model, state: Any, clocks: Any, chosen: Bools, origins: Ints, observations: Floats32
    ) -> None:
        for row in range(len(clocks)):
            if chosen[row]:
                next_episode(model, clocks[row], origins[row])
                begin(model, state, np.uint64(row), _now(clocks[row]))
                sense_rows(model, state, clocks, row, row + 1)
        observe_rows(model, state, clocks, observations, 0)

    @cache
    def run_with(features: Any, potential: Any) -> Any:
        feature_rows, add_potential = feature_loop(features), potential_loop(potential)

        def run(
            model: Model,
            state: Any,
            clocks: Any,
            actions: Floats32,  # [slots, rows, action]
            observations: Floats32,  # [1 or 2, slots, rows, observation]; the second takes last observations
            ledger: Floats,  # [reward and items, slots, rows]
            ended: Bools,  # [slots, rows]
            overlay: Overlay | None,  # None leaves its code out
            seen: Any,  # [rows, view], which the overlay writes
            shaped: Any,  # [rows], to which the overlay adds what it changes of the reward
            first_row: int,
            end_row: int,
        ) -> int:
            """Return how many episodes ended, or -1, with nothing changed, if an action is not finite."""
            same_step, slots, endings = len(observations) == 2, model.episode_slots, 0
            for step in range(len(actions)):
                if not _all_finite(actions[step, first_row:end_row].reshape(-1)):
                    return -1
            # A block's state stays in the fastest caches through all phases.
            for block in range(first_row, end_row, BLOCK_ROWS):
                block_end = min(block + BLOCK_ROWS, end_row)
                for step in range(len(actions)):
                    if overlay is not None:
                        if overlay.shaping.own_options or overlay.shaping.energy.size:
                            add_potential(
                                model, state, clocks, overlay.shaping, -1.0, shaped, block, block_end
                            )
                    first, end = _running(clocks, slots, block, block_end)
                    while first < block_end:
                        advance_rows(model, state, clocks, actions[step], ledger, step, first, end)
                        if overlay is not None:
                            if overlay.relative:
                                subtract_idle(
                                    model, overlay.idle, clocks, overlay.no_action, shaped, first, end
                                )
                        first, end = _running(clocks, slots, end, block_end)

                    over = _tick(clocks, slots, ended[step], block, block_end)
                    for row in range(block, block_end if over else block):
                        endings += ended[step, row]
                        if clocks[row].slot > slots - same_step:
                            if ended[step, row]:
                                observe_rows(model, state, clocks, observations[1, step, row : row + 1], row)
                            else:
                                for item in range(len(ledger)):
                                    ledger[item, step, row] = 0.0
                            next_episode(model, clocks[row], DRAW_ORIGIN)
                            begin(model, state, np.uint64(row), _now(clocks[row]))
                            if overlay is not None:
                                if overlay.relative:
                                    begin(model, overlay.idle, np.uint64(row), _now(clocks[row]))

                    first, end = _running(clocks, slots, block, block_end) if over else (block, block_end)
                    while first < block_end:
                        sense_rows(model, state, clocks, first, end)
                        if overlay is not None:
                            if overlay.relative and not shares_inputs:
                                sense_rows(model, overlay.idle, clocks, first, end)
                        first, end = _running(clocks, slots, end, block_end)

                    place = block
                    if overlay is not None:
                        place = block if overlay.keeps_raw else first_row
                    raw = observations[0, step, place : place + block_end - block]
                    observe_rows(model, state, clocks, raw, block)
                    if overlay is not None:
                        if seen.size:
                            view_rows(overlay.columns, raw, seen[block:block_end])
                            feature_rows(overlay.columns, raw, seen[block:block_end])
                            standardise_rows(overlay.columns, seen[block:block_end])
                        if overlay.shaping.own_options or overlay.shaping.energy.size:
                            add_potential(
                                model, state, clocks, overlay.shaping, 1.0, shaped, block, block_end
                            )
            return endings

        run.__name__ = f"run_{name}"
        return kernel(run, _nrt=False)

    @cache
    def randomized() -> Driver:
        a, b, c, d = (_varying(piece, vary) for piece in (begin, sense, advance, observe))
        return build_driver(f"{name}_randomized", a, b, c, d, inputs=inputs, resting=resting)

    restart.__name__ = f"restart_{name}"
    phases = {"inputs": sense_rows, "physics": advance_rows, "observation": observe_rows}
    bare = run_with(no_features, no_potential)
    return Driver(
        kernel(restart, _nrt=False),
        bare,
        run_with,
        (begin, advance),
        sense,
        observe,
        inputs,
        resting,
        phases,
        vary and randomized,
        vary,
        partial(
            build_driver, name, begin, sense, advance, observe, inputs=inputs, resting=resting, vary=vary
        ),
    )


@inline
def _nothing(model: Model, state: Any, row: int, now: Moment, values: Floats32) -> None:
    pass


def in_halves(start: Callable[..., None], end: Callable[..., Any]) -> Callable[..., Any]:
    """Join two parts into an `advance` or an `observe`, which the step runs in a loop each.

    The processor overlaps the rows of a short loop. In a long one it waits for each row's chain of results.
    """

    @inline
    def whole(model: Model, state: Any, row: int, now: Moment, values: Floats32) -> Any:
        start(model, state, row, now, values)
        return end(model, state, row, now, values)

    _HALVES[whole] = start, end
    return whole


def _varying(piece: Any, vary: Any) -> Any:
    if piece in _HALVES:
        return in_halves(*(_varying(half, vary) for half in _HALVES[piece]))

    def of_state(model: Model, state: Any, row: int, now: Moment) -> Any:
        return piece(vary(model, now), state, row, now)

    def of_array(model: Model, state: Any, row: int, now: Moment, values: Floats32) -> Any:
        return piece(vary(model, now), state, row, now, values)

    return inline(of_state if piece.__code__.co_argcount == 4 else of_array)


@inline
def drawn(model: Any, now: Moment, parameter: int) -> float:
    """Draw an episode's value of one of the `randomizable` parameters."""
    return _draw(model.ranges, now, parameter, 0)


@inline
def of_unit(ranges: Floats | None, now: Moment, parameter: int, values: Floats, unit: int) -> float:
    """Give one unit's parameter: its own draw if `randomize` names it, and else that in `values`."""
    if ranges is not None:
        if not np.isnan(ranges[parameter, 0]):
            return _draw(ranges, now, parameter, unit)
    return float(values[unit])


@inline
def _draw(ranges: Floats, now: Moment, parameter: int, unit: int) -> float:
    """Draw a parameter, with a counter that is too large for any slot's inputs to share it."""
    low, high, draw = ranges[parameter, 0], ranges[parameter, 1], ranges[parameter, 2]
    return float(low + (high - low) * uniform_pair(now.key, 2**62 + 2**10 * unit + int(draw))[0])


@inline
def _running(clocks: Any, slots: int, first: int, limit: int) -> tuple[int, int]:
    """Find the next stretch of rows before `limit` that are within an episode."""
    while first < limit and clocks[np.uint64(first)].slot >= slots:
        first += 1
    end = first
    while end < limit and clocks[np.uint64(end)].slot < slots:
        end += 1
    return first, end


@over_rows
def _tick(clocks: Any, slots: int, ended: Bools, first: int, end: int) -> bool:
    """Move the clocks on. Returns whether any episode has ended, now or in the step before."""
    over = False
    for row in range(np.uint64(first), np.uint64(end)):
        clocks[row].slot += 1
        ended[row] = clocks[row].slot == slots
        over |= clocks[row].slot >= slots
    return over
