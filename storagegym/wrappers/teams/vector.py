"""Many teams of one system, stepped together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Dict
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from storagegym._util.arrays import Bools, Floats, Floats32, Image
from storagegym.aliases import TaskLike
from storagegym.core.batch import Seeds, seeding_np_random
from storagegym.core.system import System
from storagegym.envs.unwrap import Native, layer_of
from storagegym.envs.vector import BATCH_OPTIONS, StorageVectorEnv
from storagegym.errors import InputError
from storagegym.wrappers.base import Wrapper
from storagegym.wrappers.gym import WrappedVectorEnv
from storagegym.wrappers.setup import open_setup
from storagegym.wrappers.spelling import as_call
from storagegym.wrappers.teams.columns import Columns
from storagegym.wrappers.teams.seating import Seated, Seating, for_team


class TeamVectorEnv(Native, Seated, VectorEnv[Any, Any, Any]):
    """A batch of teams. `make_team_vec` returns this, and its arguments are those of that function.

    Observations, actions and rewards are dicts by group, of arrays whose first axes are teams and agents.

    Args:
        task: A task's name, an id, a system or an environment.
        num_envs: The number of teams.
        sees: The view of each agent.
        rewards: `"team"` or `"own"`.
        wrappers: The wrappers, the innermost first.
        **params: The keywords of a batch, and the system's parameters and inputs.

    Attributes:
        groups: The names of the agents in each group.
        layouts: For each group, the name and the unit of each number that an agent observes.
        messages: How many numbers the mean agent sends and receives in a step.
        state_space: The space of one team's `state`.

    Example:
        >>> teams = storagegym.make_team_vec("dispatch/paper", 4, sees="own")
        >>> teams.groups["store"], teams.layouts["generator"].names[3:]
        (['store_0', 'store_1'], ['generation', 'min_generation', 'max_generation'])
    """

    np_random = seeding_np_random(VectorEnv.np_random)

    def __init__(
        self,
        task: TaskLike,
        num_envs: int = 1,
        sees: str | None = "common",
        rewards: str = "team",
        wrappers: Sequence[Wrapper] = (),
        **params: Any,
    ) -> None:
        if not isinstance(wrappers, Sequence):
            raise InputError(f"wrappers cannot be {wrappers!r:.60}: use a list, such as [RelativeReward()].")
        self.options = {name: params.pop(name) for name in BATCH_OPTIONS & params.keys()}
        if "actions" in params:
            raise InputError("In a team, each agent takes the whole action of its unit. Leave out actions.")
        setup = open_setup(task, params, keeps_time_limit="max_episode_steps" in self.options)
        self.central, own, _ = replace(setup, actions=None).carried_over()
        central, system = self.central, for_team(self.central, sees)
        self.seating = seating = Seating(system, [*own, *wrappers], sees)
        self.sees, self.rewards = sees, _require_rewards(rewards, seating)
        bare = StorageVectorEnv(system, num_envs, **self.options)
        self.env: Any = WrappedVectorEnv(bare, seating.rewarding) if seating.rewarding else bare
        self.adapt(bare.batch)
        self.num_envs, self.metadata = bare.num_envs, bare.metadata
        self.render_mode, self.autoreset_mode = bare.render_mode, bare.autoreset_mode

        groups = seating.groups.items()
        self.groups = {name: list(group.agents) for name, group in groups}
        self.layouts, self.messages = {name: group.layout for name, group in groups}, seating.messages
        self.single_observation_space = Dict([(name, group.observation_space) for name, group in groups])
        self.single_action_space = Dict([(name, group.action_space) for name, group in groups])
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.state_space: Box = central.layout.space()
        places = {name: column for column, name in enumerate(system.layout.names)}
        self._state_columns = Columns(np.array([places[name] for name in central.layout.names]))
        self._raw: Floats32 | None = None

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats32], dict[str, Any]]:
        """Start an episode for each team.

        Args:
            seed: The seed of the first team, which the others follow, or a list with one for each.
            options: The options of any batch's `reset`, such as `"reset_mask"`.

        Returns:
            The observations by group, and an `info` whose items are all 0.

        Example:
            >>> observations, info = storagegym.make_team_vec("dispatch/paper", 4, sees="own").reset(seed=0)
            >>> observations["generator"].shape
            (4, 4, 6)
        """
        raw, info = self.env.reset(seed=seed, options=options)
        self._raw = raw
        return self.seating.observation(raw), info

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Floats32], dict[str, Floats], Bools, Bools, dict[str, Any]]:
        """Apply the actions of all agents for one step.

        Args:
            actions: For each group, numbers from -1 to 1 with the shape `(teams, agents, action)`.

        Returns:
            The observations and the rewards by group, and then `terminated`, `truncated` and `info`, which
                have a row for each team.

        Example:
            >>> teams = storagegym.make_team_vec("dispatch/paper", 4)
            >>> observations, info = teams.reset(seed=0)
            >>> observations, rewards, terminated, truncated, info = teams.step(teams.action_space.sample())
            >>> rewards["store"].shape, terminated.shape
            ((4, 2), (4,))
        """
        before, seating = self._started("step"), self.seating
        slots = self.batch.clocks["slot"].copy() if self.rewards == "own" else None
        raw, reward, terminated, truncated, info = self.env.step(seating.action(before, actions, None)[0])
        self._raw = raw
        if slots is None:
            rewards = {
                name: reward.repeat(len(agents)).reshape(-1, len(agents))
                for name, agents in self.groups.items()
            }
        else:
            paid = self.system.own_rewards(before, self.batch.state)
            # A step that only begins the next episode pays nothing.
            paid[(self.batch.clocks["slot"] <= slots) & ~(terminated | truncated)] = 0.0
            rewards = {name: paid[:, group.seats] for name, group in seating.groups.items()}
        if "final_obs" in info:
            self._divide_final(info)
        return seating.observation(raw), rewards, terminated, truncated, info

    def _divide_final(self, info: dict[str, Any]) -> None:
        ended, final = info["_final_obs"], info["final_obs"]
        last = np.stack(final[ended])
        seen, info["final_state"], info["_final_state"] = (
            self.seating.observation(last),
            final.copy(),
            ended.copy(),
        )
        info["final_state"][ended] = np.fromiter(self._state_columns.of(last), object)
        final[ended] = [{name: values[row] for name, values in seen.items()} for row in range(len(last))]

    def state(self) -> Floats32:
        """Give the observations of the central environment, for example to a critic.

        Returns:
            A row for each team.

        Example:
            >>> teams = storagegym.make_team_vec("dispatch/paper", 4)
            >>> observations, info = teams.reset(seed=0)
            >>> teams.state().shape
            (4, 34)
        """
        return self._state_columns.of(self._started("state"))

    def _started(self, method: str) -> Floats32:
        if self._raw is None:
            raise ResetNeeded(f"Call reset() before {method}().")
        return self._raw

    def render(self) -> tuple[Image, ...] | None:
        """Draw each team's episode so far.

        Returns:
            An RGB image for each team, or None if there is no `render_mode`.

        Example:
            >>> teams = storagegym.make_team_vec("dispatch/paper", 2, render_mode="rgb_array")
            >>> observations, info = teams.reset(seed=0)
            >>> len(teams.render())
            2
        """
        frames: tuple[Image, ...] | None = self.env.render()
        return frames


def _require_rewards(rewards: str, seating: Seating) -> str:
    if rewards not in ("team", "own"):
        raise InputError(f'rewards cannot be {rewards!r:.60}: use "team" or "own".')
    if rewards == "own" and type(seating.system).own_rewards is System.own_rewards:
        raise InputError(f'The agents of the {seating.system.name} system have no bills. Use rewards="team".')
    if rewards == "own" and seating.rewarding:
        raise InputError(
            f"{as_call(seating.rewarding[0])} changes the reward of the team. Leave it out, or use "
            'rewards="team".'
        )
    return rewards


def teams_of(task: TaskLike, wrappers: Sequence[Wrapper] = (), **keywords: Any) -> TeamVectorEnv:
    """Make a new batch of teams. If `task` is one already, that keeps what is not given again."""
    if (old := layer_of(task, TeamVectorEnv)) is None:
        return TeamVectorEnv(task, wrappers=wrappers, **keywords)
    own = {"num_envs": old.num_envs, "sees": old.sees, "rewards": old.rewards, **old.options}
    return TeamVectorEnv(old.central, wrappers=[*old.seating.wrappers, *wrappers], **own | keywords)


def make_team_vec(
    task: TaskLike,
    num_envs: int = 1,
    *,
    sees: str | None = "common",
    rewards: str = "team",
    wrappers: Sequence[Wrapper] = (),
    **params: Any,
) -> TeamVectorEnv:
    """Make a batch of teams, each with an agent for every unit of a system.

    Args:
        task: A task's name, an id, a system or an environment.
        num_envs: The number of teams.
        sees: With `"own"`, an agent observes the clock, its unit's state and size, and its own inputs with
            their past. `"broadcast"` adds what an operator announces to all, and `"common"` the other fields
            that belong to no single unit. None is the default view of `make_parallel_env`.
        rewards: With `"team"`, every agent gets the reward of the central environment. With `"own"`, each
            gets minus its own bill, where the system has bills.
        wrappers: Wrappers of the reward, `Features`, `Hide`, `DeadBand`, `StorageOnly`, and as the last,
            `DiscreteGrid`, which gives each agent a choice.
        **params: The keywords of `gym.make_vec`, such as `stagger` and `autoreset_mode`, and the system's
            parameters and inputs.

    Returns:
        A Gymnasium `VectorEnv`, whose observations, actions and rewards are dicts by group.

    Example:
        >>> teams = storagegym.make_team_vec("neighborhood/street", 64, sees="broadcast", stagger=True)
        >>> observations, info = teams.reset(seed=0)
        >>> observations["home"].shape, teams.action_space["home"].shape
        ((64, 8, 17), (64, 8, 1))
    """
    return TeamVectorEnv(task, num_envs, sees, rewards, wrappers, **params)
