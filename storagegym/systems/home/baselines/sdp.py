"""Stochastic dynamic programming over the stored energy and one autoregressive residual of the forecast."""

from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats, Floats32
from storagegym._util.checks import require_between, require_count
from storagegym.baselines.controller import Memory
from storagegym.core.battery import clip
from storagegym.errors import InputError
from storagegym.systems.home.baselines.mpc import usual_margin
from storagegym.systems.home.baselines.outlook import (
    Forecasting,
    Outlook,
    Situation,
    expect,
    forecast,
    mean_forecast_load,
    present,
    situation,
)
from storagegym.systems.home.baselines.plan import Terms, Work, best_charge, describe_slot, new_work
from storagegym.systems.home.baselines.residuals import (
    LARGEST_RESIDUAL,
    Residuals,
    days_of_homes,
    fit_residuals,
    usual_size,
)
from storagegym.systems.home.baselines.slot import Slot
from storagegym.systems.home.baselines.worth import (
    add_worth_before,
    begin_recursion,
    later_terms,
    mix,
    neighbours,
    outgrown,
)
from storagegym.systems.home.dynamics import Physics, action_for
from storagegym.systems.home.system import Home

SPREAD_DAYS = 7  # over which it learns how large this home's residuals are

NOTES = np.dtype(
    (
        np.record,
        [
            ("planned_at", "i8"),  # the slots that were left
            ("mean_load", "f8"),  # as forecast then
            ("throughput_price", "f8"),
            ("cap", "f8"),
            ("state", "f8"),
            ("spread", "f8"),  # this home's mean size of a residual
        ],
    )
)


class Model(NamedTuple):
    physics: Physics
    outlook: Outlook
    residuals: Residuals
    spread_slots: int


class Sdp(Forecasting):
    """Stochastic dynamic programming over the stored energy and the error of the forecast.

    Args:
        system: The home.
        replan_hours: The time between two plans, in hours. Each plan covers twice the length of the forecast.
        cells: The number of intervals into which the stored energy is divided.

    Example:
        >>> run = storagegym.rollout("sdp", "home/tou", episode_slots=48)
    """

    def __init__(self, system: Home, replan_hours: float = 6.0, cells: int = 32) -> None:
        if system.physics.max_cycles is not None:
            raise InputError("sdp does not plan with max_cycles_per_day. Use mpc, or markov on a market.")
        super().__init__(system, usual_margin(system), error_hours=0.0)
        self.fitted_on = days_of_homes(self.system)
        params, residuals = self.system.params, fit_residuals(self.fitted_on)
        slots = round(require_between("replan_hours", replan_hours, 0.0, 24.0) / params.slot_hours)
        kept = min(max(slots, 1), params.forecast_slots)
        self.shape = kept, len(residuals.states), require_count("cells", cells, 1024)
        self.model = Model(system.physics, self.outlook, residuals, SPREAD_DAYS * params.slots_per_day)

    def start(self, rows: int) -> Memory:
        notes = np.zeros(rows, NOTES)
        notes["spread"] = 1.0
        return {"worth": np.zeros((rows, *self.shape), np.float32), "notes": notes}

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        work = new_work(max(self.outlook.forecast_slots, self.shape[2]))
        charges = _decide(self.model, observations, memory["worth"], memory["notes"], work)
        return action_for(self.system.physics, charges)


@kernel
def _decide(model: Model, observations: Floats32, worth: Floats32, notes: Any, work: Work) -> Floats:
    """Choose each row's charge, from the `worth` in $/kWh by `[row, slots since the plan, state, cell]`."""
    p, states, cells = model.physics, model.residuals.states, worth.shape[3]
    charges = np.empty(len(observations))
    for row in range(len(observations)):
        note, now = notes[row], situation(p, model.outlook, observations[row])
        if not 0 <= note.planned_at - now.slots_left < worth.shape[1] or outgrown(now.peak, note.cap):
            _replan(model, observations[row], now, worth[row], note, work)
        load, solar, buy_price, sell_price = present(model.outlook, observations[row])
        _learn(model, observations[row], now, load - solar, note)

        below, above, share = neighbours(states, note.state)
        table = worth[row, note.planned_at - now.slots_left]
        for cell in range(cells):
            work.worth[cell] = table[below, cell] + share * (table[above, cell] - table[below, cell])
            work.width[cell] = (p.capacity - p.min_energy) / cells
        slot = Slot(load - solar, buy_price, sell_price, np.inf)
        terms = Terms(note.throughput_price, max(note.cap, now.peak), p.peak_price)
        charges[row] = best_charge(p, slot, terms, now.energy, work, cells)[0]
    return charges


@inline
def _learn(model: Model, observation: Floats32, now: Situation, net_load: float, note: Any) -> None:
    load, solar, _, _ = forecast(model.outlook, observation, 0)
    size = max(usual_size(model.residuals.size, load, solar, note.mean_load), 1e-9)
    residual = clip((net_load - load + solar) / size, -LARGEST_RESIDUAL, LARGEST_RESIDUAL)
    # The fitted spread of 1 counts for the first 0.3 of the memory.
    seen = model.outlook.episode_slots - now.slots_left + 1 + 0.3 * model.spread_slots
    note.spread = max(note.spread + (abs(residual) - note.spread) / min(seen, model.spread_slots), 0.01)
    note.state += (1 - model.residuals.persistence) * (residual / note.spread - note.state)


@kernel
def _replan(
    model: Model, observation: Floats32, now: Situation, worth: Floats32, note: Any, work: Work
) -> None:
    p, outlook, residuals = model.physics, model.outlook, model.residuals
    inputs = np.empty((min(now.slots_left, 2 * outlook.forecast_slots), 3))
    expect(outlook, observation, inputs)
    note.planned_at, note.mean_load = now.slots_left, mean_forecast_load(outlook, observation)
    terms = later_terms(p, inputs[: outlook.forecast_slots], now, outlook.episode_slots, work)
    note.throughput_price, note.cap = terms.throughput_price, terms.cap

    _, states, cells = worth.shape
    before = np.empty((states, cells))
    width, after = begin_recursion(p, before)
    later, inside = before.copy(), after[cells : 2 * cells]
    for ahead in range(len(inputs) - 1, -1, -1):
        later, before = before, later
        before[:] = 0.0
        load, solar, _, _ = forecast(outlook, observation, ahead)
        size = usual_size(residuals.size, load, solar, note.mean_load) * note.spread
        for state in range(states):
            mix(residuals.transitions[state], later, inside)
            for cell in range(cells if ahead < len(worth) else 0):
                worth[ahead, state, cell] = inside[cell]
            for outcome in range(len(residuals.chances)):
                net_load = max(load - solar + size * residuals.outcomes[state, outcome], -2 * solar)
                slot = Slot(net_load, inputs[ahead, 1], inputs[ahead, 2], np.inf)
                pieces = describe_slot(p, slot, terms, work)
                add_worth_before(work, pieces, after, width, residuals.chances[outcome], before[state])
