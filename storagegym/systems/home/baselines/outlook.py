"""What the planning controllers expect of the coming slots, from the observation alone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._util.arrays import Floats, Floats32
from storagegym.baselines.controller import Controller
from storagegym.core.battery import clip
from storagegym.systems.home.dynamics import Physics
from storagegym.systems.home.system import Home

PRICE_ERROR_HOURS = 8.0  # in which the error of a price's forecast is taken to halve


class Outlook(NamedTuple):
    """How to read an observation in compiled code, and how to correct its forecasts."""

    scale: Floats
    throughput: int  # the columns at which these fields begin
    energy: int
    peak: int  # or -1
    present: int
    forecast: int
    forecast_slots: int
    episode_slots: int
    margin: float  # the share by which the load is raised; solar is lowered by half of it
    persistence: float  # the share of the net load's error that is left a slot later
    price_persistence: float


class Situation(NamedTuple):
    slots_left: int
    energy: float
    throughput: float
    peak: float


class Forecasting(Controller[Home]):
    """A controller that plans over the observed forecasts. It asks for a day of them if there are none."""

    def __init__(self, system: Home, margin: float, error_hours: float) -> None:
        super().__init__(system)
        self.outlook = outlook_of(self.system, margin, error_hours)

    def needs(self) -> Mapping[str, Any]:
        return {"forecast_slots": self.system.params.forecast_slots or self.system.params.slots_per_day}


def outlook_of(system: Home, margin: float = 0.0, error_hours: float = 0.0) -> Outlook:
    layout, params = system.layout, system.params
    first = {name: columns.start for name, columns in layout.columns.items()}
    return Outlook(
        scale=layout.scale,
        throughput=first["throughput"],
        energy=first["energy"],
        peak=first["peak"] if params.demand_charge else -1,
        present=first["load"],
        forecast=first["forecast_load"],
        forecast_slots=params.forecast_slots,
        episode_slots=params.episode_slots,
        margin=margin,
        persistence=persistence(error_hours, params.slot_hours),
        price_persistence=persistence(PRICE_ERROR_HOURS, params.slot_hours) * system.market,
    )


def persistence(half_life_hours: float, slot_hours: float) -> float:
    return float(0.5 ** (slot_hours / half_life_hours)) if half_life_hours else 0.0


@inline
def _read(outlook: Outlook, observation: Floats32, column: int) -> float:
    return float(observation[column] * outlook.scale[column])


@inline
def situation(p: Physics, outlook: Outlook, observation: Floats32) -> Situation:
    return Situation(
        int(np.rint(_read(outlook, observation, 0))),
        clip(_read(outlook, observation, outlook.energy), p.min_energy, p.capacity),
        _read(outlook, observation, outlook.throughput),
        _read(outlook, observation, outlook.peak) if outlook.peak >= 0 else 0.0,
    )


@inline
def _inputs(outlook: Outlook, observation: Floats32, load: int, stride: int) -> tuple[float, ...]:
    buy, sell = load + 2 * stride, load + 3 * stride
    return (
        _read(outlook, observation, load),
        _read(outlook, observation, load + stride),
        _read(outlook, observation, buy) * abs(observation[buy]),  # prices are seen as their signed roots
        _read(outlook, observation, sell) * abs(observation[sell]),
    )


@inline
def present(outlook: Outlook, observation: Floats32) -> tuple[float, ...]:
    """Read this slot's load, solar energy, buying price and selling price."""
    return _inputs(outlook, observation, outlook.present, 1)


@inline
def forecast(outlook: Outlook, observation: Floats32, ahead: int) -> tuple[float, ...]:
    """Read the inputs that are forecast for the slot `ahead`. After its end, a forecast repeats."""
    ahead -= outlook.forecast_slots * (ahead >= outlook.forecast_slots)
    return _inputs(outlook, observation, outlook.forecast + ahead, outlook.forecast_slots)


@inline
def mean_forecast_load(outlook: Outlook, observation: Floats32) -> float:
    mean = 0.0
    for ahead in range(outlook.forecast_slots):
        mean += forecast(outlook, observation, ahead)[0] / outlook.forecast_slots
    return mean


@inline
def expect(outlook: Outlook, observation: Floats32, inputs: Floats) -> None:
    """Fill in the present slot, and then the forecasts with the present errors fading out of them."""
    load, solar, buy, sell = present(outlook, observation)
    inputs[0, 0], inputs[0, 1], inputs[0, 2] = load - solar, buy, sell
    usual = forecast(outlook, observation, 0)
    error, buy_error, sell_error = load - solar - usual[0] + usual[1], buy - usual[2], sell - usual[3]
    for ahead in range(1, len(inputs)):
        load, solar, buy, sell = forecast(outlook, observation, ahead)
        error *= outlook.persistence
        buy_error *= outlook.price_persistence
        sell_error *= outlook.price_persistence
        inputs[ahead, 0] = load - solar + error + outlook.margin * (load + solar / 2)
        inputs[ahead, 1], inputs[ahead, 2] = buy + buy_error, sell + sell_error
