"""PPO in JAX, after Schulman et al., "Proximal Policy Optimization Algorithms"."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from gymnasium.spaces import Discrete, flatdim
from jax.flatten_util import ravel_pytree

from storagegym.agents.in_jax.learner import JaxLearner, Progress, forward
from storagegym.errors import InputError
from storagegym.traced.env import EnvParams

LONGEST_GRADIENT = 0.5  # as in Stable-Baselines3
SHARED_WEIGHT = 0.1  # of that part of the value's error which siblings share, and which is mostly luck


class Ppo(JaxLearner):
    """The learner `jax-ppo`."""

    def prepare(self) -> None:
        if self.settings.n_steps % self.settings.n_minibatches:
            raise InputError("jax-ppo needs an n_steps that is a multiple of n_minibatches. Change one.")
        self.siblings = self.settings.siblings
        if self.recipe.n_envs % self.siblings:
            raise InputError("jax-ppo needs an n_envs that is a multiple of siblings. Change one.")
        self.is_choice = isinstance(self.env.stack.action_space, Discrete)
        self.outputs = int(flatdim(self.env.stack.action_space))
        self.output = "argmax" if self.is_choice else "clip"
        self.optimiser = optax.scale_by_adam(eps=1e-5)

    def first_weights(self, random: np.random.Generator) -> dict[str, Any]:
        return {
            "policy": self.first_layers(self.outputs, 0.01, random),
            "value": self.first_layers(1, 0.01, random),
            "log_std": np.full(self.outputs, self.settings.log_std_init, np.float32),
        }

    def round(self, progress: Progress, params: EnvParams, key: jax.Array, left: jax.Array) -> Progress:
        settings, parts = self.settings, self.unpack(progress.weights)
        playing, ordering = jax.random.split(key)
        draw: Any = jax.random.gumbel if self.is_choice else jax.random.normal
        noise = draw(playing, (settings.n_steps, self.recipe.n_envs, self.outputs), np.float32)

        def play(now: Any, noise: jax.Array) -> Any:
            observations, states = now
            outputs = forward(parts["policy"], observations)
            if self.is_choice:
                actions = played = (outputs + noise).argmax(axis=-1)
            else:
                actions = outputs + noise * jnp.exp(parts["log_std"])
                played = actions.clip(-1, 1)
            *following, rewards, ended = self.step(states, played, params)
            return following, (observations, actions, outputs, rewards.astype(np.float32), ended)

        (last, states), (seen, actions, outputs, rewards, ended) = jax.lax.scan(
            play, [progress.observations, progress.states], noise
        )
        values = jax.lax.map(lambda one: forward(parts["value"], one)[:, 0], jnp.vstack([seen, last[None]]))
        advantages = self._advantages(rewards, values, ended)
        returns = advantages + values[:-1]
        if self.siblings > 1:  # what they share is luck, after Mao et al., on input-driven environments
            groups = advantages.reshape(settings.n_steps, -1, self.siblings)
            advantages = (groups - groups.mean(axis=2, keepdims=True)).reshape(advantages.shape)
        chances, _ = self._log_chance_and_entropy(parts, outputs, actions)
        # A minibatch is a few steps of all environments. They are at different times, so it needs no
        # shuffling.
        batches = [
            one.reshape(settings.n_minibatches, -1, *one.shape[2:])
            for one in (seen, actions, chances, advantages, returns)
        ]

        def improve(now: Any, number: jax.Array) -> Any:
            weights, optimiser = now
            parts = jax.grad(self._loss)(self.unpack(weights), *(one[number] for one in batches))
            # Each network is limited by itself, so that a spike in the value's error leaves the policy alone.
            limit = optax.clip_by_global_norm(LONGEST_GRADIENT)
            gradient, _ = ravel_pytree({name: limit.update(part, None)[0] for name, part in parts.items()})
            change, optimiser = self.optimiser.update(gradient, optimiser)
            return (weights - self.recipe.learning_rate * left * change, optimiser), None

        order = jnp.tile(jnp.arange(settings.n_minibatches), (settings.n_epochs, 1))
        order = jax.random.permutation(ordering, order, axis=1, independent=True).ravel()
        (weights, optimiser), _ = jax.lax.scan(improve, (progress.weights, progress.optimiser), order)
        return Progress(weights, optimiser, last, states)

    def _advantages(self, rewards: jax.Array, values: jax.Array, ended: jax.Array) -> Any:
        """Compute the generalised advantage estimates."""
        discounts = np.float32(self.recipe.gamma) * ~ended

        def back(later: jax.Array, step: Any) -> Any:
            error, discount = step
            advantage = error + self.settings.gae_lambda * discount * later
            return advantage, advantage

        errors = rewards + discounts * values[1:] - values[:-1]
        return jax.lax.scan(back, jnp.zeros_like(errors[0]), (errors, discounts), reverse=True)[1]

    def _log_chance_and_entropy(self, parts: dict[str, Any], outputs: jax.Array, actions: jax.Array) -> Any:
        """Compute the log probability of each action and the mean entropy, both up to a constant."""
        if self.is_choice:
            logs = jax.nn.log_softmax(outputs)
            chosen = jax.nn.one_hot(actions, self.outputs, dtype=logs.dtype)
            return (logs * chosen).sum(-1), -(jnp.exp(logs) * logs).sum(-1).mean()
        deviations, entropy = (actions - outputs) * jnp.exp(-parts["log_std"]), parts["log_std"].sum()
        return -0.5 * (deviations**2).sum(-1) - entropy, entropy

    def _loss(self, parts: dict[str, Any], *batch: jax.Array) -> Any:
        seen, actions, earlier, advantages, returns = batch
        reach = self.settings.clip_range
        chances, entropy = self._log_chance_and_entropy(parts, forward(parts["policy"], seen), actions)
        ratio = jnp.exp(chances - earlier)
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        gain = jnp.minimum(advantages * ratio, advantages * ratio.clip(1 - reach, 1 + reach)).mean()
        errors = (forward(parts["value"], seen)[:, 0] - returns).reshape(-1, self.siblings)
        shared = errors.mean(axis=1, keepdims=True)
        error = ((errors - shared) ** 2).mean() + SHARED_WEIGHT * (shared**2).mean()
        return error - gain - self.settings.ent_coef * entropy
