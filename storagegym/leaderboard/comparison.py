"""Playing the results that a ranking lacks, and keeping each as soon as it is finished."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from operator import call
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from storagegym._util.progress import progress
from storagegym.baselines.hindsight import Bound, bound_of
from storagegym.core.batch import Batch
from storagegym.errors import InputError
from storagegym.leaderboard.entries import NamedPolicy
from storagegym.leaderboard.folder import ResultFolder, outdated
from storagegym.parallel import run_jobs
from storagegym.policies.agent import Agent
from storagegym.scoring.evaluation import Evaluation, evaluate_on
from storagegym.scoring.hindsight_cache import HindsightCache
from storagegym.scoring.names import HINDSIGHT
from storagegym.scoring.policies import prepare
from storagegym.stored.behaviour import behaviour
from storagegym.stored.conditions import Conditions
from storagegym.stored.results import Key, ResultFile, package_versions, result_key


@dataclass(frozen=True, eq=False)
class Comparison:
    """Policies on one task. Without any, its system is not at hand, and stored results are ranked alone."""

    conditions: Conditions
    policies: Sequence[NamedPolicy]

    @cached_property
    def behaviour(self) -> list[float]:
        return behaviour(self.policies[0].system)

    def outdated(self, results: Iterable[ResultFile]) -> list[ResultFile]:
        own = [result for result in results if result.fingerprint == self.conditions.fingerprint]
        if not own or not self.policies:
            return []
        return outdated(own, self.policies[0].system, self.behaviour, self.policies)


class _Job(NamedTuple):
    work: Callable[[], Any]  # in a worker
    finish: Callable[[Any], None]  # in the client, which alone writes files


def run_comparisons(
    comparisons: Sequence[Comparison],
    stored: Mapping[Key, ResultFile],
    *,
    out: Path | None = None,
    resume: bool = True,
    processes: int = 1,
    scheduler: str | None = None,
) -> list[ResultFile]:
    """Every result under the comparisons' conditions: those `stored`, those in `out`, and the missing ones.

    Without `resume`, only a built-in policy's earlier result stands, because a user's may have changed.
    """
    wanted = _wanted(comparisons)
    folder = _gather(comparisons, stored, out)

    def keep(key: Key, outcome: Evaluation | Warning, reached: list[float] | None = None) -> None:
        comparison, policy = wanted[key]
        if isinstance(outcome, Warning):
            warnings.warn(
                f"{policy.name} is left out of {comparison.conditions.title}. {outcome}", stacklevel=2
            )
        else:
            folder.join(_result(comparison, policy, outcome, reached), policy, wanted)

    plays, optima, present = {}, [], {key[:2] for key in folder.results}
    for key, (comparison, policy) in wanted.items():
        if policy.optional and key[:2] in present:
            continue
        if key in folder.results and (resume or policy.built_in):
            if policy.others == "replaced":
                folder.drop_other_seeds(key, wanted)
        elif policy.built_in and policy.policy == HINDSIGHT:
            optima += _hindsight_jobs(comparison.conditions, policy, partial(keep, key))
        else:
            plays[key] = _Job(partial(_play, comparison.conditions, policy), partial(keep, key))
    order = _systems_in_turn(plays, wanted) if processes > 1 else plays
    jobs = [plays[key] for key in order] + optima  # the short jobs last, to fill the workers evenly
    with progress("Evaluating", bool(plays) + bool(optima)) as advance:
        works = [job.work for job in jobs]
        for index, outcome in run_jobs(call, works, processes=processes, scheduler=scheduler):
            jobs[index].finish(outcome)
            advance(1 / len(plays if index < len(plays) else optima))
    # Files of earlier formats do not say which days they played.
    known = {one.conditions.fingerprint: one.conditions for one in comparisons if one.conditions.sample}
    return [
        one.model_copy(update={"conditions": known.get(one.fingerprint, one.conditions)})
        for one in folder.results.values()
    ]


def _systems_in_turn(keys: Iterable[Key], wanted: Mapping[Key, tuple[Comparison, NamedPolicy]]) -> list[Key]:
    """Workers that begin on one system all compile it. In this order, each finds the others' code on disk."""
    turns: defaultdict[str, Iterator[int]] = defaultdict(count)
    return sorted(keys, key=lambda key: next(turns[wanted[key][1].system.name]))


def _gather(
    comparisons: Sequence[Comparison], stored: Mapping[Key, ResultFile], out: Path | None
) -> ResultFolder:
    """The results that still hold. Where both have an entry, `stored` goes before `out`."""
    fingerprints = {comparison.conditions.fingerprint for comparison in comparisons}
    folder = ResultFolder(out, fingerprints)
    newer = {key: result for key, result in stored.items() if key[0] in fingerprints}
    for comparison in comparisons:
        copied = all(folder.results.get(key) == result for key, result in newer.items())
        stale = comparison.outdated(folder.results.values())
        for result in stale:
            folder.leave_out(result, comparison.behaviour)
        for result in stale if copied else comparison.outdated(newer.values()):
            newer.pop(result.key, None)
    folder.take_over(newer)
    return folder


def _wanted(comparisons: Sequence[Comparison]) -> dict[Key, tuple[Comparison, NamedPolicy]]:
    wanted: dict[Key, tuple[Comparison, NamedPolicy]] = {}
    for comparison in comparisons:
        for policy in comparison.policies:
            key = result_key(comparison.conditions.fingerprint, policy.name, policy.training)
            if key in wanted and not policy.built_in:
                seed = "" if policy.training is None else f" and the training seed {policy.training.seed}"
                raise InputError(
                    f"Two policies on {comparison.conditions.title} have the name {policy.name!r}{seed}. "
                    "Give each its own --name, or its own --seed."
                )
            wanted.setdefault(key, (comparison, policy))
    return wanted


def _play(conditions: Conditions, named: NamedPolicy) -> Evaluation | Warning:
    try:
        policy, system = prepare(named.build(), named.system)
        with named.playing():
            if named.built_in or isinstance(policy, Agent):
                # Compiling is no part of a decision's time. A user's policy may keep state, and is spared.
                policy.predict(Batch(system, 1).reset(conditions.seed), None, None, deterministic=True)
            evaluation = evaluate_on(policy, system, conditions.episodes, conditions.seed)
    except InputError as error:
        if not named.optional:
            raise
        return UserWarning(error)
    return replace(evaluation, system=cast(Any, None))  # the client has it, with its data


def _hindsight_jobs(conditions: Conditions, policy: NamedPolicy, keep: Callable[..., None]) -> list[_Job]:
    """A job for each episode that the cache lacks. The last to finish makes the result."""
    try:
        policy.build()  # refuses unknown options, and a system that has no solver
    except InputError as error:
        if not policy.optional:
            raise
        keep(UserWarning(error))
        return []
    cache = HindsightCache(policy.system, policy.options)
    seeds = range(conditions.seed, conditions.seed + conditions.episodes)
    solved = {seed: value for seed in seeds if (value := cache.get(seed)) is not None}

    def keep_if_whole() -> None:
        if len(solved) == len(seeds):
            claimed, reached = np.array([solved[seed] for seed in seeds]).T
            keep(Evaluation.of_hindsight(policy.system, conditions.seed, claimed), reached.tolist())

    def finish(seed: int, value: Bound) -> None:
        solved[seed] = value
        cache.put(seed, value)
        keep_if_whole()

    keep_if_whole()
    return [
        _Job(partial(bound_of, policy.system, seed, policy.options), partial(finish, seed))
        for seed in seeds
        if seed not in solved
    ]


def _result(
    comparison: Comparison, policy: NamedPolicy, evaluation: Evaluation, reached: list[float] | None
) -> ResultFile:
    return ResultFile(
        name=policy.name,
        training=policy.training,
        information=evaluation.information,
        fingerprint=comparison.conditions.fingerprint,
        conditions=comparison.conditions,
        seconds_per_decision=evaluation.seconds_per_decision,
        versions=package_versions(),
        returns=evaluation.returns.tolist(),
        violations=evaluation.violations.tolist(),
        behaviour=comparison.behaviour,
        code=policy.code(),
        reached=reached,
        interface=policy.interface,
        wrappers=policy.wrappers,
        view=cast(Any, evaluation.view),
        messages=evaluation.messages,
    )
