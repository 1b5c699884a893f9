"""Scores across several tasks."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from storagegym.core.task import FAMILIES, OPEN
from storagegym.leaderboard.published import CEILING
from storagegym.leaderboard.standings import CLASSES, Entry, Ranking, narrowed_to, uses_model_in
from storagegym.leaderboard.statistics import across_tasks
from storagegym.scoring.scores import Interval
from storagegym.tasks.registry import tasks_of_group
from storagegym.wrappers.interfaces import INTERFACES
from storagegym.wrappers.stack import OWN

PUBLISHED = "the papers' controllers"
STRONGEST = "the strongest controllers"


class Aggregate(NamedTuple):
    """One policy's interquartile mean over several tasks."""

    name: str
    information: str  # the most that it sees on any of the tasks
    value: float
    interval: Interval | None
    worst: tuple[float, str]  # the score and the task that an interquartile mean would hide
    with_foresight: int = 0  # on how many of the tasks
    scores: tuple[float, ...] = ()  # on each task
    uses_model: bool | None = None


class Summary(NamedTuple):
    """A table across tasks."""

    title: str
    boards: list[Ranking]
    aggregates: list[Aggregate]
    group: str | None = None  # whose tasks these are


def summarize(boards: Sequence[Ranking]) -> list[Summary]:
    """Sum up the unchanged tasks, each counted once, for the policies that ran them all."""
    chosen: dict[str, Ranking] = {}
    for board in boards:
        if board.scored and not board.is_loose and board.conditions.is_the_tasks_own:
            chosen.setdefault(board.conditions.task.name, board)
    groups = {
        f"Across the {family} tasks": [
            board for board in chosen.values() if board.conditions.task.family == family
        ]
        for family in FAMILIES
    }
    if sum(map(bool, groups.values())) > 1:
        groups["Across all tasks"] = list(chosen.values())
    are_open = [board for board in chosen.values() if board.conditions.group == OPEN]
    across_open = _across_open(are_open) if len(are_open) == len(tasks_of_group(OPEN)) else []
    return across_open + [
        Summary(title, group, _aggregates(group))
        for title, group in groups.items()
        if len(group) > 1 and not (across_open and len(chosen) == len(are_open))
    ]


def _across_open(boards: list[Ranking]) -> list[Summary]:
    """Make a summary for each interface that an entry has, since only those with the same can be compared."""
    used = {entry.interface for board in boards for entry in board.entries}
    interfaces: list[str | None] = [name for name in (*INTERFACES, OWN) if name in used]
    return [
        Summary(
            "Across the open tasks" + (f", with the interface {interface}" if interface else ""),
            boards,
            _aggregates([narrowed_to(board, interface, None) for board in boards]),
            OPEN,
        )
        for interface in interfaces or [None]
    ]


def _aggregates(boards: list[Ranking]) -> list[Aggregate]:
    teams: dict[str, dict[int, Entry]] = defaultdict(dict)
    for number, board in enumerate(boards):
        for entry in (entry for entry in board.entries if not entry.saw_these_days):
            teams[PUBLISHED if entry.published else entry.name].setdefault(number, entry)
            if entry.name == entry.strongest and not entry.is_blind:
                teams[STRONGEST].setdefault(number, entry)
    if teams[STRONGEST] == teams[PUBLISHED]:
        del teams[STRONGEST]
    aggregates, tasks = [], [board.conditions.title for board in boards]
    for name, team in teams.items():
        if len(team) == len(boards):
            classes = [entry.information for entry in team.values()]
            information, with_foresight = max(classes, key=CLASSES.index), classes.count("foresight")
            scores = [entry.score for entry in team.values() if entry.score is not None]
            worst = min(zip((score.value for score in scores), tasks, strict=True))
            value, interval = across_tasks(scores)
            aggregates.append(
                Aggregate(
                    name,
                    information,
                    value,
                    interval,
                    worst,
                    with_foresight,
                    tuple(score.value for score in scores),
                    uses_model_in([entry.uses_model for entry in team.values()]),
                )
            )
    return sorted(
        aggregates,
        key=lambda row: (row.name != "hindsight", row.information != CEILING, -row.value, row.name),
    )
