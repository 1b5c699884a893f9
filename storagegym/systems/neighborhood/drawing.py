"""What the picture of a neighborhood's week shows. All of it is a mean over homes or batteries."""

import numpy as np

from storagegym.core.definition import Panel
from storagegym.core.run import Run


def panels(run: Run) -> list[Panel]:
    capacities = np.asarray(run.summary.get("capacity_kwh", run.system.physics.capacity))  # perhaps drawn
    charge, discharge, energy = (
        run[name][:, : len(capacities)].mean(axis=1) for name in ("charge_power", "discharge_power", "energy")
    )
    demand, stored = "mean of all homes", "mean of all batteries"
    p, slots = run.system.physics, len(run["mean_demand"])
    ends = {"lower limit": p.min_demand, "upper limit": p.max_demand}
    limits = {name: np.full(slots, limit) for name, limit in ends.items() if np.isfinite(limit)}
    return [
        Panel("demand, kW", {demand: run["mean_demand"], **limits}, compared=demand),
        Panel("battery, kW", {"mean charging": charge, "mean discharging": discharge}),
        Panel("energy, kWh", {stored: energy}, capacities.mean(), compared=stored),
    ]
