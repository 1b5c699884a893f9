"""Measure what a deployed policy loses because its readings are late, on a meter file of five-minute steps.

    python scripts/late_readings.py meter.csv --out results/late_readings.json

The first week of the file is the history. The rest is played, and billed as one month.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import storagegym
from storagegym.data.series import Series
from storagegym.problems.problem import open_task

HOURS, PER_DAY, HISTORY_DAYS = 5 / 60, 288, 7
# The readings from one call to the next, whether the reading is late, and what the inverter holds.
WAYS = {
    "every 5 minutes, with the coming load": (1, False, "power"),
    "every 5 minutes, the inverter holds the import": (1, True, "import"),
    "every 5 minutes, the inverter holds the power": (1, True, "power"),
    "every 30 minutes, the inverter holds the import": (6, True, "import"),
    "every 30 minutes, the inverter holds the power": (6, True, "power"),
}
CASES = (("mpc", "home/tou"), ("mpc", "home/peak"), ("value", "home/peak"))


def bill(system: storagegym.System, times: pd.DatetimeIndex, grid_kw: np.ndarray) -> float:
    params = system.params
    prices = np.array(params.tariff)[24 * times.dayofweek + times.hour]
    bought, sold = np.maximum(grid_kw, 0), np.maximum(-grid_kw, 0)
    peak_kw = bought.reshape(-1, 6).mean(axis=1).max()
    return float(
        HOURS * (bought @ prices - params.feed_in_price * sold.sum()) + params.demand_charge * peak_kw
    )


def saving(policy: str, task: str, meter: Series, every: int, is_late: bool, held: str) -> float:
    """Play the file with a simulated inverter, and give the saving after wear."""
    first, system = HISTORY_DAYS * PER_DAY, open_task(task, {}).system
    times = pd.date_range(meter.start, periods=meter.load.shape[1], freq="5min")
    past = replace(
        meter, load=meter.load[:, :first], solar=meter.solar[:, :first], both_ways=None, passes=None
    )
    month = {"billing_day": times[first].day} if system.params.demand_charge else {}
    battery, p = storagegym.deploy(policy, task, history=past, **month), system.params
    load, solar = meter.load[0] / HOURS, meter.solar[0] / HOURS
    stored, wear, grid = 0.0, 0.0, []
    for now in range(first, len(times)):
        if now % every == 0:
            seen, metered = now - is_late, np.maximum(grid[-every:], 0).mean() if grid else None
            kw = battery.step(times[now], stored, load[seen], solar[seen], grid_kw=metered)
        power = kw if held == "power" else battery.import_kw - load[now] + solar[now]
        most_in = min(p.max_charge_kw, (p.capacity_kwh - stored) / p.charge_efficiency / HOURS)
        power = np.clip(power, -min(p.max_discharge_kw, stored * p.discharge_efficiency / HOURS), most_in)
        stored += HOURS * min(power * p.charge_efficiency, power / p.discharge_efficiency)
        wear += p.wear_cost * HOURS * max(-power, 0)
        grid.append(max(load[now] - solar[now] + power, -p.max_export_kw))
    idle = np.maximum(load - solar, -p.max_export_kw)[first:]
    return (
        bill(system, times[first:], idle)
        - bill(system, times[first:], np.array(grid))
        - wear
        + p.feed_in_price * stored
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("meter", type=Path)
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    meter = storagegym.load_series(given.meter)
    if meter.minutes != 5 or not HISTORY_DAYS < meter.days <= HISTORY_DAYS + 28 or np.isnan(meter.load).any():
        parser.error("Give a file of 8 to 35 days, in steps of five minutes and without gaps.")
    savings = np.array([[saving(*case, meter, *way) for case in CASES] for way in WAYS.values()])
    rows = [["`step` is called", *(f"`{policy}` on `{task}`" for policy, task in CASES)]]
    for name, row in zip(WAYS, savings, strict=True):
        rows.append(
            [name, *(f"${one:.2f} ({one / best:.0%})" for one, best in zip(row, savings[0], strict=True))]
        )
    print("\n".join(map(" | ".join, rows)))
    if given.out:
        given.out.write_text(json.dumps(rows, indent=1) + "\n")


if __name__ == "__main__":
    main()
