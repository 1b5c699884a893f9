"""The columns of a table that say when and whose each value is."""

import re
from pathlib import PurePath

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from storagegym.arrays import Bools, Ints
from storagegym.data import headers
from storagegym.data.channels import ONLY_HOME
from storagegym.data.clocks import DAY, HOUR
from storagegym.data.headers import words
from storagegym.data.options import DataOptions, Options
from storagegym.data.tables import DATE_LIKE, Table
from storagegym.errors import InputError

MAX_HOMES = 20_000
_CLOCK_TIME = re.compile(r"(?i)(\d\d?):(\d\d)(?::\d\d)?(?:\.0+)? ?(?:([ap])m)?")


def _has_time(cell: str) -> bool:
    """A spreadsheet adds midnight to a date, which does not count."""
    return bool(_CLOCK_TIME.search(re.sub(r"(?<![\d:])0?0:00(:00)?$", "", cell)))


class Columns:
    """`day` is the columns of a row that holds a day, in order. `time` is one column, or date and time."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        self.words = [words(name) for name in table.header]
        self.day = self._day_columns()
        self.time = self._time_columns()
        self.home = self._home_column()

    def find(self, pattern: re.Pattern[str]) -> int | None:
        return next((i for i, name in enumerate(self.words) if pattern.fullmatch(name)), None)

    def _index(self, name: str, option: str) -> int:
        if words(name) not in self.words:
            raise InputError(
                f"{self.table.name} has no column {name!r}, which {self.options.hint(option, name)} names. "
                f"Use one of: {self.table.header[:30]}."
            )
        return self.words.index(words(name))

    def _sample(self, column: int) -> list[str]:
        return [str(cell).strip()[:60] for cell in self.table.columns[column][:50].to_pylist() if cell]

    def _day_columns(self) -> list[int]:
        """Columns named for times of day, or numbered, that cover a day in equal steps."""
        times = {i: match for i, name in enumerate(self.table.header) if (match := _CLOCK_TIME.search(name))}
        if len(times) < 4:
            numbered = {
                i: m for i, name in enumerate(self.words) if (m := re.fullmatch(r"\D{0,9}(\d+)", name))
            }
            counts = [int(match[1]) for match in numbered.values()]
            in_order = counts in (list(range(len(counts))), list(range(1, len(counts) + 1)))
            roles = {headers.role(self.table.header[i]) for i in numbered}
            by_day = in_order and len(counts) in (24, 48, 96, 144, 288) and roles == {None}
            return list(numbered) if by_day and self._has_only_dates() else []
        seconds = {}
        for column, match in times.items():
            hour = int(match[1]) if not match[3] else int(match[1]) % 12 + 12 * (match[3].lower() == "p")
            seconds[column] = hour * HOUR + int(match[2]) * 60
        step = DAY // len(times)
        labels = list(seconds.values())
        # Beside 23:30, 0:00 is the end of the day.
        beside = DAY in labels or [0, DAY - step] in (labels[:2], labels[:-3:-1])
        ends = self.options.stamps == "end" if self.options.stamps else beside
        starts = {column: (label - step * ends) % DAY for column, label in seconds.items()}
        if step % 60 or sorted(starts.values()) != list(range(0, DAY, step)):
            raise InputError(
                f"{self.table.name} has {len(times)} columns named for times of day, which do not cover a "
                "day in equal steps. Give each interval of the day one column."
            )
        return sorted(starts, key=starts.__getitem__)

    def _has_only_dates(self) -> bool:
        cells = (cell for column in range(min(len(self.words), 10)) for cell in self._sample(column))
        return not any(map(_has_time, cells))

    def _time_columns(self) -> list[int]:
        if self.options.time:
            return [self._index(name, "time") for name in self.options.time[:2]]
        dates, times, counts = [], [], []
        for column in sorted(set(range(len(self.words))) - set(self.day)):
            if pa.types.is_timestamp(self.table.columns[column].type):
                dates.append(column)
                continue
            sample, named = self._sample(column), bool(headers.TIME.search(self.words[column]))
            bare = all(re.fullmatch(r"[\d.,]+", cell) and cell.count(".") < 2 for cell in sample)
            hours = bare and re.fullmatch(r"hour( ending| beginning)?", self.words[column])
            if hours or 2 * sum(bool(_CLOCK_TIME.match(cell)) for cell in sample) > len(sample):
                times.append(column)
            elif (named or not bare) and 2 * sum(bool(DATE_LIKE.search(cell)) for cell in sample) > len(
                sample
            ):
                dates.append(column)
            elif named and sample and re.fullmatch(r"\d{5,13}([.,]\d+)?", sample[0]):
                counts.append(column)

        def preference(column: int) -> tuple[bool, bool]:
            return not headers.TIME.search(self.words[column]), bool(headers.END.search(self.words[column]))

        if not dates + counts:
            raise InputError(
                f"{self.table.name} has no column of dates among {self.table.header[:30]}. Add one, written "
                f"like 2024-03-31 14:30, or name it, as in {self.options.hint('time', 'Date')}."
            )
        date = min(dates or counts, key=preference)
        if not times or self.day:
            return [date]
        if pa.types.is_timestamp(self.table.columns[date].type):
            head = self.table.columns[date][:50]
            timed = pc.any(pc.not_equal(pc.hour(head), 0)).as_py()
        else:
            timed = any(map(_has_time, self._sample(date)))
        return [date] if timed else [date, min(times, key=preference)]

    def _home_column(self) -> int | None:
        if isinstance(self.options, DataOptions) and self.options.home:
            return self._index(self.options.home, "home")
        column = self.find(headers.HOME)
        named = {words(name) for names in self.options.named().values() for name in names}
        if column is None or self.words[column] in named:
            return None
        # Inverters call the load "House", and no home is named 0.35.
        is_reading = any(re.fullmatch(r"-?\d+[.,]0*[1-9]\d*", cell) for cell in self._sample(column))
        return None if is_reading else column

    def homes(self, dated: Bools) -> tuple[Ints, list[str]]:
        """A number for each row, and the homes that the numbers stand for."""
        if self.home is None:
            per_file = isinstance(self.options, DataOptions) and self.options.home_per_file
            name = PurePath(self.table.name).stem if per_file else ONLY_HOME
            return np.zeros(len(dated), np.int64), [name]
        codes, homes = self.table.groups(self.home)
        if len(homes) > MAX_HOMES:
            raise InputError(f"{self.table.name} has more than the limit of {MAX_HOMES:,} homes. Use fewer.")
        if "" in homes and (unnamed := dated & (codes == homes.index(""))).any():
            if (unnamed != dated).any():
                raise InputError(f"{self.table.where(int(unnamed.argmax()))} names no home. Fill it in.")
            homes[homes.index("")] = ONLY_HOME
        return codes, homes
