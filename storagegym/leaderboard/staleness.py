"""Which stored results the present code would still give."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

from storagegym.baselines.hindsight import HINDSIGHT
from storagegym.errors import InputError
from storagegym.leaderboard.entries import Entrant, references, with_fewer_rounds
from storagegym.policies.names import built_in_names
from storagegym.problems.problem import Problem
from storagegym.scoring.evaluation import play_episodes
from storagegym.stored.behaviour import agree, behaviour, step_digest
from storagegym.stored.results import ResultFile, package_versions

CHECKED_EPISODES = 2
SOLVERS_TOLERANCE = 1e-5


class Present:
    """What today's code makes of one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.system = problem, problem.system

    @cached_property
    def behaviour(self) -> list[float]:
        return behaviour(self.system)

    @cached_property
    def step_digest(self) -> str | None:
        """That of a user's own system. A change of ours that alters any return is caught by our tests."""
        return None if self.system.built_in else step_digest(self.system)

    def has_model_of(self, result: ResultFile) -> bool | None:
        """Tell whether a result is of this model of the system, or give None if its file cannot show that."""
        if result.behaviour is None:
            return None
        if not agree(result.behaviour, self.behaviour):
            return False
        # The digest is of Python's instructions and of our own code too, so it holds within one version only.
        same_versions = all(
            result.versions.get(name) == package_versions()[name] for name in ("python", "storagegym")
        )
        if self.step_digest is not None and not (result.step_digest and same_versions):
            return None
        return result.step_digest == self.step_digest

    def outdated(self, results: Sequence[ResultFile], asked: Iterable[Entrant]) -> list[ResultFile]:
        """Pick the results that no longer hold, and name them in a warning.

        A result holds if the model is the same, and if a built-in policy repeats its returns. One that cannot
        show its model holds as long as the built-in policies beside it do.
        """
        usual = references(self.problem, built_in_names(self.system))
        built_in = {
            one.name: one for one in (*usual, *with_fewer_rounds(usual), *asked) if one.player.built_in
        }
        stale = [
            one
            for one in results
            if not self._is_current(one, None if one.training else built_in.get(one.name))
        ]
        witnesses = ("idle", HINDSIGHT) if self.system.built_in else built_in
        unproven = [one for one in results if self.has_model_of(one) is None]
        if any(one.name in witnesses and one in stale for one in unproven):
            stale += [one for one in unproven if one not in stale]
        if stale:
            warnings.warn(
                f"The stored results of {', '.join(sorted({one.name for one in stale}))} on "
                f"{results[0].conditions.title} are left out, because the model or the controller has "
                "changed since, or rounds otherwise on this processor. Built-in policies are played again "
                "where they are needed. Evaluate your own again.",
                stacklevel=2,
            )
        return stale

    def _is_current(self, result: ResultFile, entrant: Entrant | None) -> bool:
        if (same_model := self.has_model_of(result)) is False or entrant is None:
            return same_model is not False
        is_ours = str(getattr(entrant.player.source, "__module__", "")).startswith("storagegym.")
        trusted = is_ours and (same_model or self.system.built_in)  # any other change may show in one episode
        first = result.returns[:CHECKED_EPISODES] if trusted else result.returns
        try:
            with entrant.playing():
                again = play_episodes(entrant.player, replace(entrant.problem, episodes=len(first)))
        except InputError:
            return False
        return agree(first, again.returns.tolist(), SOLVERS_TOLERANCE)
