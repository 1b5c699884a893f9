"""The rows of a text file, as lists of cells."""

import csv
import itertools
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TextIO

import charset_normalizer
import clevercsv

from storagegym.data.formats.tables import DATE_LIKE, HEAD_ROWS, Row, Rows
from storagegym.data.options import Options, Question
from storagegym.errors import InputError

MAX_LINE = 1_000_000
# With more choices than these, a file of numbers gives too little evidence to choose.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def text_rows(path: Path, options: Options) -> Rows:
    """Open a text file, whatever its encoding and separator."""
    if not (encoding := options.encoding):
        if (best := charset_normalizer.from_path(path, threshold=1, cp_isolation=ENCODINGS).best()) is None:
            raise ask_encoding(f"{path.name} is neither Unicode nor Western European text.", options)
        encoding = best.encoding
    with path.open(encoding=encoding, errors="replace") as file:
        sample = "".join(itertools.islice(_lines(file, path.name), HEAD_ROWS))
    dialect = clevercsv.Sniffer().sniff(sample.replace("\0", ""), delimiters=",;\t|")
    separator = (dialect and dialect.delimiter) or ","
    is_assumed = encoding == "cp1252" and not options.encoding
    return Rows(path.name, _rows(path, encoding, separator, options), separator == ",", is_assumed)


def ask_encoding(problem: str, options: Options) -> Question:
    """Make the question for `encoding`. It suggests no answer, because a wrong one garbles the names."""
    examples = "such as cp1250 for Central European, cp1251 for Cyrillic or cp932 for Japanese text"
    return Question(f"{problem} Name its encoding in {options.hint('encoding')}, {examples}.", "encoding")


def _rows(path: Path, encoding: str, separator: str, options: Options) -> Generator[Row, None, None]:
    with path.open(encoding=encoding) as file:
        reader, line = csv.reader(_lines(file, path.name), delimiter=separator, skipinitialspace=True), 0
        try:
            for cells in reader:
                below = "".join(cells).split("\n")[2:] if reader.line_num > line + 1 else ()
                if below and any(map(DATE_LIKE.match, below)):
                    raise csv.Error("it swallows the rows below")
                if cells and (cells[0].strip() or "".join(cells).strip()):
                    yield line + 1, cells
                line = reader.line_num
        except UnicodeError:
            raise ask_encoding(f"{path.name} is not {encoding} text.", options) from None
        except csv.Error:
            raise InputError(f"{path.name}, row {line + 1}: a quote is not closed. Close it.") from None


def _lines(file: TextIO, name: str) -> Iterator[str]:
    while line := file.readline(MAX_LINE):
        if len(line) == MAX_LINE:
            raise InputError(f"{name} has a line of over {MAX_LINE:,} characters. Give a table, such as CSV.")
        yield line.strip("\0\x1a\ufeff")
