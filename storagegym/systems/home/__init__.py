"""One home with solar, a battery and two-way trade, after Li and Dong."""

from pathlib import Path

from storagegym.agents.learners import register_learner
from storagegym.plugins.register import register_system
from storagegym.systems.home.tasks import ENV_ID, TASKS

register_system(
    f"{__name__}.system:Home",
    ENV_ID,
    controllers=f"{__name__}.baselines:CONTROLLERS",
    hindsight=f"{__name__}.baselines.hindsight:solve",
    published="lyapunov",
    tasks=TASKS,
    recipes=f"{__name__}.recipes:RECIPES",
    experiments=f"{__name__}.experiments:reproduce",
    agents=Path(__file__).parent / "trained",
)
register_learner(
    "value",
    f"{__name__}.value.learner:ValueLearner",
    f"{__name__}.value.recipe:value_recipe",
    settings=f"{__name__}.value.recipe:ValueSettings",
    uses_model=True,
)
