"""A battery's least-cost plan, found quickly from its plan at nearby prices.

A plan falls into stretches, each ending where the battery is empty or full. Within one, stored energy has a
single worth: the multiplier of the level's equation. If the stretches stay, and the same slots stay at a
limit, the worth has a closed form. The KKT conditions then prove the new plan or reject it.
"""

import math
from typing import NamedTuple

from storagegym._jit.kernels import inline
from storagegym._util.arrays import Floats
from storagegym.baselines.battery_plan import FREE, Battery

# A power or a level this near to a limit is at it. A share of the most that one slot can move.
_ROUNDING = 1e-11


class _Stretch(NamedTuple):
    slots: int
    empty: bool  # at its end
    full: bool
    target: float  # the level that it must end at, or FREE
    low: float  # the worths at which it is the cheapest
    high: float


@inline
def revise_plan(
    battery: Battery,
    level: float,
    end_level: float,
    quadratic: float,
    linear: Floats,
    charge: Floats,
    discharge: Floats,
) -> bool:
    """Turn a plan that `plan_battery` made for this battery into the cheapest at these costs, in place.

    Returns False if the plan must change its shape, wastes energy, or has no quadratic cost.
    `charge` and `discharge` are then spoilt, and `plan_battery` has to fill them.
    """
    if quadratic <= 0:
        return False
    low, high = -math.inf, math.inf  # the worths that every condition so far allows
    while len(linear):
        stretch = _first_stretch(battery, level, end_level, quadratic, linear, charge, discharge)
        low, high, end = max(low, stretch.low), min(high, stretch.high), stretch.slots
        if low > high:
            return False
        feasible, level = _follow(battery, level, low, quadratic, linear[:end], charge, discharge)
        if not feasible or abs(level - stretch.target) > _slack(battery):
            return False
        # The worth can fall only after the battery is empty, and rise only after it is full.
        low, high = -math.inf if stretch.empty else low, math.inf if stretch.full else high
        linear, charge, discharge = linear[end:], charge[end:], discharge[end:]
    return not math.isnan(end_level) or low <= 0 <= high


@inline
def _first_stretch(
    battery: Battery,
    level: float,
    end_level: float,
    quadratic: float,
    linear: Floats,
    charge: Floats,
    discharge: Floats,
) -> _Stretch:
    """Find a stretch's worth, which slots at a limit bound and the other slots set."""
    slack, slots, empty, full = _slack(battery), 0, False, False
    low, high = -math.inf if _lossless(battery) else 0.0, math.inf  # below 0, wasting energy would pay
    weighted_cost = weight = 0.0
    while slots < len(linear) and not (empty or full):
        power = charge[slots] - discharge[slots]
        gain, marginal_cost = _gain(battery, power > 0), 2 * quadratic * power + linear[slots]
        if _can_move(battery, power):
            weighted_cost, weight = weighted_cost + gain * marginal_cost, weight + gain * gain
        else:
            if power < battery.max_charge - slack:  # charging more, or discharging less, must not pay
                high = min(high, marginal_cost / _gain(battery, power >= -slack))
            if power > slack - battery.max_discharge:  # nor the reverse
                low = max(low, marginal_cost / _gain(battery, power > slack))
        level, slots = level + gain * power, slots + 1
        empty, full = level <= slack, level >= battery.capacity - slack

    target = 0.0 if empty else battery.capacity if full else FREE
    if slots == len(linear) and not math.isnan(end_level):
        target = end_level
    if math.isnan(target):
        low, high = max(low, 0.0), min(high, 0.0)  # what is left at the end is worth nothing
    elif weight > 0:
        worth = (weighted_cost + 2 * quadratic * (target - level)) / weight
        low, high = max(low, worth), min(high, worth)
    return _Stretch(slots, empty, full, target, low, high)


@inline
def _follow(
    battery: Battery,
    level: float,
    worth: float,
    quadratic: float,
    linear: Floats,
    charge: Floats,
    discharge: Floats,
) -> tuple[bool, float]:
    """Let the slots of `linear` answer the worth. Returns whether they keep their shape, and the level."""
    slack = _slack(battery)
    for slot in range(len(linear)):
        if min(charge[slot], discharge[slot]) > 0:
            return False, level
        power = charge[slot] - discharge[slot]
        gain = _gain(battery, power > 0)
        if _can_move(battery, power):
            before, power = power, (worth * gain - linear[slot]) * (0.5 / quadratic)
            turned = not _lossless(battery) and before * power < 0
            if turned or not -battery.max_discharge <= power <= battery.max_charge:
                return False, level
            charge[slot], discharge[slot] = max(power, 0.0), max(-power, 0.0)
        level += gain * power
        if not -slack <= level <= battery.capacity + slack:
            return False, level
    return True, level


@inline
def _gain(battery: Battery, charging: bool) -> float:
    """Give the change of level for each unit of power."""
    return battery.charge_efficiency if charging else 1 / battery.discharge_efficiency


@inline
def _lossless(battery: Battery) -> bool:
    return battery.charge_efficiency * battery.discharge_efficiency == 1


@inline
def _slack(battery: Battery) -> float:
    return _ROUNDING * min(battery.capacity, battery.max_charge + battery.max_discharge)


@inline
def _can_move(battery: Battery, power: float) -> bool:
    """Tell whether a slot follows the worth both ways. With losses, an idle one does not."""
    slack = _slack(battery)
    inside = slack - battery.max_discharge < power < battery.max_charge - slack
    return inside and (_lossless(battery) or abs(power) > slack)
