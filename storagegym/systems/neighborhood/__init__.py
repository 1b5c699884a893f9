"""Homes whose batteries flatten their mean demand, after Braun, Grüne, Kellett, Weller and Worthmann."""

from pathlib import Path

from storagegym.registry import NEARLY_SOLVED, OPEN, Task, register_system

register_system(
    f"{__name__}.system:Neighborhood",
    "storagegym/Neighborhood-v0",
    controllers=f"{__name__}.baselines:CONTROLLERS",
    hindsight=f"{__name__}.baselines.hindsight:solve",
    published="price-mpc",
    tasks=[
        Task(
            "neighborhood",
            episodes=8,
            summary="Fifty batteries flatten the demand of 100 synthetic homes, with a perfect forecast.",
            left_out=("corrected-mpc", "corrected-price-mpc"),  # there is no error to correct
            group=NEARLY_SOLVED,
        ),
        Task(
            "neighborhood",
            measured=True,
            episodes=24,  # measured episodes differ more from each other than drawn ones do
            summary="Batteries flatten the demand of measured homes, with a forecast from the week before.",
        ),
        Task(
            "neighborhood",
            episodes=24,
            preset="street",
            summary="Eight different batteries flatten the demand of 16 homes, with a forecast from the week "
            "before.",
            group=OPEN,
        ),
    ],
    recipes=f"{__name__}.recipes:RECIPES",
    experiments=f"{__name__}.experiments:reproduce",
    agents=Path(__file__).parent / "agents",
)
