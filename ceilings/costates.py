"""A value function of which a network gives the gradient, along the way of its own policy.

In each slot the network says what the parts of the state are worth, and the model finds the best move at
those worths. The envelope theorem gives the gradient before the slot, and TD(λ) carries it back.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from ceilings.bound import Draws, sample_next
from ceilings.network import Effort, Network, fit, outputs, simulate
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.system import System


class Move(NamedTuple):
    """The best move in a slot. Each array has the parts of the state on its last axis."""

    state: jax.Array  # after it
    slopes: jax.Array  # of the value before it
    free: jax.Array  # whether a change of that part carries over into the next slot


def bisect(is_too_low: Callable[[jax.Array], jax.Array], low: jax.Array, high: jax.Array) -> jax.Array:
    """Find the price between two ends at which a falling excess is zero."""

    def halve(_: int, ends: Any) -> Any:
        middle = (ends[0] + ends[1]) / 2
        rises = is_too_low(middle)
        return jnp.where(rises, middle, ends[0]), jnp.where(rises, ends[1], middle)

    low, high = jax.lax.fori_loop(0, 22, halve, (low, high))
    return (low + high) / 2


class Costates(ABC):
    """A `Guide` for a task whose costs are smooth enough for one gradient in each slot."""

    draws: Draws
    effort: Effort
    training_draws = Draws(2)
    trace: float  # λ
    passes = 1  # with 2, the network is asked again at the state to which its first answer leads
    start: Any  # the state
    network: Network

    def __init__(self, system: System[Any]) -> None:
        self.system, self.law, self.slots = system, system.law(), system.params.episode_slots
        self._play, self._move = jax.jit(self._played), jax.jit(self._decided)

    @abstractmethod
    def seen(self, hidden: Floats32) -> Floats32:
        """Compute all that `features` and `move` need of a slot's hidden state."""

    @abstractmethod
    def features(self, seen: jax.Array, state: jax.Array, left: jax.Array) -> jax.Array:
        """Make the network's inputs. `left` counts the slots after this one."""

    @abstractmethod
    def move(self, answer: jax.Array, seen: jax.Array, state: jax.Array, left: jax.Array) -> Move:
        """Find the best move for the network's answer."""

    @abstractmethod
    def worths(
        self, answer: jax.Array, seen: jax.Array, before: jax.Array, after: jax.Array, left: jax.Array
    ) -> jax.Array:
        """Read from an answer the gradient of the value after a move."""

    @abstractmethod
    def last_worths(self, state: jax.Array, worths: jax.Array) -> jax.Array:
        """Give the true gradient at the end of an episode, where the network's is `worths`."""

    @abstractmethod
    def error_scale(self, left: jax.Array) -> jax.Array:
        """Give the factors on the errors of the worths."""

    def _decided(self, network: Network, seen: jax.Array, state: jax.Array, left: jax.Array) -> Any:
        asked_at = state = jnp.broadcast_to(state, (*seen.shape[:-1], state.shape[-1]))
        left = jnp.broadcast_to(left, seen.shape[:-1])
        for _ in range(self.passes):
            features = self.features(seen, asked_at, left)
            answer = outputs(network, features)
            move = self.move(answer, seen, state, left)
            asked_at = move.state
        return move, features, self.worths(answer, seen, state, move.state, left)

    def _played(self, network: Network, seen: jax.Array, start: jax.Array) -> Any:
        def play(state: jax.Array, slot: Any) -> Any:
            decided = self._decided(network, slot[0], state, slot[1])
            return decided[0].state, (state, *decided)

        return jax.lax.scan(play, start, (seen, self._left))[1]

    @property
    def _left(self) -> Floats32:
        return np.arange(self.slots, dtype=np.float32)[::-1]

    def fitted(self, share: float = 1.0) -> Self:
        """Fit the network on simulated episodes, for a share of the usual rounds."""
        examples = partial(self._examples, random=np.random.default_rng(0), targets=jax.jit(self._targets))
        self.network = fit(self.network, self.effort.scaled(share), examples, self._loss)
        return self

    def starts(self, random: np.random.Generator, episodes: int) -> Any:
        """Choose the states from which the training episodes begin."""
        return np.tile(self.start, (episodes, 1))

    def _examples(self, network: Network, random: np.random.Generator, targets: Any) -> Any:
        hidden = simulate(self.law, self.law.first(random, self.effort.episodes), self.slots, random)
        others, weights = sample_next(self.law, hidden[:-1], self.training_draws, random)
        starts = np.float32(self.starts(random, self.effort.episodes))
        return targets(network, self.seen(hidden[1:]), self.seen(others), weights, starts)

    def _targets(
        self, network: Network, seen: jax.Array, others: jax.Array, weights: jax.Array, starts: jax.Array
    ) -> Any:
        before, moves, features, worths = self._played(network, seen, starts)
        left = jnp.broadcast_to(self._left[:, None], seen.shape[:-1])
        slopes = self._decided(network, others, before, left)[0].slopes
        expected = worths[:-1] + (weights[:, 1:, :, None] * (slopes[:, 1:] - worths[:-1])).sum(axis=0)

        def back(later: jax.Array, slot: Any) -> Any:
            target = slot[0] + self.trace * slot[1] * (later - slot[2])
            return target, target

        last = self.last_worths(moves.state[-1], worths[-1])
        earlier = jax.lax.scan(back, last, (expected, moves.free[1:], worths[1:]), reverse=True)[1]
        arrays = features, seen, before, moves.state, left, jnp.concatenate([earlier, last[None]])
        return [array.reshape(-1, *array.shape[2:]) for array in arrays]

    def _loss(self, network: Network, batch: Any) -> jax.Array:
        features, seen, before, after, left, targets = batch
        errors = (
            self.worths(outputs(network, features), seen, before, after, left) - targets
        ) * self.error_scale(left)
        return jnp.where(abs(errors) < 10, errors**2 / 2, 10 * abs(errors) - 50).mean()

    def follow(self, hidden: Floats32) -> "Way":
        before, moves, *_ = self._play(self.network, self.seen(hidden[1:]), np.float32(self.start))
        return Way(self, before, np.asarray(moves.state, np.float64))


@dataclass(frozen=True)
class Way:
    """The `Reference` of a `Costates`."""

    guide: Costates
    before: jax.Array
    states: Floats

    def slopes(self, hidden: Floats32) -> Floats:
        guide = self.guide
        return np.asarray(guide._move(guide.network, guide.seen(hidden), self.before, guide._left)[0].slopes)


def from_each_slot_on(weights: Floats) -> Floats:
    """Turn weights on a running sum into prices on its terms."""
    return weights[::-1].cumsum(axis=0)[::-1]
