"""Whether an entry follows the protocol for a paper."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from storagegym._util.words import count
from storagegym.agents.learners import OVERSHOOT
from storagegym.core.task import TaskDefinition
from storagegym.errors import InputError
from storagegym.leaderboard.published import (
    beside,
    is_built_in,
    published_ceiling,
    published_conditions,
    published_entries,
)
from storagegym.leaderboard.ranking import rank
from storagegym.leaderboard.report.tables import shown_score
from storagegym.leaderboard.staleness import Present
from storagegym.leaderboard.standings import Entry, Ranking, uses_model_in
from storagegym.problems.problem import open_task
from storagegym.stored.conditions import Conditions
from storagegym.stored.results import ResultFile, read_results
from storagegym.tasks.registry import all_tasks

SEEDS = 5
BUDGETS = (100_000, 1_000_000, 10_000_000)  # steps for each seed; beyond them, the budget is unlimited


class Verdict(NamedTuple):
    """What `check_entry` has found."""

    report: list[str]  # what a paper says of the entry
    problems: list[str]


def check_entry(folder: Path, name: str, tasks: Sequence[TaskDefinition]) -> Verdict:
    """Check an entry's result files on these tasks. They cannot show on what it was tuned."""
    results = list(read_results(folder).values()) if folder.is_dir() else []
    if not any(one.name == name for one in results):
        names = ", ".join(sorted({one.name for one in results if one.interface})) or "no entries"
        raise InputError(
            f"{folder} has no results of {name!r}. It holds {names}. Write some with out= or --out."
        )
    verdict, entries = Verdict([], []), []
    for task in tasks:
        problem = open_task(task.name, {})
        conditions = Conditions.of(problem.system, problem.episodes, problem.seed)
        fingerprint = conditions.fingerprint
        others = [one for one in results if one.name == name and one.conditions.task == task]
        if not (own := [one for one in others if one.fingerprint == fingerprint]):
            verdict.problems.append(f"{task.name}: {_missing(others, problem.episodes)}")
            continue
        present = Present(problem)
        table = [
            one
            for one in _table(results, conditions)
            if one.behaviour and present.has_model_of(one) is not False
        ]
        boards = rank(table)
        found = [entry for board in boards for entry in board.entries if entry.name == name]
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
            verdict.report.append(f"{task.name} ({fingerprint}): {_result(boards[0], found[0])}")
        verdict.problems.extend(f"{task.name}: {problem}" for problem in problems)
    if len(interfaces := sorted({str(entry.interface) for entry in entries})) > 1:
        verdict.problems.append(f"The tasks have the interfaces {' and '.join(interfaces)}. Use one for all.")
    elif entries:
        verdict.report.append(f"Interface: {entries[0].interface or 'none'}. Budget: {_budget(entries)}.")
        if (uses_model := uses_model_in([entry.uses_model for entry in entries])) is not None:
            verdict.report.append(f"Class: it {'uses' if uses_model else 'does not use'} the model.")
    verdict.report.extend(_transfer(results, name))
    return verdict


def _table(results: list[ResultFile], conditions: Conditions) -> list[ResultFile]:
    """Pick a table's results, and add the published controllers and the ceiling."""
    own = [one for one in results if one.fingerprint == conditions.fingerprint]
    references = [*filter(is_built_in, published_entries(conditions)), published_ceiling(conditions)]
    return own + beside(own, [one for one in references if one])


def _transfer(results: list[ResultFile], name: str) -> Iterator[str]:
    """Report the entry on the measured tables that anyone can fetch, or say that it is missing there."""
    for task in (one for one in all_tasks().values() if one.checks_transfer):
        for conditions in (one for one in published_conditions(task) if one.values):
            found = [
                (board, one) for board in rank(_table(results, conditions)) if (one := board.named(name))
            ]
            words = (
                _result(*found[0]) if found else "no result. Add one, or say why your method does not fit it"
            )
            yield f"Transfer to {conditions.title} ({conditions.fingerprint}): {words}."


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
    splits = {one.split for one in entry.trainings}
    fair = {None, "train", "validation"} if entry.steps == 0 else {None, "train"}  # a controller may be tuned
    if entry.saw_these_days or splits - fair:
        yield "It was not trained on the training split. Train it again, and leave out split."
    if entry.uses_model is None:
        yield (
            "It does not state whether it uses the model. Give uses_model=True or False, or --uses-model or "
            "--no-uses-model."
        )
    if entry.interface is None or entry.steps == 0:  # a built-in controller, or one of the user's
        return
    if entry.steps is None:
        yield (
            "It does not state its steps of training. Give steps= or --steps, with 0 for a controller that "
            "is not trained."
        )
    if not entry.trainings:
        return
    if any(one.unconfirmed_seed for one in entry.trainings) and entry.runs < SEEDS:
        yield (
            "Its seeds may be one trained model, because they are the same object or act at random. Enter a "
            "model of its own for each seed, and number those that act at random with seeds= or --seed."
        )
    elif entry.runs < SEEDS <= len(entry.trainings):
        yield (
            f"Its {len(entry.trainings)} seeds give only {count(entry.runs, 'different set')} of returns, "
            "and equal ones count as one. Train a model for each seed, and for so long that each learns."
        )
    elif entry.runs < SEEDS:
        yield (
            f"It has {count(entry.runs, 'different training seed')}. Enter {SEEDS} or more: as one list, or "
            "each with its own seeds=[N] or --seed N."
        )
    if None in splits:
        yield "It does not state on which split it was trained. Give training_split= or --training-split."


def _result(board: Ranking, entry: Entry) -> str:
    words = f"score {shown_score(board, entry).text}"
    if interval := board.interval_of(entry):
        words += f" (95% interval {interval.low:.3f} to {interval.high:.3f})"
    if entry.room:
        words += f", {entry.room.value:z.3f} below the ceiling"
    if not entry.trainings or entry.steps == 0:
        return f"{words}, as a controller that is not trained"
    model = ", uses the model" if entry.uses_model else ""
    steps = "" if entry.steps is None else f" of {entry.steps:,} steps"
    return f"{words}, {count(len(entry.trainings), 'seed')}{steps}, view {entry.view}{model}"


def _budget(entries: Sequence[Entry]) -> str:
    if not (most := max(entry.steps or 0 for entry in entries)):
        return "none stated"
    return next((f"{steps:,} steps" for steps in BUDGETS if most <= OVERSHOOT * steps), "unlimited")
