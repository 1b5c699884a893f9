"""The words around a ranking's table: its title, its caption and its notes."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np

from storagegym.baselines.catalog import published_controller
from storagegym.baselines.controller import CENTRAL
from storagegym.data.series import split_days
from storagegym.leaderboard.standings import BLIND, Entry, Ranking
from storagegym.scoring.names import HINDSIGHT, usual_names
from storagegym.stored.conditions import Conditions, usual_parameters
from storagegym.tasks.registry import system_class
from storagegym.wrappers.base import OWN

NEARLY_A_YEAR = 330  # days, among which each season is well represented


def titles(boards: Sequence[Ranking]) -> list[str]:
    """Each begins with the task's name, and no two are equal."""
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


def _twins(names: Sequence[str]) -> list[list[int]]:
    places = defaultdict(list)
    for place, name in enumerate(names):
        places[name].append(place)
    return [group for group in places.values() if len(group) > 1]


def _swept(board: Ranking, boards: Sequence[Ranking]) -> dict[str, Any]:
    """Its values of the parameters that other tables of its task have changed."""
    own = board.conditions
    if not own.changes:
        return {}
    changed = {
        name for other in boards if other.conditions.task == own.task for name in other.conditions.changes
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
    return words + " with measured prices" * conditions.prices


def caption(board: Ranking) -> str:
    conditions, names = board.conditions, {entry.name for entry in board.entries}
    params = usual_parameters(conditions.task, conditions.changes)
    sentences = [conditions.task.summary]
    if conditions.changes and params.in_words():
        sentences = [params.in_words(), params.prices_in_words(conditions.prices)]
    elif conditions.task.summary and conditions.changes:
        sentences.append("The parameters in the title differ from that.")
    played, days, span = _days(conditions)
    sentences.append(f"Each policy played {_episodes(conditions)} on {_inputs(conditions)}.")
    sentences.append(f"They are from {played}." * (conditions.values is not None))
    if board.periods == 1 < conditions.episodes:
        sentences.append("They all share their inputs, so there are no intervals.")
    elif board.periods is not None and board.periods < conditions.episodes:
        sentences.append(
            f"Some share their inputs, so the intervals count {board.periods:,} distinct periods."
        )
    sentences.append(_concentration(board))
    if limit := params.cost_limit:
        sentences.append(
            f'An episode\'s sum of info["cost"] may be {limit:,.6g} on average. Violations are the excess.'
        )
    if not any(entry.violations for entry in board.entries):
        sentences.append("There were no violations.")
    if days is not None and days < NEARLY_A_YEAR and board.entries[0].yearly_saving is not None:
        sentences.append(f"The saving a year is scaled up from {count(days, 'day')}.")
        if span < NEARLY_A_YEAR:
            sentences.append(
                "They cannot show other seasons, in which solar, load and prices differ, "
                "so the true saving may be far from it."
            )
    sentences.append(about_the_year(conditions))
    trained = any(
        one.split is None for entry in board.entries for one in entry.trainings
    )  # on what is not known
    if conditions.data and conditions.parameters["split"] == "all" and trained:
        sentences.append("An agent that was trained on this data has seen these days, and scores too high.")
    rival = published_controller(conditions.env_id)
    if rival and rival not in names and "random" in names:
        sentences.append(f"The paper's controller, {rival}, has no result here.")
    if {*usual_names(conditions.task)} - {HINDSIGHT} - names and any(
        entry.strongest not in (None, *BLIND) for entry in board.entries
    ):
        sentences.append("Some built-in controllers have no result here.")
    if board.over_budget:
        steps = (
            f"{one.name} ({f'{one.steps:,}' if one.steps else 'not stated'})" for one in board.over_budget
        )
        sentences.append(f"Left out for their steps of training: {', '.join(steps)}.")
    if board.unranked:
        sentences.append(f"Not ranked, for beating the hindsight bound: {', '.join(board.unranked)}.")
    sentences.append(board.doubt)
    if not board.scored and limit:
        sentences.append("There are no scores, because the environment does not enforce that limit.")
    elif not board.scored and {"idle", "hindsight"} <= names:
        sentences.append("There are no scores, because idle is already optimal.")
    elif not board.scored:
        sentences.append("There are no scores without results of both idle and hindsight.")
    return " ".join(filter(None, sentences))


def about_the_year(conditions: Conditions) -> str:
    """Where the saving in a year is not simply that of the inputs' days, scaled to 365."""
    params = usual_parameters(conditions.task, conditions.changes)
    if (bills := params.episodes_a_year) is None:
        words = "Each short episode pays a month's charge, so there is no saving in a year."
        return words * system_class(conditions.env_id).billed
    sentences = []
    if (days := bills * params.episode_slots / params.slots_per_day) < 360:
        sentences.append(
            f"A year has twelve demand charges, so its saving is that of {bills:.3g} episodes, or {days:.0f} "
            f"days. The saving on energy is therefore {1 - days / 365:.0%} too low."
        )
    if conditions.data and conditions.data.homes == 1 and not conditions.parameters.get("each_once"):
        sentences.append(
            "The episodes are drawn at random, and hold the first and last days less often. To count each "
            "day once, add --episodes all."
        )
    return " ".join(sentences)


def _concentration(board: Ranking) -> str:
    """A few episodes that hold much of the gain make every score uncertain."""
    returns = {entry.name: entry.returns for entry in board.entries}
    if not board.scored or board.conditions.episodes < 10:
        return ""
    gains, few = np.sort(returns["hindsight"] - returns["idle"]), round(board.conditions.episodes / 10)
    share = gains[-few:].sum() / gains.sum()
    words = (
        f"Of the possible saving, {share:.0%} comes from {count(few, 'episode')}, which widens the intervals."
    )
    return words * bool(share > 1 / 3)


def _days(conditions: Conditions) -> tuple[str, int | None, int]:
    """Which days were played, in words, how many, and over how many days they are spread.

    Files of earlier formats tell only their split.
    """
    split = conditions.parameters["split"]
    part = "all days" if split == "all" else f"the {split} split"
    if (sample := conditions.sample) is not None:
        homes = f" of {count(sample.homes, 'home')}" * bool(conditions.data)
        return (
            f"{part}: {count(sample.days, 'day')}{homes}, from {sample.first_day} to {sample.last_day}",
            sample.days,
            (date.fromisoformat(sample.last_day) - date.fromisoformat(sample.first_day)).days + 1,
        )
    if (
        conditions.data is None
        or not conditions.users_inputs[0]
        or conditions.parameters.get("split_by") == "home"
    ):
        return part, None, 0
    days = split_days(conditions.data.days, split)
    first, last = (date.fromisoformat(conditions.data.first_day) + timedelta(days[end]) for end in (0, -1))
    return f"{part}: {count(len(days), 'day')}, from {first} to {last}", len(days), len(days)


def note(entry: Entry, conditions: Conditions) -> str:
    """A few words, for a cell."""
    return ", ".join(filter(None, ["exceeds the limit" * entry.over_limit, _origin(entry, conditions)]))


def _origin(entry: Entry, conditions: Conditions) -> str:
    if not entry.trainings:
        if entry.name != entry.strongest or entry.is_blind:
            return "the paper's controller" * entry.published
        if entry.view != CENTRAL:
            return "the paper's controller, and " * entry.published + "the strongest that sees no more"
        if entry.published:
            return f"the paper's controller, and the strongest {entry.information} one"
        return f"the strongest {entry.information} controller"
    seeds = count(len(entry.trainings), "seed")
    if steps := [training.steps for training in entry.trainings if training.steps is not None]:
        seeds += f" of {' to '.join(f'{number:,}' for number in sorted({min(steps), max(steps)}))} steps"
    notes = [seeds]
    if entry.runs < len(entry.trainings):
        notes.append(f"only {entry.runs} of them distinct")
    if entry.saw_these_days:
        notes.append("trained on these days")
    for training in entry.trainings:
        if training.uses_model:
            notes.append("uses the model")
        if training.builds_on is not None:
            notes.append(f"builds on {training.builds_on}")
        if training.task not in (None, conditions.task.name):
            notes.append(f"trained on {training.task}")
        elif training.trained_for_other:
            notes.append(f"trained for other {listed(training.trained_for_other)}")
    return ", ".join(dict.fromkeys(notes))


def footnotes(board: Ranking) -> list[str]:
    """Where a controller is not quite its paper's, the wrappers of other entries, and the fingerprint."""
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


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
