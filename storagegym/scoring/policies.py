"""From whatever a user calls a policy to something with `predict`."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, cast

from storagegym.aliases import TaskLike
from storagegym.baselines.catalog import make_controller
from storagegym.baselines.controller import Controller, Policy
from storagegym.baselines.hindsight import Hindsight, require_options
from storagegym.core.batch import Batch
from storagegym.core.system import System
from storagegym.envs.unwrap import around_task_env, batch_of, is_name, layers, system_of, warn_of_time_limit
from storagegym.errors import InputError
from storagegym.policies.actors import with_predict
from storagegym.policies.adapt import as_policy, live_policy
from storagegym.policies.agent import Agent
from storagegym.policies.foreign import may_limit_actions
from storagegym.policies.wrapped import UnwrappedPolicy, warn_if_trained_otherwise
from storagegym.problems.splits import system_to_score
from storagegym.scoring.names import HINDSIGHT, find_policy
from storagegym.tasks.registry import task_with_id
from storagegym.wrappers.base import wrappers_of
from storagegym.wrappers.task_envs import TaskEnv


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
    system = system_of(env, {})
    found = find_policy(name, system)
    if isinstance(found, type):
        require_options(found.__name__, found, options, given=1)
        return cast(Controller[Any], found(system, **options))
    if found == HINDSIGHT:
        return Hindsight(Batch(system, 1) if _is_bare(env) else batch_of(env), **options)
    if isinstance(found, str):
        return make_controller(found, system, **options)
    if options:
        what = "A trained agent" if isinstance(found, Agent) else f"{name} is already built, and"
        raise InputError(f"{what} takes no options. Leave out {', '.join(options)}.")
    if not isinstance(found, Agent):
        return cast(Policy, with_predict(found, (system.action_size,)))
    warn_if_trained_otherwise(agent := found.on(system))
    return agent


def task_and_environment(given: Any, params: Mapping[str, Any]) -> tuple[Any, dict[str, Any], Any]:
    """The task to play with its parameters, and the environment whose observations a user's policy gets.

    A task's id stands for both. Built-in policies play the task without the options of its interface.
    """
    params = dict(params)
    if isinstance(given, str) and (task := task_with_id(given)):
        actions = params.pop("actions", "simple")
        return task.name, params, TaskEnv(system_to_score(task.name, params), actions)
    if (outside := around_task_env(given)) is not None:
        warn_of_time_limit(given, params)
        return list(layers(given))[len(outside)].task_system, params, given
    return given, params, given


def policy_and_system(policy: Any, given: Any, params: Mapping[str, Any]) -> tuple[Any, System[Any]]:
    task, params, env = task_and_environment(given, params)
    warn_of_bypassed_wrappers([policy], env)
    return under_wrappers(policy, env), system_to_score(task, params)


def _is_bare(env: Any) -> bool:
    return is_name(env) or isinstance(env, System)


def _plays_bare(policy: Any) -> bool:
    return isinstance(policy, str | Path | type | Hindsight) or hasattr(policy, "view_options")


def warn_of_bypassed_wrappers(policies: Iterable[Any], env: Any) -> None:
    """A user's wrapper of the actions may be a limit for every policy, which ours would escape."""
    if _is_bare(env):
        return
    system = system_of(env, {})
    found = [
        find_policy(one, system) if isinstance(one, str) and not Path(one).exists() else one
        for one in policies
    ]
    if not any(_plays_bare(one) and not isinstance(one, UnwrappedPolicy) for one in found):
        return
    limits = [one for one in wrappers_of(env) if not type(one).action.__module__.startswith("storagegym.")]
    if limits := [*limits, *filter(may_limit_actions, layers(env))]:
        warnings.warn(
            f"{type(limits[0]).__name__} may change the actions, but controllers, saved agents and hindsight "
            "play without it. Put a limit that holds for all into the parameters, or into a subclass of the "
            "system. To play one controller through it, pass as_policy(make_policy(name, env), env).",
            stacklevel=3,
        )


def under_wrappers(policy: Any, env: Any) -> Any:
    """A user's own function or model, given with an environment, sees what that environment shows."""
    if _is_bare(env):
        return policy
    label = policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)
    if isinstance(policy, str) and not Path(policy).exists():
        policy = find_policy(policy, system_of(env, {}))
    if _plays_bare(policy):
        return policy
    if hasattr(policy, "get_vec_normalize_env"):
        return live_policy(policy, system_of(env, {}), env)
    wrapped = as_policy(policy, env)
    wrapped.trained_on = None  # that environment says where to play it, and not where it was trained
    vars(wrapped)["__name__"] = label  # its name on a leaderboard
    return wrapped


def prepare(policy: Any, system: System[Any]) -> tuple[Policy, System[Any]]:
    """The policy as an object, and the system with the observation options that it needs."""
    policy = find_policy(policy, system)
    if isinstance(policy, str):
        policy = make_policy(policy, system)
    elif isinstance(policy, Agent | UnwrappedPolicy):
        policy = policy.on(system)
    elif isinstance(policy, type):
        if not issubclass(policy, Controller):
            raise InputError(f"{policy.__name__} is a class. Make an object of it, and pass that.")
        policy = policy(system)
    elif isinstance(policy, Mapping):
        policy = as_policy(policy, system)
    elif hasattr(policy, "get_vec_normalize_env"):
        policy = live_policy(policy, system)
    else:
        if hasattr(policy, "set_training_mode"):  # SB3's `model.policy`
            _doubt_bare_network(policy)
        policy = with_predict(policy, (system.action_size,))
    warn_if_trained_otherwise(policy)
    built_for = getattr(policy, "system", None)
    if isinstance(built_for, System):
        _compare(built_for, system)
    return policy, system.seen_with(getattr(policy, "view_options", {}))


def _doubt_bare_network(policy: Any) -> None:
    remedy = "Pass the whole model, or as_policy(policy, env) with the environment of its training."
    if wrappers := getattr(policy.action_space, "made_by", {}).get("wrappers"):
        raise InputError(f"This policy was trained with {', '.join(wrappers)}. {remedy}")
    warnings.warn(f"This policy plays without any VecNormalize of its training. {remedy}", stacklevel=5)


def _compare(built_for: System[Any], system: System[Any]) -> None:
    """A controller reads observations with the scales of the system that it was made for."""
    if not system.is_a(built_for.name):
        raise InputError(f"This policy was made for {built_for.name}, not {system.name}. Make one for each.")
    theirs, ours = built_for.params.physical(), system.params.physical()
    names = (name for name in ours | theirs if name not in ("split", "each_once"))
    differing = [name for name in names if theirs.get(name) != ours.get(name)]
    if (built_for.series is None) != (system.series is None):
        differing.insert(0, "data")
    if built_for.subclass != system.subclass:
        differing.insert(0, "the class")
    if differing:
        warnings.warn(
            f"This policy was made for other values of {', '.join(differing)}, so it may misread what it "
            "observes. Make it for this environment, or pass the parameters of its own here too.",
            stacklevel=5,
        )
