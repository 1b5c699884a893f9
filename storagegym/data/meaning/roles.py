"""Which quantities are used. Each other one is known to be something else, or is asked about."""

import re
from collections import defaultdict

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.data import headers
from storagegym.data.channels import ONLY_HOME, Channel, Notes, Unexplained, listed
from storagegym.data.formats.stamps import Stamps
from storagegym.data.grid.balance import battery_advice
from storagegym.data.headers import ENERGY_ROLES, energy_unit, says, without
from storagegym.data.meaning.quantities import Quantity, refuse_rivals
from storagegym.data.options import DataOptions, Options, Question


def choose(found: list[Quantity], stamps: Stamps, options: Options, notes: Notes) -> list[Quantity]:
    """Give the quantities of a table to use. The others go into the notes."""
    for_data = isinstance(options, DataOptions)
    _find_self_consumed(found, stamps)
    roles = [quantity.role for quantity in found]
    volumes = [quantity.values for quantity in found if says(quantity.name, "cubic_metres")]
    for quantity in (q for q in found if not q.is_named):
        if roles.count(quantity.role) > 1 and np.isnan(quantity.values).all():
            quantity.role = "ignore"  # an empty column is no rival
        elif options.value("solar") and quantity.role in ("", "net") and quantity.is_dark(stamps):
            quantity.role = "other"  # an inverter gives its output in several ways
        elif quantity.role == "net" and says(quantity.name, "grid") and _is_other_flow(quantity, found):
            quantity.role = ""
        elif quantity.role in ("", "load", "imported") and any(_is_gas(quantity, m3) for m3 in volumes):
            quantity.role = "other"
        elif for_data and says(quantity.name, "multiplier") and (abs(quantity.values - 1) > 0).any():
            problem = (
                f"{quantity.among.table.name}: it is not clear if the readings include {quantity.name!r}."
            )
            raise options.ask(
                f"{problem} If so, pass", "ignore", quantity.name, ". If not, multiply them in the file."
            )
        elif quantity.role == "load" and says(quantity.name, "appliance") and roles.count("load") == 1:
            quantity.role = "appliance" if {"", "imported", "net"} & {*roles} else "load"
    chosen = [q for q in found if q.role in options.roles and (q.is_named or not options.value(q.role))]
    apart = ("ignore",) if for_data else ("ignore", *ENERGY_ROLES)
    rest = [q for q in found if q not in chosen and q.role not in apart]
    rest = [q for q in rest if ((np.abs(q.values) > 0).any() or len(found) == 1) and not _is_sum(q, chosen)]
    for quantity, role in _guesses(chosen, [q for q in rest if not q.role], stamps, options):
        quantity.role = role
        chosen.append(quantity)
        rest.remove(quantity)
        if for_data:
            _doubt(quantity, {"guess"})
            notes.remark(
                f"{quantity.name!r} does not say what it holds, and was read as {role} by its hours."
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
            _doubt(quantity, could, (role if for_data else "spot", names))
        elif quantity.role == "battery":
            flow = "imported" if says(quantity.name, "discharge") else "exported"
            flow = flow if quantity.is_one_way() else "net"
            names = [*(q.name for q in chosen if q.role == flow), quantity.name]
            _doubt(quantity, {"battery"}, (flow, names))
        elif quantity.role == "appliance":
            _doubt(quantity, {"part of load"}, ("ignore", quantity.name))
        elif quantity in bands and all(headers.role(q.name) != quantity.role for q in chosen):
            _doubt(quantity, {"band"})
    notes.repair(
        f"Left out {listed(quantity.name for quantity in rest)}. Name any that holds what you need, and list "
        f"the others in {options.hint('ignore')}.",
        bool(rest),
        harmless=not any(_may_be_missed(quantity, options) for quantity in rest),
    )
    return chosen


def _may_be_missed(quantity: Quantity, options: Options) -> bool:
    """Tell whether something that was left out could be a part of the result."""
    if not isinstance(options, DataOptions):
        return False
    return quantity.role in ("battery", "appliance") or (not quantity.role and quantity.varies())


def _find_self_consumed(found: list[Quantity], stamps: Stamps) -> None:
    """Count self-consumed solar for both load and solar, if it was named as a part of only one."""
    for whole, flow, opposite in (("load", "imported", "exported"), ("solar", "exported", "imported")):
        parts = [quantity for quantity in found if quantity.role == whole and quantity.is_named]
        others = [q.role for q in found if q.role in ENERGY_ROLES and q not in parts]
        meant = [headers.role(part.name) or _likely_role(part, others, stamps) for part in parts]
        if {*meant} == {"self_consumed", flow} and {*others} == {opposite}:
            for part, role in zip(parts, meant, strict=True):
                part.role = role


def _is_gas(energy: Quantity, m3: Floats) -> bool:
    """Tell whether an energy is that of a volume of gas beside it, at about 11 kWh a cubic metre."""
    if energy.is_register or says(energy.name, "electricity") or len(kwh := energy.values) != len(m3):
        return False
    return bool(((8.5 * m3 < kwh) & (kwh < 13 * m3)).sum() > 0.75 * (m3 > 0).sum())


def _is_other_flow(grid: Quantity, found: list[Quantity]) -> bool:
    """Tell whether a flow that never turns may be the counterpart of an import or export beside it."""
    flows = [q for q in found if q.role in ("imported", "exported") and (np.abs(q.values) > 0).any()]
    imports = (q.values for q in flows if q.role == "imported")
    repeats = any(np.array_equal(values, grid.values, equal_nan=True) for values in imports)
    return grid.is_one_way() and len({q.role for q in flows}) == 1 and not repeats


def _exceeded(quantity: Quantity, chosen: list[Quantity]) -> list[Quantity]:
    """Give the load or import that this band is at times larger than, and so is no part of."""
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
    """Tell whether a column only repeats the others, as their net or as a total that says so."""
    parts = [q for q in chosen if q.role in ENERGY_ROLES and not q.is_register and len(q.columns) == 1]
    if quantity.is_register or len({q.role for q in parts}) < (1 if says(quantity.name, "total") else 2):
        return False
    own, *sizes = (np.abs(np.nan_to_num(q.values, posinf=0, neginf=0)) for q in (quantity, *parts))
    net = np.dot([-1 if q.role in ("solar", "exported") else 1 for q in parts], sizes)
    return np.allclose(own, np.abs(net), 0, own.max() / 500)


def _guesses(
    chosen: list[Quantity], silent: list[Quantity], stamps: Stamps, options: Options
) -> list[tuple[Quantity, str]]:
    """Give roles to quantities whose names say nothing, where the table leaves no choice."""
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
    is_lone = len(silent) == 1 and silent[0].is_restless(stamps)
    if is_lone and not says(names[0], "band", "share") and (energy_unit(names[0]) or not chosen):
        return [(silent[0], "load")]
    if names == ["block 1", "block 2"] and dark[0] != dark[1]:
        return [(silent[dark.index(True)], "exported"), (silent[dark.index(False)], "imported")]
    return []


def _doubt(quantity: Quantity, could: set[str], hint: tuple[str, object] | None = None) -> None:
    among, (codes, names) = quantity.among, quantity.among.homes
    homes = [names[code] for code in np.unique(codes[quantity.rows])]
    hint = hint or (among.options.roles[0], quantity.name)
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
        return missing | parts | ({"band", "guess"} if "stated load" in has else {"band"})

    if not (doubts := [d for d in notes.unexplained if any(d.could & matters(home) for home in d.homes)]):
        return
    names, hints = (
        [doubt.name for doubt in doubts],
        [*dict.fromkeys(options.hint(*doubt.hint) for doubt in doubts)],
    )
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
    if any(doubt.hint[0] == "self_consumed" for doubt in doubts):
        message += " Self-consumed solar is a part of both the load and the solar."
    if any("battery" in doubt.could for doubt in doubts):
        message += f" {battery_advice(options)} If they are left out, the load includes them."
    raise Question(message, *doubts[0].hint)
