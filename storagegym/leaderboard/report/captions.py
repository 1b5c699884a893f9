"""The words around a ranking's table: its title, its caption and its notes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from storagegym._util.words import count, listed, with_settings
from storagegym.baselines.catalog import published_controller, usual_names
from storagegym.baselines.controller import CENTRAL
from storagegym.baselines.hindsight import HINDSIGHT
from storagegym.leaderboard.published import CEILING
from storagegym.leaderboard.standings import BLIND, Entry, Ranking
from storagegym.stored.conditions import Conditions
from storagegym.tasks.registry import system_class
from storagegym.wrappers.stack import OWN

VISIBLE_SLACK = 1.005  # of the hindsight bound, from which a table shows each score as a range


def titles(boards: Sequence[Ranking]) -> list[str]:
    """Give each table a title that begins with its task's name. No two are equal."""
    names = [board.conditions.title_with(_swept(board, boards)) for board in boards]
    for describe in (_inputs, _episodes):
        words = [describe(board.conditions) for board in boards]
        for twins in _twins(names):
            if len({words[i] for i in twins}) > 1:
                for i in twins:
                    names[i] += f", {words[i]}"
    for twins in _twins(names):
        same_inputs = len({boards[i].conditions.values for i in twins}) == 1
        for number, i in enumerate(twins, start=1):
            names[i] += f", {'model version' if same_inputs else 'data set'} {number}"
    return names


def differences(boards: Sequence[Ranking]) -> list[str]:
    """Name each of some tables of one task by the parameters in which they differ, or else by its title."""
    swept = [_swept(board, boards, unchanged_too=True) for board in boards]
    names = {name for own in swept for name in own if any(one.get(name) != own[name] for one in swept)}
    short = [with_settings("", {name: own[name] for name in names if name in own})[2:-1] for own in swept]
    return short if all(short) and len(set(short)) == len(short) else titles(boards)


def _twins(names: Sequence[str]) -> list[list[int]]:
    places = defaultdict(list)
    for place, name in enumerate(names):
        places[name].append(place)
    return [group for group in places.values() if len(group) > 1]


def _swept(board: Ranking, boards: Sequence[Ranking], unchanged_too: bool = False) -> dict[str, Any]:
    """Give a table's values of the parameters that other tables of its task have changed."""
    own = board.conditions
    if not (own.choices or unchanged_too):
        return {}
    changed = {
        name for other in boards if other.conditions.task == own.task for name in other.conditions.choices
    }
    return {name: value for name, value in own.parameters.items() if name in changed}


def _episodes(conditions: Conditions) -> str:
    return count(conditions.episodes, "episode") + (
        f" from seed {conditions.seed}" if conditions.seed else ""
    )


def _inputs(conditions: Conditions) -> str:
    words = "built-in inputs"
    if data := conditions.data:
        words = f"data of {count(data.homes, 'home')} ({count(data.days, 'day')} from {data.first_day})"
    return f"{words} with measured prices" if conditions.prices else words


def caption(board: Ranking) -> str:
    """Say what a table's policies played, and why a figure is missing or uncertain."""
    conditions, params = board.conditions, board.conditions.params
    sentences = [conditions.task.summary]
    if conditions.choices and params.in_words():
        sentences = [params.in_words(), params.prices_in_words(conditions.prices)]
    elif conditions.users_inputs[0] and params.in_words():  # a bill of one's own home should name its tariff
        sentences.append(params.prices_in_words(conditions.prices))
    elif conditions.task.summary and conditions.choices:
        sentences.append("The parameters in the title differ from that.")
    sentences.append(f"Each policy played {_episodes(conditions)} on {_inputs(conditions)}.")
    if conditions.values is not None:
        sentences.append(f"They are from {_days(conditions)}.")
    sentences += _about_intervals(board)
    if limit := params.cost_limit:
        sentences.append(
            f'An episode\'s sum of info["cost"] may be {limit:,.6g} on average. Violations are the excess.'
        )
    if not any(entry.violations for entry in board.entries):
        sentences.append("There were no violations.")
    sentences += [about_the_year(board), *_about_unlike_entries(board), *_about_absent_entries(board)]
    sentences += _about_scores(board)
    return " ".join(filter(None, sentences))


def about_the_year(board: Ranking) -> str:
    """Say why a saving is not one of a year, where it is not."""
    if not any(entry.saving and entry.saving.days for entry in board.entries):
        return ""
    return "These days do not cover the seasons, so the saving is theirs alone, and not that of a year."


def _about_intervals(board: Ranking) -> Iterator[str]:
    episodes, returns = board.conditions.episodes, {entry.name: entry.returns for entry in board.entries}
    if board.periods == 1 < episodes:
        yield "They all share their inputs, so there are no intervals."
    elif board.scored and episodes > 1 and board.interval_of(board.entries[0]) is None:
        gains, few = np.sort(returns[HINDSIGHT] - returns["idle"]), max(round(episodes / 10), 1)
        yield (
            f"Of the possible saving, {gains[-few:].sum() / gains.sum():.0%} comes from "
            f"{count(few, 'episode')}. An interval would mislead, so there are no intervals and no verdicts."
        )
    elif board.periods is not None and board.periods < episodes:
        yield f"Some share their inputs, so the intervals count {board.periods:,} distinct periods."


def _about_unlike_entries(board: Ranking) -> Iterator[str]:
    for words, names in (
        ("Over the limit", [one.name for one in board.entries if one.over_limit]),
        ("Trained or fitted on these days", [one.name for one in board.entries if one.saw_these_days]),
        ("Fitted on synthetic inputs", [one.name for one in board.entries if one.fitted_on_synthetic]),
    ):
        if names:
            yield f"{words}: {', '.join(names)}."
    if board.ceiling:
        yield "No causal policy can expect more than the ceiling, although one may be above it by luck."


def _about_absent_entries(board: Ranking) -> Iterator[str]:
    conditions, names = board.conditions, {entry.name for entry in board.entries}
    rival = published_controller(conditions.env_id)
    if rival and rival not in names and "random" in names:
        yield f"The paper's controller, {rival}, has no result here."
    has_rivals = any(entry.strongest not in (None, *BLIND) for entry in board.entries)
    if has_rivals and {*usual_names(conditions.task)} - {HINDSIGHT} - names:
        yield "Some built-in controllers have no result here."
    if board.over_budget:
        steps = (
            f"{one.name} ({f'{one.steps:,}' if one.steps else 'not stated'})" for one in board.over_budget
        )
        yield f"Left out for their steps of training: {', '.join(steps)}."
    if board.unranked:
        yield f"Not ranked, because the hindsight bound is beaten: {', '.join(board.unranked)}."


def _about_scores(board: Ranking) -> Iterator[str]:
    if board.scored:
        if board.slack > VISIBLE_SLACK:
            yield (
                "Hindsight is only a bound here, and the best returns that were played reach "
                f"{1 / board.slack:.1%} of its saving. So each score is a range."
            )
        if unscored := [entry.name for entry in board.entries if entry.score is None]:
            yield (
                f"There is no score for what was fitted on these days: {', '.join(unscored)}. Pass "
                'split="all" for one.'
            )
    elif board.conditions.params.cost_limit:
        yield "There are no scores, because the environment does not enforce that limit."
    elif {"idle", HINDSIGHT} <= {entry.name for entry in board.entries}:
        yield "There are no scores, because idle is already optimal."
    else:
        yield "There are no scores without results of both idle and hindsight."


def _days(conditions: Conditions) -> str:
    """Say which days were played. A result without a sample tells only its split."""
    split, sample = conditions.parameters["split"], conditions.sample
    part = "all days" if split == "all" else f"the {split} split"
    if sample is None:
        return part
    homes = f" of {count(sample.homes, 'home')}" if conditions.data else ""
    return f"{part}: {count(sample.days, 'day')}{homes}, from {sample.first_day} to {sample.last_day}"


def note(entry: Entry, conditions: Conditions) -> str:
    """Say in a few words what an entry is, and why it is not like the others."""
    if entry.information == CEILING:
        return "the most that a causal policy can expect"
    notes = ["exceeds the limit"] if entry.over_limit else []
    notes += _of_training(entry, conditions) if entry.trainings else _of_controller(entry)
    if entry.saw_these_days:
        notes.append(f"{'fitted' if entry.interface is None else 'trained'} on these days")
    if entry.fitted_on_synthetic:
        notes.append("fitted on synthetic inputs")
    return ", ".join(dict.fromkeys(notes))


def _of_controller(entry: Entry) -> list[str]:
    if entry.name != entry.strongest or entry.is_blind:
        return ["the paper's controller"] if entry.published else []
    if entry.view != CENTRAL:
        return [
            ("the paper's controller, and " if entry.published else "") + "the strongest that sees no more"
        ]
    if entry.published:
        return [f"the paper's controller, and the strongest {entry.information} one"]
    return [f"the strongest {entry.information} controller"]


def _of_training(entry: Entry, conditions: Conditions) -> Iterator[str]:
    seeds = count(len(entry.trainings), "seed")
    if steps := [training.steps for training in entry.trainings if training.steps is not None]:
        seeds += f" of {' to '.join(f'{number:,}' for number in sorted({min(steps), max(steps)}))} steps"
    yield "not trained" if entry.steps == 0 and len(entry.trainings) == 1 else seeds
    if entry.runs < len(entry.trainings):
        yield f"only {entry.runs} of them distinct"
    for training in entry.trainings:
        if training.uses_model:
            yield "uses the model"
        if training.builds_on is not None:
            yield f"builds on {training.builds_on}"
        if training.task not in (None, conditions.task.name):
            yield f"trained on {training.task}"
        elif training.trained_for_other:
            yield f"trained for other {listed(training.trained_for_other)}"


def footnotes(board: Ranking) -> list[str]:
    """Note where a controller is not quite its paper's, the wrappers of entries, and the fingerprint."""
    conditions, concerned = board.conditions, defaultdict(list)
    caveats = system_class(conditions.env_id).caveats
    for entry in board.entries:
        caveat = caveats.get(f"{conditions.task.family}/{entry.name}", caveats.get(entry.name))
        if caveat and not entry.trainings:
            concerned[caveat].append(entry.name)
    notes = [f"Note on {listed(names)}: {caveat}" for caveat, names in concerned.items()]
    for entry in board.entries:
        if entry.interface == OWN and entry.wrappers:
            notes.append(f"Wrappers of {entry.name}: {', '.join(entry.wrappers)}")
    return [*notes, f"Fingerprint of these results: {conditions.fingerprint}"]
