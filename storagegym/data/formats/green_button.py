"""Green Button, the XML in which North American utilities give out their meters' data."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import timedelta, timezone
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import pandas as pd

from storagegym.data.channels import Notes
from storagegym.data.clocks import DAY, HOUR, MINUTE
from storagegym.data.formats.tables import RawTable, from_frame, unreadable
from storagegym.data.headers import KNOWN
from storagegym.data.options import Options
from storagegym.errors import InputError

# The whole tree is held in memory, at about ten times the size of the file.
MAX_XML_BYTES = 200_000_000
_CODES = KNOWN["green_button"]
_ENERGY = ("interval", "cumulative")
_Reading = tuple[int, int, float]  # its start, its seconds and its value


def _text(element: ElementTree.Element, tag: str, default: str = "") -> str:
    return (element.findtext(f".//{{*}}{tag}") or default).strip()


def _links(entry: ElementTree.Element, *relations: str) -> set[str]:
    return {link.get("href", "") for link in entry.findall("{*}link") if link.get("rel") in relations}


class _Stream(NamedTuple):
    """What a run of readings measures, and whose it is."""

    customer: str
    point: str
    flow: str
    name: str
    kind: str  # "interval", "cumulative", "maximum" or "minimum"


def from_green_button(path: Path, options: Options, notes: Notes) -> RawTable:
    """Read the file into a table with a register for each type of reading."""
    if path.stat().st_size > MAX_XML_BYTES:
        raise InputError(f"{path.name} is over the limit of {MAX_XML_BYTES:,} bytes for XML. Split it.")
    try:
        root = ElementTree.parse(path).getroot()
        streams = _streams(root)
        _require_direction(streams, path, options)
        rows = list(_rows(_usable(streams, path, notes)))
        frame = pd.DataFrame(rows, columns=["start", "home", "register", "value"])
        zone = _zone(root, path, options, notes)
        frame["start"] = pd.to_datetime(frame["start"], unit="s", utc=True).dt.tz_convert(zone)
    except InputError:
        raise
    except (ElementTree.ParseError, LookupError, ValueError, OverflowError) as error:
        raise InputError(f"{path.name} is damaged XML ({error!s:.100}). Download it again.") from None
    if frame.empty:
        raise unreadable(f"{path.name} is XML other than Green Button, which is not read. Save it as CSV.")
    return from_frame(frame, path.name)


def _zone(root: ElementTree.Element, path: Path, options: Options, notes: Notes) -> str | timezone:
    offset, shift, rule = _text(root, "tzOffset"), _text(root, "dstOffset", "0"), _text(root, "dstStartRule")
    has_summer = shift != "0" and rule.upper() != "FFFFFFFF"
    if has_summer and offset in _CODES["zones"]:
        return str(_CODES["zones"][offset])
    if not offset or has_summer:
        notes.fact(f"clock: {path.name} states no known zone, so its times are read in UTC")
        return "UTC"
    if f"-{offset}" in _CODES["zones"] and not options.timezone:  # as some utilities write it
        hours = int(offset) / HOUR
        raise options.ask_clock(
            f"The offset from UTC in {path.name} is {hours:+g} hours, and may have the wrong sign."
        )
    return timezone(timedelta(seconds=int(offset)))


def _require_direction(streams: Iterable[_Stream], path: Path, options: Options) -> None:
    """Ask what the readings are, if the file has no import and gives them no known direction."""
    unknown = [stream for stream in streams if stream.flow.startswith("flowDirection")]
    is_named = any(name == path.name or name.startswith("flowDirection") for _, name in options.named())
    if unknown and not is_named and not any(stream.flow in ("import", "net") for stream in streams):
        problem = f"{path.name} has {unknown[0].flow}, which does not say which way the energy flows."
        rest = f", or name it in {options.hint('exported')} or {options.hint('net')}."
        raise options.ask(f"{problem} If it is the import, pass", "imported", unknown[0].name, rest)


def _streams(root: ElementTree.Element) -> dict[_Stream, list[_Reading]]:
    entries = root.findall(".//{*}entry") or [root]
    types = [entry for entry in entries if entry.find(".//{*}ReadingType") is not None]
    meters = [_links(own, "self", "related") for own in entries if own.find(".//{*}MeterReading") is not None]
    streams: dict[_Stream, list[_Reading]] = defaultdict(list)
    latest = types[:1]
    for entry in entries:
        latest = [entry] if entry in types else latest
        if entry.find(".//{*}IntervalReading") is None:
            continue
        # A block belongs to a meter reading, which links to its type. Without links, the type comes first.
        own = " ".join(_links(entry, "self", "up"))
        parents = _links(entry, "up") | {*re.findall(r"(\S+)/IntervalBlock", own)}
        links = {link for meter in meters if meter & parents for link in meter}
        stated = ([one for one in types if _links(one, "self") & links] or latest)[0]
        unit, code = _CODES["units"].get(_text(stated, "uom")), _text(stated, "flowDirection", "1")
        flow, seconds = _CODES["flows"].get(code, f"flowDirection {code}"), _text(stated, "intervalLength")
        is_total = unit == "Wh" and _text(stated, "accumulationBehaviour") in _CODES["running_totals"]
        kind = _CODES["extremes"].get(
            _text(stated, "dataQualifier"), "cumulative" if is_total else "interval"
        )
        name = f"{flow} {unit} {'cumulative' if is_total else seconds + 's'}"
        if not unit or _text(stated, "commodity", "0") not in ("0", "1", "2"):
            flow = name = "not electricity"
        customer, point = (
            "".join(re.findall(rf"{part}/([^/ ]+)", own)[:1])
            for part in ("(?:Customer|Subscription)", "UsagePoint")
        )
        scale = 10.0 ** int(_text(stated, "powerOfTenMultiplier", "0"))
        for block in entry.findall(".//{*}IntervalBlock") or [entry]:
            streams[_Stream(customer, point, flow, name, kind)] += _readings(block, seconds, scale)
    return streams


def _readings(block: ElementTree.Element, seconds: str, scale: float) -> Iterator[_Reading]:
    """Read a block. A reading without a period of its own follows the one before it."""
    following = _text(block, "start")
    for reading in block.findall(".//{*}IntervalReading"):
        start, length = (
            int(_text(reading, "start", following)),
            int(_text(reading, "duration", seconds or "0")),
        )
        following = str(start + length) if length else ""
        yield start, length, float(_text(reading, "value", "nan")) * scale


def _usable(
    streams: dict[_Stream, list[_Reading]], path: Path, notes: Notes
) -> dict[_Stream, list[_Reading]]:
    """Leave out extremes, and a running total of what the intervals already give."""
    given = {stream[:3] for stream in streams if stream.kind == "interval"}
    kept = {}
    for stream, readings in streams.items():
        if stream.kind == "interval" or (stream.kind == "cumulative" and stream[:3] not in given):
            kept[stream] = readings
        elif stream.flow == "not electricity" or any(
            one[:3] == stream[:3] and one.kind in _ENERGY for one in streams
        ):
            notes.remark(f"Left out the {stream.kind} readings of the {stream.flow}.")
        else:
            raise InputError(
                f"{path.name} holds only the {stream.kind} {stream.flow} of each interval (dataQualifier), "
                "and not its energy. Download the usage in place of the demand."
            )
    return kept


def _rows(streams: dict[_Stream, list[_Reading]]) -> Iterator[tuple[int, str, str, float]]:
    owners = {stream[:2] for stream in streams}
    is_shared = len({point for _, point in owners}) < len(owners)
    for stream, readings in streams.items():
        home = f"{stream.customer}/{stream.point}" if is_shared else stream.point
        # A reading that lasts several of the shortest ones is spread over them.
        step = min((length for _, length, _ in readings if length >= MINUTE), default=DAY)
        for start, length, value in readings:
            if stream.kind == "cumulative":
                yield start + length, home, stream.name, value
                continue
            parts = length // step if step <= HOUR and step < length <= 31 * DAY and not length % step else 1
            for part in range(parts):
                yield start + part * step, home, stream.name, value / (parts if "Wh" in stream.name else 1)
