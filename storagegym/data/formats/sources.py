"""From paths, folders, archives and frames to the tables and NEM12 days in them."""

import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from storagegym.data.channels import Notes
from storagegym.data.formats import tables
from storagegym.data.formats.green_button import from_green_button
from storagegym.data.formats.header_row import from_rows
from storagegym.data.formats.nem12 import StreamDay, is_nem12, read_nem12
from storagegym.data.formats.sheets import sheet_rows
from storagegym.data.formats.text import text_rows
from storagegym.data.headers import KNOWN
from storagegym.data.options import Options
from storagegym.errors import InputError

MAX_FILES = 20_000
SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".parquet"}


class File(NamedTuple):
    """A file with its size and time of change, so that an edited file is read again."""

    path: Path
    size: int
    changed: int
    is_data: bool = True


# What a user may pass as data or prices, alone or in a list.
Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series
# A file, a frame, or a function that gives the channels of a data set.
Sources = tuple[Any, ...]


def find_sources(given: Any, keyword: str) -> Sources:
    sources: list[Any] = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if isinstance(item, pd.DataFrame | pd.Series):
            sources.append(item)
        elif isinstance(item, str | os.PathLike):
            sources += _files(item, keyword)
        else:
            raise InputError(
                f"{keyword}= cannot be a {type(item).__name__}. Give a path, a folder, a pandas frame with "
                "a column of times, or a list of these."
            )
    if not sources:
        raise InputError(f"{keyword}= is an empty list. Give at least one file.")
    _check_size([file.size for file in sources if isinstance(file, File) and file.is_data], f"{keyword}=")
    return tuple(sources)


def _check_size(sizes: list[int], what: str) -> None:
    if sum(sizes) > tables.MAX_BYTES or len(sizes) > MAX_FILES:
        raise InputError(
            f"{what} is {sum(sizes):,} bytes in {len(sizes):,} files, and the limit is {tables.MAX_BYTES:,} "
            f"bytes in {MAX_FILES:,}. Use fewer homes or a shorter period, or save it as Parquet."
        )


def _listing(paths: Iterator[Path]) -> list[File]:
    """List the files of a folder. XML and archives count as data only where there are no tables."""
    skipped = (".", "~$", "readme", "licen")
    files = [path for path in sorted(paths) if path.is_file() and not path.name.lower().startswith(skipped)]
    suffixes = {path.suffix.lower() for path in files}
    wanted = suffixes & SUFFIXES or suffixes & {".xml", ".zip"} or suffixes
    return [File(f, f.stat().st_size, f.stat().st_mtime_ns, f.suffix.lower() in wanted) for f in files]


def _files(given: str | os.PathLike[str], keyword: str) -> list[File]:
    try:
        path = Path(given).expanduser().absolute()
        if os.fspath(given) and path.is_dir():
            files, problem = _listing(path.iterdir()), f"The folder {path} has no files of data."
        else:
            files = [File(path, path.stat().st_size, path.stat().st_mtime_ns)] if path.is_file() else []
            problem = f"There is no file or folder {path}."
    except (OSError, ValueError, RuntimeError) as error:
        files, problem = [], f"{given!r:.200} cannot be opened ({error!s:.100})."
    if not files:
        raise InputError(f"{problem} Check the path of your {keyword}.")
    return files


def file_kind(path: Path) -> str:
    """Tell a file's format by its first bytes, and refuse one that is not read."""
    with path.open("rb") as file:
        start = file.read(512)
    for name, signature in KNOWN["unread"].items():
        if re.match(signature.encode(), start, re.DOTALL):
            raise tables.unreadable(
                f"{path.name} is {name}, which is not read. Export or unpack its data as CSV."
            )
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            _check_size([item.file_size for item in archive.infolist()], f"Unpacked, {path.name}")
            return "workbook" if "[Content_Types].xml" in archive.namelist() else "zip"
    if re.match(rb"[\xef\xbb\xbf\xff\xfe\s]*<[?!]?[\w:-]+(\s+[\w:]+=|\s|>\s*<)", start.replace(b"\0", b"")):
        return "xml"
    return "parquet" if start.startswith(b"PAR1") else "text"


def contents(
    sources: Sources, options: Options, notes: Notes, unpacked: list[int], depth: int = 0
) -> Iterator[tables.RawTable | StreamDay]:
    """Give the tables and NEM12 days of all sources. `unpacked` collects the sizes of archives' files."""
    for number, source in enumerate(sources, 1):
        if not isinstance(source, File):
            yield tables.from_frame(source, "the frame" if len(sources) == 1 else f"frame {number}")
            continue
        path = source.path
        try:
            if not source.is_data:
                notes.repair(f"Left out the file {path.name!r}.")
            elif (kind := file_kind(path)) == "zip":
                if depth > 1:
                    raise InputError(f"{path.name} is an archive within two others. Unpack them.")
                with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
                    unpacked += [item.file_size for item in archive.infolist()]
                    _check_size(unpacked, f"Unpacked, {path.name}")
                    archive.extractall(folder)
                    members = tuple(_listing(Path(folder).rglob("*")))
                    yield from contents(members, options, notes, unpacked, depth + 1)
            elif kind == "parquet":
                yield tables.from_parquet(path)
            elif kind == "xml":
                yield from_green_button(path, options, notes)
            else:
                for sheet in (kind == "workbook" and options.sheet) or (None,):
                    yield from _tables(path, kind, sheet, len(sources) == 1, options, notes)
        except (OSError, EOFError, RuntimeError, UnicodeError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"{path.name} cannot be read ({error!s:.100}). Check that it is whole and that you may open "
                "it, or unpack it yourself."
            ) from None


def _tables(
    path: Path, kind: str, sheet: str | None, is_alone: bool, options: Options, notes: Notes
) -> Iterator[tables.RawTable | StreamDay]:
    """Give the table, or the NEM12 days, of a text file or a sheet."""
    several = len(options.sheet) > 1
    name = f"{path.name} ({sheet})" if several else path.name
    rows = (
        text_rows(path, options)
        if kind == "text"
        else tables.Rows(name, sheet_rows(path, sheet, options, notes))
    )
    with closing(rows.rest):
        if is_nem12(rows):
            yield from read_nem12(rows, options, notes)
        else:
            home = sheet if is_alone and several else path.stem
            yield replace(from_rows(rows), sheet=sheet if several else None, home=home, is_alone=is_alone)
