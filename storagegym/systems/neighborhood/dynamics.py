"""Equations (1)-(3), and the mean quadratic deviation (MQD) of the mean demand. Powers are kW.

The action is one signed power for each battery. With `simultaneous` it is every u⁺, and then every u⁻.
"""

from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import each, where
from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym.core.battery import clip, stored
from storagegym.core.driver import Model, Moment, of_unit
from storagegym.core.parameters import require_levels, require_order
from storagegym.core.sums import plus
from storagegym.systems.neighborhood.parameters import NeighborhoodParameters

SLOT_HOURS = 0.5
CAPACITY, CHARGE, DISCHARGE, GAIN, LOSS = range(5)  # in the order of the parameters' `drawable()`


class Physics(NamedTuple):
    # For each battery. Powers are on the grid side, so the paper's u⁻ is a discharge over γ.
    capacity: Floats
    initial_energy: Floats
    max_charge: Floats
    max_discharge: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    # For the whole.
    homes: int
    simultaneous: bool
    # The feeder's limits on the mean demand, after Remark 6.
    min_demand: float = -np.inf
    max_demand: float = np.inf
    breach_price: float = 0.0

    @property
    def has_limits(self) -> bool:
        return bool(np.isfinite([self.min_demand, self.max_demand]).any())


class State(NamedTuple):
    energy: Floats  # [rows, batteries]
    running_mean: Floats  # of the mean demand, over the slots so far
    deviations: Floats  # the sum of its squared deviations from that
    lowest: Floats
    highest: Floats
    place: Ints  # this slot's row in the source
    # The decision of the slot before, on the grid side.
    charge: Floats  # [rows, batteries]
    discharge: Floats  # [rows, batteries], ≤ 0
    demand: Floats  # the mean over the homes
    played_place: Ints  # its row in the source
    # Moving means, which only `unit_details` keeps.
    recent_net_load: Floats32  # [rows, means * batteries]
    recent_demand: Floats  # [rows, means]


def build_physics(params: NeighborhoodParameters, homes: int) -> Physics:
    def battery(name: str) -> Floats:
        values = params.each(name, params.batteries(homes), "batteries")
        return np.full_like(values, params.highest(name)) if name in params.ranges() else values

    require_order("num_batteries", params.batteries(homes), "the number of homes", homes)
    physics = Physics(
        capacity=battery("capacity_kwh"),
        initial_energy=battery("initial_energy_kwh"),
        max_charge=battery("max_charge_kw"),
        max_discharge=battery("max_discharge_kw") * battery("discharge_efficiency"),
        charge_efficiency=battery("charge_efficiency"),
        discharge_efficiency=battery("discharge_efficiency"),
        homes=homes,
        simultaneous=params.simultaneous,
        min_demand=-np.inf if params.min_mean_demand_kw is None else params.min_mean_demand_kw,
        max_demand=np.inf if params.max_mean_demand_kw is None else params.max_mean_demand_kw,
        breach_price=params.breach_price,
    )
    require_order("min_mean_demand_kw", physics.min_demand, "max_mean_demand_kw", physics.max_demand)
    require_levels(0.0, physics.initial_energy, physics.capacity)
    return physics


@inline
def battery_of(model: Model, now: Moment, i: int) -> tuple[float, float, float, float, float]:
    """Give battery `i` of this episode: its capacity, its two powers on the grid side, β and γ."""
    p, ranges = model.physics, model.ranges
    gamma = of_unit(ranges, now, LOSS, p.discharge_efficiency, i)
    return (
        of_unit(ranges, now, CAPACITY, p.capacity, i),
        of_unit(ranges, now, CHARGE, p.max_charge, i),
        _most_delivered(ranges, now, p, i, gamma),
        of_unit(ranges, now, GAIN, p.charge_efficiency, i),
        gamma,
    )


@inline
def _most_delivered(ranges: Floats | None, now: Moment, p: Physics, i: int, gamma: float) -> float:
    """Give a battery's highest discharging power after its losses. The parameter is that before them."""
    if ranges is None:
        return float(p.max_discharge[i])
    if np.isnan(ranges[DISCHARGE, 0]):
        return float(p.max_discharge[i] / p.discharge_efficiency[i] * gamma)
    return of_unit(ranges, now, DISCHARGE, p.max_discharge, i) * gamma


@inline
def begin(model: Model, state: State, row: int, now: Moment) -> None:
    for i in each(state.energy.shape[1]):
        state.energy[row, i] = min(model.physics.initial_energy[i], battery_of(model, now, i)[0])
    state.running_mean[row] = state.deviations[row] = state.lowest[row] = state.highest[row] = 0.0


@inline
def advance(model: Model, state: State, row: int, now: Moment, action: Floats32) -> tuple[float, ...]:
    p: Physics = model.physics
    energy, charge, discharge = state.energy[row], state.charge[row], state.discharge[row]
    batteries = len(energy)

    second = action[batteries:] if p.simultaneous else action
    drawn = 0.0
    for i in each(batteries):
        up, down = clip(float(action[i]), 0.0, 1.0), clip(float(second[i]), -1.0, 0.0)  # (3b), (3c)
        share = 1 / max(up - down, 1.0) if p.simultaneous else 1.0  # (3d)
        capacity, max_charge, max_discharge, beta, gamma = battery_of(model, now, i)
        into, out = up * share * max_charge, down * share * max_discharge
        level = energy[i] + SLOT_HOURS * (stored(into, beta, gamma) + stored(out, beta, gamma))  # (1)
        energy[i] = clip(level, 0.0, capacity)  # (3a): whichever power would break it is cut
        excess = (level - energy[i]) / SLOT_HOURS
        charge[i] = max(into - max(excess, 0.0) / beta, 0.0)
        discharge[i] = min(out - min(excess, 0.0) * gamma, 0.0)
        drawn = plus(drawn, charge[i] + discharge[i])
    state.played_place[row] = place = state.place[row]
    state.demand[row] = demand = model.source.mean_net_load[place] + drawn / p.homes  # (2)

    # Welford's update, whose increments add up to the slots times the MQD.
    before = demand - state.running_mean[row]
    state.running_mean[row] += before / (now.slot + 1)
    increment = before * (demand - state.running_mean[row])
    state.deviations[row] += increment
    state.lowest[row] = where(now.slot > 0, min(state.lowest[row], demand), demand)
    state.highest[row] = where(now.slot > 0, max(state.highest[row], demand), demand)
    mqd, ptp = state.deviations[row] / (now.slot + 1), state.highest[row] - state.lowest[row]
    breach = max(demand - p.max_demand, p.min_demand - demand, 0.0)
    penalty = p.breach_price * breach
    return -(increment + penalty), increment, demand, mqd, ptp, breach, penalty
