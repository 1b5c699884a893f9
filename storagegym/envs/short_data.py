"""A field task on one person's meter, whose file is seldom long enough to split."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from storagegym.envs.given import system_of, warn_of_time_limit
from storagegym.envs.system import System
from storagegym.errors import DataWarning, InputError
from storagegym.registry import find_task, is_task_name

DAYS_PER_YEAR = 365
SHORTER_DAYS = (3, 7, 14)


def system_to_score(given: Any, params: Mapping[str, Any], nothing_trained: bool = False) -> System[Any]:
    """On the test split, unless a field task's `data` is too short for that and no split was chosen.

    Where no policy was trained on the data, a test split of less than a year is too short too: it would
    leave out seasons for no reason.
    """
    warn_of_time_limit(given, params)
    chosen = any(name.startswith("split") for name in params) or params.get("data") is None
    if chosen or not (isinstance(given, str) and is_task_name(given) and find_task(given).preset):
        return system_of(given, params, "test")
    try:
        system = system_of(given, params, "test")
    except InputError:
        whole = _whole(given, params)
        _warn_of_utc(whole, params)
    else:
        _warn_of_utc(system, params)
        assert system.series is not None
        by_time = len(system.episodes.homes) <= 1 or system.series.home_splits is None
        if not (nothing_trained and by_time and len(system.series.period("test")) < DAYS_PER_YEAR):
            return system
        whole = system.variant(split="all")
    assert whole.series is not None
    warnings.warn(
        f"The data has {whole.series.days} days, which is too few for a test split. All of them are used, in "
        f"episodes of {whole.params.episode_slots / whole.params.slots_per_day:g} day(s). A policy that is "
        "fitted or trained on this data has then seen the days on which it is scored.",
        DataWarning,
        stacklevel=3,
    )
    return whole


def _whole(task: str, params: Mapping[str, Any]) -> System[Any]:
    """With the longest episodes that the data has room for. If it has none, the cause is not the split."""
    with suppress(InputError):
        return system_of(task, params, "all")
    shortest = system_of(task, {"episode_slots": 1, **params}, "all")
    longest = shortest.variant(episode_slots=shortest.params.slots_per_day)
    with suppress(InputError):
        for days in SHORTER_DAYS:
            longest = shortest.variant(episode_slots=days * shortest.params.slots_per_day)
    own = longest.params
    usual = own.from_keywords({}, own.defaults_of(own.preset))
    share = own.episode_slots * own.slot_minutes / (usual.episode_slots * usual.slot_minutes)
    return longest.variant(
        **{name: share * price for name in own.per_episode if (price := getattr(own, name))}
    )


def _warn_of_utc(system: System[Any], params: Mapping[str, Any]) -> None:
    series, options = system.series, params.get("data_options") or {}
    if (
        system.billed
        and series
        and series.timezone == "UTC"
        and not series.prices
        and "timezone" not in options
    ):
        warnings.warn(
            "The data is in UTC, and the tariff's hours go by that. Name the home's clock, as in "
            'data_options={"timezone": "Area/City"}, or else "UTC".',
            DataWarning,
            stacklevel=4,
        )
