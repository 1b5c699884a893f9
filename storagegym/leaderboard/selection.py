"""Which comparisons make up a leaderboard."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from storagegym.baselines.catalog import usual_names
from storagegym.core.task import TaskDefinition
from storagegym.errors import InputError
from storagegym.leaderboard.comparison import Comparison
from storagegym.leaderboard.entries import Statement, enter, references
from storagegym.leaderboard.published import CEILING, published_conditions, published_entries
from storagegym.policies.agent import shipped_agents
from storagegym.problems.problem import Problem, open_task
from storagegym.stored.conditions import Conditions
from storagegym.stored.results import ResultFile
from storagegym.tasks.registry import all_tasks

QUICK_SHARE = 8


@dataclass(frozen=True)
class Request:
    """Which tasks are asked for, and with which inputs."""

    named: list[TaskDefinition]
    data: Any
    prices: Any
    settings: dict[str, Any]
    episodes: int | str | None
    quick: bool
    as_they_are: bool = False  # a group of tasks means them on their own inputs
    published: bool = True

    def new_comparisons(self) -> list[Comparison]:
        """Make one for each task that is asked for."""
        tasks = self.named or [
            task
            for task in all_tasks().values()
            if not task.preset and (self.data is not None or not task.measured)
        ]
        if self.data is not None and not any(task.takes_data for task in tasks):
            raise InputError(
                "No task that is asked for takes data. Leave out --data, or name a measured task."
            )
        if self.prices is not None and not any(map(self._takes_prices, tasks)):
            markets = " and ".join(name for name, task in all_tasks().items() if task.market)
            raise InputError(f"--prices goes to {markets}, which needs --data, or to a --task named alone.")
        return [self._new(task) for task in tasks]

    def stored_comparisons(self, folder: Path, records: Collection[ResultFile]) -> list[Comparison]:
        """Make one for each fingerprint that fits the request, and for each named task that has none."""
        if changes := self.settings.keys() - {"data_options", "price_options"}:
            raise InputError(f"Stored results keep their parameters. Leave out --set {min(changes)}.")
        found = {
            record.fingerprint: record.conditions
            for record in records
            if (not self.named or record.conditions.task in self.named)
            and not (self.as_they_are and record.conditions.group != record.conditions.task.group)
            and self._has_its_episodes(record.conditions)
        }
        lacking = [task for task in self.named if all(one.task != task for one in found.values())]
        if not found and not lacking:
            held = "no results of that many episodes" if records else "no result files"
            raise InputError(f"{folder} holds {held}. Make some with `storagegym evaluate --out {folder}`.")
        return [self._stored(one, records) for one in found.values()] + [self._new(one) for one in lacking]

    def _has_its_episodes(self, conditions: Conditions) -> bool:
        if self.episodes == "all":
            return bool(conditions.parameters.get("each_once"))
        wanted = _quick_episodes(conditions.task) if self.quick else self.episodes
        return wanted in (None, conditions.episodes)

    def _takes_prices(self, task: TaskDefinition) -> bool:
        return self.named == [task] or task.market

    def _problem(
        self, task: TaskDefinition, data: Any, prices: Any, changes: dict[str, Any], episodes: Any
    ) -> Problem:
        keywords = {**self.settings, **changes}
        # How to read a file concerns only the tasks that get it.
        if data is None and self.data is not None:
            keywords.pop("data_options", None)
        if prices is None and (self.prices is not None or (data is None and self.data is not None)):
            keywords.pop("price_options", None)
        return open_task(task.name, {"data": data, "prices": prices, **keywords}, episodes)

    def _is_all_published(self, conditions: Conditions, own: Collection[ResultFile] = ()) -> bool:
        """Tell whether a table needs no system, whose inputs and compiled code take long to make."""
        entries = published_entries(conditions) if self.published and self.data is self.prices is None else []
        is_whole = {one.name for one in entries}.issuperset(usual_names(conditions.task))
        return is_whole and all(one in entries or one.information == CEILING for one in own)

    def _new(self, task: TaskDefinition) -> Comparison:
        if not (self.settings or self.quick or self.episodes):
            for conditions in published_conditions(task):
                if not any(conditions.users_inputs) and self._is_all_published(conditions):
                    return Comparison(conditions)
        data, prices = (
            self.data if task.takes_data else None,
            self.prices if self._takes_prices(task) else None,
        )
        problem = self._problem(task, data, prices, {}, self.episodes)
        if self.quick:
            problem = replace(problem, episodes=min(_quick_episodes(task), problem.episodes))
        return full_comparison(problem)

    def _stored(self, conditions: Conditions, records: Collection[ResultFile]) -> Comparison:
        """Make the comparison of stored results. Where its system cannot be made again, they stand alone."""
        task, prices = conditions.task, self.prices if conditions.users_inputs[1] else None
        obstacle = "it ran on other data, prices or version. Pass the same files, or evaluate again"
        if conditions.subclass:
            obstacle = f"it ran on the class {conditions.subclass}. Register that, or use storagegym.compare"
        elif conditions.data is not None and self.data is None:
            obstacle = "they need its data. Pass --data"
        elif conditions.data is None and conditions.prices and self.prices is None:
            obstacle = "they need its prices. Pass --prices"
        own = [record for record in records if record.fingerprint == conditions.fingerprint]
        if self._is_all_published(conditions, own):
            return Comparison(conditions)
        was_withheld = any(record.score_withheld for record in own)
        # A field task may have run on the given data, or on its own.
        sources = [None] if conditions.data is None else [self.data] if task.measured else [self.data, None]
        for data in () if conditions.subclass else sources:
            try:
                problem = self._problem(task, data, prices, conditions.changes, conditions.episodes)
            except InputError:
                if data is not None:
                    raise
                continue
            if (
                Conditions.of(problem.system, conditions.episodes, conditions.seed).fingerprint
                == conditions.fingerprint
            ):
                return full_comparison(replace(problem, seed=conditions.seed, named_split=not was_withheld))
        present = {record.name for record in own}
        if missing := [name for name in usual_names(task) if name not in present]:
            where = f"{conditions.title} ({conditions.fingerprint})"
            warnings.warn(f"{where} lacks {', '.join(missing)}, because {obstacle}.", stacklevel=2)
        return Comparison(conditions)


def _quick_episodes(task: TaskDefinition) -> int:
    return max(task.episodes // QUICK_SHARE, 2)


def full_comparison(problem: Problem) -> Comparison:
    """Enter every controller, and the shipped agents if the task is the one that they were trained for."""
    system = problem.system
    entrants, conditions = (
        references(problem, usual_names(system.task, system.market)),
        Conditions.of(system, problem.episodes, problem.seed),
    )
    for name in () if conditions.changes else shipped_agents(system):
        try:
            entrants += [replace(agent, optional=True) for agent in enter([name], problem, {}, Statement())]
        except InputError as error:
            warnings.warn(f"{name} is left out of {conditions.title}. {error}", stacklevel=2)
    return Comparison.of(problem, entrants)
