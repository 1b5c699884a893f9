"""The time of a reading: as an instant, on the tariff's wall clock, and within a period of the bill."""

from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from storagegym.errors import InputError

TimeLike = datetime | str | np.datetime64
EPOCH = datetime(1970, 1, 1)
DAY = 86_400  # seconds


class Time(NamedTuple):
    """Seconds since 1970."""

    instant: float  # in UTC, or on the wall clock if no zone is known
    wall: float

    @property
    def day(self) -> int:
        return int(self.wall // DAY)

    def slot(self, slots_per_day: int) -> int:
        """Count the slots of the wall clock since 1970."""
        return int(self.wall * slots_per_day // DAY)


def slots_from(first: Time, count: int, slots_per_day: int, zone: ZoneInfo | None) -> list[int]:
    """Find the slot on the wall clock of each of some steps, across any change of clock."""
    if zone is None:
        return list(range(first.slot(slots_per_day), first.slot(slots_per_day) + count))
    times = (
        datetime.fromtimestamp(first.instant + step * DAY / slots_per_day, zone) for step in range(count)
    )
    return [read_time(time, zone, None).slot(slots_per_day) for time in times]


def read_time(given: TimeLike, zone: ZoneInfo | None, last: Time | None) -> Time:
    """Read a time, and refuse one that is unclear or earlier than the `last`."""
    try:
        if isinstance(given, int | float):
            raise TypeError
        time: datetime = pd.Timestamp(
            datetime.fromisoformat(given) if isinstance(given, str) else given
        ).to_pydatetime(warn=False)
        time.utcoffset()  # a missing time has none
    except (TypeError, ValueError):
        raise InputError(
            f'The time cannot be {given!r:.60}. Give a datetime, or text such as "2026-03-01 14:30".'
        ) from None
    if zone is None and time.tzname() == "UTC":
        raise InputError(
            "This time is in UTC, and a tariff follows the local clock. Give deploy the timezone, such as "
            '"Europe/Berlin".'
        )
    if zone is not None and time.tzinfo is None:
        time = time.replace(tzinfo=zone)
        if last is not None and time.timestamp() < last.instant:  # the second pass of a repeated hour
            time = time.replace(fold=1)
    local = time if zone is None else time.astimezone(UTC).astimezone(zone)
    wall = (local.replace(tzinfo=None) - EPOCH).total_seconds()
    now = Time(wall if time.tzinfo is None else time.timestamp(), wall)
    if last is not None and now.instant < last.instant:
        raise InputError(
            f"The time {given} is before that of the last reading, {EPOCH + timedelta(seconds=last.wall)}. "
            "If the clock was put back, give deploy the timezone."
        )
    return now


def period_of(day: int, first_day: int, days: int, billing_day: int | None) -> range:
    """Give the days of the billing month that holds a day, or else of its period of so many days."""
    if billing_day is None:
        start = day - (day - first_day) % days
        return range(start, start + days)
    today = (EPOCH + timedelta(days=day)).date()
    month = 12 * today.year + today.month - 1 - (today.day < billing_day)
    start, end = (
        (date(one // 12, one % 12 + 1, billing_day) - EPOCH.date()).days for one in (month, month + 1)
    )
    return range(start, end)
