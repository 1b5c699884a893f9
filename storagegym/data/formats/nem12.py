"""NEM12, the format in which Australian meters' interval data is exchanged."""

import itertools
import math
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.data.channels import Channel, Notes, listed
from storagegym.data.clocks import DAY, HOUR, MARKET_TIME, show
from storagegym.data.formats.numbers import numbers
from storagegym.data.formats.stamps import check_dates, read_stamps
from storagegym.data.formats.tables import Row, Rows, collect
from storagegym.data.headers import ENERGY_ROLES, energy_unit
from storagegym.data.options import Options, PriceOptions
from storagegym.data.series import DAY_MINUTES
from storagegym.errors import InputError

# The first letter of a data stream's suffix. The others are reactive energy and the like.
_ROLES = {"E": "imported", "B": "exported"}
# Quality N marks zeros that stand for no data, and E a forward estimate.
_UNMEASURED = ("N", "E")
_ESTIMATES = "Left out forward estimates (quality E) on {n} day{s} of a stream."


class StreamDay(NamedTuple):
    """A 300 record in kWh. `listed` is the streams that the home's configuration had on that day."""

    source: str
    home: str
    midnight: int
    suffix: str
    meter: str
    listed: list[str]
    values: Floats
    updated: str  # the record's UpdateDateTime, or nothing


def is_nem12(rows: Rows) -> bool:
    """Tell whether the rows are NEM12 by a stream and a day, because some files lack the 100 record."""
    return ("200", "300") in itertools.pairwise(cells[0].strip() for _, cells in rows.head)


def read_nem12(rows: Rows, options: Options, notes: Notes) -> list[StreamDay]:
    if isinstance(options, PriceOptions):
        raise InputError(f"{rows.name} is NEM12, which holds no prices. Pass it as data=.")
    notes.fact("time: NEM12, one row a day, in market time")
    streams: list[tuple[Row, list[Row]]] = []
    # Record 200 opens a data stream, 300 is a day of it, and 400 gives the quality of part of that day.
    for line, cells in rows:
        record, days = cells[0].strip(), streams[-1][1] if streams else []
        if record == "200":
            streams.append(((line, cells), []))
        elif record == "300":
            days.append((line, cells))
        elif record == "400" and days and len(cells) > 3 and cells[3].strip()[:1] in _UNMEASURED:
            _blank(days[-1][1], cells[1].strip(), cells[2].strip())
            notes.repair(_ESTIMATES, cells[3].strip()[0] == "E")
    return [day for stream, days in streams if days for day in _stream(rows, stream, days, options, notes)]


def _blank(day: list[str], first: str, last: str) -> None:
    if all(number.isdecimal() and len(number) < 5 for number in (first, last)):
        for index in range(max(int(first), 1) + 1, min(int(last) + 2, len(day))):
            day[index] = ""


def _role(suffix: str, options: Options) -> str:
    named = {name.upper(): role for role, name in options.named()}
    role = named.get(suffix) or _ROLES.get(suffix[:1], "")
    return role if suffix in named or not options.value(role) else ""


def _stream(rows: Rows, stream: Row, days: list[Row], options: Options, notes: Notes) -> list[StreamDay]:
    line, cells = stream
    _, home, streams, _, suffix, _, meter, unit_name, length = [cell.strip() for cell in cells + [""] * 9][:9]
    suffix, unit, length = suffix.upper(), energy_unit(unit_name), length.lstrip("0")
    notes.seen.append(suffix)
    configured = re.findall("..", streams.upper())
    notes.applied |= {name for _, name in options.named() if name.upper() in (suffix, *configured)}
    if suffix and (role := _role(suffix, options)) in ("", "ignore"):
        notes.remark(f"Left out the stream {suffix!r}.", not role)
        return []
    if not suffix or unit is None or length not in ("1", "5", "10", "15", "30", "60"):
        raise InputError(
            f"{rows.name}, row {line}: a NEM12 200 record needs a suffix such as E1, a unit such as kWh and "
            "an interval such as 30 in its fifth, eighth and ninth cells. Export the file again."
        )
    count = DAY_MINUTES // int(length)
    for line, cells in days:
        quality = cells[count + 2].strip() if len(cells) > count + 2 else "A"
        if len(cells) < count + 2 or quality[:1].isdigit() or quality[:1] == ".":
            raise InputError(f"{rows.name}, row {line} does not have {count} values. Export the file again.")
        if quality[:1] in _UNMEASURED:
            _blank(cells, "1", str(count))
            notes.repair(_ESTIMATES, quality[0] == "E")
    header = ["date", *(f"interval {number + 1}" for number in range(count))]
    table = collect(rows, header, ((line, cells[1 : count + 2]) for line, cells in days))
    stamps = read_stamps(table, [0], options)
    check_dates(table, stamps, notes)
    unit = notes.unit("unit", unit, energy_unit(options.unit or "")) or unit
    hours = DAY / count / HOUR if unit.is_power else 1
    values = numbers(table, range(1, count + 1), options) * unit.scale * hours
    notes.fact(f"{role}: {suffix!r}, {unit.name}")
    needed = [name for name in configured if _role(name, options) in ENERGY_ROLES]
    updates = ["".join(cells[count + 5 : count + 6]).strip() for _, cells in days]
    updates = [text if re.fullmatch(r"\d{14}", text) else "" for text in updates]
    return [
        StreamDay(rows.name, home, int(stamps.seconds[row]), suffix, meter, needed, values[row], updates[row])
        for row in np.flatnonzero(stamps.dated)
    ]


def nem12_channels(records: list[StreamDay], options: Options, notes: Notes) -> list[Channel]:
    """Add up the streams of all files. Wherever one has a value, so must those listed with it."""
    days: dict[tuple[str, int], dict[tuple[str, str], StreamDay]] = defaultdict(dict)
    streams = defaultdict(set)
    # Of two records for one day, the one that was updated later holds.
    ordered = records if options.duplicates else sorted(records, key=lambda day: day.updated, reverse=True)
    for new in ordered[::-1] if options.duplicates == "last" else ordered:
        streams[new.home].add(new.suffix)
        old = days[new.home, new.midnight].setdefault((new.suffix, new.meter), new)
        if old is not new:
            same = len(old.values) == len(new.values)
            is_revised = old.updated > new.updated > ""
            if not (options.duplicates or is_revised) and (
                not same or (np.abs(old.values - new.values) > 1e-9).any()
            ):
                problem = f"{new.suffix} has two versions of {show(new.midnight)[:10]}. To keep one, pass"
                raise options.ask(
                    f"{listed([old.source, new.source])}: {problem}", "duplicates", "last", ' or "first".'
                )
            np.copyto(old.values, new.values if same else np.nan, where=np.isnan(old.values))
            notes.remark("Left out {n} day{s} that a stream has twice.")
    if absent := sorted({name for day in records for name in day.listed if name not in streams[day.home]}):
        problem = f"The meter's configuration lists {listed(absent)}, which no file has."
        raise options.ask(f"{problem} Add the files, or if no energy flowed there, pass", "ignore", absent)
    sums = defaultdict(list)
    for (home, midnight), found in sorted(days.items()):
        count = math.lcm(*(len(day.values) for day in found.values()))
        kwh = (day.values for day in found.values())
        values = np.array([np.repeat(own * (len(own) / count), count // len(own)) for own in kwh])
        known, suffixes = ~np.isnan(values), np.array([suffix for suffix, _ in found])
        for role in sorted({_role(name, options) for name in streams[home]}):
            own = [name for name in streams[home] if _role(name, options) == role]
            total = np.where(known.any(axis=0), np.nansum(values[np.isin(suffixes, own)], axis=0), np.nan)
            for name in own:
                needed = known[[name in day.listed for day in found.values()]].any(axis=0)
                lacking = needed & ~known[suffixes == name].any(axis=0)
                notes.repair(
                    f"Left out {{n}} interval{{s}} of {role} that lack the stream {name!r}.", lacking.sum()
                )
                total[lacking] = np.nan
            sums[home, role, count].append((midnight, total))
    channels = []
    for (home, role, _), rows in sums.items():
        stamps, totals = map(np.array, zip(*rows, strict=True))
        channels.append(Channel(records[0].source, home, role, "energy", MARKET_TIME.utc(stamps), totals))
        channels[-1].clock, channels[-1].in_utc = MARKET_TIME, True
    return channels
