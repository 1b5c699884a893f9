"""Each quantity of a home on the grid, with its short gaps filled."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from storagegym._util.arrays import Bools, Floats
from storagegym.data.channels import Channel, Notes
from storagegym.data.clocks import DAY, HOUR, MINUTE, Clock, changes, show
from storagegym.data.grid.balance import TRACE, ByRole
from storagegym.data.grid.readings import Readings, readings
from storagegym.data.headers import PRICE_ROLES
from storagegym.data.options import Options
from storagegym.data.series import Series, check_size
from storagegym.errors import InputError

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


def grouped(channels: list[Channel], key: Callable[[Channel], str]) -> dict[str, list[Channel]]:
    groups = defaultdict(list)
    for channel in channels:
        groups[key(channel)].append(channel)
    return groups


def _quantity(channels: list[Channel], span: Span, step: int, options: Options, notes: Notes) -> Floats:
    """Put one role of one home on the grid, with its registers added up."""
    role, is_price = channels[0].role, channels[0].kind == "price"
    registers = grouped(channels, lambda channel: "" if is_price else channel.register)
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


def on_grid(channels: list[Channel], span: Span, step: int, options: Options, notes: Notes) -> ByRole:
    """Put a home's energies, or the prices, on the grid, and fill short gaps and unused registers."""
    roles = grouped(channels, lambda channel: channel.role)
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
