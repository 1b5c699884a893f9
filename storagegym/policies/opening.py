"""`open_policy`, which resolves whatever a user calls a policy, and `make_policy`."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from storagegym._util.words import with_settings
from storagegym.aliases import PolicyLike, TaskLike
from storagegym.baselines.catalog import controllers, make_controller
from storagegym.baselines.controller import Controller, Policy
from storagegym.baselines.hindsight import HINDSIGHT, Hindsight, require_options
from storagegym.core.batch import Batch
from storagegym.core.system import System
from storagegym.envs.unwrap import batch_of, layers
from storagegym.errors import InputError
from storagegym.policies.actors import require_actor
from storagegym.policies.adapt import behind_wrappers, is_sb3_model, require_observations
from storagegym.policies.agent import Agent, warn_if_trained_otherwise
from storagegym.policies.names import find_policy
from storagegym.policies.player import Player
from storagegym.policies.sb3_models import model_policy
from storagegym.policies.wrapped import UnwrappedPolicy
from storagegym.problems.problem import Problem
from storagegym.tasks.registry import registration_of
from storagegym.wrappers.other_libraries import is_named, may_limit_actions
from storagegym.wrappers.setup import Setup, Shown, open_setup, wrappers_of
from storagegym.wrappers.spelling import as_call
from storagegym.wrappers.stack import OWN
from storagegym.wrappers.standardize import Standardize
from storagegym.wrappers.teams.seating import Seating

Built = TypeVar("Built")


def open_policy(given: PolicyLike, problem: Problem, options: Mapping[str, Any] | None = None) -> Player:
    """Resolve a name, folder, class, controller, agent, model, function or team, for one problem.

    It refuses a policy that would misread what it observes there, or escape a limit of the user's.
    """
    system, options = problem.system, dict(options or {})
    found = find_policy(given, system) if isinstance(given, str | Path) else given
    if options and not isinstance(found, str | type):
        raise InputError(
            f"{given!s:.80} is already built, and takes no options. Leave out {', '.join(options)}."
        )
    if isinstance(found, Hindsight):
        options, found = found.options, HINDSIGHT
    if isinstance(found, str):
        player = built_in_player(found, system, options)
    elif isinstance(found, Controller) or (isinstance(found, type) and issubclass(found, Controller)):
        player = _controller(found, system, options)
    elif isinstance(found, Agent):
        agent = found.on(system)
        unused = copy.copy(agent)  # so that a job sends the network, and none of what its wrappers have built
        player = _trained(replace(agent.unwrapped, trained_on=agent.trained_on))
        player = replace(
            player,
            origin="agent",
            build=partial(_unwrapped, unused),
            description=agent.description,
            counted_steps=agent.description.steps,
        )
    elif isinstance(found, UnwrappedPolicy):
        player = _trained(found.on(system))
    elif is_sb3_model(found):
        player = _trained(model_policy(found, problem.setup).on(system))
    else:
        player = _actor(found, problem)
    _require_limits_kept(player, problem.setup)
    if isinstance(given, str) and player.origin == "user":
        return replace(player, name=with_settings(given, options))
    return player


def built_in_player(name: str, system: System[Any], options: Mapping[str, Any]) -> Player:
    """Make the player of a controller's name, or of hindsight. Nothing is fitted or solved yet."""
    title = with_settings(name, options)
    if name == HINDSIGHT:
        return Player(
            title,
            "hindsight",
            partial(_hindsight, system, options),
            registration_of(system).part(HINDSIGHT),
            options,
        )
    kind = controllers(registration_of(system))[name]
    return Player(title, "controller", partial(make_controller, name, system, **options), kind, options)


def _hindsight(system: System[Any], options: Mapping[str, Any]) -> Hindsight:
    return Hindsight(Batch(system, 1), **options)


def _unwrapped(agent: Agent) -> UnwrappedPolicy:
    return agent.unwrapped


def _itself(policy: Built) -> Built:
    return policy


def _controller(given: Any, system: System[Any], options: dict[str, Any]) -> Player:
    """Make the player of a `Controller` class, or of an object of one."""
    if isinstance(given, type):
        require_options(given.__name__, given, options, given=1)
        name, build = with_settings(given.__name__, options), partial(given, system, **options)
    else:
        _require_made_for(given.system, system)
        name, build = type(given).__name__, partial(_itself, given)
    return Player(name, "user", build, given, options, OWN, ())


def _require_made_for(built_for: System[Any], system: System[Any]) -> None:
    """Refuse a controller that reads observations with the scales and constants of another system."""
    if not system.is_a(built_for.name):
        raise InputError(f"This policy was made for {built_for.name}, not {system.name}. Make one for each.")
    theirs, ours = (
        {
            "the class": one.subclass,
            "data": one.trained_on.values,
            **one.params.physical(),
            "split": 0,
            "each_once": 0,
        }
        for one in (built_for, system)
    )
    if differing := [name for name in ours | theirs if theirs.get(name) != ours.get(name)]:
        raise InputError(
            f"This policy was made for other values of {', '.join(differing)}, so it would misread what it "
            "observes. Make it for this environment, or pass the parameters of its own here too."
        )


def _trained(policy: UnwrappedPolicy) -> Player:
    """Make the player of a policy that has its wrappers, and that is on the problem's system."""
    if policy.trained_on is not None:
        warn_if_trained_otherwise(policy.trained_on, policy.system)
    return Player(
        policy.name,
        "user",
        partial(_itself, policy),
        policy.source,
        interface=policy.interface,
        wrappers=(*map(as_call, policy.stack.wrappers), *policy.foreign),
        is_team=isinstance(policy.stack, Seating),
        trained_on=policy.trained_on,
        split=None if policy.trained_on is None else policy.trained_on.split,
        counted_steps=policy.counted_steps,
    )


def _actor(given: Any, problem: Problem) -> Player:
    """Make the player of a function, of an object with `predict`, or of a team of them."""
    setup = problem.setup
    if not isinstance(given, Mapping):
        require_actor(given)
    if is_named(given, "BasePolicy"):  # SB3's `model.policy`
        raise InputError(
            "This is only the network of a model, which does not tell under which wrappers it was trained. "
            "Pass the whole model, or as_policy(policy, env) with the environment of its training."
        )
    require_observations(setup)
    if setup.actions is not None:
        _require_scales_of_the_id(setup)
    # The environment says where to play it. One on another split says nothing of where it was trained.
    policy = replace(behind_wrappers(given, setup.shown), trained_on=None).on(problem.system)
    on_training_split = (
        setup.actions is not None or setup.shown.system.params.split == "train" or not problem.named_split
    )
    return replace(_trained(policy), split="train" if on_training_split else None)


def _require_scales_of_the_id(setup: Setup) -> None:
    """Refuse keywords with which an id observes or acts otherwise than it does without any."""
    task = setup.system.task

    def meaning(shown: Shown) -> list[Any]:
        own = (
            replace(one, reward_unit=1.0) if isinstance(one, Standardize) else one for one in shown.wrappers
        )
        return [shown.system.params.view(), *(as_call(one) for one in own if one.translates)]

    try:
        is_usual = meaning(open_setup(str(task.env_id), {"actions": setup.actions}).shown) == meaning(
            setup.shown
        )
    except InputError:  # the id's own inputs are not at hand, so these are others
        is_usual = False
    if not is_usual:
        raise InputError(
            f"These parameters or inputs change the scales of {task.env_id}, and this policy does not say "
            f'which it expects. Pass as_policy(policy, "{task.env_id}", ...) with the keywords of its '
            "training, or the environment of its training in place of the id."
        )


def _require_limits_kept(player: Player, setup: Setup) -> None:
    """Refuse a player that would escape a user's wrapper of the actions, which may be a limit for all."""
    own = [one for one in wrappers_of(setup.env) if not type(one).action.__module__.startswith("storagegym.")]
    carried = [call.partition("(")[0].rpartition(".")[2] for call in player.wrappers or ()]
    for limit in (*own, *filter(may_limit_actions, layers(setup.env))):
        if (name := type(limit).__name__) not in carried:
            raise InputError(
                f"{name} may limit the actions, but {player.name} would play without it. Put a limit that "
                "holds for all into the parameters, or into a subclass of the system. To play one policy "
                "through it, pass as_policy(policy, env), and the task's name in place of the environment."
            )


def make_policy(
    name: str | Path | type[Controller[Any]], env: TaskLike, **options: Any
) -> Controller[Any] | Agent | Hindsight | Policy:
    """Make a built-in policy with options of your choice, or open a saved agent.

    Args:
        name: A controller's name, `"hindsight"`, the name of an agent that comes with the task, such as
            `"es"`, a saved agent's folder, `"my_module:policy"`, or a `Controller` class.
        env: A task's name, an id, a system or an environment. The policy plays it without its wrappers.
        **options: The controller's options, which `storagegym list TASK` shows.

    Returns:
        A policy with Stable-Baselines3's `predict`, for one observation or a batch.

    Example:
        >>> env = gym.make("storagegym/Home-v0")
        >>> policy = storagegym.make_policy("lyapunov", env, target_change_kwh=0.5)
        >>> action, state = policy.predict(env.reset(seed=0)[0])
        >>> action.shape
        (1,)
    """
    if not isinstance(name, str | Path) and not (isinstance(name, type) and issubclass(name, Controller)):
        raise InputError(f"{name!r:.60} names no policy. Give a name, a folder or a Controller class.")
    setup = open_setup(env, {}, keeps_time_limit=True)
    system = setup.system if setup.env is None else setup.shown.system
    found = name if isinstance(name, type) else find_policy(name, system)
    if found == HINDSIGHT:
        return Hindsight(Batch(system, 1) if setup.env is None else batch_of(env), **options)
    if isinstance(found, Agent) and not options:
        warn_if_trained_otherwise((agent := found.on(system)).trained_on, system)
        return agent
    is_controller = isinstance(found, str | type)  # which plays without the environment's wrappers
    return open_policy(
        found, Problem(system, 1, 0, Setup(system) if is_controller else setup), options
    ).build()
