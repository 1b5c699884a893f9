"""Stochastic dynamic programming over the stored energy and a Markov chain of prices."""

import math
from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats, Floats32
from storagegym._util.checks import require_between, require_count
from storagegym.baselines.controller import Memory
from storagegym.core.battery import clip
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
from storagegym.systems.home.baselines.slot import Slot, read_allowance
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
SPENT_SHARE = 0.3  # of the day's cycles, after whose use a new plan is due
ENERGY, ALLOWANCE = 0, 1  # the stores of a plan

NOTES = np.dtype(
    (
        np.record,
        [("planned_at", "i8"), ("throughput_price", "f8"), ("cap", "f8"), ("drift", "f8"), ("allowed", "f8")],
    )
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
    allowance: Physics  # the day's cycles as a store; without a limit it has no capacity


class Markov(Forecasting):
    """Dynamic programming on a Markov chain of prices, which is fitted on the training split.

    The chain describes how the price differs from its forecast. Its state is a drift and a jump away
    from it, and its transitions depend on the hour. So the controller keeps energy for a likely spike.
    Under `max_cycles_per_day`, it treats the day's allowance as a second store, which cannot be charged. It
    discharges only at a price that beats the worth of both.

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
            1 if params.max_cycles_per_day is None else 2,
            *chain.growth.shape[:2],
            require_count("cells", cells, 1024),
        )
        loads: tuple[Floats, Floats, Floats] = np.zeros(3), np.zeros(1), np.ones(1)
        if system.has_home:
            self.also_fitted_on = home_days = days_of_homes(system)
            loads = pooled_outcomes(fit_residuals(home_days))
        p = system.physics
        allowance = p._replace(capacity=(p.max_cycles or 0.0) * p.capacity, min_energy=0.0, max_charge=0.0)
        self.model = Model(p, self.outlook, chain, params.slots_per_day, kept, *loads, allowance)

    def start(self, rows: int) -> Memory:
        # A plan is large, and is never changed. As an object, it is not copied with the memory in each step.
        return {"plan": np.empty(rows, object), "notes": np.zeros(rows, NOTES)}

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        layout, plans, notes = self.system.layout, memory["plan"], memory["notes"]
        work = new_work(max(self.outlook.forecast_slots, self.shape[-1]))
        left = layout.read(observations, "time_left").astype(np.int64)
        stale = (notes["planned_at"] < left) | (notes["planned_at"] - left >= self.slots)
        allowed = np.zeros(len(left))
        if self.system.physics.max_cycles is not None:
            allowed = read_allowance(self.system, observations)
            stale |= (notes["allowed"] - allowed > SPENT_SHARE * self.model.allowance.capacity) | (
                allowed > notes["allowed"]
            )
            notes["allowed"][stale] = allowed[stale]
        if self.system.params.demand_charge:
            stale |= outgrown(layout.read(observations, "peak"), notes["cap"])
        for row in np.flatnonzero(stale):
            plans[row] = np.zeros(self.shape, np.float32)
            _replan(self.model, observations[row], self.slots, plans[row], notes[row : row + 1], work)
        ages = (notes["planned_at"] - left) // self.model.kept_slots
        worth = np.array([plan[age] for plan, age in zip(plans, ages.tolist(), strict=True)])
        return action_for(self.system.physics, _decide(self.model, observations, worth, allowed, notes, work))


@kernel
def _decide(
    model: Model, observations: Floats32, worth: Floats32, allowed: Floats, notes: Any, work: Work
) -> Floats:
    """Choose each row's charge, from the `worth` in $/kWh by `[row, store, next drift, jump, cell]`."""
    p, outlook, chain, cells = model.physics, model.outlook, model.chain, worth.shape[4]
    charges = np.empty(len(observations))
    for row in range(len(observations)):
        note, now = notes[row], situation(p, outlook, observations[row])
        jump = error_of(outlook, observations[row], chain.leader, chain.smoothing_slots) - note.drift
        # At first the drift is the mean of the few errors that there are.
        seen = outlook.episode_slots - now.slots_left
        note.drift = drift_after(note.drift, jump, max(chain.pull, 1 / (seen + 2)))
        load, solar, buy_price, sell_price = present(outlook, observations[row])
        slot = Slot(load - solar, buy_price, sell_price, np.inf)
        terms = Terms(note.throughput_price, max(note.cap, now.peak), p.peak_price)
        _read_worth(p, chain, worth[row, ENERGY], note.drift, jump, work)
        charges[row] = best_charge(p, slot, terms, now.energy, work, cells)[0]
        if charges[row] < 0 and worth.shape[1] > ALLOWANCE:
            _read_worth(model.allowance, chain, worth[row, ALLOWANCE], note.drift, jump, work)
            charges[row] = max(
                charges[row], best_charge(model.allowance, slot, terms, allowed[row], work, cells)[0]
            )
    return charges


@inline
def _read_worth(store: Physics, chain: Chain, worth: Floats32, drift: float, jump: float, work: Work) -> None:
    """Write a store's worth into `work`, for a state between those of the chain."""
    (low, high, up), (left, right, over) = neighbours(chain.drifts, drift), neighbours(chain.jumps, jump)
    for cell in range(worth.shape[2]):
        lower = worth[low, left, cell] + over * (worth[low, right, cell] - worth[low, left, cell])
        upper = worth[high, left, cell] + over * (worth[high, right, cell] - worth[high, left, cell])
        work.worth[cell] = lower + up * (upper - lower)
        work.width[cell] = (store.capacity - store.min_energy) / worth.shape[2]


@inline
def _without_discharges_below(work: Work, pieces: int, least: float) -> int:
    """Drop the described slot's discharges that earn less than this for a kWh. Count the pieces left."""
    first = 0
    while first < pieces and work.change[first + 1] <= 0 and work.slope[first] < least:
        first += 1
    for corner in range(first, pieces + 1):
        work.change[corner - first], work.slope[corner - first] = work.change[corner], work.slope[corner]
    return pieces - first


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

    _, stores, drifts, jumps, cells = worth.shape
    before, expected = np.empty(worth.shape[1:]), np.empty(worth.shape[1:])
    width, after = begin_recursion(p, before.reshape(-1, cells))
    share_width, past = max(model.allowance.capacity, 1e-9) / cells, outlook.episode_slots - now.slots_left
    # What is not allowed today stays in the store, where it saves at least the cheapest charge.
    kept = inputs[:, 1].min() / p.charge_efficiency if inputs[:, 0].min() >= 0 else inputs[:, 2].min()
    for ahead in range(len(inputs) - 1, -1, -1):
        day, slot = divmod(past + ahead, model.slots_per_day)
        if slot + 1 == model.slots_per_day or ahead + 1 == len(inputs):
            before[ALLOWANCE:] = (
                kept if slot + 1 == model.slots_per_day and ahead + 1 < now.slots_left else 0.0
            )
        left = note.allowed if day == past // model.slots_per_day else model.allowance.capacity
        last_cell = int(clip(left / share_width - 0.5, 0.0, cells - 1.0))
        for store in range(stores):
            for drift in range(drifts):
                for jump in range(jumps):
                    chances = chain.transitions[slot * 24 // model.slots_per_day, drift, jump]
                    mix(chances, before[store, drift], expected[store, drift, jump])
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
                price = (
                    size * (level * chain.growth[drift, jump, 0] - chain.growth[drift, jump, 1] / level) / 2
                )
                move = price - usual[chain.leader]
                buy, sell = usual[2] + chain.slopes[0] * move, usual[3] + chain.slopes[1] * move
                least = -np.inf
                for store in range(stores - 1, -1, -1):
                    for cell in range(cells):
                        lower = expected[store, low, jump, cell]
                        after[cells + cell] = lower + up * (expected[store, high, jump, cell] - lower)
                    own, size_of_cell = (p, width) if store == ENERGY else (model.allowance, share_width)
                    for outcome in range(len(model.load_chances)):
                        net_load = max(
                            inputs[ahead, 0] + spread * model.load_outcomes[outcome], -2 * usual[1]
                        )
                        pieces = describe_slot(own, Slot(net_load, buy, sell, np.inf), terms, work)
                        if least > -np.inf:
                            pieces = _without_discharges_below(work, pieces, least)
                        chance = model.load_chances[outcome]
                        add_worth_before(
                            work, pieces, after, size_of_cell, chance, before[store, drift, jump]
                        )
                    least = after[cells + last_cell] if left > 1e-9 else np.inf
