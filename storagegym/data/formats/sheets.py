"""The rows of a workbook's sheet, as lists of cells."""

import itertools
import re
import warnings
from collections.abc import Generator
from datetime import timedelta
from pathlib import Path
from typing import Any

from storagegym.data.channels import Notes
from storagegym.data.formats.tables import HEAD_ROWS, Row, holds_data
from storagegym.data.options import Options
from storagegym.errors import InputError


def sheet_rows(path: Path, name: str | None, options: Options, notes: Notes) -> Generator[Row, None, None]:
    import openpyxl

    notes.applied.add("sheet")
    try:
        with path.open("rb") as file:
            with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # some programs state them wrongly
            chosen = [name] if name else _sheets_of_readings(sheets, path, notes)
            if len(chosen) != 1 or chosen[0] not in sheets:
                problem = f"{path.name} has the sheets {list(sheets)}. Name one or several to read, as in"
                raise options.ask(problem, "sheet", chosen if len(chosen) > 1 else next(iter(sheets)))
            for line, values in enumerate(sheets[chosen[0]].values, 1):
                if "".join(cells := [_cell_text(value) for value in values]).strip():
                    yield line, cells
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook fails in the zip, XML or openpyxl layer, in any way
        raise InputError(f"{path.name} is damaged ({error!s:.100}). Save it again as .xlsx or CSV.") from None


def _sheets_of_readings(sheets: dict[str, Any], path: Path, notes: Notes) -> list[str]:
    """Find the sheets with dates, except a short one with few rows a day, which is a summary."""
    dated = {}
    for name, sheet in sheets.items():
        head = ([*map(_cell_text, row)] for row in itertools.islice(sheet.values, HEAD_ROWS))
        dated[name] = [" ".join(row) for row in head if holds_data(row)]
    most, chosen = max(map(len, dated.values())), []
    for name, rows in dated.items():
        days = {match[0] for row in rows if (match := re.search(r"\d+\W\d+\W\d+", row))}
        if 2 * len(rows) >= most or len(rows) >= 8 * max(len(days), 1):
            chosen.append(name)
        elif rows:
            notes.remark(f"Left out the sheet {name!r} of {path.name}.")
    return chosen


def _cell_text(cell: object) -> str:
    if isinstance(cell, timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    return "" if cell is None else str(cell)
