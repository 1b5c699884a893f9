"""`storagegym train`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from storagegym.agents.learners import ALGORITHMS, DEFAULT
from storagegym.cli.options import Data, Episodes, Jobs, Prices, Scheduler, Settings, TaskName, open_task

MAX_SEEDS = 1000


def train(
    task_name: TaskName,
    algo: Annotated[str, Option(help=f"One of: {', '.join(ALGORITHMS)}. es needs no torch.")] = DEFAULT,
    steps: Annotated[int | None, Option(help="Environment steps, in place of the recipe's.")] = None,
    seed: Annotated[int, Option(help="The first training seed.")] = 0,
    seeds: Annotated[int, Option(help="How many seeds to train.")] = 1,
    residual: Annotated[str | None, Option(help="Learn a correction to this controller.")] = None,
    out: Annotated[
        Path | None, Option(help="Where agents and results go. By default runs/TASK/ALGO.")
    ] = None,
    rank: Annotated[bool, Option(help="Rank the agents among the controllers, on the test split.")] = True,
    data: Data = None,
    prices: Prices = None,
    settings: Settings = None,
    episodes: Episodes = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Train agents with the task's recipe. After an interruption, the same command goes on."""
    from storagegym.agents.runs import recipe_with, train_seeds
    from storagegym.envs.batch import MAX_ROWS
    from storagegym.envs.checks import require_count
    from storagegym.leaderboard.board import compare

    task, system = open_task(task_name, data, prices, settings)
    require_count("--episodes", task.episodes if episodes is None else episodes, MAX_ROWS)
    recipe = recipe_with(system, algo, residual, steps)
    out = out or Path("runs", task.name, recipe.name)
    numbers, agents = range(seed, seed + require_count("--seeds", seeds, MAX_SEEDS)), {}
    for agent, folder in train_seeds(system, recipe, numbers, out, jobs, scheduler):
        agents[agent.description.seed] = agent
        if folder is not None:
            print(f"Saved {folder}: {agent.description.steps:,} steps in {agent.description.seconds:.0f} s")
    if rank:
        trained = [agents[number] for number in numbers]
        compare(
            trained, system, episodes, out / "results", seeds=numbers, jobs=jobs, scheduler=scheduler
        ).show()
