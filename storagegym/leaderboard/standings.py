"""From results to rankings. Results with different fingerprints never meet in one."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from storagegym._util.arrays import Floats, Ints
from storagegym.baselines.catalog import controllers, published_controller
from storagegym.baselines.controller import CENTRAL, VIEWS
from storagegym.core.task import GROUPS
from storagegym.leaderboard.statistics import Estimate, share_of_gain
from storagegym.scoring.evaluation import beats_bound, doubt_about_bound
from storagegym.scoring.hindsight_cache import score_of
from storagegym.stored.behaviour import agree
from storagegym.stored.conditions import Conditions, usual_parameters
from storagegym.stored.results import ROUNDS, ResultFile, Training
from storagegym.tasks.registry import all_tasks, system_class
from storagegym.wrappers.base import OWN

# A smaller lead does not show in a score's three decimals, and may be no more than a solver's tolerance.
SMALLEST_LEAD = 0.0005
OVERSHOOT = 1.1  # of a budget of steps, because a learner finishes its last rollout
CLASSES = ("causal", "foresight", "hindsight")
BLIND = ("idle", "random", "schedule")  # they make no use of the inputs, even if they see the future


def verdict_of(lead: Estimate | None) -> str:
    interval = None if lead is None else lead.interval
    if interval is None:
        return ""
    if interval.low > SMALLEST_LEAD:
        return "ahead"
    if interval.high < -SMALLEST_LEAD:
        return "behind"
    return "level" if max(-interval.low, interval.high) <= SMALLEST_LEAD else "unclear"


@dataclass(frozen=True, eq=False)
class Entry:
    """One policy on one task, with all its training seeds."""

    name: str
    information: str
    published: bool  # whether it is the controller that the system's paper proposes
    trainings: list[Training]
    cost: float
    violations: float
    seconds_per_decision: float
    score: Estimate | None
    lead: Estimate | None  # in score, over the paper's controller
    strongest: str | None = None  # of the built-in controllers that see no more than it does
    lead_over_strongest: Estimate | None = None
    yearly_saving: float | None = None  # against idle, where the cost is a bill
    interface: str | None = None  # of a user's policy or an agent
    wrappers: tuple[str, ...] = ()
    returns: Floats = field(default_factory=lambda: np.zeros(0))  # of each episode, as a mean over seeds
    runs: int = 1  # how many of its seeds differ in their returns
    over_limit: bool = False  # it is cheap by breaking a constraint that the environment leaves to it
    view: str = CENTRAL
    messages: float | None = None

    @property
    def controller(self) -> str:
        """Its name without a limit on the rounds."""
        return self.name if self.trainings else re.sub(rf" \({ROUNDS}=\d+\)$", "", self.name)

    @property
    def is_blind(self) -> bool:
        return not self.trainings and self.name in BLIND

    @property
    def steps(self) -> int | None:
        """Those of its longest training, if every seed states them."""
        stated = [training.steps for training in self.trainings if training.steps is not None]
        return max(stated) if stated and len(stated) == len(self.trainings) else None

    @property
    def saw_these_days(self) -> bool:
        return any(training.saw_these_days for training in self.trainings)

    @property
    def verdict(self) -> str:
        return verdict_of(self.lead)


class Ranking(NamedTuple):
    conditions: Conditions
    entries: list[Entry]  # the cheapest first
    unranked: tuple[str, ...] = ()  # they beat the hindsight bound, so one of the two is wrong
    periods: int | None = None  # how many of the episodes are distinct
    doubt: str = ""  # about the hindsight bound
    over_budget: tuple[Entry, ...] = ()  # left out for their steps

    @property
    def scored(self) -> bool:
        return self.entries[0].score is not None


def has_teams(board: Ranking) -> bool:
    """Whether the views of its entries differ in a way that matters."""
    return any(entry.view != CENTRAL and not entry.is_blind for entry in board.entries)


def rank(records: Iterable[ResultFile]) -> list[Ranking]:
    groups = defaultdict(list)
    for record in records:
        groups[record.fingerprint].append(record)
    return sorted((_ranking(model) for group in groups.values() for model in _by_model(group)), key=_place)


def _by_model(records: list[ResultFile]) -> list[list[ResultFile]]:
    """Results from before and after a change of the model have one fingerprint, and must not meet either."""
    models: list[list[ResultFile]] = []
    for record in records:
        if record.behaviour is not None:
            same = [model for model in models if agree(model[0].behaviour or [], record.behaviour)]
            same[0].append(record) if same else models.append([record])
    if len(models) <= 1:
        return [records]
    warnings.warn(
        f"The results on {records[0].conditions.title} come from {len(models)} versions of the model, which "
        "are ranked apart. Evaluate the older ones again.",
        stacklevel=4,
    )
    return [model for model in (*models, [record for record in records if record.behaviour is None]) if model]


def _place(board: Ranking) -> tuple[object, ...]:
    """In the order of the groups and their tasks, and a sweep in the order of its values."""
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
    published, built_in = published_controller(conditions.env_id), controllers(conditions.env_id)
    untrained = {record.name: record for record in records if record.training is None}
    returns_of = {name: np.array(record.returns) for name, record in untrained.items()}
    idle, best = returns_of.get("idle"), returns_of.get("hindsight")
    scored = idle is not None and best is not None and score_of(best, idle, best) is not None

    periods, limit = (
        _periods(conditions, idle, best),
        usual_parameters(conditions.task, conditions.changes).cost_limit,
    )

    def lead(returns: Floats, rival: str | None) -> Estimate | None:
        if not scored or rival not in returns_of:
            return None
        gains = returns_of["hindsight"] - returns_of["idle"]
        return share_of_gain(returns - returns_of[rival], gains, periods, _distinct(returns))

    def excess_of(seeds: list[ResultFile]) -> float:
        excess = float(np.mean([record.violations for record in seeds])) - limit
        return excess if excess > 1e-6 * limit else 0.0

    def view_of(record: ResultFile) -> str:
        """Earlier files do not tell it."""
        known = built_in.get(record.name) if record.training is None else None
        return record.view or (known.view if known else CENTRAL)

    groups = defaultdict(list)
    for record in sorted(records, key=lambda record: record.key[2] or 0):
        is_ours = record.training is None and record.name in (*built_in, "hindsight")
        interface = record.interface or (None if is_ours or record.format >= 3 else OWN)
        groups[record.name, record.information, record.training is None, interface, view_of(record)].append(
            record
        )
    entries = []
    for (name, information, is_untrained, interface, view), seeds in groups.items():
        returns, bound = np.array([record.returns for record in seeds]), information == "hindsight"
        rivals = [
            other
            for other in built_in
            if other in untrained
            and not (limit and excess_of([untrained[other]]))
            and CLASSES.index(untrained[other].information) <= CLASSES.index(information)
            and VIEWS.index(view_of(untrained[other])) <= VIEWS.index(view)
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
            score=lead(returns, "idle"),
            lead=None if bound or name == published else lead(returns, published),
            strongest=strongest,
            lead_over_strongest=None if name == strongest else lead(returns, strongest),
            yearly_saving=None if idle is None else _yearly(conditions, float((returns - idle).mean())),
            returns=returns.mean(axis=0),
            interface=interface,
            wrappers=tuple(seeds[0].wrappers or ()),
            runs=_distinct(returns),
            over_limit=bool(limit and excess),
            view=view,
            messages=float(np.mean(counts)) if len(counts) == len(seeds) else None,
        )
        entries.append(entry)
    # The bound stays on top of a policy that meets it to within the solver's tolerance.
    entries.sort(
        key=lambda entry: (
            entry.name != "hindsight",
            entry.over_limit or entry.saw_these_days,
            entry.cost,
            entry.name,
        )
    )
    reached, doubt = untrained["hindsight"].reached if scored else None, ""
    if reached and (
        doubt := doubt_about_bound(np.array(reached), returns_of["idle"], returns_of["hindsight"])
    ):
        warnings.warn(f"{conditions.title}: {doubt}", stacklevel=4)
    return Ranking(conditions, entries, unranked, None if periods is None else int(periods.max()) + 1, doubt)


def _distinct(returns: Floats) -> int:
    return len(np.unique(returns, axis=0))


def _periods(conditions: Conditions, idle: Floats | None, best: Floats | None) -> Ints | None:
    """For each episode, the number of its group. Without dates, equal returns show that inputs repeat."""
    if conditions.sample is not None:
        return np.unique(conditions.sample.periods, return_inverse=True)[1]
    if idle is None or best is None:
        return None
    return np.unique(np.stack([idle, best], axis=1), axis=0, return_inverse=True)[1].ravel()


def _beyond_the_bound(records: list[ResultFile]) -> tuple[str, ...]:
    bounds = [np.array(one.returns) for one in records if one.name == "hindsight" and one.training is None]
    names = {one.name for one in records for bound in bounds if beats_bound(np.array(one.returns), bound)}
    if names:
        warnings.warn(
            f"{', '.join(sorted(names))} beat(s) the hindsight bound on {records[0].conditions.title}, "
            "which no policy can, and is not ranked. Evaluate it again. On your own system, check the "
            "hindsight solver.",
            stacklevel=5,
        )
    return tuple(sorted(names))


def _yearly(conditions: Conditions, saving: float) -> float | None:
    if not system_class(conditions.env_id).billed:
        return None
    count = usual_parameters(conditions.task, conditions.changes).episodes_a_year
    return None if count is None else saving * count


def narrowed_to(board: Ranking, interface: str | None, budget: int | None) -> Ranking:
    """The built-in controllers, and the other entries with this interface and within this budget."""

    def within(entry: Entry) -> bool:
        if budget is None or entry.interface is None:
            return True
        return entry.steps is not None and entry.steps <= OVERSHOOT * budget

    alike = [entry for entry in board.entries if interface is None or entry.interface in (None, interface)]
    over = tuple(entry for entry in alike if not within(entry))
    return board._replace(entries=list(filter(within, alike)), over_budget=board.over_budget + over)
