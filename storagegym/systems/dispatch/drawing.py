"""What the picture of a dispatched day shows."""

from storagegym._util.arrays import Floats
from storagegym.core.definition import Panel
from storagegym.core.run import Run

MOST_LINES = 6


def panels(run: Run) -> list[Panel]:
    demand = {
        "demand": run["demand"],
        "forecast of demand": run["forecast"],
        "total generation": run["generation"].sum(axis=1),
    }
    generators = [
        Panel("power, kW", demand, compared="total generation"),
        Panel("generation, kW", _each("generator", run["generation"])),
    ]
    capacities = run.system.physics.capacity
    capacity = capacities.sum() if len(capacities) > MOST_LINES else capacities
    stores = [
        Panel("storage, kW\n(+ is charging)", _each("store", -run["storage_power"])),
        Panel("energy, kWh", _each("store", run["energy"]), capacity),
    ]
    return generators + stores if run["energy"].size else generators


def _each(kind: str, values: Floats) -> dict[str, Floats]:
    if values.shape[1] > MOST_LINES:
        return {f"all {kind}s": values.sum(axis=1)}
    return {f"{kind} {number}": column for number, column in enumerate(values.T, start=1)}
