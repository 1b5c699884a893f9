"""The exact least-cost plan of one battery, and of one generator under ramps, over a horizon.

Both are dynamic programs on the derivative of the value function, which is piecewise linear.
They can be called from Python or from other kernels, allocate nothing and check nothing:

    work = workspace(slots)  # once; it serves any horizon up to `slots`, and both solvers
    plan_battery(battery, level, FREE, quadratic, linear, charge, discharge, work)
    plan_generator(low, high, ramp_down, ramp_up, FREE, quadratic, linear, output, work)
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats
from storagegym.core.battery import charge_for, clip, stored

Rows = NDArray[Any]
Workspace = tuple[Rows, Rows, Rows, Floats]

FREE = math.nan  # a level or an output that is not fixed

# A slot's reply to the worth of stored energy rises in at most four ramps and one jump: its legs.
_LEGS = 5
# As records, their fields are attributes in plain Python too.
_LEG = np.dtype((np.record, [("start", "f8"), ("end", "f8"), ("rise", "f8")]), align=True)
_KNOT = np.dtype((np.record, [("worth", "f8"), ("bend", "f8"), ("jump", "f8")]), align=True)
_NUMBERS = [(name, "f8") for name in ("empty_below", "full_above", "low", "high", "change")]
_NOTE = np.dtype((np.record, [("first_leg", "i8"), *_NUMBERS]), align=True)
# Below this share of the linear cost, a quadratic one changes the objective less than its rounding would.
_NEGLIGIBLE = 1e-9


class Battery(NamedTuple):
    """One battery, in floats. Its limits are positive energies for a slot, on the grid side."""

    capacity: float
    max_charge: float
    max_discharge: float
    charge_efficiency: float
    discharge_efficiency: float
    # True: charge/max_charge + discharge/max_discharge <= 1, Braun et al.'s (3d).
    # False: each has only its own limit, Wu et al.'s (1i*).
    shared_limit: bool


@kernel
def workspace(slots: int) -> Workspace:
    """Make scratch memory for either solver. Its contents never matter."""
    legs, knots = np.empty(_LEGS * slots, _LEG), np.empty(2 * _LEGS * slots, _KNOT)
    return legs, knots, np.empty(slots, _NOTE), np.empty((2 * slots + 2, 2))


@kernel
def plan_battery(
    battery: Battery,
    level: float,
    end_level: float,
    quadratic: float,
    linear: Floats,
    charge: Floats,
    discharge: Floats,
    work: Workspace,
) -> None:
    """Minimise the sum of `quadratic * p**2 + linear[t] * p`, where `p = charge[t] - discharge[t]`.

    Fills `charge` and `discharge`, both >= 0 and on the grid side. They are positive together only
    where wasting energy pays or the end level demands it. Among equally cheap plans, each slot in
    turn moves the level least. An `end_level` out of reach is approached as nearly as possible.
    `quadratic` may be 0.
    """
    slots = len(linear)
    legs, knots, notes, _ = work
    largest = 0.0
    for slot in range(slots):
        largest = max(largest, abs(linear[slot]))
    if quadratic * (battery.max_charge + battery.max_discharge) < _NEGLIGIBLE * largest:
        quadratic = 0.0
    most_out = battery.max_discharge / battery.discharge_efficiency
    most_in = battery.max_charge * battery.charge_efficiency
    end_low, end_high = (0.0, battery.capacity) if math.isnan(end_level) else (end_level, end_level)

    # Forward: the best level after each slot, as a rising function of what stored energy is then worth.
    # It runs from `lowest` to `highest` through knots[first:last], each (worth, change of slope, jump).
    lowest = highest = level
    first = last = count = 0
    for slot in range(slots):
        earlier, count = count, _add_legs(battery, quadratic, linear[slot], legs, count)
        for leg in range(earlier, count):
            last = _add_knots(
                knots, first, last, _row(legs, leg).start, _row(legs, leg).end, _row(legs, leg).rise
            )
        floor, ceiling = (end_low, end_high) if slot == slots - 1 else (0.0, battery.capacity)
        lowest, highest = lowest - most_out, highest + most_in
        note = notes[slot]
        note.first_leg, note.empty_below, note.full_above = earlier, -math.inf, math.inf
        if lowest < floor:
            note.empty_below, first = _cut(knots, first, last, 1, floor - lowest)
            lowest = floor
        if highest > ceiling:
            note.full_above, last = _cut(knots, last - 1, first - 1, -1, highest - ceiling)
            highest, last = ceiling, last + 1

    # Backward: the worth in each slot, the changes of level that are best at that worth,
    # and the levels from which the rest of the plan can follow.
    worth, low, high = 0.0, end_low, end_high
    for slot in range(slots - 1, -1, -1):
        floor, ceiling = (end_low, end_high) if slot == slots - 1 else (0.0, battery.capacity)
        note = _row(notes, slot)
        if worth < note.empty_below:
            worth, low, high = note.empty_below, floor, floor
        elif worth > note.full_above:
            worth, low, high = note.full_above, ceiling, ceiling
        least, most = _rise(legs, note.first_leg, count, worth)
        least, most, count = least - most_out, most - most_out, note.first_leg
        note.low, note.high, note.change = low, high, clip(0.0, least, most)
        low, high = clip(low - most, 0.0, battery.capacity), clip(high - least, 0.0, battery.capacity)

    for slot in range(slots):
        note = notes[slot]
        change = clip(clip(note.change, note.low - level, note.high - level), -most_out, most_in)
        level += change
        charge[slot], discharge[slot] = _flows(battery, quadratic, linear[slot], change)


@inline
def _cheapest_power(battery: Battery, quadratic: float, linear: float) -> float:
    """Find the power that one slot would choose if the level did not matter."""
    if quadratic > 0:
        return clip(linear * (-0.5 / quadratic), -battery.max_discharge, battery.max_charge)
    return battery.max_charge if linear < 0 else -battery.max_discharge


@inline
def _add_legs(battery: Battery, quadratic: float, linear: float, legs: Rows, count: int) -> int:
    """Append how one slot's change of level rises with the worth, as rows (from worth, to worth, rise)."""
    down, up = -battery.max_discharge, battery.max_charge
    gain_in, gain_out = battery.charge_efficiency, 1 / battery.discharge_efficiency  # level per unit of power
    cost = quadratic, linear
    if gain_in == gain_out:
        return _add_leg(legs, count, cost, down, up, gain_in)
    # At a positive worth the battery loses as little as it can; at a negative one, as much.
    turn = _cheapest_power(battery, quadratic, linear)
    if turn > down:
        earlier = count
        if battery.shared_limit:
            count = _add_leg(legs, count, cost, down, turn, (gain_in * up - gain_out * down) / (up - down))
        else:
            count = _add_leg(legs, count, cost, down, min(turn, down + up), gain_in)
            count = _add_leg(legs, count, cost, down + up, turn, gain_out)
        waste = stored(turn, battery.charge_efficiency, battery.discharge_efficiency) - gain_out * down
        for leg in range(earlier, count):
            waste -= _row(legs, leg).rise
        count = _add_leg(legs, count, (0.0, 0.0), 0.0, waste, 1.0)
    count = _add_leg(legs, count, cost, turn, 0.0, gain_out)
    return _add_leg(legs, count, cost, max(turn, 0.0), up, gain_in)


@inline
def _add_leg(legs: Rows, count: int, cost: tuple[float, float], start: float, end: float, gain: float) -> int:
    """Append a leg on which the power rises while its marginal cost equals the worth that it stores."""
    if end <= start:
        return count
    quadratic, linear = cost
    _row(legs, count).start = (2 * quadratic * start + linear) / gain
    _row(legs, count).end = (2 * quadratic * end + linear) / gain
    _row(legs, count).rise = (end - start) * gain
    return count + 1


@inline
def _add_knots(knots: Rows, first: int, last: int, start: float, end: float, rise: float) -> int:
    """Sort a leg into knots[first:last], and return the new `last`."""
    if end <= start:
        _insert(knots, first, last, 1, start, 0.0, rise)
        return last + 1
    slope = rise / (end - start)
    place = _insert(knots, first, last, 2, end, -slope, 0.0)
    _insert(knots, first, place, 1, start, slope, 0.0)
    return last + 2


@inline
def _insert(knots: Rows, first: int, place: int, shift: int, worth: float, bend: float, jump: float) -> int:
    """Move the knots above `worth` up by `shift`, and put the new one just below them."""
    while place > first and _row(knots, place - 1).worth > worth:
        knots[np.uint64(place + shift - 1)] = _row(knots, place - 1)
        place -= 1
    knot = _row(knots, place + shift - 1)
    knot.worth, knot.bend, knot.jump = worth, bend, jump
    return place


@inline
def _row(rows: Rows, index: int) -> Any:
    return rows[np.uint64(index)]  # unsigned, which spares the test for a negative index


@inline
def _cut(knots: Rows, place: int, stop: int, step: int, excess: float) -> tuple[float, int]:
    """Flatten one end of the function by `excess`. Returns the worth at the cut and the new end knot."""
    if place == stop:
        return -step * math.inf, place
    worth, slope = _row(knots, place).worth, 0.0
    while place != stop:
        rise = slope * step * (_row(knots, place).worth - worth)
        if rise >= excess:
            worth += step * excess / slope
            worth = min(worth, _row(knots, place).worth) if step > 0 else max(worth, _row(knots, place).worth)
            place -= step
            _row(knots, place).worth, _row(knots, place).bend, _row(knots, place).jump = (
                worth,
                step * slope,
                0.0,
            )
            break
        worth, slope = _row(knots, place).worth, slope + step * _row(knots, place).bend
        excess -= rise + _row(knots, place).jump
        if excess <= 0:
            _row(knots, place).bend, _row(knots, place).jump = step * slope, -excess
            break
        place += step
    return worth, place


@inline
def _rise(legs: Rows, first: int, last: int, worth: float) -> tuple[float, float]:
    """Find the least and the most that these legs have risen at `worth`. They differ at a jump."""
    least = most = 0.0
    for leg in range(first, last):
        start, end, rise = _row(legs, leg).start, _row(legs, leg).end, _row(legs, leg).rise
        if end > start:
            part = rise * clip((worth - start) / (end - start), 0.0, 1.0)
            least, most = least + part, most + part
        else:
            least, most = least + rise * (worth > start), most + rise * (worth >= start)
    return least, most


@inline
def _flows(battery: Battery, quadratic: float, linear: float, change: float) -> tuple[float, float]:
    """Find the cheapest charge and discharge that change the level by `change`."""
    power = charge_for(change, battery.charge_efficiency, battery.discharge_efficiency)
    charge, discharge = clip(power, 0.0, battery.max_charge), clip(-power, 0.0, battery.max_discharge)
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    up, down = battery.max_charge, battery.max_discharge
    if round_trip == 1 or up * down == 0 or 2 * quadratic * power + linear >= 0:
        return charge, discharge
    # Charging `cycled` more, and discharging what that stores, draws power and leaves the level alone.
    if battery.shared_limit:
        room = (1 - charge / up - discharge / down) / (1 / up + round_trip / down)
    else:
        room = min(up - charge, (down - discharge) / round_trip)
    wanted = (_cheapest_power(battery, quadratic, linear) - power) / (1 - round_trip)
    cycled = max(min(wanted, room), 0.0)
    return charge + cycled, discharge + cycled * round_trip


@kernel
def plan_generator(
    low: float,
    high: float,
    ramp_down: float,
    ramp_up: float,
    before: float,
    quadratic: float,
    linear: Floats,
    output: Floats,
    work: Workspace,
) -> None:
    """Fill `output` to minimise the sum of `quadratic * output[t]**2 + linear[t] * output[t]`.

    The output stays in [low, high], falls by at most `ramp_down` a slot and rises by at most `ramp_up`
    (both >= 0, or inf). `before` is the output before the first slot, or FREE. `quadratic` is positive.
    """
    slots = len(linear)
    start, end = low, high
    if not math.isnan(before):
        start, end = clip(before - ramp_down, low, high), clip(before + ramp_up, low, high)
    ramp_down, ramp_up = min(ramp_down, high - low), min(ramp_up, high - low)

    # Forward: the marginal cost of ending each slot at an output, as points[first:last] of (output, cost).
    points, first, last = work[3], slots, slots + 2
    points[first, 0], points[first, 1], points[first + 1, 0], points[first + 1, 1] = start, 0.0, end, 0.0
    for slot in range(slots):
        dearer = first  # the first point whose marginal cost is not negative
        for point in range(first, last):
            points[point, 1] += 2 * quadratic * points[point, 0] + linear[slot]
            if points[point, 1] < 0:
                dearer = point + 1
        if first < dearer < last:
            output[slot] = _between(points, dearer - 1, 1, 0.0)
        else:
            output[slot] = points[min(dearer, last - 1), 0]
        # The next slot can start from this best output anywhere within a ramp of it.
        for point in range(first, dearer):
            points[point - 1, 0], points[point - 1, 1] = points[point, 0] - ramp_down, points[point, 1]
        for point in range(last, dearer, -1):
            points[point, 0], points[point, 1] = points[point - 1, 0] + ramp_up, points[point - 1, 1]
        points[dearer - 1, 0], points[dearer - 1, 1] = output[slot] - ramp_down, 0.0
        points[dearer, 0], points[dearer, 1] = output[slot] + ramp_up, 0.0
        first, last = first - 1, last + 1
        while first + 2 < last and points[first + 1, 0] < low:
            first += 1
        while first + 2 < last and points[last - 2, 0] > high:
            last -= 1
        if points[first, 0] < low:
            points[first, 0], points[first, 1] = low, _between(points, first, 0, low)
        if points[last - 1, 0] > high:
            points[last - 1, 0], points[last - 1, 1] = high, _between(points, last - 2, 0, high)

    for slot in range(slots - 2, -1, -1):
        output[slot] = clip(output[slot], output[slot + 1] - ramp_up, output[slot + 1] + ramp_down)


@inline
def _between(points: Floats, left: int, known: int, value: float) -> float:
    """Interpolate between point `left` and the next, where the coordinate `known` is `value`."""
    share = (value - points[left, known]) / (points[left + 1, known] - points[left, known])
    start, end = points[left, 1 - known], points[left + 1, 1 - known]
    return float(min(start + share * (end - start), end))
