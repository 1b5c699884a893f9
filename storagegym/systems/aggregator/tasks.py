"""The tasks of Aggregator, each with its parameters and the interfaces of its id."""

from storagegym.core.task import NEARLY_SOLVED, OPEN
from storagegym.tasks.task import Task

ENV_ID = "storagegym/Aggregator-v0"
_INTERFACES = "storagegym.systems.aggregator.interfaces"

WIND = {
    "preset": "wind",
    # Calm, breeze and gale. The weather changes once in 48 slots.
    "weather_chain": ((47 / 48, 1 / 48, 0.0), (1 / 96, 47 / 48, 1 / 96), (0.0, 1 / 48, 47 / 48)),
    "weather_renewable": ((0.0, 0.1), (0.2, 0.6), (0.7, 1.0)),
    "max_renewable_kwh": 2.0,
    "wear_cost": (0.3, 1.0, 3.0) * 10,
    "capacity_kwh": (30.0, 54.2, 100.0) * 10,
    **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 0.95),
}


TASKS = (
    Task(
        "aggregator",
        episodes=16,
        summary="Thirty renewable generators with storage serve a partly flexible load for a week.",
        group=NEARLY_SOLVED,
        interfaces=f"{_INTERFACES}:paper",
    ),
    Task(
        "aggregator",
        measured=True,
        interfaces=f"{_INTERFACES}:measured",
        episodes=48,  # measured episodes differ more from each other than drawn ones do
        summary="The paper's aggregator on a week of measured load and solar, and perhaps prices.",
        market=True,
        left_out=("sdp",),  # its model has no time of day
    ),
    Task(
        "aggregator",
        episodes=16,
        preset="wind",
        interfaces=f"{_INTERFACES}:wind",
        parameters=WIND,
        summary="Thirty wind turbines with different stores serve the paper's load for a week of "
        "changing weather.",
        group=OPEN,
    ),
)
