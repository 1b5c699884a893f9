"""One home with solar, a battery and two-way trade, after Li and Dong."""

from pathlib import Path

from storagegym.agents.learners import register_learner
from storagegym.registry import NEARLY_SOLVED, OPEN, Task, register_system

register_system(
    f"{__name__}.system:Home",
    "storagegym/Home-v0",
    controllers=f"{__name__}.baselines:CONTROLLERS",
    hindsight=f"{__name__}.baselines.hindsight:solve",
    published="lyapunov",
    tasks=[
        Task(
            "home",
            episodes=256,
            summary="A home with a 3 kWh battery trades for one day, on the paper's prices and inputs.",
            group=NEARLY_SOLVED,
        ),
        Task(
            "home",
            preset="tou",
            episodes=128,
            summary="A solar home with a 10 kWh battery pays a real time-of-use tariff for four weeks.",
            group=NEARLY_SOLVED,
        ),
        Task(
            "home",
            preset="peak",
            episodes=128,
            summary="The home and tariff of home/tou, with a charge on the highest import of the four weeks.",
            group=OPEN,
        ),
        Task(
            "home",
            preset="citylearn",
            episodes=128,
            summary="Four weeks of a measured Californian home with a 6.4 kWh battery, on its own tariff.",
            group=NEARLY_SOLVED,
        ),
        Task(
            "home",
            preset="arbitrage",
            episodes=512,  # a few weeks with spikes hold much of the profit
            summary="A battery of 2 MWh and 1 MW, 92% efficient each way, trades at spot prices for a week.",
            each_once=True,
            left_out=("greedy", "self-consumption"),
            pictured=True,
            spot_market=True,
            group=OPEN,
        ),
        Task(
            "home",
            measured=True,
            episodes=512,  # measured episodes differ more from each other than drawn ones do
            summary="The paper's home and prices with a 10 kWh battery, for one measured day of one home.",
        ),
    ],
    recipes=f"{__name__}.recipes:RECIPES",
    experiments=f"{__name__}.experiments:reproduce",
    agents=Path(__file__).parent / "agents",
)
register_learner(
    "value",
    f"{__name__}.value.learner:ValueLearner",
    f"{__name__}.value.recipe:value_recipe",
    settings=f"{__name__}.value.recipe:ValueSettings",
    uses_model=True,
)
