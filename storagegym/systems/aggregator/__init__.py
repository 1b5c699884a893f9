"""Renewable generators with storage, flexible load and a market, after Sun, Dong and Liang."""

from pathlib import Path

from storagegym.registry import NEARLY_SOLVED, OPEN, Task, register_system

register_system(
    f"{__name__}.system:Aggregator",
    "storagegym/Aggregator-v0",
    controllers=f"{__name__}.baselines:CONTROLLERS",
    hindsight=f"{__name__}.baselines.hindsight:solve",
    published="lyapunov",
    tasks=[
        Task(
            "aggregator",
            episodes=16,
            summary="Thirty renewable generators with storage serve a partly flexible load for a week.",
            group=NEARLY_SOLVED,
        ),
        Task(
            "aggregator",
            measured=True,
            episodes=48,  # measured episodes differ more from each other than drawn ones do
            summary="The paper's aggregator on a week of measured load and solar, and perhaps prices.",
            market=True,
            left_out=("sdp",),  # its model has no time of day
        ),
        Task(
            "aggregator",
            episodes=16,
            preset="wind",
            summary="Thirty wind turbines with different stores serve the paper's load for a week of "
            "changing weather.",
            group=OPEN,
        ),
    ],
    recipes=f"{__name__}.recipes:RECIPES",
    experiments=f"{__name__}.experiments:reproduce",
    agents=Path(__file__).parent / "agents",
)
