"""The measured quantities of a table: its columns of numbers, or the registers in its rows."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from storagegym._util.arrays import Bools, Floats, Ints
from storagegym.data import headers
from storagegym.data.channels import listed
from storagegym.data.clocks import DAY, HOUR
from storagegym.data.formats.numbers import rough
from storagegym.data.formats.stamps import Stamps
from storagegym.data.formats.tables import MAX_REGISTERS
from storagegym.data.headers import ENERGY_ROLES, PRICE_ROLES, energy_unit, matches, says, without, words
from storagegym.data.meaning.columns import Columns
from storagegym.data.meaning.rows import blocks
from storagegym.data.options import DataOptions
from storagegym.errors import InputError

_CODES = ("label", "home", "register", "hour", "interval", "year", "month", "minute", "time")


@dataclass(eq=False)
class Quantity:
    """A column, or the rows of one register in the columns of values."""

    among: Columns
    name: str
    columns: list[int]
    rows: Bools
    role: str
    is_register: bool = False
    is_named: bool = False

    @cached_property
    def values(self) -> Floats:
        return np.stack([rough(self.among.table, column)[self.rows] for column in self.columns], 1).ravel()

    def varies(self) -> bool:
        """Tell whether it may be an energy, and is no flag or constant of each home."""
        if self.is_register or energy_unit(self.name) or len(self.columns) > 1:
            return True
        counts = pd.Series(self.values).groupby(self.among.homes[0][self.rows]).nunique()
        return bool(counts.max() > 1 and not np.isin(self.values, (0, 1)).all())

    def is_one_way(self) -> bool:
        return not ((self.values > 0).any() and (self.values < 0).any())

    def hours_of_flow(self, stamps: Stamps) -> tuple[Ints, Floats]:
        """Give the time of day of each value in seconds, and the sign of its flow, which is 0 at rest."""
        wall = stamps.clock.wall(stamps.seconds) if stamps.clock and stamps.in_utc else stamps.seconds
        times = (
            wall[self.rows, None] + np.arange(len(self.columns)) * DAY // len(self.columns)
        ).ravel() % DAY
        values = np.nan_to_num(self.values, posinf=1, neginf=1)
        if (np.diff(values) >= 0).all() and np.ptp(values):  # a meter
            values = np.diff(values, prepend=values[0])
        return times, np.where(np.abs(values) > 0.005 * np.abs(values).max(), np.sign(values), 0)

    def is_dark(self, stamps: Stamps) -> bool:
        """Tell whether it flows one way by day and rests in every night, as solar and its export do."""
        times, signs = self.hours_of_flow(stamps)
        night = (times + HOUR) % DAY <= 4 * HOUR
        has_nights = night.any() or (self.is_register and len(night) > 9)
        return bool(has_nights and len(np.unique(signs[signs != 0])) == 1 and not signs[night].any())

    def is_restless(self, stamps: Stamps) -> bool:
        """Tell whether it flows in nearly all hours of the day, as no solar does on any clock."""
        times, signs = self.hours_of_flow(stamps)
        return len(np.unique(times[signs != 0] // HOUR)) > 20


def find_quantities(columns: Columns, stamps: Stamps, used: Bools) -> list[Quantity]:
    table, options = columns.table, columns.options
    found = [Quantity(columns, "values", columns.day, used, "")] if columns.day else []
    for column in columns.rest:
        name = table.header[column]
        may_be_price = "load" not in options.roles and not energy_unit(name)
        sides = (side for side in ("buy", "sell") if may_be_price and says(name, side))
        role = columns.traits.get("roles", {}).get(words(name)) or headers.role(name) or next(sides, "")
        quantity = Quantity(columns, name, [column], used, role)
        if column in columns.named or _is_measured(quantity):
            quantity.role = "other" if columns.day else quantity.role
            found.append(quantity)
    _name(found, columns)
    found = _with_registers(found, columns, stamps, used)
    _name([quantity for quantity in found if quantity.is_register], columns)
    energies = [quantity for quantity in found if quantity.role in ("", *ENERGY_ROLES)]
    whole = [(role, name) for role, name in options.named() if name in (table.name, table.sheet)]
    if whole and len(energies) == 1:
        # The name of the file says more than that of a column which other files share.
        energies[0].is_named = False
    for role, name in whole:
        _give(role, name, found if role == "ignore" else energies)
    return found


def _is_measured(quantity: Quantity) -> bool:
    """Tell whether a column holds numbers, and these are not codes, flags or parts of the time."""
    name, columns, column = quantity.name, quantity.among, quantity.columns[0]
    if words(name) in columns.traits.get("beside", ()):
        return False
    if energy_unit(name) and (quantity.role or not says(name, "time")):
        return True
    if column in columns.labels and not any(re.match(r".?\d", cell) for cell in columns.labels[column][1]):
        return False
    numbers = quantity.values[np.isfinite(quantity.values)]
    if quantity.role or energy_unit(name):  # so that a cell that is no number gets its error
        return len(numbers) > 0
    if columns.part(column) in ("date", "count") and not says(name, "value", "meter", "band"):
        return False
    # Under a name such as "Meter" or "Day", large whole numbers that go up and down may still be Wh.
    is_ordered = (np.diff(numbers) >= 0).all()
    is_counted = numbers.max(initial=0) <= 366 or len(pd.unique(numbers)) <= 12 or is_ordered
    may_be_codes = is_counted and not (numbers % 1).any()
    is_code = not without(name, *_CODES) and (may_be_codes or not quantity.varies())
    is_code |= numbers.min(initial=np.inf) >= 1e5 and not quantity.varies()  # a customer's number
    counts_rows = len(numbers) > 9 and (np.diff(numbers) == 1).all()
    is_text = len(numbers) <= np.isinf(quantity.values).sum()
    return not (is_code or counts_rows or is_text or says(name, "status"))


def _name(quantities: list[Quantity], columns: Columns) -> None:
    names = [quantity.name for quantity in quantities]
    columns.notes.seen += names
    for role, name in columns.options.named():
        _give(role, name, [quantities[i] for i in matches(name, names)])


def _give(role: str, name: str, meant: list[Quantity]) -> None:
    if role != "ignore":
        refuse_rivals(role, meant)
    for quantity in meant:
        if quantity.is_named and quantity.role != role:
            both = ', or name it as "self_consumed"' if {role, quantity.role} == {"load", "solar"} else ""
            raise InputError(
                f"{quantity.name!r} is named as {quantity.role!r} and as {role!r}. Keep one{both}."
            )
        quantity.role, quantity.is_named = role, True
        quantity.among.notes.applied.add(name)


def refuse_rivals(role: str, rivals: list[Quantity]) -> None:
    """Refuse several quantities of one role, unless they were named or are the bands of one name."""
    if len(rivals) < 2:
        return
    names, columns = [quantity.name for quantity in rivals], rivals[0].among
    # Each must name its band, because a name without one, such as a meter's 1.8.0, may be their sum.
    bands = {words(name) for name in names if says(without(name), "band") and not name.endswith(".0")}
    stems = {without(name, "band", "beside_band") for name in names}
    asked = all(quantity.is_named for quantity in rivals) or columns.traits.get("adds_up")
    if role in PRICE_ROLES or not (asked or (len(bands) == len(names) and len(stems) == 1)):
        together = (
            ""
            if role in PRICE_ROLES
            else f", or those to add up, as in {columns.options.hint(role, names[:20])}"
        )
        problem = f"{columns.table.name}: each of {listed(names)} could be {role!r}. Name one, as in"
        raise columns.options.ask(problem, role, names[0], f"{together}.")


def _register_column(columns: Columns, values: list[Quantity]) -> int | None:
    """Find the column that says what each row measures, by a name from the options or by known names."""
    header, options, titled = columns.table.header, columns.options, columns.titled("register")
    labels = {
        column: names
        for column, (_, names) in sorted(columns.labels.items(), key=lambda item: item[0] not in titled)
        if len(names) <= MAX_REGISTERS
        and not says(header[column], "status")
        and [column] != values[0].columns
    }
    asked = [name for _, name in options.named() if not matches(name, header)]
    for column, names in labels.items():
        if any(matches(name, names) for name in asked):
            return column
    if any(quantity.is_named or (quantity.role and len(values) > 1) for quantity in values):
        return None
    for column, names in labels.items():
        roles = {*map(headers.role, names)} & {*options.roles}
        # Beside a column that says what it holds, "Solar saver" is only the name of a tariff.
        is_several = len(roles) > 1 or ("exported" in roles and len(names) > 1)
        is_clear = column in titled or not values[0].role or is_several
        is_direction = says(header[column], "direction") and len(names) > 1
        if (roles and is_clear) or is_direction or (column in titled and columns.traits.get("has_registers")):
            return column
    return None


def _with_registers(found: list[Quantity], columns: Columns, stamps: Stamps, used: Bools) -> list[Quantity]:
    """Replace the column of values by a quantity for each register, if the rows have registers."""
    roles = ("", *(ENERGY_ROLES if isinstance(columns.options, DataOptions) else PRICE_ROLES))
    values = [q for q in found if q.role in roles and q.columns[0] not in columns.titled("register")]
    telling = [q for q in values if q.role or says(q.name, "value") or energy_unit(q.name)]
    values = telling or [q for q in values if q.varies()] or values
    if not values:
        return found
    column, firsts = _register_column(columns, values), [q.columns[0] for q in values]
    groups = blocks(columns, stamps, used, firsts) if column is None else columns.labels[column]
    if groups is None:
        return found
    if len(values) > 1:
        names = [quantity.name for quantity in values]
        problem = (
            f"{columns.table.name}: each of {listed(names)} could hold the values of {listed(groups[1])}."
        )
        raise columns.options.ask(f"{problem} Leave all but one out, as in", "ignore", names[1:])
    (codes, names), value = groups, values[0]
    found = [quantity for quantity in found if quantity is not value and quantity.columns != [column]]
    spelled = [words(name) for name in names]
    codes = np.array([spelled.index(name) for name in spelled])[codes]
    for code in np.unique(codes[used]):
        name = names[code] or "(empty)"
        role = headers.role(name) or (value.role if headers.is_neutral(name) else "")
        found.append(Quantity(columns, name, value.columns, used & (codes == code), role, is_register=True))
    return found
