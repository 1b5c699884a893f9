"""The value function of `dispatch/solar`. Its state is the energy of the two stores."""

from typing import Any

import jax
import jax.numpy as jnp

from ceilings.bound import Draws
from ceilings.costates import Move, bisect
from ceilings.homes import WINDOWS, HomesCostates
from ceilings.network import Effort, fading, hats
from storagegym._util.arrays import Floats
from storagegym.baselines.hindsight import StatePrices
from storagegym.core.run import Run

CENT, USUAL_WORTH = 0.01, 0.075  # $, and $/kWh
STEEPNESS = 5e4  # kW for each $/kWh by which a store's worth exceeds the price


class Solar(HomesCostates):
    draws, effort, trace = Draws(256), Effort(120, 768, 120), 0.7
    demand, until_midnight = "demand", True

    def __init__(self, system: Any) -> None:
        super().__init__(system)
        self.p, self.start = system.physics, system.physics.initial_energy

    def features(self, seen: jax.Array, state: jax.Array, left: jax.Array) -> jax.Array:
        away, room = state - self.p.final_energy, self.p.capacity - state
        parts = (
            seen[..., :WINDOWS] * 1.5,
            seen[..., WINDOWS:-2],
            hats(seen[..., -2] - 0.5),
            (seen[..., -1:] - 270) / 60,
            fading(left, 2, 4, 16),
            away / 65,
            away / (12 * left[..., None] + 28),
            60 / (30 + state[..., 1:]),
            60 / (30 + room[..., 1:]),
        )
        return jnp.concatenate(parts, axis=-1)

    def move(self, answer: jax.Array, seen: jax.Array, state: jax.Array, left: jax.Array) -> Move:
        p, worths, hours = self.p, USUAL_WORTH + CENT * answer, left[..., None]
        gain, loss = p.charge_efficiency, p.discharge_efficiency
        levels = (
            jnp.maximum(0, p.final_energy - hours * p.max_charge * gain),
            jnp.minimum(p.capacity, p.final_energy + hours * p.max_discharge / loss),
        )
        least, most = (
            jnp.maximum((one - state) / gain, (one - state) * loss).clip(-p.max_discharge, p.max_charge)
            for one in levels
        )

        def wanted(price: jax.Array) -> jax.Array:
            charge = (STEEPNESS * (worths * gain - price[..., None])).clip(0, p.max_charge)
            return jnp.subtract(
                charge, (STEEPNESS * (price[..., None] - worths / loss)).clip(0, p.max_discharge)
            )

        def is_short(price: jax.Array) -> jax.Array:
            output = ((price[..., None] - p.cost_linear) / (2 * p.cost_quadratic)).clip(
                p.min_generation, p.max_generation
            )
            return jnp.greater(
                seen[..., -1] + wanted(price).clip(least, most).sum(axis=-1), output.sum(axis=-1)
            )

        highest = jnp.full(left.shape, p.shortfall_price)
        price = bisect(is_short, -highest, highest)
        charge = wanted(price).clip(least, most)
        free = (charge == wanted(price)) & (hours > 0)
        slopes = jnp.where(free, worths, price[..., None] * jnp.where(charge > 0, 1 / gain, loss))
        return Move(state + jnp.minimum(charge * gain, charge / loss), slopes, free)

    def worths(
        self, answer: jax.Array, seen: jax.Array, before: jax.Array, after: jax.Array, left: jax.Array
    ) -> jax.Array:
        return USUAL_WORTH + CENT * answer

    def last_worths(self, state: jax.Array, worths: jax.Array) -> jax.Array:
        return worths  # the last level is fixed

    def error_scale(self, left: jax.Array) -> jax.Array:
        return jnp.array(1 / CENT)

    def states_of(self, run: Run) -> Floats:
        return run["energy"][1:]

    def prices(self, weights: Floats) -> StatePrices:
        return {"energy": weights}
