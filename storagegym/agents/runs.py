"""`train`, and the folder in which a run keeps its seeds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from storagegym._util.checks import require_count
from storagegym.agents import training
from storagegym.agents.curve import draw_curves
from storagegym.agents.learners import ALGORITHMS, algorithm
from storagegym.agents.locks import locked
from storagegym.agents.recipes import Recipe, recipe_for, tasks_recipe, wrapped_as
from storagegym.aliases import TaskLike
from storagegym.core.system import System
from storagegym.envs.unwrap import layer_of
from storagegym.errors import InputError, UnknownKeywordError, require
from storagegym.parallel import MAX_PROCESSES, run_jobs
from storagegym.policies.agent import Agent, load_agent
from storagegym.problems.problem import Problem, open_task
from storagegym.stored.agents import read_agent
from storagegym.stored.checkpoints import read_checkpoint
from storagegym.stored.fingerprints import is_same_run, run_fingerprint
from storagegym.tasks.registry import DEFAULT_ALGORITHM, registration
from storagegym.wrappers.teams.vector import TeamVectorEnv

TRAINING_SPLITS = ("train", "all")


def train(
    task: TaskLike,
    algo: str = DEFAULT_ALGORITHM,
    seed: int = 0,
    *,
    steps: int | None = None,
    residual: str | None = None,
    out: str | Path | None = None,
    jobs: int = 1,
    settings: Mapping[str, Any] | None = None,
    tensorboard: str | Path | None = None,
    sees: str | None = None,
    **params: Any,
) -> Agent:
    """Train an agent on the training split, and keep the checkpoint that does best on validation.

    Args:
        task: A task's name, an id, a system or an environment. The wrappers of an environment or of a
            task's id replace those of the recipe. They must be storagegym's own, as the agent stores them.
        algo: `"es"` is an evolution strategy, and `"value"` learns what a home's stored energy is worth.
            `"jax-ppo"` is PPO in JAX, and `"apg"` follows the gradient of the return through the physics.
            They need the `jax` extra. `"ppo"`, `"sac"`, `"td3"` and `"dqn"` need the `train` extra.
            `register_learner` adds others.
        seed: The training seed.
        steps: The number of environment steps. By default it is that of the task's recipe.
        residual: The name of a controller. The agent then learns a correction to that controller's action.
        out: A folder for the agent and its learning curve. After an interruption, the same call continues.
        jobs: The most cores to use. The built-in learners train a seed on one.
        settings: The learner's settings that differ from the recipe's, such as `{"learning_rate": 0.001}`.
            `storagegym list TASK` shows them.
        tensorboard: A folder for TensorBoard's files. This needs the `tensorboard` extra.
        sees: A view of `make_team_vec`. `"es"` or `"ppo"` then trains a team, with one network for each
            group. A batch of teams as the `task` gives its own view.
        **params: The system's parameters and inputs, such as `capacity_kwh` or `data`. A task's id also
            takes `actions`.

    Returns:
        The trained agent, which `evaluate`, `rollout` and `compare` take.

    Example:
        This run is very short. Leave out `steps` to train in full.

        >>> agent = storagegym.train("home/paper", algo="es", seed=0, steps=1000)
        >>> storagegym.evaluate(agent, "home/paper", episodes=2).returns.shape
        (2,)
    """
    plan = plan_training(task, params, algo, residual=residual, steps=steps, settings=settings, sees=sees)
    system, recipe = plan.system, plan.recipe
    if out is None:
        cores = min(require_count("jobs", jobs, MAX_PROCESSES), jobs if algorithm(algo).shares_cores else 1)
        return training.train(
            system, recipe, seed, None, cores, _log_folder(tensorboard, system, recipe, seed)
        )
    (agent, _), *_ = list(
        train_seeds(system, plan.recipe_in(Path(out)), [seed], Path(out), jobs, tensorboard=tensorboard)
    )
    return agent


class TrainingPlan(NamedTuple):
    """What a run trains on, and how."""

    problem: Problem  # on which its agents are scored
    system: System[Any]  # the same, with the observation of an id's interface
    recipe: Recipe
    unsuited: Recipe  # without what the learner derives from the run

    def recipe_in(self, out: Path) -> Recipe:
        """Give the recipe for a folder. A run that began there with the `unsuited` one finishes with it."""
        begun = [(path, read_checkpoint(path).run) for path in out.glob("seed-*/checkpoint.npz")]
        begun += [(path, read_agent(path.parent)[0].run) for path in out.glob("seed-*/agent.json")]
        for path, run in begun:
            seed = path.parent.name.removeprefix("seed-")
            if seed.isdigit() and is_same_run(run, self.system, self.unsuited, int(seed)):
                return self.unsuited
        return self.recipe


def plan_training(
    task: TaskLike,
    params: Mapping[str, Any],
    algo: str,
    *,
    residual: str | None = None,
    steps: int | None = None,
    settings: Mapping[str, Any] | None = None,
    sees: str | None = None,
    episodes: int | Literal["all"] | None = None,
    splits: Sequence[str] = TRAINING_SPLITS,
) -> TrainingPlan:
    """Resolve the arguments of `train`. `splits` are those that the user may name."""
    try:
        problem = open_task(task, params, episodes)
    except UnknownKeywordError as error:
        for name in params.keys() & algorithm(algo).part("settings").model_fields.keys():
            raise UnknownKeywordError(
                f'{name} is a setting of {algo}. Give settings={{"{name}": ...}}, or --setting.'
            ) from error
        raise
    setup, split = problem.setup, problem.system.params.split
    if problem.named_split and split not in splits:
        raise InputError(
            f"An agent is trained on the training split, and not on split={split!r}. Leave out split, or "
            'pass split="all" to train on every day.'
        )
    registration(problem.system.task.system_name)  # an agent names its system, so that must be registered
    if (teams := layer_of(setup.env, TeamVectorEnv)) is not None:
        if teams.rewards != "team":
            raise InputError('train keeps the checkpoint that is best for the team. Use rewards="team".')
        sees = sees or teams.seating.view
    if sees is not None and "actions" in params:
        raise InputError("In a team, each agent takes the whole action of its unit. Leave out actions.")
    system, wrappers, _ = (setup if sees is None else replace(setup, actions=None)).carried_over()
    recipe = recipe_for(problem.system, algo, residual, sees)
    recipe = wrapped_as(recipe if steps is None else replace(recipe, steps=steps), system, wrappers)
    settings = {} if settings is None else settings
    suited = recipe.suited(tasks_recipe(problem.system, algo, sees) is not None)
    return TrainingPlan(problem, system, suited.with_settings(settings), recipe.with_settings(settings))


def _log_folder(
    tensorboard: str | Path | None, system: System[Any], recipe: Recipe, seed: int
) -> Path | None:
    """Give each task, each method with its settings, and each seed a curve of its own."""
    if tensorboard is None:
        return None
    require("tensorboard", "tensorboard")  # before the long work
    method = f"{recipe.name}-{run_fingerprint(system, recipe, 0)[:8]}"
    return Path(tensorboard, system.task.name, method, f"seed-{seed}")


def train_seeds(
    system: System[Any],
    recipe: Recipe,
    seeds: Sequence[int],
    out: Path,
    jobs: int = 1,
    scheduler: str | None = None,
    tensorboard: str | Path | None = None,
) -> Iterator[tuple[Agent, Path | None]]:
    """Yield each seed's agent, with its folder if it is new. Those that `out` holds are not trained again."""
    algorithm(recipe.algo).learner_for(recipe.sees)  # a missing extra shows before any folder is made
    if tensorboard is not None and scheduler is not None:
        raise InputError(
            "A cluster's workers cannot write TensorBoard's files here. Leave out one of the two."
        )
    with locked(out, seeds, run_fingerprint(system, recipe, 0)):
        yield from _missing_seeds(system, recipe, seeds, out, jobs, scheduler, tensorboard)


def _missing_seeds(
    system: System[Any],
    recipe: Recipe,
    seeds: Sequence[int],
    out: Path,
    jobs: int,
    scheduler: str | None,
    tensorboard: str | Path | None,
) -> Iterator[tuple[Agent, Path | None]]:
    entry = algorithm(recipe.algo)
    # All the seeds in a folder are ranked as one entry, so those not asked for must fit too.
    agents = {}
    for path in sorted(out.glob("seed-*/agent.json")):
        agent = load_agent(path.parent)
        if not is_same_run(agent.description.run, system, recipe, agent.description.seed):
            raise InputError(
                f"{path.parent} holds an agent trained with other settings, steps, data or parameters, on "
                f"{agent.description.task}. Use another folder, with out= or --out."
            )
        training.require_same_model(system, agent.description.behaviour, path.parent)
        agents[agent.description.seed] = agent.on(system)
    yield from ((agents[seed], None) for seed in seeds if seed in agents)
    folders = {seed: out / f"seed-{seed}" for seed in seeds if seed not in agents}
    cores = max(jobs // max(len(folders), 1), 1) if entry.shares_cores else 1  # cores that no seed takes
    # A cluster's workers cannot reach this disk, so there only finished seeds are kept.
    work = [
        (
            entry,
            system,
            recipe,
            seed,
            None if scheduler else at / "checkpoint.npz",
            cores,
            _log_folder(tensorboard, system, recipe, seed),
        )
        for seed, at in folders.items()
    ]
    for _, agent in run_jobs(_train, work, processes=jobs, scheduler=scheduler):
        folder = folders[agent.description.seed]
        agent.save(folder)
        (folder / "checkpoint.npz").unlink(missing_ok=True)
        agents[agent.description.seed] = agent
        yield agent, folder
    draw_curves([agents[seed].description for seed in seeds], system.cost_unit, out / "learning-curve.png")


def _train(job: tuple[Any, ...]) -> Agent:
    entry, *arguments = job
    ALGORITHMS[entry.name] = entry  # a script may have registered it, in another process
    return training.train(*arguments)
