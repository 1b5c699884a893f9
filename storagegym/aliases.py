"""Names for the types that the public functions take. They are text, so importing them loads nothing."""

from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping, Sequence
    from pathlib import Path

    from gymnasium import Env
    from gymnasium.spaces import Box, Discrete
    from gymnasium.vector import VectorEnv
    from numpy.typing import ArrayLike, NDArray
    from pettingzoo import ParallelEnv
    from stable_baselines3.common.vec_env import VecEnv

    from storagegym.agents.recipes import Recipe
    from storagegym.baselines.controller import Controller, Policy
    from storagegym.core.system import System
    from storagegym.data.formats.sources import Source
    from storagegym.data.series import Series
    from storagegym.tasks.task import Task

Environment: TypeAlias = "Env[Any, Any] | VectorEnv[Any, Any, Any] | VecEnv | ParallelEnv"
"""A single, vector, Stable-Baselines3 or PettingZoo environment of storagegym, with or without wrappers."""

TaskLike: TypeAlias = "str | Task | System[Any] | Environment"
"""A task or its name, a Gymnasium id, a system or an environment."""

Actor: TypeAlias = "Policy | Callable[[Any], ArrayLike]"
"""An object with `predict`, or a function from observations to actions. It may return a torch tensor."""

PolicyLike: TypeAlias = "str | Path | type[Controller[Any]] | Actor | Mapping[str, Actor]"
"""A built-in policy's name, an agent's folder, `"my_module:policy"`, a controller's class, an actor, or a
team's actors by name."""

Data: TypeAlias = "Source | Sequence[Source] | Series | None"
"""Load and solar: a file, a folder, a data set's name, a pandas frame, a list of these, or a `Series`."""

Prices: TypeAlias = "Source | Sequence[Source] | None"
"""Prices: a file, a folder, a pandas frame, or a list of these."""

AgentState: TypeAlias = "tuple[object, list[Any] | None]"
"""What an agent and its wrappers remember between two steps. Pass it back without changing it."""

ActionSpace: TypeAlias = "Box | Discrete"
"""The space of one environment's actions."""

Actions: TypeAlias = "NDArray[Any]"
"""A batch of actions: floats for a `Box`, and whole numbers for a `Discrete` space."""

Recipes: TypeAlias = "Mapping[str, Recipe | Callable[[Any], Recipe]]"
"""By kind of task, a recipe or a function that makes one from the system."""
