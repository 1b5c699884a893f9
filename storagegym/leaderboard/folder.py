"""A folder of results, and how a new result joins or replaces those in it."""

import warnings
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from storagegym.errors import InputError
from storagegym.leaderboard.entries import Entrant
from storagegym.stored.behaviour import agree
from storagegym.stored.results import Key, ResultFile, locate_results


class ResultFolder:
    """The results of some tasks, kept in step with a folder if there is one. No file is ever deleted."""

    def __init__(self, path: Path | None, fingerprints: Iterable[str]) -> None:
        self.path, wanted = path, set(fingerprints)
        if path is not None:
            path.mkdir(parents=True, exist_ok=True)
        found, self._files = ({}, {}) if path is None else locate_results(path)
        self.results = {key: result for key, result in found.items() if key[0] in wanted}

    def leave_out(self, stale: ResultFile, behaviour: list[float]) -> None:
        """Forget a stale result, and set its file aside if nothing in that would show it to be stale."""
        del self.results[stale.key]
        if stale.behaviour is None or agree(stale.behaviour, behaviour):
            self._set_aside(stale.key)

    def add(self, result: ResultFile) -> None:
        """Keep a result, and write its file."""
        if self.path is not None:
            if self._files.get(result.key) != result.path_in(self.path) or result.key not in self.results:
                self._set_aside(result.key)
            result.save(self.path)
            self._files[result.key] = result.path_in(self.path)
        self.results[result.key] = result

    def take_over(self, newer: Mapping[Key, ResultFile]) -> None:
        """Take in another folder's entries, each of which replaces this folder's with all its seeds."""
        differing = [
            key for key, result in newer.items() if self.results.get(key, result).returns != result.returns
        ]
        self._replace(differing + self._other_seeds(newer))
        for key, result in newer.items():
            if key not in self.results:
                self.add(result)

    def join(self, result: ResultFile, entrant: Entrant, asked: Mapping[Key, Any]) -> None:
        """Add a result that was `asked` for. A list replaces its entry, and a numbered seed joins it."""
        others = [key for key in self._other_seeds(asked) if key[:2] == result.key[:2]]
        earlier = self.results.get(result.key)
        changed = earlier is not None and not agree(earlier.returns, result.returns)
        if not entrant.adds or any(key[2] is None for key in others):
            self._replace(others)
            if result.training and changed and sum(key[:2] == result.key[:2] for key in asked) == 1:
                self._replace([result.key], " To add a training seed instead, give seeds=[N] or --seed N.")
        elif others:
            if not all(_is_same_method(result, self.results[key]) for key in others):
                raise _misfit(self.path, len(others), result, "they were trained in another way")
            if changed and not entrant.stated_seed:
                raise _misfit(self.path, len(others), result, f"another seed {result.key[2]}")
            self._replace([result.key] if changed else [])
        self.add(result)

    def drop_other_seeds(self, key: Key, asked: Mapping[Key, Any]) -> None:
        """Set aside the seeds of an entry that were not asked for."""
        self._replace([other for other in self._other_seeds(asked) if other[:2] == key[:2]])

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


def _is_same_method(first: ResultFile, second: ResultFile) -> bool:
    """Tell whether two seeds may be of one method. Only a saved agent has a task and a hash."""
    assert first.training is not None and second.training is not None
    methods = {first.training.method, second.training.method} - {None}
    return first.training.task == second.training.task and len(methods) <= 1


def _misfit(folder: Path | None, seeds: int, result: ResultFile, cause: str) -> InputError:
    return InputError(
        f"{folder} holds {seeds} other seed(s) of {result.name!r} on {result.conditions.title}, and {cause}. "
        "Give this agent a name of its own, or give all its seeds."
    )
