"""The rows of a text file or of a workbook's sheet, as lists of cells."""

import codecs
import csv
import itertools
import re
import warnings
from collections.abc import Generator, Iterable, Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pyarrow as pa

from storagegym._util.arrays import Ints
from storagegym.data.channels import Notes
from storagegym.data.formats.tables import DATE_LIKE, MAX_COLUMNS, NUMBER_LIKE, RawTable, check_shape
from storagegym.data.options import Options
from storagegym.errors import InputError

MAX_LINE = 1_000_000
HEAD_ROWS = 100
CHUNK_CELLS = 200_000

# A row's line in the file, and its cells.
Row = tuple[int, list[str]]


class Rows:
    """The rows of a text file or a workbook that are not empty. `head` holds the first of them."""

    def __init__(self, path: Path, kind: str, sheet: str | None, options: Options, notes: Notes) -> None:
        self.name = f"{path.name} ({sheet})" if sheet and len(options.sheet) > 1 else path.name
        self.point_is_usual, self.encoding_is_assumed = True, False
        notes.applied |= {"sheet"} if kind == "workbook" else set()
        self._rest = _sheet(path, sheet, options, notes) if kind == "workbook" else self._text(path, options)
        self.head = list(itertools.islice(self._rest, HEAD_ROWS))

    def __iter__(self) -> Iterator[Row]:
        return itertools.chain(self.head, self._rest)

    def close(self) -> None:
        self._rest.close()

    def _text(self, path: Path, options: Options) -> Generator[Row, None, None]:
        encoding = options.encoding or _encoding(path)
        self.encoding_is_assumed = encoding == "cp1252" and not options.encoding
        errors = "backslashreplace" if self.encoding_is_assumed else "strict"
        with path.open(encoding=encoding, errors=errors) as file:
            lines = _lines(file, self.name)
            try:
                head = list(itertools.islice(lines, HEAD_ROWS))
                separator = _separator(head)
                self.point_is_usual = separator == ","
                reader = csv.reader(itertools.chain(head, lines), delimiter=separator, skipinitialspace=True)
                line = 0
                for cells in reader:
                    below = "".join(cells).split("\n")[2:] if reader.line_num > line + 1 else ()
                    if below and any(map(DATE_LIKE.match, below)):
                        raise csv.Error("it swallows the rows below")
                    if cells and (cells[0].strip() or "".join(cells).strip()):
                        yield line + 1, cells
                    line = reader.line_num
            except UnicodeError:
                raise InputError(
                    f"{self.name} is not {encoding} text. Save it as UTF-8, or name its encoding, "
                    f"as in {options.hint('encoding', 'cp1250')}."
                ) from None
            except csv.Error:
                raise InputError(f"{self.name}, row {line + 1}: a quote is not closed. Close it.") from None


def _sheet(path: Path, name: str | None, options: Options, notes: Notes) -> Generator[Row, None, None]:
    import openpyxl

    try:
        with path.open("rb") as file:
            with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # some programs state them wrongly
            chosen = [name] if name else _sheets_of_readings(sheets, path, notes)
            if len(chosen) != 1 or chosen[0] not in sheets:
                raise InputError(
                    f"{path.name} has the sheets {list(sheets)}. Name one or several to read, "
                    f"as in {options.hint('sheet', chosen if len(chosen) > 1 else next(iter(sheets)))}."
                )
            for line, values in enumerate(sheets[chosen[0]].values, 1):
                if "".join(cells := [_cell_text(value) for value in values]).strip():
                    yield line, cells
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook fails in the zip, XML or openpyxl layer, in any way
        raise InputError(f"{path.name} is damaged ({error!s:.100}). Save it again as .xlsx or CSV.") from None


def _sheets_of_readings(sheets: dict[str, Any], path: Path, notes: Notes) -> list[str]:
    """Those with dates, except a short one with few rows a day, which is a summary or a log."""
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


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        block = file.read(1 << 20)
        if block.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            return "utf-32"
        if block.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return "utf-16"
        if block[:200].count(0) > len(block[:200]) / 3:
            return "utf-16-le" if block[1:200:2].count(0) > block[:200:2].count(0) else "utf-16-be"
        try:
            blocks = itertools.chain([block], iter(lambda: file.read(1 << 20), b""))
            for _ in codecs.iterdecode(blocks, "utf-8"):
                pass
        except UnicodeDecodeError:
            # Code pages agree on digits and separators, so a wrong one can only misspell a name.
            return "cp1252"
    return "utf-8-sig"


def _lines(file: TextIO, name: str) -> Iterator[str]:
    while line := file.readline(MAX_LINE):
        if len(line) == MAX_LINE:
            raise InputError(f"{name} has a line of over {MAX_LINE:,} characters. Give a table, such as CSV.")
        yield line.strip("\0\x1a\ufeff")


def _separator(lines: list[str]) -> str:
    """Commas come last, because they may be decimal marks."""
    rows = [line for line in lines if sum(map(str.isdigit, line[:200])) > 5] or lines
    bare = [re.sub(r'"[^"]*"', "", line) for line in rows]
    marks = [mark for mark in "\t;|" if 2 * sum(mark in line for line in bare) > len(bare)]
    # A mark that a header with the rows' number of commas lacks is a part of some cell.
    titles = [re.sub(r'"[^"]*"', "", line) for line in lines if line not in rows]
    if any(0 < title.count(",") == bare[-1].count(",") for title in titles):
        marks = [mark for mark in marks if any(mark in title for title in titles)]
    return next(iter(marks), ",")


def holds_data(cells: list[str]) -> bool:
    cells = [cell.strip()[:60] for cell in cells[:MAX_COLUMNS]]
    return any(map(DATE_LIKE.search, cells)) and any(map(NUMBER_LIKE.fullmatch, cells))


def collect(source: Rows, header: list[str], rows: Iterable[Row]) -> RawTable:
    """Turn rows into columns, a chunk at a time, so that few cells are ever Python objects."""
    name, width = source.name, len(header)
    check_shape(name, 1, width)
    chunks: list[list[pa.Array]] = [[] for _ in header]
    lines: list[Ints] = []
    count, rows = 0, iter(rows)
    while True:
        flat: list[str] = []
        numbers = []
        for line, cells in itertools.islice(rows, CHUNK_CELLS // width):
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    raise InputError(
                        f"{name}, row {line} has {len(cells)} cells, and the header has {width}. "
                        "Put quotes around cells that hold the separator, such as decimal commas."
                    )
                cells = (cells + [""] * width)[:width]
            flat += cells
            numbers.append(line)
        count += len(numbers)
        check_shape(name, count, width)
        if not numbers:
            columns = [pa.chunked_array(parts) for parts in chunks]
            spelling = source.point_is_usual, source.encoding_is_assumed
            return RawTable(name, header, columns, np.concatenate(lines), *spelling)
        array = pa.array(flat, pa.string())
        for column, parts in enumerate(chunks):
            parts.append(array.take(np.arange(column, len(flat), width)))
        lines.append(np.array(numbers))
