"""Homes whose batteries flatten their mean demand, after Braun, Grüne, Kellett, Weller and Worthmann."""

from pathlib import Path

from storagegym.plugins.register import register_system
from storagegym.systems.neighborhood.tasks import ENV_ID, TASKS

register_system(
    f"{__name__}.system:Neighborhood",
    ENV_ID,
    controllers=f"{__name__}.baselines:CONTROLLERS",
    hindsight=f"{__name__}.baselines.hindsight:solve",
    published="price-mpc",
    tasks=TASKS,
    recipes=f"{__name__}.recipes:RECIPES",
    experiments=f"{__name__}.experiments:reproduce",
    agents=Path(__file__).parent / "trained",
)
