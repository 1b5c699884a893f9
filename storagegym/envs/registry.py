"""The systems, and their Gymnasium ids."""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from storagegym.errors import InputError

if TYPE_CHECKING:
    from storagegym.envs.system import System

# Each name is a folder in envs/ and one in baselines/.
ENV_IDS = {
    "home": "storagegym/Home-v0",
    "aggregator": "storagegym/Aggregator-v0",
    "dispatch": "storagegym/Dispatch-v0",
    "neighborhood": "storagegym/Neighborhood-v0",
}


def register() -> None:
    for name, env_id in ENV_IDS.items():
        gymnasium.register(
            env_id,
            entry_point="storagegym.envs.single:StorageEnv",
            vector_entry_point="storagegym.envs.vector:StorageVectorEnv",
            kwargs={"system": name},
        )


def system_name(env_id: str) -> str:
    """The short name for an environment id, or for the short name itself."""
    for name, known_id in ENV_IDS.items():
        if env_id in (name, known_id, f"storagegym:{known_id}"):
            return name
    raise InputError(f"There is no environment {env_id!r}. Use one of: {', '.join(ENV_IDS.values())}.")


def system_class(env_id: str) -> type["System[Any]"]:
    name = system_name(env_id)
    found: type[System[Any]] = getattr(importlib.import_module(f"storagegym.envs.{name}"), name.title())
    return found


def make_system(env_id: str, **options: Any) -> "System[Any]":
    return system_class(env_id)(**options)
