"""Wrappers for training, each usable on single, vector and SB3 environments through `wrap`."""

from typing import Any

import gymnasium

from storagegym.wrappers.actions import DiscreteGrid, DiscreteModes, OperatorSeat, Residual, StorageOnly
from storagegym.wrappers.base import Wrapper, batch_of, layers
from storagegym.wrappers.gym import WrappedEnv, WrappedVectorEnv
from storagegym.wrappers.observations import Features, Fleet
from storagegym.wrappers.reward import RelativeReward

__all__ = [
    "DiscreteGrid",
    "DiscreteModes",
    "Features",
    "Fleet",
    "OperatorSeat",
    "RelativeReward",
    "Residual",
    "StorageOnly",
    "Wrapper",
    "wrap",
]


def wrap(env: Any, *wrappers: Wrapper) -> Any:
    """An environment of the same kind with these wrappers applied, the innermost first."""
    batch_of(env)
    if "wrapped" in vars(env):  # wrapping twice makes one stack
        _, inner, *_ = layers(env)
        return wrap(inner, *env.wrapped.stack.wrappers, *wrappers)
    if isinstance(env, gymnasium.Env):
        return WrappedEnv(env, wrappers)
    if isinstance(env, gymnasium.vector.VectorEnv):
        return WrappedVectorEnv(env, wrappers)
    from storagegym.wrappers.sb3 import WrappedVecEnv

    return WrappedVecEnv(env, wrappers)
