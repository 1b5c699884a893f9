"""A table as a header and columns of cells, with nothing interpreted yet."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from storagegym._util.arrays import Bools, Ints
from storagegym.data.headers import matches
from storagegym.data.options import Options
from storagegym.errors import InputError

MAX_BYTES = 2_000_000_000
MAX_CELLS = 200_000_000
MAX_COLUMNS = 5_000
MAX_REGISTERS = 200
HEAD_ROWS = 100
CHUNK_CELLS = 200_000

DATE_LIKE = re.compile(
    r"(?i)(?!\d\.\d\d?\.\d\b)"  # a register such as 1.8.0
    r"\d{1,4}[-/.年] ?\d\d?[-/.月] ?\d|\d(?:st|nd|rd|th|\.)?[-/ ]?[^\W\d]{3,9}\.?,?[-/ ]?\d\d"
    r"|[a-z]{3}\.? \d\d?(?:st|nd|rd|th)?,? \d{4}|(?<![\d.,])(?:19|20)\d\d[01]\d[0-3]\d"
)
NUMBER_LIKE = re.compile(r"[-+]?[\d.,]*\d[.,]?(?:[eE][-+]?\d+)?(?i: ?[km]?wh?)?")
# Spreadsheets guard text as ="007" or '007.
_AROUND_CELLS = " \t\r\n\u00a0\u202f\u200b\ufeff\u200e\"'="

# A number for each row, and the distinct texts that the numbers stand for.
Groups = tuple[Ints, list[str]]
# A row's line in the file, and its cells.
Row = tuple[int, list[str]]


def unreadable(cause: str) -> InputError:
    """Make the error for a file that the reader cannot read, with the way round it."""
    return InputError(
        f"{cause} You can also read it yourself, and pass a pandas frame:\n"
        '    frame = pandas.DataFrame({"time": times, "load_kwh": load, "solar_kwh": solar})\n'
        "    storagegym.load_series(frame)\n"
        'A frame for prices= has the columns "time" and, for example, "price EUR/MWh".'
    )


@dataclass
class Rows:
    """The rows of a text file or a sheet that are not empty. `head` holds the first of them."""

    name: str
    rest: Generator[Row, None, None]
    point_is_usual: bool = True
    encoding_is_assumed: bool = False

    def __post_init__(self) -> None:
        self.head = list(itertools.islice(self.rest, HEAD_ROWS))

    def __iter__(self) -> Iterator[Row]:
        return itertools.chain(self.head, self.rest)


@dataclass
class RawTable:
    """A header and columns of cells, as Arrow arrays: text from files, and any type from frames."""

    name: str
    header: list[str]
    columns: list[pa.ChunkedArray]
    lines: Ints
    # Commas between cells, or typed cells, make 1.234 a decimal fraction unless other cells say otherwise.
    point_is_usual: bool = True
    encoding_is_assumed: bool = False
    # The cells of the titles above each block of rows, by the line that the block starts after.
    titles: dict[int, list[str]] = field(default_factory=dict)
    # For one of several sheets: its own name, and its home with the option `home_per_file`.
    sheet: str | None = None
    home: str | None = None
    is_alone: bool = True  # whether it is the only file

    def __post_init__(self) -> None:
        """Give each column a name of its own, and all text one type."""
        names = [name or (f"column {i + 1}" if i else "index") for i, name in enumerate(self.header)]
        counts, self.header = Counter(map(str.casefold, names)), []
        for i, (name, cells) in enumerate(zip(names, self.columns, strict=True)):
            self.header.append(f"{name} #{i + 1}" if counts[name.casefold()] > 1 else name)
            kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
            if str(kind) in ("string", "large_string", "string_view"):
                self.columns[i] = cells.cast(pa.string())
            elif pa.types.is_primitive(kind):
                self.columns[i] = cells.cast(kind)

    def with_only(self, cells: pa.ChunkedArray) -> "RawTable":
        """Give the same rows with one column, of cells that were put together or rewritten."""
        return replace(self, header=["time"], columns=[cells])

    def above(self) -> list[str]:
        """Give the cells of the titles above the header."""
        return [cell for cell in self.titles.get(0, []) if not matches(cell, self.header)]

    def find(self, name: str, option: str, options: Options) -> int:
        """Give the one column that an option names."""
        if len(found := matches(name, self.header)) != 1:
            raise InputError(
                f"{self.name} has {'more than one' if found else 'no'} column {name!r}, which "
                f"{options.hint(option)} names. Use one of: {self.header[:30]}."
            )
        return found[0]

    def sample(self, column: int) -> list[str]:
        first = self.columns[column][:50].drop_null().to_pylist()
        return [text for cell in first if (text := str(cell).strip(_AROUND_CELLS)[:60])]

    def where(self, row: int) -> str:
        return f"{self.name}, row {self.lines[row]}"

    def refuse(self, wrong: Bools, problem: str, column: int | None = None) -> None:
        """Name the first wrong row, if there is one, and its cell in this column."""
        if wrong.any():
            row = int(wrong.argmax())
            cell = "" if column is None else f": {self.text(column)[row].as_py()!r:.60}"
            raise InputError(f"{self.where(row)}{cell} {problem}")

    def text(self, column: int) -> pa.ChunkedArray:
        try:
            cells = pc.cast(self.columns[column], pa.string())
        except pa.ArrowException:
            raise InputError(
                f"{self.name}: column {self.header[column]!r} holds no text or numbers."
            ) from None
        return pc.utf8_slice_codeunits(pc.utf8_trim(pc.fill_null(cells, ""), _AROUND_CELLS), 0, 200)

    def groups(self, column: int) -> Groups:
        encoded = pc.dictionary_encode(self.text(column).combine_chunks())
        # A spreadsheet may turn home 12 into 12.0, and a Mac stores accents apart from their letters.
        texts = pc.replace_substring_regex(encoded.dictionary, r"^(\d+)\.0$", r"\1").to_pylist()
        texts = [" ".join(unicodedata.normalize("NFC", text).split()) for text in texts]
        merged = pc.dictionary_encode(pa.array(texts, pa.string()))
        codes = merged.indices.to_numpy().astype(np.int64)[encoded.indices.to_numpy()]
        return codes, merged.dictionary.to_pylist()


def cast(cells: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """Convert cells to another type. A few are tried first, because Arrow is slow to fail on many."""
    cells[:10].cast(kind, safe=False)
    return cells.cast(kind, safe=False)


def check_shape(name: str, rows: int, columns: int) -> None:
    if not rows or not columns:
        raise InputError(f"{name} has no rows of data. Export it again, for a period that has readings.")
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} is over the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. Split it."
        )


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


def from_parquet(path: Path) -> RawTable:
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            check_shape(path.name, file.metadata.num_rows, file.metadata.num_columns)
            table = file.read()
            table.validate(full=True)
            return RawTable(path.name, table.column_names, table.columns, np.arange(1, len(table) + 1))
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path.name} is damaged ({error!s:.100}). Save it again.") from None


def from_frame(frame: pd.DataFrame | pd.Series, name: str) -> RawTable:
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if any(frame.index.names) or not pd.api.types.is_numeric_dtype(frame.index.dtype):
        repeats_column = frame.index.name is not None and frame.index.name in frame.columns
        frame = frame.reset_index(drop=repeats_column, allow_duplicates=True)
    check_shape(name, *frame.shape)
    columns = []
    for _, values in frame.items():
        try:
            cells = pa.array(values.astype(str) if values.dtype.kind == "m" else values, from_pandas=True)
        except (pa.ArrowException, TypeError, OverflowError):  # objects of several types
            cells = pa.array(values.astype(str).where(values.notna(), ""))
        columns.append(cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells]))
    return RawTable(name, [str(label) for label in frame.columns], columns, np.arange(1, len(frame) + 1))
