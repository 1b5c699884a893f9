"""Dates and times as people and programs write them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from storagegym._util.arrays import Bools, Floats, Ints
from storagegym.data.channels import Notes
from storagegym.data.clocks import DAY, HOUR, MINUTE, Clock, distinct, show, zone
from storagegym.data.formats.numbers import numbers
from storagegym.data.formats.tables import RawTable, cast
from storagegym.data.headers import KNOWN
from storagegym.data.options import Options
from storagegym.errors import InputError

FIRST_YEAR, LAST_YEAR = 1950, 2100
STRAY_DAYS = 180
# HE05 ends at five, and 04-05 starts at four.
HOUR_IN_WORDS = r"(?i)^(?:he ?(\d\d?)|(\d\d?)\W?[-–]\W?\d\d? ?h?)$"

# Only PVGIS writes 20240513:0010. Its rows are hours in UTC, and the minutes are those of a satellite's scan.
_PVGIS = r"\d{8}:\d{4}"

_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_MONTH = r"[a-zà-ž]{3,10}\.?"  # the class of all letters is slow to compile
_YEAR = r"(?:\d{4}|\d\d)"
_DATES = (
    r"\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?[日.]?",
    r"(?:19|20)\d{6}",
    rf"\d\d?[-/.] ?\d\d?[-/.] ?{_YEAR}",
    rf"{_DAY}[-/ ]?{_MONTH},?[-/ ]?{_YEAR}",
    rf"{_MONTH}[- ]{_DAY},?[- ]{_YEAR}",
)
_STAMP = (
    rf"^(?:(?:{'|'.join(KNOWN['cells']['weekdays'])})[a-z]*\.?,? )?(?P<date>{'|'.join(_DATES)})"
    r"(?:(?:t|,? |_| at | - )(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:\.\d+)?)?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?(?: uhr)? ?(?P<utc>z|utc|gmt)?"
    r"(?:(?P<sign>[-+])(?P<offset_hours>\d\d?):?(?P<offset_minutes>\d\d)?)?(?: \(?[a-z]{1,3}[tz]\)?)?)?$"
)


@dataclass
class Stamps:
    """The seconds of each row that is `dated`: as written, or `in_utc` if they have offsets or a zone."""

    seconds: Ints
    dated: Bools
    clock: Clock | None = None
    in_utc: bool = False
    # None where nothing says which end of its interval a stamp is.
    ends: bool | None = None
    has_local_times: bool = False  # in a second column


def read_stamps(table: RawTable, columns: list[int], options: Options) -> Stamps:
    """Read the stamps in one column, or in columns of dates, of times and perhaps of AM and PM."""
    cells, stamps = table.columns[columns[0]], _counted(table, columns[0], options)
    if len(columns) > 1:
        dates = table.text(columns[0])
        if stamps:
            dates = pa.array(np.datetime_as_string(stamps.seconds.astype("M8[s]"), "D"))
        times = pc.binary_join_element_wise(*map(table.text, columns[1:]), " ")
        stamps = _spelled(table, _joined(dates, times), options)
    elif pa.types.is_timestamp(cells.type):
        stamps = _typed(cells)
    elif stamps is None:
        stamps = _spelled(table, table.text(columns[0]), options)
    if any(re.fullmatch(_PVGIS, cell) for cell in table.sample(columns[0])):
        stamps.seconds, stamps.clock = stamps.seconds // HOUR * HOUR, Clock("UTC")
    if not stamps.dated.any():
        raise InputError(
            f"{table.name} has no dates under {table.header[columns[0]]!r}. "
            f"Name the column that has them in {options.hint('time')}, one of: {table.header[:30]}."
        )
    stamps.in_utc = stamps.clock is not None
    return stamps


def _typed(cells: pa.ChunkedArray) -> Stamps:
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[cells.type.unit]
    ticks = np.asarray(pc.fill_null(pc.cast(cells, pa.int64()), 0))
    clock = None if cells.type.tz is None else Clock(cells.type.tz)
    try:
        zone(cells.type.tz or "UTC")
    except (ValueError, LookupError, OSError):
        raise InputError(
            f"The times are in the unknown zone {cells.type.tz!r:.60}. Convert them to UTC."
        ) from None
    return Stamps((ticks + per_second // 2) // per_second, np.asarray(pc.is_valid(cells)), clock)


def _counted(table: RawTable, column: int, options: Options) -> Stamps | None:
    """Read Unix time in seconds or milliseconds, or a spreadsheet's count of days."""
    first = next(iter(table.sample(column)), "")
    if re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", first, re.ASCII):
        seconds, clock = (numbers(table, [column], options)[:, 0] - 25569) * DAY, None
    elif re.fullmatch(r"1\d{9}(\d{3})?(\.\d+)?|1(\.\d+)?e\+(9|12)", first, re.ASCII):
        seconds = numbers(table, [column], options)[:, 0] / (1000 if float(first) > 1e11 else 1)
        clock = Clock("UTC")
    else:
        return None
    whole = np.rint(np.nan_to_num(seconds).clip(-1e12, 1e12)).astype(np.int64)
    return Stamps(whole, ~np.isnan(seconds), clock)


def _joined(dates: pa.Array, times: pa.ChunkedArray) -> pa.ChunkedArray:
    """Join dates and times as text. A workbook gives a date its midnight, and may give a time a date."""
    dates = pc.replace_substring_regex(dates, r"[ T]00:00(:00(\.0+)?)?$", "")
    # Among times without a date, the first day of a spreadsheet's calendar is its 24:00.
    whole_day = "1 days?,?" if pc.all(pc.starts_with(times, "190")).as_py() else "1 days?,?|190[04]-01-0[12]"
    times = pc.replace_substring_regex(times, rf"^({whole_day})[ T]0?0:00(:00)?$", "24:00")
    times = pc.replace_substring_regex(times, HOUR_IN_WORDS, r"\1\2:00")
    # In a column of times, 00:00-05:00 is a range and no offset.
    times = pc.replace_substring_regex(times, r"^(\d\d?:\d\d)-\d\d?:\d\d$", r"\1")
    times = pc.replace_substring_regex(times, r"^(\d{4}-\d\d-\d\d|0 days)[ T]", "")
    return pc.utf8_trim_whitespace(pc.binary_join_element_wise(dates, times, " "))


def _spelled(table: RawTable, text: pa.ChunkedArray, options: Options) -> Stamps:
    """Read stamps that are text. Each may have a spelling of its own."""
    with suppress(pa.ArrowInvalid):  # the quick way, for ISO 8601 throughout
        return _typed(cast(pc.replace_substring(text, "/", "-"), pa.timestamp("s")))
    encoded = pc.dictionary_encode(text.combine_chunks())
    rows, texts = encoded.indices.to_numpy(), pc.utf8_lower(encoded.dictionary)
    texts = pc.replace_substring_regex(texts, "[\\s\u00a0\u202f]{2,}|[\u00a0\u202f]", " ")
    # Of a range such as 00:00 - 00:15, the start. A time without colons, as in 20240331T1430, gets them.
    texts = pc.replace_substring_regex(texts, r"(:\d\d(?: ?[ap]m)?)(?: \(\w+\))? (?:-|–|to) \d.*$", r"\1")
    texts = pc.replace_substring_regex(texts, r"^(\d{8})[t :]?(\d\d?):?(\d\d):?", r"\1 \2:\3:")
    found = pc.extract_regex(texts, _STAMP)
    # Totals and remarks below the data have no date. A cell that starts with a digit was meant as one.
    dated = (np.asarray(found.is_valid()) | _has(texts, r"^\d|\d:\d\d$"))[rows]
    if dated.any():
        inside = slice(0, len(rows) - int(dated[::-1].argmax()))
        dated[inside] |= ~_has(texts, "|".join(KNOWN["cells"]["remarks"]))[rows[inside]]
    time, offsets = (values[rows] for values in _times(found))
    dates = pc.dictionary_encode(found.field("date"))
    seconds = _days(dates.dictionary.to_pylist(), dates.indices.to_numpy()[rows], table, options) * DAY + time
    absolute = ~np.isnan(offsets)
    table = table.with_only(text)
    table.refuse(dated & np.isnan(seconds), "is not a date and time. Write it like 2024-03-31 14:30.", 0)
    lacks_offset = dated & ~absolute & absolute.any()
    table.refuse(lacks_offset, "has no offset from UTC, and other rows have. Give all rows one.", 0)
    shift = np.nan_to_num(offsets).astype(np.int64)
    utc = np.nan_to_num(seconds).astype(np.int64) - shift
    clock = Clock.from_offsets(utc[dated], shift[dated]) if absolute.any() else None
    return Stamps(utc, dated, clock, ends=bool(_has(found.field("hour"), "24").any()) or None)


def _has(texts: pa.Array, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(texts, pattern))


def _times(found: pa.StructArray) -> tuple[Floats, Floats]:
    """Give the seconds since midnight, NaN for an impossible time, and the offsets, NaN for none."""
    hour, minute, second, offset_hours, offset_minutes = (
        np.asarray(pc.utf8_lpad(found.field(name), 1, "0").cast("double"))
        for name in ("hour", "minute", "second", "offset_hours", "offset_minutes")
    )
    half, sign = found.field("half"), found.field("sign")
    hour = np.where(_has(half, ".") & (hour <= 12), hour % 12 + 12 * _has(half, "p"), hour)
    time = np.rint(hour * HOUR + minute * MINUTE + second)
    offset = offset_hours * HOUR + offset_minutes * MINUTE
    exists = (time <= DAY) & (minute < 60) & (second < 61) & (offset <= 14 * HOUR)
    direction = np.select([_has(sign, "-"), _has(sign, ".") | _has(found.field("utc"), ".")], [-1, 1], np.nan)
    return np.where(exists, time, np.nan), direction * offset


def _day(text: str, order: str) -> float:
    """Give a date's days since 1970, or NaN. `order` holds where the spelling leaves the order open."""
    text = f"{text[:4]}-{text[4:6]}-{text[6:]}" if text.isdigit() else text
    parts = re.findall(r"\d+|[^\W\d]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)", "", text))
    with suppress(ValueError):
        first, second, _ = parts
        order = "ymd" if len(first) == 4 else order
        order = "mdy" if first.isalpha() else "dmy" if second.isalpha() else order
        day, month, year = (parts[order.index(letter)] for letter in "dmy")
        named = (number for number, start in enumerate(KNOWN["cells"]["months"], 1) if re.match(start, month))
        century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
        found = date(century + int(year), int(month) if month.isdigit() else next(named, 0), int(day))
        return (found - date(1970, 1, 1)).days
    return np.nan


def _days(dates: list[str], rows: Ints, table: RawTable, options: Options) -> Floats:
    """Give the day of each row. An order of day and month is used only if it alone fits the file."""
    open_order = [match for text in dates if (match := re.fullmatch(r"(\d\d?)([-/.]) ?\d\d?\W+(\d+)", text))]
    firsts, marks, lasts = ({match[part] for match in open_order} for part in (1, 2, 3))
    year_may_lead = len(firsts) < len(lasts) and max(map(len, lasts)) == 2
    orders = (
        [options.date_order] if options.date_order else ["dmy", "mdy", "ymd"][: 3 if year_may_lead else 2]
    )
    readings = {order: np.array([_day(text, order) for text in dates], np.float64)[rows] for order in orders}
    failures = {order: np.isnan(days).sum() for order, days in readings.items()}
    best = [order for order in orders if failures[order] == min(failures.values())]
    if best == ["dmy", "mdy"] and marks == {"."}:
        best = ["dmy"]  # no country writes 12.31.2024
    if (differ := np.abs(readings[best[0]] - readings[best[-1]]) > 0).any():
        row = int(differ.argmax())
        problem = f"{dates[rows[row]]!r} may have the day or the month first, and no other row settles it."
        others = "".join(f" or {options.hint('date_order', order)}" for order in best[1:])
        raise options.ask(f"{table.where(row)}: {problem} Pass", "date_order", best[0], f"{others}.")
    return readings[best[0]]


def check_dates(table: RawTable, stamps: Stamps, notes: Notes) -> None:
    """Refuse dates that are far from the others, because they would stretch the grid."""
    rows = np.flatnonzero(stamps.dated)
    if rows.size and rows[-1] - rows[0] > 4 * rows.size:  # as under a spreadsheet's merged cells
        table.refuse(~stamps.dated, "has no date, and neither have most others. Write the date in each row.")
    notes.remark("Left out {n} row{s} with no date, such as totals.", (~stamps.dated).sum())
    seconds = stamps.seconds[rows]
    earliest, latest = (np.datetime64(str(year), "s").astype(np.int64) for year in (FIRST_YEAR, LAST_YEAR))
    wrong = (seconds < earliest) | (seconds >= latest)
    problem = f"is not between {FIRST_YEAR} and {LAST_YEAR}"
    if not wrong.any():
        times = distinct(seconds)
        for gap in np.flatnonzero(np.diff(times) > STRAY_DAYS * DAY):
            for side in (times[: gap + 1], times[gap + 1 :]):
                if len(side) <= max(1, len(times) // 10) and len(np.unique(side // DAY)) <= 3:
                    wrong |= (seconds >= side[0]) & (seconds <= side[-1])
        problem = f"is over {STRAY_DAYS} days from the other rows"
    if wrong.any():
        row = int(rows[wrong.argmax()])
        raise InputError(
            f"{table.where(row)}: {show(stamps.seconds[row])} {problem}. Correct or remove the row."
        )
