"""What the name of a policy stands for. Every function and command asks here."""

import importlib
import sys
from functools import reduce
from pathlib import Path
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from storagegym.agents.learners import ALGORITHMS
from storagegym.baselines.catalog import controllers
from storagegym.baselines.controller import Controller
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.policies.agent import load_agent, shipped_agents
from storagegym.tasks.task import Task

HINDSIGHT = "hindsight"


def built_in_names(system: str | System[Any]) -> list[str]:
    return [*controllers(system), HINDSIGHT]


def usual_names(task: Task, market: bool = False) -> list[str]:
    """The built-in policies that a task's table has without being asked. `market` is that of its system."""
    market |= task.spot_market
    fitting = [
        name for name, kind in controllers(task.system_name).items() if market or not kind.needs_market
    ]
    return [name for name in (*fitting, HINDSIGHT) if name not in task.left_out]


def find_policy(given: Any, system: System[Any]) -> Any:
    """The agent or the user's object that a name stands for. A controller stays a name, to be built later."""
    known = built_in_names(system)
    if not isinstance(given, str | Path) or given in known:
        return given
    shipped = shipped_agents(system)
    if given in shipped:
        return load_agent(shipped[str(given)])
    if isinstance(given, Path) or Path(given).exists():
        return load_agent(given)
    if given in ALGORITHMS:
        raise InputError(
            f"No {given!r} agent comes with {system.task.name} on these inputs. "
            f"Train one with `storagegym train --algo {given}`."
        )
    if ":" in given and Path(given).name == given:
        return import_policy(given)
    raise InputError(
        f"The {system.name} system has no policy {given!r}, and there is no such folder. Use one of "
        f"{', '.join([*known, *shipped])}, a saved agent's folder, or my_module:policy."
    )


def each_seed(given: Any, system: System[Any]) -> list[Any]:
    """The folder of a training run stands for all its seeds."""
    if isinstance(given, str | Path) and given not in (*built_in_names(system), *shipped_agents(system)):
        return sorted(path.parent for path in Path(given).glob("*/agent.json")) or [given]
    return [given]


def import_policy(reference: str) -> Any:
    """The object that `my_module:policy` names, looked for in the working folder first."""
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
    if isinstance(policy, type) or not (callable(policy) or hasattr(policy, "predict")):
        raise InputError(
            f"{reference} is not a policy. Name a function, an object with predict, or a Controller class."
        )
    return policy
