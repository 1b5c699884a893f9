"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from storagegym._util.arrays import Floats
from storagegym.data.formats.tables import RawTable, cast
from storagegym.data.headers import KNOWN, energy_unit
from storagegym.data.options import Options

LARGEST = 1e15


def unit_in_cells(table: RawTable, column: int) -> str:
    return next((cell.partition(" ")[2] for cell in table.sample(column)), "")


def _spelled(table: RawTable, column: int) -> dict[str, Floats]:
    """Read the cells with each decimal mark. They are NaN if missing, and infinite if they do not fit."""
    unit = energy_unit(table.header[column]) or energy_unit(unit_in_cells(table, column))
    extras = "[$€£¥]" + (f"| ?\\b{unit.name.lower()}$" if unit else "")
    encoded = pc.dictionary_encode(table.text(column).combine_chunks())
    cells = pc.replace_substring_regex(pc.utf8_lower(encoded.dictionary), extras, "")
    cells = pc.replace_substring_regex(cells, "\\b[ \u00a0\u202f'’](\\d{3})", r"\1")
    cells = pc.utf8_trim_whitespace(pc.replace_substring_regex(cells, "[−–]", "-"))
    cells = pc.replace_substring_regex(cells, r"^\((.+)\)$|^([\d.,]+)-$", r"-\1\2")
    otherwise = pc.if_else(pc.is_in(cells, pa.array(KNOWN["cells"]["missing"])), "nan", "inf")
    readings = {}
    for decimal, thousands in (".,", ",."):
        whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands}]\d{{2,3}})*[{thousands}]\d{{3}})"
        number = rf"^[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[-+]?\d+)?$"
        plain = pc.replace_substring(pc.replace_substring(cells, thousands, ""), ",", ".")
        values = pc.if_else(pc.match_substring_regex(cells, number), plain, otherwise).cast("double")
        readings[decimal] = np.asarray(values.take(encoded.indices))
    return readings


def _plain(cells: pa.ChunkedArray) -> Floats | None:
    """Read cells quickly that are numbers already, or are spelled as a program would spell them."""
    try:
        if pa.types.is_string(cells.type) and pc.min(pc.binary_length(cells)).as_py() == 0:
            cells = pc.if_else(pc.equal(cells, ""), pa.scalar(None, pa.string()), cells)
        return np.asarray(cast(cells, pa.float64()))
    except pa.ArrowException:
        return None


def rough(table: RawTable, column: int) -> Floats:
    """Read a column well enough to judge it. Missing cells are NaN, and other text is infinite."""
    cells = table.columns[column]
    if not re.match("string|u?int|float|double|halffloat|decimal|null", str(cells.type)):
        return np.full(len(cells), np.inf)
    if (plain := _plain(cells)) is not None:
        return plain
    point, comma = _spelled(table, column).values()
    return np.where(np.abs(comma) < np.abs(point), comma, point)


def numbers(table: RawTable, columns: Sequence[int], options: Options) -> Floats:
    """Read the cells as `[rows, columns]`, with NaN where missing. The columns share one decimal mark."""
    values = np.empty((len(columns), len(table.lines)))
    trust_points = options.decimal == "." or (options.decimal is None and table.point_is_usual)
    texts, unread = {i for i in columns if pa.types.is_string(table.columns[i].type)}, set()
    for column, row in zip(columns, values, strict=True):
        if (trust_points or column not in texts) and (plain := _plain(table.columns[column])) is not None:
            row[:] = plain
        else:
            unread.add(column)
    # Where some cells need a decimal comma, 1.234 in a column that looked plain is a thousand and more.
    spelled = {column: _spelled(table, column) for column in sorted(texts | unread) if unread}
    decimal = options.decimal or _decimal_mark(table, spelled, options)
    for column, row in zip(columns, values, strict=True):
        under, remedy = f"under {table.header[column]!r}", "Correct the cell, or empty it to make it a gap."
        if column in unread or (column in spelled and not np.isinf(spelled[column][decimal]).any()):
            row[:] = spelled[column][decimal]
            table.refuse(np.isinf(row), f"{under} is not a number like 1{decimal}5. {remedy}", column)
        table.refuse(np.abs(row) > LARGEST, f"{under} is too large to be a reading. {remedy}", column)
    return values.T


def _decimal_mark(table: RawTable, spelled: dict[int, dict[str, Floats]], options: Options) -> str:
    """Give the mark that more cells need. 0,5 needs the comma, and 1,234 fits both."""
    points = commas = 0
    unsettled = None
    for column, readings in spelled.items():
        point, comma = np.abs(readings["."]), np.abs(readings[","])
        points += int((np.isfinite(point) & np.isinf(comma)).sum())
        commas += int((np.isfinite(comma) & np.isinf(point)).sum())
        differ = (comma < point) | ((point < comma) & (not table.point_is_usual))
        if differ.any() and unsettled is None:
            unsettled = f"{table.where(row := int(differ.argmax()))}: {table.text(column)[row]}"
    if unsettled and not points and not commas:
        problem = (
            f"{unsettled} may have a decimal mark or a thousands mark, and no other cell settles it. Pass"
        )
        raise options.ask(problem, "decimal", ",", f" or {options.hint('decimal', '.')}.")
    return "," if commas > points else "."
