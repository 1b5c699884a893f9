"""From stamped values to intervals that have a start and a length on one wall clock."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from storagegym._util.arrays import Bools, Floats, Ints
from storagegym.data.channels import ONLY_HOME, Channel, Notes, listed
from storagegym.data.clocks import (
    DAY,
    HOUR,
    MINUTE,
    USUAL_CLOCKS,
    Clock,
    changes,
    distinct,
    second_pass,
    show,
)
from storagegym.data.formats.tables import unreadable
from storagegym.data.meaning.meters import meter_energy
from storagegym.data.options import Options
from storagegym.errors import InputError

# This many equal steps in a row are an interval of their own, and not a run of gaps.
STEADY_STEPS = 8
_USUAL_INTERVALS = np.array([1, 5, 10, 15, 30, 60, 1440]) * MINUTE


class Readings(NamedTuple):
    """Values with their intervals. Each is the kWh, or the price, of `lengths` seconds from its start."""

    starts: Ints
    lengths: Ints
    values: Floats
    # In the hour that a wall clock shows for the second time.
    again: Bools

    def take(self, index: Ints | Bools) -> "Readings":
        return Readings._make(column[index] for column in self)


def interval(channel: Channel) -> int:
    """Give the seconds of a grid for a channel's readings. They are whole minutes and divide a day."""
    if channel.values.shape[1] > 1:
        return DAY // int(channel.values.shape[1])
    stamps = distinct(_rounded(channel.stamps))
    if len(stamps) < 2:
        raise InputError(
            f"{channel.source} has only one time for the {channel.role} of {channel.home!r}, so its interval "
            "is unknown. Give at least two rows, with the time of day."
        )
    steps = np.diff(stamps)
    typical = _typical(steps)
    if typical > DAY * 1.05:
        raise InputError(
            f"{channel.source} has a reading every {typical / DAY:.0f} days. Give hourly or finer readings, "
            "and check the order of day and month."
        )
    if _is_regular(steps):
        step = math.gcd(DAY, *np.unique(np.r_[typical, steps[_steady(steps)]]).tolist())
        if step % MINUTE == 0:
            return step
    # Bursts of readings count for the time that they take, not for their number.
    within_hours = np.sort(steps[steps <= max(typical, 1.5 * HOUR)])
    usual = within_hours[np.searchsorted(np.cumsum(within_hours), within_hours.sum() / 2)]
    return int(_USUAL_INTERVALS[np.abs(np.log(_USUAL_INTERVALS / usual)).argmin()])


def _rounded(stamps: Ints) -> Ints:
    """Round stamps to the minute, if a logger wrote them all within a few seconds of it."""
    minutes = (stamps + MINUTE // 2) // MINUTE * MINUTE
    off = np.abs(stamps - minutes).max()
    return minutes if 0 < off <= 5 else stamps


def _typical(steps: Ints) -> int:
    return int(np.partition(steps, (len(steps) - 1) // 2)[(len(steps) - 1) // 2])


def _is_regular(steps: Ints) -> bool:
    return bool(np.mean((steps % _typical(steps) == 0) | _steady(steps)) >= 0.9)


def _steady(steps: Ints) -> Bools:
    edges = np.flatnonzero(np.r_[True, np.diff(steps) != 0, True])
    runs = np.diff(edges)
    return np.asarray((np.repeat(runs, runs) >= STEADY_STEPS) & (steps <= HOUR))


def _lengths(stamps: Ints, holds: bool) -> Ints:
    """Give the length of the reading at each of these distinct, sorted stamps. The rest is a gap."""
    steps = np.diff(stamps)
    typical = _typical(steps)
    if not _is_regular(steps):
        # A power or a price that is logged on change holds until the next row.
        longest = max(1.5 * typical, HOUR if holds else 0)
        last = min(typical, HOUR) if holds and typical < DAY - HOUR else typical
        return np.append(np.where(steps <= longest, steps, typical), last)
    latest = np.maximum.accumulate(np.where(_steady(steps), np.arange(len(steps)), -1))
    usual = np.where(latest >= 0, steps[latest], typical)
    return np.append(np.minimum(steps, usual), usual[-1])


def _intervals(channel: Channel, clock: Clock | None, options: Options, notes: Notes) -> Readings:
    count = channel.values.shape[1]
    if count > 1:
        starts = (channel.stamps[:, None] + np.arange(0, DAY, DAY // count)).ravel()
        lengths = np.full(len(starts), DAY // count)
        return Readings(starts, lengths, channel.values.ravel(), np.zeros(len(starts), np.bool_))
    order = np.argsort(channel.stamps, kind="stable")
    stamps, values = _rounded(channel.stamps[order]), channel.values[order, 0]
    again = np.zeros(len(stamps), np.bool_) if channel.in_utc else second_pass(stamps, channel.clock or clock)
    if channel.stamps[0] > channel.stamps[-1]:  # newest first, and so the second pass comes first
        later = np.flatnonzero(again)
        values[later], values[later - 1] = values[later - 1], values[later]
    if channel.kind == "meter":
        return Readings(stamps, np.zeros_like(stamps), values, again)
    times, index = np.unique(stamps, return_inverse=True)
    ends = channel.stamps_are_ends
    holds = channel.kind != "energy"
    lengths = (_lengths(-times[::-1], holds)[::-1] if ends else _lengths(times, holds))[index]
    if ends and not channel.in_utc:
        stamps = stamps + _before_the_change(stamps, lengths, again, channel.clock or clock)
    return Readings(stamps - lengths if ends else stamps, lengths, values, again)


def _before_the_change(ends: Ints, lengths: Ints, again: Bools, clock: Clock | None) -> Ints:
    """Give the shift that puts an end on the clock under which its interval ran, at a change of clock."""
    on_the_hour = ends % HOUR == 0
    back = on_the_hour & again & np.r_[again[2:], False, False][: len(ends)]
    if clock and again.any():  # whole hours look the same either way, and only the clock tells
        back[again] |= (lengths[again] == HOUR) & (clock.wall(clock.utc(ends[again]) + HOUR) == ends[again])
    forward = on_the_hour & (np.diff(ends, prepend=ends[0]) == lengths + HOUR)
    forward &= clock is not None or lengths < HOUR
    forward[forward] = [HOUR in changes(clock, end - 1, end) for end in ends[forward]]
    return np.asarray(HOUR * (back.astype(np.int64) - forward))


def readings(
    channels: list[Channel], step: int, clock: Clock | None, options: Options, notes: Notes
) -> Readings:
    """Join the readings of one register from all its files, sorted and on the wall clock."""
    first = channels[0]
    for other in channels:
        if (other.in_utc, other.kind == "meter") != (first.in_utc, first.kind == "meter"):
            raise InputError(
                f"{first.source} and {other.source} both give the {first.role}, but only one has offsets "
                "from UTC or is a cumulative meter. Export them in the same way."
            )
    parts = []
    for channel in channels:
        part = _intervals(channel, clock, options, notes)
        part = part.take(~np.isnan(part.values))
        if channel.kind == "power":
            part = part._replace(values=part.values * (part.lengths / HOUR))
        if clock and channel.clock and channel.clock != clock and not channel.in_utc and step < DAY:
            utc = channel.clock.utc(part.starts)
            wall = clock.wall(utc)
            part = part._replace(starts=wall, again=pd.Index(wall).duplicated() & ~pd.Index(utc).duplicated())
        parts.append(part)
    joined = Readings(*map(np.concatenate, zip(*parts, strict=True)))
    result = _without_repeats(joined, channels, options, notes)
    from_utc = clock if first.in_utc else None
    if first.kind == "meter":
        if not first.in_utc and step < DAY and (own := _clock_of_meter(result, clock)):
            instants = own.utc(result.starts)
            result, from_utc = result._replace(starts=instants).take(np.argsort(instants, kind="stable")), own
        else:
            result = result.take(~result.again)
        if from_utc and step == DAY:  # a day runs between local midnights
            result, from_utc = result._replace(starts=from_utc.wall(result.starts)), None
        starts, energy = meter_energy(result.starts, result.values, step, first.role, options, notes)
        result = Readings(starts, np.full(len(starts), step), energy, np.zeros(len(starts), np.bool_))
    elif result.again.any():
        notes.fact("clock: the hour that repeats when the clock goes back holds both passes")
    return _from_utc(result, from_utc, first.role, notes) if from_utc else result


def _clock_of_meter(given: Readings, clock: Clock | None) -> Clock | None:
    """Find a clock whose changes the stamps follow, so that a meter's rise is spread over true time."""
    for own in [clock] if clock else USUAL_CLOCKS if given.again.any() else ():
        instants = own.utc(given.starts)
        if (own.wall(instants) == given.starts).all() and pd.Index(instants).is_unique:
            return own
    return None


def _from_utc(given: Readings, clock: Clock, role: str, notes: Notes) -> Readings:
    """Move readings to the wall clock, and warn of a gap in one pass of the repeated hour."""
    starts, lengths = clock.wall(given.starts), given.lengths
    for row in np.flatnonzero((np.diff(given.starts) > lengths[:-1]) & (lengths[:-1] <= HOUR)):
        stop, resumed = starts[row] + lengths[row], starts[row + 1]
        if any(-HOUR in changes(clock, time, time + HOUR) for time in (stop - 1, resumed)):
            notes.repair(f"The {role} lacks readings in the hour that repeats on {show(stop)[:10]}.")
    return given._replace(starts=starts)


def _without_repeats(given: Readings, channels: list[Channel], options: Options, notes: Notes) -> Readings:
    keys = 2 * given.starts + given.again
    if (np.diff(keys) <= 0).any():
        order = np.argsort(keys, kind="stable")
        given, keys = given.take(order), keys[order]
        repeated = np.diff(keys) == 0
        # A meter may be logged twice within a second.
        tolerance = 1e-4 if channels[0].kind == "meter" else 1e-9
        conflicts = repeated & ~np.isclose(given.values[1:], given.values[:-1], rtol=tolerance, atol=0)
        if conflicts.any() and options.duplicates is None:
            row = int(conflicts.argmax())
            values = f"two values ({given.values[row]:g} and {given.values[row + 1]:g})"
            throughout = 3 * conflicts.sum() > len(keys) > 20
            raise _conflict(channels, values, given.starts[row], throughout, options)
        if len({channel.home for channel in channels}) == 1:  # each home's rows repeat the prices
            notes.repair(
                "Left out {n} reading{s} whose time occurs twice.", int(repeated.sum()), not conflicts.any()
            )
        given = given.take(np.r_[~repeated, True] if options.duplicates == "last" else np.r_[True, ~repeated])
    once = given.take(~given.again) if given.again.any() else given
    overlaps = once.starts[:-1] + once.lengths[:-1] - once.starts[1:]
    if (overlaps > once.lengths[:-1] // 4).any():
        start = once.starts[1:][(overlaps > once.lengths[:-1] // 4).argmax()]
        raise InputError(
            f"{listed((channel.source for channel in channels), 3)} give the {channels[0].role} at "
            f"{show(start)} in intervals that overlap. Give files that cover different periods."
        )
    return given


def _conflict(
    channels: list[Channel], values: str, start: int, throughout: bool, options: Options
) -> InputError:
    first, sources = channels[0], [channel.source for channel in channels]
    when = f"{show(start)} UTC" if first.in_utc else show(start)
    message = f"{listed(sources, 3)}: the {first.role} at {when} has {values}."
    are_files = len({*sources}) > 1
    for name, cell in first.labels.items():
        if len(cells := dict.fromkeys(channel.labels.get(name, cell) for channel in channels)) > 1:
            message += f" The rows differ under {name!r}: {listed(cells)}."
            if first.kind == "price" or not are_files:
                return options.ask(f"{message} To choose one, pass", "select", {name: cell})
            message += f" To choose one, pass {options.hint('select', {name: cell})}."
            break
    if len({channel.home for channel in channels} - {ONLY_HOME}) > 1:
        return InputError(f"{message} The homes' prices differ. Pass one set as prices=.")
    if are_files and first.kind != "price":
        if len(names := [*dict.fromkeys(channel.name for channel in channels)]) > 1:
            message += f" If they are parts, such as phases, pass {options.hint(first.role, names[:20])}."
        message += (
            f" If each file is a home, pass {options.hint('home_per_file', True)}. If they hold different "
            f"flows, name each file, as in {options.hint('exported', sources[-1])}, or leave one out, as in "
            f"{options.hint('ignore', sources[-1])}."
        )
    if are_files and options.start:
        return unreadable(f"{message} {options.hint('start')} gives all files one date. Date each row.")
    if are_files and throughout:  # a correction would leave most values alone
        return InputError(f"{message} The files hold different series.")
    return options.ask(f"{message} If one corrects the other, pass", "duplicates", "last", ' or "first".')
