"""The tasks of Neighborhood, each with its parameters and the interfaces of its id."""

from storagegym.core.task import NEARLY_SOLVED, OPEN
from storagegym.tasks.task import Task

ENV_ID = "storagegym/Neighborhood-v0"
_INTERFACES = "storagegym.systems.neighborhood.interfaces"

STREET = {
    "preset": "street",
    "num_homes": 16,
    "capacity_kwh": (2.0, 5.0, 10.0, 13.5) * 2,
    **dict.fromkeys(("max_charge_kw", "max_discharge_kw"), (0.8, 5.0, 2.5, 5.0) * 2),
    **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 0.95),
    "forecast": "past-week",
}
MEASURED = {"preset": "measured", "forecast": "past-week"}


TASKS = (
    Task(
        "neighborhood",
        episodes=8,
        summary="Fifty batteries flatten the demand of 100 synthetic homes, with a perfect forecast.",
        left_out=("corrected-mpc", "corrected-price-mpc"),  # there is no error to correct
        group=NEARLY_SOLVED,
        interfaces=f"{_INTERFACES}:paper",
    ),
    Task(
        "neighborhood",
        measured=True,
        interfaces=f"{_INTERFACES}:causal",
        parameters=MEASURED,
        episodes=24,  # measured episodes differ more from each other than drawn ones do
        summary="Batteries flatten the demand of measured homes, with a forecast from the week before.",
    ),
    Task(
        "neighborhood",
        episodes=24,
        preset="street",
        interfaces=f"{_INTERFACES}:causal",
        parameters=STREET,
        summary="Eight different batteries flatten the demand of 16 homes, with a forecast from the week "
        "before.",
        group=OPEN,
    ),
)
