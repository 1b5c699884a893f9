"""`evaluate` and `rollout`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.aliases import PolicyLike, TaskLike
from storagegym.baselines.controller import CENTRAL, VIEWS
from storagegym.baselines.play import BILL, play, record
from storagegym.core.batch import Batch
from storagegym.core.run import Run
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.policies.opening import open_policy
from storagegym.policies.player import Player, fitted_systems
from storagegym.problems.problem import Problem, open_task
from storagegym.scoring.hindsight_cache import hindsight_bounds
from storagegym.scoring.scores import LOOSE, Interval, beats_bound, score_of, slack_of, widened
from storagegym.stored.behaviour import require_finite_returns

OBSERVED_AT_ONCE = 2**22  # numbers in one batch of observations


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The result of `evaluate`: how a policy did on the episodes `seed`, `seed + 1`, ... of one system.

    `idle_returns`, `hindsight_returns`, `score` and `score_range` are computed when you first read them.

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
        monthly_costs: The part of each episode's cost that a bill charges by the month, if there is one.
        wear_costs: Where the cost is a bill, the part of it that stands for wear, and is no cash.
        cycles: Where the cost is a bill, each episode's full cycles of the battery.
        saw_these_days: Whether the policy was trained or fitted on inputs of these episodes.
        score_withheld: Whether it has no score for that reason. With `split="all"` it gets one.
        fitted_on_synthetic: Whether a controller fitted itself on synthetic inputs, in place of the data.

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
    monthly_costs: Floats | None = None
    wear_costs: Floats | None = None
    cycles: Floats | None = None
    saw_these_days: bool = False
    score_withheld: bool = False
    fitted_on_synthetic: bool = False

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

        It is None if the optimum saves nothing, or if the environment does not enforce all constraints. Where
        hindsight is only a loose bound, it is refused, and `score_range` gives what is known.
        """
        if (known := self.score_range) is None:
            return None
        if self._slack > LOOSE and known.low < known.high:
            raise InputError(
                "Here hindsight is only a bound, which its plans do not reach. So the score is known only "
                f"to lie from {known.low:.3f} to {known.high:.3f}. Use score_range, or compare the returns."
            )
        return score_of(self.returns, self.idle_returns, self.hindsight_returns)

    @cached_property
    def score_range(self) -> Interval | None:
        """The lowest and the highest that the true score can be, or None if there is no score.

        The two are equal where the plans of hindsight reach its bound.
        """
        if self.score_withheld:
            raise InputError(seen_days_message("This policy"))
        if not self.system.scored:
            return None
        if beats_bound(np.max([self.returns, self.idle_returns, self._bounds[1]], axis=0), self._bounds[0]):
            raise InputError(
                f"This policy, idle or the solver's own plan beats the hindsight optimum of "
                f"{type(self.system).__name__}, which is therefore no bound. Check that the hindsight solver "
                "has the same costs as the step."
            )
        score = score_of(self.returns, self.idle_returns, self.hindsight_returns)
        return None if score is None else widened(score, score, self._slack)

    @property
    def _slack(self) -> float:
        played = () if self.information == "hindsight" else (self.returns,)
        return slack_of(self.hindsight_returns, self.idle_returns, self._bounds[1], *played)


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
            `split` keeps it. A function of your own gets the observations of the id or the environment, so it
            cannot take a task's name.
        episodes: The number of episodes. By default it is the task's own. `"all"` plays each part
            of a measured split once.
        seed: The seed of the first episode, by default the task's own. The others follow it, so all
            policies get the same episodes.
        **params: The system's parameters and inputs, such as `capacity_kwh` or `data`. A task's id also
            takes `actions`.

    Returns:
        The `returns` of the episodes, and the `score`, where 0 is idle and 1 is the optimum in hindsight.

    Example:
        >>> result = storagegym.evaluate("self-consumption", "home/tou", episodes=4)
        >>> round(result.score, 1)
        0.7
    """
    problem = open_task(env_id, params, episodes, seed)
    return play_episodes(open_policy(policy, problem), problem)


def evaluate_on(policy: PolicyLike, system: System[Any], episodes: int, seed: int) -> Evaluation:
    """Evaluate a policy on a system as it is, on whichever split it has."""
    problem = Problem.of(system, episodes, seed)
    return play_episodes(open_policy(policy, problem), problem)


def play_episodes(player: Player, problem: Problem) -> Evaluation:
    """Play all episodes of a problem, in as few batches as fit."""
    policy, episodes, seed = player.build(), problem.episodes, problem.seed
    if player.origin == "hindsight":
        return hindsight_evaluation(
            problem, hindsight_bounds(problem.system, episodes, seed, **player.options)
        )
    system = problem.system.seen_with(policy.system.params.view())
    has_met = player.has_met(policy, system)
    if has_met and system.params.split == "test":
        raise InputError(seen_days_message(player.name))
    # A user's controller may mean something else by `view`.
    view = policy.view if policy.view in VIEWS else CENTRAL
    at_once, parts = max(OBSERVED_AT_ONCE // system.layout.size, 1), []
    for first in range(0, episodes, at_once):
        batch = Batch(system, min(at_once, episodes - first))
        parts.append(
            play(policy, batch, batch.reset(seed + first), count=None if view == CENTRAL else policy.messages)
        )
    returns, violations, seconds, messages, bills = zip(*parts, strict=True)
    require_finite_returns(system, np.concatenate(returns))
    return Evaluation(
        system,
        seed,
        np.concatenate(returns),
        np.concatenate(violations),
        sum(seconds) / (episodes * system.params.episode_slots),
        "foresight" if system.foresight else "causal",
        view,
        None if messages[0] is None else float(np.average(messages, weights=list(map(len, returns)))),
        **_known(np.hstack(bills)),
        saw_these_days=has_met,
        score_withheld=has_met and not problem.scores_seen_days,
        fitted_on_synthetic=system.series is not None
        and any(past.series is None for past in fitted_systems(policy)),
    )


def _known(bill: Floats) -> dict[str, Any]:
    return {name: values for name, values in zip(BILL, bill, strict=True) if not np.isnan(values).any()}


def hindsight_evaluation(problem: Problem, bounds: Floats) -> Evaluation:
    """Make the result of hindsight, from a row for each field of `Bound`."""
    return replace(Evaluation.of_hindsight(problem.system, problem.seed, bounds[0]), **_known(bounds[2:]))


def seen_days_message(name: str) -> str:
    """Say why a policy gets no score, and what to pass."""
    return (
        f"{name} was trained or fitted on inputs of these episodes, so its score would be too high. Score it "
        'on days that it has not seen, or pass split="all" to score it all the same. If it has not seen '
        "them, give as_policy the environment of its training."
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
    problem = open_task(env_id, params, 1, seed)
    return record_episode(open_policy(policy, problem), problem, options)


def rollout_on(
    policy: PolicyLike, system: System[Any], seed: int, options: Mapping[str, Any] | None = None
) -> Run:
    """Record an episode of a system as it is, on whichever split it has."""
    problem = Problem.of(system, 1, seed)
    return record_episode(open_policy(policy, problem), problem, options)


def record_episode(player: Player, problem: Problem, options: Mapping[str, Any] | None = None) -> Run:
    """Play the first episode of a problem, and record it in physical units."""
    run = record(*player.start(problem.system, 1), problem.seed, options)[0]
    run.policy = player.name
    return run
