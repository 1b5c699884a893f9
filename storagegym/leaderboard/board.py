"""`Leaderboard`, which `compare` and `make_leaderboard` return."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from storagegym._util.arrays import Floats
from storagegym._util.checks import require_between
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.leaderboard.comparison import Comparison, run_comparisons
from storagegym.leaderboard.ranking import rank
from storagegym.leaderboard.report.answers import headline_tables
from storagegym.leaderboard.report.captions import titles
from storagegym.leaderboard.report.frames import as_csv, entry_rows, seed_rows
from storagegym.leaderboard.report.markdown import as_markdown
from storagegym.leaderboard.report.table import Table
from storagegym.leaderboard.report.tables import ranking_tables, sweep_table
from storagegym.leaderboard.report.text import WIDTH, as_text, print_tables, shortened
from storagegym.leaderboard.standings import Lead, narrowed_to, verdict_of
from storagegym.problems.problem import open_task
from storagegym.stored.results import Key, ResultFile
from storagegym.wrappers.interfaces import INTERFACES
from storagegym.wrappers.stack import OWN

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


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
        results, users = run_comparisons(comparisons, stored, **how)
        self.rankings = [
            board._replace(
                users=frozenset(name for table, name in users if table == board.conditions.fingerprint)
            )
            for board in rank(results)
        ]
        self._played = {one.conditions.fingerprint: one.problem.system for one in comparisons if one.problem}

    @cached_property
    def _systems(self) -> dict[str, System[Any]]:
        """The system of each table whose inputs are at hand, by its fingerprint."""
        unplayed = (one.conditions for one in self.rankings if one.conditions.fingerprint not in self._played)
        drawn = (one for one in unplayed if one.is_the_tasks_own and one.values is None)
        return self._played | {one.fingerprint: open_task(one.task.name, {}).system for one in drawn}

    def _tables(self) -> list[Table]:
        varied = [one.conditions.task for one in self.rankings if one.conditions.fingerprint in self._played]
        swept = len(varied) == len(self.rankings) > 1 and len(set(varied)) == 1
        first = [sweep_table(self.rankings)] if swept else headline_tables(self.rankings)
        return [*first, *ranking_tables(self.rankings)]

    def __repr__(self) -> str:
        return as_text(list(map(shortened, self._tables())), WIDTH).rstrip()

    def _repr_markdown_(self) -> str:
        return self.to_markdown()

    def show(self, details: bool = False) -> None:
        """Print the tables, each after a few sentences that say what it shows.

        Args:
            details: Whether to print every column, the notes, the wrappers and the fingerprints. Without
                them, the tables fit into 100 columns.

        Example:
            >>> storagegym.compare(["random"], "home/paper", episodes=2, controllers=False).show()
            home/paper...
        """
        print_tables(self._tables(), short=not details)

    def lead(self, name: str, rival: str, task: str | None = None) -> Lead:
        """Estimate by how much one entry scores more than another, from the difference in each episode.

        Args:
            name: An entry's name.
            rival: The name of any other entry, such as a published agent or `"ceiling"`.
            task: The title of the table, if several have both entries.

        Returns:
            The lead, with a 95% interval that allows for the episodes and for the training seeds of both.

        Example:
            >>> board = storagegym.make_leaderboard(tasks=["home/peak"])
            >>> board.lead("value", "es").verdict
            'ahead'
        """
        found, tables = {}, dict(zip(titles(self.rankings), self.rankings, strict=True))
        if task is not None and task not in tables:
            raise InputError(f"There is no table {task!r}. Use one of: {'; '.join(tables)}.")
        for title, board in tables.items():
            if task in (None, title) and (one := board.named(name)) and (other := board.named(rival)):
                found[title] = None if board.is_loose else board.lead(one, other)
        if not found:
            names = dict.fromkeys(entry.name for board in self.rankings for entry in board.entries)
            raise InputError(f"No table has both {name!r} and {rival!r}. The entries are {', '.join(names)}.")
        if len(found) > 1:
            raise InputError(f"Several tables have these entries. Pass task, as one of: {'; '.join(found)}.")
        if (lead := found.popitem()[1]) is None:
            raise InputError(f"{name} or {rival} has no single score here. Compare the costs in to_frame().")
        return Lead(lead.value, *(lead.interval or (np.nan, np.nan)), verdict_of(lead))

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
        frame = self.to_frame(by_seed=True).dropna(subset="score")
        frame["seed"] = frame["seed"].astype(float).fillna(-1)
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
            A row for each entry. The columns include `task`, `policy`, `score`, `below_ceiling`,
                `uses_model`, `interface`, `steps`, `view` and `messages`.

        Example:
            >>> board = storagegym.compare(["random"], "home/paper", episodes=2, controllers=False)
            >>> float(board.to_frame().set_index("policy").loc["hindsight", "score"])
            1.0
        """
        import pandas as pd

        return pd.DataFrame(seed_rows(self.rankings) if by_seed else entry_rows(self.rankings))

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
    """Refuse an interface or a budget by which no table can be narrowed."""
    if interface not in (None, *INTERFACES, OWN):
        raise InputError(f'interface cannot be {interface!r:.60}: use "simple", "full" or "own".')
    if budget is not None:
        require_between("budget", budget, 1, 2**64)
