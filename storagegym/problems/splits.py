"""The days on which a task is scored, also where a user's file is too short for the task's episodes."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from storagegym.core.system import System
from storagegym.errors import DataWarning, InputError

SHORTER_DAYS = (14, 7, 3, 1)

Make = Callable[[Mapping[str, Any]], System[Any]]  # from keywords to the system, by default on its test split


def system_with_room(make: Make, params: Mapping[str, Any], keeps_length: bool) -> System[Any]:
    """Make the system to score. A field task shortens its episodes until they fit into the split."""
    try:
        return make(params)
    except InputError:
        if keeps_length or not (whole := _whole_file(make, params)):
            raise
        split = {"split": params.get("split", "test")}
        for days in SHORTER_DAYS:
            with suppress(InputError):
                system = whole.variant(**split, **_shortened(whole, days))
                break
        else:
            raise
    assert system.series is not None
    warnings.warn(
        f"The data has {system.series.days} days, so split={system.params.split!r} has no room for the "
        f"task's episodes. They are shortened to {days} day(s).",
        DataWarning,
        stacklevel=5,
    )
    return system


def _whole_file(make: Make, params: Mapping[str, Any]) -> System[Any] | None:
    """Make a field task on all days of its data, in episodes of one step. Any other task gives None."""
    try:
        system = make({**params, "split": "all", "episode_slots": 1})
    except InputError as error:  # then the cause is not the length
        raise error from None
    return system if system.task.preset and system.series is not None else None


def _shortened(system: System[Any], days: int) -> dict[str, Any]:
    """Give the parameters for episodes of this many days, if that is shorter than the task's own."""
    own, usual = system.params, system.usual_params
    share = days * usual.slots_per_day / usual.episode_slots
    if share >= 1:
        raise InputError("These episodes would be no shorter.")
    return {"episode_slots": days * own.slots_per_day, **own.shortened(share)}
