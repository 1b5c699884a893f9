"""`Problem`, and `open_task`, which resolves whatever a user gives as a task."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Self

from storagegym._util.checks import require_count, require_seed
from storagegym.aliases import TaskLike
from storagegym.core.batch import MAX_ROWS
from storagegym.core.dry_run import require_repeatable
from storagegym.core.system import System
from storagegym.core.task import TaskDefinition
from storagegym.envs.unwrap import open_system
from storagegym.errors import InputError
from storagegym.problems.splits import system_with_room
from storagegym.wrappers.setup import Setup, open_setup

SPLITTING = ("split_by", "test_from", "validation_from")  # keywords by which a user chooses the days


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be played: the episodes `seed`, `seed + 1`, ... of one system."""

    system: System[Any]
    episodes: int
    seed: int
    setup: Setup  # what a policy of the user's own observes
    named_split: bool = True  # whether the user named the split, or else we took it

    def __post_init__(self) -> None:
        require_count("episodes", self.episodes, MAX_ROWS)
        require_seed(self.seed)
        if not self.system.built_in:
            require_repeatable(self.system)

    @classmethod
    def of(cls, system: System[Any], episodes: int = 1, seed: int = 0) -> Self:
        """Play a system as it is, on whichever split it has."""
        return cls(system, episodes, seed, Setup(system))

    @property
    def scores_seen_days(self) -> bool:
        """Whether a policy gets a score although it was trained or fitted on these inputs."""
        split = self.system.params.split
        is_drawn = self.system.series is None  # then every seed gives new days
        return (split == "all" and self.named_split) or (is_drawn and split != "test")


def open_task(
    given: TaskLike,
    params: Mapping[str, Any],
    episodes: int | Literal["all"] | None = None,
    seed: int | None = None,
    whole_file: bool = False,
) -> Problem:
    """Resolve a task's name, either id, a `Task`, a system or an environment, with the user's keywords.

    It is on the test split, unless the user chose another. With `whole_file`, it is on all days of the
    user's own files instead. `episodes` and `seed` are by default the task's own.
    """
    named_split, chose_days = "split" in params, any(name in params for name in SPLITTING)

    def make(base: TaskLike, keywords: Mapping[str, Any]) -> System[Any]:
        nonlocal named_split
        keeps_length = "episode_slots" in keywords
        if isinstance(base, System):
            keeps_length |= "episode_slots" in base.given
            named_split |= "split" in base.params.model_fields_set
        has_files = keywords.get("data") is not None or keywords.get("prices") is not None
        has_files |= isinstance(base, System) and (base.users_data or base.users_prices)
        if whole_file and has_files and not (named_split or chose_days):
            keywords = {**keywords, "split": "all"}
        system = system_with_room(partial(open_system, base, split="test"), keywords, keeps_length)
        task = base if isinstance(base, TaskDefinition) else system.task
        is_open = "each_once" not in system.params.model_fields_set
        return system.variant(each_once=True) if task.each_once and is_open else system

    setup = open_setup(given, params, make)
    system, task = setup.system, given if isinstance(given, TaskDefinition) else setup.system.task
    if episodes == "all":
        system = system if system.params.each_once else system.variant(each_once=True)
        episodes = len(system.episodes.origins)
    elif isinstance(episodes, str):
        raise InputError(f'episodes cannot be {episodes!r:.60}: use a whole number, or "all".')
    elif episodes is None:
        episodes = (
            min(task.episodes, len(system.episodes.origins)) if system.params.each_once else task.episodes
        )
    return Problem(system, episodes, task.seed if seed is None else seed, setup, named_split)
