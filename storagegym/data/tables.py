"""From a file or a frame to a header and columns of cells, with nothing interpreted yet."""

import codecs
import csv
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from storagegym.arrays import Ints
from storagegym.data import headers
from storagegym.data.options import Options
from storagegym.errors import InputError

MAX_BYTES = 2_000_000_000
MAX_CELLS = 200_000_000
MAX_COLUMNS = 5_000
MAX_LINE = 1_000_000
HEAD_ROWS = 100
CHUNK_CELLS = 200_000

DATE_LIKE = re.compile(
    r"(?i)\d{1,4}[-/.年] ?\d\d?[-/.月] ?\d|\d(?:st|nd|rd|th|\.)?[-/ ]?[^\W\d]{3,9}\.?,?[-/ ]?\d\d"
    r"|[a-z]{3}\.? \d\d?(?:st|nd|rd|th)?,? \d{4}|(?<![\d.,])(?:19|20)\d\d[01]\d[0-3]\d"
)
_NUMBER_LIKE = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")

# A row's line in the file, and its cells.
Row = tuple[int, list[str]]


@dataclass
class Table:
    """`columns` are Arrow arrays: text from files, and any type from frames and Parquet."""

    name: str
    header: list[str]
    columns: list[pa.ChunkedArray]
    lines: Ints
    # Commas between cells, or typed cells, make 1.234 a decimal fraction unless other cells say otherwise.
    point_is_usual: bool = True
    encoding_is_assumed: bool = False

    def where(self, row: int) -> str:
        return f"{self.name}, row {self.lines[row]}"

    def text(self, column: int) -> pa.ChunkedArray:
        try:
            cells = pc.cast(self.columns[column], pa.string())
        except pa.ArrowException:
            raise InputError(
                f"{self.name}: column {self.header[column]!r} holds no text or numbers."
            ) from None
        # Spreadsheets guard text as ="007" or '007.
        cells = pc.utf8_trim(pc.fill_null(cells, ""), " \t\r\n\u00a0\u202f\u200b\ufeff\u200e\"'=")
        return pc.utf8_slice_codeunits(cells, 0, 200)

    def groups(self, column: int) -> tuple[Ints, list[str]]:
        """A number for each row, and the distinct texts that the numbers stand for."""
        encoded = pc.dictionary_encode(self.text(column).combine_chunks())
        # A spreadsheet may turn home 12 into 12.0, and a Mac stores accents apart from their letters.
        texts = pc.replace_substring_regex(encoded.dictionary, r"^(\d+)\.0$", r"\1").to_pylist()
        merged = pc.dictionary_encode(pa.array([unicodedata.normalize("NFC", text) for text in texts]))
        codes = merged.indices.to_numpy().astype(np.int64)[encoded.indices.to_numpy()]
        return codes, merged.dictionary.to_pylist()


class Rows:
    """The rows of a text file or a workbook that are not empty. `head` holds the first of them."""

    def __init__(self, path: Path, options: Options) -> None:
        self.name = path.name
        self.point_is_usual, self.encoding_is_assumed = True, False
        self._source = self._workbook(path, options) if kind(path) == "zip" else self._text(path, options)
        self._rest = (row for row in self._source if any(map(str.strip, row[1])))
        self.head = list(itertools.islice(self._rest, HEAD_ROWS))

    def __iter__(self) -> Iterator[Row]:
        return itertools.chain(self.head, self._rest)

    def close(self) -> None:
        self._source.close()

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
                    if reader.line_num > line + 1 and any(
                        map(DATE_LIKE.match, "".join(cells).split("\n")[2:])
                    ):
                        raise csv.Error("it swallows the rows below")
                    yield line + 1, cells
                    line = reader.line_num
            except UnicodeError:
                raise InputError(
                    f"{self.name} is not {encoding} text. Save it as UTF-8, or name its encoding, "
                    f"as in {options.hint('encoding', 'cp1250')}."
                ) from None
            except csv.Error:
                raise InputError(f"{self.name}, row {line + 1}: a quote is not closed. Close it.") from None

    def _workbook(self, path: Path, options: Options) -> Generator[Row, None, None]:
        import openpyxl

        try:
            with path.open("rb") as file:
                if sum(item.file_size for item in zipfile.ZipFile(file).infolist()) > MAX_BYTES:
                    raise InputError(f"{self.name} unpacks to more than the limit of {MAX_BYTES:,} bytes.")
                with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
                    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                sheets = {sheet.title: sheet for sheet in book.worksheets}
                for sheet in sheets.values():
                    sheet.reset_dimensions()  # some programs state them wrongly
                chosen = [options.sheet] if options.sheet else _dated_sheets(sheets)
                if len(chosen) != 1 or chosen[0] not in sheets:
                    raise InputError(
                        f"{self.name} has the sheets {list(sheets)}. Name the one to read, "
                        f"as in {options.hint('sheet', next(iter(sheets)))}."
                    )
                for line, cells in enumerate(sheets[chosen[0]].values, 1):
                    yield line, [_cell_text(cell) for cell in cells]
        except (InputError, MemoryError):
            raise
        except Exception as error:  # a damaged workbook fails in the zip, XML or openpyxl layer, in any way
            raise InputError(
                f"{self.name} is not a workbook that can be read ({error!s:.100}). "
                "Unpack it if it is an archive, or save it again as .xlsx or CSV."
            ) from None


def _dated_sheets(sheets: dict[str, Any]) -> list[str]:
    def dated_rows(name: str) -> int:
        rows = itertools.islice(sheets[name].values, HEAD_ROWS)
        return sum(_is_data([_cell_text(cell) for cell in row]) for row in rows)

    counts = {name: dated_rows(name) for name in sheets}
    return [name for name, count in counts.items() if 2 * count >= max(counts.values())]


def _cell_text(cell: object) -> str:
    if isinstance(cell, timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    return "" if cell is None else str(cell)


def kind(path: Path) -> str:
    """A file's first bytes say what it is more surely than its name."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0" or start[:2] == b"\x1f\x8b" or start == b"%PDF":
        raise InputError(f"{path.name} is an old Excel, a gzip or a PDF file. Save it as CSV or .xlsx.")
    return {b"PK\x03\x04": "zip", b"PAR1": "parquet"}.get(start, "text")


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
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines if sum(map(str.isdigit, line[:200])) > 5]
    return next((mark for mark in "\t;|" if 2 * sum(mark in line for line in bare) > len(bare)), ",")


def _is_data(cells: list[str]) -> bool:
    cells = [cell.strip()[:60] for cell in cells[:MAX_COLUMNS]]
    return any(map(DATE_LIKE.search, cells)) and any(map(_NUMBER_LIKE.fullmatch, cells))


def _header_index(rows: Rows) -> int:
    """Titles may stand above the header. It is the row above the data that has the most names."""
    best, best_score = None, (False, 0)
    for index, (_, cells) in enumerate(rows.head):
        if all(_is_data(row) for _, row in rows.head[index : index + 5]):
            break
        names = [cell[:200] for cell in cells[:MAX_COLUMNS] if cell.strip()]
        if len(cells) < 2 or any(DATE_LIKE.match(name.strip()) for name in names):
            continue
        names = [name for name in names if not _NUMBER_LIKE.fullmatch(name.strip())]
        known = sum(bool(headers.role(name) or headers.TIME.search(headers.words(name))) for name in names)
        above_data = any(_is_data(row) for _, row in rows.head[index + 1 : index + 3])
        if names and (score := (above_data, len(names) + known)) > best_score:
            best, best_score = index, score
    if best is None:
        raise InputError(
            f"{rows.name} has no header above its data. Give a table with commas, semicolons or tabs "
            "between cells and a first row such as: time,load_kwh,solar_kwh"
        )
    return best


def from_rows(rows: Rows) -> Table:
    index = _header_index(rows)
    written = rows.head[index][1]
    header = [" ".join(cell.split()).strip("'#") for cell in written]
    below = [cell.strip(" []()") for _, cells in rows.head[index + 1 : index + 2] for cell in cells]
    if any(map(headers.energy_unit, below)) and not re.search(r"\d", "".join(below)):
        index += 1
        header = [
            f"{name} {unit}".strip() for name, unit in itertools.zip_longest(header, below, fillvalue="")
        ]
    # Exports that were joined end to end repeat their header.
    body = (row for row in itertools.islice(rows, index + 1, None) if row[1] != written)
    return collect(rows, header, body)


def collect(source: Rows, header: list[str], rows: Iterable[Row]) -> Table:
    """Turn rows into columns, a chunk at a time, so that few cells are ever Python objects."""
    name, width = source.name, len(header)
    _check_shape(name, 1, width)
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
        _check_shape(name, count, width)
        if not numbers:
            columns = [pa.chunked_array(parts) for parts in chunks]
            return Table(
                name,
                header,
                columns,
                np.concatenate(lines),
                source.point_is_usual,
                source.encoding_is_assumed,
            )
        array = pa.array(flat, pa.string())
        for column, parts in enumerate(chunks):
            parts.append(array.take(np.arange(column, len(flat), width)))
        lines.append(np.array(numbers))


def _check_shape(name: str, rows: int, columns: int) -> None:
    if not rows or not columns:
        raise InputError(f"{name} has no rows of data. Export it again, for a period that has readings.")
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} is over the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. Split it."
        )


def from_parquet(path: Path) -> Table:
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            _check_shape(path.name, file.metadata.num_rows, file.metadata.num_columns)
            table = file.read()
            table.validate(full=True)
            return Table(path.name, table.column_names, table.columns, np.arange(1, len(table) + 1))
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path.name} is damaged ({error!s:.100}). Save it again.") from None


def from_frame(frame: pd.DataFrame | pd.Series, name: str) -> Table:
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if any(frame.index.names) or not pd.api.types.is_numeric_dtype(frame.index.dtype):
        repeats_column = frame.index.name is not None and frame.index.name in frame.columns
        frame = frame.reset_index(drop=repeats_column, allow_duplicates=True)
    _check_shape(name, *frame.shape)
    columns = []
    for _, values in frame.items():
        try:
            cells = pa.array(values, from_pandas=True)
        except (pa.ArrowException, TypeError, OverflowError):  # objects of several types
            cells = pa.array(values.astype(str).where(values.notna(), ""))
        columns.append(cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells]))
    return Table(name, [str(label) for label in frame.columns], columns, np.arange(1, len(frame) + 1))
