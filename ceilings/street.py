"""The value function of `neighborhood/street`. Its state is the mean energy, and the demand's running sum.

The return is the square of that sum over the slots, less the sum of the squared demands. All batteries are
taken as one, which only the value function does: the bound itself solves the true street.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ceilings.bound import Draws
from ceilings.costates import Move, bisect, from_each_slot_on
from ceilings.homes import WINDOWS, HomesCostates
from ceilings.network import Effort, fading, hats
from storagegym._util.arrays import Floats
from storagegym.baselines.hindsight import StatePrices
from storagegym.core.run import Run

HOURS = 0.5
USUAL, DEMAND = -3, -1  # the columns of `seen` with the usual mean of the day, and with the net load


class Street(HomesCostates):
    draws, effort, trace = Draws(256), Effort(100, 96, 100), 0.9
    demand, until_midnight = "mean_demand", False

    def __init__(self, system: Any) -> None:
        super().__init__(system)
        p = system.physics
        self.homes, self.start = p.homes, np.zeros(2)
        self.capacity, self.most_in, self.most_out = (
            one.sum() / p.homes for one in (p.capacity, p.max_charge, p.max_discharge)
        )
        self.gain, self.loss = p.charge_efficiency.mean(), p.discharge_efficiency.mean()

    def features(self, seen: jax.Array, state: jax.Array, left: jax.Array) -> jax.Array:
        energy, past = state[..., 0], self.slots - 1 - left
        ahead = 4 * (state[..., 1] - seen[..., USUAL] * past)
        own = (
            *((seen[..., column] - 0.5) * factor for column, factor in ((DEMAND, 1.4), (USUAL, 3))),
            energy - self.capacity / 2,
            1 / (0.5 + energy),
            1 / (0.5 + self.capacity - energy),
            ahead / self.slots,
            ahead / (past + 11),
            2 * left / self.slots,
        )
        shared = (
            seen[..., :WINDOWS] * 1.4,
            seen[..., WINDOWS:USUAL],
            hats(seen[..., -2]),
            fading(left, 4, 16, 60),
        )
        return jnp.concatenate([*shared, jnp.stack(own, axis=-1)], axis=-1)

    def move(self, answer: jax.Array, seen: jax.Array, state: jax.Array, left: jax.Array) -> Move:
        worth, per_demand = jnp.moveaxis(self.worths(answer, seen, state, state, left), -1, 0)
        worth, spare, energy = (
            jnp.where(left > 0, worth, 0),
            per_demand / 2 - seen[..., DEMAND],
            state[..., 0],
        )

        def flows(worth: jax.Array) -> tuple[jax.Array, jax.Array]:
            """Give the power drawn and the energy after it. Batteries waste energy that is a burden."""
            pull = worth * HOURS / 2
            one_way = (spare + pull * self.gain).clip(0, self.most_in) - (-spare - pull / self.loss).clip(
                0, self.most_out
            )
            power = jnp.where(worth < 0, (spare + pull).clip(-self.most_out, self.most_in), one_way)
            unused = 1 - jnp.maximum(power / self.most_in, -power / self.most_out)
            both_ways = (-50 * worth).clip(0, 1) * unused / (1 / self.most_in + 1 / self.most_out)
            stored = jnp.minimum(power * self.gain, power / self.loss) - both_ways * (
                1 / self.loss - self.gain
            )
            return power, energy + HOURS * stored

        wanted = flows(worth)[1]
        level = wanted.clip(0, self.capacity)
        ends = jnp.where(wanted > level, worth - 20, worth), jnp.where(wanted < level, worth + 20, worth)
        worth = bisect(lambda tried: flows(tried)[1] <= level, *ends)
        after = jnp.stack([level, state[..., 1] + seen[..., DEMAND] + flows(worth)[0]], axis=-1)
        free = jnp.stack([wanted == level, jnp.ones(left.shape, bool)], axis=-1)
        return Move(after, jnp.stack([worth, per_demand], axis=-1), free)

    def worths(
        self, answer: jax.Array, seen: jax.Array, before: jax.Array, after: jax.Array, left: jax.Array
    ) -> jax.Array:
        final_sum = before[..., 1] + (left + 1) * (seen[..., USUAL] + answer[..., 1] / 4)
        return jnp.stack([answer[..., 0], 2 * final_sum / self.slots], axis=-1)

    def last_worths(self, state: jax.Array, worths: jax.Array) -> jax.Array:
        return state * jnp.array([0, 2 / self.slots])

    def error_scale(self, left: jax.Array) -> jax.Array:
        return jnp.stack([jnp.ones_like(left), 2 * self.slots / (left + 1)], axis=-1)

    def states_of(self, run: Run) -> Floats:
        return np.column_stack([run["energy"][1:].mean(axis=1), run["mean_demand"].cumsum()])

    def prices(self, weights: Floats) -> StatePrices:
        return {"energy": weights[:, :1] / self.homes, "mean_demand": from_each_slot_on(weights[:, 1])}
