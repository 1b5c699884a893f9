"""`Setup`: a system, with whatever the id or the environment that a user gave puts around it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from storagegym.aliases import TaskLike
from storagegym.core.system import System
from storagegym.core.task import TaskDefinition
from storagegym.envs.unwrap import layer_of, layers, open_system, system_under
from storagegym.errors import InputError
from storagegym.tasks.registry import known_system, task_with_id
from storagegym.wrappers.base import Wrapper
from storagegym.wrappers.fusion import WithStack
from storagegym.wrappers.interfaces import interface_of, require_interface
from storagegym.wrappers.other_libraries import is_known, require_only_ours, time_limit
from storagegym.wrappers.task_envs import OfTaskId
from storagegym.wrappers.teams.seating import Seated


class Shown(NamedTuple):
    """What a policy of the user's observes, and how it acts."""

    system: System[Any]  # with the observation options in use
    wrappers: tuple[Wrapper, ...] = ()  # ours, the innermost first
    env: Any = None  # with the wrappers of other libraries


@dataclass(frozen=True, eq=False)
class Setup:
    """A task, an id, a system or an environment, with the user's keywords applied."""

    system: System[Any]  # without the observation options of an id's interface
    is_task_name: bool = False  # a name does not say which observations are meant
    actions: str | None = None  # the interface, where a task's id was given
    env: Any = None  # where an environment was given

    @cached_property
    def shown(self) -> Shown:
        """The observations of the id, of the environment as it was made, or else of the bare system."""
        if self.actions is not None:
            system, wrappers = interface_of(self.system, self.actions)
            return Shown(system, tuple(wrappers))
        if self.env is None:
            return Shown(self.system)
        return Shown(system_under(self.env), wrappers_of(self.env), self.env)

    def carried_over(self) -> Shown:
        """Give the system and the wrappers for a new batch, which can have only our wrappers."""
        require_only_ours(self.env)
        for layer in layers(self.env):
            if not is_known(layer):
                raise InputError(
                    f"{type(layer).__name__} cannot be carried over to a new batch. Give the environment "
                    "that it wraps, or write it as a storagegym Wrapper."
                )
        is_of_id = self.actions is not None or layer_of(self.env, OfTaskId) is not None
        system = self.system.seen_with(self.shown.system.params.view()) if is_of_id else self.system
        return Shown(system, self.shown.wrappers)


def open_setup(
    given: TaskLike,
    params: Mapping[str, Any],
    make: Callable[[TaskLike, Mapping[str, Any]], System[Any]] = open_system,
    keeps_time_limit: bool = False,
) -> Setup:
    """Resolve what a user gave as a task. `make` turns it and its keywords into the system."""
    params = dict(params)
    if isinstance(given, str) and task_with_id(given):
        actions = require_interface(params.pop("actions", "simple"))
        return Setup(make(given, params), actions=actions)
    if isinstance(given, str):
        entry = known_system(given)
        return Setup(make(given, params), is_task_name=entry is None or given == entry.name)
    if isinstance(given, TaskDefinition | System):
        return Setup(make(given, params), is_task_name=isinstance(given, TaskDefinition))
    of_id = layer_of(given, OfTaskId)
    system = make(system_under(given) if of_id is None else of_id.task_system, params)
    for limit in filter(None, map(time_limit, layers(given))):
        if limit < system.params.episode_slots and not keeps_time_limit:
            raise InputError(
                f"This environment ends after max_episode_steps={limit}, but here all "
                f"{system.params.episode_slots} steps would be played. Pass episode_slots={limit}."
            )
    return Setup(system, env=given)


def wrappers_of(env: Any) -> tuple[Wrapper, ...]:
    """List ours among an environment's wrappers, the innermost first."""
    if (team := layer_of(env, Seated)) is not None:  # a team applies some of them itself
        return tuple(team.seating.wrappers)
    stacks = [layer.wrapped.stack for layer in layers(env) if isinstance(layer, WithStack)]
    return tuple(wrapper for stack in reversed(stacks) for wrapper in stack.wrappers)


def require_no_batch(given: TaskLike, remedy: str) -> None:
    """Refuse a batch of several environments, where only one would be made."""
    if (rows := getattr(given, "num_envs", 1)) > 1:
        raise InputError(f"One environment would be made, and not the {rows:,} of this batch. {remedy}")
