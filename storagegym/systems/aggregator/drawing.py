"""What the picture of an aggregator's week shows. Units and generators are added up."""

from storagegym.core.definition import Panel
from storagegym.core.run import Run


def panels(run: Run) -> list[Panel]:
    hours, capacity = run.system.params.slot_hours, run.system.physics.capacity.sum()
    load = {
        "requested": (run["base_load"] + run["flexible_load"]) / hours,
        "served": run["served_load"] / hours,
    }
    supply = {
        "generator": run["generation"].sum(axis=1) / hours,
        "renewables": run["renewable"].sum(axis=1) / hours,
    }
    trade, stored = "bought (+) or sold (−)", "stored in all batteries"
    return [
        Panel("price, cents/kWh", {"buying": run["buy_price"], "selling": run["sell_price"]}),
        Panel("load, kW", load),
        Panel("supply, kW", supply),
        Panel("market, kW", {trade: (run["bought"] - run["sold"]) / hours}, compared=trade),
        Panel("batteries, kW", {"charging (+) or\ndischarging (−)": run["charge"].sum(axis=1) / hours}),
        Panel("energy, kWh", {stored: run["energy"].sum(axis=1)}, capacity, compared=stored),
    ]
