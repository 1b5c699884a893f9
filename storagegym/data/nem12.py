"""NEM12, the format in which Australian meters' interval data is exchanged."""

import itertools

from storagegym.data import headers
from storagegym.data.channels import Channel, Notes
from storagegym.data.clocks import MARKET_TIME
from storagegym.data.numbers import numbers
from storagegym.data.options import Options
from storagegym.data.series import DAY_MINUTES
from storagegym.data.stamps import read_stamps
from storagegym.data.tables import Row, Rows, collect
from storagegym.errors import InputError

# The first letter of a data stream's suffix. The others are reactive energy and the like.
_ROLES = {"E": "imported", "B": "exported"}


def is_nem12(rows: Rows) -> bool:
    """Some retailers leave out the 100 record, so look for a stream and a day."""
    return any(
        (above[0].strip(), below[0].strip()) == ("200", "300")
        for (_, above), (_, below) in itertools.pairwise(rows.head)
    )


def read_nem12(rows: Rows, options: Options, notes: Notes) -> list[Channel]:
    notes.fact("time: NEM12, one row a day, in market time")
    channels: list[Channel] = []
    stream: Row | None = None
    days: list[Row] = []
    # Record 200 opens a data stream, 300 is a day of it, and 400 gives the quality of part of that day.
    for line, cells in itertools.chain(rows, [(0, ["200"])]):
        record = cells[0].strip()
        if record == "200":
            if stream and days:
                channels += _stream(rows, stream, days, options, notes)
            stream, days = (line, cells), []
        elif record == "300":
            days.append((line, cells))
        elif record == "400" and days and len(cells) > 3 and cells[3].strip() == "N":
            _blank(days[-1][1], cells[1].strip(), cells[2].strip())
    return channels


def _blank(day: list[str], first: str, last: str) -> None:
    """Quality N marks zeros that stand for no data."""
    if all(number.isdecimal() and len(number) < 5 for number in (first, last)):
        for index in range(max(int(first), 1) + 1, min(int(last) + 2, len(day))):
            day[index] = ""


def _stream(rows: Rows, stream: Row, days: list[Row], options: Options, notes: Notes) -> list[Channel]:
    line, cells = stream
    _, meter, _, _, suffix, _, _, unit_name, length = [cell.strip() for cell in cells + [""] * 9][:9]
    role = _ROLES.get(suffix[:1].upper())
    if suffix and role is None:
        notes.fact(f"not used: {suffix}")
        return []
    unit = headers.energy_unit(unit_name)
    if role is None or unit is None or length not in ("1", "5", "10", "15", "30", "60"):
        raise InputError(
            f"{rows.name}, row {line}: a NEM12 200 record needs a suffix such as E1, a unit such as kWh and "
            "an interval such as 30 in its fifth, eighth and ninth cells. Export the file again."
        )
    count = DAY_MINUTES // int(length)
    for line, cells in days:
        quality = cells[count + 2].strip() if len(cells) > count + 2 else "A"
        if len(cells) < count + 2 or quality[:1].isdigit() or quality[:1] == ".":
            raise InputError(f"{rows.name}, row {line} does not have {count} values. Export the file again.")
        if quality == "N":
            _blank(cells, "1", str(count))
    header = ["date", *(f"interval {number + 1}" for number in range(count))]
    body = ((line, cells[1 : count + 2]) for line, cells in days)
    table = collect(rows, header, body)
    stamps = read_stamps(table, [0], options)
    values = numbers(table, range(1, count + 1), options)[stamps.dated] * unit.scale
    notes.fact(f"{role}: {suffix!r}, {unit.name}")
    channel = Channel(
        source=rows.name,
        home=meter,
        role=role,
        kind="power" if unit.is_power else "energy",
        stamps=MARKET_TIME.utc(stamps.seconds[stamps.dated]),
        values=values,
        register=suffix.upper(),
        optional=suffix[1:] != "1",
        clock=MARKET_TIME,
        in_utc=True,
    )
    return [channel]
