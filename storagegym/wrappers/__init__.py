"""Wrappers for training, each usable on single, vector and SB3 environments through `wrap`."""

from typing import TYPE_CHECKING, Any, overload

import gymnasium

from storagegym.aliases import Environment
from storagegym.envs.unwrap import batch_of, layer_of, layers
from storagegym.errors import InputError
from storagegym.wrappers.actions import (
    DeadBand,
    DiscreteGrid,
    DiscreteModes,
    EnergyLevels,
    OperatorSeat,
    Residual,
    StorageOnly,
)
from storagegym.wrappers.base import Wrapper
from storagegym.wrappers.fusion import WithStack
from storagegym.wrappers.gym import WrappedEnv, WrappedVectorEnv
from storagegym.wrappers.observations import Features, Fleet, Hide
from storagegym.wrappers.other_libraries import is_named
from storagegym.wrappers.reward import RelativeReward
from storagegym.wrappers.task_envs import OfTaskId
from storagegym.wrappers.teams.vector import TeamVectorEnv, teams_of

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
    from stable_baselines3.common.vec_env import VecEnv

__all__ = [
    "DeadBand", "DiscreteGrid", "DiscreteModes", "EnergyLevels", "Features", "Fleet", "Hide", "OperatorSeat",
    "RelativeReward", "Residual", "StorageOnly", "Wrapper", "wrap",
]  # fmt: skip

_CHECKING = (gymnasium.wrappers.OrderEnforcing, gymnasium.wrappers.PassiveEnvChecker)  # which gym.make adds


@overload
def wrap(env: gymnasium.Env[Any, Any], *wrappers: Wrapper) -> WrappedEnv: ...
@overload
def wrap(env: gymnasium.vector.VectorEnv[Any, Any, Any], *wrappers: Wrapper) -> WrappedVectorEnv: ...
@overload
def wrap(env: "VecEnv", *wrappers: Wrapper) -> "VecEnv": ...
@overload
def wrap(env: "ParallelEnv", *wrappers: Wrapper) -> "ParallelEnv": ...
def wrap(env: Environment, *wrappers: Wrapper) -> Environment:
    """Apply wrappers to an environment.

    Args:
        env: A single, vector, Stable-Baselines3 or PettingZoo environment of storagegym, or a batch of teams.
        *wrappers: The wrappers, the innermost first. Put those of other libraries around the result.

    Returns:
        An environment of the same kind.

    Example:
        >>> from storagegym.wrappers import Fleet, RelativeReward, wrap
        >>> envs = wrap(gym.make_vec("storagegym/Aggregator-v0", 64), Fleet(), RelativeReward())
        >>> envs.action_space.shape
        (64, 3)
    """
    batch_of(env)
    if (teams := layer_of(env, TeamVectorEnv)) is not None:
        if is_named(env, "StorageParallelEnv"):
            parallel: Any = type(env)
            return parallel(teams, teams.render_mode, wrappers, teams.sees, teams.rewards)
        if env is not teams:
            raise InputError("A team takes storagegym's wrappers first. Give them to make_team_vec.")
        return teams_of(teams, wrappers)
    outermost = next(layer for layer in layers(env) if type(layer) not in _CHECKING)
    if isinstance(outermost, OfTaskId):  # a task's id is a stack already
        env = outermost.env
    if isinstance(env, WithStack):  # wrapping twice makes one stack
        _, inner, *_ = layers(env)
        return wrap(inner, *env.wrapped.stack.wrappers, *wrappers)
    if isinstance(env, gymnasium.Env):
        return WrappedEnv(env, wrappers)
    if isinstance(env, gymnasium.vector.VectorEnv):
        return WrappedVectorEnv(env, wrappers)
    from storagegym.wrappers.sb3 import WrappedVecEnv

    return WrappedVecEnv(env, wrappers)
