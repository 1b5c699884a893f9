"""What the operator sees, and with `observation="full"` what every home knows of its own day."""

from typing import NamedTuple

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import divisor, each, where, window
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.driver import Model, Moment
from storagegym.core.layout import (
    CLOCK_COLUMNS,
    WIDE,
    Field,
    Layout,
    clock_fields,
    observe_clock,
    observe_units,
    size_field,
)
from storagegym.systems.neighborhood.dynamics import Physics, State, battery_of
from storagegym.systems.neighborhood.inputs import SLOTS_PER_DAY, Source
from storagegym.systems.neighborhood.parameters import NeighborhoodParameters

_RUNNING_MEAN, _UNITS = range(CLOCK_COLUMNS, CLOCK_COLUMNS + 2)
HALF_LIVES_HOURS = (1.0, 8.0)
SIZES = ("capacity", "max_charge", "max_discharge", "charge_efficiency", "discharge_efficiency")


class Sight(NamedTuple):
    gain: Floats
    clock_face: Floats32
    forecast_slots: int
    full: bool
    rates: Floats32  # of the moving means
    sizes: Floats32  # the columns of `SIZES`


def build_layout(params: NeighborhoodParameters, physics: Physics) -> Layout:
    def power(name: str, meaning: str, *shape: int) -> Field:
        return Field(name, "kW", meaning, 1.0, shape, -WIDE, WIDE)

    horizon, homes = params.forecast_slots, physics.homes
    full = horizon if params.observation == "full" else 0
    batteries, shown = len(physics.capacity), int(params.unit_details)
    by_unit, means = (shown, batteries), shown * len(HALF_LIVES_HOURS)
    energy = Field("energy", "kWh", "each battery's stored energy (x)", physics.capacity, (batteries,))
    if "capacity_kwh" in params.ranges():
        energy = Field("energy", "share", "each battery's stored energy, of its capacity", 1.0, (batteries,))
    return Layout(
        *clock_fields(params.episode_slots),
        power("running_mean", "the homes' mean demand (z̄), averaged over the slots so far"),
        energy,
        power("net_load", "each home's load minus its solar (w)", homes),
        power("mean_forecast", "the homes' mean net load: true in this slot, then forecast", horizon),
        power("forecast", 'the same for each home, slot by slot, with `observation="full"`', full, homes),
        size_field(
            "capacity", "kWh", "each battery's capacity; this and the rest need `unit_details`", 10.0, by_unit
        ),
        size_field("max_charge", "kW", "each battery's highest charging power", 5.0, by_unit),
        size_field("max_discharge", "kW", "each battery's highest delivered power", 5.0, by_unit),
        Field("charge_efficiency", "", "each battery's efficiency of charging (β)", shape=by_unit),
        Field("discharge_efficiency", "", "each battery's efficiency of discharging (γ)", shape=by_unit),
        power("last_power", "each battery's charging power in the slot before", *by_unit),
        power(
            "recent_net_load",
            "moving means of each battery's home's net load, over 1 and 8 hours",
            means,
            batteries,
        ),
        power("last_deviation", "the mean demand in the slot before, less `running_mean`", shown),
        power("recent_deviation", "moving means of the mean demand, less `running_mean`", means),
    )


@inline
def _copy(values: Floats32, column: int, observation: Floats32) -> int:
    target = observation[column:]
    for i in each(len(values)):
        target[i] = values[i]
    return column + len(values)


@inline
def observe(model: Model, state: State, row: int, now: Moment, observation: Floats32) -> None:
    sight: Sight = model.sight
    source: Source = model.source
    place = state.place[row]
    observe_clock(model, now.slot, SLOTS_PER_DAY, observation)
    observation[_RUNNING_MEAN] = state.running_mean[row]
    column = observe_units(sight, state.energy[row], _UNITS, observation)
    present = _copy(source.net_load[place], column, observation)
    column = _copy(source.mean_forecast[window(place, sight.forecast_slots)], present, observation)
    observation[present] = source.mean_net_load[place]
    if sight.full:
        for ahead in range(sight.forecast_slots):
            column = _copy(
                source.forecast[place + ahead] if ahead else source.net_load[place], column, observation
            )
    if state.recent_demand.shape[1]:
        _observe_details(model, state, row, now, column, observation)


@inline
def _observe_details(
    model: Model, state: State, row: int, now: Moment, column: int, observation: Floats32
) -> None:
    _copy(model.sight.sizes, column, observation)
    _observe_drawn(model.ranges, model, state.energy[row], now, column, observation)
    details, begun = observation[column + len(model.sight.sizes) :], now.slot > 0
    batteries, means = state.energy.shape[1], state.recent_demand.shape[1]
    for i in each(batteries):
        details[i] = where(begun, state.charge[row, i] + state.discharge[row, i], 0.0)
    deviations = details[_copy(state.recent_net_load[row], batteries, details) :]
    deviations[0] = where(begun, state.demand[row] - state.running_mean[row], 0.0)
    for k in range(means):
        deviations[1 + k] = where(begun, state.recent_demand[row, k] - state.running_mean[row], 0.0)


@inline
def _observe_drawn(
    ranges: Floats | None, model: Model, energy: Floats, now: Moment, column: int, observation: Floats32
) -> None:
    """Write the drawn sizes, and the energy as a share of the capacity, as for a fixed battery."""
    if ranges is not None:
        for i in each(len(energy)):
            sizes, place = battery_of(model, now, i), column + i
            observation[_UNITS + i] = where(sizes[0] > 1e-12, energy[i] / divisor(sizes[0]), 0.0)
            for value in sizes:
                observation[place] = value * model.sight.gain[place]
                place += len(energy)
