"""From a task, its name, an id or an environment with all its wrappers, to the system underneath."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from storagegym.aliases import TaskLike
from storagegym.core.batch import Batch
from storagegym.core.system import System
from storagegym.core.task import TaskDefinition
from storagegym.errors import InputError
from storagegym.tasks.registry import find_task, known_system, registration

Kind = TypeVar("Kind")


class Native:
    """The base class of our environments, each of which is an adapter around a `Batch`."""

    system: System[Any]
    batch: Batch

    def adapt(self, batch: Batch) -> None:
        """Take on a batch, and show its system and parameters."""
        self.batch, self.system, self.params = batch, batch.system, batch.system.params


def open_system(given: TaskLike, params: Mapping[str, Any], split: str | None = None) -> System[Any]:
    """Make the system with these keywords, on this `split` unless it was given one of its own."""
    on_split = params if split is None else {"split": split, **params}
    if isinstance(given, str):
        if entry := known_system(given):
            return entry.system(**on_split)
        given = find_task(given)
    if isinstance(given, TaskDefinition):
        return registration(given.system_name).system_of(given, on_split)
    system = given if isinstance(given, System) else system_under(given)
    changes = params if "split" in system.params.model_fields_set else on_split
    return system.variant(**changes) if changes else system


def system_under(env: Any) -> System[Any]:
    """Find the system that an environment runs."""
    for layer in layers(env):
        if isinstance(layer, Native):
            return layer.system
    raise InputError(
        f"{env!r:.60} is not a storagegym environment. Give a task's name, an id, a system, or an "
        "environment from gym.make, gym.make_vec, make_sb3_env or make_parallel_env."
    )


def layers(env: Any) -> Iterator[Any]:
    """Walk through an environment and all that it wraps, the outermost first. Of a list, take the first."""
    while hasattr(env, "step") and not isinstance(env, type):
        yield env
        parts = vars(env)  # each library has its own name for what it wraps
        if "remotes" in parts:
            raise InputError(
                f"The environments of a {type(env).__name__} are in other processes, where their wrappers "
                "cannot be seen. Pass as_policy(model, env), with one environment that has those wrappers."
            )
        inner = [parts[name] for name in ("venv", "env", "_env") if name in parts] or parts.get("envs")
        if not inner and "env_fns" in parts:  # an AsyncVectorEnv
            inner = [make() for make in dict.fromkeys(parts["env_fns"])]
        if inner and len(inner) > 1:
            _require_alike([system_under(one) for one in inner])
        env = inner[0] if inner else None


def _require_alike(systems: list[System[Any]]) -> None:
    if any((type(one), one.params) != (type(systems[0]), systems[0].params) for one in systems):
        raise InputError(
            "These environments differ in their parameters, so they are no single task. Pass one of them, or "
            "for a model that was trained on all, as_policy(model, env) with one of them."
        )


def layer_of(env: Any, kind: type[Kind]) -> Kind | None:
    """Find the outermost layer of this class."""
    return next((layer for layer in layers(env) if isinstance(layer, kind)), None)


def batch_of(env: Any) -> Batch:
    """Find the batch under a single, vector, SB3 or PettingZoo environment."""
    inner = getattr(env, "unwrapped", None)
    if not isinstance(inner, Native):
        raise InputError(
            f"This {type(env).__name__} is not one storagegym environment or batch. Make one with gym.make, "
            "gym.make_vec or make_sb3_env."
        )
    return inner.batch
