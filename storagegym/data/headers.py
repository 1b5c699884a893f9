"""What the name of a column or a register says about its contents and its unit, by `words.toml`."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

PRICE_ROLES = ("spot", "buy", "sell")
ENERGY_ROLES = ("load", "solar", "imported", "exported", "net", "self_consumed")
KNOWN = tomllib.loads(Path(__file__).with_name("words.toml").read_text("utf-8"))
WORDS = {topic: re.compile(rf"\b(?:{'|'.join(entries)})\b") for topic, entries in KNOWN["words"].items()}

_UNIT = re.compile(r"\b(k|m|kilo|mega)? ?(?:w|watts?) ?(hr?|hours?)?\b")
_SCALED_UNIT = re.compile(r"\bmWh?\b|(?i:(?<![\d.:])(0[.,]0*1|10+) ?k?wh\b|wh ?/ ?h\b)")
PER_KW = re.compile(r"(?i)(?:/|[ _]per[ _]) ?kwp?(?![a-z])")


class Unit(NamedTuple):
    """A unit of energy or power. `scale` turns a value into kWh, or into kW if it is a power."""

    name: str
    scale: float
    is_power: bool


@lru_cache(20_000)
def words(name: str) -> str:
    """Give a name in lower case, without accents, with single spaces for its punctuation."""
    # Split LoadKWh, TimeUTC and SolarWh, but not PeakWh, which could be either unit.
    name = re.sub(r"(?<=[a-z]{2})(?=[A-VX-Z][A-Za-z]|W[a-gi-z]|(?<![km])W)| #\d+$", " ", name[:200])
    # A meter's A+ and A- are different registers, and so are +A and -A.
    name = re.sub(r"^([-+])([A-Z])\b", r"\2\1 ", name)
    name = re.sub(r"(?<=\b[A-Z])[-+](?!\w)", lambda sign: " plus" if sign[0] == "+" else " minus", name)
    letters = (c for c in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters)))


def says(name: str, *topics: str) -> bool:
    """Tell whether a name has a word of one of these topics."""
    return any(WORDS[topic].search(words(name)) for topic in topics)


def without(name: str, *topics: str) -> str:
    """Give the words of a name, except its unit and those of these topics."""
    text = _UNIT.sub("", words(name))
    for topic in topics:
        text = WORDS[topic].sub("", text)
    return " ".join(text.split())


def is_neutral(name: str) -> bool:
    """Tell whether a name says no more than "electric energy", perhaps of one band."""
    return not without(name, "value", "neutral", "electricity", "band", "beside_band")


def matches(given: str, names: Sequence[str]) -> list[int]:
    """Find the names that a user means: those spelled just so, or alike, or alike but for a unit."""
    for spell in (str.casefold, words, lambda name: words(re.sub(r"\[.*\]$", "", name))):
        if found := [i for i, name in enumerate(names) if spell(name) and spell(name) == spell(given)]:
            return found
    return []


def energy_unit(name: str) -> Unit | None:
    """Give the unit that a name gives, unless it gives several or one with a factor."""
    found = {(prefix[:1], bool(hours)) for prefix, hours in _UNIT.findall(words(PER_KW.sub("", name)))}
    if not found and re.search(r"[(\[]J[)\]]", name):  # larger units of joules mostly measure gas
        return Unit("J", 1 / 3.6e6, False)
    if len(found) != 1 or _SCALED_UNIT.search(name):
        return None
    prefix, is_energy = found.pop()
    letter, scale = {"": ("", 1e-3), "k": ("k", 1.0), "m": ("M", 1e3)}[prefix]
    return Unit(f"{letter}Wh" if is_energy else f"{letter}W", scale, not is_energy)


def price_scale(name: str) -> float | None:
    """Give the factor that turns a price in the unit of this name into currency per kWh."""
    text = words(re.sub(KNOWN["cells"]["cents"], " ct ", name.replace("/", " per ")))
    per_energy = WORDS["per_energy"].search(text)
    if match := re.search(r"\b([km])whr?\b", per_energy[0] if per_energy else text):
        return (1.0 if match[1] == "k" else 1e-3) * (0.01 if says(text, "cents") else 1.0)
    return None


def currency(name: str) -> str | None:
    """Give the ISO code of the one currency that a name or a unit states."""
    name = unicodedata.normalize("NFC", name).replace("_", " ")
    codes = KNOWN["currencies"]["codes"]
    # In lower case a code may be a word, such as "try", so it must stand before its unit of energy.
    found = {code.upper() for code in re.findall(rf"(?i)\b({codes}) ?(?:/|per )? ?[km]wh", name)}
    found |= set(re.findall(rf"\b({codes})\b", name))
    found |= {code for code, signs in KNOWN["currencies"]["signs"].items() if re.search(signs, name)}
    return found.pop() if len(found) == 1 else None


def role(name: str) -> str:
    """Tell what a name holds: one of the roles, "battery", "appliance", "other", or "" if unknown."""
    flows = [flow for flow in ("exported", "imported", "solar", "net", "load") if says(name, flow)]
    # "Tariff" alone is often a band's number, and "Import tariff 1" or "Import low tariff" an energy.
    is_band = flows and says(name, "band") and "rate" not in words(name)
    is_rate = says(name, "rate") and not is_band and not re.search(r"\d|wh?\b|^\w+$", words(name))
    if is_rate or says(name.replace("/", " per "), "per_energy", "price"):
        sides = {"other": ["not_price"], "sell": ["sell", "exported"], "buy": ["buy", "imported"]}
        return next((side for side, topics in sides.items() if says(name, *topics)), "spot")
    is_else = not energy_unit(name) and (says(name, "current") or bool(re.search("[$€£]", name)))
    if says(name, "other") or "%" in name or (not flows and (is_else or says(name, "perhaps_other"))):
        return "other"
    if says(name, "battery"):
        return "battery"
    if not flows:
        return "appliance" if says(name, "appliance") else ""
    is_unclear = is_else or (says(name, "perhaps_other") and not energy_unit(name))
    if is_unclear or says(name, "share", "current", "status") or (flows[0] == "solar" and "load" in flows):
        return ""
    return "net" if flows[:2] == ["exported", "imported"] else flows[0]
