"""Stochastic dynamic programming over the stored energy and a Markov chain of prices."""

import math
from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import kernel
from storagegym._util.arrays import Floats, Floats32
from storagegym._util.checks import require_between, require_count
from storagegym.baselines.controller import Memory
from storagegym.systems.home.baselines.chain import (
    Chain,
    days_of_prices,
    drift_after,
    error_of,
    fit_chain,
    size_of,
    usual_price,
)
from storagegym.systems.home.baselines.outlook import (
    Forecasting,
    Outlook,
    expect,
    forecast,
    mean_forecast_load,
    present,
    situation,
)
from storagegym.systems.home.baselines.plan import Terms, Work, best_charge, describe_slot, new_work
from storagegym.systems.home.baselines.residuals import (
    days_of_homes,
    fit_residuals,
    pooled_outcomes,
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

KEPT_MINUTES = 15  # between two tables of a plan that are kept; the worth changes slowly

NOTES = np.dtype(
    (np.record, [("planned_at", "i8"), ("throughput_price", "f8"), ("cap", "f8"), ("drift", "f8")])
)


class Model(NamedTuple):
    physics: Physics
    outlook: Outlook
    chain: Chain
    slots_per_day: int
    kept_slots: int  # for which one table of a plan stands
    load_size: Floats  # as in `Residuals`
    load_outcomes: Floats
    load_chances: Floats


class Markov(Forecasting):
    """Dynamic programming on a Markov chain of prices, which is fitted on the training split.

    The chain describes how the price differs from its forecast. Its state is a drift and a jump away
    from it, and its transitions depend on the hour. So the controller keeps energy for a likely spike.

    Args:
        system: The home, with the prices of a market.
        replan_hours: The time between two plans, in hours. By default it is 12, or 6 for a home with a load.
        cells: The number of intervals into which the stored energy is divided.

    Example:
        >>> storagegym.evaluate("markov", "home/arbitrage", episodes=2).score > 0
        True
    """

    needs_market = True

    def __init__(self, system: Home, replan_hours: float | None = None, cells: int = 24) -> None:
        super().__init__(system, margin=0.0, error_hours=0.0)
        system, params = self.system, self.system.params
        hours = (6.0 if system.has_home else 12.0) if replan_hours is None else replan_hours
        slots = round(require_between("replan_hours", hours, 0.0, 24.0) / params.slot_hours)
        self.slots = min(max(slots, 1), params.forecast_slots)
        self.fitted_on = market_days = days_of_prices(system)
        chain, kept = fit_chain(system, market_days), max(KEPT_MINUTES // params.slot_minutes, 1)
        self.shape = (
            math.ceil(self.slots / kept),
            *chain.growth.shape[:2],
            require_count("cells", cells, 1024),
        )
        loads: tuple[Floats, Floats, Floats] = np.zeros(3), np.zeros(1), np.ones(1)
        if system.has_home:
            self.also_fitted_on = home_days = days_of_homes(system)
            loads = pooled_outcomes(fit_residuals(home_days))
        self.model = Model(system.physics, self.outlook, chain, params.slots_per_day, kept, *loads)

    def start(self, rows: int) -> Memory:
        # A plan is large, and is never changed. As an object, it is not copied with the memory in each step.
        return {"plan": np.empty(rows, object), "notes": np.zeros(rows, NOTES)}

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        layout, plans, notes = self.system.layout, memory["plan"], memory["notes"]
        work = new_work(max(self.outlook.forecast_slots, self.shape[-1]))
        left = layout.read(observations, "time_left").astype(np.int64)
        stale = (notes["planned_at"] < left) | (notes["planned_at"] - left >= self.slots)
        if self.system.params.demand_charge:
            stale |= outgrown(layout.read(observations, "peak"), notes["cap"])
        for row in np.flatnonzero(stale):
            plans[row] = np.zeros(self.shape, np.float32)
            _replan(self.model, observations[row], self.slots, plans[row], notes[row : row + 1], work)
        ages = (notes["planned_at"] - left) // self.model.kept_slots
        worth = np.array([plan[age] for plan, age in zip(plans, ages.tolist(), strict=True)])
        return action_for(self.system.physics, _decide(self.model, observations, worth, notes, work))


@kernel
def _decide(model: Model, observations: Floats32, worth: Floats32, notes: Any, work: Work) -> Floats:
    """Choose each row's charge, from the `worth` in $/kWh by `[row, next drift, jump, cell]`."""
    p, outlook, chain, cells = model.physics, model.outlook, model.chain, worth.shape[3]
    charges = np.empty(len(observations))
    for row in range(len(observations)):
        note, now = notes[row], situation(p, outlook, observations[row])
        jump = error_of(outlook, observations[row], chain.leader, chain.smoothing_slots) - note.drift
        # At first the drift is the mean of the few errors that there are.
        seen = outlook.episode_slots - now.slots_left
        note.drift = drift_after(note.drift, jump, max(chain.pull, 1 / (seen + 2)))
        low, high, up = neighbours(chain.drifts, note.drift)
        left, right, over = neighbours(chain.jumps, jump)
        for cell in range(cells):
            table = worth[row, :, :, cell]
            lower = table[low, left] + over * (table[low, right] - table[low, left])
            upper = table[high, left] + over * (table[high, right] - table[high, left])
            work.worth[cell], work.width[cell] = (
                lower + up * (upper - lower),
                (p.capacity - p.min_energy) / cells,
            )
        load, solar, buy_price, sell_price = present(outlook, observations[row])
        slot = Slot(load - solar, buy_price, sell_price, np.inf)
        terms = Terms(note.throughput_price, max(note.cap, now.peak), p.peak_price)
        charges[row] = best_charge(p, slot, terms, now.energy, work, cells)[0]
    return charges


@kernel
def _replan(model: Model, observation: Floats32, slots: int, worth: Floats32, notes: Any, work: Work) -> None:
    """Fill in the worth for the next `slots`, from a recursion that begins a forecast's length after them."""
    p, outlook, chain, note = model.physics, model.outlook, model.chain, notes[0]
    now = situation(p, outlook, observation)
    inputs = np.empty((min(now.slots_left, slots + outlook.forecast_slots), 3))
    expect(outlook, observation, inputs)
    terms = later_terms(p, inputs[: outlook.forecast_slots], now, outlook.episode_slots, work)
    note.planned_at, note.throughput_price, note.cap = now.slots_left, terms.throughput_price, terms.cap
    size = max(size_of(outlook, observation, chain.leader), 1e-12)
    mean_load = mean_forecast_load(outlook, observation)

    _, drifts, jumps, cells = worth.shape
    before, expected = np.empty((drifts, jumps, cells)), np.empty((drifts, jumps, cells))
    width, after = begin_recursion(p, before.reshape(-1, cells))
    for ahead in range(len(inputs) - 1, -1, -1):
        hour = (
            (outlook.episode_slots - now.slots_left + ahead) % model.slots_per_day * 24 // model.slots_per_day
        )
        for drift in range(drifts):
            for jump in range(jumps):
                mix(chain.transitions[hour, drift, jump], before[drift], expected[drift, jump])
        if ahead < slots:  # of the slots that share a table, the first is written last
            worth[ahead // model.kept_slots] = expected
        before[:] = 0.0
        usual = forecast(outlook, observation, ahead)
        level = math.exp(
            math.asinh(usual_price(outlook, observation, chain.leader, ahead, chain.smoothing_slots) / size)
        )
        spread = usual_size(model.load_size, usual[0], usual[1], mean_load)
        for drift in range(drifts):
            for jump in range(jumps):
                low, high, up = neighbours(
                    chain.drifts, drift_after(chain.drifts[drift], chain.jumps[jump], chain.pull)
                )
                for cell in range(cells):
                    lower = expected[low, jump, cell]
                    after[cells + cell] = lower + up * (expected[high, jump, cell] - lower)
                price = (
                    size * (level * chain.growth[drift, jump, 0] - chain.growth[drift, jump, 1] / level) / 2
                )
                move = price - usual[chain.leader]
                buy, sell = usual[2] + chain.slopes[0] * move, usual[3] + chain.slopes[1] * move
                for outcome in range(len(model.load_chances)):
                    net_load = max(inputs[ahead, 0] + spread * model.load_outcomes[outcome], -2 * usual[1])
                    pieces = describe_slot(p, Slot(net_load, buy, sell, np.inf), terms, work)
                    add_worth_before(
                        work, pieces, after, width, model.load_chances[outcome], before[drift, jump]
                    )
