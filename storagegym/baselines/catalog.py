"""The controllers by name."""

from typing import Any

from storagegym.baselines.controller import Controller
from storagegym.baselines.hindsight import HINDSIGHT, require_options
from storagegym.baselines.schedule import Schedule
from storagegym.baselines.simple import Idle, Random
from storagegym.core.system import System
from storagegym.core.task import TaskDefinition
from storagegym.errors import InputError
from storagegym.tasks.registry import Registration, registration, registration_of


def controllers(entry: Registration) -> dict[str, type[Controller[Any]]]:
    """List a system's controllers by name, with those that every system has."""
    own = entry.part("controllers") or {}
    return {"idle": Idle, "random": Random, **({"schedule": Schedule} if own else {}), **own}


def usual_names(task: TaskDefinition, market: bool = False) -> list[str]:
    """List the built-in policies that a task's table has without being asked. `market` is its system's."""
    market |= task.spot_market
    known = controllers(registration(task.system_name))
    fitting = [name for name, kind in known.items() if market or not kind.needs_market]
    return [name for name in (*fitting, HINDSIGHT) if name not in task.left_out]


def published_controller(env_id: str) -> str | None:
    """Name the controller that a system's paper proposes."""
    return registration(env_id).published


def make_controller(name: str, system: System[Any], **options: Any) -> Controller[Any]:
    """Make one of a system's controllers by its name."""
    known = controllers(registration_of(system))
    if name not in known:
        raise InputError(
            f"The {system.name} system has no policy {name!r}. Its controllers are {', '.join(known)}. "
            "There are also hindsight, and on some tasks the trained agents es and ppo."
        )
    require_options(name, known[name], options, given=1)
    return known[name](system, **options)
