"""The value function of `home/arbitrage`, and the policy that comes with it.

A network gives the worth of each stretch of stored energy, on a lattice on which full power is a whole
number of cells.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ceilings.bound import Draws, sample_next
from ceilings.network import Effort, Network, fading, fit, hats, new_network, outputs, simulate
from storagegym._util.arrays import Floats, Floats32
from storagegym.baselines.controller import Controller, Memory
from storagegym.baselines.hindsight import StatePrices
from storagegym.core.run import Run
from storagegym.systems.home.dynamics import action_for
from storagegym.systems.home.market import SLOTS_PER_DAY, TYPICAL_PRICE, fitted, price_at

CELLS, UP, DOWN = 287, 11, 13
# The worth jumps where whole slots of full power lead to an empty or to a full battery.
CUTS = np.unique(np.r_[np.arange(0, CELLS, DOWN), CELLS - np.arange(0, CELLS, UP)])
STRETCH = np.searchsorted(CUTS, np.arange(CELLS), "right") - 1  # of each cell
EDGES = np.array([1, 2, 3, 5, 8, 13, 19, 25, 37, 49, 67, 91, 121, 157, 205, 253, 301])  # slots ahead
LEVELS = np.linspace(-4, 6, 41)  # of the normal variable, at which expected prices are tabled
TRAINING_SLOTS, TRACE = 3 * SLOTS_PER_DAY, 0.96
# Training begins more often in dear and unusual weeks, which hold much of the profit.
WIDER, DEARER, SLOWEST = 1.2, 0.35, 5  # the last is the number of a fluctuation
BEYOND = 100.0  # $/kWh, the worth below an empty battery
NEAR = np.arange(-2, 2)  # the cells around a level, over which its slope is averaged


class Arbitrage:
    draws, training_draws, effort = Draws(128, 1.5), Draws(8, 1.6), Effort(250, 24, 200, 8)

    def __init__(self, system: Any) -> None:
        self.system, self.law, self.p = system, system.law(), system.physics
        self.cell = self.p.max_charge * self.p.charge_efficiency / UP
        readings = [self.law.reading]
        for _ in range(EDGES[-1]):
            readings.append(readings[-1] @ self.law.turn)
        self.windows = np.array([readings[0], *(np.mean(readings[a:b], axis=0) for a, b in pairwise(EDGES))])
        self.expected_prices = jnp.array(_expected_prices(np.cumsum((readings @ self.law.gain) ** 2)))
        self.network = new_network(64, 96, np.linspace(1, 0.3, len(CUTS) - 1))
        self._play, self._slopes = jax.jit(self._played), jax.jit(self._slopes_at)

    def features(self, hidden: jax.Array, left: jax.Array) -> jax.Array:
        """Make the network's inputs. `left` counts the slots after this one."""
        slot, means = hidden[..., 0], hidden[..., 1:] @ self.windows.T
        left = jnp.broadcast_to(left, slot.shape)
        place = ((means[..., 1:] - LEVELS[0]) / (LEVELS[1] - LEVELS[0])).clip(0, len(LEVELS) - 1.001)
        index = (slot.astype(int)[..., None] * (len(EDGES) - 1) + np.arange(len(EDGES) - 1)) * len(
            LEVELS
        ) + place.astype(int)
        low, high = self.expected_prices[index], self.expected_prices[index + 1]
        prices = jnp.where(EDGES[:-1] <= left[..., None], low + place % 1 * (high - low), 0) - 0.7
        angle = slot * (2 * np.pi / SLOTS_PER_DAY)
        clock = jnp.stack([jnp.sin(angle), jnp.cos(angle), slot % 12 / 6 - 1, left < SLOTS_PER_DAY], axis=-1)
        return jnp.concatenate([means, prices, hats(slot / 12), clock, fading(left, 6, 24, 72)], axis=-1)

    def worths(self, network: Network, features: jax.Array, left: jax.Array) -> jax.Array:
        """Give the worth of each stretch after the slot, in $/kWh."""
        growth = jnp.exp(outputs(network, features).clip(-5, 6))
        return TYPICAL_PRICE * (growth - 1 / growth) / 2 * (left[..., None] > 0)

    def _margins(self, price: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Give what a stored kWh costs, and what it earns."""
        cost = price[..., None] / self.p.charge_efficiency
        return cost, jnp.minimum((price[..., None] - self.p.wear_cost) * self.p.discharge_efficiency, cost)

    def _before(self, price: jax.Array, below: jax.Array, here: jax.Array, above: jax.Array) -> jax.Array:
        """Compute a cell's worth before a slot, from those after it here and a full move away."""
        cost, earning = self._margins(price)
        return (
            jnp.maximum(jnp.minimum(cost, here), above)
            + jnp.minimum(jnp.maximum(earning, here), below)
            - here
        )

    def level_after(self, worths: jax.Array, price: jax.Array, energy: jax.Array) -> jax.Array:
        """Find the best level that the slot can reach."""
        (cost, earning), p = self._margins(price), self.p
        fill, keep = ((worths > margin) @ (np.diff(CUTS) * self.cell) for margin in (cost, earning))
        reach = energy - p.max_discharge / p.discharge_efficiency, energy + p.max_charge * p.charge_efficiency
        return jnp.minimum(energy.clip(fill, keep).clip(*reach), p.capacity)

    def _played(self, network: Network, hidden: jax.Array, price: jax.Array) -> jax.Array:
        left = jnp.arange(len(price))[::-1]
        worths = self.worths(network, self.features(hidden, left), left)
        return jax.lax.scan(
            lambda energy, slot: (self.level_after(*slot, energy),) * 2, jnp.zeros(()), (worths, price)
        )[1]

    def _slopes_at(
        self, network: Network, hidden: jax.Array, price: jax.Array, energy: jax.Array
    ) -> jax.Array:
        left = jnp.arange(len(energy))[::-1]
        cells = (jnp.rint(energy / self.cell).astype(int)[:, None] + NEAR).clip(0, CELLS - 1)

        def one_draw(draw: Any) -> jax.Array:
            worths = self.worths(network, self.features(draw[0], left), left)

            def at(cell: jax.Array) -> jax.Array:
                inside = jnp.take_along_axis(worths, jnp.array(STRETCH)[cell.clip(0, CELLS - 1)], axis=-1)
                return jnp.where(cell < 0, BEYOND, jnp.where(cell < CELLS, inside, -BEYOND))

            return self._before(draw[1], at(cells - DOWN), at(cells), at(cells + UP)).mean(
                axis=-1, keepdims=True
            )

        slopes: jax.Array = jax.lax.map(one_draw, (hidden, price))
        return slopes

    def fitted(self, share: float = 1.0) -> Self:
        """Fit the network on simulated episodes, for a share of the usual rounds."""
        examples = partial(self._examples, random=np.random.default_rng(0), targets=jax.jit(self._targets))
        self.network = fit(self.network, self.effort.scaled(share), examples, _loss)
        return self

    def _examples(self, network: Network, random: np.random.Generator, targets: Any) -> Any:
        first = self.law.first(random, self.effort.episodes)
        first[:, 1:] *= WIDER
        first[:, 1 + SLOWEST] += DEARER
        hidden = simulate(self.law, first, TRAINING_SLOTS, random)
        others, weights = sample_next(self.law, hidden[:-1], self.training_draws, random)
        both = np.concatenate([hidden[None, 1:], others]).swapaxes(0, 1)
        return targets(network, both, self.law.inputs(both)["buy_price"], weights.swapaxes(0, 1))

    def _targets(self, network: Network, hidden: jax.Array, price: jax.Array, weights: jax.Array) -> Any:
        """Make TD(λ) targets for every cell. The axes are slot, draw and episode. Draw 0 is the true one."""

        def shifted(cells: jax.Array, beyond: float) -> tuple[jax.Array, jax.Array, jax.Array]:
            edge = jnp.full((*cells.shape[:-1], DOWN), beyond)
            padded = jnp.concatenate([edge, cells, -edge], axis=-1)
            return padded[..., :CELLS], cells, padded[..., DOWN + UP : DOWN + UP + CELLS]

        def back(later: jax.Array, slot: Any) -> Any:
            hidden, price, weights, left = slot
            features = self.features(hidden, left)
            worths = shifted(self.worths(network, features, left)[..., STRETCH], BEYOND)
            before, (below, here, above) = self._before(price, *worths), (one[0] for one in worths)
            expected = before[0] + (weights[..., None] * (before[1:] - before[0])).sum(axis=0)
            cost, earning = self._margins(price[0])
            lower, own, upper = shifted(later - here, 0.0)
            error = jnp.select(
                [above > cost, here > cost, here > earning, below > earning], [upper, 0.0, own, 0.0], lower
            )
            by_stretch = later @ (np.eye(len(CUTS) - 1)[STRETCH] / np.diff(CUTS))
            return expected + TRACE * error, (features[0], by_stretch)

        slots = hidden, price, weights, jnp.arange(len(price))[::-1]
        arrays = jax.lax.scan(back, jnp.zeros((price.shape[-1], CELLS)), slots, reverse=True)[1]
        return [array[:-1].reshape(-1, array.shape[-1]) for array in arrays]

    def follow(self, hidden: Floats32) -> "Way":
        levels = self._play(self.network, hidden[1:], self.law.inputs(hidden[1:])["buy_price"])
        return Way(self, np.asarray(levels, np.float64)[:, None])

    def states_of(self, run: Run) -> Floats:
        return run["energy"][1:, None]

    def prices(self, weights: Floats) -> StatePrices:
        return {"energy": weights[:, 0]}

    def policy(self) -> "ArbitragePolicy":
        return ArbitragePolicy(self)


def _expected_prices(variances: Floats) -> Floats:
    """Table the expected price, as the market's own tables hold it, by slot of the day, window and level."""
    noise, table = np.linspace(-5, 5, 201), []
    for first, end in pairwise(EDGES):
        outcomes = LEVELS[:, None] + np.sqrt(variances[first - 1 : end - 1].mean()) * noise
        by_hour = np.array(
            [
                np.average(price_at(hour, outcomes), axis=1, weights=np.exp(-(noise**2) / 2))
                for hour in range(24)
            ]
        )
        hours = (np.arange(SLOTS_PER_DAY)[:, None] + np.arange(first, end)) % SLOTS_PER_DAY // 12
        table.append(by_hour[hours].mean(axis=1))
    return np.asarray(np.arcsinh(np.stack(table, axis=1) / TYPICAL_PRICE)).ravel()


def _loss(network: Network, batch: Any) -> jax.Array:
    """Weigh errors less where the worth is high, in a way that leaves the mean as the best answer."""
    answer = outputs(network, batch[0])
    fixed = jax.lax.stop_gradient(answer).clip(-5, 6)
    return jnp.mean(
        jnp.sum(answer * (jnp.sinh(fixed) - batch[1] / TYPICAL_PRICE) / jnp.sqrt(jnp.cosh(fixed)), axis=1)
    )


@dataclass(frozen=True)
class Way:
    """The `Reference` of `Arbitrage`."""

    guide: Arbitrage
    states: Floats

    def slopes(self, hidden: Floats32) -> Floats:
        guide, before = self.guide, np.append(0.0, self.states[:-1])
        return np.asarray(guide._slopes(guide.network, hidden, guide.law.inputs(hidden)["buy_price"], before))


class ArbitragePolicy(Controller[Any]):
    """Filters the hidden state from the prices of this episode alone, and trades at the network's worths."""

    def __init__(self, guide: Arbitrage) -> None:
        super().__init__(guide.system)
        law, doubt, self.gains = guide.law, guide.law.spread, []
        for _ in range(guide.system.params.episode_slots):
            self.gains.append(doubt @ law.reading / (law.reading @ doubt @ law.reading))
            doubt = (
                law.turn @ (doubt - np.outer(self.gains[-1], law.reading @ doubt)) @ law.turn.T + law.fresh
            )
        self.guide, self._decide = guide, jax.jit(self._level)

    def _level(self, hidden: jax.Array, left: jax.Array, price: jax.Array, energy: jax.Array) -> jax.Array:
        guide = self.guide
        return guide.level_after(
            guide.worths(guide.network, guide.features(hidden, left), left), price, energy
        )

    def start(self, rows: int) -> Memory:
        return {"means": np.zeros((rows, len(self.guide.law.gain)))}

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        law, p, scores = self.guide.law, self.system.physics, fitted()["normal_scores"]
        left, price, energy = (
            self.system.layout.read(observations, name) for name in ("time_left", "buy_price", "energy")
        )
        past = (len(self.gains) - left).astype(int)
        curved, hours, normal = (
            np.arcsinh(price / TYPICAL_PRICE),
            past % SLOTS_PER_DAY // 12,
            np.empty(len(price)),
        )
        for hour in np.unique(hours):
            normal[hours == hour] = np.interp(
                curved[hours == hour], fitted()["tables"][hour] + 1e-4 * scores, scores
            )
        means = memory["means"] @ law.turn.T
        memory["means"][:] = means + (normal - means @ law.reading)[:, None] * np.array(
            [self.gains[slot] for slot in past]
        )
        hidden = np.column_stack([past % SLOTS_PER_DAY, memory["means"]])
        change = np.asarray(self._decide(hidden, left - 1, price, energy)) - energy
        return action_for(p, np.maximum(change / p.charge_efficiency, change * p.discharge_efficiency))
