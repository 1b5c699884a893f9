"""The table of the registered systems, and finding a system or a task in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from storagegym._util.names import complete_registrations, resolved
from storagegym.core.task import FAMILIES, NEARLY_SOLVED, OPEN, TaskDefinition
from storagegym.errors import InputError

if TYPE_CHECKING:
    from storagegym.core.system import System

DEFAULT_ALGORITHM = "ppo"


@dataclass(frozen=True)
class Registration:
    """What was registered for one system. Parts that were named as text are imported when they are used."""

    name: str
    env_id: str
    parts: Mapping[str, Any]
    published: str | None = None
    tasks: Sequence[TaskDefinition] = ()
    agents: Path | None = None
    specs: Sequence[EnvSpec] = ()  # of its Gymnasium ids

    def part(self, name: str) -> Any:
        """Give one of the `parts`, or None."""
        return resolved(self.parts.get(name))

    @property
    def system(self) -> "type[System[Any]]":
        """The subclass of `System`."""
        self.tell_class()
        kind: type[System[Any]] = self.part("system")
        return kind

    def tell_class(self) -> None:
        """Give the class its name, id and tasks, so that a system never has to look into this table."""
        kind = self.part("system")
        kind.name, kind.env_id, kind.tasks = self.name, self.env_id, self.tasks

    def system_of(self, task: TaskDefinition, keywords: Mapping[str, Any]) -> "System[Any]":
        """Make the system of one of its tasks, with these parameters and inputs."""
        if task.measured and keywords.get("data") is None:
            raise InputError(f"The task {task.name} needs measured data. Pass it with data= or --data.")
        if not task.takes_data and keywords.get("data") is not None:
            raise InputError(f"The task {task.name} takes no data. Use {self.name}/measured.")
        if task.parameters and task.parameters != self.system.task_for(task.kind).parameters:
            raise InputError(f"The task {task.name} has parameters of its own. Call register_task first.")
        if task.preset and keywords.get("preset", task.preset) != task.preset:
            raise InputError(f"The task {task.name} has its own preset. Leave out preset.")
        return self.system(**{"preset": task.preset, **keywords})

    def recipe_of(self, system: "System[Any]", algo: str, kinds: Sequence[str]) -> Any:
        """Make the recipe of the first of these kinds of task that has one, or else the system's, or None."""
        recipes, keys = self.part("recipes") or {}, []
        for kind in kinds:
            keys += [f"{kind}/{algo}", kind] if algo == DEFAULT_ALGORITHM else [f"{kind}/{algo}"]
        given = next(
            filter(None, (self.part(f"recipe {key}") or recipes.get(key) for key in (*keys, algo))), None
        )
        return given(system) if callable(given) else given


REGISTERED: dict[str, Registration] = {}


def install(entry: Registration) -> None:
    """Put a system into the table, and its ids into Gymnasium's."""
    REGISTERED[entry.name] = entry
    gymnasium.registry.update({spec.id: spec for spec in entry.specs})


def env_ids() -> dict[str, str]:
    """List the bare id of each system, by its short name."""
    complete_registrations()
    return {name: entry.env_id for name, entry in REGISTERED.items()}


def all_tasks() -> dict[str, TaskDefinition]:
    """List the registered tasks by name, one family after the other."""
    complete_registrations()
    tasks = (task for entry in REGISTERED.values() for task in entry.tasks)
    return {task.name: task for task in sorted(tasks, key=lambda task: FAMILIES.index(task.family))}


def task_with_id(env_id: str) -> TaskDefinition | None:
    """Find the task that has this Gymnasium id."""
    bare = env_id.rpartition(":")[2]  # Gymnasium's "module:id"
    return next((task for task in all_tasks().values() if task.env_id == bare), None)


def known_system(name: str) -> Registration | None:
    """Find the system that has this short name or this bare id."""
    complete_registrations()
    bare = name.rpartition(":")[2]
    return next((entry for entry in REGISTERED.values() if bare in (entry.name, entry.env_id)), None)


def nearest_registration(classes: Sequence[type]) -> Registration | None:
    """Find the first of these classes that is registered."""
    return next(filter(None, (known_system(vars(one).get("name", "")) for one in classes)), None)


def registration(name: str) -> Registration:
    """Find a system by its short name or its bare id, or refuse."""
    if (entry := known_system(str(name))) is None:
        ids = ", ".join(env_ids().values())
        raise InputError(
            f"There is no environment {name!r}. Use one of: {ids}, or a task's id from `storagegym list`. "
            "A system of your own must be registered, or installed as a plug-in."
        )
    return entry


def registration_of(system: "System[Any]") -> Registration:
    """Give the registration of a system's nearest registered class, or else an empty one."""
    return nearest_registration(type(system).__mro__) or Registration(system.name, "", {})


def system_class(env_id: str) -> "type[System[Any]]":
    """Find the class of a registered system, for example to write a subclass of it.

    Args:
        env_id: The system's Gymnasium id or short name.

    Returns:
        The subclass of `System`.

    Example:
        >>> Home = storagegym.system_class("storagegym/Home-v0")
        >>> Home(capacity_kwh=6).params.capacity_kwh
        6.0
    """
    return registration(env_id).system


def find_task(name: str, has_data: bool = False) -> TaskDefinition:
    """Find a task by its name or id. A system alone means its paper task, or with data its measured one."""
    tasks, (system, _, kind) = all_tasks(), name.partition("/")
    if task := tasks.get(name) or task_with_id(name):
        return task
    if (entry := known_system(name)) is not None:
        return entry.system.task_for(None, has_data)
    if system in REGISTERED and kind == "measured":
        return REGISTERED[system].system.task_for(kind)
    raise InputError(
        f"There is no task or environment {name!r}. Install its plug-in, or use one of: {', '.join(tasks)}, "
        f"{', '.join(env_ids().values())}."
    )


def tasks_of_group(name: str) -> list[TaskDefinition]:
    """List the tasks of the group that a name stands for, such as `open`. Any other name has none."""
    return [task for task in all_tasks().values() if task.group == name and name in (OPEN, NEARLY_SOLVED)]
