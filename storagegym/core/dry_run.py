"""One step of a user's system in plain Python, since compiled code does not check its indices."""

import copy
import itertools
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from storagegym._util.arrays import Floats, Floats32
from storagegym.core.driver import CLOCK, Moment
from storagegym.core.system import System
from storagegym.errors import InputError


def sensed_fields(
    system: System[Any], history: Mapping[str, Floats], actions: Floats32, clock: Any
) -> list[str]:
    """Name the arrays of an episode's state that `sense` changes, and not `advance`."""
    sensed, blank = [], system.new_state(1)
    for name, values in history.items():
        changes = (values[1:] != values[:-1]).any(axis=tuple(range(1, values.ndim)))
        if changes.any():
            slot = int(changes.argmax())
            state = blank._replace(**{field: own[slot : slot + 1].copy() for field, own in history.items()})
            now = Moment(clock["key"], int(clock["origin"]), slot)
            with np.errstate(all="ignore"), suppress(Exception):  # some code runs only when it is compiled
                system.driver.dynamics[1](system.model, state, 0, now, actions[slot])
                if np.array_equal(dict(zip(state._fields, state, strict=True))[name][0], values[slot]):
                    sensed.append(name)
    return sensed


def require_separate_arrays(system: System[Any]) -> None:
    """Refuse a state whose arrays overlap, because the compiler is told that none do."""
    states = system.new_state(2), system.new_state(2)
    rows = [
        (name, array[row : row + 1])
        for state in states
        for name, array in zip(state._fields, state, strict=True)
        for row in range(2)
    ]
    for (name, own), (other, theirs) in itertools.combinations(rows, 2):
        if np.shares_memory(own, theirs):
            raise InputError(
                f"In the state of {type(system).__name__}, {name} shares its memory with "
                f"{other if other != name else 'that of another environment'}. Make each array anew in "
                "new_state, for example with np.zeros."
            )


def require_fitting_pieces(system: System[Any], ledger_size: int) -> None:
    """Refuse a step that leaves its arrays, or that returns the wrong number of items."""
    name, phases, (begin, advance) = type(system).__name__, system.driver.phases, system.driver.dynamics
    model, state, clocks = system.model, system.new_state(1), np.zeros(1, CLOCK)
    clocks["origin"] = model.origins[0]
    now = Moment(np.uint64(0), int(model.origins[0]), 0)
    if system.params.randomize:
        _require_drawable(system, now)
    try:
        with np.errstate(all="ignore"):
            begin(model, state, 0, now)
            phases["inputs"](model, state, clocks, 0, 1)
            phases["observation"](model, state, clocks, np.zeros((1, system.layout.size), np.float32), 0)
            answer = advance(model, state, 0, now, np.zeros(system.action_size, np.float32))
    except IndexError as error:
        raise InputError(
            f"The step of {name} reads or writes outside an array ({error}). Check that its layout, "
            "action_size and new_state have the sizes that its four functions use."
        ) from error
    except Exception:  # code that runs only when it is compiled; the compiler reports its real mistakes
        return
    if not isinstance(answer, tuple) or not len(system.items) < len(answer) <= ledger_size:
        raise InputError(
            f"advance of {name} must return a tuple of {1 + len(system.items)} numbers: "
            f"{', '.join(['the reward', *system.items])}."
        )


def require_repeatable(system: System[Any]) -> None:
    """Refuse a system that gives one episode other inputs each time."""
    model, clocks = system.model, np.zeros(1, CLOCK)
    clocks["origin"] = model.origins[0]
    first = system.new_state(1)
    states, differ = (first, copy.deepcopy(first)), False
    with np.errstate(all="ignore"), suppress(Exception):  # some code runs only when it is compiled
        for state in states:
            system.driver.dynamics[0](model, state, 0, Moment(np.uint64(0), int(model.origins[0]), 0))
            system.driver.phases["inputs"](model, state, clocks, 0, 1)
        differ = any(own.tobytes() != other.tobytes() for own, other in zip(*states, strict=True))
    if differ:
        raise InputError(
            f"{type(system).__name__} gives one episode other inputs each time, so it can have no scores. "
            "Draw random numbers with uniform_pair(now.key, counter)."
        )


def _require_drawable(system: System[Any], now: Moment) -> None:
    """Refuse `randomize` where a built-in `vary` would undo what a subclass sets in `assemble`."""
    vary, params, model = system.driver.vary, system.params, system.model
    if vary is None or not vary.__module__.startswith("storagegym."):
        return
    with np.errstate(all="ignore"):
        varied = vary(model._replace(ranges=params.range_table({})), now)
    for own, new in ((model.physics, varied.physics), (model.source, varied.source)):
        for name, before, after in zip(own._fields, own, new, strict=True):
            if before is not after and not np.allclose(before, after):
                raise InputError(
                    f"randomize would replace the {name} that {type(system).__name__} sets in `assemble`. "
                    "Leave out randomize, or make that change through the parameters."
                )
