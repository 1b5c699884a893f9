"""Whether an entry follows the protocol for a paper."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from storagegym.errors import InputError
from storagegym.leaderboard.report.captions import count
from storagegym.leaderboard.standings import OVERSHOOT, Entry, rank
from storagegym.problems.splits import episodes_to_score, system_to_score
from storagegym.stored.behaviour import agree, behaviour
from storagegym.stored.conditions import Conditions
from storagegym.stored.results import ResultFile, read_results
from storagegym.tasks.task import Task

SEEDS = 5
BUDGETS = (100_000, 1_000_000, 10_000_000)  # steps for each seed; beyond them, the budget is unlimited


class Verdict(NamedTuple):
    report: list[str]  # what a paper says of the entry
    problems: list[str]


def check_entry(folder: Path, name: str, tasks: Sequence[Task]) -> Verdict:
    """Result files show how an entry was scored. They cannot show on what it was tuned."""
    results = list(read_results(folder).values()) if folder.is_dir() else []
    if not any(one.name == name for one in results):
        names = ", ".join(sorted({one.name for one in results if one.interface})) or "no entries"
        raise InputError(
            f"{folder} has no results of {name!r}. It holds {names}. Write some with out= or --out."
        )
    verdict, entries = Verdict([], []), []
    for task in tasks:
        system, episodes = episodes_to_score(system_to_score(task, {}), None, task.episodes)
        fingerprint = Conditions.of(system, episodes, task.seed).fingerprint
        others = [one for one in results if one.name == name and one.conditions.task == task]
        if not (own := [one for one in others if one.fingerprint == fingerprint]):
            verdict.problems.append(f"{task.name}: {_missing(others, episodes)}")
            continue
        now = behaviour(system)
        table = [one for one in results if one.fingerprint == fingerprint and agree(one.behaviour or (), now)]
        found = [entry for board in rank(table) for entry in board.entries if entry.name == name]
        if any(one not in table for one in own):
            problems = [
                "The task has been corrected since these results were made. Evaluate the entry again."
            ]
        elif len(found) > 1:
            problems = [
                "Its seeds differ in what they observe or in their interface. Give each kind its name."
            ]
        elif not found or found[0].score is None:
            problems = [
                "It has no score: idle or hindsight is missing, or it beats hindsight. Evaluate it again."
            ]
        else:
            problems = list(_faults(found[0]))
            entries.append(found[0])
            verdict.report.append(f"{task.name} ({fingerprint}): {_result(found[0])}")
        verdict.problems.extend(f"{task.name}: {problem}" for problem in problems)
    if len(interfaces := sorted({str(entry.interface) for entry in entries})) > 1:
        verdict.problems.append(f"The tasks have the interfaces {' and '.join(interfaces)}. Use one for all.")
    elif entries:
        verdict.report.append(f"Interface: {entries[0].interface or 'none'}. Budget: {_budget(entries)}.")
    return verdict


def _missing(others: Sequence[ResultFile], episodes: int) -> str:
    if not others:
        return "It has no result. Enter it under the same name into this folder, or leave it out with --task."
    ran = others[0].conditions
    return (
        f"It has results only for {ran.title}, on {ran.episodes} episodes from seed {ran.seed}. Leave out "
        f"parameters, data, prices and episodes, so that it plays the task's own {episodes}."
    )


def _faults(entry: Entry) -> Iterator[str]:
    if entry.information != "causal":
        yield "It observes the future. Leave out lookahead_slots and forecasts that are the truth."
    if entry.over_limit:
        yield "It breaks a constraint of the task."
    if not entry.trainings:
        return
    if entry.runs < SEEDS:
        yield (
            f"It has {count(entry.runs, 'different training seed')}. Enter {SEEDS} or more: as one list, or "
            "each with its own seeds=[N] or --seed N."
        )
    if entry.steps is None:
        yield "It does not state its steps of training. Give steps= or --steps."
    if entry.saw_these_days or any(one.split not in (None, "train") for one in entry.trainings):
        yield "It was not trained on the training split. Train it again, and leave out split."


def _result(entry: Entry) -> str:
    assert entry.score is not None
    interval = entry.score.interval
    words = f"score {entry.score.value:.3f}" + (
        f" ({interval.low:.3f} to {interval.high:.3f})" if interval else ""
    )
    if not entry.trainings:
        return f"{words}, as a controller that is not trained"
    model = ", uses the model" * any(one.uses_model for one in entry.trainings)
    steps = "" if entry.steps is None else f" of {entry.steps:,} steps"
    return f"{words}, {count(len(entry.trainings), 'seed')}{steps}, view {entry.view}{model}"


def _budget(entries: Sequence[Entry]) -> str:
    if not (most := max(entry.steps or 0 for entry in entries)):
        return "none stated"
    return next((f"{steps:,} steps" for steps in BUDGETS if most <= OVERSHOOT * steps), "unlimited")
