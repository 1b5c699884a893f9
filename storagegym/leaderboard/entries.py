"""A policy with the name under which it is ranked."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from pydantic import ValidationError

from storagegym._jit.code_digest import code_digest
from storagegym._util.checks import require_seed
from storagegym._util.digests import digest
from storagegym.baselines.catalog import controllers
from storagegym.baselines.hindsight import require_options, solver_of
from storagegym.core.system import System
from storagegym.errors import ConvergenceWarning, InputError
from storagegym.policies.adapt import as_policy, live_policy
from storagegym.policies.agent import Agent
from storagegym.policies.wrapped import TeamPolicy, UnwrappedPolicy, other_training
from storagegym.scoring.names import HINDSIGHT, built_in_names, each_seed, find_policy
from storagegym.scoring.policies import make_policy
from storagegym.stored.conditions import changed_parameters, usual_parameters, with_settings
from storagegym.stored.results import ROUNDS, Training
from storagegym.wrappers.as_json import wrapper_from_json, wrapper_to_json
from storagegym.wrappers.base import OWN
from storagegym.wrappers.spelling import as_call


@dataclass(frozen=True, eq=False)
class NamedPolicy:
    name: str
    policy: Any  # a built-in one's name, a Controller class, or anything that `evaluate` takes
    system: System[Any]
    options: Mapping[str, Any] = field(default_factory=dict)
    training: Training | None = None
    # Nobody asked for it by name, so it is left out if it refuses the task or results have its name.
    optional: bool = False
    # What becomes of the other seeds that are stored under its name. They are replaced; or they stay, as the
    # user has numbered this one; or they stay if nothing suggests that they are of another agent.
    others: Literal["replaced", "kept", "checked"] = "replaced"
    interface: Any = None  # how a user's policy or an agent acts
    wrappers: list[str] | None = None
    is_team: bool = False

    @property
    def built_in(self) -> bool:
        return isinstance(self.policy, str)

    def build(self) -> Any:
        """Some controllers fit themselves as they are made, so this is part of a job."""
        if self.built_in:
            return make_policy(self.policy, self.system, **self.options)
        if isinstance(self.policy, type):
            require_options(self.name, self.policy, dict(self.options), given=1)
            return self.policy(self.system, **self.options)
        return self.policy

    @contextmanager
    def playing(self) -> Iterator[None]:
        """Where the table itself limits the rounds, to stop early is no cause for a warning."""
        with warnings.catch_warnings():
            if self.optional and self.options:
                warnings.simplefilter("ignore", ConvergenceWarning)
            yield

    def source(self) -> Any:
        """The class or the solver behind a built-in policy."""
        return solver_of(self.system) if self.policy == HINDSIGHT else controllers(self.system)[self.policy]

    def code(self) -> str | None:
        return code_digest(self.source()) if self.built_in else None


def references(system: System[Any], names: Sequence[str]) -> list[NamedPolicy]:
    """Built-in policies with their usual options and the task's usual observation."""
    usual = system.seen_with(_usual_view(system))
    return [
        NamedPolicy(name, name, usual, optional=True) for name in names if name != HINDSIGHT or system.scored
    ]


def with_fewer_rounds(policies: Sequence[NamedPolicy]) -> list[NamedPolicy]:
    """Each negotiating controller among the references, at each of its `round_limits`."""
    return [
        replace(one, name=with_settings(one.name, {ROUNDS: limit}), options={ROUNDS: limit})
        for one in policies
        if one.built_in and one.optional and one.policy != HINDSIGHT
        for limit in one.source().round_limits
    ]


def for_teams(policies: list[NamedPolicy]) -> list[NamedPolicy]:
    """A team is set against negotiations that talk less, too."""
    return policies + with_fewer_rounds(policies) * any(one.is_team for one in policies)


def enter(
    policies: Sequence[Any],
    system: System[Any],
    options: Mapping[str, Any],
    name: str | None = None,
    seeds: Sequence[int] | None = None,
    steps: int | None = None,
    curves: Sequence[Any] | None = None,
) -> list[NamedPolicy]:
    """Several policies under one `name` are the training seeds of one entry, by default 0, 1, ..."""
    known = built_in_names(system)
    if name is not None and (
        not isinstance(name, str) or name in known or not name.strip() or not name.isprintable()
    ):
        raise InputError(f"--name cannot be {name!r}. Use printable text that is no built-in policy's name.")
    view = {
        option: value
        for option, value in system.params.view().items()
        if _usual_view(system)[option] != value
    }
    policies = [one for given in policies for one in each_seed(given, system)]
    if not policies or (seeds is not None and len(seeds) != len(policies)):
        raise InputError(
            f"{name or 'An entry'} has {len(policies)} policies. Give one for each training seed."
        )
    if curves is not None and len(curves) != len(policies):
        raise InputError(
            f"There are {len(curves)} curves for {len(policies)} policies. Give a list with one for each."
        )
    as_seeds = name is not None and len(policies) > 1
    named = []
    for number, given in enumerate(policies):
        policy = find_policy(given, system)
        if options and not isinstance(policy, str | type):
            raise InputError(f"{given!s:.80} is already built, and takes no options. Leave out --option.")
        if isinstance(policy, str) and any(one is not None for one in (name, seeds, steps, curves)):
            raise InputError(
                f"The built-in policy {policy!r} keeps its name. Give it no other name, seed or steps."
            )
        stated: dict[str, Any] = {
            "steps": steps,
            "seed": None if seeds is None else require_seed(seeds[number]),
        }
        stated["curve"] = None if curves is None else np.asarray(curves[number], object).tolist()
        playing = _as_it_plays(policy, system)
        training = {item: value for item, value in stated.items() if value is not None}
        if playing is not None and playing.interface != OWN and playing.steps:
            training["steps"] = playing.steps
        if isinstance(policy, Agent):
            title, training = policy.description.name, _training_of(policy) | training
            training["steps"] = policy.description.steps
            if name is None and title in known:
                raise InputError(f"This agent has the name of the built-in {title!r}. Give it a --name.")
        else:
            label = given if isinstance(given, str) else getattr(given, "__name__", type(given).__name__)
            title = with_settings(label, {**view, **options})
            training = {"seed": number if as_seeds else 0} | training if as_seeds or training else {}
        if met := _what_it_met(policy.on(system) if isinstance(policy, Agent) else playing):
            flagged = met.keys() - {"split"}
            training = {"seed": 0} | training | met if training or flagged else {}
        others: Any = (
            "kept" if seeds else "checked" if isinstance(policy, Agent) and not as_seeds else "replaced"
        )
        entered = NamedPolicy(name or title, policy, system, options, _validated(training), others=others)
        if playing is not None:
            wrappers = [*map(as_call, playing.stack.wrappers), *playing.foreign]
            entered = replace(
                entered,
                interface=playing.interface,
                wrappers=wrappers,
                is_team=isinstance(playing, TeamPolicy),
            )
        elif not entered.built_in:
            entered = replace(entered, interface=OWN, wrappers=[])
        named.append(entered)
    return named


def _training_of(agent: Agent) -> dict[str, Any]:
    about = agent.description
    # As the files of earlier releases hold it, so that a new seed may join their entries.
    wrappers = [wrapper_to_json(wrapper_from_json(entry), earlier=True) for entry in about.wrappers]
    method = digest(
        [
            about.task,
            about.params,
            about.view_options,
            wrappers,
            about.algo,
            *filter(None, [about.settings, about.sees]),
        ]
    )
    return {item: getattr(about, item) for item in ("seed", "steps", "seconds", "task", "builds_on")} | {
        "curve": about.scores,
        "method": method,
        "uses_model": about.uses_model or None,
    }


def _as_it_plays(policy: Any, system: System[Any]) -> UnwrappedPolicy | None:
    """A policy that has wrappers, with them. One for another system is refused before anything is played."""
    if hasattr(policy, "get_vec_normalize_env"):
        return live_policy(policy, system)
    if isinstance(policy, Agent):
        return policy.on(system).unwrapped
    if isinstance(policy, Mapping):
        return as_policy(policy, system)
    return policy.on(system) if isinstance(policy, UnwrappedPolicy) else None


def _what_it_met(policy: Agent | UnwrappedPolicy | None) -> dict[str, Any]:
    """The split of a policy's training, and the reasons why it is not like the others here."""
    if policy is None or policy.trained_on is None:
        return {}
    differing, has_seen = other_training(policy)
    met = {"split": policy.trained_on.split, "saw_these_days": has_seen, "trained_for_other": differing}
    return {name: value for name, value in met.items() if value}


def _validated(training: dict[str, Any]) -> Training | None:
    try:
        return Training(**training) if training else None
    except ValidationError:
        raise InputError(
            f"The training {training!s:.200} cannot be stored. Use whole numbers, 0 or more, and for a "
            "curve pairs of steps and a score."
        ) from None


def _usual_view(system: System[Any]) -> dict[str, Any]:
    changes = changed_parameters(system.task, system.params.physical())
    return dict(system.params.view() | usual_parameters(system.task, changes).view())
