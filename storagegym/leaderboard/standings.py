"""From results to rankings. Results with different fingerprints never meet in one."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from storagegym._util.arrays import Floats, Ints
from storagegym.baselines.catalog import controllers, published_controller
from storagegym.baselines.controller import CENTRAL, VIEWS, Controller
from storagegym.baselines.hindsight import HINDSIGHT
from storagegym.core.task import GROUPS
from storagegym.leaderboard.entries import ROUNDS
from storagegym.leaderboard.published import CEILING, is_built_in
from storagegym.leaderboard.savings import Saving, saving_of
from storagegym.leaderboard.statistics import Estimate, Noise, share_of_gain, with_overlaps
from storagegym.scoring.scores import LOOSE, Interval, beats_bound, score_of, slack_of, widened
from storagegym.stored.behaviour import agree
from storagegym.stored.conditions import Conditions
from storagegym.stored.results import ResultFile, Training
from storagegym.tasks.registry import all_tasks, registration, system_class

# A smaller lead does not show in a score's three decimals, and may be no more than a solver's tolerance.
SMALLEST_LEAD = 0.0005
OVERSHOOT = 1.1  # of a budget of steps, because a learner finishes its last rollout
CLASSES = ("causal", "foresight", CEILING, HINDSIGHT)
BLIND = ("idle", "random", "schedule")  # they make no use of the inputs, even if they see the future


def verdict_of(lead: Estimate | None) -> str:
    """Judge a lead by its interval: `ahead`, `behind`, `level` or `unclear`."""
    interval = None if lead is None else lead.interval
    if interval is None:
        return ""
    if interval.low > SMALLEST_LEAD:
        return "ahead"
    if interval.high < -SMALLEST_LEAD:
        return "behind"
    return "level" if max(-interval.low, interval.high) <= SMALLEST_LEAD else "unclear"


class Lead(NamedTuple):
    """By how much one entry scores more than another on the same episodes. `Leaderboard.lead` returns one.

    Attributes:
        mean: The difference of their scores.
        low: The lower end of its 95% interval, or NaN if the episodes allow no interval.
        high: The upper end.
        verdict: `"ahead"`, `"behind"`, `"level"` or `"unclear"`. It is empty without an interval.

    Example:
        >>> board = storagegym.compare(["mpc"], "home/paper", episodes=8, controllers=False)
        >>> board.lead("hindsight", "mpc").verdict
        'ahead'
    """

    mean: float
    low: float
    high: float
    verdict: str

    def __repr__(self) -> str:
        figures = f"mean={self.mean:z.3f}, low={self.low:z.3f}, high={self.high:z.3f}"
        return f"Lead({figures}, verdict={self.verdict!r})"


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
    saving: Saving | None = None  # against idle, where the cost is a bill
    interface: str | None = None  # of a user's policy or an agent
    wrappers: tuple[str, ...] = ()
    by_seed: Floats = field(default_factory=lambda: np.zeros((1, 0)))  # the return of each episode
    runs: int = 1  # how many of its seeds differ in their returns
    over_limit: bool = False  # it is cheap by breaking a constraint that the environment leaves to it
    view: str = CENTRAL
    messages: float | None = None
    saw_these_days: bool = False
    fitted_on_synthetic: bool = False
    uses_model: bool | None = None  # None is not stated
    starts: Ints | None = None  # of the ceiling's episodes, in the series that they share
    room: Estimate | None = None  # in score, up to the ceiling

    @property
    def returns(self) -> Floats:
        """The return of each episode, as a mean over the seeds."""
        return np.asarray(self.by_seed.mean(axis=0))

    @property
    def is_bound(self) -> bool:
        return self.information in (CEILING, HINDSIGHT)

    @property
    def yearly_saving(self) -> float | None:
        return self.saving.amount if self.saving and self.saving.days is None else None

    @property
    def controller(self) -> str:
        """The name without a limit on the rounds."""
        return self.name if self.trainings else re.sub(rf" \({ROUNDS}=\d+\)$", "", self.name)

    @property
    def is_blind(self) -> bool:
        return not self.trainings and self.name in BLIND

    @property
    def steps(self) -> int | None:
        """The steps of its longest training, if every seed states them."""
        stated = [training.steps for training in self.trainings if training.steps is not None]
        return max(stated) if stated and len(stated) == len(self.trainings) else None

    @property
    def verdict(self) -> str:
        return verdict_of(self.lead)


class Ranking(NamedTuple):
    """The entries of one table."""

    conditions: Conditions
    entries: list[Entry]  # the cheapest first
    unranked: tuple[str, ...] = ()  # they beat the hindsight bound, so one of the two is wrong
    period_of: Ints | None = None  # of each episode; those of one period count as one
    slack: float = 1.0  # of the hindsight bound; a true score is up to this factor larger
    over_budget: tuple[Entry, ...] = ()  # left out for their steps
    users: frozenset[str] = frozenset()  # the entries that the user brought or named

    @property
    def periods(self) -> int | None:
        """How many of the episodes are distinct."""
        return None if self.period_of is None else int(self.period_of.max()) + 1

    @property
    def ceiling(self) -> Entry | None:
        return next((one for one in self.entries if one.information == CEILING and one.score), None)

    def named(self, name: str) -> Entry | None:
        """Find an entry. Of two with one name, it is the causal one."""
        found = (entry for entry in self.entries if entry.name == name)
        return min(found, key=lambda entry: CLASSES.index(entry.information), default=None)

    def lead(self, entry: Entry, rival: Entry) -> Estimate | None:
        """Estimate by how much an entry scores more than another, paired by episode."""
        idle, best = self.named("idle"), self.named(HINDSIGHT)
        if not (idle and best and entry.score and rival.score):
            return None
        savings, gains = entry.by_seed - rival.returns, best.returns - idle.returns
        lead = share_of_gain(savings, gains, self.period_of, entry.runs)
        if (starts := entry.starts if rival.starts is None else rival.starts) is not None:
            lead = with_overlaps(lead, savings, gains, starts, self.conditions.params.episode_slots)
        if lead.noises and rival.runs > 1:
            of_seeds = Noise(float(rival.score.by_seed.std(ddof=1)) / rival.runs**0.5, rival.runs - 1)
            lead = lead._replace(noises=(*lead.noises, of_seeds))
        return lead

    @property
    def scored(self) -> bool:
        return self.entries[0].score is not None

    @property
    def is_loose(self) -> bool:
        """Whether the bound is so loose that a score is known only as a range."""
        return self.slack > LOOSE

    def range_of(self, entry: Entry) -> Interval | None:
        """Give the lowest and the highest that an entry's true score on these episodes can be."""
        return None if entry.score is None else self._widened(entry, entry.score.value, entry.score.value)

    def interval_of(self, entry: Entry) -> Interval | None:
        """Give the 95% interval of an entry's true score."""
        interval = entry.score and entry.score.interval
        return None if interval is None else self._widened(entry, *interval)

    def _widened(self, entry: Entry, low: float, high: float) -> Interval:
        return widened(low, high, 1.0 if entry.name == HINDSIGHT else self.slack)


def has_teams(board: Ranking) -> bool:
    """Tell whether the views of a table's entries differ in a way that matters."""
    return any(entry.view != CENTRAL and not entry.is_blind for entry in board.entries)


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
        returns, bound = np.array([record.returns for record in seeds]), information in (CEILING, HINDSIGHT)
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
        played = (np.array(one.returns) for one in records if one.information not in (CEILING, HINDSIGHT))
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


def uses_model_in(parts: list[bool | None]) -> bool | None:
    """Tell whether any part uses the model, or give None if that is not known."""
    return True if True in parts else None if None in parts else False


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


def narrowed_to(board: Ranking, interface: str | None, budget: int | None) -> Ranking:
    """Keep the built-in controllers, and the other entries with this interface and within this budget."""

    def within(entry: Entry) -> bool:
        if budget is None or entry.interface is None:
            return True
        return entry.steps is not None and entry.steps <= OVERSHOOT * budget

    alike = [entry for entry in board.entries if interface is None or entry.interface in (None, interface)]
    over = tuple(entry for entry in alike if not within(entry))
    return board._replace(entries=list(filter(within, alike)), over_budget=board.over_budget + over)
