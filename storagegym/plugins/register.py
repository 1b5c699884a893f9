"""`register_system` and `register_task`."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium
from gymnasium.envs.registration import EnvSpec, parse_env_id

from storagegym._util.names import label_of
from storagegym.aliases import Recipes
from storagegym.core.task import FAMILIES, GROUPS, TaskDefinition, task_among
from storagegym.errors import InputError
from storagegym.tasks.registry import REGISTERED, Registration, install, nearest_registration, registration
from storagegym.tasks.task import Task

if TYPE_CHECKING:
    from storagegym.agents.recipes import Recipe
    from storagegym.baselines.controller import Controller
    from storagegym.baselines.hindsight import Plan
    from storagegym.core.system import System
    from storagegym.experiments.claims import Report


def register_system(
    system: "type[System[Any]] | str",
    env_id: str,
    *,
    controllers: "Mapping[str, type[Controller[Any]]] | str | None" = None,
    hindsight: "Callable[..., Plan] | str | None" = None,
    published: str | None = None,
    tasks: Sequence[Task] | None = None,
    recipes: "Recipes | str | None" = None,
    experiments: "Callable[..., Report] | str | None" = None,
    agents: str | Path | None = None,
) -> None:
    """Make a system known to Gymnasium, and to every function and command of storagegym.

    A class, function or mapping may be named as text, `"module:name"`. It is then imported on first use.
    A subclass of a registered system inherits what is left out here, except experiments and agents.

    Args:
        system: A subclass of `System`. Its short name is its own `name`, or else comes from the id.
        env_id: The Gymnasium id, such as `"me/Arbitrage-v0"`.
        controllers: `Controller` classes by name. Every system also has `idle` and `random`, and with any
            controller of its own, `schedule`.
        hindsight: `solve(system, inputs)`, which returns the optimal `Plan` of one episode. Without it,
            policies are ranked by cost and have no score.
        published: The name of the controller that the system's paper proposes.
        tasks: The system's tasks. By default it has one, `NAME/paper`, of 64 episodes.
        recipes: By kind of task, PPO's `Recipe` or a function that makes it from the system. Another
            algorithm's has the key `KIND/ALGO`, or `ALGO` if it serves all tasks. For teams, `ALGO` is
            `es-team` or `ppo-team`. A task without `interfaces` gives its id the wrappers of the recipe
            `KIND/id`, or else of PPO's.
        experiments: `reproduce(quick, data)`, which the `reproduce` command calls.
        agents: A folder of trained agents, each in `KIND/ALGO`, such as `paper/ppo`.

    Example:
        >>> class Cottage(storagegym.system_class("home")):
        ...     pass
        >>> storagegym.register_system(Cottage, "me/Cottage-v0")
        >>> gym.make("me/Cottage-v0").unwrapped.system.task.name
        'cottage/paper'
    """
    name, own_tasks = _short_name(system, env_id), list[TaskDefinition](tasks or ())
    parts: dict[str, Any] = {"controllers": controllers, "hindsight": hindsight, "recipes": recipes}
    parts = {part: given for part, given in parts.items() if given is not None}
    if hindsight is not None:
        parts["solved"] = system  # the class whose costs this solver knows
    if not isinstance(system, str):
        if (parent := nearest_registration(system.__mro__[1:])) is not None:
            parts = {**parent.parts, **parts}
            published = published or (parent.published if controllers is None else None)
            own_tasks = own_tasks or [
                replace(
                    task, system_name=name, group="other", interfaces=None if recipes else task.interfaces
                )
                for task in parent.tasks
            ]
        if isinstance(controllers, Mapping) and published not in (None, *controllers):
            raise InputError(f"published is {published!r}, which is none of the controllers. Name one.")
    for task in own_tasks:
        _require_named(task)
    if any(task.system_name != name for task in own_tasks):
        raise InputError(f"The tasks of {env_id} must have the system_name {name!r}.")
    parts |= {"system": system, "experiments": experiments}
    folder = None if agents is None else Path(agents)
    entry = Registration(name, env_id, parts, published, tuple(own_tasks or [Task(name)]), folder)
    _install(entry)
    if not isinstance(system, str):
        entry.tell_class()


def register_task(
    task: Task, recipes: "Mapping[str, Recipe | Callable[[Any], Recipe] | str] | None" = None
) -> None:
    """Add a task to a system that is registered. It has that system's controllers and hindsight solver.

    Args:
        task: The task. Its `preset` is its name, and its `parameters` say what it is.
        recipes: By algorithm, its `Recipe` or a function that makes one from the system. By default it has
            the recipes of the preset that it starts from.

    Example:
        >>> flat = {"preset": "tou", "tariff": 0.25}
        >>> storagegym.register_task(storagegym.Task("home", preset="flat", parameters=flat))
        >>> storagegym.evaluate("self-consumption", "home/flat", episodes=2).system.params.tariff
        (0.25,)
    """
    if not isinstance(task, Task):
        raise InputError(f"{task!r:.60} is not a task. Make one with storagegym.Task.")
    _require_named(task)
    entry = registration(task.system_name)
    if task.system_name != entry.name:
        raise InputError(f"A task of {entry.env_id} must have the system_name {entry.name!r}.")
    earlier = task_among(entry.tasks, task.kind)
    if earlier is not None and earlier.base == earlier.kind:  # any other is a notebook's, which may run again
        raise InputError(
            f"The task {task.name} is already registered. Give yours another preset as its name."
        )
    own = {f"recipe {task.kind}/{algo}": recipe for algo, recipe in (recipes or {}).items()}
    tasks = (*(other for other in entry.tasks if other.name != task.name), task)
    entry = replace(entry, parts={**entry.parts, **own}, tasks=tasks)
    _install(entry)
    entry.tell_class()


def _require_named(task: TaskDefinition) -> None:
    if task.group not in GROUPS:
        raise InputError(f"A task cannot have the group {task.group!r}. Use one of: {', '.join(GROUPS)}.")
    named = task.preset not in (None, *FAMILIES) and re.fullmatch(r"\w[\w-]*", str(task.preset))
    if task.base != task.kind and not named:
        raise InputError(
            f"A task with parameters cannot have the preset {task.preset!r}. Give it a name of plain letters."
        )


def _short_name(system: Any, env_id: str) -> str:
    if not isinstance(system, str) and not (isinstance(system, type) and hasattr(system, "assemble")):
        raise InputError(f"{system!r:.60} is not a subclass of System. Pass the class, not an object of it.")
    try:
        name = str(getattr(system, "__dict__", {}).get("name") or parse_env_id(env_id)[1].lower())
        parse_env_id(env_id)
    except (gymnasium.error.Error, TypeError):
        raise InputError(f"{env_id!r} is not a Gymnasium id. Write it like 'me/Arbitrage-v0'.") from None
    if not name.replace("-", "_").isidentifier():
        raise InputError(f"A system cannot have the name {name!r}. Give its class a `name` of plain letters.")
    for other in REGISTERED.values():
        # A notebook's cell may run twice, and then registers a new class of the same name.
        again = (other.name, other.env_id, label_of(other.parts["system"])) == (
            name,
            env_id,
            label_of(system),
        )
        if (other.name == name or other.env_id == env_id) and not again:
            raise InputError(
                f"{other.env_id} is already registered, with the name {other.name!r}. "
                "Use another id, and give your class a `name` of its own."
            )
    return name


def _install(entry: Registration) -> None:
    """Install a system with a Gymnasium id for itself, and one for each task that needs no user's data."""
    single, vector = "storagegym.envs.single:StorageEnv", "storagegym.envs.vector:StorageVectorEnv"
    specs = [EnvSpec(entry.env_id, single, vector_entry_point=vector, kwargs={"system": entry.name})]
    single, vector = "storagegym.wrappers.task_envs:TaskEnv", "storagegym.wrappers.task_envs:TaskVectorEnv"
    specs += [
        EnvSpec(task.env_id, single, vector_entry_point=vector, kwargs={"task": task.name})
        for task in entry.tasks
        if task.env_id
    ]
    install(replace(entry, specs=specs))
