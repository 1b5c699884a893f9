"""Constraints (1)-(10) and the cost w_t. Energies are kWh in a slot, and costs are cents.

The action is each unit's charge, the share of flexible load left unserved, and each generator's output.
"""

from typing import Any, NamedTuple

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import divisor, each, maybe, summed, where
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.battery import clip, settlement, stored, toward_limit
from storagegym.core.convex import convex, slope_at, unless_square
from storagegym.core.driver import Model, Moment, in_halves
from storagegym.core.parameters import require_levels, require_order
from storagegym.core.sums import plus, total
from storagegym.systems.aggregator.parameters import AggregatorParameters


class Physics(NamedTuple):
    # For each unit.
    capacity: Floats
    min_energy: Floats
    initial_energy: Floats
    max_charge: Floats
    max_discharge: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    wear_cost: Floats
    # For each generator.
    max_generation: Floats
    max_ramp: Floats  # r g_max
    generation_cost: Floats
    generation_cost_quadratic: Floats
    initial_generation: Floats
    # For the whole.
    max_unserved_share: float
    enforce_budget: bool
    max_buy_price: float
    min_sell_price: float
    settle: bool
    wear_exponent: float | None = None  # None is the square
    generation_exponent: float | None = None

    @property
    def lossless(self) -> bool:
        return bool((self.charge_efficiency * self.discharge_efficiency == 1).all())

    def wear_slope(self, moved: Any) -> Any:
        """Compute D′ of each unit, for the size of a charge or of a discharge."""
        return slope_at(self.wear_cost, moved, self.wear_exponent)  # type: ignore[arg-type]


class State(NamedTuple):
    energy: Floats  # [rows, units]
    generation: Floats  # [rows, generators], in the slot before
    budget_left: Floats  # αT, less the shares left unserved so far
    # The inputs of this slot.
    renewable: Floats  # [rows, units]
    base_load: Floats
    flexible_load: Floats
    buy_price: Floats
    sell_price: Floats
    # The decision of the slot before.
    charge: Floats  # [rows, units]
    unserved_share: Floats
    traded: Floats  # bought less sold
    wear: Floats  # its cost
    # Each unit's generation and then the load, as moving means. Only `unit_details` keeps them.
    recent: Floats
    weather: Floats  # the number of its state


def build_physics(params: AggregatorParameters, max_buy_price: float, min_sell_price: float) -> Physics:
    def unit(name: str) -> Floats:
        return params.each(name, params.units, "units")

    def generator(name: str) -> Floats:
        return params.each(name, params.generators, "generators")

    halfway = (unit("min_energy_kwh") + unit("capacity_kwh")) / 2
    physics = Physics(
        capacity=unit("capacity_kwh"),
        min_energy=unit("min_energy_kwh"),
        initial_energy=halfway if params.initial_energy_kwh is None else unit("initial_energy_kwh"),
        max_charge=unit("max_charge_kw") * params.slot_hours,
        max_discharge=unit("max_discharge_kw") * params.slot_hours,
        charge_efficiency=unit("charge_efficiency"),
        discharge_efficiency=unit("discharge_efficiency"),
        wear_cost=unit("wear_cost"),
        max_generation=generator("max_generation_kwh"),
        max_ramp=generator("ramp") * generator("max_generation_kwh"),
        generation_cost=generator("generation_cost"),
        generation_cost_quadratic=generator("generation_cost_quadratic"),
        initial_generation=generator("initial_generation_kwh"),
        max_unserved_share=params.max_unserved_share,
        enforce_budget=params.qos == "budget",
        max_buy_price=max_buy_price,
        min_sell_price=min_sell_price,
        settle=params.settle,
        wear_exponent=unless_square(params.wear_exponent),
        generation_exponent=unless_square(params.generation_exponent),
    )
    require_levels(physics.min_energy, physics.initial_energy, physics.capacity)
    require_order(
        "initial_generation_kwh", physics.initial_generation, "max_generation_kwh", physics.max_generation
    )
    return physics


@inline
def feasible_charge(p: Physics, unit: int, asked: float, energy: float, renewable: float) -> float:
    """Find the nearest charge that (5) and (6) allow."""
    most_in = min(renewable, (p.capacity[unit] - energy) / p.charge_efficiency[unit])
    return clip(asked, (p.min_energy[unit] - energy) * p.discharge_efficiency[unit], most_in)


@inline
def generator_window(p: Physics, generator: int, previous: float) -> tuple[float, float]:
    """Give the lowest and highest output that (7) and (8) allow."""
    ramp = p.max_ramp[generator]
    return max(previous - ramp, 0.0), min(previous + ramp, p.max_generation[generator])


@inline
def following_share(p: Physics, previous: Floats, net_load: float) -> float:
    """Find how far up its window every generator stands when together they follow the net load."""
    lowest = highest = 0.0
    for j in each(len(previous)):
        low, high = generator_window(p, j, previous[j])
        lowest += summed(low)
        highest += summed(high)
    return clip((net_load - lowest) / divisor(highest - lowest), 0.0, 1.0)


@inline
def begin(model: Model, state: State, row: int, now: Moment) -> None:
    p: Physics = model.physics
    for i in each(state.energy.shape[1]):
        state.energy[row, i] = p.initial_energy[i]
    for j in each(len(p.max_generation)):
        state.generation[row, j] = p.initial_generation[j]
    state.budget_left[row] = p.max_unserved_share * model.episode_slots


@inline
def _store_and_serve(model: Model, state: State, row: int, now: Moment, action: Floats32) -> None:
    """Charge the units and serve the load, and leave the net load in `traded`."""
    p: Physics = model.physics
    energy, renewable, charge = state.energy[row], state.renewable[row], state.charge[row]
    units = len(energy)

    wear = charged = 0.0
    for i in each(units):
        asked = toward_limit(action[i], p.max_discharge[i], p.max_charge[i])  # (3)
        charge[i] = moved = feasible_charge(p, i, asked, energy[i], renewable[i])
        change = stored(moved, p.charge_efficiency[i], p.discharge_efficiency[i])
        energy[i] = clip(energy[i] + change, p.min_energy[i], p.capacity[i])  # (4)
        wear, charged = plus(wear, convex(p.wear_cost[i], moved, p.wear_exponent)), plus(charged, moved)

    alpha, flexible = p.max_unserved_share, state.flexible_load[row]
    share = where(flexible > 0, alpha + toward_limit(action[units], alpha, 1 - alpha), 0.0)  # (1)
    if p.enforce_budget:
        share = min(share, state.budget_left[row])  # (2)
    state.budget_left[row] -= share
    state.unserved_share[row] = share
    state.traded[row] = state.base_load[row] + (1 - share) * flexible - total(renewable) + charged
    state.wear[row] = wear


@inline
def _generate_and_trade(
    model: Model, state: State, row: int, now: Moment, action: Floats32
) -> tuple[float, ...]:
    p: Physics = model.physics
    energy, generation, net_load, wear = (
        state.energy[row],
        state.generation[row],
        state.traded[row],
        state.wear[row],
    )
    units = len(energy)
    following = following_share(p, generation, net_load)
    fuel = 0.0
    for j in each(len(generation)):
        low, high = generator_window(p, j, generation[j])
        place = following + toward_limit(action[units + 1 + j], following, 1 - following)
        output = min(low + place * (high - low), high)
        generation[j] = output
        rising = convex(p.generation_cost_quadratic[j], output, p.generation_exponent)
        fuel += summed(p.generation_cost[j] * output + rising)
        net_load -= summed(output)

    state.traded[row] = net_load  # (9), (10)
    trade = max(net_load * state.buy_price[row], net_load * state.sell_price[row])  # because p_b ≥ p_s
    settled, is_last = 0.0, now.slot + 1 == model.episode_slots
    if p.settle and maybe(is_last):
        for i in each(units):
            settled += summed(settlement(energy[i] - p.initial_energy[i], p.max_buy_price, p.min_sell_price))
        settled = where(is_last, settled, 0.0)
    left_to_policy = 0.0 if p.enforce_budget else state.unserved_share[row]
    return -(fuel + trade + wear + settled), fuel, trade, wear, settled, left_to_policy


advance = in_halves(_store_and_serve, _generate_and_trade)
