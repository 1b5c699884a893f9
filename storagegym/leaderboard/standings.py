"""What a table says of its entries: their scores, their leads and their classes."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from storagegym._util.arrays import Floats, Ints
from storagegym.agents.learners import OVERSHOOT
from storagegym.baselines.controller import CENTRAL
from storagegym.baselines.hindsight import HINDSIGHT
from storagegym.leaderboard.entries import ROUNDS
from storagegym.leaderboard.published import CEILING
from storagegym.leaderboard.savings import Saving
from storagegym.leaderboard.statistics import Estimate, Noise, share_of_gain, with_overlaps
from storagegym.scoring.scores import LOOSE, Interval, widened
from storagegym.stored.conditions import Conditions
from storagegym.stored.results import Training

# A smaller lead does not show in a score's three decimals, and may be no more than a solver's tolerance.
SMALLEST_LEAD = 0.0005
BOUNDS = (CEILING, HINDSIGHT)
CLASSES = ("causal", "foresight", *BOUNDS)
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
        return self.information in BOUNDS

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


def uses_model_in(parts: list[bool | None]) -> bool | None:
    """Tell whether any part uses the model, or give None if that is not known."""
    return True if True in parts else None if None in parts else False


def narrowed_to(board: Ranking, interface: str | None, budget: int | None) -> Ranking:
    """Keep the built-in controllers, and the other entries with this interface and within this budget."""

    def within(entry: Entry) -> bool:
        if budget is None or entry.interface is None:
            return True
        return entry.steps is not None and entry.steps <= OVERSHOOT * budget

    alike = [entry for entry in board.entries if interface is None or entry.interface in (None, interface)]
    over = tuple(entry for entry in alike if not within(entry))
    return board._replace(entries=list(filter(within, alike)), over_budget=board.over_budget + over)
