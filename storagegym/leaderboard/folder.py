"""Stored results: which of them still hold, and how a new one joins or replaces them."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.leaderboard.entries import NamedPolicy, references, with_fewer_rounds
from storagegym.scoring.evaluation import evaluate_on
from storagegym.scoring.names import HINDSIGHT, built_in_names
from storagegym.stored.behaviour import agree
from storagegym.stored.results import Key, ResultFile, locate_results

CHECKED_EPISODES = 2
SOLVERS_TOLERANCE = 1e-5


def outdated(
    results: Sequence[ResultFile], system: System[Any], behaviour: list[float], asked: Iterable[NamedPolicy]
) -> list[ResultFile]:
    """Those results of one task that the present code would not give. Each is named in a warning.

    A built-in policy whose code has changed plays its first episodes again. Files of format 1 do not hold
    the system's behaviour, so idle and hindsight stand in for it. A user's own system may have changed in
    episodes that its behaviour does not cover, so there idle plays them all.
    """
    usual = references(system, built_in_names(system))
    policies = {one.name: one for one in (*usual, *with_fewer_rounds(usual), *asked) if one.built_in}
    stale = [one for one in results if one.behaviour is not None and not agree(one.behaviour, behaviour)]
    for result in results:
        policy = None if result.training or result in stale else policies.get(result.name)
        if policy is not None and not _repeats(result, policy):
            stale.append(result)
    for idle in (one for one in results if one.name == "idle" and one in stale and not system.built_in):
        if idle.behaviour is not None and agree(idle.behaviour, behaviour):
            stale += [one for one in results if one not in stale]
    if any(one.behaviour is None and one.name in ("idle", HINDSIGHT) for one in stale):
        stale += [one for one in results if one.behaviour is None and one not in stale]
    if stale:
        warnings.warn(
            f"The stored results of {', '.join(sorted({one.name for one in stale}))} on "
            f"{results[0].conditions.title} are left out, because the model or the controller has changed "
            "since. Built-in policies are played again where they are needed. Evaluate your own again.",
            stacklevel=2,
        )
    return stale


def _repeats(result: ResultFile, policy: NamedPolicy) -> bool:
    whole = policy.name == "idle" and not policy.system.built_in
    try:
        if result.code == policy.code() and not whole:
            return True
        # A change of ours that alters any return is caught by our tests. A plug-in's may show in one episode.
        ours = policy.source().__module__.startswith("storagegym.")
        first = result.returns[:CHECKED_EPISODES] if ours and not whole else result.returns
        with policy.playing():
            again = evaluate_on(policy.build(), policy.system, len(first), result.conditions.seed)
    except InputError:
        return False
    return agree(first, again.returns.tolist(), SOLVERS_TOLERANCE)


class ResultFolder:
    """The results of some tasks, kept in step with a folder if there is one. No file is ever deleted."""

    def __init__(self, path: Path | None, fingerprints: Iterable[str]) -> None:
        self.path, wanted = path, set(fingerprints)
        if path is not None:
            path.mkdir(parents=True, exist_ok=True)
        found, self._files = ({}, {}) if path is None else locate_results(path)
        self.results = {key: result for key, result in found.items() if key[0] in wanted}

    def leave_out(self, stale: ResultFile, behaviour: list[float]) -> None:
        del self.results[stale.key]
        # Once idle is played again, nothing would show that such a file is out of date.
        if stale.behaviour is None or agree(stale.behaviour, behaviour):
            self._set_aside(stale.key)

    def add(self, result: ResultFile) -> None:
        if self.path is not None:
            if self._files.get(result.key) != result.path_in(self.path) or result.key not in self.results:
                self._set_aside(result.key)
            result.save(self.path)
            self._files[result.key] = result.path_in(self.path)
        self.results[result.key] = result

    def take_over(self, newer: Mapping[Key, ResultFile]) -> None:
        """An entry that another folder holds replaces this folder's, with all its seeds."""
        differing = [
            key for key, result in newer.items() if self.results.get(key, result).returns != result.returns
        ]
        self._replace(differing + self._other_seeds(newer))
        for key, result in newer.items():
            if key not in self.results:
                self.add(result)

    def join(self, result: ResultFile, policy: NamedPolicy, asked: Mapping[Key, Any]) -> None:
        """Add one of the results that were `asked` for, so that no entry holds the seeds of two agents."""
        others = [key for key in self._other_seeds(asked) if key[:2] == result.key[:2]]
        if policy.others == "replaced" or any(key[2] is None for key in others):
            self._replace(others)
            earlier = self.results.get(result.key)
            alone = sum(key[:2] == result.key[:2] for key in asked) == 1
            if result.training and alone and earlier and not agree(earlier.returns, result.returns):
                self._replace([result.key], " To add a training seed instead, give seeds=[N] or --seed N.")
        elif others:
            self._check_seed(result, [self.results[key] for key in others], strict=policy.others == "checked")
        self.add(result)

    def drop_other_seeds(self, key: Key, asked: Mapping[Key, Any]) -> None:
        self._replace([other for other in self._other_seeds(asked) if other[:2] == key[:2]])

    def _check_seed(self, result: ResultFile, others: list[ResultFile], strict: bool) -> None:
        assert result.training is not None
        methods = {one.training.method for one in (result, *others) if one.training}
        earlier = self.results.get(result.key)
        changed = earlier is not None and not agree(earlier.returns, result.returns)
        entry = (
            f"{self.path} holds {len(others)} other seed(s) of {result.name!r} on {result.conditions.title}"
        )
        if strict and (changed or len(methods - {None}) > 1):
            cause = f"another seed {result.training.seed}" if changed else "they were trained in another way"
            raise InputError(f"{entry}, and {cause}. Give this agent its own --name, or give all its seeds.")
        if changed or (earlier is None and len(methods) > 1):
            self._replace([result.key] if changed else [])
            warnings.warn(f"{entry}. They are ranked as one entry with this one.", stacklevel=2)

    def _other_seeds(self, given: Mapping[Key, Any]) -> list[Key]:
        entries = {key[:2] for key in given}
        return [key for key in self.results if key[:2] in entries and key not in given]

    def _replace(self, keys: list[Key], advice: str = "") -> None:
        for key in keys:
            old = self.results.pop(key)
            warnings.warn(
                f"An earlier result of {old.name!r} on {old.conditions.title} is replaced. "
                f"It is kept as {self._set_aside(key)}.{advice}",
                stacklevel=2,
            )

    def _set_aside(self, key: Key) -> Path | None:
        if (file := self._files.pop(key, None)) is None:
            return None
        names = (file.with_name(f"{file.name}.replaced-{number}") for number in count(1))
        return file.rename(next(name for name in names if not name.exists()))
