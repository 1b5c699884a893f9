"""`evaluate` and `rollout`."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from storagegym._util.arrays import Floats
from storagegym._util.checks import require_count, require_seed
from storagegym.aliases import PolicyLike, TaskLike
from storagegym.baselines.controller import CENTRAL
from storagegym.baselines.hindsight import Hindsight
from storagegym.baselines.play import play, record, view_of
from storagegym.core.batch import MAX_ROWS, Batch
from storagegym.core.run import Run
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.problems.splits import episodes_to_score
from storagegym.scoring.hindsight_cache import hindsight_bounds, score_of
from storagegym.scoring.policies import policy_and_system, prepare
from storagegym.stored.behaviour import require_finite_returns
from storagegym.tasks.task import Task

OBSERVED_AT_ONCE = 2**22  # numbers in one batch of observations
LOOSE = 0.03  # of a score; the relaxation of a cost for each use loses up to this much


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The result of `evaluate`: how a policy did on the episodes `seed`, `seed + 1`, ... of one system.

    `idle_returns`, `hindsight_returns` and `score` are computed when you first read them.

    Attributes:
        system: The system that was played.
        seed: The seed of the first episode.
        returns: The return of each episode, which is minus its cost.
        violations: Each episode's sum of `info["cost"]`, the signal for constrained RL. The system's
            `params.cost_limit` says how much of it is allowed.
        seconds_per_decision: The mean time that the policy took for one step of one episode.
        information: What the policy could know. `"causal"` is the present and forecasts, `"foresight"`
            includes some true future inputs, and `"hindsight"` is the whole episode.
        view: What each unit's decision could rest on: a team's `"own"`, `"broadcast"` or `"common"`, the
            `"negotiated"` messages of a controller, or the whole observation, which is `"central"`.
        messages: How many numbers the mean unit sent and received in a step. A central policy has None.

    Example:
        >>> result = storagegym.evaluate("self-consumption", "home/paper", episodes=2)
        >>> result.information, bool((result.returns <= result.hindsight_returns).all())
        ('causal', True)
    """

    system: System[Any] = field(repr=False)
    seed: int
    returns: Floats
    violations: Floats
    seconds_per_decision: float
    information: Literal["causal", "foresight", "hindsight"]
    view: str = CENTRAL
    messages: float | None = None

    @classmethod
    def of_hindsight(cls, system: System[Any], seed: int, returns: Floats) -> Self:
        """Make the result of the hindsight optimum, which takes no decisions and breaks no constraint.

        Args:
            system: The system that was solved.
            seed: The seed of the first episode.
            returns: The optimal return of each episode.

        Returns:
            An evaluation whose `information` is `"hindsight"`.

        Example:
            >>> idle = storagegym.evaluate("idle", "home/paper", episodes=2)
            >>> storagegym.Evaluation.of_hindsight(idle.system, idle.seed, idle.hindsight_returns).score
            1.0
        """
        return cls(system, seed, returns, np.zeros(len(returns)), 0.0, "hindsight")

    @cached_property
    def idle_returns(self) -> Floats:
        """The return of each episode when the storage stays idle."""
        return evaluate_on("idle", self.system, len(self.returns), self.seed).returns

    @cached_property
    def hindsight_returns(self) -> Floats:
        """The best possible return of each episode, with all its inputs known. It is cached on disk."""
        claimed: Floats = self._bounds[0]
        return claimed

    @cached_property
    def _bounds(self) -> Floats:
        return hindsight_bounds(self.system, len(self.returns), self.seed)

    @cached_property
    def score(self) -> float | None:
        """The share of the possible saving that the policy reaches: 0 is idle, and 1 is the optimum.

        It is None if the optimum saves nothing, or if the environment does not enforce all constraints.
        """
        if not self.system.scored:
            return None
        if beats_bound(np.maximum(self.returns, self.idle_returns), self.hindsight_returns):
            raise InputError(
                f"This policy or idle beats the hindsight optimum of {type(self.system).__name__}, which is "
                "therefore no bound. Check that the hindsight solver has the same costs as the step."
            )
        if doubt := doubt_about_bound(self._bounds[1], self.idle_returns, self.hindsight_returns):
            warnings.warn(doubt, stacklevel=3)
        return score_of(self.returns, self.idle_returns, self.hindsight_returns)


def beats_bound(returns: Floats, hindsight: Floats) -> bool:
    """In some episode, and by more than the solvers' tolerance."""
    return bool((returns > hindsight + 1e-5 * (1 + np.abs(hindsight))).any())


def evaluate(
    policy: PolicyLike,
    env_id: TaskLike,
    episodes: int | Literal["all"] | None = None,
    seed: int | None = None,
    **params: Any,
) -> Evaluation:
    """Play a policy on episodes of the test split, and score it.

    Args:
        policy: A built-in policy's name, an agent or its folder, `"my_module:policy"`, a `Controller`
            class, an object with Stable-Baselines3's `predict`, or a function from observations to actions.
            The function may take a batch or one observation.
        env_id: A task or its name, an id, a system or an environment. An environment that was made with a
            `split` keeps it. A function or model of your own sees the observations of the environment's
            wrappers, or of the task's id.
        episodes: The number of episodes. By default it is 64, or that of a `Task` object. `"all"` plays
            each part of a measured split once.
        seed: The seed of the first episode, by default 0 or that of a `Task` object. The others follow it, so
            all policies get the same episodes.
        **params: The system's parameters and inputs, such as `capacity_kwh` or `data`. A task's id also
            takes `actions`.

    Returns:
        The `returns` of the episodes, and the `score`, where 0 is idle and 1 is the optimum in hindsight.

    Example:
        >>> result = storagegym.evaluate("self-consumption", "home/tou", episodes=4)
        >>> round(result.score, 1)
        0.7
    """
    usual = env_id if isinstance(env_id, Task) else Task("")
    policy, system = policy_and_system(policy, env_id, params)
    return evaluate_on(
        policy, *episodes_to_score(system, episodes, usual.episodes), usual.seed if seed is None else seed
    )


def evaluate_on(policy: Any, system: System[Any], episodes: int, seed: int) -> Evaluation:
    episodes, seed = require_count("episodes", episodes, MAX_ROWS), require_seed(seed)
    policy, system = prepare(policy, system)
    if isinstance(policy, Hindsight):
        return Evaluation.of_hindsight(
            system, seed, hindsight_returns(system, episodes, seed, **policy.options)
        )
    at_once = max(OBSERVED_AT_ONCE // system.layout.size, 1)
    parts = []
    for first in range(0, episodes, at_once):
        batch = Batch(system, min(at_once, episodes - first))
        parts.append(play(policy, batch, batch.reset(seed + first)))
    returns, violations, seconds, messages = zip(*parts, strict=True)
    require_finite_returns(system, np.concatenate(returns))
    return Evaluation(
        system,
        seed,
        np.concatenate(returns),
        np.concatenate(violations),
        sum(seconds) / (episodes * system.params.episode_slots),
        "foresight" if system.foresight else "causal",
        view_of(policy),
        None if messages[0] is None else float(np.average(messages, weights=list(map(len, returns)))),
    )


def hindsight_returns(system: System[Any], episodes: int, seed: int, **options: Any) -> Floats:
    claimed: Floats = hindsight_bounds(system, episodes, seed, **options)[0]
    return claimed


def doubt_about_bound(reached: Floats, idle: Floats, hindsight: Floats) -> str:
    """A sentence, if the solver's own plans do not come near what it claims."""
    score = score_of(reached, idle, hindsight)
    if score is None or abs(score - 1) <= LOOSE:
        return ""
    return (
        f"When the plans of hindsight are played, they score {score:.2f} and not 1. So its bound is "
        f"{'loose, and all scores may be too low' if score < 1 else 'wrong'}. Compare the costs instead. On "
        "your own system, check that the solver has the costs and limits of the step."
    )


def rollout(
    policy: PolicyLike,
    env_id: TaskLike,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    **params: Any,
) -> Run:
    """Play one episode of the test split, and record it in physical units.

    Args:
        policy: Any policy that `evaluate` takes.
        env_id: A task's name, an id, a system or an environment.
        seed: The episode's seed.
        options: The options of `reset`, such as `{"start": "2013-03-01"}` with measured data.
        **params: The system's parameters and inputs, such as `capacity_kwh` or `data`.

    Returns:
        The episode's arrays by name, with `plot`, `to_frame` and `summary`.

    Example:
        >>> run = storagegym.rollout("self-consumption", "home/paper", seed=3)
        >>> run["reward"].shape, float(run["energy"][0])
        ((288,), 1.5)
    """
    return rollout_on(*policy_and_system(policy, env_id, params), seed, options)


def rollout_on(policy: Any, system: System[Any], seed: int, options: Mapping[str, Any] | None = None) -> Run:
    name = policy if isinstance(policy, str) else getattr(getattr(policy, "description", None), "name", None)
    policy, system = prepare(policy, system)
    batch = Batch(system, 1)
    if isinstance(policy, Hindsight):
        policy = Hindsight(batch, **policy.options)
    run = record(policy, batch, require_seed(seed), options)[0]
    run.policy = name
    return run
