"""The value function of `home/peak`: a dynamic program for each episode's home and dates.

Its state is the stored energy and the highest purchase. The home's activity lies on an even grid, and the
weather and the sky lie on Gauss-Hermite nodes, between which polynomials interpolate.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ceilings.bound import Draws
from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats, Floats32
from storagegym.baselines.hindsight import StatePrices
from storagegym.core.battery import settlement, stored
from storagegym.core.law import HomesLaw
from storagegym.core.run import Run
from storagegym.data.sets import households
from storagegym.systems.home.baselines.slot import Slot
from storagegym.systems.home.dynamics import Physics, flows
from storagegym.systems.home.value import grid as moves
from storagegym.systems.home.value.grid import Grid

CELLS, PEAKS = 20, 18
ACTIVITIES = 0.45 * np.arange(10)
WEATHERS, SKIES = hermegauss(3)[0], hermegauss(3)[0]
STEPS = np.array([0.2, 0.03])  # kWh of energy and of peak, each way, over which a slope is taken


def _polynomials(nodes: Floats, values: Any) -> Floats:
    """Evaluate each node's Lagrange polynomial, on a new last axis."""
    return np.asarray(
        values[..., None] ** np.arange(len(nodes)) @ np.linalg.inv(np.vander(nodes, increasing=True))
    )


def _transitions() -> list[Floats32]:
    """Give the weight of each next node, for the activity's size, the weather and the sky."""
    kept = households.ACTIVITY_PERSISTENCE
    density = sum(
        np.exp(-((sign * ACTIVITIES - kept * ACTIVITIES[:, None]) ** 2) / (2 - 2 * kept**2))
        for sign in (1, -1)
    )
    density = density * np.where(ACTIVITIES > 0, 1, 0.5)
    tables, (noise, chances) = [density / density.sum(axis=1, keepdims=True)], hermegauss(4)
    for nodes, kept in ((WEATHERS, households.WEATHER_PERSISTENCE), (SKIES, households.SKY_PERSISTENCE)):
        outcomes = kept * nodes[:, None] + np.sqrt(1 - kept**2) * noise
        tables.append(np.average(_polynomials(nodes, outcomes), axis=1, weights=chances))
    return [np.where(abs(table) > 1e-7, table, 0).astype(np.float32) for table in tables]


class Peak:
    draws = Draws(32, 1.3, leading=households.ACTIVITY)

    def __init__(self, system: Any) -> None:
        self.law, self.p = system.law(), system.physics

    def fitted(self, share: float = 1.0) -> Self:
        """Do nothing, since each episode is solved by itself."""
        return self

    def follow(self, hidden: Floats32) -> "Way":
        p, half_hours = self.p, hidden[1:, HomesLaw.HALF_HOUR].astype(int)
        load_size, solar_size = self.law.sizes[int(hidden[0, HomesLaw.FIRST_HOME])]
        load, solar = households.average_home(half_hours[:, None, None, None], WEATHERS[:, None], SKIES)
        net_loads = (households.load_of(load_size * load, ACTIVITIES[:, None, None]) - solar_size * solar) / 2
        usual_kw = load_size * load[:, 0, 1].mean()
        top = min(households.MAX_LOAD_KW / 2, 6.5 * usual_kw)
        peaks = 0.6 * usual_kw * np.sinh(np.linspace(0, np.arcsinh(top / (0.6 * usual_kw)), PEAKS))
        grid, inputs = Grid(CELLS, p.capacity / CELLS, peaks), self.inputs(hidden[1:])

        values = np.empty((len(inputs), net_loads[0].size, PEAKS, CELLS + 1), np.float32)
        gained = [
            settlement(level * grid.cell, p.max_buy_price, p.min_sell_price) for level in range(CELLS + 1)
        ]
        values[-1] = -np.array(gained) - p.peak_price * peaks[:, None]
        activity, weather, sky = _transitions()
        shared, before, tables = np.kron(weather, sky), np.empty_like(values[0]), moves.new_tables(p, grid)
        for slot in range(len(inputs) - 1, 0, -1):
            _step_back(p, grid, values[slot], net_loads[slot].ravel(), inputs[slot], tables, before)
            mixed = activity @ (shared @ before.reshape(len(activity), len(shared), -1)).reshape(
                len(activity), -1
            )
            values[slot - 1] = mixed.reshape(before.shape)
        return Way(self, grid, values, _play(p, grid, values, inputs, *_nodes(hidden[1:])))

    def inputs(self, hidden: Floats32) -> Floats:
        inputs = self.law.inputs(hidden)
        return np.stack(
            [inputs["load"] - inputs["solar"], inputs["buy_price"], inputs["sell_price"]], axis=-1
        )

    def states_of(self, run: Run) -> Floats:
        return np.column_stack([run["energy"][1:], run["peak"]])

    def prices(self, weights: Floats) -> StatePrices:
        return {"energy": weights[:, 0], "peak": weights[:, 1]}


def _nodes(hidden: Floats32) -> tuple[Any, Floats32]:
    """Give the first of the nodes around each hidden state, and the weights of those from it on."""
    weather, sky, activity = np.moveaxis(hidden[..., HomesLaw.VARIABLES :], -1, 0)
    below, share = np.divmod(np.minimum(abs(activity) / ACTIVITIES[1], len(ACTIVITIES) - 1.001), 1)
    factors = np.stack([1 - share, share], axis=-1), _polynomials(WEATHERS, weather), _polynomials(SKIES, sky)
    weights = np.einsum("...a,...w,...s->...aws", *factors).reshape(*share.shape, -1)
    return below.astype(int) * len(WEATHERS) * len(SKIES), weights.astype(np.float32)


@dataclass(frozen=True)
class Way:
    """The `Reference` of `Peak`."""

    guide: Peak
    grid: Grid
    values: Floats32  # after each slot, by node, peak and level
    states: Floats

    def slopes(self, hidden: Floats32) -> Floats:
        before = np.vstack([np.zeros(2), self.states[:-1]])
        return _slopes(
            self.guide.p, self.grid, self.values, before, self.guide.inputs(hidden), *_nodes(hidden)
        )


@kernel
def _step_back(
    p: Physics,
    grid: Grid,
    after: Floats32,
    net_loads: Floats,
    inputs: Floats,
    tables: Floats,
    before: Floats32,
) -> None:
    asked, flat = np.empty(moves.most_corners(grid)), tables.reshape(len(tables), -1)
    for node in range(len(after)):
        for k in range(PEAKS):
            for level in range(CELLS + 1):  # counted from one value, they keep their digits
                value = after[node, k, level] - after[0, 0, 0]
                tables[moves.TRUSTED, k + 1, level] = tables[moves.MIXED, k + 1, level] = value
        moves.all_levels_at_once(
            p, grid, Slot(net_loads[node], inputs[1], inputs[2], np.inf), asked, tables, flat
        )
        for k in range(PEAKS):
            for level in range(CELLS + 1):
                before[node, k, level] = tables[moves.BEFORE, k + 1, level]


@inline
def _mix(values: Floats32, first: int, weights: Floats32, table: Floats) -> None:
    table[:] = 0.0
    for node in range(len(weights)):
        own = values[first + node].reshape(-1)
        for place in range(len(table)):
            table[place] += weights[node] * own[place]


@kernel
def _play(p: Physics, grid: Grid, values: Floats32, inputs: Floats, first: Any, weights: Floats32) -> Floats:
    states, table, asked = (
        np.empty((len(inputs), 2)),
        np.empty(values.shape[2:]),
        np.empty(moves.most_corners(grid)),
    )
    energy = peak = 0.0
    for now in range(len(inputs)):
        _mix(values[now], first[now], weights[now], table.reshape(-1))
        slot = Slot(inputs[now, 0], inputs[now, 1], inputs[now, 2], peak)
        charge = moves.best_charge(p, grid, table, slot, energy, asked)
        energy = max(energy + stored(charge, p.charge_efficiency, p.discharge_efficiency), 0.0)
        peak = max(peak, flows(p, slot.net_load, slot.buy_price, slot.sell_price, charge)[0])
        states[now, 0], states[now, 1] = energy, peak
    return states


@inline
def _value(
    p: Physics, grid: Grid, table: Floats, inputs: Floats, energy: float, peak: float, asked: Floats
) -> float:
    slot = Slot(inputs[0], inputs[1], inputs[2], peak)
    return moves.outcome_of(
        p, grid, table, slot, energy, moves.best_charge(p, grid, table, slot, energy, asked)
    )


@kernel
def _slopes(
    p: Physics, grid: Grid, values: Floats32, before: Floats, inputs: Floats, first: Any, weights: Floats32
) -> Floats:
    slopes = np.empty((len(inputs), len(before), 2))
    table, asked = np.empty(values.shape[2:]), np.empty(moves.most_corners(grid))
    for now in range(len(before)):
        energy, peak = before[now, 0], before[now, 1]
        less, more = max(energy - STEPS[0], 0.0), min(energy + STEPS[0], p.capacity)
        lower, higher = max(peak - STEPS[1], 0.0), peak + STEPS[1]
        for draw in range(len(inputs)):
            _mix(values[now], first[draw, now], weights[draw, now], table.reshape(-1))
            own = inputs[draw, now]
            rise = _value(p, grid, table, own, more, peak, asked) - _value(
                p, grid, table, own, less, peak, asked
            )
            slopes[draw, now, 0] = rise / (more - less)
            rise = _value(p, grid, table, own, energy, higher, asked) - _value(
                p, grid, table, own, energy, lower, asked
            )
            slopes[draw, now, 1] = rise / (higher - lower)
    return slopes
