"""What the picture of a home's day shows."""

from storagegym.envs.run import Run
from storagegym.envs.system import Panel


def panels(run: Run) -> list[Panel]:
    hours = run.system.params.slot_hours
    capacity = run.summary.get("capacity_kwh", run.system.physics.capacity)  # as `randomize` drew it
    trade, stored = "bought (+) or sold (−)", "stored in the battery"
    return [
        Panel("price, $/kWh", {"buying": run["buy_price"], "selling": run["sell_price"]}),
        Panel("home, kW", {"load": run["load"] / hours, "solar": run["solar"] / hours}),
        Panel("grid, kW", {trade: (run["bought"] - run["sold"]) / hours}, compared=trade),
        Panel("battery, kW", {"charging (+) or\ndischarging (−)": run["charge"] / hours}),
        Panel("energy, kWh", {stored: run["energy"]}, capacity, compared=stored),
    ]
