"""The columns of a table that say when and whose each value is."""

import re
from collections import defaultdict
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from storagegym._util.arrays import Bools
from storagegym.data.channels import ONLY_HOME, Notes
from storagegym.data.clocks import DAY, HOUR
from storagegym.data.formats.numbers import rough
from storagegym.data.formats.stamps import HOUR_IN_WORDS
from storagegym.data.formats.tables import DATE_LIKE, Groups, RawTable
from storagegym.data.headers import KNOWN, WORDS, energy_unit, matches, role, says, words
from storagegym.data.options import Options
from storagegym.errors import InputError

MAX_HOMES = 20_000
NO_YEAR = r"^(\d\d?)[-/](\d\d?)( +\d\d?:\d\d.*)?$"
# Hours that are numbered may be written as times, and the one that repeats may have a mark.
NUMBERED_HOUR = r"^(\d\d?)(?::00|[Xx*])$"
_CLOCK_TIME = re.compile(r"(?i)(\d\d?):(\d\d)(?::\d\d)?(?:\.0+)? ?(?:([ap])m)?")
_FRACTION = r"-?\d+[.,]0*[1-9]\d*"
_NUMBERED = ("year", "month", "day", "hour", "minute", "interval")


def _has_time(cell: str) -> bool:
    """Tell whether a cell has a time of day, other than the midnight that a spreadsheet adds."""
    return bool(_CLOCK_TIME.search(re.sub(r"(?<![\d:])0?0:00(:00)?$", "", cell)))


class Columns:
    """What a table's columns are. `day` lists those of a day's intervals, and `time` those of a stamp."""

    def __init__(self, table: RawTable, options: Options, notes: Notes) -> None:
        self.table, self.options, self.notes = table, options, notes
        self.words = [words(name) for name in table.header]
        known = (layout for layout in KNOWN["layouts"].values() if {*layout["columns"]} <= {*self.words})
        self.traits: dict[str, Any] = next(known, {})
        self.named = {column for _, name in options.named() for column in matches(name, table.header)}
        self.day = self._day_columns()
        self.named_time = [table.find(name, "time", options) for name in options.time]
        self.time = self._time_columns()
        self.home = self._home_column()
        self.rest = sorted(set(range(len(self.words))) - {*self.day, *self.time.values(), self.home})

    def titled(self, topic: str) -> list[int]:
        return [column for column, name in enumerate(self.words) if WORDS[topic].fullmatch(name)]

    @cached_property
    def labels(self) -> dict[int, Groups]:
        """The columns of words or codes that recur."""
        labels = {}
        for column in self.rest:
            name, sample = self.table.header[column], self.table.sample(column)
            is_measure = energy_unit(name) or role(name) or says(name, "value")
            readings = filter(re.compile(r"-?[\d.,]" if is_measure else _FRACTION).match, sample)
            is_reading = any(not says(cell, "imported", "exported") for cell in readings)  # as 1.8.0 does
            kind = self.table.columns[column].type
            if not is_reading and (pa.types.is_string(kind) or pa.types.is_primitive(kind)):
                labels[column] = self.table.groups(column)
        return {i: groups for i, groups in labels.items() if len(groups[1]) <= 1 + len(groups[0]) // 2}

    def _day_columns(self) -> list[int]:
        """Find the columns, named for times of day or numbered, that cover a day in equal steps."""
        header, seconds = self.table.header, {}
        for column, name in enumerate(header):
            if match := _CLOCK_TIME.search(name):
                hour = int(match[1]) if not match[3] else int(match[1]) % 12 + (12 if match[3] in "pP" else 0)
                seconds[column] = hour * HOUR + int(match[2]) * 60
        decimals = (re.fullmatch(r"\d\d?(\.\d+)?", name.replace(",", "."), re.ASCII) for name in header)
        hours = {column: float(match[0]) for column, match in enumerate(decimals) if match}
        if len(hours) >= 24 and any(hour % 1 for hour in hours.values()):
            whole = DAY if max(hours.values()) <= 1 else HOUR  # a spreadsheet counts in days
            seconds = {column: round(hour * whole / 60) * 60 for column, hour in hours.items()}
        if len(seconds) < 4:
            return self._numbered_columns()
        step, labels = DAY // len(seconds), list(seconds.values())
        # Beside 23:30, 0:00 is the end of the day.
        beside = DAY in labels or [0, DAY - step] in (labels[:2], labels[:-3:-1])
        ends = self.options.stamps == "end" if self.options.stamps else beside
        starts = {column: (label - step if ends else label) % DAY for column, label in seconds.items()}
        if step % 60 or sorted(starts.values()) != list(range(0, DAY, step)):
            raise InputError(
                f"{self.table.name} has {len(seconds)} columns named for times of day, which do not cover a "
                "day in equal steps. Give each interval of the day one column."
            )
        return sorted(starts, key=starts.__getitem__)

    def _numbered_columns(self) -> list[int]:
        """Find columns such as HE1 to HE24. They are something else if the rows have times of day."""
        numbered = (re.fullmatch(r"\D{0,9}(\d+)\D?", name) for name in self.words)
        found = {column: int(match[1]) for column, match in enumerate(numbered) if match}
        offsets = {number - place for place, number in enumerate(found.values())}
        if len(found) not in (24, 48, 96, 144, 288) or offsets not in ({0}, {1}):
            return []
        cells = (cell for column in range(10) for cell in self.table.sample(column))
        is_else = any(map(_has_time, cells)) or any(role(self.table.header[i]) for i in found)
        return [] if is_else else [*found]

    def part(self, column: int) -> str:
        """Tell which part of a stamp a column holds, if any. A "count" is one of seconds or days."""
        name, sample = self.words[column], self.table.sample(column)

        def most(pattern: str | re.Pattern[str]) -> bool:
            return 2 * sum(bool(re.search(pattern, cell)) for cell in sample) > len(sample)

        is_hours = WORDS["hour"].fullmatch(name) and most(HOUR_IN_WORDS)
        if is_hours or most(r"(?i)^((1899|190.)-..-.. |[01] days?,? )?\d\d?(:\d\d| ?[ap]m$)"):
            return "time"
        if sample and all(says(cell, "half_of_day") for cell in sample):
            return "half"
        if pa.types.is_timestamp(self.table.columns[column].type) or most(NO_YEAR):
            return "date"
        if most(r"^\d{1,4}([.,]\d+)?$"):
            return next((part for part in _NUMBERED if WORDS[part].fullmatch(name)), "")
        named = says(name, "time") or column in self.named_time
        if most(DATE_LIKE) and (named or not most(r"^\d*[.,]?\d*$")):
            return "date"
        return "count" if named and most(r"^([2-6]\d{4}|1\d{9}(\d{3})?)([.,]\d+)?$") else ""

    def _time_columns(self) -> dict[str, int]:
        named = self.named_time
        found: dict[str, list[int]] = defaultdict(list)
        for column in named or sorted(set(range(len(self.words))) - {*self.day, *self.named}):
            # Of columns that the user named, those that do not say what they are follow the usual order.
            usual = "date" if named else ""
            if named and found:
                is_interval = "hour" in found or 25 < np.nanmax(rough(self.table, column), initial=0) < 2300
                usual = "interval" if is_interval else "hour"
            found[self.part(column) or usual].append(column)

        # Beside a column of dates, one of whole stamps may be only a remark, unless it is called the start.
        starts = (column for column in found.get("date", ()) if says(self.words[column], "start"))
        has_starts = {*found} <= {"date", "half", ""} and not self.day and any(map(self._is_timed, starts))

        def preference(column: int) -> tuple[bool, ...]:
            """Rank a column of dates. One that is the same in every row is that of the export."""
            cells, name = self.table.columns[column], self.words[column]
            is_steady = cells[0] == cells[len(cells) // 2] == cells[-1]
            lacks_time = has_starts and not self._is_timed(column)
            return lacks_time, not says(name, "time"), says(name, "end"), is_steady

        parts = {part: min(columns, key=preference) for part, columns in found.items() if part}
        if "count" in parts:
            parts.setdefault("date", parts.pop("count"))
        spare = ["hour", "minute"] if "time" in parts else [] if "hour" in parts else ["minute"]
        if "date" in parts:
            is_whole = self.day or self._is_timed(parts["date"])
            spare += ["time", *_NUMBERED] if is_whole else ["year", "month", "day"]
        parts = {part: column for part, column in parts.items() if part not in spare}
        if {"date", "time"} <= {*parts} and self._numbers_hours(parts["time"]):
            parts["hour"] = parts.pop("time")
        if "time" not in parts or re.search("(?i)m", "".join(self.table.sample(parts["time"]))):
            parts.pop("half", None)  # only bare times of day need a column of AM and PM
        if "interval" in parts and not self._counts_intervals(parts):
            del parts["interval"]
        return parts

    def _numbers_hours(self, column: int) -> bool:
        """Tell whether times of day count the hours of whole days, from 01:00 to 24:00 or 25:00."""
        codes, cells = self.table.groups(column)
        is_whole = {cells[codes[0]], cells[codes[-1]]} == {"01:00", "24:00"} or "25:00" in cells
        return is_whole and all(re.fullmatch(r"(?!00)\d\d:00|", cell) for cell in cells)

    def _is_timed(self, column: int) -> bool:
        cells = self.table.columns[column]
        if pa.types.is_timestamp(cells.type):
            return bool(pc.any(pc.not_equal(pc.hour(cells), 0)).as_py())
        spread = cells.take(np.linspace(0, len(cells) - 1, 47, dtype=int)).to_pylist()
        texts = [*self.table.sample(column), *(str(cell).strip() for cell in spread)]
        counted = re.compile(r"\d{10,}(\.\d+)?|\d{5}[.,]0*[1-9]\d*")  # seconds, or days with a fraction
        return any(_has_time(text) or counted.fullmatch(text) for text in texts)

    def _counts_intervals(self, parts: dict[str, int]) -> bool:
        """Tell whether a column counts the intervals of each hour or day, and is no length or band."""
        numbers = rough(self.table, parts["interval"])
        count = len(np.unique(numbers[np.isfinite(numbers)]))
        if (hour := parts.get("hour", parts.get("time"))) is None:
            return count >= 23 and bool({"date", "day"} & {*parts})
        hours = self.table.groups(hour)[0]
        pairs = len(np.unique(hours + 1j * np.nan_to_num(numbers, posinf=0)))
        return count > 1 and pairs >= 0.9 * count * len(np.unique(hours))

    def _home_column(self) -> int | None:
        if name := self.options.value("home"):
            return self.table.find(name, "home", self.options)
        for column in set(self.titled("home")[:1]) - self.named:
            # Inverters call the load "House". No home is named 0.35, and one time is not enough for a home.
            sample = self.table.sample(column)
            is_reading = any(re.fullmatch(_FRACTION, cell) for cell in sample)
            if self.time and not self.day and "".join(sample).isdigit() and len({*sample}) > 12:
                times = pd.MultiIndex.from_arrays([self.table.groups(i)[0] for i in self.time.values()])
                is_reading = times.is_unique
            if not is_reading:
                return column
        return None

    @cached_property
    def homes(self) -> Groups:
        if self.home is None:
            per_file = self.options.value("home_per_file")
            name = (self.table.home or PurePath(self.table.name).stem) if per_file else ONLY_HOME
            return np.zeros(len(self.table.lines), np.int64), [name]
        codes, homes = self.table.groups(self.home)
        if len(homes) > MAX_HOMES:
            raise InputError(f"{self.table.name} has more than the limit of {MAX_HOMES:,} homes. Use fewer.")
        return codes, homes

    def check_homes(self, used: Bools) -> None:
        codes, homes = self.homes
        if "" in homes and (unnamed := used & (codes == homes.index(""))).any():
            self.table.refuse(unnamed & (unnamed != used).any(), "names no home. Fill it in.")
            homes[homes.index("")] = ONLY_HOME
