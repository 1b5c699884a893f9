"""The controllers by name."""

from typing import Any

from storagegym.baselines.controller import Controller
from storagegym.baselines.hindsight import require_options
from storagegym.baselines.schedule import Schedule
from storagegym.baselines.simple import Idle, Random
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.tasks.registry import registration, registration_of


def controllers(system: str | System[Any]) -> dict[str, type[Controller[Any]]]:
    own = (registration(system) if isinstance(system, str) else registration_of(system)).part(
        "controllers"
    ) or {}
    return {"idle": Idle, "random": Random, **({"schedule": Schedule} if own else {}), **own}


def published_controller(env_id: str) -> str | None:
    return registration(env_id).published


def make_controller(name: str, system: System[Any], **options: Any) -> Controller[Any]:
    known = controllers(system)
    if name not in known:
        raise InputError(
            f"The {system.name} system has no policy {name!r}. Its controllers are {', '.join(known)}. "
            "There are also hindsight, and on some tasks the trained agents es and ppo."
        )
    require_options(name, known[name], options, given=1)
    return known[name](system, **options)
