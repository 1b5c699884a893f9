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
from storagegym.data import headers
from storagegym.data.channels import Channel, Kind, Notes
from storagegym.data.clocks import DAY, Clock, distinct
from storagegym.data.formats.numbers import numbers, unit_in_cells
from storagegym.data.formats.tables import MAX_REGISTERS, RawTable
from storagegym.data.headers import PRICE_ROLES, energy_unit, matches, says, words
from storagegym.data.meaning.columns import Columns
from storagegym.data.meaning.meters import (
    are_short_totals,
    creeps,
    is_ramp,
    keeps_rising,
    starts_daily,
    swings,
)
from storagegym.data.meaning.quantities import Quantity, choose, find_quantities
from storagegym.data.meaning.rows import reading_rows, refuse_mixed, row_lengths, selected, without_total
from storagegym.data.meaning.times import place, read_times
from storagegym.data.options import DataOptions, Options
from storagegym.errors import InputError

# Without a unit, a typical price below this can only be in currency per kWh, and a yield in kW per kW.
HIGHEST_BARE = 2.0
# What loggers write in place of a reading. It is a reading only among others of at least this share of it.
NO_READING = {-999: 0.01, -9999: 0.01, -99999: 0.01, 65535: 0.5}


def read_table(table: RawTable, options: Options, notes: Notes, data_clock: Clock | None) -> list[Channel]:
    table = selected(table, options, notes)
    return TableReader(table, options, notes).channels(data_clock) if len(table.lines) else []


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
        if table.encoding_is_assumed and not "".join(self.columns.homes[1]).isascii():
            notes.repair(
                f"{table.name} is not UTF-8, and its homes' names were read as Western European. If they "
                f"look wrong, name the encoding, as in {options.hint('encoding', 'cp1251')}."
            )
        columns = sorted({column for quantity in quantities for column in quantity.columns})
        values = self._values(columns, quantities)
        pairs, times = [], defaultdict(list)
        for quantity in quantities:
            # The parts of a list may be in files of their own.
            is_part = quantity.is_named and len(getattr(options, quantity.role)) > 1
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
        """A channel for each home, and for each of several selected values, such as two meters to add up."""
        table, stamps, (codes, homes) = self.table, self.stamps, self.columns.homes
        rows, traits = np.flatnonzero(quantity.rows), self.columns.traits
        kind, scales, currency = self._unit(quantity, rows, values[:, places[0]])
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

    def _unit(self, quantity: Quantity, rows: Ints, values: Floats) -> tuple[Kind, Floats, str | None]:
        """What kind of values a quantity has, and for each row the factor to the project's unit."""
        name, first = quantity.name, quantity.columns[0]
        labels = [name, self.table.header[first], unit_in_cells(self.table, first)]
        codes, units = np.zeros(len(values), np.int64), [""]
        if columns := self.columns.titled("unit"):
            codes, units = self.table.groups(next((i for i in columns if i > first), columns[0]))
        filled = rows[~np.isnan(values[rows])]
        used = np.unique(codes[filled if filled.size and not self.columns.day else rows]).tolist()
        scales, kinds = np.zeros(len(units)), set[Kind]()
        read = self._price_unit if quantity.role in PRICE_ROLES else self._energy_unit
        for code in used[:MAX_REGISTERS]:
            kind, scales[code], shown = read(quantity, [*labels, units[code]], np.abs(values[filled]))
            kinds.add(kind)
            self.notes.fact(f"{quantity.role}: {name!r}, {shown}")
        if len(kinds) > 1 or len(used) > MAX_REGISTERS:
            raise InputError(
                f"{self.table.name}: {name!r} has the units {units[:9]}. Keep the rows of one, as in "
                f"{self.options.hint('select', {self.table.header[columns[0]]: units[used[0]]})}."
            )
        given = getattr(self.options, self.options.price_unit_option) or ""
        stated = [given, *labels, *self.table.sample(first)[:1], *(units[code] for code in used)]
        stated += [cell for cell in self.table.above() if headers.price_scale(cell)]
        return kinds.pop(), scales[codes], next(filter(None, map(headers.currency, stated)), None)

    def _energy_unit(self, quantity: Quantity, labels: list[str], sizes: Floats) -> tuple[Kind, float, str]:
        options, where = self.options, f"{self.table.name}: {quantity.name!r}"
        stated = next(filter(None, map(energy_unit, labels)), None)
        given = energy_unit(options.unit or self.columns.traits.get("unit", ""))
        self.notes.applied |= {"unit"} if stated in (None, given) else set()
        unit, size = stated or given, getattr(options, "solar_kw", None) if quantity.role == "solar" else None
        is_per_kw = self.columns.traits.get("solar_per_kw") or any(map(headers.PER_KW.search, labels))
        if quantity.role == "solar" and is_per_kw and not size:
            raise InputError(
                f"{where} is per kW installed. Give the size, as in {options.hint('solar_kw', 4)}."
            )
        if size:
            self.notes.applied.add("solar_kw")
            prefix = "k" if sizes.max(initial=0) < HIGHEST_BARE else ""
            unit = stated or energy_unit(f"{prefix}W" if not given or given.is_power else f"{prefix}Wh")
        if unit is None:
            raise InputError(
                f"{where} does not say its unit. Pass {options.hint('unit', 'kWh')} for energy or "
                f"{options.hint('unit', 'kW')} for power (or Wh, W, MWh, MW). Convert any other unit."
            )
        shown = f"{unit.name} per kW, times {size:g} kW" if size else unit.name
        return "power" if unit.is_power else "energy", unit.scale * (size or 1), shown

    def _price_unit(self, quantity: Quantity, labels: list[str], sizes: Floats) -> tuple[Kind, float, str]:
        option, heading = self.options.price_unit_option, " ".join(labels)
        given = headers.price_scale(getattr(self.options, option) or "")
        small = not sizes.size or np.median(sizes) < HIGHEST_BARE
        scale = next(filter(None, map(headers.price_scale, labels)), given)
        scale = scale or (1.0 if says(quantity.name, "price_per_kwh") else None)
        above = [cell for cell in self.table.above() if says(cell.replace("/", " per "), "per_energy")]
        if len(above) == 1 and not re.search(r"\d", above[0]):  # with a number, it is an amount such as a fee
            scale = scale or headers.price_scale(above[0])
        if scale == 1 and not small:  # the header may name cents by a word that is not known
            may_be_cents = "/" in heading and np.median(sizes) < 100 * HIGHEST_BARE
            is_whole = says(heading, "currency") or re.search(headers.KNOWN["cells"]["currency"], heading)
            scale = given or (None if may_be_cents and not is_whole else scale)
            self.notes.repair(
                f"{quantity.name!r} was read as whole currency per kWh, and is high for that. Pass "
                f'{self.options.hint(option, "c/kWh")} if it is in cents, and else "$/kWh".',
                not given,
            )
        self.notes.applied |= {option} if scale == given else set()
        if scale is None and any(says(label, "price_per_mwh") for label in labels):
            scale = 1e-3
        elif scale is None and small and not says(heading, "cents_alone"):
            scale = 1.0
        if scale is None:
            raise InputError(
                f"{self.table.name}: {quantity.name!r} does not say its unit in known words. Pass "
                f'{self.options.hint(option, "$/MWh")}, or "$/kWh" or "c/kWh", in any currency.'
            )
        return "price", scale, f"times {scale:g} for currency per kWh"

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
            raise InputError(
                f"{self.table.name}: {name!r} {problem} a meter's running total. If it is the energy of each "
                f"interval, pass {self.options.hint('cumulative', False)}, and else True."
            )
        if is_named or (says(heading, "daily") and keeps_rising(channel, 6, per_fall=5)):
            return True
        is_sure = (
            is_short
            or (any_rises and keeps_rising(channel, 0))
            or creeps(channel, 200)
            or starts_daily(channel)
        )
        is_meter = is_sure and not is_plain
        self.notes.repair(
            f"{name!r} looks like a cumulative meter, and was {'' if is_meter else 'not '}read as one. "
            f"If that is wrong, pass {self.options.hint('cumulative', not is_meter)}.",
            is_sure or (not any_rises and creeps(channel, 5)),
        )
        return is_meter

    @cached_property
    def _usual_row_length(self) -> float:
        """In seconds, or 0 where rows have no end. All homes share it, so the ends are read once."""
        lengths = row_lengths(self.columns, self.stamps)
        # A row from one date to the same date lasts that day.
        return 0.0 if lengths is None else float(np.median(lengths[self.stamps.dated])) or DAY

    def _row_seconds(self, channel: Channel) -> int:
        """The length of a row that runs from a start to an end. Its meter was read at the end."""
        if not self._usual_row_length or len(times := distinct(channel.stamps)) < 2:
            return 0
        step = int(np.median(np.diff(times)))
        return step if step / 2 < self._usual_row_length <= step else 0
