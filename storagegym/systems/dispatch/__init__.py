"""Generators and lossy stores that meet a demand, after Wu, Yang, Stoorvogel and Stoustrup."""

from pathlib import Path

from storagegym.registry import NEARLY_SOLVED, OPEN, Task, register_system

register_system(
    f"{__name__}.system:Dispatch",
    "storagegym/Dispatch-v0",
    controllers=f"{__name__}.baselines:CONTROLLERS",
    hindsight=f"{__name__}.baselines.hindsight:solve",
    published="consensus",
    tasks=[
        Task(
            "dispatch",
            episodes=64,
            summary="Four generators and two stores meet one day's demand at the least cost of fuel.",
            group=NEARLY_SOLVED,
        ),
        Task(
            "dispatch",
            measured=True,
            episodes=256,  # measured episodes differ more from each other than drawn ones do
            summary="The paper's generators and stores meet one measured day of the homes' total load.",
        ),
        Task(
            "dispatch",
            episodes=256,
            preset="solar",
            summary="The paper's generators and stores meet one day of the homes' load less their solar.",
            group=OPEN,
        ),
    ],
    recipes=f"{__name__}.recipes:RECIPES",
    experiments=f"{__name__}.experiments:reproduce",
    agents=Path(__file__).parent / "agents",
)
