"""The tasks of Dispatch, each with its parameters and the interfaces of its id."""

from storagegym.core.task import NEARLY_SOLVED, OPEN
from storagegym.tasks.task import Task

ENV_ID = "storagegym/Dispatch-v0"
_INTERFACES = "storagegym.systems.dispatch.interfaces"

# The persistence is for `mpc` with `fitted=False`. It was chosen on the validation days of Ausgrid.
SOLAR = {"preset": "solar", "net_of_solar": True, "error_persistence": 0.7}


TASKS = (
    Task(
        "dispatch",
        episodes=64,
        summary="Four generators and two stores meet one day's demand at the least cost of fuel.",
        group=NEARLY_SOLVED,
        interfaces=f"{_INTERFACES}:paper",
    ),
    Task(
        "dispatch",
        measured=True,
        interfaces=f"{_INTERFACES}:measured",
        episodes=256,  # measured episodes differ more from each other than drawn ones do
        summary="The paper's generators and stores meet one measured day of the homes' total load.",
    ),
    Task(
        "dispatch",
        episodes=256,
        preset="solar",
        interfaces=f"{_INTERFACES}:solar",
        parameters=SOLAR,
        summary="The paper's generators and stores meet one day of the homes' load less their solar.",
        group=OPEN,
    ),
)
