"""Whether values are the readings of a cumulative meter, and the energy of each interval from those."""

import numpy as np

from storagegym._util.arrays import Floats, Ints
from storagegym.data.channels import Channel, Notes
from storagegym.data.clocks import DAY, HOUR, MINUTE
from storagegym.data.options import Options

# A meter that falls by more than this share and stays down was reset or replaced.
RESET_SHARE = 0.1
# Hardly any home draws more.
MOST_KW = 15


def meter_energy(
    stamps: Ints, counts: Floats, step: int, role: str, options: Options, notes: Notes
) -> tuple[Ints, Floats]:
    """Give the starts and the kWh of intervals of `step` seconds, except those in a long silence."""
    if len(stamps) < 2:
        return stamps[:0], counts[:0]
    notes.fact(f"{role}: a cumulative meter, from {counts[0]:,.3f} to {counts[-1]:,.3f} kWh")
    rises = np.diff(counts) if role == "net" else _rises(counts, notes)
    # Many loggers write only on change, so a silence is a gap only if it hides more than a busy interval.
    waits = np.diff(stamps)
    most = np.percentile(np.r_[0, np.abs(rises[waits <= 2 * step])], 99)
    unknown = (waits > max(DAY + step, options.max_gap_minutes * MINUTE)) & (np.abs(rises) > most)
    if unknown.any():
        notes.totals[f"{role} in the meter's gaps"] += rises[unknown].sum()
        notes.repair(
            f"The meter rose by {rises[unknown].sum():,.3f} kWh in {{n}} silence{{s}} of over a day, "
            f"left as gap{{s}}. A larger {options.hint('max_gap_minutes')} spreads that energy evenly.",
            int(unknown.sum()),
        )
    edges = np.arange(stamps[0] // step * step, stamps[-1] + step, step)
    energy = np.diff(np.interp(edges, stamps, np.r_[0, np.cumsum(np.where(unknown, 0, rises))]))
    covered = np.diff(np.interp(edges, stamps, np.r_[0, np.cumsum(np.where(unknown, 0, waits))])) > 0
    return edges[:-1][covered], energy[covered] if role == "net" else np.maximum(energy[covered], 0)


def _rises(counts: Floats, notes: Notes) -> Floats:
    """Give the meter's gain between readings, with no energy counted twice after a backward step."""
    moved = np.r_[True, np.diff(counts) != 0]
    levels = counts[moved]
    falls = np.flatnonzero(np.diff(levels) < 0)
    notes.repair("The meter steps backwards {n} time{s}. No energy was counted twice.", len(falls))
    restarts = []
    for fall in falls.tolist():
        before, high, low = levels[max(fall - 1, 0)], levels[fall], levels[fall + 1]
        after = levels[min(fall + 2, len(levels) - 1)]
        if after >= high:  # one reading too low
            levels[fall + 1] = high
        elif fall and 0 <= low - before < high - low:  # one reading too high
            levels[fall] = before
        elif high - low > RESET_SHARE * abs(high):
            restarts.append(fall + 1)
    runs = [np.maximum.accumulate(run) for run in np.split(levels, restarts)]
    gains = np.concatenate([np.diff(run, prepend=run[0]) for run in runs])
    # A meter that was reset counts from zero. One that was replaced starts anywhere, and that is no energy.
    anew = levels[restarts]
    gains[restarts] = np.where((anew > 0) & (anew <= gains.max()), anew, 0)
    rises = np.zeros(len(counts))
    rises[moved] = gains
    return rises[1:]


def _steps(channel: Channel) -> tuple[Ints, Floats]:
    """Give the changes from one value to the next, and their times."""
    order = np.argsort(channel.stamps, kind="stable")
    order = order[~np.isnan(channel.values[order, 0])]
    return channel.stamps[order][1:], np.diff(channel.values[order, 0])


def keeps_rising(channel: Channel, times: int, per_fall: int = 30) -> bool:
    """Tell whether the values rise that often over a day or more, and hardly ever fall."""
    steps, is_long = _steps(channel)[1], np.ptp(channel.stamps) >= 23 * HOUR
    return bool(is_long and (steps > 0).sum() >= times + per_fall * (steps < 0).sum())


def starts_daily(channel: Channel) -> bool:
    """Tell whether the values rise unevenly through each day, and fall to about zero at midnight."""
    times, steps = _steps(channel)
    falls = times[steps < 0]
    if not falls.size or not keeps_rising(channel, 6, per_fall=4):
        return False
    wall = channel.clock.wall(falls) if channel.clock and channel.in_utc else falls
    at_midnight = ((wall + HOUR) % DAY <= 2 * HOUR).all() and np.diff(falls).min(initial=DAY) > 3 * HOUR
    low = channel.values[np.isin(channel.stamps, falls), 0].max()
    return bool(at_midnight and low <= steps.max() and np.ptp(steps[steps > 0]) > steps.max() / 10)


def creeps(channel: Channel, size: int) -> bool:
    """Tell whether the values only rise, in most rows, and are this many times their largest rise."""
    steps = _steps(channel)[1]
    only_rises = (steps > 0).sum() >= max(3, len(steps) / 3) and steps.min() >= 0
    return bool(only_rises and np.nanmin(channel.values) > size * steps.max())


def is_ramp(channel: Channel) -> bool:
    """Tell whether the values rise evenly for a day or more, and stay as small as a home's energies are."""
    if not keeps_rising(channel, 12):
        return False
    steps = _steps(channel)[1]
    return bool(np.ptp(steps) <= steps.max() / 10) and is_small(channel)


def is_small(channel: Channel) -> bool:
    """Tell whether the values could be a home's energy in one interval."""
    return bool(np.nanmax(channel.values) <= MOST_KW * np.median(np.diff(np.sort(channel.stamps))) / HOUR)


def are_short_totals(channels: list[Channel]) -> bool:
    """Tell whether a table of under a day only rises, and is too large for a home's energies."""
    if not channels or any(np.ptp(one.stamps) >= 23 * HOUR or len(one.stamps) < 4 for one in channels):
        return False
    steps = [_steps(one)[1] for one in channels]
    if any((own < 0).any() for own in steps) or max((own > 0).sum() for own in steps) < 3:
        return False
    most = MOST_KW * np.median(np.abs(np.diff(channels[0].stamps))) / HOUR
    return bool(max(np.fmin.reduce(one.values, axis=None) for one in channels) > 5 * most)


def swings(channel: Channel) -> bool:
    """Tell whether the values fall nearly as often as they rise, and by more than noise."""
    steps = _steps(channel)[1]
    falls, level = -steps[steps < 0], np.nanmedian(np.abs(channel.values)) if steps.size else 0
    return bool(len(falls) > max(5, (steps > 0).sum() / 2) and np.median(falls) > level / 20)
