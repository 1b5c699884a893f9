"""Which columns of a table hold what: one row an interval or one row a day, with or without registers."""

import re
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from storagegym.arrays import Bools, Floats, Ints
from storagegym.data import headers
from storagegym.data.channels import ONLY_HOME, Channel, Kind, Notes
from storagegym.data.clocks import DAY, HOUR, MARKET_TIME, SYDNEY, Clock
from storagegym.data.headers import PRICE_ROLES, words
from storagegym.data.numbers import is_numeric, numbers
from storagegym.data.options import DataOptions, Options
from storagegym.data.stamps import Stamps, read_stamps
from storagegym.data.tables import DATE_LIKE, Table
from storagegym.errors import InputError

MAX_HOMES = 20_000
MAX_REGISTERS = 200
# Without a unit, a typical price below this can only be in currency per kWh.
HIGHEST_BARE_PRICE = 2.0
_CLOCK_TIME = re.compile(r"(?i)(\d\d?):(\d\d)(?::\d\d)?(?:\.0+)? ?(?:([ap])m)?")


@dataclass
class Quantity:
    """A column, or the rows of one register in the columns of values."""

    name: str
    columns: list[int]
    rows: Bools | None = None
    role: str = ""


class Layout:
    """Reads one table. Ausgrid's, AEMO's and Home Assistant's are tables with a few facts known beforehand."""

    def __init__(self, table: Table, options: Options, notes: Notes) -> None:
        self.table, self.notes = table, notes
        self.words = [words(name) for name in table.header]
        self.is_ausgrid = {"customer", "consumption category", "date"} <= set(self.words)
        self.is_aemo = {"settlementdate", "rrp"} <= set(self.words)
        self.is_home_assistant = {"entity id", "state"} <= set(self.words)
        if self.is_ausgrid and options.date_order is None:
            options = options.model_copy(update={"date_order": "dmy"})
        self.options = options
        self.day_columns = self._day_columns()
        self.time_columns = self._time_columns()
        self.home_column = self._home_column()

    def channels(self) -> list[Channel]:
        table, options = self.table, self.options
        quantities = self._choose(self._registers() or self._columns())
        stamps = read_stamps(table, self.time_columns, options)
        columns = sorted({column for quantity in quantities for column in quantity.columns})
        values = self._values(columns, stamps)
        clock, in_utc = self._clock(stamps)
        seconds = stamps.seconds // DAY * DAY if self.day_columns else stamps.seconds
        ends = self._stamps_are_ends(stamps)
        codes, homes = self._homes(stamps)
        channels = []
        for quantity in quantities:
            rows = np.flatnonzero(stamps.dated if quantity.rows is None else stamps.dated & quantity.rows)
            places = [columns.index(column) for column in quantity.columns]
            if not rows.size:
                continue
            kind, scale = self._unit(quantity, rows, values[:, places[0]])
            several = quantity.rows is not None or sum(q.role == quantity.role for q in quantities) > 1
            for code, group in pd.Series(rows).groupby(codes[rows]):
                own = group.to_numpy()
                channel = Channel(
                    source=table.name,
                    home=homes[code],
                    role=quantity.role,
                    kind=kind,
                    stamps=seconds[own],
                    values=values[np.ix_(own, places)] * (scale[own, None] if np.ndim(scale) else scale),
                    register=words(quantity.name) if several else "",
                    optional=self.is_ausgrid and words(quantity.name) == "cl",
                    stamps_are_ends=ends,
                    clock=clock,
                    in_utc=in_utc,
                )
                channels.append(self._as_meter_if_it_is_one(channel, quantity))
        return channels

    def _find(self, pattern: re.Pattern[str]) -> int | None:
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
        ends = (
            self.is_ausgrid
            or self.options.stamps == "end"
            or DAY in labels
            or labels[:: len(labels) - 1] == [step, 0]
        )
        starts = {column: (label - step * ends) % DAY for column, label in seconds.items()}
        if step % 60 or sorted(starts.values()) != list(range(0, DAY, step)):
            raise InputError(
                f"{self.table.name} has {len(times)} columns named for times of day, which do not cover a day "
                "in equal steps. Give each interval of the day one column."
            )
        return sorted(starts, key=starts.__getitem__)

    def _has_only_dates(self) -> bool:
        cells = (cell for column in range(min(len(self.words), 10)) for cell in self._sample(column))
        return not any(
            match[0] not in ("00:00", "00:00:00") for c in cells if (match := _CLOCK_TIME.search(c))
        )

    def _time_columns(self) -> list[int]:
        if self.options.time:
            return [self._index(name, "time") for name in self.options.time[:2]]
        dates, times, counts = [], [], []
        for column in sorted(set(range(len(self.words))) - set(self.day_columns)):
            if pa.types.is_timestamp(self.table.columns[column].type):
                dates.append(column)
                continue
            sample, named = self._sample(column), bool(headers.TIME.search(self.words[column]))
            bare = all(re.fullmatch(r"[\d.,]+", cell) and cell.count(".") < 2 for cell in sample)
            if 2 * sum(bool(_CLOCK_TIME.match(cell)) for cell in sample) > len(sample):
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
        if not times or self.day_columns:
            return [date]
        if pa.types.is_timestamp(self.table.columns[date].type):
            head = self.table.columns[date][:50]
            timed = pc.any(pc.not_equal(pc.hour(head), 0)).as_py()
        else:
            timed = any(re.search(r"\d:\d\d", re.sub(r"00:00(:00)?$", "", c)) for c in self._sample(date))
        return [date] if timed else [date, min(times, key=preference)]

    def _home_column(self) -> int | None:
        if isinstance(self.options, DataOptions) and self.options.home:
            return self._index(self.options.home, "home")
        return self._find(headers.HOME)

    def _homes(self, stamps: Stamps) -> tuple[Ints, list[str]]:
        if self.home_column is None:
            per_file = isinstance(self.options, DataOptions) and self.options.home_per_file
            name = PurePath(self.table.name).stem if per_file else ONLY_HOME
            return np.zeros(len(stamps.dated), np.int64), [name]
        codes, homes = self.table.groups(self.home_column)
        if len(homes) > MAX_HOMES:
            raise InputError(f"{self.table.name} has more than the limit of {MAX_HOMES:,} homes. Use fewer.")
        if "" in homes and (unnamed := stamps.dated & (codes == homes.index(""))).any():
            if (unnamed != stamps.dated).any():
                raise InputError(f"{self.table.where(int(unnamed.argmax()))} names no home. Fill it in.")
            homes[homes.index("")] = ONLY_HOME
        return codes, homes

    def _columns(self) -> list[Quantity]:
        if self.day_columns:
            return [Quantity("values", self.day_columns)]
        others = set(range(len(self.words))) - {*self.time_columns, self.home_column}
        return [Quantity(self.table.header[column], [column]) for column in sorted(others)]

    def _registers(self) -> list[Quantity]:
        """Where a column says what each row measures, a quantity for each thing that it says."""
        named = {words(name) for names in self.options.named().values() for name in names}
        columns = self.day_columns
        if not columns:
            columns = [q.columns[0] for q in self._columns() if self._holds_values(q)]
            if len(columns) != 1 or self.words[columns[0]] in named:
                return []
        for column in (i for i, name in enumerate(self.words) if headers.REGISTER.fullmatch(name)):
            codes, names = self.table.groups(column)
            spelled = [words(name) for name in names[: MAX_REGISTERS + 1]]
            if len(names) <= MAX_REGISTERS and (
                self.is_home_assistant
                or named & set(spelled)
                or set(map(headers.role, names)) - {None, "other"}
            ):
                same = np.array([spelled.index(name) for name in spelled])[codes]
                return [
                    Quantity(names[code], columns, same == code) for code in np.unique(same) if names[code]
                ]
        return []

    def _holds_values(self, quantity: Quantity) -> bool:
        role = headers.role(quantity.name)
        says_so = role or headers.VALUE.fullmatch(words(quantity.name)) or headers.energy_unit(quantity.name)
        return bool(says_so) and role != "other" and is_numeric(self.table, quantity.columns[0])

    def _choose(self, quantities: list[Quantity]) -> list[Quantity]:
        """Give quantities their roles: those that options name, and then those that their names say."""
        named = self.options.named()
        given = {words(name): role for role, names in named.items() for name in names}
        for quantity in quantities:
            quantity.role = given.get(words(quantity.name), "")
            if quantity.role:
                self.notes.found.add(words(quantity.name))
                continue
            role = headers.role(quantity.name)
            if role in named and not named[role] and self._may_be(quantity):
                quantity.role = role
        chosen = [quantity for quantity in quantities if quantity.role]
        if not chosen or all(q.role in PRICE_ROLES for q in chosen):
            chosen += self._only_candidate(quantities, bool(chosen))
        if not chosen:
            role = "load" if "load" in named else "spot"
            names = [quantity.name for quantity in quantities[:30]]
            raise InputError(
                f"{self.table.name}: none of {names} says that it holds "
                f"{'load or solar' if role == 'load' else 'prices'}. "
                f"Name the one that does, as in {self.options.hint(role, names[-1] if names else 'Value')}."
            )
        for role in {quantity.role for quantity in chosen}:
            rivals = [quantity.name for quantity in chosen if quantity.role == role]
            bands = {" ".join(headers.TARIFF_BAND.sub("", words(name)).split()) for name in rivals}
            distinct = len(set(map(words, rivals))) == len(rivals)
            adds_up = (
                role not in PRICE_ROLES and distinct and (named[role] or self.is_ausgrid or len(bands) == 1)
            )
            if len(rivals) > 1 and not adds_up:
                raise InputError(
                    f"{self.table.name}: each of {rivals[:30]} could be {role!r}. Name one, as in "
                    f"{self.options.hint(role, rivals[0])}{'' if role in PRICE_ROLES else ', or a list to add up'}."
                )
        if unused := [quantity.name for quantity in quantities if quantity.name and not quantity.role]:
            self.notes.fact(f"not used: {', '.join(unused[:30])}")
        return chosen

    def _may_be(self, quantity: Quantity) -> bool:
        """A column such as "Tariff" or "Usage type" may hold words. One with a unit is meant as numbers."""
        return bool(headers.energy_unit(quantity.name)) or is_numeric(self.table, quantity.columns[0])

    def _only_candidate(self, quantities: list[Quantity], has_prices: bool) -> list[Quantity]:
        """The one quantity whose name says nothing is the load, or in a file of prices the price."""
        for_data = isinstance(self.options, DataOptions)
        silent = [
            q
            for q in quantities
            if q.name and headers.role(q.name) is None and not q.role and is_numeric(self.table, q.columns[0])
        ]
        with_unit = [quantity for quantity in silent if headers.energy_unit(quantity.name)]
        silent = with_unit if with_unit or has_prices else silent
        if len(silent) != 1 or any(self.options.named().values()) or (has_prices and not for_data):
            return []
        silent[0].role = "load" if for_data else "spot"
        if for_data:
            self.notes.repair(
                f"{silent[0].name!r} does not say what it holds, and was read as load. If it is solar, "
                f"pass {self.options.hint('solar', silent[0].name)}."
            )
        return silent

    def _values(self, columns: list[int], stamps: Stamps) -> Floats:
        table = self.table
        if not stamps.dated.all():
            for column in columns:
                blank = pa.scalar(None, table.columns[column].type)
                table.columns[column] = pc.if_else(stamps.dated, table.columns[column], blank)
            self.notes.repair(
                "Left out {n} rows that have no date, such as totals.", int((~stamps.dated).sum())
            )
        values = numbers(table, columns, self.options)
        # Fluvius leaves a cell empty where nothing flowed, and says so beside it.
        for column in (i for i, name in enumerate(self.words) if re.search("validati(e|on) ?status", name)):
            nothing = pc.match_substring_regex(table.text(column), "(?i)geen verbruik|no consumption")
            values[np.asarray(nothing)[:, None] & np.isnan(values)] = 0.0
        return values

    def _clock(self, stamps: Stamps) -> tuple[Clock | None, bool]:
        """The clock of the file, and whether the stamps are now in UTC."""
        if stamps.clock is not None and not self.day_columns:
            return stamps.clock, True
        if stamps.clock is not None:
            stamps.seconds = stamps.clock.wall(stamps.seconds)
        if self.is_aemo:
            stamps.seconds = MARKET_TIME.utc(stamps.seconds)
            return MARKET_TIME, True
        return SYDNEY if self.is_ausgrid else None, False

    def _stamps_are_ends(self, stamps: Stamps) -> bool | None:
        """None where neither the header nor an option says."""
        names = " and ".join(repr(self.table.header[column]) for column in self.time_columns)
        if self.day_columns:
            self.notes.fact(f"time: {names}, one row a day with {len(self.day_columns)} intervals")
            return False
        heading = self.words[self.time_columns[-1]]
        ends = None
        if self.options.stamps or re.search(r"\b(start|begin\w*|from|van|von)\b", heading):
            ends = self.options.stamps == "end"
        elif headers.END.search(heading) or stamps.has_hour_24:
            ends = True
        self.notes.fact(f"time: {names}{', the end of each interval' if ends else ''}")
        return ends

    def _unit(self, quantity: Quantity, rows: Ints, values: Floats) -> tuple[Kind, Floats]:
        """What kind of values a quantity has, and the factor to the project's unit, for all rows or each."""
        options, name = self.options, quantity.name
        labels = [name, self.table.header[quantity.columns[0]]]
        codes, units = None, [""]
        if (column := self._find(headers.UNIT)) is not None:
            codes, units = self.table.groups(column)
        used = [0] if codes is None else np.unique(codes[rows]).tolist()
        scales = np.zeros(len(units))
        kinds: set[Kind] = set()
        for code in used[:MAX_REGISTERS]:
            if quantity.role in PRICE_ROLES:
                scales[code] = self._price_scale(name, [*labels, units[code]], values[rows])
                kinds.add("price")
                shown = f"times {scales[code]:g} for currency per kWh"
            else:
                spellings = [*labels, units[code], options.unit or ("kWh" if self.is_ausgrid else "")]
                unit = next(filter(None, map(headers.energy_unit, spellings)), None)
                if unit is None:
                    raise InputError(
                        f"{self.table.name}: {name!r} does not say its unit. Pass {options.hint('unit', 'kWh')} "
                        f"for energy or {options.hint('unit', 'kW')} for power (or Wh, W, MWh, MW)."
                    )
                scales[code], shown = unit.scale, unit.name
                kinds.add("power" if unit.is_power else "energy")
            self.notes.fact(f"{quantity.role}: {name!r}, {shown}")
        if len(kinds) > 1 or len(used) > MAX_REGISTERS:
            raise InputError(f"{self.table.name}: {name!r} has the units {units[:9]}. Keep the rows of one.")
        return kinds.pop(), scales[0] if codes is None else scales[codes]

    def _price_scale(self, name: str, labels: list[str], values: Floats) -> float:
        option = self.options.price_unit_option
        for label in (*labels, getattr(self.options, option) or ""):
            if (scale := headers.price_scale(label)) is not None:
                return scale
        if words(name) == "rrp":
            return 1e-3
        sizes = np.abs(values[~np.isnan(values)])
        small = not sizes.size or np.median(sizes) < HIGHEST_BARE_PRICE
        if not re.search(r"\b(cents?|ct|pence)\b", words(name)) and (
            small or words(name) in ("buy price", "sell price")
        ):
            return 1.0
        raise InputError(
            f"{self.table.name}: {name!r} does not say its unit. Pass {self.options.hint(option, '$/MWh')}, "
            'or "$/kWh" or "c/kWh", in any currency.'
        )

    def _as_meter_if_it_is_one(self, channel: Channel, quantity: Quantity) -> Channel:
        if not isinstance(self.options, DataOptions) or channel.kind != "energy" or self.day_columns:
            return channel
        is_meter = self.options.cumulative
        heading = words(f"{quantity.name} {self.table.header[quantity.columns[0]]}")
        if is_meter is None and (self.is_home_assistant or headers.METER.search(heading)):
            is_meter = True
        if is_meter is None and _only_rises(channel):
            # The plain layout's names mean energy per interval.
            is_meter = not re.fullmatch(r"(load|solar)_k?wh", quantity.name.strip().lower())
            self.notes.repair(
                f"{quantity.name!r} rises like a cumulative meter, and was {'' if is_meter else 'not '}read as "
                f"one. If that is wrong, pass {self.options.hint('cumulative', not is_meter)}."
            )
        if is_meter:
            channel.kind = "meter"
        return channel


def _only_rises(channel: Channel) -> bool:
    values = channel.values[np.argsort(channel.stamps, kind="stable"), 0]
    steps = np.diff(values[~np.isnan(values)])
    return bool((steps > 0).sum() >= 12 + 30 * (steps < 0).sum())
