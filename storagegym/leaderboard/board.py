"""`compare` and `make_leaderboard`, and the leaderboard that they return."""

import copy
import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from storagegym._util.arrays import Floats
from storagegym._util.checks import require_between
from storagegym.aliases import Data, PolicyLike, Prices, TaskLike
from storagegym.core.task import INPUTS
from storagegym.errors import InputError
from storagegym.leaderboard.comparison import Comparison, run_comparisons
from storagegym.leaderboard.entries import enter, for_teams, references
from storagegym.leaderboard.report.tables import Table, ranking_tables, sweep_table
from storagegym.leaderboard.report.text import (
    CSV_COLUMNS,
    SEED_COLUMNS,
    as_csv,
    as_markdown,
    as_text,
    entry_rows,
    print_tables,
    seed_rows,
)
from storagegym.leaderboard.selection import Request
from storagegym.leaderboard.standings import narrowed_to, rank
from storagegym.problems.splits import episodes_to_score, system_to_score
from storagegym.scoring.names import usual_names
from storagegym.scoring.policies import task_and_environment, under_wrappers, warn_of_bypassed_wrappers
from storagegym.stored.conditions import Conditions, with_settings
from storagegym.stored.results import Key, ResultFile, locate_results
from storagegym.tasks.registry import find_task, tasks_of_group
from storagegym.tasks.task import Task
from storagegym.wrappers.base import OWN
from storagegym.wrappers.interfaces import INTERFACES

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MAX_SWEEP = 1000
Curves = Sequence[Sequence[tuple[int, float]]]


class Leaderboard:
    """Ranked policies, with a table for each task. `print` shows it, and so does a notebook.

    Get one from `compare` or `make_leaderboard`, which prepare these arguments.

    Args:
        comparisons: The policies to play, and the episodes to play them on.
        stored: Results that exist already.
        **how: Where to write the results, and how many processes to use.

    Example:
        >>> board = storagegym.compare(["random"], "home/paper", episodes=2, controllers=False)
        >>> "random" in str(board)
        True
    """

    def __init__(
        self, comparisons: Sequence[Comparison], stored: Mapping[Key, ResultFile], **how: Any
    ) -> None:
        self.rankings = rank(run_comparisons(comparisons, stored, **how))
        self._systems = {
            one.conditions.fingerprint: one.policies[0].system for one in comparisons if one.policies
        }

    def _tables(self) -> list[Table]:
        varied = [one.conditions.task for one in self.rankings if one.conditions.fingerprint in self._systems]
        swept = len(varied) == len(self.rankings) > 1 and len(set(varied)) == 1
        return ([sweep_table(self.rankings)] if swept else []) + ranking_tables(self.rankings)

    def __repr__(self) -> str:
        return as_text(self._tables()).rstrip()

    def _repr_markdown_(self) -> str:
        return self.to_markdown()

    def show(self) -> None:
        """Print the tables, fitted to the width of the terminal.

        Example:
            >>> storagegym.compare(["random"], "home/paper", episodes=2, controllers=False).show()
            home/paper...
        """
        print_tables(self._tables())

    def narrow(self, interface: str | None = None, budget: int | None = None) -> "Leaderboard":
        """Keep only the entries that are alike. The built-in controllers always stay.

        Args:
            interface: `"simple"`, `"full"` or `"own"`.
            budget: The most steps of training. An entry may exceed it by 10%, to finish its last rollout.
                One that does not state its steps is left out.

        Returns:
            A leaderboard of those entries, ranked among themselves.

        Example:
            >>> board = storagegym.compare(["ppo"], "home/paper", episodes=2, controllers=False)
            >>> sorted(board.narrow(budget=100_000).to_frame()["policy"])
            ['hindsight', 'idle']
        """
        require_narrowing(interface, budget)
        other = copy.copy(self)
        narrowed = (narrowed_to(board, interface, budget) for board in self.rankings)
        other.rankings = [board for board in narrowed if board.entries]
        return other

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw the scores of the trained entries against their steps, with their learning curves.

        Args:
            path: Where to save the picture, if anywhere.

        Returns:
            The matplotlib figure, with a chart for each task.

        Example:
            >>> figure = storagegym.compare(["ppo"], "home/paper", episodes=2, controllers=False).plot()
        """
        from storagegym.leaderboard.report.curves import draw_against_steps, has_steps

        if not any(map(has_steps, self.rankings)):
            if any(board.over_budget for board in self.rankings):
                raise InputError("No trained entry is within the budget. Use a larger one.")
            raise InputError("No entry with a score states its steps. Give them with steps= or --steps.")
        return _saved(draw_against_steps(self.rankings), path)

    def plot_messages(self, path: str | Path | None = None) -> "Figure":
        """Draw the scores of teams and of negotiating controllers against how much they talk.

        Args:
            path: Where to save the picture, if anywhere.

        Returns:
            The matplotlib figure, with a chart for each task.

        Example:
            >>> board = storagegym.compare(["droop"], "neighborhood/street", episodes=2, controllers=False)
            >>> figure = board.plot_messages()
        """
        from storagegym.leaderboard.report.message_plot import draw_against_messages, has_messages

        if not any(map(has_messages, self.rankings)):
            raise InputError(
                "No entry with a score counts its messages. Rank a team or a negotiating controller."
            )
        return _saved(draw_against_messages(self.rankings), path)

    def plot_episodes(self, path: str | Path | None = None) -> "Figure":
        """Draw the first table's episodes one after another: their inputs, and what each policy has saved.

        Args:
            path: Where to save the picture, if anywhere.

        Returns:
            The matplotlib figure.

        Example:
            >>> board = storagegym.compare(["threshold"], "home/arbitrage", episodes=2, controllers=False)
            >>> figure = board.plot_episodes()
        """
        from storagegym.leaderboard.report.timeline import draw_episodes

        board = self.rankings[0]
        if (system := self._systems.get(board.conditions.fingerprint)) is None:
            raise InputError(
                f"The inputs of {board.conditions.title} are not at hand. Pass its data and prices."
            )
        return _saved(draw_episodes(board, system), path)

    def to_rliable(self) -> dict[str, Floats]:
        """Give the scores in the form that the library rliable takes.

        Returns:
            For each policy that ran all tasks, an array with a row for each training seed and a column for
                each task, in the order of the tables. Only seeds that ran all tasks count.

        Example:
            >>> board = storagegym.compare(["ppo"], "home/paper", episodes=2, controllers=False)
            >>> board.to_rliable()["ppo"].shape
            (1, 1)
        """
        frame = self.to_frame(by_seed=True).dropna(subset="score").fillna({"seed": -1})
        tasks, matrices = list(dict.fromkeys(frame["task"])), {}
        for name, rows in frame.groupby("policy", sort=False):
            table = rows.pivot_table("score", "seed", "task", aggfunc="first").reindex(columns=tasks).dropna()
            if len(table):
                matrices[name] = table.to_numpy(np.float64)
        return matrices

    def to_frame(self, by_seed: bool = False) -> "pd.DataFrame":
        """Give the results as a pandas frame, without rounding.

        Args:
            by_seed: Whether each training seed has a row of its own, with its `seed` and learning `curve`.

        Returns:
            A row for each entry. The columns include `task`, `policy`, `score`, `interface`, `steps`, `view`
                and `messages`.

        Example:
            >>> board = storagegym.compare(["random"], "home/paper", episodes=2, controllers=False)
            >>> float(board.to_frame().set_index("policy").loc["hindsight", "score"])
            1.0
        """
        import pandas as pd

        if by_seed:
            return pd.DataFrame(seed_rows(self.rankings), columns=SEED_COLUMNS)
        return pd.DataFrame(entry_rows(self.rankings), columns=CSV_COLUMNS)

    def to_markdown(self) -> str:
        """Give the tables as Markdown.

        Returns:
            The text, with a heading and a table for each task.

        Example:
            >>> board = storagegym.compare(["random"], "home/paper", episodes=2, controllers=False)
            >>> "random" in board.to_markdown()
            True
        """
        return as_markdown(self._tables())

    def to_csv(self) -> str:
        """Give the results as CSV.

        Returns:
            The text. It has the rows of `to_frame`, and then the rows that sum up several tasks.

        Example:
            >>> board = storagegym.compare(["random"], "home/paper", episodes=2, controllers=False)
            >>> board.to_csv().startswith("task,")
            True
        """
        return as_csv(self.rankings)

    def to_html(self) -> str:
        """Give the leaderboard as one web page, with sortable tables and pictures.

        Returns:
            The text of the page, which works without a network.

        Example:
            >>> from pathlib import Path
            >>> board = storagegym.compare(["random"], "home/paper", episodes=2, controllers=False)
            >>> size = Path("leaderboard.html").write_text(board.to_html(), encoding="utf-8")
        """
        from storagegym.leaderboard.report.page import as_html

        return as_html(self.rankings, self._systems)


def _saved(figure: "Figure", path: str | Path | None) -> "Figure":
    if path is not None:
        figure.savefig(path)
    return figure


def require_narrowing(interface: str | None, budget: int | None) -> None:
    if interface not in (None, *INTERFACES, OWN):
        raise InputError(f'interface cannot be {interface!r:.60}: use "simple", "full" or "own".')
    if budget is not None:
        require_between("budget", budget, 1, 2**64)


def compare(
    policies: "Mapping[str, PolicyLike | Sequence[PolicyLike]] | Sequence[PolicyLike]",
    task: TaskLike,
    episodes: int | Literal["all"] | None = None,
    out: str | Path | None = None,
    *,
    seeds: Sequence[int] | None = None,
    steps: int | None = None,
    curves: Curves | Mapping[str, Curves] | None = None,
    controllers: bool = True,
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
        task: A task's name, an id, a system or an environment.
        episodes: The number of episodes. By default it is the task's own. `"all"` plays each part of a
            measured split once.
        out: A folder for the result files. Results of this task that it already holds are ranked too.
        seeds: The training seeds of each entry's policies. They are added to the seeds in `out`, so you can
            enter one at a time. Without `seeds`, a list of policies replaces the whole entry.
        steps: The number of environment steps that each policy was trained for. An agent of `train`, and a
            Stable-Baselines3 model that was trained on a task's id, know their own.
        curves: For each policy of an entry, its learning curve: pairs of steps and a validation score. For
            several entries, give a dict with such a list for each name.
        controllers: Whether to play all the built-in controllers, or only `idle` and `hindsight`.
        options: Options of the controllers among `policies`.
        sweep: Values to try, by the name of a parameter. Each combination gets its own table. A sweep plays
            all days of your own files, unless you give a `split`.
        resume: Whether to keep the results of your own policies in `out`, and not play them again.
        jobs: The number of processes on this machine.
        scheduler: The address of a Dask scheduler, to use in place of `jobs`.
        **params: The system's parameters and inputs, such as `capacity_kwh` or `data`.

    Returns:
        The leaderboard.

    Example:
        >>> def always_charge(observations):
        ...     return np.ones((len(observations), 1))
        >>> board = storagegym.compare({"mine": always_charge}, "home/paper", episodes=2, controllers=False)
        >>> sorted(board.to_frame()["policy"])
        ['hindsight', 'idle', 'mine']
    """
    if resume and out is None:
        raise InputError("--resume goes on from the result files in a folder. Name it with --out.")
    entries: dict[Any, Any] = dict(policies) if isinstance(policies, Mapping) else {None: policies}
    entries = {name: given if isinstance(given, list | tuple) else [given] for name, given in entries.items()}
    seeds, comparisons = None if seeds is None else np.atleast_1d(seeds).tolist(), []
    for name in params.keys() & (sweep or {}).keys():
        warnings.warn(f"{name} is swept, so {name}={params[name]!r} is not used. Leave it out.", stacklevel=2)
    if curves is not None and not isinstance(curves, Mapping) and len(entries) > 1:
        raise InputError("A list of curves is for one entry. Give a dict with a list for each entry's name.")
    curves_of: Any = curves if isinstance(curves, Mapping) else dict.fromkeys(entries, curves)
    if unknown := curves_of.keys() - entries.keys():
        raise InputError(
            f"curves has {unknown.pop()!r}, which is no entry. Use the names of the policies' dict."
        )
    for changes in _combinations(sweep or {}):
        played, keywords, env = task_and_environment(task, params | changes)
        warn_of_bypassed_wrappers(["idle"], env)  # every table has some of ours
        variant, named = system_to_score(played, keywords, whole_file=bool(sweep)), []
        usual = task if isinstance(task, Task) else variant.task
        variant, count = episodes_to_score(variant, episodes, usual.episodes)
        for name, given in entries.items():
            listed = [under_wrappers(one, env) for one in given]
            if listed or name is not None:
                # Such a sweep leaves the task as it is, so its entries share a table.
                seen = {key: value for key, value in changes.items() if key in variant.params.view_options}
                own_name = None if name is None or listed == [name] else with_settings(name, seen)
                named += enter(listed, variant, options or {}, own_name, seeds, steps, curves_of.get(name))
        named += references(
            variant, usual_names(variant.task, variant.market) if controllers else ["idle", "hindsight"]
        )
        comparisons.append(Comparison(Conditions.of(variant, count, usual.seed), for_teams(named)))
    return Leaderboard(
        comparisons, {}, out=out and Path(out), resume=resume, processes=jobs, scheduler=scheduler
    )


def _combinations(values: Mapping[str, Sequence[object]]) -> list[dict[str, Any]]:
    """Without a sweep, one that changes nothing."""
    for name, listed in values.items():
        if not np.iterable(listed) or isinstance(listed, str):
            raise InputError(f"sweep needs a list of values for {name}, such as [{listed!r}].")
        if name in ("preset", *INPUTS):
            raise InputError(f"sweep changes parameters, and not {name}. Compare once for each.")
    count = math.prod(map(len, values.values()))
    if not 0 < count <= MAX_SWEEP:
        raise InputError(f"--sweep gives {count:,} combinations. Give from 1 to {MAX_SWEEP:,}.")
    return [dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*values.values())]


def make_leaderboard(
    folder: str | Path | None = None,
    tasks: Sequence[str] = (),
    *,
    out: str | Path | None = None,
    episodes: int | Literal["all"] | None = None,
    quick: bool = False,
    data: Data = None,
    prices: Prices = None,
    jobs: int = 1,
    scheduler: str | None = None,
    **params: Any,
) -> Leaderboard:
    """Rank the result files in a folder, and play the built-in policies that are missing from them.

    Args:
        folder: A folder of result files, which is only read. Without it, the paper tasks are played, and
            with `data` the measured tasks too.
        tasks: The names of the tasks to rank, if you want only some. `"open"` stands for the open tasks.
        out: A folder that receives every result. It may be `folder`.
        episodes: The number of episodes. By default it is each task's own. It may be `"all"`.
        quick: Whether to play only an eighth of each task's episodes.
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
        raise InputError("--quick and --episodes both set the number of episodes. Give one of them.")
    found = [(name, tasks_of_group(name)) for name in ([tasks] if isinstance(tasks, str) else tasks)]
    named = list(
        dict.fromkeys(task for name, group in found for task in group or [find_task(name, data is not None)])
    )
    as_they_are = data is None and prices is None and bool(found) and all(group for _, group in found)
    request = Request(named, data, prices, params, episodes, quick, as_they_are)
    out = None if out is None else Path(out)
    how = {"out": out, "processes": jobs, "scheduler": scheduler}
    if folder is None:
        return Leaderboard(request.new_comparisons(), {}, **how)
    if not (folder := Path(folder)).is_dir():
        raise InputError(f"There is no folder {folder}. Give one that --out has filled.")
    inside = out is not None and folder.resolve() in out.resolve().parents
    stored, _ = locate_results(folder, skip=out if inside else None)
    return Leaderboard(request.stored_comparisons(folder, stored.values()), stored, **how)
