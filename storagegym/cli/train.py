"""`storagegym train`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from storagegym.agents.learners import ALGORITHMS
from storagegym.cli.options import (
    Data,
    Details,
    Episodes,
    Jobs,
    Prices,
    Published,
    Scheduler,
    Settings,
    TaskName,
    keywords_of,
    parse_settings,
)
from storagegym.tasks.registry import DEFAULT_ALGORITHM

MAX_SEEDS = 1000


def train(
    task_name: TaskName,
    algo: Annotated[
        str, Option(help=f"One of: {', '.join(ALGORITHMS)}. es and value need no torch.")
    ] = DEFAULT_ALGORITHM,
    steps: Annotated[int | None, Option(help="Environment steps, in place of the recipe's.")] = None,
    seed: Annotated[int, Option(help="The first training seed.")] = 0,
    seeds: Annotated[int, Option(help="How many seeds to train.")] = 1,
    residual: Annotated[str | None, Option(help="Learn a correction to this controller.")] = None,
    sees: Annotated[
        str | None, Option(metavar="own|broadcast|common", help="Train a team, whose agents have this view.")
    ] = None,
    out: Annotated[
        Path | None, Option(help="Where agents and results go. By default runs/TASK/NAME.")
    ] = None,
    rank: Annotated[bool, Option(help="Rank the agents among the controllers, on the test split.")] = True,
    learner_settings: Annotated[
        list[str] | None,
        Option(
            "--setting", metavar="NAME=VALUE", help="A setting of the learner, such as learning_rate=0.001."
        ),
    ] = None,
    tensorboard: Annotated[Path | None, Option(metavar="DIR", help="Write TensorBoard's files here.")] = None,
    published: Published = True,
    details: Details = False,
    data: Data = None,
    prices: Prices = None,
    settings: Settings = None,
    episodes: Episodes = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Train agents with the task's recipe. After an interruption, the same command goes on."""
    from storagegym._util.checks import require_count
    from storagegym.agents.runs import TRAINING_SPLITS, plan_training, train_seeds
    from storagegym.leaderboard.comparing import compare

    plan = plan_training(
        task_name,
        keywords_of(data, prices, settings),
        algo,
        residual=residual,
        steps=steps,
        settings=parse_settings(learner_settings),
        sees=sees,
        episodes=episodes,
        splits=(*TRAINING_SPLITS, "validation") if rank else TRAINING_SPLITS,  # to rank the agents on
    )
    problem, system = plan.problem, plan.system
    out = out or Path("runs", system.task.name, plan.recipe.name)
    recipe = plan.recipe_in(out)
    numbers, agents = range(seed, seed + require_count("--seeds", seeds, MAX_SEEDS)), {}
    for agent, folder in train_seeds(system, recipe, numbers, out, jobs, scheduler, tensorboard):
        agents[agent.description.seed] = agent
        if folder is not None:
            about, score = agent.description, agent.validation_score
            scored = "" if score is None else f", with a validation score of {score:z.3f}"
            print(f"Saved {folder}: {about.steps:,} steps in {about.seconds:.0f} s{scored}")
    if rank:
        trained = [agents[number] for number in numbers]
        compare(
            trained,
            problem.system,
            episodes,
            out / "results",
            seeds=numbers,
            published=published,
            jobs=jobs,
            scheduler=scheduler,
        ).show(details)
