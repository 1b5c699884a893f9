"""When each row is: a stamp from its parts, and which end of its interval it marks."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from storagegym._util.arrays import Floats, Ints
from storagegym.data.channels import Channel, Notes, listed
from storagegym.data.clocks import DAY, HOUR, MINUTE, Clock, changes
from storagegym.data.formats.numbers import rough
from storagegym.data.formats.stamps import Stamps, check_dates, read_stamps
from storagegym.data.formats.tables import DATE_LIKE, unreadable
from storagegym.data.headers import WORDS, says
from storagegym.data.meaning.columns import NO_YEAR, NUMBERED_HOUR, Columns
from storagegym.data.meaning.zones import find_clock
from storagegym.data.options import Options
from storagegym.errors import InputError

# For a typical year that names none. It has no 29 February, and the next has.
ANY_YEAR = 2023


def read_times(columns: Columns) -> Stamps:
    table, parts, options, notes = columns.table, columns.time, columns.options, columns.notes
    if "date_order" in columns.traits and options.date_order is None:
        options = options.model_copy(update={"date_order": columns.traits["date_order"]})
    has_year = "year" in parts
    if "date" in parts:
        has_year = not any(re.match(NO_YEAR, cell) for cell in table.sample(parts["date"]))
    has_days = "date" in parts or {"month", "day"} <= {*parts}
    date, source = parts.get("date", 0), table
    if "date" not in parts or not has_year:
        dates = _dates(columns) if has_days else _first_day(columns)
        date, source = -1, replace(table, header=[*table.header, "date"], columns=[*table.columns, dates])
    of_day = [parts[part] for part in ("time", "half") if part in parts]
    stamps = read_stamps(source, [date, *of_day], options)
    heading = source.header[parts.get("time", parts.get("hour", date))]
    if options.stamps or says(heading, "start", "end"):
        stamps.ends = options.stamps == "end" if options.stamps else not says(heading, "start")
    if {"hour", "interval"} & {*parts}:
        _add_numbered(stamps, columns, has_days)
    _follow_order(stamps, columns, has_days, has_year)
    if stamps.ends is None and (titles := [text for text in table.above() if says(text, "ends_in_title")]):
        stamps.ends = True
        notes.remark(f"The times were read as the ends of intervals, by the title {titles[0]!r}.")
    if options.start and not (has_days and has_year):
        _check_start(stamps, columns)
        notes.applied.add("start")
    check_dates(table, stamps, notes)
    names = find_clock(stamps, columns)
    how = ", one row a day" if columns.day else ", the end of each interval" if stamps.ends else ""
    notes.fact(f"time: {listed(names) or 'the order of the rows'}{how}")
    return stamps


def _dates(columns: Columns) -> pa.ChunkedArray:
    """Write whole dates as text, from a month, a day and whichever year is known."""
    table, parts, options = columns.table, columns.time, columns.options
    if "date" in parts:
        dates = pc.replace_substring_regex(table.text(parts["date"]), NO_YEAR, r"\1/\2/YEAR\3")
    else:
        texts = (table.text(parts[part]) if part in parts else "YEAR" for part in ("year", "month", "day"))
        dates = pc.replace_substring(pc.binary_join_element_wise(*texts, "-"), ".0", "")
        dates = pc.if_else(np.isfinite(rough(table, parts["day"])), dates, "")
    year = ANY_YEAR + pc.any(pc.match_substring_regex(dates, r"\b0?2[-/]29|^29/0?2")).as_py()
    columns.notes.remark(
        f"The dates have no year, and were put in {year}. To choose it, pass the first row's date, as in "
        f"{options.hint('start', '2019-01-01')}.",
        not options.start and "year" not in parts,
    )
    return pc.replace_substring(dates, "YEAR", str(options.start.year if options.start else year))


def _first_day(columns: Columns) -> pa.ChunkedArray:
    """Give the date of `start` in every row of a table without dates, except in rows of totals."""
    table, options, time = columns.table, columns.options, columns.time.get("time", columns.time.get("hour"))
    if time is not None and any(map(DATE_LIKE.match, table.sample(time))):
        raise unreadable(f"{table.name} has its dates in rows of their own. Write the date in each row.")
    if (
        not table.is_alone
        and any(map(DATE_LIKE.search, table.above()))
        and not options.value("home_per_file")
    ):
        raise unreadable(
            f"{table.name} has its date only in a title, which is not read. Write the date in each row."
        )
    if not options.start:
        problem = (
            f"{table.name} has no dates under {listed(table.header)}. Give the date of its first row, as in"
        )
        raise options.ask(
            problem, "start", "2023-01-01", f". If a column holds dates, name it in {options.hint('time')}."
        )
    if time is None and not columns.day and not options.interval_minutes:
        raise options.ask(
            f"{table.name} has no times. Give the length of a row, as in", "interval_minutes", 60
        )
    is_total = pc.match_substring_regex(pc.utf8_lower(table.text(time or 0)), WORDS["total"].pattern)
    return pc.if_else(is_total, "", f"{options.start:%Y-%m-%d %H:%M}"[: 16 if time is None else 10])


def _check_start(stamps: Stamps, columns: Columns) -> None:
    row, start = int(stamps.dated.argmax()), pd.Timestamp(columns.options.start).tz_localize(None)
    first = pd.Timestamp(stamps.seconds[row] - bool(stamps.ends), unit="s")
    month = rough(columns.table, columns.time["month"])[row] if "month" in columns.time else first.month
    fits_day = first.day == start.day or not {"date", "day"} & {*columns.time}
    fits_time = start == start.normalize() or abs(first - start).total_seconds() <= (
        HOUR if stamps.ends else 0
    )
    if not (month == start.month and fits_day and fits_time):
        raise InputError(
            f"{columns.options.hint('start')} does not fit {columns.table.where(row)}. Give the date of "
            f"that row, which is in month {month:g}."
        )


def _follow_order(stamps: Stamps, columns: Columns, has_days: bool, has_year: bool) -> None:
    """Add what only the order of each home's rows tells: a new day, a new year, or the time of day."""
    rows, minutes = np.flatnonzero(stamps.dated), columns.options.interval_minutes
    seconds, homes = pd.Series(stamps.seconds[rows]), columns.homes[0][rows]
    steps = seconds.groupby(homes).diff()
    midnight = seconds % DAY == 0
    if not has_days:
        stamps.seconds[rows] += DAY * (steps < -HOUR).groupby(homes).cumsum()
    elif not has_year:
        later = rows[(steps < -180 * DAY).groupby(homes).cumsum() > 0]
        moved = pd.to_datetime(stamps.seconds[later], unit="s") + pd.DateOffset(years=1)
        stamps.seconds[later] = moved.as_unit("s").asi8
    elif stamps.ends is not False and not stamps.in_utc and (steps < 0).mean() < 0.1 and midnight.any():
        # A spreadsheet shows 24:00 as 0:00, which then follows 23:30 of the same date.
        is_24 = bool(steps[midnight & (steps != 0)].between(1 - DAY, HOUR - DAY).all())
        if is_24:
            stamps.seconds[rows[midnight]] += DAY
            stamps.ends = True
    if minutes and not ({"time", "hour", "interval"} & {*columns.time} or columns.day):
        counts = seconds.groupby([homes, seconds]).cumcount()
        if counts.any() and (midnight.all() or not has_days):
            stamps.seconds[rows] += (counts + bool(stamps.ends)) * minutes * MINUTE
            columns.notes.applied.add("interval_minutes")


def _add_numbered(stamps: Stamps, columns: Columns, has_days: bool) -> None:
    """Add the hour, the minute and the interval, where they are numbers in columns of their own."""
    table, given = columns.table, {}
    for part in {"hour", "minute", "interval"} & {*columns.time}:
        cells = pc.replace_substring_regex(table.text(columns.time[part]), NUMBERED_HOUR, r"\1")
        values = np.where(stamps.dated, rough(table.with_only(cells), 0), np.nan)
        is_number = (values >= 0) & (values < 1e6)
        table.refuse(stamps.dated & ~is_number, f"has no {part}. Correct or remove the row.")
        given[part] = values
    hour, minute = given.get("hour", np.zeros(len(stamps.dated))), given.get("minute", 0)
    if np.nanmax(hour) <= 1 and np.nanmax(hour % 1):  # a spreadsheet counts in days
        hour = np.rint(hour * 1440) / 60
    elif 2300 <= np.nanmax(hour) <= 2400 and np.nanmax(hour % 100) < 60:
        hour = hour // 100 + hour % 100 / 60
    if stamps.ends is None and np.nanmax(hour) >= 24 and np.nanmin(hour) > 0:
        stamps.ends = True
    time: Floats = hour * HOUR + minute * MINUTE
    if "interval" in given:
        # Intervals count from 0 or from 1, or by their minutes.
        index = given["interval"] / max(np.gcd.reduce(given["interval"][stamps.dated].astype(int)), 1)
        index -= min(np.nanmin(index), 1)
        within_hour = bool({"hour", "time"} & {*columns.time})
        counts = np.array([1, 2, 4, 6, 12, 60]) * (1 if within_hour else 24)
        count = counts[np.abs(counts - np.nanmax(index) - 1).argmin()]
        time += index * (HOUR if within_hour else DAY) / count - (HOUR if within_hour and stamps.ends else 0)
        stamps.ends = False
    elif np.nanmax(time) > DAY and "minute" in given:  # minutes within hours that count from 1
        time, stamps.ends = time - HOUR, bool(np.nanmax(minute) == 60)
    if has_days and "time" not in columns.time:
        _follow_changes(time, stamps, columns)
        remedy = 'Correct the row, or if the column counts the intervals of a day, call it "interval".'
        table.refuse(time > DAY, f"is after the end of its day. {remedy}")
    stamps.seconds = stamps.seconds + np.rint(np.nan_to_num(time)).astype(np.int64)


def _follow_changes(time: Floats, stamps: Stamps, columns: Columns) -> None:
    """Put numbered hours that run on through a change of clock on the wall clock."""
    table, options, clock = columns.table, columns.options, columns.options.clock
    last = pd.Series(time).groupby(stamps.seconds).max().dropna()
    possible = {day: shifts for day in last.index if (shifts := changes(clock, day, day + DAY))}
    usual = last.drop([*possible]).median()
    for day in (day for day in possible if usual - last[day] in possible[day]):
        rows, shift = np.flatnonzero(stamps.dated & (stamps.seconds == day)), usual - last[day]
        since = np.rint(time[rows]).astype(np.int64) - bool(stamps.ends)
        if shift > 0 and not {0, 1, 2, 3} <= {*since // HOUR}:
            continue  # it skips an hour of the night already, and only lacks its last
        if clock is None:
            raise options.ask_clock(
                f"{table.where(rows[-1])} ends a day of 23 or 25 hours. The clock may have changed, "
                "or a row may be missing."
            )
        time[rows] = clock.wall(clock.utc(np.array([day])) + since) - day + bool(stamps.ends)


def _seem_ends(channel: Channel, times: Ints, target: Clock | None, options: Options, notes: Notes) -> bool:
    """Tell whether unmarked stamps are ends. `target` is the clock that they will be moved to."""
    clock = channel.clock
    first, last = clock.wall(times[[0, -1]]) if clock and channel.in_utc else times[[0, -1]]
    if len(times) < 2 or last % DAY or first % DAY != times[1] - times[0]:
        return False
    # They may also be the starts of whole days on a clock further west, such as UTC or the data's.
    if clock and channel.in_utc:
        are_starts = times[0] % DAY == 0
    else:
        are_starts = clock and target and target.wall(clock.utc(times[:1]))[0] % DAY == 0
    problem = "The stamps run from one interval after midnight to midnight"
    if are_starts:
        problem += f" in {channel.source}, and may be starts or ends. Pass"
        raise options.ask(problem, "stamps", "start", f" or {options.hint('stamps', 'end')}.")
    notes.remark(f"{problem}, and were read as the ends of intervals.")
    return True


def place(channel: Channel, ends: bool | None, times: Ints, target: Clock | None, columns: Columns) -> None:
    """Settle whether a channel's stamps are starts, ends or whole days. `times` are those of its home."""
    clock, options, notes = channel.clock if channel.in_utc else None, columns.options, columns.notes
    if channel.values.shape[1] == 1 and (len(times) < 2 or np.median(np.diff(times)) < DAY - HOUR):
        channel.stamps_are_ends = _seem_ends(channel, times, target, options, notes) if ends is None else ends
        if ends and not ((times + MINUTE) % (5 * MINUTE)).any():  # an interval's last minute, such as 00:59
            channel.stamps = channel.stamps + MINUTE
        return
    wall = clock.wall(channel.stamps) if clock else channel.stamps
    if clock and (wall % DAY).any() and options.clock:
        wall = options.clock.wall(channel.stamps)
    elif clock and (wall % DAY).any() and clock.is_utc:
        raise options.ask_clock(
            f"{channel.source} has a row a day, stamped in UTC at another time than midnight."
        )
    is_late = (wall % DAY).any()
    notes.remark("Each daily row that is not stamped at midnight was read as one whole day.", is_late)
    # A day that is known by its start or its end is the one that holds most of it.
    half = 0 if ends is None or channel.values.shape[1] > 1 else -DAY // 2 if ends else DAY // 2 - 1
    channel.stamps, channel.in_utc = (wall + half) // DAY * DAY, False
    channel.clock = options.clock or channel.clock
