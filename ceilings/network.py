"""A small network, fitted to targets that are made anew in each round from its own outputs."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from storagegym._util.arrays import Floats32
from storagegym._util.progress import track
from storagegym.core.law import Law

Network = list[tuple[jax.Array, jax.Array]]
BATCH = 512


class Effort(NamedTuple):
    """How long a network is fitted."""

    rounds: int
    episodes: int  # in a round
    updates: int  # in a round
    kept_rounds: int = 3  # whose targets the updates draw from
    learning_rate: float = 3e-3

    def scaled(self, share: float) -> "Effort":
        """Keep a share of the rounds."""
        return self._replace(rounds=max(round(share * self.rounds), 1))


def new_network(inputs: int, hidden: int, start: Any) -> Network:
    """Make a network whose outputs are near `start` at first."""
    random, layers = np.random.default_rng(0), []
    for before, after in pairwise((inputs, hidden, hidden, len(start))):
        layers.append((jnp.array(random.uniform(-1, 1, (before, after)) / before**0.5), jnp.zeros(after)))
    return [*layers[:2], (0.1 * layers[2][0], jnp.array(start, jnp.float32))]


def outputs(network: Network, features: jax.Array) -> jax.Array:
    """Run the network."""
    (first, a), (second, b), (last, c) = network
    hidden = jax.nn.silu(features @ first + a)
    return (hidden + jax.nn.silu(hidden @ second + b)) @ last + c


def hats(hour: jax.Array) -> jax.Array:
    """Encode the time of day by 24 overlapping triangles."""
    return 2 * jnp.maximum(0, 1 - abs((hour[..., None] - jnp.arange(24) + 12) % 24 - 12))


def fading(left: jax.Array, *slots: float) -> jax.Array:
    """Encode the slots that are left, so that the last ones stand out."""
    return 2 * jnp.exp(-left[..., None] / jnp.array(slots))


def simulate(law: Law, first: Floats32, slots: int, random: np.random.Generator) -> Floats32:
    """Draw the hidden states of new episodes, as `[1 + slots, episodes, hidden]`."""
    hidden = [first]
    for noise in random.standard_normal((slots, len(first), law.noises), np.float32):
        hidden.append(law.following(hidden[-1], noise))
    return np.stack(hidden)


def fit(
    network: Network,
    effort: Effort,
    examples: Callable[[Network], Any],
    loss: Callable[[Network, Any], jax.Array],
) -> Network:
    """Fit the network. `examples` gives a round's arrays, each with a row for each example."""
    updates = effort.rounds * effort.updates
    rate = optax.linear_schedule(effort.learning_rate, 1e-5, updates - updates // 3, updates // 3)
    adam = optax.chain(optax.clip_by_global_norm(20.0), optax.adam(rate, b2=0.99))

    @jax.jit
    def improve(both: Any, batches: Any) -> Any:
        def update(both: Any, batch: Any) -> Any:
            changes, moments = adam.update(jax.grad(loss)(both[0], batch), both[1])
            return (optax.apply_updates(both[0], changes), moments), None

        return jax.lax.scan(update, both, batches)[0]

    random, moments = np.random.default_rng(0), adam.init(network)
    kept: list[Network] = []
    for _ in track(range(effort.rounds), "Fitting the value function"):
        kept = [*kept, jax.tree.map(np.asarray, examples(network))][-effort.kept_rounds :]
        whole = jax.tree.map(lambda *parts: np.concatenate(parts), *kept)
        rows = random.integers(len(whole[0]), size=(effort.updates, BATCH))
        network, moments = improve((network, moments), [part[rows] for part in whole])
    return network
