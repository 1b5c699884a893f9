"""From channels to a `Series`: one grid, with short gaps filled."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from storagegym._util.arrays import Bools, Floats
from storagegym.data.channels import ONLY_HOME, Channel, Notes, listed
from storagegym.data.clocks import DAY, HOUR, MINUTE, Clock, changes, show
from storagegym.data.grid.balance import TRACE, ByRole, Flows
from storagegym.data.grid.readings import Readings, interval, readings
from storagegym.data.headers import PRICE_ROLES
from storagegym.data.options import DataOptions, Options
from storagegym.data.series import Prices, Series, check_size
from storagegym.errors import InputError

MAX_YEARS = 50
LONGEST_NIGHT = 22 * HOUR
NIGHT_MARGIN = 2 * HOUR  # clouds move the first and the last reading of a day


@dataclass(frozen=True)
class Span:
    """Whole days on a wall clock. `start` is in seconds since 1970."""

    start: int
    days: int
    clock: Clock | None

    def __str__(self) -> str:
        return f"{show(self.start)[:10]} to {show(self.start + self.days * DAY - 1)[:10]}"

    def series(self, step: int, homes: tuple[str, ...], load: Floats, solar: Floats, notes: Notes) -> Series:
        starts = self.start + step * np.arange(load.shape[1])
        passes = pd.Series(notes.passes, dtype=float).reindex(starts, fill_value=1).to_numpy()
        load.flags.writeable = solar.flags.writeable = False
        start, zone = np.datetime64(self.start // MINUTE, "m"), self.clock.name if self.clock else None
        return Series(
            start,
            step // MINUTE,
            homes,
            load,
            solar,
            timezone=zone,
            passes=passes if (passes != 1).any() else None,
        )


def own_clock(channels: list[Channel], options: Options) -> Clock | None:
    """Choose the clock of the grid: the option, or else the first that a file states, and UTC last."""
    if options.clock:
        return options.clock
    stated = [(channel, channel.clock) for channel in channels if channel.clock]
    local = [(channel, clock) for channel, clock in stated if not clock.is_utc] or stated
    if len({clock for _, clock in local}) > 1 and all(channel.in_utc for channel, _ in local):
        # A file for each month spells out the offsets of its own period.
        utc = np.concatenate([channel.stamps for channel, _ in local])
        wall = np.concatenate([clock.wall(channel.stamps) for channel, clock in local])
        clock = Clock.from_offsets(utc, wall - utc)
        if (np.diff(clock.since) > DAY).all():
            return clock
    return local[0][1] if local else None


def span_of(channels: list[Channel], clock: Clock | None) -> Span:
    """Give the days that hold all the stamps, with two to spare at each end for lengths and offsets."""
    first = min(channels, key=lambda channel: channel.stamps.min())
    last = max(channels, key=lambda channel: channel.stamps.max())
    start, end = int(first.stamps.min()), int(last.stamps.max())
    if end - start > MAX_YEARS * 366 * DAY:
        raise InputError(
            f"The data runs from {show(start)} in {first.source} to {show(end)} in {last.source}, which is "
            f"over the limit of {MAX_YEARS} years. Check those dates."
        )
    return Span((start // DAY - 2) * DAY, end // DAY - start // DAY + 5, clock)


def _step(channels: list[Channel], clock: Clock | None) -> int:
    step = math.gcd(*map(interval, channels))
    for channel in channels:
        # Hours that start at half past need a grid of half hours.
        stamps = channel.stamps[:50]
        if clock and channel.clock and (channel.in_utc or channel.clock != clock):
            stamps = clock.wall(stamps if channel.in_utc else channel.clock.utc(stamps))
        if channel.kind != "meter" and not (stamps % (15 * MINUTE)).any() and step <= HOUR:
            step = math.gcd(step, *stamps.tolist())
    return step


def _spread(given: Readings, span: Span, step: int, is_price: bool, notes: Notes) -> Floats:
    """Share each reading among the intervals that it overlaps. NaN where there is none."""
    slots = span.days * DAY // step
    starts = given.starts - span.start
    ends = starts + given.lengths
    slot, seconds, values, lengths = starts // step, given.lengths, given.values, given.lengths
    pieces = (ends - 1) // step - slot + 1
    if (pieces > 1).any():
        owner = np.repeat(np.arange(len(starts)), pieces)
        slot = slot[owner] + np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
        seconds = np.minimum(ends[owner], (slot + 1) * step) - np.maximum(starts[owner], slot * step)
        values, lengths = values[owner], lengths[owner]
    slot = np.clip(slot + 1, 0, slots + 1)  # what lies outside the span goes to two slots that are dropped
    covered = np.bincount(slot, seconds, slots + 2)
    twice = np.flatnonzero(covered[1:-1] > 1.5 * step)
    notes.passes |= dict.fromkeys((span.start + step * twice).tolist(), 2)
    weights = seconds / covered[slot] if is_price else seconds / lengths
    return np.where(covered > 0, np.bincount(slot, values * weights, slots + 2), np.nan)[1:-1]


def runs(flags: Bools) -> list[tuple[int, int]]:
    """Give the start and stop of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _skipped(missing: Bools, span: Span, step: int, options: Options, notes: Notes) -> Bools:
    """Mark the missing intervals that the clock skips, or that fill an hour that it may skip."""
    clock, skipped = span.clock, np.zeros_like(missing)
    if clock:
        times = span.start + np.flatnonzero(missing) * step
        skipped[missing] = clock.wall(clock.utc(times)) != times
    for start, stop in runs(missing):
        time = span.start + start * step
        is_open = (stop - start) * step == HOUR and not skipped[start:stop].all()
        if is_open and HOUR in changes(clock, time - 1, time + 2 * HOUR):
            skipped[start:stop] = True
            is_usual = time % DAY >= HOUR and HOUR in changes(clock, time + HOUR - 1, time + HOUR)
            problem = f"The missing hour from {show(time)}"
            if not (is_usual or clock):  # few clocks skip midnight, and other hours may be an outage as well
                raise options.ask_clock(f"{problem} may be an outage, or the one that the clock skips.")
            notes.remark(f"{problem} was read as the one that the clock skips on that day.", not is_usual)
    return skipped


def _fill(values: Floats, role: str, span: Span, step: int, options: Options, notes: Notes) -> None:
    """Close the hour that the clock skips, and short gaps."""
    missing, is_price = np.isnan(values), role in PRICE_ROLES
    skipped = _skipped(missing & (step <= HOUR), span, step, options, notes)
    filled = 0
    for start, stop in runs(missing):
        lost = start + np.flatnonzero(~skipped[start:stop])
        is_short = start > 0 and stop < len(values) and len(lost) * step <= options.max_gap_minutes * MINUTE
        if start > 0 and len(lost) < stop - start and (is_short or skipped[start]):
            values[start:stop][skipped[start:stop]] = values[start - 1] if is_price else 0.0
            absent = span.start + step * (start + np.flatnonzero(skipped[start:stop]))
            notes.passes |= dict.fromkeys(absent.tolist(), 0)
            notes.fact("clock: the hour that is skipped when the clock goes forward is no gap")
        if is_short and lost.size:
            before, after = values[start - 1], values[stop]
            values[lost] = before if is_price else np.linspace(before, after, len(lost) + 2)[1:-1]
            filled += len(lost)
            if not is_price:
                notes.totals[f"{role} added in short gaps"] += values[lost].sum()
    how = "with the price before" if is_price else "along a straight line"
    name = f"{role} price" if is_price else role
    notes.repair(
        f"Filled {{n}} missing interval{{s}} of {name} {how}.", filled, filled < TRACE * (~missing).sum()
    )


def _grouped(channels: list[Channel], key: Callable[[Channel], str]) -> dict[str, list[Channel]]:
    groups = defaultdict(list)
    for channel in channels:
        groups[key(channel)].append(channel)
    return groups


def _quantity(channels: list[Channel], span: Span, step: int, options: Options, notes: Notes) -> Floats:
    """Put one role of one home on the grid, with its registers added up."""
    role, is_price = channels[0].role, channels[0].kind == "price"
    registers = _grouped(channels, lambda channel: "" if is_price else channel.register)
    check_size(len(registers), span.days, step // MINUTE)
    joined = (readings(own, step, span.clock, options, notes) for own in registers.values())
    parts = np.array([_spread(register, span, step, is_price, notes) for register in joined])
    values: Floats = parts[0]
    if len(parts) > 1:
        known = ~np.isnan(parts)
        if "" in registers and (known[list(registers).index("")] & (known.sum(axis=0) > 1)).any():
            sources = " and ".join(dict.fromkeys(own[0].source for own in registers.values()))
            raise InputError(f"{sources} give the {role} of the same period. Leave one of them out.")
        usual = np.array([not own[0].optional for own in registers.values()]) & known.any(axis=1)
        usual = usual if usual.any() else ~usual
        # Day and night registers take turns. Of those that run side by side, all that are in use are needed.
        take_turns = 2 * known[usual].all(axis=0).sum() <= known[usual].sum(axis=1).min()
        in_use = usual & (np.abs(parts) > 0).any(axis=1)
        whole = known[usual].any(axis=0) & (take_turns | known[in_use].all(axis=0))
        lost = (~whole & (np.abs(parts) > 0).any(axis=0)).sum()
        notes.repair(f"Left out {{n}} interval{{s}} of {role} that lack one of its registers.", lost)
        values = np.where(whole, np.nansum(parts, axis=0), np.nan)
    if not is_price:
        above, below = values[values > 0], values[values < 0]  # an inverter draws a little at night
        if role != "net" and above.sum() < -TRACE * below.sum() and len(above) < 4 * len(below):
            notes.remark(f"The {role} is hardly ever above zero, so its sign was turned.")
            values = 0 - values
        notes.totals[role] += np.nansum(values)
    return values


def _blank_nights(known: Bools, covered: Bools, step: int) -> Bools:
    """Mark the nights of a solar meter that writes nothing in the dark. A very long one is an outage."""
    nights, midnight = np.zeros_like(known), np.zeros_like(known)
    midnight.reshape(-1, DAY // step)[:, [0, -1]] = True
    if known[midnight].any():
        return nights
    blanks = [(start, stop) for start, stop in runs(~known & covered) if midnight[start:stop].any()]
    seconds = pd.Series([(stop - start) * step for start, stop in blanks], dtype=float)
    # Without a reading on both sides, as where the data begins and ends, a blank is half a night.
    seconds *= [1 if known[start - 1 : stop + 1].sum() == 2 else 2 for start, stop in blanks]
    usual = seconds.rolling(7, center=True, min_periods=1).median()
    limits = (usual + NIGHT_MARGIN).clip(upper=LONGEST_NIGHT)
    for (start, stop), is_night in zip(blanks, seconds <= limits, strict=True):
        nights[start:stop] = is_night
    return nights


def _has_rows(channels: list[Channel], span: Span, step: int, options: Options) -> Bools:
    """Give the intervals that have a row, with a value or blank."""
    filled = [replace(channel, values=np.zeros_like(channel.values)) for channel in channels]
    return ~np.isnan(_quantity(filled, span, step, options, Notes()))


def _on_grid(channels: list[Channel], span: Span, step: int, options: Options, notes: Notes) -> ByRole:
    """Put a home's energies, or the prices, on the grid, and fill short gaps and unused registers."""
    roles = _grouped(channels, lambda channel: channel.role)
    found = {role: _quantity(own, span, step, options, notes) for role, own in roles.items()}
    # A column that is empty throughout is a quantity that the home does not have.
    found = {role: values for role, values in found.items() if not np.isnan(values).all()} or found
    known = {role: ~np.isnan(values) for role, values in found.items()}
    covered = np.any(list(known.values()), axis=0)
    flows = [role for role in ("imported", "exported") if role in found]
    one_table = len(flows) == 2 and roles["imported"][0].source == roles["exported"][0].source
    take_turns = one_table and not (known["imported"] & known["exported"]).any()
    for role, values in found.items():
        is_idle = role in ("solar", "exported") and known[role].any() and not (np.abs(values) > 0).any()
        if is_idle or (take_turns and role in flows):
            blank = ~known[role] & (covered if is_idle else known["imported"] | known["exported"])
            values[blank] = 0.0
            notes.remark(
                f"Read {{n}} blank interval{{s}} of {role} as zero, as it is not in use.", blank.sum()
            )
        elif role == "solar":
            is_alone = len(found) == 1 and all(own.kind != "meter" for own in roles[role])
            rows = _has_rows(roles[role], span, step, options) if is_alone else covered
            nights = _blank_nights(known[role], rows, step)
            values[nights] = 0.0
            notes.remark("Read {n} blank interval{s} of solar at night as zero.", nights.sum())
        _fill(values, role, span, step, options, notes)
    return found


def _natural(name: str) -> list[str]:
    """Give a key that sorts home 9 before home 10."""
    return [part.zfill(200) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _trimmed(span: Span, known: Bools) -> tuple[Span, slice]:
    """Drop the days at either end that hold nothing, and give the intervals that are left."""
    days = np.flatnonzero(known.reshape(span.days, -1).any(axis=1))
    if not days.size:
        raise InputError("The data has dates but no values. Export it again, for a period that has readings.")
    per_day, first, stop = len(known) // span.days, int(days[0]), int(days[-1]) + 1
    return Span(span.start + first * DAY, stop - first, span.clock), slice(first * per_day, stop * per_day)


def build_series(
    channels: list[Channel], clock: Clock | None, options: DataOptions, notes: Notes
) -> tuple[Series, Span]:
    """Make the series of all homes. It empties `channels`, so that a large source is not held twice."""
    span, step = span_of(channels, clock), _step(channels, clock)
    named = {channel.home for channel in channels} - {ONLY_HOME}
    homes = _grouped(channels, lambda channel: min(named) if len(named) == 1 else channel.home)
    if named and ONLY_HOME in homes:
        raise InputError(
            f"{homes[ONLY_HOME][0].source} names no home, and other rows name several. Add a home column."
        )
    both_passes = any(channel.both_passes for channel in channels)
    channels.clear()
    check_size(len(homes), span.days, step // MINUTE)
    names = tuple(sorted(homes, key=_natural))
    load, solar = (np.empty((len(names), span.days * DAY // step)) for _ in range(2))
    known = np.zeros(load.shape[1], np.bool_)
    both, crossed = False, {}
    for row, name in enumerate(names):
        own = homes.pop(name)
        flows = Flows(_on_grid(own, span, step, options, notes), own, step, options, notes)
        load[row], solar[row] = flows.load_and_solar()
        if (kwh := flows.both_ways()) is not None:
            crossed[row] = kwh
        if step <= HOUR and not (clock and clock.is_utc):
            flows.check_nights(load[row].reshape(span.days, -1), name)
        known |= ~np.isnan(load[row]) | ~np.isnan(solar[row])
        both = both or not np.isnan(load[row] + solar[row]).all()
    span, kept = _trimmed(span, known)
    if not both:
        raise InputError("The load and the solar have no time in common. Give files of the same period.")
    load, solar = _cut(load, kept), _cut(solar, kept)
    for used, made in zip(load, solar, strict=True):
        note_gaps("The load or the solar has", np.isnan(used + made), DAY // step, notes)
    if clock and step <= HOUR:
        _note_changes(span, step, both_passes, notes)
    # An hour that holds energy was not skipped.
    for start in [start for start, count in notes.passes.items() if not count]:
        place = slice(slot := (start - span.start) // step, slot + 1)
        if np.nansum(load[:, place]) + np.nansum(solar[:, place]):
            del notes.passes[start]
    series = span.series(step, names, load, solar, notes)
    if crossed:
        metered = np.zeros(load.shape)
        for row, kwh in crossed.items():
            metered[row] = kwh[kept]
        metered.flags.writeable = False
        notes.totals["both imported and exported within an interval"] = metered.sum()
        series = replace(series, both_ways=metered)
    return series, span


def note_gaps(subject: str, missing: Bools, per_day: int, notes: Notes) -> None:
    """Note each gap. One in a first or last day that is not whole is usual, and gives no warning."""
    for start, stop in runs(missing):
        if (start == 0 or stop == len(missing)) and stop - start < per_day:
            notes.remark(
                f"{subject} a gap in {{n}} interval{{s}} of a first or last day that is not whole.",
                stop - start,
            )
        else:
            notes.repair(f"{subject} a gap in {{n}} interval{{s}}, which no episode crosses.", stop - start)


def _note_changes(span: Span, step: int, both_passes: bool, notes: Notes) -> None:
    """Note the hours that the clock skips or repeats, for files whose days all have one length."""
    assert span.clock is not None
    first, last = span.start - DAY, span.start + (span.days + 1) * DAY
    shown, counts = np.unique(span.clock.wall(np.arange(first, last, HOUR // 4)), return_counts=True)
    starts = span.start + step * np.arange(span.days * DAY // step)
    passes = pd.Series(counts, shown).reindex(starts - starts % (HOUR // 4), fill_value=0).to_numpy()
    changed = (passes == 0) | ((passes > 1) & both_passes)
    notes.passes |= dict(zip(starts[changed].tolist(), passes[changed].tolist(), strict=True))


def _cut(values: Floats, kept: slice) -> Floats:
    """Give `values[:, kept]` as a contiguous array in the same memory."""
    width, flat = kept.stop - kept.start, values.reshape(-1)
    for row in range(len(values)):
        flat[row * width : (row + 1) * width] = values[row, kept]
    return flat[: len(values) * width].reshape(len(values), width)


def build_prices(
    channels: list[Channel], span: Span | None, options: Options, notes: Notes
) -> tuple[Prices, Span]:
    """Put prices on the days and the clock of the data, or on their own if there is no data."""
    clock = span.clock if span else None
    if clock is None:
        clock = own_clock(channels, options)
    elif options.clock:
        channels = [own if own.in_utc else replace(own, clock=options.clock) for own in channels]
    elif not all(channel.clock for channel in channels):
        problem = f"The prices state no zone, and the data is on the clock {clock.name or 'of its offsets'}."
        raise options.ask_clock(problem, clock.name)
    own, step = span_of(channels, clock), _step(channels, clock)
    roles = _on_grid(channels, own, step, options, notes)
    own, kept = _trimmed(own, np.any([~np.isnan(values) for values in roles.values()], axis=0))
    span = span or own
    index = np.arange(span.days * DAY // step) + (span.start - own.start) // step
    for role, values in roles.items():
        roles[role] = pd.Series(values[kept]).reindex(index).to_numpy()
        roles[role].flags.writeable = False
        if np.isnan(roles[role]).all():
            raise InputError(
                f"The prices run from {own} and the data from {span}, with no time in common. "
                "Give prices for the data's period."
            )
    currencies = sorted({channel.currency for channel in channels if channel.currency})
    if len(currencies) > 1:
        raise InputError(f"The prices are in {listed(currencies)}. Convert them to one currency.")
    return Prices(step // MINUTE, currency=min(currencies, default=None), **roles), span
