"""From a task, its name, an id or an environment with all its wrappers, to the system underneath."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from storagegym.core.batch import Batch
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.tasks.registry import find_task, known_system, system_class
from storagegym.tasks.task import Task


def system_of(given: Any, params: Mapping[str, Any], split: str | None = None) -> System[Any]:
    """With these changes of parameters, and on this `split` unless it was given one of its own."""
    default = {} if split is None else {"split": split}
    if isinstance(given, Task) or (isinstance(given, str) and not known_system(given)):
        return (given if isinstance(given, Task) else find_task(given)).make(**{**default, **params})
    if isinstance(given, str):
        return system_class(given)(**{**default, **params})
    system = _system_under(given)
    changes = params if has_own_split(system) else {**default, **params}
    return system.variant(**changes) if changes else system


def has_own_split(given: Any) -> bool:
    """Whether it is a system or an environment that was made with a `split`."""
    return not is_name(given) and "split" in _system_under(given).params.model_fields_set


def is_name(given: Any) -> bool:
    """Whether it only names a system that is still to be made."""
    return isinstance(given, str | Task)


def _system_under(env: Any) -> System[Any]:
    if isinstance(env, System):
        return env
    for layer in layers(env):
        listed = [_system_under(one) for one in vars(layer).get("envs", ())]
        if any((type(one), one.params) != (type(listed[0]), listed[0].params) for one in listed):
            warnings.warn(
                "These environments differ in their parameters. Only the first's are used.", stacklevel=5
            )
        if isinstance(system := attributes(layer).get("system"), System):
            return system
    raise InputError(
        f"{env!r:.60} is not a storagegym environment, or it is closed. Give a task's name, an id, a system, "
        "or an environment from gym.make, gym.make_vec, make_sb3_env or make_parallel_env. Score a model "
        "before you close its environment."
    )


def warn_of_time_limit(given: Any, params: Mapping[str, Any]) -> None:
    """Only an environment's system is played, without the wrapper that would cut its episodes short."""
    for layer in layers(given):
        limit = vars(layer).get("_max_episode_steps")
        if limit and limit < (
            slots := params.get("episode_slots") or _system_under(given).params.episode_slots
        ):
            message = f"All {slots} steps are played, and not max_episode_steps. Give episode_slots={limit}."
            warnings.warn(message, stacklevel=4)


def warn_of_batch_size(given: Any, remedy: str) -> None:
    """Only an environment's system is taken over, and not its number of rows."""
    if (rows := max((getattr(layer, "num_envs", 1) for layer in layers(given)), default=1)) > 1:
        warnings.warn(f"One environment is made, and not the {rows:,} of this batch. {remedy}", stacklevel=4)


def layers(env: Any) -> Iterator[Any]:
    """An environment and all that it wraps, the outermost first. Of a list of environments, the first."""
    while hasattr(env, "step") and not isinstance(env, type):
        yield env
        parts = vars(env)
        inner = [parts[name] for name in ("venv", "env", "_env") if name in parts] or parts.get("envs")
        if not inner and "env_fns" in parts:  # an AsyncVectorEnv's own are in other processes
            inner = [parts["env_fns"][0]()]
        env = inner[0] if inner else None


def around_task_env(env: Any) -> list[Any] | None:
    """The wrappers around the environment of a task's id, or None if it is of no such id."""
    found = list(layers(env))
    return next((found[:place] for place, layer in enumerate(found) if "task_system" in vars(layer)), None)


def attributes(layer: Any) -> dict[str, Any]:
    """A layer's own. Of SB3's SubprocVecEnv, the two that we need from its first process."""
    if "remotes" in vars(layer) and not layer.closed:
        found = {name: layer.get_attr(name, 0)[0] for name in ("wrapped", "system") if layer.has_attr(name)}
        if "wrapped" not in found and layer.has_attr("task_system"):  # a task's id, which hides its stack
            found["wrapped"] = layer.get_attr("unwrapped", 0)[0].env.wrapped
        return found
    return dict(vars(layer))


def batch_of(env: Any) -> Batch:
    """The batch under a single, vector, SB3 or PettingZoo environment."""
    batch = getattr(getattr(env, "unwrapped", None), "batch", None)
    if not isinstance(batch, Batch):
        raise InputError(
            f"This {type(env).__name__} is not one storagegym environment or batch. Make one with gym.make, "
            "gym.make_vec or make_sb3_env."
        )
    return batch
