"""A `Series` from the channels of all homes, and its `Prices`."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from storagegym._util.arrays import Bools, Floats
from storagegym.data.channels import ONLY_HOME, Channel, Notes, listed
from storagegym.data.clocks import DAY, HOUR, MINUTE, Clock, show
from storagegym.data.grid.balance import Flows
from storagegym.data.grid.filling import Span, grouped, on_grid, runs
from storagegym.data.grid.readings import interval
from storagegym.data.options import DataOptions, Options
from storagegym.data.series import Prices, Series, check_size
from storagegym.errors import InputError

MAX_YEARS = 50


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
    homes = grouped(channels, lambda channel: min(named) if len(named) == 1 else channel.home)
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
        flows = Flows(on_grid(own, span, step, options, notes), own, step, options, notes)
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
    roles = on_grid(channels, own, step, options, notes)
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
