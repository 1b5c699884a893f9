"""One step of a user's system in plain Python, since compiled code does not check its indices."""

import copy
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from storagegym.envs.driver import CLOCK, Model, Moment
from storagegym.errors import InputError

if TYPE_CHECKING:
    from storagegym.envs.system import System


def _opening(system: "System[Any]") -> tuple[Model, Any, Moment]:
    """The constants, a blank state of one row, and the first moment of an episode."""
    model = system.model
    return model, system.new_state(1), Moment(np.uint64(0), int(model.origins[0]), 0)


def _sense(system: "System[Any]", state: Any, now: Moment) -> None:
    clocks = np.zeros(1, CLOCK)
    clocks["origin"], clocks["slot"] = now.origin, now.slot
    system.driver.phases["inputs"](system.model, state, clocks, 0, 1)


def sensed_fields(system: "System[Any]") -> set[str]:
    """The arrays of the state that `sense` writes in an episode's first two steps. Each is locked in turn."""
    (model, state, now), written = _opening(system), set()
    with np.errstate(all="ignore"), suppress(Exception):  # some code runs only when it is compiled
        system.driver.dynamics[0](model, state, 0, now)
        for slot in range(min(model.episode_slots, 2)):
            for name, values in state._asdict().items():
                try:
                    locked = state._replace(**{name: np.broadcast_to(values, values.shape)})
                    _sense(system, locked, now._replace(slot=slot))
                except ValueError as error:
                    written |= {name} if "read-only" in str(error) else set()
    return written


def require_fitting_pieces(system: "System[Any]", ledger_size: int) -> None:
    name, phases, (begin, advance) = type(system).__name__, system.driver.phases, system.driver.dynamics
    (model, state, now), clocks = _opening(system), np.zeros(1, CLOCK)
    twin = copy.deepcopy(state)
    clocks["origin"] = now.origin
    if system.params.randomize:
        _require_drawable(system, now)
    try:
        with np.errstate(all="ignore"):
            for one in (state, twin):
                begin(model, one, 0, now)
                _sense(system, one, now)
            repeats = all(own.tobytes() == other.tobytes() for own, other in zip(state, twin, strict=True))
            phases["observation"](model, state, clocks, np.zeros((1, system.layout.size), np.float32), 0)
            answer = advance(model, state, 0, now, np.zeros(system.action_size, np.float32))
    except IndexError as error:
        raise InputError(
            f"The step of {name} reads or writes outside an array ({error}). Check that its layout, "
            "action_size and new_state have the sizes that its four functions use."
        ) from error
    except Exception:  # code that runs only when it is compiled; the compiler reports its real mistakes
        return
    if not repeats:
        warnings.warn(
            f"{name} gives one episode other inputs each time, so its scores are wrong. Draw random numbers "
            "with uniform_pair(now.key, counter).",
            stacklevel=2,
        )
    if not isinstance(answer, tuple) or not len(system.items) < len(answer) <= ledger_size:
        raise InputError(
            f"advance of {name} must return a tuple of {1 + len(system.items)} numbers: "
            f"{', '.join(['the reward', *system.items])}."
        )


def _require_drawable(system: "System[Any]", now: Moment) -> None:
    """A built-in `vary` computes its constants from the parameters, and knows nothing of a subclass."""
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
