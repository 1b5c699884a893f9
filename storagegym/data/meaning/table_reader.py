"""From a table to channels: its rows, its quantities, their units, and whether they are meters."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from storagegym._util.arrays import Floats, Ints
from storagegym.data.channels import Channel, Notes
from storagegym.data.clocks import DAY, Clock, distinct
from storagegym.data.formats.numbers import numbers
from storagegym.data.formats.tables import RawTable
from storagegym.data.formats.text import ask_encoding
from storagegym.data.headers import PRICE_ROLES, matches, says, words
from storagegym.data.meaning.columns import Columns
from storagegym.data.meaning.meters import (
    are_short_totals,
    creeps,
    is_ramp,
    is_small,
    keeps_rising,
    starts_daily,
    swings,
)
from storagegym.data.meaning.quantities import Quantity, find_quantities
from storagegym.data.meaning.roles import choose
from storagegym.data.meaning.rows import reading_rows, refuse_mixed, row_lengths, selected, without_total
from storagegym.data.meaning.times import place, read_times
from storagegym.data.meaning.units import find_unit
from storagegym.data.options import DataOptions, Options

# What loggers write in place of a reading. It is a reading only among others of at least this share of it.
NO_READING = {-999: 0.01, -9999: 0.01, -99999: 0.01, 65535: 0.5}
# What no Western European word has: three signs in a row that are not ASCII, or a symbol between two letters.
_GARBLED = re.compile(r"[^\0-\x7f]{3}|[^\W\d][¡-¬¯±¶¹-¿³][^\W\d]")


def read_table(table: RawTable, options: Options, notes: Notes, data_clock: Clock | None) -> list[Channel]:
    """Turn a table into channels. `data_clock` is the clock that prices will be moved to."""
    _refuse_garbled(table.header, table, options)
    notes.foreign += [name for name in table.header if table.encoding_is_assumed and not name.isascii()]
    table = selected(table, options, notes)
    return TableReader(table, options, notes).channels(data_clock) if len(table.lines) else []


def _refuse_garbled(names: list[str], table: RawTable, options: Options) -> None:
    if table.encoding_is_assumed and any(map(_GARBLED.search, names)):
        raise ask_encoding(
            f"{table.name} is not UTF-8, and its names are garbled as Western European text.", options
        )


class TableReader:
    def __init__(self, table: RawTable, options: Options, notes: Notes) -> None:
        self.table, self.options, self.notes = table, options, notes
        self.columns = Columns(table, options, notes)
        self.stamps = read_times(self.columns)

    def channels(self, data_clock: Clock | None) -> list[Channel]:
        table, options, stamps, notes = self.table, self.options, self.stamps, self.notes
        used = reading_rows(self.columns, stamps)
        self.columns.check_homes(used)
        found = find_quantities(self.columns, stamps, used) if used.any() else []
        quantities = choose(found, stamps, options, notes)
        _refuse_garbled(self.columns.homes[1], table, options)
        columns = sorted({column for quantity in quantities for column in quantity.columns})
        values = self._values(columns, quantities)
        pairs, times = [], defaultdict(list)
        for quantity in quantities:
            # The parts of a list may be in files of their own.
            is_part = quantity.is_named and len(options.value(quantity.role)) > 1
            several = quantity.is_register or is_part or sum(q.role == quantity.role for q in quantities) > 1
            places = np.array([columns.index(column) for column in quantity.columns])
            for channel in self._split(quantity, values, places, several):
                pairs.append((quantity, channel))
                times[channel.home].append(channel.stamps)
        if isinstance(options, DataOptions) and not self.columns.day:
            self._mark_meters([pair for pair in pairs if pair[1].kind == "energy"], options)
        by_home = {home: distinct(np.concatenate(own)) for home, own in times.items()}
        for _, channel in pairs:
            if channel.kind != "meter":
                place(channel, stamps.ends, by_home[channel.home], data_clock, self.columns)
        return [channel for _, channel in pairs]

    def _split(self, quantity: Quantity, values: Floats, places: Ints, several: bool) -> Iterator[Channel]:
        """Make a channel for each home, and for each of several selected values, such as two meters."""
        table, stamps, (codes, homes) = self.table, self.stamps, self.columns.homes
        rows, traits = np.flatnonzero(quantity.rows), self.columns.traits
        kind, scales, currency = find_unit(quantity, rows, values[:, places[0]])
        register = [words(quantity.name) + quantity.name.partition(" #")[2]] if several else []
        lists = (name for name, kept in self.options.select if len(kept) > 1)
        parts = [table.text(i).to_numpy()[rows] for name in lists for i in matches(name, table.header)]
        for (code, *part), group in pd.Series(rows).groupby([codes[rows], *parts]):
            own = group.to_numpy()
            own = own if kind == "price" else without_total(own, values, stamps, table, self.notes)
            channel = Channel(
                source=table.name,
                home=homes[code],
                role=quantity.role,
                kind=kind,
                stamps=stamps.seconds[own],
                values=values[np.ix_(own, places)] * scales[own, None],
                register=" ".join(register + part),
                optional=" ".join(register) in traits.get("optional", ()),
                both_passes=traits.get("both_passes", False),
                name=quantity.name,
                currency=currency,
                clock=stamps.clock,
                in_utc=stamps.in_utc,
                has_local_times=stamps.has_local_times,
                labels=self._labels(own),
            )
            refuse_mixed(channel, own, self.columns, self.options)
            yield channel

    def _labels(self, rows: Ints) -> dict[str, str]:
        steady = (item for item in self.columns.labels.items() if not np.ptp(item[1][0][rows]))
        labels = {self.table.header[column]: names[codes[rows[0]]] for column, (codes, names) in steady}
        return {name: cell for name, cell in labels.items() if not says(name, "status", "time", "unit")}

    def _values(self, columns: list[int], quantities: list[Quantity]) -> Floats:
        table, used = self.table, np.any([quantity.rows for quantity in quantities], axis=0)
        for column in columns if not used.all() else ():
            blank = pa.scalar(None, table.columns[column].type)
            table.columns[column] = pc.if_else(used, table.columns[column], blank)
        values = numbers(table, columns, self.options)
        energies = {column for q in quantities if q.role not in PRICE_ROLES for column in q.columns}
        for column, cells in zip(columns, values.T, strict=True):
            for code in NO_READING.keys() & {np.fmin.reduce(cells), np.fmax.reduce(cells)}:
                if column in energies and not ((cells / code > NO_READING[code]) & (cells / code < 1)).any():
                    self.notes.repair(f"Read {{n}} cell{{s}} of {code:g} as missing.", (cells == code).sum())
                    cells[cells == code] = np.nan
        # Some leave a cell empty where nothing flowed, and say so beside it.
        for column, (codes, names) in self.columns.labels.items():
            if says(table.header[column], "status"):
                nothing = np.array([says(name, "nothing_flowed") for name in names])[codes]
                values[nothing[:, None] & np.isnan(values)] = 0.0
        return values

    def _mark_meters(self, energies: list[tuple[Quantity, Channel]], options: DataOptions) -> None:
        # A register that hardly moves, such as a night tariff's export, is a meter if its neighbours are.
        any_rises = options.cumulative is None and any(keeps_rising(channel, 12) for _, channel in energies)
        is_short = options.cumulative is None and are_short_totals([channel for _, channel in energies])
        for quantity, channel in energies:
            heading = f"{quantity.name} {self.table.header[quantity.columns[0]]}"
            is_meter = options.cumulative
            if is_meter is None:
                is_meter = self._is_meter(quantity.name, heading, channel, any_rises, is_short)
            if is_meter:
                channel.kind = "meter"
                if not (self.stamps.ends or says(heading, "start")):
                    channel.stamps = channel.stamps + self._row_seconds(channel)

    def _is_meter(self, name: str, heading: str, channel: Channel, any_rises: bool, is_short: bool) -> bool:
        is_named = says(heading, "meter") or self.columns.traits.get("cumulative")
        # The plain layout's names mean energy per interval.
        is_plain = re.fullmatch(r"(load|solar)_k?wh", name.strip().lower())
        if (channel.role != "net" and swings(channel)) if is_named else (not is_plain and is_ramp(channel)):
            problem = "falls too often for" if is_named else "rises evenly, and may or may not be"
        elif is_named or (says(heading, "daily") and keeps_rising(channel, 6, per_fall=5)):
            return True
        elif (
            is_short
            or (any_rises and keeps_rising(channel, 0))
            or creeps(channel, 200)
            or starts_daily(channel)
        ):
            if not is_plain:
                self.notes.remark(f"{name!r} looks like a cumulative meter, and was read as one.")
                return True
            if is_small(channel) and not starts_daily(channel):
                return False
            problem = "has the name of an interval's energy, and behaves like"
        elif not any_rises and creeps(channel, 5):
            problem = "only rises, and may or may not be"
        else:
            return False
        problem = f"{self.table.name}: {name!r} {problem} a meter's running total."
        rest = f", and else {self.options.hint('cumulative', True)}."
        raise self.options.ask(
            f"{problem} If it is the energy of each interval, pass", "cumulative", False, rest
        )

    @cached_property
    def _usual_row_length(self) -> float:
        """The usual seconds from a row's start to its end, or 0 where rows have no end."""
        lengths = row_lengths(self.columns, self.stamps)
        # A row from one date to the same date lasts that day.
        return 0.0 if lengths is None else float(np.median(lengths[self.stamps.dated])) or DAY

    def _row_seconds(self, channel: Channel) -> int:
        """Give the length of a row that runs from a start to an end. Its meter was read at the end."""
        if not self._usual_row_length or len(times := distinct(channel.stamps)) < 2:
            return 0
        step = int(np.median(np.diff(times)))
        return step if step / 2 < self._usual_row_length <= step else 0
