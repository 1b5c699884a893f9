"""A battery's least-cost plan, found quickly from its plan at nearby prices.

A plan falls into stretches, each ending where the battery is empty or full. Within one, stored energy has a
single worth: the multiplier of the level's equation. If the stretches stay, and the same slots stay at a
limit, the worth has a closed form. The KKT conditions then prove the new plan or reject it.
"""

import math

from storagegym.arrays import Floats
from storagegym.baselines.battery_plan import Battery
from storagegym.compiled import inline

# A power or a level this near to a limit is at it. A share of the most that one slot can move.
_ROUNDING = 1e-11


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
    slots, slack = len(linear), _slack(battery)
    gain_in, gain_out = battery.charge_efficiency, 1 / battery.discharge_efficiency  # level per unit of power
    low, high = -math.inf, math.inf  # the worths that every condition so far allows
    first = 0
    while first < slots:
        if gain_in != gain_out:
            low = max(low, 0.0)  # at a negative worth, wasting energy would pay

        # Find the stretch. A slot at a limit bounds the worth, and those between their limits set it.
        last, reached, weighted_cost, weight = first, level, 0.0, 0.0
        empty = full = False
        while last < slots and not (empty or full):
            if min(charge[last], discharge[last]) > 0:
                return False
            power = charge[last] - discharge[last]
            gain, marginal_cost = gain_in if power > 0 else gain_out, 2 * quadratic * power + linear[last]
            if _can_move(battery, power):
                weighted_cost, weight = weighted_cost + gain * marginal_cost, weight + gain * gain
            else:
                if power < battery.max_charge - slack:  # charging more, or discharging less, must not pay
                    high = min(high, marginal_cost / (gain_out if power < -slack else gain_in))
                if power > slack - battery.max_discharge:  # nor the reverse
                    low = max(low, marginal_cost / (gain_in if power > slack else gain_out))
            reached, last = reached + gain * power, last + 1
            empty, full = reached <= slack, reached >= battery.capacity - slack

        target = 0.0 if empty else battery.capacity if full else math.nan
        if last == slots and not math.isnan(end_level):
            target = end_level
        if math.isnan(target):
            low, high = max(low, 0.0), min(high, 0.0)  # what is left at the end is worth nothing
        elif weight > 0:
            worth = (weighted_cost + 2 * quadratic * (target - reached)) / weight
            low, high = max(low, worth), min(high, worth)
        if low > high:
            return False

        for slot in range(first, last):
            power = charge[slot] - discharge[slot]
            gain = gain_in if power > 0 else gain_out
            if _can_move(battery, power):
                before, power = power, (low * gain - linear[slot]) * (0.5 / quadratic)
                turned = gain_in != gain_out and before * power < 0
                if turned or not -battery.max_discharge <= power <= battery.max_charge:
                    return False
                charge[slot], discharge[slot] = max(power, 0.0), max(-power, 0.0)
            level += gain * power
            if not -slack <= level <= battery.capacity + slack:
                return False
        if abs(level - target) > slack:
            return False

        # The worth can fall only after the battery is empty, and rise only after it is full.
        low, high = -math.inf if empty else low, math.inf if full else high
        first = last
    return not math.isnan(end_level) or low <= 0 <= high


@inline
def _slack(battery: Battery) -> float:
    return _ROUNDING * min(battery.capacity, battery.max_charge + battery.max_discharge)


@inline
def _can_move(battery: Battery, power: float) -> bool:
    """Whether a slot follows the worth both ways. With losses, an idle one is held as if by a limit."""
    slack = _slack(battery)
    lossless = battery.charge_efficiency * battery.discharge_efficiency == 1
    return slack - battery.max_discharge < power < battery.max_charge - slack and (
        lossless or abs(power) > slack
    )
