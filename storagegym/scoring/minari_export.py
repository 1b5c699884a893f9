"""Episodes of a policy as a data set for offline reinforcement learning."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np

from storagegym._util.checks import require_count, require_seed
from storagegym.aliases import PolicyLike
from storagegym.baselines.hindsight import Hindsight
from storagegym.baselines.play import play
from storagegym.core.batch import MAX_ROWS, Batch
from storagegym.core.system import System
from storagegym.envs.unwrap import system_of
from storagegym.envs.vector import StorageVectorEnv
from storagegym.errors import InputError, require
from storagegym.policies.agent import Agent
from storagegym.policies.wrapped import UnwrappedPolicy
from storagegym.scoring.policies import prepare, task_and_environment, under_wrappers
from storagegym.tasks.registry import all_tasks, find_task, known_system, registration, task_with_id
from storagegym.wrappers.base import Wrapper, acts, wrappers_to_carry_over
from storagegym.wrappers.gym import WrappedVectorEnv
from storagegym.wrappers.spelling import as_call

if TYPE_CHECKING:
    from minari import MinariDataset

NUMBERS_AT_ONCE = 2**26  # of the observations in memory


def record_dataset(
    policy: PolicyLike,
    env: "str | gymnasium.Env[Any, Any]",
    dataset_id: str,
    episodes: int = 64,
    seed: int = 0,
    *,
    infos: bool = False,
    **params: Any,
) -> "MinariDataset":
    """Play a policy in a batch, and store its episodes as a Minari data set. This needs the `minari` extra.

    Args:
        policy: Any policy that `evaluate` takes. It must write its actions as `env` takes them, so a
            controller needs a task's name, a bare id, or `actions="full"`.
        env: An id, a task's name, or an environment from `gym.make`. The data set has its observations,
            actions and rewards. By default its episodes are of the training split.
        dataset_id: Minari's name for the data set, such as `"tou/mpc-v0"`.
        episodes: The number of episodes.
        seed: The seed of the first episode. The others follow it.
        infos: Whether to store the items of `info` too, such as `cost`.
        **params: Keywords of `gym.make`, such as `actions` or `capacity_kwh`.

    Returns:
        The data set, which is stored in Minari's folder. Its `recover_environment` makes `env` again, unless
            a keyword was no plain value, such as a pandas frame.

    Example:
        >>> dataset = storagegym.record_dataset("mpc", "storagegym/home-tou-v0", "mpc-v0", 4, actions="full")
        >>> dataset.total_steps
        5376
    """
    minari = require("minari", "minari")
    episodes, seed = require_count("episodes", episodes, MAX_ROWS), require_seed(seed)
    if not re.search(
        r"-v\d+$", str(dataset_id)
    ):  # without a version, Minari leaves a folder that it cannot list
        raise InputError(f'The id of a data set ends with its version. Use "{dataset_id}-v0".')
    made = _environment(env, params)
    system, wrappers = system_of(made, {}), wrappers_to_carry_over(made)
    name = policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)
    policy, played = prepare(under_wrappers(policy, made), system_of(task_and_environment(made, {})[0], {}))
    policy = policy.unwrapped if isinstance(policy, Agent) else policy
    acting = [as_call(one) for one in wrappers if acts(one)]
    own = (
        [as_call(one) for one in policy.stack.wrappers if acts(one)]
        if isinstance(policy, UnwrappedPolicy)
        else []
    )
    if acting and acting != own:
        raise InputError(
            f"This environment takes its actions through {', '.join(acting)}, and the policy does not write "
            'them so. Record it with actions="full", or on an environment without such wrappers.'
        )
    at_once = max(NUMBERS_AT_ONCE // (system.params.episode_slots * made.observation_space.shape[0]), 1)
    dataset = None
    for first in range(seed, seed + episodes, at_once):
        actions = _actions(policy, played, min(at_once, seed + episodes - first), first, bool(acting))
        buffers = list(_episodes(system, wrappers, actions, first, infos))
        if dataset is None:
            dataset = _create(minari, dataset_id, made, name)
        dataset.update_dataset_from_buffer(buffers)
    assert dataset is not None
    return dataset


def _environment(env: Any, params: dict[str, Any]) -> Any:
    if isinstance(env, gymnasium.Env) and not params:
        return env
    if not isinstance(env, str):
        raise InputError(
            "Give record_dataset an id or a task's name with keywords, or one environment without."
        )
    if (not known_system(env) and not task_with_id(env) and env in all_tasks()) or env.endswith("/measured"):
        task = find_task(env)
        return gymnasium.make(registration(task.system_name).env_id, preset=task.kind, **params)
    return gymnasium.make(env if "/" in env else registration(env).env_id, **params)


def _actions(policy: Any, system: System[Any], rows: int, seed: int, as_written: bool) -> list[Any]:
    """A controller may need another observation than the data set has, so it plays on its own first."""
    batch, log = Batch(system, rows), list[Any]()
    policy = Hindsight(batch, **policy.options) if isinstance(policy, Hindsight) else policy
    play(
        _Logging(policy, log) if as_written else policy, batch, batch.reset(seed), None if as_written else log
    )
    return log


class _Logging:
    """Keeps an agent's actions as it writes them, before its wrappers."""

    def __init__(self, policy: UnwrappedPolicy, log: list[Any]) -> None:
        self.policy, self.log = policy, log

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        chosen, actions, state = self.policy.choose(observation, state, episode_start)
        self.log.append(np.array(chosen))
        return actions, state


def _episodes(
    system: System[Any], wrappers: list[Wrapper], log: list[Any], seed: int, infos: bool
) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    envs = WrappedVectorEnv(StorageVectorEnv(system, len(log[0])), wrappers)
    space = envs.single_action_space
    actions = np.array(log, space.dtype)
    actions = actions.clip(-1, 1) if space.shape else actions  # as the environment does
    first, zeros = envs.reset(seed=seed)
    seen, rewards, ended, cut, items = zip(*map(envs.step, actions), strict=True)
    columns = np.array([first, *seen]), actions, np.array(rewards), np.array(ended), np.array(cut)
    listed = {name: np.array([one[name] for one in (zeros, *items)]) for name in system.items if infos}
    names = ("observations", "actions", "rewards", "terminations", "truncations")
    for row in range(envs.num_envs):
        parts: Any = {name: values[:, row] for name, values in zip(names, columns, strict=True)}
        yield EpisodeBuffer(
            seed=seed + row, infos={name: values[:, row] for name, values in listed.items()}, **parts
        )


def _create(minari: Any, dataset_id: str, env: Any, policy: str) -> Any:
    source = {"observation_space": env.observation_space, "action_space": env.action_space}
    with suppress(TypeError, ValueError, AttributeError):  # Minari stores the spec as JSON
        env.spec.to_json()
        source["env"] = env
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is (set to )?None")  # its reminders to name an author
        try:
            return minari.create_dataset_from_buffers(
                dataset_id,
                [],
                algorithm_name=policy,
                description=f"{policy} on {system_of(env, {}).title}",
                **source,
            )
        except ValueError as error:
            raise InputError(f"Minari refuses the data set {dataset_id!r}. {error}") from None
