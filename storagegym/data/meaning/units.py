"""The unit of each quantity, and the factor that turns it into kWh, kW or currency per kWh."""

import re

import numpy as np

from storagegym._util.arrays import Floats, Ints
from storagegym.data import headers
from storagegym.data.channels import Kind
from storagegym.data.formats.numbers import unit_in_cells
from storagegym.data.formats.tables import MAX_REGISTERS
from storagegym.data.headers import PRICE_ROLES, energy_unit, says
from storagegym.data.meaning.quantities import Quantity

# Without a unit, a typical price below this can only be in currency per kWh, and a yield in kW per kW.
HIGHEST_BARE = 2.0


def find_unit(quantity: Quantity, rows: Ints, values: Floats) -> tuple[Kind, Floats, str | None]:
    """Give the kind of a quantity's values, the factor of each row, and any currency that is stated."""
    among, name, first = quantity.among, quantity.name, quantity.columns[0]
    table, options = among.table, among.options
    labels = [name, table.header[first], unit_in_cells(table, first)]
    codes, units = np.zeros(len(values), np.int64), [""]
    if columns := among.titled("unit"):
        codes, units = table.groups(next((i for i in columns if i > first), columns[0]))
    filled = rows[~np.isnan(values[rows])]
    used = np.unique(codes[filled if filled.size and not among.day else rows]).tolist()
    scales, kinds = np.zeros(len(units)), set[Kind]()
    read = _price_unit if quantity.role in PRICE_ROLES else _energy_unit
    for code in used[:MAX_REGISTERS]:
        kind, scales[code], shown = read(quantity, [*labels, units[code]], np.abs(values[filled]))
        kinds.add(kind)
        among.notes.fact(f"{quantity.role}: {name!r}, {shown}")
    if len(kinds) > 1 or len(used) > MAX_REGISTERS:
        problem = f"{table.name}: {name!r} has the units {units[:9]}. Keep the rows of one, as in"
        raise options.ask(problem, "select", {table.header[columns[0]]: units[used[0]]})
    stated = [options.value(options.price_unit_option) or "", *labels, *table.sample(first)[:1]]
    stated += [units[code] for code in used] + [cell for cell in table.above() if headers.price_scale(cell)]
    return kinds.pop(), scales[codes], next(filter(None, map(headers.currency, stated)), None)


def _energy_unit(quantity: Quantity, labels: list[str], sizes: Floats) -> tuple[Kind, float, str]:
    among, options = quantity.among, quantity.among.options
    where = f"{among.table.name}: {quantity.name!r}"
    stated = next(filter(None, map(energy_unit, labels)), None)
    unit = among.notes.unit("unit", stated, energy_unit(options.unit or among.traits.get("unit", "")))
    size = options.value("solar_kw") if quantity.role == "solar" else None
    is_per_kw = among.traits.get("solar_per_kw") or any(map(headers.PER_KW.search, labels))
    if quantity.role == "solar" and is_per_kw and not size:
        raise options.ask(f"{where} is per kW installed. Give the size, as in", "solar_kw", 4)
    if size:
        among.notes.applied.add("solar_kw")
        prefix = "k" if sizes.max(initial=0) < HIGHEST_BARE else ""
        unit = unit if stated else energy_unit(f"{prefix}W" if not unit or unit.is_power else f"{prefix}Wh")
    if unit is None:
        rest = f" for energy or {options.hint('unit', 'kW')} for power (or Wh, W, MWh, MW)."
        raise options.ask(f"{where} does not say its unit. Pass", "unit", "kWh", rest)
    shown = f"{unit.name} per kW, times {size:g} kW" if size else unit.name
    return "power" if unit.is_power else "energy", unit.scale * (size or 1), shown


def _price_unit(quantity: Quantity, labels: list[str], sizes: Floats) -> tuple[Kind, float, str]:
    among, options, heading = quantity.among, quantity.among.options, " ".join(labels)
    option, typical = options.price_unit_option, np.median(sizes) if sizes.size else 0
    stated = next(filter(None, map(headers.price_scale, labels)), None)
    is_whole = says(heading, "currency") or re.search(headers.KNOWN["cells"]["currency"], heading)
    if stated == 1 and HIGHEST_BARE <= typical < 100 * HIGHEST_BARE and not is_whole:
        stated = None  # the header may name cents by a word that is not known
    scale = among.notes.unit(option, stated, headers.price_scale(options.value(option) or ""))
    above = [cell for cell in among.table.above() if says(cell.replace("/", " per "), "per_energy")]
    if (
        len(above) == 1 and not says(quantity.name, "price_per_kwh") and not re.search(r"\d", above[0])
    ):  # with a number, it is an amount such as a fee
        scale = scale or headers.price_scale(above[0])
    if scale is None and any(says(label, "price_per_mwh") for label in labels):
        scale = 1e-3
    elif scale is None and typical < HIGHEST_BARE and not says(heading, "cents_alone"):
        scale = 1.0
    if scale is None:
        problem = f"{among.table.name}: {quantity.name!r} does not say its unit in known words. Pass"
        raise options.ask(problem, option, "$/MWh", ', or "$/kWh" or "c/kWh", in any currency.')
    return "price", scale, f"times {scale:g} for currency per kWh"
