"""What the name of a column or a register says about its contents and its unit."""

import re
import unicodedata
from typing import NamedTuple

PRICE_ROLES = ("buy", "sell", "spot")


def _any(alternatives: str) -> re.Pattern[str]:
    """A pattern for whole words. An underscore stands for a space between two."""
    return re.compile(rf"\b(?:{'|'.join(alternatives.split()).replace('_', ' ')})\b")


# English, German, Dutch, French and Spanish, and the codes of Ausgrid and of meters.
_EXPORT = _any(
    r"export\w* feed_?in to_grid returned injecti\w+ \w*einspeisung teruglevering vertido sold 2_8_\d"
)
_IMPORT = _any(
    r"import\w* from_grid grid_consumption purchased bought afname \w*bezug levering soutirage 1_8_\d"
)
_SOLAR = _any(
    r"solar\w* pv\d* photovoltai\w+ generation generated produced producti\w+ produktion produccion yield "
    r"wind \w*erzeugung \w*ertrag opwek\w* gg"
)
_LOAD = _any(
    r"load consumption consumed usage used demand \w*verbrauch \w*verbruik consommation consumo gc cl"
)
_NET = _any("net grid")
_OTHER = _any(
    r"cost\w* kosten amount_due capacity battery soc forecast\w* k?varh? k?vah? reactive voltage current gas "
    r"water temp\w* status quality flag self eigenverbrauch co2 percent\w* factor irradia\w+ speed"
)
_PRICE = _any(r"prices? \w*preis \w*prijs prix precio rrp lmp spot")
_RATE = _any(r"(?:tariff?|rate)(?!_\d)")
_BUY = _any(r"buy\w* purchase retail")
_SELL = _any(r"sell\w* sale fit")
_CENTS = _any(r"c ct cts cents? p pence ore")
_PER_ENERGY = re.compile(
    r"(?:/|\b(?:per|eur|euro|usd|aud|gbp|chf|cad|nzd|sek|nok|dkk|ct|cents?|c|p) )\s*([km])wh\b"
)
_UNIT = re.compile(r"\b(k|m|kilo|mega)? ?(?:w|watts?) ?(h|hours?)?\b")

TARIFF_BAND = _any(r"t?\d tariff? rate day night dag nacht ht nt peak off offpeak shoulder low high normal")
METER = _any(r"cumulative cumul\w* counter meter_reading register_read\w* lifetime zahlerstand meterstand\w*")
TIME = _any(
    r"\w*date\w* \w*time\w* \w*datum \w*zeit\w* tijd\w* day tag heure hora fecha hour last_changed "
    r"last_updated start end from to van tot von bis period interval ts utc epoch mtu"
)
END = _any(r"end\w* to until tot bis fin settlementdate")
HOME = _any(r"(?:home|house|household|customer|building|site|dwelling)(?:_?(?:id|name|no|number))? nmi lclid")
REGISTER = _any(
    r"register entity_id consumption_category category channel type direction flow sensor variable"
)
VALUE = _any(r"value state volume reading quantity amount energy power wert waarde valeur")
UNIT = _any(r"units? uom unit_of_measure\w* eenheid einheit unite")
UTC = _any("utc gmt")


class Unit(NamedTuple):
    """`scale` turns a value into kWh, or into kW if it is a power."""

    name: str
    scale: float
    is_power: bool


def words(name: str) -> str:
    """A name in lower case, without accents, with single spaces for its punctuation."""
    # Split LoadKWh and SolarWh, but not PeakWh, which could be either unit.
    name = re.sub(r"(?<=[a-z]{2})(?=[KM]W|[A-VX-Z][a-z]|W[a-gi-z]|(?<![km])W)", " ", name[:200])
    letters = (c for c in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters)))


def energy_unit(name: str) -> Unit | None:
    """The unit that a name gives, unless it gives several."""
    found = {(prefix[:1], bool(hours)) for prefix, hours in _UNIT.findall(words(name))}
    if len(found) != 1:
        return None
    prefix, is_energy = found.pop()
    letter, scale = {"": ("", 1e-3), "k": ("k", 1.0), "m": ("M", 1e3)}[prefix]
    return Unit(f"{letter}W{'h' * is_energy}", scale, not is_energy)


def price_scale(name: str) -> float | None:
    """What turns a price in the unit that a name gives into currency per kWh."""
    text = words(name.replace("/", " per ").replace("¢", " ct "))
    match = _PER_ENERGY.search(text) or re.search(r"\b([km])wh\b", text)
    if match is None:
        return None
    return (1.0 if match[1] == "k" else 1e-3) * (0.01 if _CENTS.search(text) else 1.0)


def role(name: str) -> str | None:
    """What a column holds: a price, an energy, "other" for what is neither, or None if it does not say."""
    text = words(name)
    per_energy = _PER_ENERGY.search(words(name.replace("/", " per ")))
    if per_energy and re.search(r"\b(?:co2|g|kg|carbon)\b", text):
        return "other"
    # "Tariff" alone is often a band's number, and "Import tariff 1" an energy.
    if per_energy or _PRICE.search(text) or (_RATE.search(text) and not re.search(r"\d|wh?\b|^\w+$", text)):
        if _SELL.search(text) or _EXPORT.search(text):
            return "sell"
        return "buy" if _BUY.search(text) or _IMPORT.search(text) else "spot"
    if _OTHER.search(text) or "%" in name:
        return "other"
    if _EXPORT.search(text):
        return "net" if _IMPORT.search(text) else "exported"
    if _IMPORT.search(text):
        return "imported"
    if _SOLAR.search(text):
        return "other" if _LOAD.search(text) else "solar"
    if _NET.search(text):
        return "net"
    return "load" if _LOAD.search(text) else None
