"""From results to rankings. Results with different fingerprints never meet in one."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from storagegym._util.arrays import Floats, Ints
from storagegym.baselines.catalog import controllers, published_controller
from storagegym.baselines.controller import VIEWS, Controller
from storagegym.baselines.hindsight import HINDSIGHT
from storagegym.core.task import GROUPS
from storagegym.leaderboard.published import CEILING, is_built_in
from storagegym.leaderboard.savings import saving_of
from storagegym.leaderboard.standings import BLIND, BOUNDS, CLASSES, Entry, Ranking, uses_model_in
from storagegym.leaderboard.statistics import Estimate, share_of_gain
from storagegym.scoring.scores import beats_bound, score_of, slack_of
from storagegym.stored.behaviour import agree
from storagegym.stored.conditions import Conditions
from storagegym.stored.results import ResultFile
from storagegym.tasks.registry import all_tasks, registration, system_class


def rank(records: Iterable[ResultFile]) -> list[Ranking]:
    """Sort results into tables, and rank each."""
    groups = defaultdict(list)
    for record in records:
        groups[record.fingerprint].append(record)
    return sorted((_ranking(model) for group in groups.values() for model in _by_model(group)), key=_place)


def _by_model(records: list[ResultFile]) -> list[list[ResultFile]]:
    """Part results from before and after a change of the model, which have one fingerprint."""
    models: list[list[ResultFile]] = []
    for record in records:
        if record.behaviour is not None:
            same = [model for model in models if agree(model[0].behaviour or [], record.behaviour)]
            if same:
                same[0].append(record)
            else:
                models.append([record])
    if len(models) <= 1:
        return [records]
    warnings.warn(
        f"The results on {records[0].conditions.title} come from {len(models)} versions of the model, which "
        "are ranked apart. Evaluate the older ones again.",
        stacklevel=4,
    )
    return [model for model in (*models, [record for record in records if record.behaviour is None]) if model]


def _place(board: Ranking) -> tuple[object, ...]:
    """Order tables by their groups and tasks, and a sweep by its values."""
    conditions = board.conditions
    fields = system_class(conditions.env_id).parameter_class.model_fields
    values = (conditions.parameters.get(name, field.default) for name, field in fields.items())
    changes = [(value if isinstance(value, int | float) else 0, str(value)) for value in values]
    task = [*all_tasks(), conditions.task.name].index(conditions.task.name)
    return (
        GROUPS.index(conditions.group),
        task,
        conditions.subclass or "",
        conditions.users_inputs,
        changes,
        -conditions.episodes,
        conditions.fingerprint,
    )


def _ranking(records: list[ResultFile]) -> Ranking:
    conditions = max((record.conditions for record in records), key=lambda one: one.sample is not None)
    unranked = _beyond_the_bound(records)
    records = [record for record in records if record.name not in unranked]
    published, built_in = (
        published_controller(conditions.env_id),
        controllers(registration(conditions.env_id)),
    )
    untrained = {record.name: record for record in records if record.training is None}
    returns_of = {name: np.array(record.returns) for name, record in untrained.items()}
    idle, best = returns_of.get("idle"), returns_of.get("hindsight")
    scored = idle is not None and best is not None and score_of(best, idle, best) is not None

    periods, limit = _periods(conditions, idle, best), conditions.params.cost_limit

    def lead(seeds: list[ResultFile], rival: str | None) -> Estimate | None:
        if (
            not scored
            or rival not in returns_of
            or any(one.score_withheld for one in (*seeds, untrained[rival]))
        ):
            return None
        returns, gains = np.array([one.returns for one in seeds]), returns_of[HINDSIGHT] - returns_of["idle"]
        return share_of_gain(returns - returns_of[rival], gains, periods, _distinct(seeds))

    def excess_of(seeds: list[ResultFile]) -> float:
        excess = float(np.mean([record.violations for record in seeds])) - limit
        return excess if excess > 1e-6 * limit else 0.0

    groups = defaultdict(list)
    for record in sorted(records, key=lambda record: record.key[2] or 0):
        groups[
            record.name, record.information, record.training is None, record.interface, record.view
        ].append(record)
    entries = []
    for (name, information, is_untrained, interface, view), seeds in groups.items():
        returns, bound = np.array([record.returns for record in seeds]), information in BOUNDS
        rivals = [
            other
            for other in built_in
            if other in untrained
            and not untrained[other].saw_these_days
            and not (limit and excess_of([untrained[other]]))
            and CLASSES.index(untrained[other].information) <= CLASSES.index(information)
            and VIEWS.index(untrained[other].view) <= VIEWS.index(view)
        ]
        strongest = None if bound else max(rivals, key=lambda other: returns_of[other].mean(), default=None)
        excess, counts = excess_of(seeds), [one.messages for one in seeds if one.messages is not None]
        entry = Entry(
            name=name,
            information="causal" if is_untrained and name in BLIND else information,
            published=name == published,
            trainings=[record.training for record in seeds if record.training is not None],
            cost=0.0 - float(returns.mean()),
            violations=excess,
            seconds_per_decision=float(np.mean([record.seconds_per_decision for record in seeds])),
            score=lead(seeds, "idle"),
            lead=None if bound or name == published else lead(seeds, published),
            strongest=strongest,
            lead_over_strongest=None if name == strongest else lead(seeds, strongest),
            saving=None if idle is None else saving_of(seeds, untrained["idle"], conditions),
            by_seed=returns,
            uses_model=_uses_model(seeds, built_in),
            starts=None if seeds[0].starts is None else np.array(seeds[0].starts),
            interface=interface,
            wrappers=tuple(seeds[0].wrappers or ()),
            runs=_distinct(seeds),
            over_limit=bool(limit and excess),
            view=view,
            saw_these_days=any(one.saw_these_days for one in seeds),
            fitted_on_synthetic=any(one.fitted_on_synthetic for one in seeds),
            messages=float(np.mean(counts)) if len(counts) == len(seeds) else None,
        )
        entries.append(entry)
    # The bound stays on top of a policy that meets it to within the solver's tolerance.
    entries.sort(
        key=lambda entry: (
            entry.name != HINDSIGHT,
            entry.information != CEILING,
            entry.over_limit or entry.saw_these_days,
            entry.cost,
            entry.name,
        )
    )
    slack = 1.0
    if scored and (reached := untrained[HINDSIGHT].reached):
        played = (np.array(one.returns) for one in records if one.information not in BOUNDS)
        slack = slack_of(returns_of[HINDSIGHT], returns_of["idle"], np.array(reached), *played)
    board = Ranking(conditions, entries, unranked, periods, slack)
    return board._replace(entries=[_against_the_ceiling(board, entry) for entry in entries])


def _against_the_ceiling(board: Ranking, entry: Entry) -> Entry:
    """Add a causal entry's room, and give the ceiling an interval that holds for new inputs."""
    ceiling, idle = board.ceiling, board.named("idle")
    if ceiling is None or idle is None:
        return entry
    if entry is ceiling:
        return replace(entry, score=board.lead(ceiling, idle))
    return replace(entry, room=board.lead(ceiling, entry)) if entry.information == "causal" else entry


def _uses_model(seeds: list[ResultFile], built_in: Mapping[str, type[Controller[Any]]]) -> bool | None:
    if is_built_in(seeds[0]):
        kind = built_in.get(seeds[0].name.partition(" (")[0])
        return kind is None or not kind.is_a_rule
    return uses_model_in([one.training.used_the_model if one.training else None for one in seeds])


def _distinct(seeds: list[ResultFile]) -> int:
    """Count the seeds that are shown to be trainings of their own."""
    confirmed = {tuple(one.returns) for one in seeds if not (one.training and one.training.unconfirmed_seed)}
    return max(len(confirmed), 1)


def _periods(conditions: Conditions, idle: Floats | None, best: Floats | None) -> Ints | None:
    """Number each episode's period. Without dates, equal returns show that inputs repeat."""
    if conditions.sample is not None:
        return np.unique(conditions.sample.periods, return_inverse=True)[1]
    if idle is None or best is None:
        return None
    return np.unique(np.stack([idle, best], axis=1), axis=0, return_inverse=True)[1].ravel()


def _beyond_the_bound(records: list[ResultFile]) -> tuple[str, ...]:
    """Name the results that beat hindsight. If idle or its own plans do, name hindsight itself."""
    best = next((one for one in records if one.name == HINDSIGHT and one.training is None), None)
    if best is None:
        return ()
    bound = np.array(best.returns)
    # The ceiling's penalty may lift a single episode above hindsight.
    names = {
        one.name
        for one in records
        if one.information != CEILING and beats_bound(np.array(one.returns), bound)
    }
    if "idle" in names or (best.reached and beats_bound(np.array(best.reached), bound)):
        names = {HINDSIGHT}
    if names:
        warnings.warn(
            f"The hindsight bound on {best.conditions.title} is beaten, which no policy can. So these are "
            f"not ranked: {', '.join(sorted(names))}. Evaluate them again. On your own system, check the "
            "hindsight solver.",
            stacklevel=5,
        )
    return tuple(sorted(names))
