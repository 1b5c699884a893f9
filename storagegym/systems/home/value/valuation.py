"""What the network of `value` sees, and how its outputs become worths and then an action."""

import math

import numpy as np

from storagegym._util.arrays import Floats, Floats32
from storagegym.errors import InputError
from storagegym.systems.home.baselines.slot import read_inputs
from storagegym.systems.home.dynamics import action_for
from storagegym.systems.home.parameters import BATTERY
from storagegym.systems.home.system import Home
from storagegym.systems.home.tariffs import WEEKDAYS
from storagegym.systems.home.value.grid import Grid, best_charges
from storagegym.wrappers.worths import Worths

BLOCK_ENDS = np.array([1, 2, 3, 5, 8, 12, 18, 26, 36, 48]) / 48  # as shares of the forecast
HARMONICS = 3
LOWEST_PEAK, HIGHEST_PEAK = 0.5, 10.0  # typical energies
CURVED_RANGE = -1.0, 6.0  # of an output z whose worth is z + z³/3
SUREST = 6.0  # the largest size of an output whose worth is its sigmoid
ENERGIES = ("load", "solar", "net_load_before", "net_load_high", "error_size", "load_error", "solar_error")
PRICES = ("buy_price", "sell_price")
PAST_PRICES = ("price_before", "price_mean", "price_high", "price_low", "price_yesterday", "price_last_week")


def require_plain_costs(system: Home) -> None:
    """Refuse a home in which a step leaves more to the next than its energy and its peak."""
    p, remedy = system.physics, "Use the algorithm es."
    if p.charge_entry_cost or p.discharge_entry_cost or p.usage_cost:
        raise InputError(
            f"value cannot learn entry and usage costs, which {system.task.name} has here. {remedy}"
        )
    if p.max_cycles is not None:
        raise InputError(
            "value does not plan with max_cycles_per_day. Use the algorithm es or apg, or the "
            "controller mpc or markov."
        )
    if system.params.ranges().keys() & {*BATTERY, "initial_energy_kwh"}:
        raise InputError(f"value learns one battery, and randomize draws many. {remedy}")
    if system.driver.dynamics != Home.driver.dynamics:
        raise InputError(f"value uses the step of Home, which {type(system).__name__} changes. {remedy}")


class Valuation:
    """Turns observations into the network's features, and its outputs into worths and actions."""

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
        self._turns = 2 * np.pi / params.slots_per_day * np.arange(1, HARMONICS + 1)
        fields = system.layout.fields.values()
        self._is_root = np.repeat(
            [field.encoding == "root" for field in fields], [math.prod(field.shape) for field in fields]
        )
        self._level, self._linear, self._prices = self._weights()
        self.inputs = self.features(np.zeros((1, system.layout.size), np.float32)).shape[1]

    def _weights(self) -> tuple[Floats32, Floats32, slice]:
        """Make the weights on an observation that give the price level and the features, prices first."""
        system, slots = self.system, self.system.params.forecast_slots
        scales = np.diag(system.layout.scale)

        def read(name: str) -> Floats:
            return scales[:, system.layout.columns[name]]

        ends = np.unique(np.ceil(BLOCK_ENDS * slots))
        blocks = np.searchsorted(ends, np.arange(slots), side="right")[:, None] == np.arange(
            len(ends) * bool(slots)
        )
        blocks = blocks / blocks.sum(axis=0)  # from the slots to their means
        kinds = PRICES[:1] if system.has_one_price else PRICES
        prices = np.hstack(
            [*map(read, (*kinds, *PAST_PRICES)), *(read(f"forecast_{name}") @ blocks for name in kinds)]
        )
        others = [read("time_left") / system.params.slots_per_day, read("price_error")]
        if system.has_home:
            load, solar = read("forecast_load"), read("forecast_solar")
            energies = [
                *map(read, ENERGIES),
                read("load") - read("solar"),
                (load - solar) @ blocks,
                load[:, :1],
                solar[:, :1],
            ]
            others.append(np.hstack(energies) / self.options.typical_kwh)
        level = read("forecast_buy_price") if slots else read("price_mean")[:, -1:]
        linear = np.hstack([prices, *others], dtype=np.float32)
        return level.sum(axis=1, dtype=np.float32) / max(level.shape[1], 1), linear, slice(prices.shape[1])

    def units(self, raw: Floats32) -> Floats32:
        """Give the unit of prices: the mean size of the forecast buying price, or else of last week's."""
        return np.asarray(np.maximum((raw * raw) @ self._level, np.float32(self.options.typical_price / 5)))

    def features(self, raw: Floats32) -> Floats32:
        layout, params, unit = self.system.layout, self.system.params, self.units(raw)[:, None]
        linear = np.where(self._is_root, raw * np.abs(raw), raw) @ self._linear
        linear[:, self._prices] = linear[:, self._prices] / unit - 1
        left, weekday = (
            layout.read(raw, "time_left")[:, None],
            raw[:, layout.columns["weekday"]] * (WEEKDAYS - 1),
        )
        angles = ((params.episode_slots - left) % params.slots_per_day * self._turns).astype(np.float32)
        weekend = weekday > 4.5, np.abs(weekday - 4.5) < 1  # today, and tomorrow
        parts = (
            np.sin(angles),
            np.cos(angles),
            1 / np.maximum(left, 1),
            np.log(unit / self.options.typical_price),
            *weekend,
        )
        return np.asarray(np.arcsinh(np.hstack([linear, *parts], dtype=np.float32)))

    def worths(self, outputs: Floats32) -> Floats32:
        """Turn outputs into worths. With a demand charge, they are stretched to a wide range."""
        if self.options.peaks == 1:
            return outputs
        worths = outputs.clip(*CURVED_RANGE)
        worths += worths * worths * worths * np.float32(1 / 3)
        worths[:, self.cell_outputs :] = 0.5 + 0.5 * np.tanh(outputs[:, self.cell_outputs :] / 2)
        return worths

    def within_reach(self, targets: Floats32) -> Floats32:
        """Clip targets to what an output can give. Others would pull it on until the network breaks."""
        if self.options.peaks == 1:
            return targets
        ends = np.empty((2, self.outputs), np.float32)
        ends.T[: self.cell_outputs], ends.T[self.cell_outputs :] = CURVED_RANGE, (-SUREST, SUREST)
        lowest, highest = self.worths(ends)
        return np.asarray(targets.clip(lowest, highest, out=targets))

    def actions(self, raw: Floats32, outputs: Floats32) -> Floats32:
        system = self.system
        seen = self.units(raw), read_inputs(system, raw), system.layout.read(raw, "energy")
        return action_for(
            system.physics, best_charges(system.physics, self.grid, self.worths(outputs), *seen)
        )
