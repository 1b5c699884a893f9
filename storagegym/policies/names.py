"""What the name of a policy stands for."""

import importlib
import sys
from functools import reduce
from pathlib import Path
from typing import Any

import cloudpickle

from storagegym.baselines.catalog import controllers
from storagegym.baselines.controller import Controller, Policy
from storagegym.baselines.hindsight import HINDSIGHT
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.policies.agent import load_agent, shipped_agents
from storagegym.tasks.registry import registration_of


def built_in_names(system: System[Any]) -> list[str]:
    """List the names of a system's controllers, and hindsight."""
    return [*controllers(registration_of(system)), HINDSIGHT]


def find_policy(given: str | Path, system: System[Any]) -> Any:
    """Load the agent or the user's object that a name stands for. A built-in policy stays a name."""
    known, shipped = built_in_names(system), shipped_agents(system)
    if given in known:
        return given
    if given in shipped:
        return load_agent(shipped[str(given)])
    if isinstance(given, Path) or Path(given).exists():
        return load_agent(given)
    if ":" in given and Path(given).name == given:
        return import_policy(given)
    raise InputError(
        f"{system.title} has no policy {given!r}, and there is no such folder. Use one of "
        f"{', '.join([*known, *shipped])}, my_module:policy, or the folder of an agent from `storagegym "
        "train`."
    )


def each_seed(given: Any, system: System[Any]) -> list[Any]:
    """Turn the folder of a training run into the folders of its seeds. Any other policy stays one."""
    if isinstance(given, str | Path) and given not in (*built_in_names(system), *shipped_agents(system)):
        return sorted(path.parent for path in Path(given).glob("*/agent.json")) or [given]
    return [given]


def import_policy(reference: str) -> Any:
    """Import the object that `my_module:policy` names. The working folder is searched first."""
    module_name, _, attributes = reference.partition(":")
    here, loaded = Path.cwd(), set(sys.modules)
    if str(here) not in sys.path:
        sys.path.insert(0, str(here))
    try:
        policy: Any = reduce(getattr, attributes.split("."), importlib.import_module(module_name))
    except Exception as error:  # the user's module may raise anything
        raise InputError(
            f"{reference} cannot be loaded ({type(error).__name__}: {error}). "
            "Name an object in a module that imports from this folder, like my_module:policy."
        ) from error
    for name in sys.modules.keys() - loaded:
        file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
        top = name.partition(".")[0]
        if (
            file
            and top != "storagegym"
            and {here / f"{top}.py", here / top} & {Path(file), *Path(file).parents}
        ):
            cloudpickle.register_pickle_by_value(sys.modules[name])  # a cluster's workers lack this file
    if isinstance(policy, type) and issubclass(policy, Controller):
        return policy
    if isinstance(policy, type) or not (callable(policy) or isinstance(policy, Policy)):
        raise InputError(
            f"{reference} is not a policy. Name a function, an object with predict, or a Controller class."
        )
    return policy
