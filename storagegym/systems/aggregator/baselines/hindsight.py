"""P1 over one episode whose inputs are all known, with (2) as the episode's budget.

With losses this is a relaxation: a unit may charge and discharge at once, which pays only where stored
energy is worth less than nothing.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from storagegym._util.arrays import Floats
from storagegym.baselines.hindsight import NO_PRICES, Plan, StatePrices, priced
from storagegym.core.convex import amount_at
from storagegym.core.run import Run
from storagegym.systems.aggregator.baselines.actions import encode
from storagegym.systems.aggregator.baselines.powers import Power, minimise
from storagegym.systems.aggregator.baselines.problem import Slot
from storagegym.systems.aggregator.dynamics import Physics
from storagegym.systems.aggregator.system import Aggregator


class Optimum(NamedTuple):
    cost: float
    decisions: Floats  # [slots, the columns of P4 without the market's]
    energy: Floats  # [slots + 1, units]
    generation: Floats  # [slots + 1, generators]


def solve(system: Aggregator, inputs: Run, *, state_prices: StatePrices = NO_PRICES) -> Plan:
    """Solve an episode. `state_prices` may name `energy`, `generation` and `unserved_share`."""
    p = system.physics
    # Without a weather, wear usually keeps storage far from its limits. Leaving them out halves the time.
    may_be_free = not (len(system.source.weather.chain) or state_prices)
    optimum = _optimum(p, inputs, limit_storage=False) if may_be_free else None
    if optimum is None or (optimum.energy < p.min_energy).any() or (optimum.energy > p.capacity).any():
        optimum = _optimum(p, inputs, limit_storage=True, state_prices=state_prices)
    seen = {**inputs, "energy": optimum.energy[:-1], "generation": optimum.generation[:-1]}
    seen["budget_left"] = np.ones(len(optimum.decisions))  # the plan keeps to it already
    slot = Slot(*(np.ascontiguousarray(seen[name]) for name in Slot._fields))
    return Plan(optimum.cost, encode(p, slot, np.ascontiguousarray(optimum.decisions))[0])


def _between(low: Any, high: Any, shape: tuple[int, ...]) -> Any:
    return cp.Variable(shape, bounds=[np.full(shape, low), np.full(shape, high)])


def _worthwhile(factors: Floats, exponent: float, price: float, limits: Floats) -> Floats:
    """Find the amounts, up to their limits, at which a convex cost becomes as steep as this price."""
    return np.minimum([amount_at(factor, price, exponent) for factor in factors], limits)


def _storage(p: Physics, renewable: Floats, limit_discharge: bool) -> tuple[Any, Any, Any]:
    """State each unit's charge under (3) and (6), its change of energy, and the energy that wears it."""
    shape, most_in = renewable.shape, np.minimum(renewable, p.max_charge)
    if p.lossless:
        charge = _between(-p.max_discharge if limit_discharge else -np.inf, most_in, shape)
        return charge, charge, charge
    into, out = _between(0.0, most_in, shape), _between(0.0, p.max_discharge, shape)
    kept, taken = np.full(shape, p.charge_efficiency), np.full(shape, 1 / p.discharge_efficiency)
    return into - out, cp.multiply(kept, into) - cp.multiply(taken, out), into + out


def _optimum(p: Physics, inputs: Run, limit_storage: bool, state_prices: StatePrices = NO_PRICES) -> Optimum:
    renewable, flexible = inputs["renewable"], inputs["flexible_load"]
    slots = len(flexible)
    # No unit reaches its largest discharge if the wear of the last kWh exceeds all that it could earn.
    most_earned = inputs["buy_price"].max() - min(p.min_sell_price, 0.0)
    may_bind = limit_storage or (p.wear_slope(p.max_discharge) <= most_earned).any()
    charge, change, moved = _storage(p, renewable, bool(may_bind))
    unserved = _between(0.0, 1.0, (slots,))  # (1)
    served = inputs["base_load"] + cp.multiply(flexible, 1 - unserved)
    output = _between(0.0, p.max_generation, (slots, len(p.max_generation)))  # (7)
    generation = cp.vstack([p.initial_generation[None], output])
    rise, ramp = generation[1:] - generation[:-1], np.full(output.shape, p.max_ramp)
    traded = cp.Variable(slots)  # bought less sold
    rules = [
        cp.sum(unserved) <= p.max_unserved_share * slots,  # (2)
        rise <= ramp,  # (8)
        rise >= -ramp,
        traded == served + cp.sum(charge, axis=1) - renewable.sum(axis=1) - cp.sum(output, axis=1),  # (10)
    ]
    gained, cost = cp.sum(change, axis=0), cp.sum(output @ p.generation_cost)
    if limit_storage:
        energy = _between(p.min_energy, p.capacity, renewable.shape)  # (5)
        rules.append(energy == cp.vstack([p.initial_energy[None], energy])[:-1] + change)  # (4)
        gained = energy[-1] - p.initial_energy
        cost += priced(state_prices, energy=energy, generation=output, unserved_share=unserved)

    cost += inputs["sell_price"] @ traded + (inputs["buy_price"] - inputs["sell_price"]) @ cp.pos(traded)
    if p.settle:
        cost += cp.sum(cp.maximum(-p.max_buy_price * gained, -p.min_sell_price * gained))
    powers, price = [], max(np.abs([inputs["buy_price"], inputs["sell_price"]]).max(), 1.0)
    forced = p.initial_generation - ramp.cumsum(axis=0)  # while a generator ramps down from its start
    for factors, amounts, exponent, least, most in (
        (p.generation_cost_quadratic, output, p.generation_exponent, forced, p.max_generation),
        (p.wear_cost, moved, p.wear_exponent, 0.0, np.maximum(p.max_charge, p.max_discharge)),
    ):
        if exponent is None or exponent == 1:
            cost += cp.sum((cp.square(amounts) if exponent is None else cp.abs(amounts)) @ factors)
        elif factors.any():
            sizes = np.maximum(_worthwhile(factors, exponent, price, most), least)
            powers.append(Power.of(factors, amounts, exponent, sizes))
    return Optimum(
        minimise(cost, powers, rules, "the aggregator's hindsight problem"),
        np.column_stack([charge.value, served.value, -output.value]),
        np.vstack([p.initial_energy, change.value]).cumsum(axis=0),
        generation.value,
    )
