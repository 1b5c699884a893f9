"""What the learners in JAX share: a batch of environments, a small network, and one compiled round."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from storagegym.agents.recipes import Recipe
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.stored.fingerprints import run_fingerprint
from storagegym.stored.network import NORMAL_LIMIT, Network, Output
from storagegym.traced.env import EnvParams, make_jax_env
from storagegym.wrappers.interfaces import INTERFACES
from storagegym.wrappers.stack import interface_name

Layers = list[tuple[Any, Any]]  # the weights and the biases of each layer

_compiled: dict[str, Any] = {}  # of the last run, whose other seeds need the same code


class Progress(NamedTuple):
    """All that changes in training."""

    weights: jax.Array  # as one vector, which makes a step of the optimiser a few operations
    optimiser: Any
    observations: jax.Array
    states: Any


class JaxLearner(ABC):
    """A learner whose round of playing and learning is one compiled function."""

    packages: ClassVar[tuple[str, ...]] = ("jax", "optax")
    output: Output
    optimiser: Any
    siblings = 1  # so many environments in a row meet the same inputs

    def __init__(self, system: System[Any], recipe: Recipe, seed: int, first_seed: int, cores: int) -> None:
        self.recipe, self.settings, self.seed, self.steps = recipe, recipe.settings, seed, 0
        interface = interface_name(recipe.wrappers)
        if interface in INTERFACES:
            self.env, self.params = make_jax_env(system, interface)
        if interface not in INTERFACES or tuple(self.env.stack.wrappers) != recipe.wrappers:
            raise InputError(
                f"{recipe.algo} learns only on the interface of a task's id. Pass the id or the task's name, "
                "without other wrappers or a residual, or use ppo or es."
            )
        self.prepare()
        weights, self.unpack = ravel_pytree(self.first_weights(np.random.default_rng(seed)))
        key = run_fingerprint(system, recipe, 0)
        if key not in _compiled or not system.built_in:  # a user's class may have been edited
            _compiled.clear()
            _compiled[key] = jax.jit(jax.vmap(self.env.reset, (0, None, 0))), jax.jit(self.round)
        reset, self._round = _compiled[key]
        eldest = np.arange(recipe.n_envs) // self.siblings * self.siblings
        seeds = np.uint64(first_seed) + eldest.astype(np.uint64)
        words = np.stack([seeds >> np.uint64(32), seeds], axis=1).astype(np.uint32)
        started = reset(jax.random.wrap_key_data(jnp.asarray(words)), self.params, self.first_slots()[eldest])
        self.progress = Progress(weights, self.optimiser.init(weights), *started)

    @abstractmethod
    def prepare(self) -> None:
        """Check the settings, and set `output` and `optimiser`."""

    @abstractmethod
    def first_weights(self, random: np.random.Generator) -> dict[str, Any]:
        """Draw all that is learned. The layers of the policy are under `"policy"`."""

    @abstractmethod
    def round(self, progress: Progress, params: EnvParams, key: jax.Array, left: jax.Array) -> Progress:
        """Play `round_slots` steps in each environment, and learn. `left` falls from 1 to 0 in a run."""

    @property
    def round_slots(self) -> int:
        return int(self.settings.n_steps)

    def first_slots(self) -> Any:
        """Spread the environments over the episode, so that each round meets all its parts."""
        return np.arange(self.recipe.n_envs) * self.params.max_steps_in_episode // self.recipe.n_envs

    def step(self, states: Any, actions: jax.Array, params: EnvParams) -> Any:
        """Step all environments. Returns the observations, the states, the rewards and the ends."""
        return jax.vmap(self.env.step, (None, 0, 0, None))(jax.random.key(0), states, actions, params)[:4]

    def first_layers(self, outputs: int, gain: float, random: np.random.Generator) -> Layers:
        """Draw a network with two hidden layers, whose weights are orthogonal."""
        sizes, layers = (self.env.layout.size, self.settings.hidden, self.settings.hidden, outputs), []
        for shape, size in zip(pairwise(sizes), (2**0.5, 2**0.5, gain), strict=True):
            first, _, second = np.linalg.svd(random.normal(size=shape), full_matrices=False)
            layers.append(((size * first @ second).astype(np.float32), np.zeros(shape[1], np.float32)))
        return layers

    def learn(self, on_progress: Callable[[], None]) -> None:
        while self.steps < self.recipe.steps:
            key = np.random.SeedSequence([self.seed, self.steps]).generate_state(2)
            left = np.float32(1 - self.steps / self.recipe.steps)
            self.progress = self._round(self.progress, self.params, key, left)
            if not np.isfinite(self.progress.weights).all():
                raise InputError(
                    f"{self.recipe.algo} diverged after {self.steps:,} steps. Use a lower learning_rate."
                )
            self.steps += self.recipe.n_envs * self.round_slots
            on_progress()

    def network(self) -> Network:
        layers = jax.tree.map(np.array, self.unpack(self.progress.weights)["policy"])
        size = self.env.layout.size  # the id has standardised the observation
        return Network(np.zeros(size), np.ones(size), layers, "tanh", self.output)

    def snapshot(self) -> dict[str, Any]:
        arrays = {f"progress/{i}": np.array(one) for i, one in enumerate(jax.tree.leaves(self.progress))}
        return arrays | {"steps": np.array(self.steps)}

    def restore(self, arrays: dict[str, Any]) -> None:
        own, structure = jax.tree.flatten(self.progress)
        stored = [jnp.asarray(arrays[f"progress/{i}"], one.dtype) for i, one in enumerate(own)]
        self.progress, self.steps = jax.tree.unflatten(structure, stored), int(arrays["steps"])


def forward(layers: Layers, observations: jax.Array) -> jax.Array:
    """Compute the last layer of a `Network`."""
    values = observations.clip(-NORMAL_LIMIT, NORMAL_LIMIT)
    for weights, biases in layers[:-1]:
        values = jnp.tanh(values @ weights + biases)
    return jnp.asarray(values @ layers[-1][0] + layers[-1][1])
