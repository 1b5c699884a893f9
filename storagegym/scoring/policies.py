"""From whatever a user calls a policy to something with `predict`."""

import warnings
from pathlib import Path
from typing import Any

from storagegym.agents.adapt import as_policy, live_policy, with_predict
from storagegym.agents.policy import UnwrappedPolicy
from storagegym.agents.recipes import ALGORITHMS
from storagegym.agents.saved import Agent, load_agent, shipped_agents
from storagegym.aliases import TaskLike
from storagegym.baselines.catalog import controllers, make_controller
from storagegym.baselines.controller import Controller, Policy
from storagegym.baselines.hindsight import Hindsight, require_options
from storagegym.envs.batch import Batch
from storagegym.envs.given import batch_of, system_of
from storagegym.envs.system import System
from storagegym.errors import InputError


def make_policy(
    name: str | Path | type[Controller[Any]], env: TaskLike, **options: Any
) -> Controller[Any] | Agent | Hindsight:
    """Make a built-in policy with options of your choice, or open a saved agent.

    Args:
        name: A controller's name, `"hindsight"`, the name of an agent that comes with the task, such as
            `"es"`, a saved agent's folder, or a `Controller` class.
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
    if isinstance(name, type) and issubclass(name, Controller):
        require_options(name.__name__, name, options, given=1)
        return name(system_of(env, {}), **options)
    if not isinstance(name, str | Path):
        raise InputError(f"{name!r:.60} names no policy. Give a name, a folder or a Controller class.")
    system = system_of(env, {})
    if name == "hindsight":
        return Hindsight(Batch(system, 1) if isinstance(env, str | System) else batch_of(env), **options)
    if name in controllers(system) or not (name in ALGORITHMS or _is_path(name)):
        return make_controller(str(name), system, **options)
    if options:
        raise InputError(f"A trained agent takes no options. Leave out {', '.join(options)}.")
    if name in ALGORITHMS:
        shipped = shipped_agents(system)
        if name not in shipped or (system.series is not None and system.task.family == "paper"):
            raise InputError(
                f"No {name!r} agent comes with {system.task.name} on these inputs. "
                f"Train one with `storagegym train --algo {name}`."
            )
        name = shipped[str(name)]
    return load_agent(name).on(system)


def _is_path(name: str | Path) -> bool:
    return isinstance(name, Path) or Path(name).name != name or Path(name).is_dir()


def under_wrappers(policy: Any, env: Any) -> Any:
    """A user's own function or model, given with an environment, sees what that environment shows."""
    ours = isinstance(policy, str | Path | type | Hindsight) or hasattr(policy, "view_options")
    if ours or isinstance(env, str | System):
        return policy
    if hasattr(policy, "get_vec_normalize_env"):
        return live_policy(policy, system_of(env, {}), env)
    wrapped, label = as_policy(policy, env), getattr(policy, "__name__", type(policy).__name__)
    vars(wrapped)["__name__"] = label  # its name on a leaderboard
    return wrapped


def prepare(policy: Any, system: System[Any]) -> tuple[Policy, System[Any]]:
    """The policy as an object, and the system with the observation options that it needs."""
    if isinstance(policy, str | Path):
        policy = make_policy(policy, system)
    elif isinstance(policy, Agent | UnwrappedPolicy):
        policy = policy.on(system)
    elif isinstance(policy, type):
        if not issubclass(policy, Controller):
            raise InputError(f"{policy.__name__} is a class. Make an object of it, and pass that.")
        policy = policy(system)
    elif hasattr(policy, "get_vec_normalize_env"):
        policy = live_policy(policy, system)
    else:
        if hasattr(policy, "set_training_mode"):  # SB3's `model.policy`
            _doubt_bare_network(policy)
        policy = with_predict(policy, (system.action_size,))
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
    differing = [name for name in ours | theirs if theirs.get(name) != ours.get(name) and name != "split"]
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
