"""The value function of `aggregator/wind`, and the policy that comes with it.

Its state is the energy of each of the three kinds of unit, the budget of unserved load, and the generation.
Units of a kind are taken as equal, which only the value function does: the bound solves all thirty.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ceilings.bound import Draws
from ceilings.costates import Costates, Move, bisect, from_each_slot_on
from ceilings.network import Effort, fading, new_network, outputs
from storagegym._util.arrays import Floats, Floats32
from storagegym.baselines.controller import Controller, Memory
from storagegym.baselines.hindsight import StatePrices
from storagegym.core.run import Run
from storagegym.systems.aggregator.baselines.actions import encode
from storagegym.systems.aggregator.baselines.problem import read_slot

KINDS, BUDGET, GENERATION = 3, 3, 4  # the last two are parts of the state
KNOTS = np.array([0.0, 3, 6, 10, 15, 22, 35])  # kWh of generation, at which the network gives a marginal cost
BUDGET_UNIT = 15.0  # cents


class Slot(NamedTuple):
    """What a move needs to know. The first two arrays have a column for each group of equal units."""

    energy: jax.Array
    most_in: jax.Array
    budget: jax.Array
    generation: jax.Array
    net_load: jax.Array  # the base load less all renewable generation
    flexible_load: jax.Array
    buy_price: jax.Array
    sell_price: jax.Array


def marginal_costs(answer: jax.Array) -> jax.Array:
    """Read the later cost of a higher generation at each knot. It is made to rise."""
    rise = 0.02 * jnp.arange(len(KNOTS))
    return jax.lax.cummax(answer[..., GENERATION:] - rise, axis=answer.ndim - 1) + rise


def between_knots(values: jax.Array, generation: jax.Array) -> jax.Array:
    shares = ((generation[..., None] - KNOTS[:-1]) / np.diff(KNOTS)).clip(0, 1)
    return values[..., 0] + (jnp.diff(values) * shares).sum(axis=-1)


def balance(p: Any, slot: Slot, worths: jax.Array, answer: jax.Array) -> Any:
    """Find the price at which the slot balances, and the decisions at it, before and after their limits."""
    groups, costs = slot.energy.shape[-1], marginal_costs(answer)
    gain, loss, wear = p.charge_efficiency[:groups], p.discharge_efficiency[:groups], p.wear_cost[:groups]

    def decisions(price: jax.Array) -> Any:
        wanted = ((gain * worths - price[..., None]) / (2 * wear)).clip(0, slot.most_in)
        wanted -= ((price[..., None] - worths / loss) / (2 * wear)).clip(0, p.max_discharge[:groups])
        charge = wanted.clip(-loss * slot.energy, (p.capacity[:groups] - slot.energy) / gain)
        excess_worth = price * slot.flexible_load - BUDGET_UNIT * answer[..., BUDGET]
        unserved = (0.5 + excess_worth / 2).clip(0, jnp.minimum(1, slot.budget))
        margin = price[..., None] - p.generation_cost[0] - costs[..., :-1]
        output = (margin / jnp.diff(costs)).clip(0, 1) @ np.diff(KNOTS)
        ramped = output.clip(slot.generation - p.max_ramp[0], slot.generation + p.max_ramp[0])
        return wanted, charge, unserved, output, ramped

    def is_short(price: jax.Array) -> Any:
        _, charge, unserved, _, generation = decisions(price)
        charged = charge.sum(axis=-1) * len(p.capacity) / groups
        return slot.net_load + (1 - unserved) * slot.flexible_load + charged > generation

    price = bisect(is_short, slot.sell_price, slot.buy_price)
    return price, *decisions(price)


class Wind(Costates):
    draws, training_draws = Draws(256, 1.5), Draws(4, 1.8)
    effort, trace, passes = Effort(200, 24, 80), 0.97, 2

    def __init__(self, system: Any) -> None:
        super().__init__(system)
        self.p = p = system.physics
        self.capacity, self.count = p.capacity[:KINDS], len(p.capacity) // KINDS
        self.start = np.array([*p.initial_energy[:KINDS], p.max_unserved_share * self.slots, 0.0])
        self.network = new_network(26, 64, [6.5, 6.5, 6.5, 7, *np.linspace(-1, 3, len(KNOTS))])

    def starts(self, random: np.random.Generator, episodes: int) -> Any:
        starts = super().starts(random, episodes)
        starts[:, :KINDS] = self.capacity * random.beta(4, 4, (episodes, KINDS))
        starts[:, BUDGET] += 40 * random.standard_normal(episodes)
        return starts

    def by_kind(self, of_units: Any) -> Any:
        return of_units.reshape(*of_units.shape[:-1], self.count, KINDS)

    def seen(self, hidden: Floats32) -> Floats32:
        inputs = self.law.inputs(hidden)
        most_in = self.by_kind(np.minimum(inputs["renewable"], np.float32(self.p.max_charge))).mean(axis=-2)
        inputs["net_load"] = inputs["base_load"] - inputs["renewable"].sum(axis=-1)
        rest = np.stack([inputs[name] for name in (*Slot._fields[4:], "weather")], axis=-1)
        return np.concatenate([most_in, rest], axis=-1, dtype=np.float32)

    def features(self, seen: jax.Array, state: jax.Array, left: jax.Array) -> jax.Array:
        def squashed(value: jax.Array) -> jax.Array:
            return 2 * value / jnp.sqrt(1 + value**2)

        energy, budget = state[..., :KINDS], state[..., BUDGET]
        away, spare = energy - self.capacity / 2, budget - self.p.max_unserved_share * left
        reach = 0.6 / np.sqrt(self.p.wear_cost[:KINDS]) * left[..., None] + 1.5
        of_budget = (
            (4 * spare / (left + 2)).clip(-2, 3),
            spare / 100,
            squashed(spare / (3 * jnp.sqrt(left + 1))),
            6 / (3 + budget),
            40 / (20 + budget),
            squashed((left - budget) / (0.1 * left + 1)),
            left / 300 - 1.5,
        )
        parts = (
            4 * away / self.capacity,
            6 / (3 + energy),
            6 / (3 + self.capacity - energy),
            squashed(away / reach),
            jnp.stack(of_budget, axis=-1),
            fading(left, 150, 40, 10, 2.5),
            2.0 * (seen[..., -1:] == jnp.arange(3)),
        )
        return jnp.concatenate(parts, axis=-1)

    def move(self, answer: jax.Array, seen: jax.Array, state: jax.Array, left: jax.Array) -> Move:
        p, worths = self.p, answer[..., :KINDS]
        own = state[..., :KINDS], seen[..., :KINDS], state[..., BUDGET], state[..., GENERATION]
        slot = Slot(*own, *jnp.moveaxis(seen[..., KINDS:-1], -1, 0))
        price, wanted, charge, unserved, output, generation = balance(p, slot, worths, answer)
        gain, loss = p.charge_efficiency[:KINDS], p.discharge_efficiency[:KINDS]
        energy = (slot.energy + jnp.minimum(charge * gain, charge / loss)).clip(0, self.capacity)
        budget, budget_worth = jnp.maximum(slot.budget - unserved, 0), BUDGET_UNIT * answer[..., BUDGET]
        has_room, is_ramping = abs(charge - wanted) < 1e-6, abs(generation - output) > 1e-5
        at_limit = (price[..., None] + 2 * p.wear_cost[:KINDS] * charge) * jnp.where(
            wanted > 0, 1 / gain, loss
        )
        margin = price - p.generation_cost[0] - between_knots(marginal_costs(answer), generation)

        def joined(of_kinds: jax.Array, *others: jax.Array) -> jax.Array:
            return jnp.concatenate([of_kinds, jnp.stack(others, axis=-1)], axis=-1)

        slopes = joined(
            self.count * jnp.where(has_room, worths, at_limit),
            jnp.where(budget > 0, budget_worth, jnp.maximum(budget_worth, price * slot.flexible_load)),
            is_ramping * margin,
        )
        return Move(joined(energy, budget, generation), slopes, joined(has_room, budget > 0, is_ramping))

    def worths(
        self, answer: jax.Array, seen: jax.Array, before: jax.Array, after: jax.Array, left: jax.Array
    ) -> jax.Array:
        later_cost = between_knots(answer[..., GENERATION:], after[..., GENERATION])
        stored = answer[..., :GENERATION] * jnp.array([*[self.count] * KINDS, BUDGET_UNIT])
        return jnp.concatenate([stored, -later_cost[..., None]], axis=-1)

    def last_worths(self, state: jax.Array, worths: jax.Array) -> jax.Array:
        low, high = self.p.min_sell_price, self.p.max_buy_price  # the settlement's kink is rounded off
        settled = ((low + high) / 2 - (high - low) * (state[..., :KINDS] - self.start[:KINDS]) / 3).clip(
            low, high
        )
        return jnp.concatenate([self.count * settled, 0 * state[..., KINDS:]], axis=-1)

    def error_scale(self, left: jax.Array) -> jax.Array:
        return jnp.array([*[1 / self.count] * KINDS, 1 / BUDGET_UNIT, 0.35])

    def states_of(self, run: Run) -> Floats:
        budget = self.start[BUDGET] - run["unserved_share"].cumsum()
        return np.column_stack([self.by_kind(run["energy"][1:]).mean(axis=1), budget, run["generation"]])

    def prices(self, weights: Floats) -> StatePrices:
        return {
            "energy": np.tile(weights[:, :KINDS] / self.count, self.count),
            "unserved_share": -from_each_slot_on(weights[:, BUDGET]),
            "generation": weights[:, GENERATION:],
        }

    def policy(self) -> "WindPolicy":
        return WindPolicy(self)


class WindPolicy(Controller[Any]):
    """Asks the network for each three neighbouring units, and balances the slot at those worths."""

    def __init__(self, guide: Wind) -> None:
        super().__init__(guide.system)
        self.guide, self._decide = guide, jax.jit(self._decisions)

    def _decisions(self, slot: Slot, weather: jax.Array, left: jax.Array) -> Any:
        guide, shape = self.guide, (len(left), self.guide.count)
        shared = jnp.stack([slot.budget, slot.generation], axis=-1)[:, None].repeat(guide.count, axis=1)
        energy, left = slot.energy, jnp.broadcast_to(left[:, None], shape)
        for _ in range(guide.passes):
            state = jnp.concatenate([guide.by_kind(energy), shared], axis=-1)
            answer = outputs(
                guide.network,
                guide.features(jnp.broadcast_to(weather[:, None, None], (*shape, 1)), state, left),
            )
            worths = answer[..., :KINDS].reshape(len(left), -1)
            _, _, charge, unserved, _, generation = balance(guide.p, slot, worths, answer.mean(axis=1))
            energy = (slot.energy + charge).clip(0, guide.p.capacity)
        return charge, unserved, generation

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        p, layout = self.system.physics, self.system.layout
        seen = read_slot(layout, observations)
        own = seen.energy, np.minimum(seen.renewable, p.max_charge), seen.budget_left, seen.generation[:, 0]
        net_load = seen.base_load - seen.renewable.sum(axis=1)
        slot = Slot(*map(jnp.asarray, (*own, net_load, seen.flexible_load, seen.buy_price, seen.sell_price)))
        weather, left = (
            layout.read(observations, "weather").argmax(axis=1),
            layout.read(observations, "time_left") - 1,
        )
        charge, unserved, generation = map(np.float64, self._decide(slot, weather, left))
        served = seen.base_load + (1 - unserved) * seen.flexible_load
        return encode(p, seen, np.column_stack([charge, served, -generation]))[0]
