"""The days on which a task is scored: its test split, or all of a file that is too short to have one."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from storagegym.core.system import System
from storagegym.envs.unwrap import has_own_split, system_of, warn_of_time_limit
from storagegym.errors import DataWarning, InputError
from storagegym.tasks.task import Task

SHORTER_DAYS = (3, 7, 14)


def system_to_score(given: Any, params: Mapping[str, Any], whole_file: bool = False) -> System[Any]:
    """On the split that was chosen, or else on the test split. No policy has a say in this.

    With `whole_file`, the user's own files are played whole.
    """
    warn_of_time_limit(given, params)
    chosen = any(name.startswith("split") or name in ("test_from", "validation_from") for name in params)
    try:
        system = system_of(given, params, "test")
    except InputError:
        whole = None if chosen else _whole_short_file(given, params)
        if whole is None:
            raise
        system = whole
    else:
        is_users = system.users_data or system.users_prices
        if whole_file and is_users and not chosen and not has_own_split(given):
            system = system.variant(split="all")
    task = given if isinstance(given, Task) else system.task
    is_open = "each_once" not in system.params.model_fields_set
    return system.variant(each_once=True) if task.each_once and is_open else system


def episodes_to_score(system: System[Any], episodes: Any, usual: int) -> tuple[System[Any], int]:
    """The system for a number of episodes, `"all"` or None, and how many those are."""
    if episodes == "all":
        system = system if system.params.each_once else system.variant(each_once=True)
        return system, len(system.episodes.origins)
    if isinstance(episodes, str):
        raise InputError(f'episodes cannot be {episodes!r:.60}: use a whole number, or "all".')
    if episodes is not None:
        return system, episodes
    return system, min(usual, len(system.episodes.origins)) if system.params.each_once else usual


def _whole_short_file(given: Any, params: Mapping[str, Any]) -> System[Any] | None:
    """A field task on all days of one person's file, in the longest episodes that the file has room for."""
    try:
        shortest = system_of(given, {"episode_slots": 1, **params}, "all")
    except InputError as error:  # then the cause is not the split
        raise error from None
    if not shortest.task.preset or shortest.series is None or shortest.params.split != "all":
        return None
    try:
        whole = system_of(given, params, "all")
    except InputError:
        whole = _shortened(shortest)
    warnings.warn(
        f"The data has {shortest.series.days} days, which is too few for a test split. All of them are used, "
        f"in episodes of {whole.params.episode_slots / whole.params.slots_per_day:g} day(s). A policy that "
        "is fitted or trained on this data has then seen the days on which it is scored.",
        DataWarning,
        stacklevel=4,
    )
    return whole


def _shortened(shortest: System[Any]) -> System[Any]:
    longest = shortest.variant(episode_slots=shortest.params.slots_per_day)
    with suppress(InputError):
        for days in SHORTER_DAYS:
            longest = shortest.variant(episode_slots=days * shortest.params.slots_per_day)
    own, usual = longest.params, longest.usual_params
    share = own.episode_slots * own.slot_minutes / (usual.episode_slots * usual.slot_minutes)
    return longest.variant(**own.shortened(share))
