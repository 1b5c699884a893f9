"""Analytic policy gradients: the policy follows the gradient of the return through the physics."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from gymnasium.spaces import flatdim

from storagegym.agents.in_jax.learner import JaxLearner, Progress, forward
from storagegym.traced.env import EnvParams


class Apg(JaxLearner):
    """The learner `apg`."""

    def prepare(self) -> None:
        self.output, self.outputs = "tanh", int(flatdim(self.env.stack.action_space))
        self.optimiser = optax.scale_by_adam(b1=0.7, b2=0.95)

    @property
    def round_slots(self) -> int:
        return min(int(self.settings.n_steps), self.params.max_steps_in_episode)

    def first_slots(self) -> Any:
        """Begin at the start of the episode if a round can play it whole."""
        spread = super().first_slots()
        return spread if self.round_slots < self.params.max_steps_in_episode else np.zeros_like(spread)

    def first_weights(self, random: np.random.Generator) -> dict[str, Any]:
        return {"policy": self.first_layers(self.outputs, 0.01, random)}

    def round(self, progress: Progress, params: EnvParams, key: jax.Array, left: jax.Array) -> Progress:
        # The noise carries actions out of dead bands and away from limits, where there is no gradient.
        noise = jax.random.normal(key, (self.round_slots, self.recipe.n_envs, self.outputs), np.float32)

        def mean_reward(weights: jax.Array) -> Any:
            layers = self.unpack(weights)["policy"]

            def play(now: Any, noise: jax.Array) -> Any:
                outputs = forward(layers, now[0])
                actions = jnp.tanh(outputs + self.settings.noise * left * noise)
                *following, rewards, _ = self.step(now[1], actions, params)
                return following, rewards.mean() - self.settings.pull * left * (outputs**2).mean()

            # The potential in the rewards stands for what follows the last step.
            reached, rewards = jax.lax.scan(play, [progress.observations, progress.states], noise)
            return rewards.mean(), reached

        gradient, reached = jax.grad(mean_reward, has_aux=True)(progress.weights)
        # A few gradients are a million times as long as the usual one, so only their directions count.
        direction = gradient / (jnp.linalg.norm(gradient) + 1e-12)
        change, optimiser = self.optimiser.update(direction, progress.optimiser)
        return Progress(progress.weights + self.recipe.learning_rate * left * change, optimiser, *reached)
