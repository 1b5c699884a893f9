"""Playing the results that a ranking lacks, and keeping each as soon as it is finished."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from operator import call
from pathlib import Path
from typing import Any, NamedTuple, Self, cast

import numpy as np

from storagegym._util.arrays import Floats
from storagegym._util.progress import progress
from storagegym.baselines.hindsight import HINDSIGHT, Bound, bound_of
from storagegym.baselines.play import bills_monthly
from storagegym.core.batch import Batch
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.leaderboard.entries import Entrant, for_teams
from storagegym.leaderboard.folder import ResultFolder
from storagegym.leaderboard.published import (
    CEILING,
    beside,
    is_built_in,
    published_ceiling,
    published_entries,
)
from storagegym.leaderboard.staleness import Present
from storagegym.parallel import run_jobs
from storagegym.policies.player import BarePolicy, Player
from storagegym.problems.problem import Problem
from storagegym.scoring.evaluation import Evaluation, hindsight_evaluation, play_episodes
from storagegym.scoring.hindsight_cache import HindsightCache
from storagegym.stored.behaviour import agree
from storagegym.stored.conditions import Conditions
from storagegym.stored.results import Key, ResultFile, Training, package_versions, result_key

SAMPLED_MOMENTS = 64  # of an episode, at which a policy is asked twice


@dataclass(frozen=True, eq=False)
class Comparison:
    """The entrants of one table. Where its inputs are not at hand, it has no problem and no entrants."""

    conditions: Conditions
    problem: Problem | None = None
    entrants: Sequence[Entrant] = ()

    @classmethod
    def of(cls, problem: Problem, entrants: list[Entrant]) -> Self:
        """Set these entrants against each other."""
        return cls(
            Conditions.of(problem.system, problem.episodes, problem.seed), problem, for_teams(entrants)
        )

    @cached_property
    def present(self) -> Present:
        assert self.problem is not None
        return Present(self.problem)

    def own(self, results: Iterable[ResultFile]) -> list[ResultFile]:
        """Pick the results of this table. A ceiling always comes from the package."""
        fingerprint = self.conditions.fingerprint
        return [one for one in results if one.fingerprint == fingerprint and one.information != CEILING]

    def outdated(self, results: Iterable[ResultFile], published: Sequence[ResultFile]) -> list[ResultFile]:
        """Pick those results of this table that no longer hold. The tests vouch for the published ones."""
        own = [one for one in self.own(results) if one not in published]
        return self.present.outdated(own, self.entrants) if own and self.problem else []

    def still_true(self, published: list[ResultFile], at_hand: Iterable[ResultFile]) -> list[ResultFile]:
        """Keep the published results, unless they would meet results of a model that was edited since."""
        meets_others = any(not one.optional for one in self.entrants)
        meets_others |= any(one not in published for one in self.own(at_hand))
        if self.problem is None or not meets_others:
            return published
        return [one for one in published if agree(one.behaviour or [], self.present.behaviour)]

    def completed(self, own: list[ResultFile], published: list[ResultFile]) -> list[ResultFile]:
        """Add to a table's own results the published ones that it lacks, and the ceiling."""
        results, ceiling = own + beside(own, published), published_ceiling(self.conditions)
        if ceiling and any(agree(one.behaviour or [], ceiling.behaviour or []) for one in results):
            results += beside(results, [ceiling])
        # A stored result may lack its sample, which is known here.
        known = {"conditions": self.conditions} if self.conditions.sample else {}
        return [one.model_copy(update=known) for one in results]


class Gathered(NamedTuple):
    """The results of some tables."""

    results: list[ResultFile]
    users: set[tuple[str, str]]  # the fingerprint and the name of each entry that the user brought or named


class _Job(NamedTuple):
    work: Callable[[], Any]  # in a worker
    finish: Callable[[Any], None]  # in the client, which alone writes files


def run_comparisons(
    comparisons: Sequence[Comparison],
    stored: Mapping[Key, ResultFile],
    *,
    out: Path | None = None,
    resume: bool = True,
    published: bool = True,
    shows_published: bool = True,
    processes: int = 1,
    scheduler: str | None = None,
) -> Gathered:
    """Gather the results of these tables: those `stored`, in `out` and `published`, and the missing ones.

    Without `resume`, only a built-in policy's earlier result stands, because a user's may have changed.
    """
    wanted = _wanted(comparisons)
    folder = ResultFolder(out, (one.conditions.fingerprint for one in comparisons))
    tables, at_hand = (
        {one.conditions.fingerprint: one for one in comparisons},
        [*stored.values(), *folder.results.values()],
    )
    shipped = {
        fingerprint: one.still_true(published_entries(one.conditions), at_hand) if published else []
        for fingerprint, one in tables.items()
    }
    _gather(comparisons, stored, folder, shipped)
    for result in (one for results in shipped.values() for one in results if is_built_in(one)):
        is_missing = result.key not in folder.results
        if is_missing and (
            wanted[result.key][1].optional
            if result.key in wanted
            else not tables[result.fingerprint].entrants
        ):
            folder.add(result)
    shown = shipped if shows_published else {fingerprint: [] for fingerprint in shipped}

    def keep(
        key: Key, outcome: tuple[Evaluation, Training | None] | Warning, reached: list[float] | None = None
    ) -> None:
        comparison, entrant = wanted[key]
        if isinstance(outcome, Warning):
            warnings.warn(
                f"{entrant.name} is left out of {comparison.conditions.title}. {outcome}", stacklevel=2
            )
        else:
            folder.join(_result(comparison, entrant.player, *outcome, reached), entrant, wanted)

    plays, optima, present = {}, [], {key[:2] for key in folder.results}
    present |= {one.key[:2] for results in shown.values() for one in results if one.training}
    for key, (_, entrant) in wanted.items():
        if entrant.optional and key[:2] in present and (entrant.training or key not in folder.results):
            continue
        if _still_stands(folder.results.get(key), entrant, resume):
            if not entrant.adds:
                folder.drop_other_seeds(key, wanted)
        elif entrant.player.origin == "hindsight":
            optima += _hindsight_jobs(entrant, partial(keep, key))
        else:
            plays[key] = _Job(partial(_play, entrant), partial(keep, key))
    order = _systems_in_turn(plays, wanted) if processes > 1 else plays
    jobs = [plays[key] for key in order] + optima  # the short jobs last, to fill the workers evenly
    with progress("Evaluating", bool(plays) + bool(optima)) as advance:
        works = [job.work for job in jobs]
        for index, outcome in run_jobs(call, works, processes=processes, scheduler=scheduler):
            jobs[index].finish(outcome)
            advance(1 / len(plays if index < len(plays) else optima))
    gathered = Gathered([], {key[:2] for key, (_, entrant) in wanted.items() if not entrant.optional})
    for fingerprint, comparison in tables.items():
        own = comparison.own(folder.results.values())
        gathered.users.update(
            one.key[:2]
            for one in own
            if not (is_built_in(one) or one in shipped[fingerprint] or one.key in wanted)
        )
        gathered.results.extend(comparison.completed(own, shown[fingerprint]))
    return gathered


def _still_stands(stored: ResultFile | None, entrant: Entrant, resume: bool) -> bool:
    """Tell whether a stored result spares an entrant from playing."""
    if stored is None or (stored.score_withheld and entrant.problem.scores_seen_days):
        return False
    # Earlier formats lack what a yearly saving needs, and what shows that a changed task's bound is loose.
    is_needed = stored.name == "idle" or not entrant.optional
    if is_needed and stored.monthly_costs is None and bills_monthly(entrant.problem.system):
        return False
    if stored.name == HINDSIGHT and stored.reached is None and not stored.conditions.is_the_tasks_own:
        return False
    return resume or entrant.player.built_in


def _systems_in_turn(keys: Iterable[Key], wanted: Mapping[Key, tuple[Comparison, Entrant]]) -> list[Key]:
    """Order jobs so that workers begin on different systems, and then find each other's compiled code."""
    turns: defaultdict[str, Iterator[int]] = defaultdict(count)
    return sorted(keys, key=lambda key: next(turns[wanted[key][1].problem.system.name]))


def _gather(
    comparisons: Sequence[Comparison],
    stored: Mapping[Key, ResultFile],
    folder: ResultFolder,
    published: Mapping[str, list[ResultFile]],
) -> None:
    """Leave in the folder the results that still hold. Where both have an entry, `stored` goes first."""
    newer = {
        key: result for key, result in stored.items() if key[0] in published and result.information != CEILING
    }
    for comparison in comparisons:
        copied = all(folder.results.get(key) == result for key, result in newer.items())
        vouched = published[comparison.conditions.fingerprint]
        stale = comparison.outdated(folder.results.values(), vouched)
        for result in stale:
            folder.leave_out(result, comparison.present.behaviour)
        for result in stale if copied else comparison.outdated(newer.values(), vouched):
            newer.pop(result.key, None)
    folder.take_over(newer)


def _wanted(comparisons: Sequence[Comparison]) -> dict[Key, tuple[Comparison, Entrant]]:
    wanted: dict[Key, tuple[Comparison, Entrant]] = {}
    for comparison in comparisons:
        for entrant in comparison.entrants:
            key = result_key(comparison.conditions.fingerprint, entrant.name, entrant.training)
            if key in wanted and not entrant.player.built_in:
                seed = "" if entrant.training is None else f" and the training seed {entrant.training.seed}"
                raise InputError(
                    f"Two policies on {comparison.conditions.title} have the name {entrant.name!r}{seed}. "
                    "Give each its own name, or its own seed."
                )
            wanted.setdefault(key, (comparison, entrant))
    return wanted


def _play(entrant: Entrant) -> tuple[Evaluation, Training | None] | Warning:
    """Play an entrant's episodes. An optional one that refuses the task gives the reason instead."""
    player, problem, training = entrant.player, entrant.problem, entrant.training
    try:
        with entrant.playing():
            policy, batch = player.start(problem.system, 1)
            if player.origin != "user":  # so that compiling is not timed; a user's policy may count its calls
                policy.predict(batch.reset(problem.seed), None, None, deterministic=True)
            evaluation = play_episodes(replace(player, build=lambda: policy), problem)
    except InputError as error:
        if not entrant.optional:
            raise
        return UserWarning(error)
    if (
        training
        and player.origin == "user"
        and not entrant.stated_seed
        and _acts_at_random(policy, batch.system)
    ):
        training = training.model_copy(update={"unconfirmed_seed": True})
    return replace(evaluation, system=cast(Any, None)), training  # the client has the system, with its data


def _acts_at_random(policy: BarePolicy, system: System[Any]) -> bool:
    """Tell whether a policy answers the same observations otherwise when it is asked again."""
    batch = Batch(system, SAMPLED_MOMENTS)
    observations, starting = batch.stagger(batch.reset(0)), np.ones(batch.rows, bool)
    first, second = (
        policy.predict(observations.copy(), None, starting, deterministic=True)[0] for _ in range(2)
    )
    return not np.array_equal(first, second)


def _hindsight_jobs(entrant: Entrant, keep: Callable[..., None]) -> list[_Job]:
    """Make a job for each episode that the cache lacks. The last to finish makes the result."""
    problem, options = entrant.problem, entrant.player.options
    try:
        entrant.player.build()  # refuses unknown options, and a system that has no solver
    except InputError as error:
        if not entrant.optional:
            raise
        keep(UserWarning(error))
        return []
    cache, seeds = (
        HindsightCache(problem.system, options),
        range(problem.seed, problem.seed + problem.episodes),
    )
    solved = {seed: value for seed in seeds if (value := cache.get(seed)) is not None}

    def keep_if_whole() -> None:
        if len(solved) == len(seeds):
            bounds = np.array([solved[seed] for seed in seeds]).T
            keep((hindsight_evaluation(problem, bounds), None), bounds[1].tolist())

    def finish(seed: int, value: Bound) -> None:
        solved[seed] = value
        cache.put(seed, value)
        keep_if_whole()

    keep_if_whole()
    return [
        _Job(partial(bound_of, problem.system, seed, options), partial(finish, seed))
        for seed in seeds
        if seed not in solved
    ]


def _result(
    comparison: Comparison,
    player: Player,
    evaluation: Evaluation,
    training: Training | None,
    reached: list[float] | None,
) -> ResultFile:
    def listed(values: Floats | None) -> list[float] | None:
        return None if values is None else values.tolist()

    return ResultFile(
        name=player.name,
        training=training,
        information=evaluation.information,
        fingerprint=comparison.conditions.fingerprint,
        conditions=comparison.conditions,
        seconds_per_decision=evaluation.seconds_per_decision,
        versions=package_versions(),
        returns=evaluation.returns.tolist(),
        violations=evaluation.violations.tolist(),
        behaviour=comparison.present.behaviour,
        step_digest=comparison.present.step_digest,
        monthly_costs=listed(evaluation.monthly_costs),
        wear_costs=listed(evaluation.wear_costs),
        cycles=listed(evaluation.cycles),
        saw_these_days=evaluation.saw_these_days or None,
        score_withheld=evaluation.score_withheld or None,
        fitted_on_synthetic=evaluation.fitted_on_synthetic or None,
        reached=reached,
        interface=cast(Any, player.interface),
        wrappers=None if player.wrappers is None else list(player.wrappers),
        view=cast(Any, evaluation.view),
        messages=evaluation.messages,
    )
