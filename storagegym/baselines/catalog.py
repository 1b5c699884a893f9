"""The policies by name.

Each system's folder exports `CONTROLLERS`, from names to classes, and `PUBLISHED`, the name of the one
that its paper proposes. Its `hindsight.py` exports `solve(system, inputs, **options) -> Plan`.
"""

import importlib
from types import ModuleType
from typing import Any

from storagegym.baselines.controller import Controller
from storagegym.baselines.hindsight import require_options
from storagegym.baselines.simple import Idle, Random
from storagegym.envs.registry import system_name
from storagegym.envs.system import System
from storagegym.errors import InputError


def _folder(env_id: str) -> ModuleType:
    return importlib.import_module(f"storagegym.baselines.{system_name(env_id)}")


def controllers(env_id: str) -> dict[str, type[Controller[Any]]]:
    return {"idle": Idle, "random": Random, **_folder(env_id).CONTROLLERS}


def published_controller(env_id: str) -> str:
    name: str = _folder(env_id).PUBLISHED
    return name


def make_controller(name: str, system: System[Any], **options: Any) -> Controller[Any]:
    known = controllers(system.name)
    if name not in known:
        raise InputError(
            f"The {system.name} system has no policy {name!r}. Its controllers are {', '.join(known)}. "
            "There are also hindsight, and the trained agent ppo."
        )
    require_options(name, known[name], options, given=1)
    return known[name](system, **options)
