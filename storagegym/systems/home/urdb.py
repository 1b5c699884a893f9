"""A tariff from a record of the Utility Rate Database (URDB)."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from storagegym.errors import InputError
from storagegym.systems.home.tariffs import HOURS, MONTHS, SLOT_MINUTES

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
    """Tell whether a `tariff` is a URDB record or the path of one, and not prices."""
    if isinstance(tariff, str):
        return not tariff.strip().lstrip("+-").replace(".", "", 1).isdigit()
    return isinstance(tariff, os.PathLike | Mapping)


def read_urdb(source: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Read the parameters that a record states. Those that are `given` replace its own."""
    name = "The tariff" if isinstance(source, Mapping) else f"The tariff {source}"
    if isinstance(record := _content(source, name), list):
        return {"tariff": record}
    try:
        _refuse_unbillable(record, name, given)
        periods = record["energyratestructure"]
        stated: dict[str, Any] = {"tariff": _by_hour(record, _rates(periods))}
        if np.isnan(_by_hour(record, [np.nan if one[0].get("rate") is None else 0 for one in periods])).any():
            raise KeyError("rate")
        if "sell_ratio" not in given and given.get("feed_in_price") is None:
            _require_export_rule(record, name)
            stated["feed_in_price"] = _by_hour(record, [period[0].get("sell") or 0.0 for period in periods])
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
    """Load a valid record or list of prices, so that its file is no longer needed."""
    return _content(source, "The tariff")


def demand_window(tariff: Any) -> int | None:
    """Give the minutes over which a `kept_record` averages its demand, if it charges for demand."""
    if isinstance(tariff, Mapping) and tariff.get("demandwindow") and any(_monthly_demand_charges(tariff)):
        return int(tariff["demandwindow"])
    return None


def fixed_charges(tariff: Any) -> list[str]:
    """Name the charges of a `kept_record` that no battery changes."""
    return [field for field in FIXED if tariff.get(field)] if isinstance(tariff, Mapping) else []


def _require_export_rule(record: Mapping[str, Any], name: str) -> None:
    """Refuse a record unless it says what each exported kWh earns at once."""
    rule = record.get("dgrules") or (NET_METERING if record.get("usenetmetering") else None)
    if rule is None:
        problem = "states no export rule (dgrules)"
    elif rule != NET_BILLING:
        problem = f"has the export rule {rule} (dgrules), whose credits the model cannot carry over"
    elif any(len({tier.get("sell") or 0 for tier in period}) > 1 for period in record["energyratestructure"]):
        problem = "has tiers that differ in their selling price (sell)"
    else:
        return
    raise InputError(
        f"{name} {problem}. Say what export earns: give feed_in_price, or sell_ratio=1 if every exported kWh "
        "is credited in full at the buying price of its hour."
    )


def _content(source: Any, name: str) -> Any:
    """Load one record, or a list of plain prices."""
    content = source if isinstance(source, Mapping) else _load("tariff", source)
    is_plain = isinstance(content, list) and not any(isinstance(item, Mapping) for item in content)
    return content if is_plain else _single(content, name)


def listed_prices(keyword: str, source: Any) -> Any:
    """Load the prices in a JSON file, for a schedule other than the tariff."""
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
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(
            f"{keyword}={str(path)!r} cannot be read as JSON ({cause}). "
            "Give prices in $/kWh, or a JSON file with a list of them or with one URDB record. Dated prices "
            "go in prices=."
        ) from None


def _single(content: Any, name: str) -> dict[str, Any]:
    """Take the one record out of a download, and spell its fields as the API does."""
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
    """Take a period's list of tiers out of the bulk download's wrapping."""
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
        if (window := record.get("demandwindow") or 60) not in SLOT_MINUTES and "slot_minutes" not in given:
            found.append(
                f"a demand over {window} minutes (demandwindow; or give slot_minutes and demand_charge)"
            )
    if record.get("dgrules") == BUY_ALL:
        found.append(f"the export rule {BUY_ALL}, under which a home uses none of its own solar (dgrules)")
    if found:
        raise InputError(
            f"{name} has what the model cannot bill: {'; '.join(found)}. Use another tariff, or remove "
            "those fields from a copy if they do not matter for your home."
        )


def _charges(value: Any) -> bool:
    """Tell whether a field holds any amount but zero."""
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
