"""Prices by month, weekday and hour, and reading them from a record of the Utility Rate Database (URDB)."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from storagegym.arrays import Floats, Ints
from storagegym.envs.parameters import as_list
from storagegym.errors import DataWarning, InputError

MONTHS, WEEKDAYS, HOURS = 12, 7, 24
# A schedule is kept flat, and its length tells its shape.
SHAPES = {1: (1, 1, 1), 24: (1, 1, 24), 168: (1, 7, 24), 2016: (12, 7, 24)}
MAX_FILE_BYTES = 10_000_000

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


def as_schedule(given: Any) -> Any:
    """Flatten prices `[weekday][hour]`, `[month][hour]` or `[month][weekday][hour]`."""
    values = as_list(given)
    if not any(np.iterable(value) and not isinstance(value, str) for value in values):
        if len(values) not in SHAPES:
            raise ValueError(
                f"it has {len(values)} values. Give one, or one for each of the 24 hours in a day"
            )
        return values
    try:
        table = np.array(values, np.float64)
        if table.shape == (WEEKDAYS, HOURS):
            return table.ravel().tolist()
        table = table[:, None] if table.ndim == 2 else table
        return np.broadcast_to(table, (MONTHS, WEEKDAYS, HOURS)).ravel().tolist()
    except (TypeError, ValueError):
        raise ValueError("a table of prices must have the shape 7 × 24, 12 × 24 or 12 × 7 × 24") from None


def calendar(first_day: np.datetime64, days: int) -> tuple[Ints, Ints]:
    """Each day's month and weekday. January and Monday are 0."""
    dates = first_day.astype("datetime64[D]") + np.arange(days) * np.timedelta64(1, "D")
    return dates.astype("datetime64[M]").astype(np.int64) % MONTHS, (dates.astype(np.int64) + 3) % WEEKDAYS


def slot_prices(schedule: Sequence[float], first_day: np.datetime64, days: int, slots_per_day: int) -> Floats:
    """A flat schedule's price in each slot of these days."""
    table = np.broadcast_to(np.reshape(schedule, SHAPES[len(schedule)]), (MONTHS, WEEKDAYS, HOURS))
    return np.repeat(table[calendar(first_day, days)], slots_per_day // HOURS)


def is_record(tariff: Any) -> bool:
    """Whether a `tariff` is a URDB record or the path of one, and not prices."""
    if isinstance(tariff, str):
        return not tariff.strip().lstrip("+-").replace(".", "", 1).isdigit()
    return isinstance(tariff, os.PathLike | Mapping)


def read_urdb(source: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that a record states. A `given` selling price or demand charge replaces its own."""
    name = "The tariff" if isinstance(source, Mapping) else f"The tariff {source}"
    if isinstance(record := _content(source, name), list):
        return {"tariff": record}
    try:
        _refuse_unbillable(record, name, given)
        stated: dict[str, Any] = {"tariff": _by_hour(record, _rates(record["energyratestructure"]))}
        sell = [period[0].get("sell") for period in record["energyratestructure"]]
        if any(price is not None for price in sell) and "sell_ratio" not in given:
            stated["feed_in_price"] = _by_hour(record, [price or 0.0 for price in sell])
        if demand_charge := max(_monthly_demand_charges(record)):
            stated["demand_charge"] = demand_charge
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        problem = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{name} is not a whole URDB record: {problem}. It needs energyratestructure, and 12 × 24 "
            "periods in energyweekdayschedule and energyweekendschedule."
        ) from None
    if fixed := [field for field in FIXED if record.get(field)]:
        message = f"{name} has {' and '.join(fixed)}. The costs leave that out, as no battery changes it."
        warnings.warn(message, DataWarning, stacklevel=2)
    return {key: value for key, value in stated.items() if key == "tariff" or key not in given}


def kept_record(source: Any) -> Any:
    """What a valid source holds, without the fields that have had their warning."""
    record = _content(source, "The tariff")
    return record if isinstance(record, list) else {key: record[key] for key in record if key not in FIXED}


def _content(source: Any, name: str) -> Any:
    """One record, or a list of plain prices."""
    content = source if isinstance(source, Mapping) else _load(Path(source).expanduser())
    is_plain = isinstance(content, list) and not any(isinstance(item, Mapping) for item in content)
    return content if is_plain else _single(content, name)


def _load(path: Path) -> Any:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"it has more than {MAX_FILE_BYTES:,} bytes")
        return json.loads(path.read_bytes())  # this finds out the encoding
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(
            f"tariff={str(path)!r} cannot be read as JSON ({getattr(error, 'strerror', None) or error}). "
            "Give prices in $/kWh, or the JSON file of one URDB record. Dated prices go in prices=."
        ) from None


def _single(content: Any, name: str) -> dict[str, Any]:
    """The database's own downloads wrap their records in `items`."""
    records = content.get("items", [content]) if isinstance(content, Mapping) else content
    if not isinstance(records, list) or len(records) != 1 or not isinstance(records[0], Mapping):
        raise InputError(f"{name} does not hold exactly one URDB record. Save the one that you want alone.")
    return {str(field).lower(): value for field, value in records[0].items()}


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
    rules = record.get("dgrules") or ("Net Metering" if record.get("usenetmetering") else None)
    if rules not in (None, "Net Billing Instantaneous") and not {"feed_in_price", "sell_ratio"} & {*given}:
        found.append(
            f"the export rule {rules} (dgrules or usenetmetering; or give feed_in_price or sell_ratio)"
        )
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
