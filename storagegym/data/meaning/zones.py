"""Which clock the times of a table go by."""

import re
from contextlib import suppress
from zoneinfo import available_timezones

import numpy as np

from storagegym._util.arrays import Ints
from storagegym.data.channels import listed
from storagegym.data.clocks import HOUR, MINUTE, Clock, second_pass
from storagegym.data.formats.stamps import Stamps, read_stamps
from storagegym.data.headers import KNOWN, says, without, words
from storagegym.data.meaning.columns import Columns
from storagegym.data.options import PriceOptions
from storagegym.errors import InputError

# Only a zone that stands alone after such words. In "(UTC+01:00) Berlin", the offset is that of winter.
ZONE_IN_TITLE = (
    r"(?m)\b(?i:time ?zone|zeitzone|times?(?: are| is)? in)\W+(UTC|[A-Z]\w+/[A-Za-z_/]+) *(?:[,;.]|$)"
)
# Windows names a zone by that offset and by its cities.
CITY_IN_TITLE = r"\b(?i:time ?zone|zeitzone)\W+\((?:UTC|GMT)[-+\d:]*\) (?!West )([A-Z][a-z]+)"
AREAS = ("Europe", "America", "Asia", "Africa", "Australia", "Pacific")


def find_clock(stamps: Stamps, columns: Columns) -> list[str]:
    """Give the stamps their clock, and return the names of the columns that say when a row is."""
    options, parts = columns.options, columns.time
    names = [columns.table.header[column] for column in parts.values()]
    if "fixed_clock" in columns.traits and not stamps.in_utc:
        fixed = Clock(columns.traits["fixed_clock"])
        stamps.seconds, stamps.clock, stamps.in_utc = fixed.utc(stamps.seconds), fixed, True
    elif not stamps.in_utc:
        stamps.clock = _stated_clock(columns, names, stamps.seconds[stamps.dated])
        stamps.in_utc = bool(stamps.clock and stamps.clock.is_utc)
        if "clock" in columns.traits and not options.timezone:
            stamps.clock = Clock(columns.traits["clock"])
    if stamps.clock and stamps.clock.is_utc and [*parts] == ["date"] and not options.time:
        names += _use_local_column(stamps, columns)
    return names


def _stated_clock(columns: Columns, names: list[str], seconds: Ints) -> Clock | None:
    """Give the clock that a table names in its headings, after each time, in a column or in a title."""
    table, options, given = columns.table, columns.options, columns.options.clock
    cells = [cell for column in columns.time.values() for cell in table.sample(column)[:1]]
    # A column of zones may have one name for winter and one for summer.
    zones = [cell for column in columns.titled("timezone") for cell in table.groups(column)[1]]
    above = re.findall(ZONE_IN_TITLE, "\n".join(table.above()))[:1]
    for city in [] if given else re.findall(CITY_IN_TITLE, "\n".join(table.above())):
        above += sorted({f"{area}/{city}" for area in AREAS} & available_timezones())
    texts = names, cells, zones if len(zones) < 3 else [], above
    if clocks := next(filter(None, (_named_clocks(" ".join(text), seconds) for text in texts)), None):
        return clocks[0] if len(clocks) == 1 else _either_clock(clocks, seconds, columns)
    remarks = re.findall(r"[(\[](.+?)[)\]]", " ".join(names)) + zones
    unknown = [text for text in remarks if without(text, "time_format", "time", "start", "end")]
    if unknown and not given and isinstance(options, PriceOptions):
        raise options.ask_clock(
            f"The times of {table.name} are marked {listed(unknown, 3)}, which is no known zone."
        )
    return None


def _named_clocks(text: str, seconds: Ints) -> list[Clock]:
    if match := re.search(r"(?i)(?:utc|gmt) ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?\b", text):
        fixed = Clock(f"UTC{match[1]}{int(match[2]):02}:{match[3] or '00'}")
        return [] if second_pass(np.sort(seconds), None).any() else [fixed]
    names = [name for name in re.findall(r"[A-Z]\w+/[A-Z][\w/]+", text) if name in available_timezones()]
    zones = (zones for known, zones in KNOWN["zones"].items() if re.search(rf"\b({known})\b", words(text)))
    return [Clock(name) for name in names or next(zones, [])]


def _either_clock(clocks: list[Clock], seconds: Ints, columns: Columns) -> Clock:
    """Choose the clock of a name such as CET, by a change of clock in the stamps or by the option."""
    given, utc = columns.options.clock, {clock: clock.utc(seconds) for clock in clocks}
    steps = {clock: len({*np.diff(np.sort(utc[clock]))}) for clock in clocks}
    fitting = [clock for clock in clocks if steps[clock] == min(steps.values())]
    named = [clock for clock in fitting if given and (utc[clock] == given.utc(seconds)).all()]
    if named or (utc[fitting[0]] == utc[fitting[-1]]).all():
        return (named or fitting)[0]
    problem = (
        f"The zone of the times in {columns.table.name} may mean {listed(str(own.name) for own in fitting)}."
    )
    if given:
        raise InputError(f"{problem} Write the right one in their heading.")
    raise columns.options.ask_clock(problem, fitting[0].name)


def _use_local_column(stamps: Stamps, columns: Columns) -> list[str]:
    """Take the clock from a column of local times beside times in UTC, and return its name."""
    table, dated = columns.table, stamps.dated
    heading, utc = table.header[columns.time["date"]], stamps.seconds[dated]
    stem = {*words(heading).split()} - {"utc", "gmt"}
    for column in (column for column in columns.rest if columns.part(column) == "date"):
        name = table.header[column]
        is_twin = stem <= {*words(name).split()} or says(name, "local") or _named_clocks(name, utc)
        if not is_twin or says(name, "end") != says(heading, "end"):
            continue
        with suppress(InputError):
            local = read_stamps(table, [column], columns.options)
            wall = local.clock.wall(local.seconds) if local.clock else local.seconds
            offsets = wall[dated] - utc
            if (
                np.ptp(offsets) <= HOUR
                and not (offsets % (15 * MINUTE)).any()
                and abs(offsets[0]) <= 14 * HOUR
            ):
                stamps.clock, stamps.has_local_times = Clock.from_offsets(utc, offsets), True
                return [name]
    return []
