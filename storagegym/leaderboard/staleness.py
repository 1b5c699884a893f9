"""Which stored results the present code would still give."""

import inspect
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
from storagegym.stored.conditions import usual_view
from storagegym.stored.results import ResultFile, package_versions

CHECKED_EPISODES = 2
SOLVERS_TOLERANCE = 1e-5


class Present:
    """Today's model of one problem, against which stored results are checked."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.system = problem, problem.system

    @cached_property
    def behaviour(self) -> list[float]:
        return behaviour(self.system)

    @cached_property
    def step_digest(self) -> str | None:
        """The digest of the step. Our systems need none on drawn inputs, where their returns are fixed."""
        if self.system.built_in and self.system.series is None:
            return None
        return step_digest(self.system.seen_with(usual_view(self.system)))

    def has_model_of(self, result: ResultFile) -> bool | None:
        """Tell whether a result is of this model of the system, or give None if its file cannot show that."""
        if result.behaviour is None:
            return None
        if not agree(result.behaviour, self.behaviour):
            return False
        if self.step_digest in (None, result.step_digest):
            return True
        # Another digest shows an edit of the user's only if Python and our own code are the same.
        same_versions = all(
            result.versions.get(name) == package_versions()[name] for name in ("python", "storagegym")
        )
        return False if result.step_digest and same_versions and not self.system.built_in else None

    def outdated(self, results: Sequence[ResultFile], asked: Iterable[Entrant]) -> list[ResultFile]:
        """Pick the results that no longer hold, and name them in a warning.

        A result holds if the model is the same, and if a built-in policy repeats it. One that cannot show
        its model holds as long as the built-in policies beside it repeat all their episodes.
        """
        usual = references(self.problem, built_in_names(self.system))
        built_in = {
            one.name: one for one in (*usual, *with_fewer_rounds(usual), *asked) if one.player.built_in
        }
        unproven = [one for one in results if self.has_model_of(one) is None]
        names = ("idle", HINDSIGHT) if self.system.built_in else built_in
        witnesses = [one for one in unproven if one.name in names]
        stale = [
            one
            for one in results
            if not self._is_current(one, None if one.training else built_in.get(one.name), one in witnesses)
        ]
        if not witnesses or any(one in stale for one in witnesses):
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

    def _is_current(self, result: ResultFile, entrant: Entrant | None, is_witness: bool) -> bool:
        if (same_model := self.has_model_of(result)) is False or entrant is None:
            return same_model is not False
        module = inspect.getmodule(entrant.player.source)
        is_ours = module is not None and module.__name__.startswith("storagegym.")
        # A change of the model, or of a user's controller, may show in a single episode.
        first = result.returns[:CHECKED_EPISODES] if is_ours and not is_witness else result.returns
        try:
            with entrant.playing():
                again = play_episodes(entrant.player, replace(entrant.problem, episodes=len(first)))
        except InputError:
            return False
        stored_marks = result.information, bool(result.saw_these_days), bool(result.fitted_on_synthetic)
        marks = again.information, again.saw_these_days, again.fitted_on_synthetic
        return marks == stored_marks and agree(first, again.returns.tolist(), SOLVERS_TOLERANCE)
