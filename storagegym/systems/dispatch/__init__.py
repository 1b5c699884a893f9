"""Generators and lossy stores that meet a demand, after Wu, Yang, Stoorvogel and Stoustrup."""

from pathlib import Path

from storagegym.plugins.register import register_system
from storagegym.systems.dispatch.tasks import ENV_ID, TASKS

register_system(
    f"{__name__}.system:Dispatch",
    ENV_ID,
    controllers=f"{__name__}.baselines:CONTROLLERS",
    hindsight=f"{__name__}.baselines.hindsight:solve",
    published="consensus",
    tasks=TASKS,
    recipes=f"{__name__}.recipes:RECIPES",
    experiments=f"{__name__}.experiments:reproduce",
    agents=Path(__file__).parent / "trained",
)
