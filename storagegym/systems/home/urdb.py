"""A tariff from a record of the Utility Rate Database (URDB)."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from storagegym.errors import InputError
from storagegym.systems.home.tariffs import HOURS, MONTHS

MAX_FILE_BYTES = 10_000_000
NET_METERING, NET_BILLING, BUY_ALL = "Net Metering", "Net Billing Instantaneous", "Buy All Sell All"
# The bulk download has other endings than the API.
BULK_SPELLING = {"strux$": "structure", "sched$": "schedule", "demandunits$": "demandunit"}

# What the model cannot bill, by the fields of a record that state it.
UNBILLABLE = {
    "demandratestructure": "demand charges in windows of time",
    "coincidentratestructure": "a coincident demand charge",
    "demandratchetpercentage": "a demand ratchet",
    "lookbackpercent": "a demand ratchet",
    "fueladjustmentsmonthly": "monthly fuel adjustments",
    "mincharge": "a minimum charge",
    "minmonthlycharge": "a minimum charge",
    "annualmincharge": "a minimum charge",
}
# No use of the battery changes these.
FIXED = ("fixedchargefirstmeter", "fixedmonthlycharge", "demandreactivepowercharge")


def is_record(tariff: Any) -> bool:
    """Whether a `tariff` is a URDB record or the path of one, and not prices."""
    if isinstance(tariff, str):
        return not tariff.strip().lstrip("+-").replace(".", "", 1).isdigit()
    return isinstance(tariff, os.PathLike | Mapping)


def read_urdb(source: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that a record states. Those that are `given` replace its own."""
    name = "The tariff" if isinstance(source, Mapping) else f"The tariff {source}"
    if isinstance(record := _content(source, name), list):
        return {"tariff": record}
    try:
        _refuse_unbillable(record, name, given)
        periods = record["energyratestructure"]
        stated: dict[str, Any] = {"tariff": _by_hour(record, _rates(periods))}
        if np.isnan(_by_hour(record, [np.nan if one[0].get("rate") is None else 0 for one in periods])).any():
            raise KeyError("rate")
        if "sell_ratio" not in given:
            sell = _by_hour(record, [period[0].get("sell") or 0.0 for period in periods])
            stated["feed_in_price"] = stated["tariff"] if _export_rule(record) == NET_METERING else sell
        if demand_charge := max(_monthly_demand_charges(record)):
            stated["demand_charge"] = demand_charge
            if window := record.get("demandwindow"):
                stated["slot_minutes"] = int(window)
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        problem = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{name} is not a whole URDB record: {problem}. It needs energyratestructure with a rate for "
            "each period, and 12 × 24 periods in energyweekdayschedule and energyweekendschedule."
        ) from None
    return {key: value for key, value in stated.items() if key == "tariff" or key not in given}


def kept_record(source: Any) -> Any:
    """What a valid source holds."""
    return _content(source, "The tariff")


def left_out(record: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """Sentences on where the costs may differ from the bill of a valid record."""
    found = []
    if _export_rule(record) == NET_METERING and not {"feed_in_price", "sell_ratio"} & {*given}:
        rule = "has" if _stated_rule(record) else "states no export rule, and was read as"
        found.append(
            f"The tariff {rule} net metering, so export earns the buying price of its hour. A real bill "
            "often pays less for what a home exports beyond its import in a price period. If so, give "
            "feed_in_price."
        )
    if fixed := [field for field in FIXED if record.get(field)]:
        found.append(
            f"The tariff has charges that no battery changes ({', '.join(fixed)}). The costs leave them out."
        )
    return found


def _stated_rule(record: Mapping[str, Any]) -> str | None:
    return record.get("dgrules") or (NET_METERING if record.get("usenetmetering") else None)


def _export_rule(record: Mapping[str, Any]) -> str:
    """Without a rule or a selling price, PySAM too takes net metering."""
    sells = any(period[0].get("sell") is not None for period in record["energyratestructure"])
    return _stated_rule(record) or (NET_BILLING if sells else NET_METERING)


def _content(source: Any, name: str) -> Any:
    """One record, or a list of plain prices."""
    content = source if isinstance(source, Mapping) else _load("tariff", source)
    is_plain = isinstance(content, list) and not any(isinstance(item, Mapping) for item in content)
    return content if is_plain else _single(content, name)


def listed_prices(keyword: str, source: Any) -> Any:
    """The prices in a JSON file, for a schedule other than the tariff."""
    prices = source if isinstance(source, Mapping) else _load(keyword, source)
    if not isinstance(prices, list):
        raise InputError(f"{keyword} takes a price or a list of prices. A URDB record goes in tariff.")
    return prices


def _load(keyword: str, source: Any) -> Any:
    path = Path(source).expanduser()
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"it has more than {MAX_FILE_BYTES:,} bytes")
        return json.loads(path.read_bytes())  # this finds out the encoding
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(
            f"{keyword}={str(path)!r} cannot be read as JSON ({getattr(error, 'strerror', None) or error}). "
            "Give prices in $/kWh, or a JSON file with a list of them or with one URDB record. Dated prices "
            "go in prices=."
        ) from None


def _single(content: Any, name: str) -> dict[str, Any]:
    """The database's own downloads wrap their records in `items`."""
    records = content.get("items", [content]) if isinstance(content, Mapping) else content
    if not isinstance(records, list) or len(records) != 1 or not isinstance(records[0], Mapping):
        raise InputError(f"{name} does not hold exactly one URDB record. Save the one that you want alone.")
    record = {}
    for field, value in records[0].items():
        field = str(field).lower()
        for bulk, usual in BULK_SPELLING.items():
            field = re.sub(bulk, usual, field)
        is_structure = field.endswith("structure") and isinstance(value, list)
        record[field] = list(map(_tiers, value)) if is_structure else value
    return record


def _tiers(period: Any) -> Any:
    """The bulk download keeps a period's list of tiers under a name."""
    named = period.items() if isinstance(period, Mapping) else ()
    return next((tiers for name, tiers in named if str(name).lower().endswith("tiers")), period)


def _refuse_unbillable(record: Mapping[str, Any], name: str, given: Mapping[str, Any]) -> None:
    found = [f"{what} ({field})" for field, what in UNBILLABLE.items() if _charges(record.get(field))]
    for field in ("energyratestructure", "flatdemandstructure"):
        if any(len(set(_rates([[tier] for tier in period]))) > 1 for period in record.get(field) or ()):
            found.append(f"tiers ({field})")
    if "demand_charge" not in given and any(charges := _monthly_demand_charges(record)):
        if len(set(charges)) > 1:
            found.append("a demand charge that differs by month (flatdemandmonths; or give demand_charge)")
        if (unit := record.get("flatdemandunit", "kW")) != "kW":
            found.append(f"a demand charge in {unit} (flatdemandunit)")
        if (window := record.get("demandwindow") or 60) not in (
            5,
            10,
            15,
            30,
            60,
        ) and "slot_minutes" not in given:
            found.append(f"a demand over {window} minutes (demandwindow; or give slot_minutes)")
    if (rules := _stated_rule(record)) == BUY_ALL:
        found.append(f"the export rule {rules}, under which a home uses none of its own solar (dgrules)")
    elif rules not in (None, NET_METERING, NET_BILLING) and not {"feed_in_price", "sell_ratio"} & {*given}:
        found.append(f"the export rule {rules} (dgrules; or give feed_in_price or sell_ratio)")
    if found:
        raise InputError(
            f"{name} has what the model cannot bill: {'; '.join(found)}. Use another tariff, or remove "
            "those fields from a copy if they do not matter for your home."
        )


def _charges(value: Any) -> bool:
    """Whether a field holds any amount but zero."""
    if isinstance(value, Mapping):
        return bool(value.get("rate") or value.get("adj"))
    return any(map(_charges, value)) if isinstance(value, list) else bool(value)


def _rates(structure: Any) -> list[float]:
    return [float(period[0].get("rate") or 0) + float(period[0].get("adj") or 0) for period in structure]


def _monthly_demand_charges(record: Mapping[str, Any]) -> list[float]:
    rates = _rates(record.get("flatdemandstructure") or ())
    return _of_periods(rates, record["flatdemandmonths"], (MONTHS,)).tolist() if any(rates) else [0.0]


def _by_hour(record: Mapping[str, Any], rates: Sequence[float]) -> list[float]:
    weekday, weekend = (
        _of_periods(rates, record[f"energy{days}schedule"], (MONTHS, HOURS))
        for days in ("weekday", "weekend")
    )
    prices: list[float] = np.stack([weekday] * 5 + [weekend] * 2, axis=1).ravel().tolist()
    return prices


def _of_periods(rates: Sequence[float], schedule: Any, shape: tuple[int, ...]) -> Any:
    periods = np.array(schedule, np.float64)
    if periods.shape != shape or not np.isin(periods, range(len(rates))).all():
        raise ValueError(f"a schedule must hold {np.prod(shape)} periods from 0 to {len(rates) - 1}")
    return np.array(rates, np.float64)[periods.astype(np.int64)]
