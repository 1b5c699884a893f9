"""Green Button, the XML in which North American utilities give out their meters' data."""

import re
from datetime import timedelta, timezone
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from storagegym.data.headers import KNOWN
from storagegym.data.tables import RawTable, from_frame
from storagegym.errors import InputError

# The whole tree is held in memory, at about ten times the size of the file.
MAX_XML_BYTES = 200_000_000
_CODES = KNOWN["green_button"]


def _text(element: ElementTree.Element, tag: str, default: str = "") -> str:
    return (element.findtext(f".//{{*}}{tag}") or default).strip()


def _links(entry: ElementTree.Element, *relations: str) -> set[str]:
    return {link.get("href", "") for link in entry.findall("{*}link") if link.get("rel") in relations}


def from_green_button(path: Path) -> RawTable:
    """A table with a register for each type of reading."""
    if path.stat().st_size > MAX_XML_BYTES:
        raise InputError(f"{path.name} is over the limit of {MAX_XML_BYTES:,} bytes for XML. Split it.")
    try:
        root = ElementTree.parse(path).getroot()
        frame = pd.DataFrame(_rows(root), columns=["start", "home", "register", "value"])
        offset = _text(root, "tzOffset", "0")
        shift, rule = _text(root, "dstOffset", "0"), _text(root, "dstStartRule")
        has_summer = shift != "0" and rule.upper() != "FFFFFFFF"
        zone = _CODES["zones"].get(offset, "UTC") if has_summer else timezone(timedelta(seconds=int(offset)))
        frame["start"] = pd.to_datetime(frame["start"], unit="s", utc=True).dt.tz_convert(zone)
    except (ElementTree.ParseError, LookupError, ValueError, OverflowError) as error:
        raise InputError(f"{path.name} is damaged XML ({error!s:.100}). Download it again.") from None
    if frame.empty:
        raise InputError(f"{path.name} is XML other than Green Button, which is not read. Save it as CSV.")
    return from_frame(frame, path.name)


def _rows(root: ElementTree.Element) -> list[tuple[int, str, str, float]]:
    entries = root.findall(".//{*}entry") or [root]
    types = [entry for entry in entries if entry.find(".//{*}ReadingType") is not None]
    meters = [_links(own, "self", "related") for own in entries if own.find(".//{*}MeterReading") is not None]
    rows, latest = [], types[:1]
    for entry in entries:
        latest = [entry] if entry in types else latest
        if not (readings := entry.findall(".//{*}IntervalReading")):
            continue
        # A block belongs to a meter reading, which links to its type. Without links, the type comes first.
        own = " ".join(_links(entry, "self", "up"))
        parents = _links(entry, "up") | {*re.findall(r"(\S+)/IntervalBlock", own)}
        links = {link for meter in meters if meter & parents for link in meter}
        kind = ([kind for kind in types if _links(kind, "self") & links] or latest)[0]
        unit, flow = _CODES["units"].get(_text(kind, "uom")), _text(kind, "flowDirection", "1")
        is_electric = unit and _text(kind, "commodity", "0") in ("0", "1", "2")
        name = f"{_CODES['flows'].get(flow, 'direction ' + flow)} {unit} {_text(kind, 'intervalLength')}s"
        name = name if is_electric else "not electricity"
        scale = 10.0 ** int(_text(kind, "powerOfTenMultiplier", "0"))
        home = "".join(re.findall(r"UsagePoint/([^/ ]+)", own)[:1])
        for reading in readings:
            value = float(_text(reading, "value", "nan")) * scale
            rows.append((int(_text(reading, "start")), home, name, value))
    return rows
