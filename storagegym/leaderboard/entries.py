"""`Entrant`: a player with the name, the seed and the training under which it is ranked."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from storagegym._util.checks import require_flag, require_seed
from storagegym._util.words import with_settings
from storagegym.aliases import PolicyLike
from storagegym.baselines.hindsight import HINDSIGHT
from storagegym.core.system import System
from storagegym.core.trained_on import STREAMS
from storagegym.errors import ConvergenceWarning, InputError
from storagegym.leaderboard.published import CEILING
from storagegym.policies.names import built_in_names, each_seed
from storagegym.policies.opening import built_in_player, open_policy
from storagegym.policies.player import Player
from storagegym.problems.problem import Problem
from storagegym.stored.conditions import usual_view
from storagegym.stored.fingerprints import method_fingerprint
from storagegym.stored.results import Training
from storagegym.wrappers.setup import Setup

ROUNDS = "max_rounds"  # the option of a negotiating controller, as its name shows it


@dataclass(frozen=True, eq=False)
class Entrant:
    """One row of a table, or one training seed of a row."""

    player: Player
    problem: Problem
    training: Training | None = None
    optional: bool = False  # nobody asked for it by name, so it is left out if it refuses the task
    stated_seed: bool = False  # by the user
    adds: bool = False  # it joins the seeds that are stored under its name, which it would else replace

    @property
    def name(self) -> str:
        return self.player.name

    @contextmanager
    def playing(self) -> Iterator[None]:
        """Silence the warning of a negotiation that stops early, where the table itself limits its rounds."""
        with warnings.catch_warnings():
            if self.optional and self.player.options:
                warnings.simplefilter("ignore", ConvergenceWarning)
            yield


class Statement(NamedTuple):
    """What a user says of an entry, because its policies do not show it."""

    name: str | None = None
    seeds: Sequence[int] | None = None
    steps: int | None = None
    curves: Sequence[Any] | None = None
    split: str | None = None
    uses_model: bool | None = None


def references(problem: Problem, names: Sequence[str]) -> list[Entrant]:
    """Enter built-in policies with their usual options and the task's usual observation."""
    usual = _for_jobs(replace(problem, system=problem.system.seen_with(usual_view(problem.system))))
    players = (open_policy(name, replace(usual, setup=problem.setup)) for name in names)
    return [
        Entrant(one, usual, optional=True) for one in players if one.name != HINDSIGHT or usual.system.scored
    ]


def with_fewer_rounds(entrants: Sequence[Entrant]) -> list[Entrant]:
    """Enter each negotiating controller among the references again, at each of its `round_limits`."""
    return [
        replace(one, player=built_in_player(one.name, one.problem.system, {ROUNDS: limit}))
        for one in entrants
        if one.optional and one.player.origin == "controller"
        for limit in one.player.source.round_limits
    ]


def for_teams(entrants: list[Entrant]) -> list[Entrant]:
    """Add negotiations that talk less, if there is a team to set against them."""
    return entrants + with_fewer_rounds(entrants) if any(one.player.is_team for one in entrants) else entrants


def enter(
    policies: Sequence[PolicyLike], problem: Problem, options: Mapping[str, Any], said: Statement
) -> list[Entrant]:
    """Enter some policies. Several under one name are the training seeds of one entry."""
    system = problem.system
    policies = [one for given in policies for one in each_seed(given, system)]
    _require_fitting(said, len(policies), [*built_in_names(system), CEILING])
    usual = usual_view(system)
    view = {option: value for option, value in system.params.view().items() if usual[option] != value}
    as_seeds, entrants = said.name is not None and len(policies) > 1, list[Entrant]()
    for number, given in enumerate(policies):
        player = open_policy(given, problem, options)
        if player.built_in and any(item is not None for item in said):
            raise InputError(
                f"The built-in policy {player.name!r} keeps its name. Give it no other name, seed or steps."
            )
        if said.name is None and player.origin == "agent" and player.name in built_in_names(system):
            raise InputError(
                f"This agent has the name of the built-in {player.name!r}. Give it another name."
            )
        training = _known(player, system) | _stated(said, number, player)
        if as_seeds and any(player.source is other.player.source for other in entrants):
            training["unconfirmed_seed"] = True
        is_trained = as_seeds or said.split or training.keys() - {"split"}
        title = player.name if player.origin == "agent" else _with_view(player, view)
        entrants.append(
            Entrant(
                replace(player, name=said.name or title),
                _for_jobs(problem),
                _validated({"seed": number if as_seeds else 0} | training) if is_trained else None,
                stated_seed=said.seeds is not None,
                adds=said.seeds is not None or (player.origin == "agent" and not as_seeds),
            )
        )
    return entrants


def _with_view(player: Player, view: Mapping[str, Any]) -> str:
    """Put the observation options that are not the task's own into a name, among its controller's options."""
    name = player.name.removesuffix(with_settings("", player.options))
    return with_settings(name, {**view, **player.options})


def _for_jobs(problem: Problem) -> Problem:
    """Leave out the user's environment, which a player no longer needs and a worker may not get."""
    return replace(problem, setup=Setup(problem.system))


def _require_fitting(said: Statement, count: int, taken: Sequence[str]) -> None:
    name = said.name
    if name is not None and (
        not isinstance(name, str) or name in taken or not name.strip() or not name.isprintable()
    ):
        raise InputError(
            f"An entry's name cannot be {name!r}. Use printable text that is no built-in policy's name."
        )
    if not count or (said.seeds is not None and len(said.seeds) != count):
        raise InputError(f"{name or 'An entry'} has {count} policies. Give one for each training seed.")
    if said.split not in (None, *STREAMS):
        raise InputError(f"training_split cannot be {said.split!r:.60}. Use one of: {', '.join(STREAMS)}.")
    if said.curves is not None and len(said.curves) != count:
        raise InputError(
            f"There are {len(said.curves)} curves for {count} policies. Give a list with one for each."
        )


def _stated(said: Statement, number: int, player: Player) -> dict[str, Any]:
    """Give the fields of `Training` that the user has stated."""
    stated: dict[str, Any] = {}
    if said.seeds is not None:
        stated["seed"] = require_seed(said.seeds[number])
    if said.steps is not None:
        # SB3 starts its count anew at each `learn`, so that count can only correct a statement upwards.
        _validated({"seed": 0, "steps": said.steps})
        stated["steps"] = max(said.steps, player.counted_steps)
    if said.split is not None:
        if player.trained_on is not None and player.trained_on.split not in (None, said.split):
            raise InputError(
                f"{said.name or player.name} comes with the split {player.trained_on.split!r}, and not "
                f"{said.split!r}. Leave out training_split, or give as_policy its training's environment."
            )
        stated["split"] = said.split
    if said.uses_model is not None:
        stated["uses_model"] = require_flag("uses_model", said.uses_model)
        if (about := player.description) and (about.uses_model or about.builds_on) and not said.uses_model:
            raise InputError(f"The agent {player.name} uses the model. Leave out uses_model.")
    if said.curves is not None:
        stated["curve"] = np.asarray(said.curves[number], object).tolist()
    return stated


def _known(player: Player, system: System[Any]) -> dict[str, Any]:
    """Give the fields of `Training` that the player itself shows."""
    known: dict[str, Any] = {"split": player.split}
    if player.trained_on is not None:
        differing = player.trained_on.differences(system.trained_on, system.params.plain_defaults())
        known["trained_for_other"] = differing or None
    if (about := player.description) is not None:
        known |= {"seed": about.seed, "steps": about.steps, "seconds": about.seconds, "task": about.task}
        known |= {"builds_on": about.builds_on, "method": method_fingerprint(about), "curve": about.scores}
        known["uses_model"] = bool(about.uses_model or about.builds_on)
    return {name: value for name, value in known.items() if value is not None}


def _validated(training: dict[str, Any]) -> Training:
    try:
        return Training(**training)
    except ValidationError:
        raise InputError(
            f"The training {training!s:.200} cannot be stored. Use whole numbers, 0 or more, and for a "
            "curve pairs of steps and a score."
        ) from None
