"""One slot as the controllers see it: its inputs, and what a charge costs in it."""

from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym.systems.home.dynamics import Physics, flows, grid_first
from storagegym.systems.home.system import Home


class Slot(NamedTuple):
    net_load: float  # W - S, kWh
    buy_price: float
    sell_price: float
    peak: float = np.inf  # the purchase above which the demand charge rises, kWh


def read_inputs(system: Home, observations: Floats32, prefix: str = "") -> Floats:
    """Read the fields of `Slot` onto a last axis. The prefix `next_` gives those of the later slots."""
    load, solar, buy_price, sell_price = (
        system.layout.read(observations, prefix + name)
        for name in ("load", "solar", "buy_price", "sell_price")
    )
    peak = np.full_like(load, np.inf)
    if system.params.demand_charge:
        peak.T[:] = system.layout.read(observations, "peak").T
    return np.stack([load - solar, buy_price, sell_price, peak], axis=-1)


def read_allowance(system: Home, observations: Floats32) -> Floats:
    """Read the kWh that may still leave the store before midnight."""
    return system.layout.read(observations, "cycles_left") * system.physics.capacity


def slots_past(system: Home, observations: Floats32) -> Ints:
    return system.params.episode_slots - system.layout.read(observations, "time_left").astype(np.int64)


@inline
def slot_at(inputs: Floats, index: int) -> Slot:
    return Slot(inputs[index, 0], inputs[index, 1], inputs[index, 2], inputs[index, 3])


@inline
def energy_cost(p: Physics, slot: Slot, charge: float) -> float:
    """Compute the cost of trade, wear, unserved load and a rise of the peak."""
    bought, sold, _, unserved = flows(p, slot.net_load, slot.buy_price, slot.sell_price, charge)
    trade = bought * slot.buy_price - sold * slot.sell_price
    rise = p.peak_price * max(bought - slot.peak, 0.0)
    return trade + unserved * p.unserved_price + p.wear_cost * max(-charge, 0.0) + rise


@inline
def kinks(p: Physics, slot: Slot) -> tuple[float, float, float]:
    """List the charges beside 0, in rising order, at which `energy_cost` may change its slope."""
    most = min(p.max_import, slot.peak)
    # Paid to buy, the battery turns to spare solar only at the import limit.
    middle = most if grid_first(p, slot.buy_price, slot.sell_price) and slot.net_load < 0 else -slot.net_load
    return min(-slot.net_load - p.max_export, middle), middle, most - slot.net_load
