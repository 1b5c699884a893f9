"""What a battery counts from call to call: the purchases, the month's peak and the day's cycles."""

from dataclasses import dataclass, replace
from typing import Any

from storagegym._util.arrays import Floats
from storagegym.core.battery import charge_for, clip
from storagegym.systems.home.live.clock import DAY, Time, period_of
from storagegym.systems.home.system import Home

GAP_SLOTS = 2  # after so long without a call, nothing is known of the purchases in between


@dataclass(frozen=True, eq=False)
class Memory:
    """All that a battery keeps from one call to the next. Energies are in kWh."""

    time: Time
    first_day: int
    energy: float
    net_load_kw: float
    readings: int  # in this slot so far
    bought: float  # in this slot so far
    peak: float  # the largest purchase in a slot of this period
    cycled: float  # today
    throughput: float  # in this period
    # The policy's state and the features of the recent past. Each call in a slot starts from `before`.
    before: tuple[Any, Floats] | None
    after: tuple[Any, Floats] | None


def moved_on(
    system: Home,
    billing_day: int | None,
    last: Memory | None,
    now: Time,
    energy: float,
    net_load_kw: float,
    grid_kw: float | None,
) -> Memory:
    """Book what has happened since the last call, and begin a new slot, day or period where one is due."""
    if last is None:
        return Memory(now, now.day, energy, net_load_kw, 1, 0.0, 0.0, 0.0, 0.0, None, None)
    p, params, hours = system.physics, system.params, system.params.slot_hours
    passed = (now.instant - last.time.instant) / 3600
    charge = charge_for(energy - last.energy, p.charge_efficiency, p.discharge_efficiency)
    if grid_kw is None:
        grid_kw = last.net_load_kw + charge / passed if 0 < passed <= GAP_SLOTS * hours else 0.0
    grid_kw, discharged = clip(grid_kw, 0.0, params.max_import_kw), max(last.energy - energy, 0.0)
    memory = replace(
        last,
        time=now,
        energy=energy,
        net_load_kw=net_load_kw,
        readings=last.readings + 1,
        bought=last.bought + grid_kw * min(passed, hours - _into_slot(last.time, hours)),
        cycled=last.cycled + discharged,
        throughput=last.throughput + abs(charge),
    )
    peak = max(last.peak, memory.bought)
    if now.slot(params.slots_per_day) != last.time.slot(params.slots_per_day) or passed >= hours:
        if passed >= 2 * hours:  # a whole slot lies between the two calls
            peak = max(peak, grid_kw * hours)
        memory = replace(
            memory, readings=1, bought=grid_kw * min(_into_slot(now, hours), passed), before=last.after
        )
    if now.day != last.time.day:  # of a discharge across midnight, today has its share
        memory = replace(memory, cycled=discharged * min(now.wall % DAY / 3600 / max(passed, 1e-9), 1.0))
    if now.day not in period_of(last.time.day, last.first_day, params.episode_days, billing_day):
        memory, peak = replace(memory, throughput=0.0, before=None), 0.0
    return replace(memory, peak=max(peak, memory.bought))


def _into_slot(time: Time, slot_hours: float) -> float:
    return time.wall % round(3600 * slot_hours) / 3600
