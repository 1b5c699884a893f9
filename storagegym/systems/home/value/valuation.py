"""What the network of `value` sees, and how its outputs become worths and then an action."""

import numpy as np

from storagegym.arrays import Floats32
from storagegym.errors import InputError
from storagegym.systems.home.baselines.slot import read_inputs
from storagegym.systems.home.dynamics import action_for
from storagegym.systems.home.parameters import BATTERY
from storagegym.systems.home.system import Home
from storagegym.systems.home.value.grid import Grid, best_charges
from storagegym.wrappers.worths import Worths

BLOCK_ENDS = np.array([1, 2, 3, 5, 8, 12, 18, 26, 36, 48]) / 48  # as shares of the forecast
HARMONICS = 3
LOWEST_PEAK, HIGHEST_PEAK = 0.5, 10.0  # typical energies
CURVED_RANGE = -1.0, 6.0  # of an output z whose worth is z + z³/3
ENERGIES = ("load", "solar", "net_load_before", "net_load_high", "error_size", "load_error", "solar_error")
PRICES = ("buy_price", "sell_price")
PAST_PRICES = ("price_before", "price_mean", "price_high", "price_low", "price_yesterday", "price_last_week")


def require_plain_costs(system: Home) -> None:
    """The worth of energy must be all that a step leaves to the next, beside the peak."""
    p, remedy = system.physics, "Use the algorithm es."
    if p.charge_entry_cost or p.discharge_entry_cost or p.usage_cost:
        raise InputError(
            f"value cannot learn entry and usage costs, which {system.task.name} has here. {remedy}"
        )
    if system.params.ranges().keys() & {*BATTERY, "initial_energy_kwh"}:
        raise InputError(f"value learns one battery, and randomize draws many. {remedy}")
    if system.driver.dynamics != Home.driver.dynamics:
        raise InputError(f"value uses the step of Home, which {type(system).__name__} changes. {remedy}")


class Valuation:
    """Prices count in a `unit` that follows their level, and energies in the typical one."""

    def __init__(self, system: Home, options: Worths) -> None:
        require_plain_costs(system)
        self.system, self.options, p, params = system, options, system.physics, system.params
        if (options.peaks > 1) != bool(p.peak_price):
            raise InputError(
                "This agent was trained with another kind of bill, as to its demand charge. Train one."
            )
        peaks = (
            np.append(0.0, np.geomspace(LOWEST_PEAK, HIGHEST_PEAK, options.peaks - 1)) * options.typical_kwh
        )
        self.grid = Grid(options.cells, max(p.capacity - p.min_energy, 1e-9) / options.cells, peaks)
        self.cell_outputs = options.cells * options.peaks
        self.outputs = self.cell_outputs + options.peaks - 1
        slots = params.forecast_slots
        ends = np.unique(np.ceil(BLOCK_ENDS * slots))
        blocks = np.searchsorted(ends, np.arange(slots), side="right")[:, None] == np.arange(
            len(ends) * bool(slots)
        )
        self._blocks = (blocks / blocks.sum(axis=0)).astype(np.float32)  # from the slots to their means
        self.inputs = self.features(np.zeros((1, system.layout.size), np.float32)).shape[1]

    def _read(self, raw: Floats32, name: str) -> Floats32:
        """`Layout.read` in single precision, which is twice as fast."""
        layout = self.system.layout
        values, field = raw[:, layout.columns[name]], layout.fields[name]
        return np.asarray(
            (values * np.abs(values) if field.encoding == "root" else values) * np.float32(field.scale)
        )

    def units(self, raw: Floats32) -> Floats32:
        """The mean size of the forecast buying price, or without a forecast that of the last week."""
        prices = (
            self._read(raw, "forecast_buy_price")
            if len(self._blocks)
            else self._read(raw, "price_mean")[:, -1:]
        )
        means = np.abs(prices) @ np.full(prices.shape[1], 1 / max(prices.shape[1], 1), np.float32)
        return np.asarray(np.maximum(means, np.float32(self.options.typical_price / 5)))

    def features(self, raw: Floats32) -> Floats32:
        read, blocks, day = self._read, self._blocks, self.system.params.slots_per_day
        left, unit = read(raw, "time_left"), self.units(raw)[:, None]
        angles = (2 * np.pi / day * np.arange(1, HARMONICS + 1, dtype=np.float32)) * (
            (self.system.params.episode_slots - left) % day
        )
        parts = [
            np.sin(angles),
            np.cos(angles),
            left / day,
            1 / np.maximum(left, 1),
            np.log(unit / self.options.typical_price),
        ]
        weekday = read(raw, "weekday")
        parts += [weekday > 4.5, np.abs(weekday - 4.5) < 1]  # whether today, and tomorrow, is of the weekend
        if self.system.has_home:
            load, solar = read(raw, "forecast_load"), read(raw, "forecast_solar")
            energies = [
                *(read(raw, name) for name in ENERGIES),
                (load - solar) @ blocks,
                load[:, :1],
                solar[:, :1],
            ]
            parts.append(
                np.hstack([*energies, energies[0] - energies[1]]) / np.float32(self.options.typical_kwh)
            )
        kinds = PRICES[:1] if self.system.has_one_price else PRICES
        prices = [read(raw, name) for name in (*kinds, *PAST_PRICES)] + [
            read(raw, f"forecast_{name}") @ blocks for name in kinds
        ]
        parts += [np.hstack(prices) / unit - 1, read(raw, "price_error")]
        return np.asarray(np.arcsinh(np.hstack(parts, dtype=np.float32)))

    def worths(self, outputs: Floats32) -> Floats32:
        """With a demand charge, a cell may be worth a hundred prices, and a peak from none to all of it."""
        if self.options.peaks == 1:
            return outputs
        worths = outputs.clip(*CURVED_RANGE)
        worths += worths * worths * worths * np.float32(1 / 3)
        worths[:, self.cell_outputs :] = 0.5 + 0.5 * np.tanh(outputs[:, self.cell_outputs :] / 2)
        return worths

    def actions(self, raw: Floats32, outputs: Floats32) -> Floats32:
        system = self.system
        seen = self.units(raw), read_inputs(system, raw), system.layout.read(raw, "energy")
        return action_for(
            system.physics, best_charges(system.physics, self.grid, self.worths(outputs), *seen)
        )
