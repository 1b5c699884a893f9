"""Episodes of a policy as a data set for offline reinforcement learning."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np

from storagegym.aliases import PolicyLike
from storagegym.baselines.hindsight import HINDSIGHT
from storagegym.baselines.play import play
from storagegym.core.system import System
from storagegym.envs.vector import StorageVectorEnv
from storagegym.errors import InputError, require
from storagegym.policies.opening import open_policy
from storagegym.policies.player import Player
from storagegym.policies.wrapped import UnwrappedPolicy
from storagegym.problems.problem import Problem
from storagegym.scoring.evaluation import evaluate_on
from storagegym.wrappers.base import Wrapper
from storagegym.wrappers.gym import WrappedVectorEnv
from storagegym.wrappers.setup import Setup, open_setup
from storagegym.wrappers.spelling import as_call
from storagegym.wrappers.standardize import Standardize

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
            a keyword was no plain value, such as a pandas frame. With `eval_env=True` it gives the test
            split, on which the reference scores are the returns of idle and hindsight.

    Example:
        >>> dataset = storagegym.record_dataset("mpc", "storagegym/home-tou-v0", "mpc-v0", 4, actions="full")
        >>> dataset.total_steps
        5376
    """
    minari = require("minari", "minari")
    _require_id(minari, dataset_id)
    if not (isinstance(env, str) or (isinstance(env, gymnasium.Env) and not params)):
        raise InputError(
            "Give record_dataset an id or a task's name with keywords, or one environment without."
        )
    setup = open_setup(env, params)
    problem = Problem(setup.system, episodes, seed, setup)
    player, (system, wrappers, _) = open_policy(policy, problem), setup.carried_over()
    made = _environment(env, setup, params)
    at_once = max(NUMBERS_AT_ONCE // (system.params.episode_slots * made.observation_space.shape[0]), 1)
    dataset = None
    for first in range(seed, seed + episodes, at_once):
        actions = _actions(player, setup.system, wrappers, min(at_once, seed + episodes - first), first)
        buffers = list(_episodes(system, wrappers, actions, first, infos))
        if dataset is None:
            about = {"algorithm_name": player.name, "description": f"{player.name} on {system.title}"}
            dataset = _create(minari, dataset_id, made, about | _references(system, wrappers))
        dataset.update_dataset_from_buffer(buffers)
    assert dataset is not None
    return dataset


def _require_id(minari: Any, dataset_id: str) -> None:
    """Refuse an id before Minari makes its folder, which would break the listing of all data sets."""
    try:
        version = minari.dataset.minari_dataset.parse_dataset_id(dataset_id)[2]
    except (TypeError, ValueError):
        version = None
    if version is None:
        raise InputError(
            f'{dataset_id!r} is no id of a data set. Write it like "tou/mpc-v0": letters, digits, "-" and '
            '"_", and at the end its version.'
        )


def _environment(env: Any, setup: Setup, params: dict[str, Any]) -> Any:
    """Make the environment whose spec the data set keeps."""
    if setup.env is not None:
        return env
    if setup.is_task_name:
        return gymnasium.make(setup.system.env_id, **{"preset": setup.system.task.kind, **params})
    return gymnasium.make(env, **params)


def _actions(
    player: Player, system: System[Any], wrappers: Sequence[Wrapper], rows: int, seed: int
) -> list[Any]:
    """Play on the policy's own observation, and give its actions as the data set's wrappers take them."""
    (policy, batch), log = player.start(system, rows), list[Any]()
    if not (acting := _acting(wrappers)):
        play(policy, batch, batch.reset(seed), log)
    elif isinstance(policy, UnwrappedPolicy) and _acting(policy.stack.wrappers) == acting:
        play(_Logging(policy, log), batch, batch.reset(seed))
    else:
        raise InputError(
            f"This environment takes its actions through {', '.join(acting)}, and the policy does not write "
            'them so. Record it with actions="full", or on an environment without such wrappers.'
        )
    return log


def _acting(wrappers: Sequence[Wrapper]) -> list[str]:
    return [as_call(wrapper) for wrapper in wrappers if wrapper.overrides("action")]


def _references(system: System[Any], wrappers: Sequence[Wrapper]) -> dict[str, Any]:
    """Give the returns of idle and hindsight on the task's test episodes, in the data set's rewards.

    Minari's normalised score is then ours. So there are none where we give no score, or under a user's
    wrapper of the rewards.
    """
    rewarding = [wrapper for wrapper in wrappers if wrapper.overrides("reward")]
    try:
        test = system.variant(split="test")
        episodes, seed = test.task.episodes, test.task.seed
        if not test.scored or any(type(wrapper) is not Standardize for wrapper in rewarding):
            return {}
        if (optimum := evaluate_on(HINDSIGHT, test, episodes, seed)).score is None:
            return {}
    except InputError:  # there is no test split, no solver, or only a loose bound
        return {}
    worst, best = optimum.idle_returns.mean(), optimum.returns.mean()
    offset = worst if any(wrapper.overrides("shaping") for wrapper in wrappers) else 0.0
    unit = math.prod(wrapper.reward_unit for wrapper in rewarding if isinstance(wrapper, Standardize))
    return {
        "ref_min_score": float((worst - offset) / unit),
        "ref_max_score": float((best - offset) / unit),
        "num_episodes_average_score": episodes,
    }


def _create(minari: Any, dataset_id: str, env: Any, about: dict[str, Any]) -> Any:
    """Make an empty data set, with the environment's spec if JSON can hold that."""
    source = {"observation_space": env.observation_space, "action_space": env.action_space}
    with suppress(TypeError, ValueError, AttributeError):
        # d3rlpy needs a time limit. This one is reached only in the step that ends the episode anyway.
        spec = replace(
            env.spec, max_episode_steps=env.spec.max_episode_steps or env.unwrapped.params.episode_slots
        )
        spec.to_json()
        source |= {"env": spec, "eval_env": replace(spec, kwargs={**spec.kwargs, "split": "test"})}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is (set to )?None")  # its reminders to name an author
        try:
            return minari.create_dataset_from_buffers(dataset_id, [], **about, **source)
        except ValueError as error:
            raise InputError(f"Minari refuses the data set {dataset_id!r}. {error}") from None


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
    system: System[Any], wrappers: Sequence[Wrapper], log: list[Any], seed: int, infos: bool
) -> Iterator[Any]:
    """Play the logged actions under the data set's wrappers, and give each episode as Minari takes it."""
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
