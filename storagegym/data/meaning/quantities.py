"""Each numeric column and register is used, known to be something else, left out, or else asked about."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from storagegym._util.arrays import Bools, Floats
from storagegym.data import headers
from storagegym.data.channels import ONLY_HOME, Channel, Notes, Unexplained, listed
from storagegym.data.clocks import DAY, HOUR
from storagegym.data.formats.numbers import rough
from storagegym.data.formats.stamps import Stamps
from storagegym.data.formats.tables import MAX_REGISTERS
from storagegym.data.grid.balance import BATTERY_FLOWS
from storagegym.data.headers import ENERGY_ROLES, PRICE_ROLES, energy_unit, matches, says, without, words
from storagegym.data.meaning.columns import Columns
from storagegym.data.meaning.rows import blocks
from storagegym.data.options import DataOptions, Options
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
        """False for a column without a unit that is a flag, or steady in each home, as no energy is."""
        if self.is_register or energy_unit(self.name) or len(self.columns) > 1:
            return True
        counts = pd.Series(self.values).groupby(self.among.homes[0][self.rows]).nunique()
        return bool(counts.max() > 1 and not np.isin(self.values, (0, 1)).all())

    def is_one_way(self) -> bool:
        return not ((self.values > 0).any() and (self.values < 0).any())

    def is_dark(self, stamps: Stamps) -> bool:
        """Whether it flows one way by day and rests in every night, as solar and its export do."""
        wall = stamps.clock.wall(stamps.seconds) if stamps.clock and stamps.in_utc else stamps.seconds
        night = (wall[self.rows] + HOUR) % DAY <= 4 * HOUR
        if len(self.columns) > 1 or not (night.any() or (self.is_register and len(night) > 9)):
            return False
        values = np.nan_to_num(self.values, posinf=1, neginf=1)
        if (np.diff(values) >= 0).all():  # a meter
            values = np.diff(values, prepend=values[0])
        flows = np.abs(values) > 0.005 * np.abs(values).max()
        return len(np.unique(np.sign(values[flows]))) == 1 and not flows[night].any()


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
    """Whether a column holds numbers, and these are not codes, flags or parts of the time."""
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
            both = ', or name it as "self_consumed"' * ({role, quantity.role} == {"load", "solar"})
            raise InputError(
                f"{quantity.name!r} is named as {quantity.role!r} and as {role!r}. Keep one{both}."
            )
        quantity.role, quantity.is_named = role, True
        quantity.among.notes.applied.add(name)


def refuse_rivals(role: str, rivals: list[Quantity]) -> None:
    """Several quantities of one role are added up only on request, or as the bands of one name."""
    if len(rivals) < 2:
        return
    names, columns = [quantity.name for quantity in rivals], rivals[0].among
    # Each must name its band, because a name without one, such as a meter's 1.8.0, may be their sum.
    bands = {words(name) for name in names if says(without(name), "band") and not name.endswith(".0")}
    stems = {without(name, "band", "beside_band") for name in names}
    asked = all(quantity.is_named for quantity in rivals) or columns.traits.get("adds_up")
    if role in PRICE_ROLES or not (asked or (len(bands) == len(names) and len(stems) == 1)):
        together = f", or those to add up, as in {columns.options.hint(role, names[:20])}"
        raise InputError(
            f"{columns.table.name}: each of {listed(names)} could be {role!r}. Name one, as in "
            f"{columns.options.hint(role, names[0])}{'' if role in PRICE_ROLES else together}."
        )


def _register_column(columns: Columns, values: list[Quantity]) -> int | None:
    """The column that says what each row measures: one with a name from the options, or with known names."""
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
    """Where the rows measure different things, a quantity for each in place of the column of values."""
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
        raise InputError(
            f"{columns.table.name}: each of {listed(q.name for q in values)} could hold the values of "
            f"{listed(groups[1])}. Leave all but one out, as in "
            f"{columns.options.hint('ignore', [q.name for q in values[1:]])}."
        )
    (codes, names), value = groups, values[0]
    found = [quantity for quantity in found if quantity is not value and quantity.columns != [column]]
    spelled = [words(name) for name in names]
    codes = np.array([spelled.index(name) for name in spelled])[codes]
    for code in np.unique(codes[used]):
        name = names[code] or "(empty)"
        role = headers.role(name) or (value.role if headers.is_neutral(name) else "")
        found.append(Quantity(columns, name, value.columns, used & (codes == code), role, is_register=True))
    return found


def choose(found: list[Quantity], stamps: Stamps, options: Options, notes: Notes) -> list[Quantity]:
    """The quantities of a table to use. The others go into the notes."""
    for_data = isinstance(options, DataOptions)
    _find_self_consumed(found, stamps)
    roles = [quantity.role for quantity in found]
    volumes = [quantity.values for quantity in found if says(quantity.name, "cubic_metres")]
    for quantity in (q for q in found if not q.is_named):
        if roles.count(quantity.role) > 1 and np.isnan(quantity.values).all():
            quantity.role = "ignore"  # an empty column is no rival
        elif getattr(options, "solar", ()) and quantity.role in ("", "net") and quantity.is_dark(stamps):
            quantity.role = "other"  # an inverter gives its output in several ways
        elif quantity.role == "net" and says(quantity.name, "grid") and _is_other_flow(quantity, found):
            quantity.role = ""
        elif quantity.role in ("", "load", "imported") and any(_is_gas(quantity, m3) for m3 in volumes):
            quantity.role = "other"
        elif for_data and says(quantity.name, "multiplier") and (abs(quantity.values - 1) > 0).any():
            raise InputError(
                f"{quantity.among.table.name}: it is not clear if the readings include {quantity.name!r}. "
                f"If so, pass {options.hint('ignore', quantity.name)}. If not, multiply them in the file."
            )
        elif quantity.role == "load" and says(quantity.name, "appliance") and roles.count("load") == 1:
            quantity.role = "appliance" if {"", "imported", "net"} & {*roles} else "load"
    chosen = [q for q in found if q.role in options.roles and (q.is_named or not getattr(options, q.role))]
    apart = ("ignore",) if for_data else ("ignore", *ENERGY_ROLES)
    rest = [q for q in found if q not in chosen and q.role not in apart]
    rest = [q for q in rest if ((np.abs(q.values) > 0).any() or len(found) == 1) and not _is_sum(q, chosen)]
    for quantity, role in _guesses(chosen, [q for q in rest if not q.role], stamps, options):
        quantity.role = role
        chosen.append(quantity)
        rest.remove(quantity)
        if for_data:
            _doubt(quantity, {"guess"})
            notes.repair(
                f"{quantity.name!r} does not say what it holds, and was read as {role}. If that is wrong, "
                f"name it, as in {options.hint('solar', quantity.name)}."
            )
    for role in dict.fromkeys(quantity.role for quantity in chosen):
        refuse_rivals(role, [quantity for quantity in chosen if quantity.role == role])
    # Where one band was recognised, any unknown quantity could be another.
    bands = [q for q in chosen + rest if q.role in ENERGY_ROLES and not q.is_named and says(q.name, "band")]
    for quantity in rest:
        if not quantity.role and quantity.varies():
            wholes = _exceeded(quantity, chosen) if says(without(quantity.name), "band") else []
            role = wholes[0].role if wholes else _likely_role(quantity, roles, stamps)
            names = [*(whole.name for whole in wholes), quantity.name] if wholes else quantity.name
            could = {"part of load", "part of solar"} if says(quantity.name, "share") else {"load", "solar"}
            could |= {"spot", *(["band"] if bands or wholes else [])}
            _doubt(quantity, could, options.hint(role if for_data else "spot", names))
        elif quantity.role == "battery":
            flow = "imported" if says(quantity.name, "discharge") else "exported"
            flow = flow if quantity.is_one_way() else "net"
            names = [*(q.name for q in chosen if q.role == flow), quantity.name]
            _doubt(quantity, {"battery"}, options.hint(flow, names))
        elif quantity.role == "appliance":
            _doubt(quantity, {"part of load"}, options.hint("ignore", quantity.name))
        elif quantity in bands and all(headers.role(q.name) != quantity.role for q in chosen):
            _doubt(quantity, {"band"})
    notes.repair(
        f"Left out {listed(quantity.name for quantity in rest)}. Name any that holds what you need, and list "
        f'the others in {options.keyword}["ignore"].',
        bool(rest),
        harmless=not any(_may_be_missed(quantity, options) for quantity in rest),
    )
    return chosen


def _may_be_missed(quantity: Quantity, options: Options) -> bool:
    """Whether something that was left out could be a part of the result."""
    if not isinstance(options, DataOptions):
        return False
    return quantity.role in ("battery", "appliance") or (not quantity.role and quantity.varies())


def _find_self_consumed(found: list[Quantity], stamps: Stamps) -> None:
    """Self-consumed solar that is named as a part of only the load, or the solar, is a part of both."""
    for whole, flow, opposite in (("load", "imported", "exported"), ("solar", "exported", "imported")):
        parts = [quantity for quantity in found if quantity.role == whole and quantity.is_named]
        others = [q.role for q in found if q.role in ENERGY_ROLES and q not in parts]
        meant = [headers.role(part.name) or _likely_role(part, others, stamps) for part in parts]
        if {*meant} == {"self_consumed", flow} and {*others} == {opposite}:
            for part, role in zip(parts, meant, strict=True):
                part.role = role


def _is_gas(energy: Quantity, m3: Floats) -> bool:
    """Whether an energy is that of a volume beside it. A cubic metre of natural gas holds about 11 kWh."""
    if energy.is_register or says(energy.name, "electricity") or len(kwh := energy.values) != len(m3):
        return False
    return bool(((8.5 * m3 < kwh) & (kwh < 13 * m3)).sum() > 0.75 * (m3 > 0).sum())


def _is_other_flow(grid: Quantity, found: list[Quantity]) -> bool:
    """Whether a flow that never turns stands beside an import or an export, and may be its counterpart."""
    flows = [q for q in found if q.role in ("imported", "exported") and (np.abs(q.values) > 0).any()]
    imports = (q.values for q in flows if q.role == "imported")
    repeats = any(np.array_equal(values, grid.values, equal_nan=True) for values in imports)
    return grid.is_one_way() and len({q.role for q in flows}) == 1 and not repeats


def _exceeded(quantity: Quantity, chosen: list[Quantity]) -> list[Quantity]:
    """The load or import that this band is at times larger than, and so is no part of."""
    own, unit = quantity.values, energy_unit(quantity.name)
    if says(quantity.name, "total") or re.search(r"\d", quantity.name):  # perhaps another meter, or a phase
        return []
    return [
        whole
        for whole in chosen
        if whole.role in ("load", "imported")
        and headers.is_neutral(quantity.name)
        and (energy_unit(whole.name), len(whole.values)) == (unit, len(own))
        and (own > 1.05 * whole.values + np.nanmax(own) / 20).any()
    ][:1]


def _likely_role(quantity: Quantity, roles: list[str], stamps: Stamps) -> str:
    is_dark = quantity.is_dark(stamps)
    if says(quantity.name, "grid"):
        return "exported" if is_dark or "imported" in roles else "imported"
    if says(quantity.name, "share"):
        return "self_consumed" if is_dark and energy_unit(quantity.name) else "ignore"
    return "solar" if is_dark else "load"


def _is_sum(quantity: Quantity, chosen: list[Quantity]) -> bool:
    """Whether a column only repeats the others, as their net or as a total that says so."""
    parts = [q for q in chosen if q.role in ENERGY_ROLES and not q.is_register and len(q.columns) == 1]
    if quantity.is_register or len({q.role for q in parts}) < (1 if says(quantity.name, "total") else 2):
        return False
    own, *sizes = (np.abs(np.nan_to_num(q.values, posinf=0, neginf=0)) for q in (quantity, *parts))
    net = np.dot([-1 if q.role in ("solar", "exported") else 1 for q in parts], sizes)
    return np.allclose(own, np.abs(net), 0, own.max() / 500)


def _guesses(
    chosen: list[Quantity], silent: list[Quantity], stamps: Stamps, options: Options
) -> list[tuple[Quantity, str]]:
    """Roles for quantities whose names say nothing, in the few cases where the table leaves no choice."""
    silent = [quantity for quantity in silent if quantity.varies()] or silent
    nothing_named = all(role == "ignore" for role, _ in options.named())
    if not isinstance(options, DataOptions):
        return [(silent[0], "spot")] if len(silent) == 1 and nothing_named and not chosen else []
    roles = {quantity.role for quantity in chosen} & {*ENERGY_ROLES}
    names, dark = [quantity.name for quantity in silent], [quantity.is_dark(stamps) for quantity in silent]
    if roles == {"exported"} and not any(dark) and all(map(headers.is_neutral, names)):
        return [(quantity, "imported") for quantity in silent]
    if roles or not nothing_named:
        return []
    if dark == [False] and not says(names[0], "band", "share") and (energy_unit(names[0]) or not chosen):
        return [(silent[0], "load")]
    if names == ["block 1", "block 2"] and dark[0] != dark[1]:
        return [(silent[dark.index(True)], "exported"), (silent[dark.index(False)], "imported")]
    return []


def _doubt(quantity: Quantity, could: set[str], hint: str = "") -> None:
    among, (codes, names) = quantity.among, quantity.among.homes
    homes = [names[code] for code in np.unique(codes[quantity.rows])]
    hint = hint or among.options.hint(among.options.roles[0], quantity.name)
    among.notes.unexplained.append(Unexplained(among.table.name, quantity.name, homes, could, hint))


def refuse_unexplained(channels: list[Channel], options: Options, notes: Notes) -> None:
    """Ask about what was not explained, if it could be something that a home lacks in all the files."""
    guessed = {doubt.source for doubt in notes.unexplained if "guess" in doubt.could}
    held: dict[str, set[str]] = defaultdict(set)
    for channel in (channel for channel in channels if not np.isnan(channel.values).all()):
        is_stated = channel.source not in guessed and channel.role in ("load", "imported", "net")
        for home in (channel.home, ""):
            held[home] |= {channel.role, "stated load"} if is_stated else {channel.role}

    def matters(home: str) -> set[str]:
        if not isinstance(options, DataOptions):
            return set() if channels else {"spot"}
        # Rows that name no home belong to whichever home the other files name.
        has = held[""] if home == ONLY_HOME else held[home] | held[ONLY_HOME]
        missing = {"load", "solar"} - has
        is_derived = len(missing) == 1 and ("net" in has or {"imported", "exported"} <= has)
        parts = {"battery"} if is_derived else {f"part of {role}" for role in missing}
        return missing | parts | {"band", *["guess"] * ("stated load" in has)}

    if not (doubts := [d for d in notes.unexplained if any(d.could & matters(home) for home in d.homes)]):
        return
    names, hints = [doubt.name for doubt in doubts], [*dict.fromkeys(doubt.hint for doubt in doubts)]
    message = (
        f"{listed((doubt.source for doubt in doubts), 3)}: it is not clear what {listed(names)} may hold, "
        f"and the result depends on it. Say what each is, as in {' or '.join(hints[:3])} (the choices are "
        f"{listed(options.roles[:6])}), or leave it out, as in {options.hint('ignore', names[-1])}."
    )
    if len({doubt.source for doubt in notes.unexplained if doubt.name in names}) > 1:
        message += (
            f" Where files use one name for different things, name each file, such as {doubts[0].source!r}."
        )
    if read := [fact for fact in notes.facts if fact.partition(":")[0] in ENERGY_ROLES]:
        message += f" A list of names is added up, and replaces what was recognised ({'; '.join(read[:20])})."
    if any("self_consumed" in hint for hint in hints):
        message += " Self-consumed solar is a part of both the load and the solar."
    if any("battery" in doubt.could for doubt in doubts):
        message += f" {BATTERY_FLOWS} If they are left out, the load includes them."
    raise InputError(message)
