"""What the picture of a home's day shows."""

from typing import Any

import numpy as np

from storagegym.core.definition import Panel
from storagegym.core.run import Run


def panels(run: Run) -> list[Panel]:
    system: Any = run.system
    hours = system.params.slot_hours
    capacity = run.summary.get("capacity_kwh", system.physics.capacity)  # as `randomize` drew it
    trade, stored = "bought (+) or sold (−)", "stored in the battery"
    prices = {"buying": run["buy_price"], "selling": run["sell_price"]}
    if system.has_one_price:
        prices = {"spot price": run["sell_price"]}
    # A market's spikes are a hundred times its usual prices, and would flatten them.
    usual = 10 ** np.floor(np.log10(max(system.physics.max_buy_price, 1e-9))) if system.market else None
    home = [
        Panel("home, kW", {"load": run["load"] / hours, "solar": run["solar"] / hours}),
        Panel("grid, kW", {trade: (run["bought"] - run["sold"]) / hours}, compared=trade),
    ]
    return [
        Panel(f"price, {system.params.price_unit}", prices, linear_within=usual),
        *(home if system.has_home else []),
        Panel("battery, kW", {"charging (+) or\ndischarging (−)": run["charge"] / hours}),
        Panel("energy, kWh", {stored: run["energy"]}, capacity, compared=stored),
    ]
