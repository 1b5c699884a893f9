"""Renewable generators with storage, flexible load and a market, after Sun, Dong and Liang."""

from pathlib import Path

from storagegym.plugins.register import register_system
from storagegym.systems.aggregator.tasks import ENV_ID, TASKS

register_system(
    f"{__name__}.system:Aggregator",
    ENV_ID,
    controllers=f"{__name__}.baselines:CONTROLLERS",
    hindsight=f"{__name__}.baselines.hindsight:solve",
    published="lyapunov",
    tasks=TASKS,
    recipes=f"{__name__}.recipes:RECIPES",
    experiments=f"{__name__}.experiments:reproduce",
    agents=Path(__file__).parent / "trained",
)
