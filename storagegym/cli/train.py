"""`storagegym train`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from storagegym.cli.options import Data, Episodes, Jobs, Prices, Scheduler, Settings, TaskName, open_task
from storagegym.errors import InputError

if TYPE_CHECKING:
    from storagegym.agents.saved import Agent

MAX_SEEDS = 1000


def train(
    task_name: TaskName,
    algo: Annotated[str, Option(help="ppo, sac, td3 or dqn.")] = "ppo",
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
    from storagegym.agents import training
    from storagegym.agents.curve import draw_curves
    from storagegym.agents.recipes import recipe_for
    from storagegym.agents.saved import load_agent
    from storagegym.cli.ranking import show_ranking
    from storagegym.envs.batch import MAX_ROWS
    from storagegym.envs.checks import require_count
    from storagegym.parallel import run_jobs

    task, system = open_task(task_name, data, prices, settings)
    require_count("--episodes", task.episodes if episodes is None else episodes, MAX_ROWS)
    recipe = recipe_for(task.name, system, algo, residual)
    recipe = recipe if steps is None else replace(recipe, steps=steps)
    out = out or Path("runs", task.name, recipe.name)
    folders = {n: out / f"seed-{n}" for n in range(seed, seed + require_count("--seeds", seeds, MAX_SEEDS))}

    # All the seeds in a folder are ranked as one entry, so those not asked for must fit too.
    agents = {}
    for path in sorted(out.glob("seed-*/agent.json")):
        agent = load_agent(path.parent)
        if agent.description.run != training.run_identity(system, recipe, agent.description.seed):
            raise InputError(f"{path.parent} holds an agent trained with other settings. Use another --out.")
        agents[agent.description.seed] = agent
    out.mkdir(parents=True, exist_ok=True)  # a folder that cannot be written shows before the training
    missing = [n for n in folders if n not in agents]
    # A cluster's workers cannot reach this disk, so there only finished seeds are kept.
    work = [(system, recipe, n, None if scheduler else folders[n] / "checkpoint.npz") for n in missing]
    for index, agent in run_jobs(_train, work, processes=jobs, scheduler=scheduler):
        n = missing[index]
        agent.save(folders[n])
        (folders[n] / "checkpoint.npz").unlink(missing_ok=True)
        agents[n] = agent
        print(f"Saved {folders[n]}: {agent.description.steps:,} steps in {agent.description.seconds:.0f} s")

    trained = [agents[n] for n in folders]
    draw_curves([agent.description for agent in trained], system.cost_unit, out / "learning-curve.png")
    if rank:
        show_ranking(
            task, system, trained, episodes=episodes, out=out / "results", processes=jobs, scheduler=scheduler
        )


def _train(job: tuple[Any, ...]) -> "Agent":
    from storagegym.agents.training import train

    return train(*job)
