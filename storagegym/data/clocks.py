"""Wall clocks and their changes. Times are whole seconds since 1970."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from storagegym._util.arrays import Bools, Ints

MINUTE, HOUR, DAY = 60, 3600, 86400


@lru_cache(100)  # zoneinfo keeps fewer zones than there are usual clocks
def zone(name: str) -> tzinfo:
    if match := re.fullmatch(r"(?:UTC)?([+-])(\d\d?)(?::?(\d\d))?", name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    return ZoneInfo(name)


def distinct(stamps: Ints) -> Ints:
    """Sort stamps and drop repeats, many times faster than `np.unique` if they are nearly in order."""
    ordered = np.sort(stamps, kind="stable")
    return np.asarray(ordered[np.append(True, np.diff(ordered) != 0)])


def show(seconds: int) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")


@dataclass(frozen=True)
class Clock:
    """A named zone, or the offsets from UTC that a file's stamps spell out and the instants they start at."""

    name: str | None
    since: tuple[int, ...] = ()
    written: tuple[int, ...] = ()

    @classmethod
    def from_offsets(cls, utc: Ints, offsets: Ints) -> "Clock":
        if (offsets == offsets[0]).all():
            hours, minutes = divmod(abs(int(offsets[0])) // MINUTE, 60)
            return cls(f"UTC{'-' if offsets[0] < 0 else '+'}{hours:02}:{minutes:02}")
        order = np.argsort(utc, kind="stable")
        changes = order[np.r_[True, np.diff(offsets[order]) != 0]]
        return cls(None, tuple(utc[changes].tolist()), tuple(offsets[changes].tolist()))

    @property
    def is_utc(self) -> bool:
        return self.name in ("UTC", "UTC+00:00")

    def wall(self, utc: Ints) -> Ints:
        """Give the time that this clock shows at each instant."""
        if self.name is None:
            index = np.maximum(np.searchsorted(self.since, utc, side="right") - 1, 0)
            return utc + np.array(self.written, np.int64)[index]
        local = pd.DatetimeIndex(utc.astype("datetime64[s]"), tz="UTC").tz_convert(zone(self.name))
        return np.asarray(local.tz_localize(None).as_unit("s").asi8)

    def utc(self, wall: Ints) -> Ints:
        """Give the instant of each stamp. One that the clock shows twice is the earlier at its first use."""
        before, after = (wall - (self.wall(near) - near) for near in (wall - DAY, wall + DAY))
        is_late = pd.Index(wall).duplicated() | (self.wall(before) != wall)
        return np.where(is_late & (self.wall(after) == wall), after, before)

    def offset(self, wall: int) -> int:
        """Give the seconds that this clock is ahead of UTC. They change after a skipped or repeated hour."""
        if self.name is None:
            return wall - int(self.utc(np.array([wall]))[0])
        time = datetime(1970, 1, 1) + timedelta(seconds=min(max(int(wall), -(10**10)), 10**10))
        return int((zone(self.name).utcoffset(time) or timedelta()).total_seconds())


MARKET_TIME = Clock("UTC+10:00")
# A clock that is not known may change as any of these does.
USUAL_CLOCKS = (
    *map(Clock, ("Atlantic/Azores", "Europe/London", "Europe/Brussels", "Europe/Helsinki")),
    *map(Clock, ("America/New_York", "America/Havana", "America/Mexico_City", "America/Santiago")),
    *map(Clock, ("Australia/Sydney", "Pacific/Auckland")),
)


@lru_cache(20_000)  # many homes ask about the same hours
def changes(clock: Clock | None, start: int, stop: int) -> set[int]:
    """Give the seconds by which a clock may go forward between two wall times, negative for back."""
    return {own.offset(stop) - own.offset(start) for own in ([clock] if clock else USUAL_CLOCKS)} - {0}


def second_pass(stamps: Ints, clock: Clock | None) -> Bools:
    """Mark the sorted wall-clock stamps that are the second pass of the hour that repeats."""
    again = np.zeros(len(stamps), np.bool_)
    repeats = np.flatnonzero(np.diff(stamps) == 0) + 1
    if not repeats.size:
        return again
    for rows in np.split(repeats, np.flatnonzero(np.diff(stamps[repeats] // DAY)) + 1):  # day by day
        first, last, step = stamps[rows[0]], stamps[rows[-1]], HOUR // len(rows)
        following = stamps[rows[-1] + 1] if rows[-1] + 1 < len(stamps) else last + step
        whole_hour = last - first + step == HOUR and following - last >= step and (np.diff(rows) == 2).all()
        again[rows] = whole_hour and -HOUR in changes(clock, first - 2 * HOUR, last + 2 * HOUR)
    return again
