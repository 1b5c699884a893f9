"""Which columns of a table hold what: one row an interval or one row a day, with or without registers."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from storagegym.arrays import Bools, Floats, Ints
from storagegym.data import headers
from storagegym.data.channels import Channel, Kind, Notes
from storagegym.data.clocks import DAY, HOUR, MARKET_TIME, SYDNEY, Clock
from storagegym.data.columns import Columns
from storagegym.data.headers import PRICE_ROLES, words
from storagegym.data.numbers import is_numeric, numbers
from storagegym.data.options import DataOptions, Options
from storagegym.data.stamps import Stamps, read_stamps
from storagegym.data.tables import Table
from storagegym.errors import InputError

MAX_REGISTERS = 200
# Without a unit, a typical price below this can only be in currency per kWh.
HIGHEST_BARE_PRICE = 2.0


@dataclass
class Quantity:
    """A column, or the rows of one register in the columns of values."""

    name: str
    columns: list[int]
    rows: Bools | None = None
    role: str = ""


class Layout:
    """Reads one table. Of Ausgrid's, AEMO's and Home Assistant's, a few facts are known beforehand."""

    def __init__(self, table: Table, options: Options, notes: Notes) -> None:
        self.table, self.notes = table, notes
        self.columns = Columns(table, options)
        self.words = self.columns.words
        self.is_ausgrid = {"customer", "consumption category", "date"} <= set(self.words)
        self.is_aemo = {"settlementdate", "rrp"} <= set(self.words)
        self.is_home_assistant = {"entity id", "state"} <= set(self.words)
        if self.is_ausgrid and options.date_order is None:
            options = options.model_copy(update={"date_order": "dmy"})
        self.options = options

    def channels(self) -> list[Channel]:
        table, options = self.table, self.options
        quantities = self._choose(self._registers() or self._columns())
        stamps = read_stamps(table, self.columns.time, options)
        columns = sorted({column for quantity in quantities for column in quantity.columns})
        values = self._values(columns, stamps)
        clock, in_utc = self._clock(stamps)
        seconds = stamps.seconds // DAY * DAY if self.columns.day else stamps.seconds
        ends = self._stamps_are_ends(stamps)
        codes, homes = self.columns.homes(stamps.dated)
        if table.encoding_is_assumed and not "".join(homes).isascii():
            self.notes.repair(
                f"{table.name} is not UTF-8, and its homes' names were read as Western European. If they "
                f"look wrong, name the encoding, as in {options.hint('encoding', 'cp1251')}."
            )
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
                channels.append((quantity, channel))
        self._mark_meters([pair for pair in channels if pair[1].kind == "energy"])
        return [channel for _, channel in channels]

    def _columns(self) -> list[Quantity]:
        if self.columns.day:
            return [Quantity("values", self.columns.day)]
        others = set(range(len(self.words))) - {*self.columns.time, self.columns.home}
        return [Quantity(self.table.header[column], [column]) for column in sorted(others)]

    def _registers(self) -> list[Quantity]:
        """Where a column says what each row measures, a quantity for each thing that it says."""
        if self.columns.find(headers.REGISTER) is None:
            return []
        named = {words(name) for names in self.options.named().values() for name in names}
        columns = self.columns.day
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
                or_list = "" if role in PRICE_ROLES else ", or a list of those to add up"
                raise InputError(
                    f"{self.table.name}: each of {rivals[:30]} could be {role!r}. Name one, as in "
                    f"{self.options.hint(role, rivals[0])}{or_list}."
                )
        if unused := [quantity.name for quantity in quantities if quantity.name and not quantity.role]:
            self.notes.fact(f"not used: {', '.join(unused[:30])}")
        for quantity in quantities:
            unknown = not quantity.role and headers.role(quantity.name) is None
            if quantity.rows is not None and unknown and not any(named.values()):
                self.notes.repair(
                    f"Left out {{n}} row{{s}} of {quantity.name!r:.80}, which does not say what it holds. "
                    "Name the registers to use in the options.",
                    int(quantity.rows.sum()),
                )
        return chosen

    def _may_be(self, quantity: Quantity) -> bool:
        """A column such as "Tariff" or "Usage type" may hold words. One with a unit is meant as numbers."""
        return bool(headers.energy_unit(quantity.name)) or is_numeric(self.table, quantity.columns[0])

    def _only_candidate(self, quantities: list[Quantity], has_prices: bool) -> list[Quantity]:
        """The one quantity whose name says nothing is the load, or in a file of prices the price."""
        for_data = isinstance(self.options, DataOptions)
        if any(self.options.named().values()) or (has_prices and not for_data):
            return []
        silent = [
            q
            for q in quantities
            if q.name and headers.role(q.name) is None and not q.role and is_numeric(self.table, q.columns[0])
        ]
        with_unit = [quantity for quantity in silent if headers.energy_unit(quantity.name)]
        silent = with_unit if with_unit or has_prices else silent
        if len(silent) != 1:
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
            self.notes.repair("Left out {n} row{s} with no date, such as totals.", int((~stamps.dated).sum()))
        values = numbers(table, columns, self.options)
        # Fluvius leaves a cell empty where nothing flowed, and says so beside it.
        for column in (i for i, name in enumerate(self.words) if re.search("validati(e|on) ?status", name)):
            nothing = pc.match_substring_regex(table.text(column), "(?i)geen verbruik|no consumption")
            values[np.asarray(nothing)[:, None] & np.isnan(values)] = 0.0
        return values

    def _clock(self, stamps: Stamps) -> tuple[Clock | None, bool]:
        """The clock of the file, and whether the stamps are now in UTC."""
        if stamps.clock is not None and not self.columns.day:
            return stamps.clock, True
        if stamps.clock is not None:
            stamps.seconds = stamps.clock.wall(stamps.seconds)
        if self.is_aemo:
            stamps.seconds = MARKET_TIME.utc(stamps.seconds)
            return MARKET_TIME, True
        return SYDNEY if self.is_ausgrid else None, False

    def _stamps_are_ends(self, stamps: Stamps) -> bool | None:
        """None where neither the header nor an option says."""
        names = " and ".join(repr(self.table.header[column]) for column in self.columns.time)
        if self.columns.day:
            self.notes.fact(f"time: {names}, one row a day with {len(self.columns.day)} intervals")
            return False
        heading = self.words[self.columns.time[-1]]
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
        if (column := self.columns.find(headers.UNIT)) is not None:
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
                        f"{self.table.name}: {name!r} does not say its unit. "
                        f"Pass {options.hint('unit', 'kWh')} for energy or {options.hint('unit', 'kW')} for "
                        "power (or Wh, W, MWh, MW)."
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

    def _mark_meters(self, energies: list[tuple[Quantity, Channel]]) -> None:
        if not isinstance(self.options, DataOptions) or self.columns.day:
            return
        # A register that hardly moves, such as a night tariff's export, is a meter if its neighbours are.
        any_rises = self.options.cumulative is None and any(_rises(channel, 12) for _, channel in energies)
        for quantity, channel in energies:
            is_meter = self.options.cumulative
            heading = words(f"{quantity.name} {self.table.header[quantity.columns[0]]}")
            if is_meter is None and (self.is_home_assistant or headers.METER.search(heading)):
                is_meter = True
            if is_meter is None and any_rises and _rises(channel, 0):
                # The plain layout's names mean energy per interval.
                is_meter = not re.fullmatch(r"(load|solar)_k?wh", quantity.name.strip().lower())
                self.notes.repair(
                    f"{quantity.name!r} looks like a cumulative meter, and was {'' if is_meter else 'not '}"
                    f"read as one. If that is wrong, pass {self.options.hint('cumulative', not is_meter)}."
                )
            if is_meter:
                channel.kind = "meter"


def _rises(channel: Channel, times: int) -> bool:
    """Whether the values rise that often over a day or more, and hardly ever fall."""
    values = channel.values[np.argsort(channel.stamps, kind="stable"), 0]
    steps = np.diff(values[~np.isnan(values)])
    return bool(np.ptp(channel.stamps) >= 23 * HOUR and (steps > 0).sum() >= times + 30 * (steps < 0).sum())
