"""`compare` and `make_leaderboard`."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from storagegym._util.words import with_settings
from storagegym.aliases import Data, PolicyLike, Prices, TaskLike
from storagegym.baselines.catalog import usual_names
from storagegym.baselines.hindsight import HINDSIGHT
from storagegym.core.task import INPUTS
from storagegym.errors import InputError
from storagegym.leaderboard.board import Leaderboard
from storagegym.leaderboard.comparison import Comparison
from storagegym.leaderboard.entries import Statement, enter, references
from storagegym.leaderboard.selection import Request
from storagegym.problems.problem import open_task
from storagegym.stored.results import locate_results
from storagegym.tasks.registry import find_task, tasks_of_group

MAX_SWEEP = 1000
Curves = Sequence[Sequence[tuple[int, float]]]


def compare(
    policies: "Mapping[str, PolicyLike | Sequence[PolicyLike]] | Sequence[PolicyLike]",
    task: TaskLike,
    episodes: int | Literal["all"] | None = None,
    out: str | Path | None = None,
    *,
    seeds: Sequence[int] | None = None,
    steps: int | None = None,
    training_split: str | None = None,
    uses_model: bool | None = None,
    curves: Curves | Mapping[str, Curves] | None = None,
    controllers: bool = True,
    published: bool | None = None,
    options: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[object]] | None = None,
    resume: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    **params: Any,
) -> Leaderboard:
    """Rank policies among a task's controllers, on the same episodes of the test split.

    Args:
        policies: A dict from each entry's name to a policy, or to a list with a policy for each training
            seed. A policy is anything that `evaluate` takes. In a plain list, each policy keeps its own name.
        task: A task's name, an id, a system or an environment. A function of your own needs the id or the
            environment whose observations it expects.
        episodes: The number of episodes. By default it is the task's own. `"all"` plays each part of a
            measured split once.
        out: A folder for the result files. Results of this task that it already holds are ranked too.
        seeds: The training seeds of each entry's policies. They are added to the seeds in `out`, so you can
            enter one at a time. Without `seeds`, a list of policies replaces the whole entry.
        steps: The number of environment steps that each policy was trained for, or 0 for a controller
            that is not trained. Only an agent of `train` knows its own.
        training_split: The split that the policies were trained on, for those that do not show it. A function
            that comes with an id, or with an environment of the training split, counts as trained on that.
        uses_model: Whether the policies use the system's equations, their gradients, a copy of an
            environment, or the constants of the generator of its inputs. An agent of `train` knows this.
        curves: For each policy of an entry, its learning curve: pairs of steps and a validation score. For
            several entries, give a dict with such a list for each name.
        controllers: Whether to rank all the built-in controllers, or only `idle` and `hindsight`.
        published: Whether the published entries join the table of an unchanged task. By default they do if
            the `controllers` do. With False, the controllers are played and hindsight is solved again.
        options: Options of the controllers among `policies`.
        sweep: Values to try, by the name of a parameter. Each combination gets its own table. A sweep plays
            all days of your own files, unless you give a `split`. A policy that was fitted on some of them
            then has no score.
        resume: Whether to keep the results of your own policies in `out`, and not play them again.
        jobs: The number of processes on this machine.
        scheduler: The address of a Dask scheduler, to use in place of `jobs`.
        **params: The system's parameters and inputs, such as `capacity_kwh` or `data`.

    Returns:
        The leaderboard.

    Example:
        >>> def always_charge(observations):
        ...     return np.ones((len(observations), 1))
        >>> env_id = "storagegym/Home-v0"
        >>> board = storagegym.compare({"mine": always_charge}, env_id, episodes=2, controllers=False)
        >>> sorted(board.to_frame()["policy"])
        ['hindsight', 'idle', 'mine']
    """
    if resume and out is None:
        raise InputError("resume goes on from the result files in a folder. Name it with out= or --out.")
    entries: dict[Any, Any] = dict(policies) if isinstance(policies, Mapping) else {None: policies}
    entries = {name: given if isinstance(given, list | tuple) else [given] for name, given in entries.items()}
    seeds, comparisons = None if seeds is None else np.atleast_1d(seeds).tolist(), []
    for name in params.keys() & (sweep or {}).keys():
        raise InputError(f"{name} is swept, so it cannot also be {params[name]!r}. Leave out one of the two.")
    if curves is not None and not isinstance(curves, Mapping) and len(entries) > 1:
        raise InputError("A list of curves is for one entry. Give a dict with a list for each entry's name.")
    curves_of: Any = curves if isinstance(curves, Mapping) else dict.fromkeys(entries, curves)
    if unknown := curves_of.keys() - entries.keys():
        raise InputError(
            f"curves has {unknown.pop()!r}, which is no entry. Use the names of the policies' dict."
        )
    for changes in _combinations(sweep or {}):
        problem, entrants = open_task(task, params | changes, episodes, whole_file=bool(sweep)), []
        system = problem.system
        # A sweep of the observation leaves the task as it is, so its entries share a table.
        seen = {key: value for key, value in changes.items() if key in system.params.view_options}
        for name, given in entries.items():
            if given or name is not None:
                own_name = None if name is None or list(given) == [name] else with_settings(name, seen)
                said = Statement(own_name, seeds, steps, curves_of.get(name), training_split, uses_model)
                entrants += enter(given, problem, options or {}, said)
        names = usual_names(system.task, system.market) if controllers else ["idle", HINDSIGHT]
        comparisons.append(Comparison.of(problem, entrants + references(problem, names)))
    how = {"published": published is not False, "shows_published": controllers or bool(published)}
    return Leaderboard(
        comparisons, {}, out=out and Path(out), resume=resume, processes=jobs, scheduler=scheduler, **how
    )


def _combinations(values: Mapping[str, Sequence[object]]) -> list[dict[str, Any]]:
    """List the combinations of a sweep. Without a sweep, there is one that changes nothing."""
    for name, listed in values.items():
        if not np.iterable(listed) or isinstance(listed, str):
            raise InputError(f"sweep needs a list of values for {name}, such as [{listed!r}].")
        if name in ("preset", *INPUTS):
            raise InputError(f"sweep changes parameters, and not {name}. Compare once for each.")
    count = math.prod(map(len, values.values()))
    if not 0 < count <= MAX_SWEEP:
        raise InputError(f"The sweep gives {count:,} combinations. Give from 1 to {MAX_SWEEP:,}.")
    return [dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*values.values())]


def make_leaderboard(
    folder: str | Path | None = None,
    tasks: Sequence[str] = (),
    *,
    out: str | Path | None = None,
    episodes: int | Literal["all"] | None = None,
    quick: bool = False,
    published: bool = True,
    data: Data = None,
    prices: Prices = None,
    jobs: int = 1,
    scheduler: str | None = None,
    **params: Any,
) -> Leaderboard:
    """Rank the result files in a folder, and play the built-in policies that are missing from them.

    Args:
        folder: A folder of result files, which is only read. Without it, the paper tasks are ranked, and
            with `data` the measured tasks too.
        tasks: The names of the tasks to rank, if you want only some. `"open"` stands for the open tasks.
        out: A folder that receives every result but those of the published agents. It may be `folder`.
        episodes: The number of episodes. By default it is each task's own. It may be `"all"`.
        quick: Whether to play only an eighth of each task's episodes.
        published: Whether an unchanged task shows its published entries. With False, the controllers and the
            included agents are played again.
        data: Measured load and solar, for the tasks that take them.
        prices: Market prices, for a task that has a market or that is the only one in `tasks`.
        jobs: The number of processes on this machine.
        scheduler: The address of a Dask scheduler, to use in place of `jobs`.
        **params: The system's parameters, for tasks that are not yet in `folder`.

    Returns:
        The leaderboard.

    Example:
        >>> board = storagegym.make_leaderboard(tasks=["dispatch/paper"], episodes=2, out="results")
        >>> "consensus" in list(board.to_frame()["policy"])
        True
    """
    if quick and episodes is not None:
        raise InputError("quick and episodes both set the number of episodes. Give one of them.")
    found = [(name, tasks_of_group(name)) for name in ([tasks] if isinstance(tasks, str) else tasks)]
    named = list(
        dict.fromkeys(task for name, group in found for task in group or [find_task(name, data is not None)])
    )
    as_they_are = data is None and prices is None and bool(found) and all(group for _, group in found)
    request = Request(named, data, prices, params, episodes, quick, as_they_are, published)
    out = None if out is None else Path(out)
    how = {"out": out, "published": published, "processes": jobs, "scheduler": scheduler}
    if folder is None:
        return Leaderboard(request.new_comparisons(), {}, **how)
    if not (folder := Path(folder)).is_dir():
        raise InputError(f"There is no folder {folder}. Give one that --out has filled.")
    inside = out is not None and folder.resolve() in out.resolve().parents
    stored, _ = locate_results(folder, skip=out if inside else None)
    return Leaderboard(request.stored_comparisons(folder, stored.values()), stored, **how)
