"""Spaces as gymnax has them, which draw their samples from a key."""

import sys
from dataclasses import dataclass
from typing import Any

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np


@dataclass(frozen=True, eq=False)
class Box:
    """Arrays of numbers between two bounds."""

    low: jax.Array
    high: jax.Array
    shape: tuple[int, ...]
    dtype = np.dtype(np.float32)

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, value: Any) -> jax.Array:
        return jnp.all((self.low <= value) & (value <= self.high))


@dataclass(frozen=True)
class Discrete:
    """The whole numbers below `n`."""

    n: int
    shape, dtype = (), np.dtype(np.int32)

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.randint(key, (), 0, self.n, self.dtype)

    def contains(self, value: Any) -> jax.Array:
        return jnp.all((value >= 0) & (value < self.n))


def space_like(space: Any) -> Any:
    """Convert a space of Gymnasium. A program that has imported gymnax gets the classes of gymnax."""
    classes = sys.modules.get("gymnax.environments.spaces", sys.modules[__name__])
    if isinstance(space, gymnasium.spaces.Discrete):
        return classes.Discrete(int(space.n))
    return classes.Box(jnp.asarray(space.low), jnp.asarray(space.high), space.shape)
