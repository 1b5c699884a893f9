"""One team as a PettingZoo parallel environment."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Discrete
from numpy.typing import ArrayLike

from storagegym._util.arrays import Floats32, Image
from storagegym._util.checks import require_seed
from storagegym.aliases import TaskLike
from storagegym.core.batch import as_actions
from storagegym.envs.rendering import METADATA
from storagegym.envs.unwrap import Native
from storagegym.envs.vector import BATCH_OPTIONS
from storagegym.errors import InputError, require
from storagegym.wrappers.base import Wrapper
from storagegym.wrappers.setup import require_no_batch
from storagegym.wrappers.teams.vector import TeamVectorEnv

require("pettingzoo", "multiagent")

from pettingzoo import ParallelEnv  # noqa: E402

Infos = dict[str, dict[str, float]]


class StorageParallelEnv(Native, ParallelEnv):  # type: ignore[misc]
    """A system as a team of PettingZoo agents. `make_parallel_env` returns this.

    Args:
        env_id: A task's name, an id, a system or an environment.
        render_mode: `"rgb_array"` or None.
        wrappers: The wrappers, as in `make_team_vec`.
        sees: The view of each agent, as in `make_team_vec`. By default it is `"common"` without the
            sizes of the units and the recent past.
        rewards: `"team"` or `"own"`, as in `make_team_vec`.
        **params: The system's parameters and inputs, such as `capacity_kwh` or `data`.

    Example:
        >>> storagegym.make_parallel_env("dispatch/paper", generators=2, stores=1).possible_agents
        ['generator_0', 'generator_1', 'store_0']
    """

    def __init__(
        self,
        env_id: TaskLike,
        render_mode: str | None = None,
        wrappers: Sequence[Wrapper] = (),
        sees: str | None = None,
        rewards: str = "team",
        **params: Any,
    ) -> None:
        require_no_batch(env_id, "Give a single environment, or the task's name.")
        for name in params.keys() & BATCH_OPTIONS:
            raise InputError(f"{name} is an option of a batch. Leave it out, or use make_team_vec.")
        self.env = teams = TeamVectorEnv(
            env_id, 1, sees, rewards, wrappers, render_mode=render_mode, autoreset_mode="disabled", **params
        )
        self.adapt(teams.batch)
        self.render_mode = render_mode
        self.metadata = {**METADATA, "name": f"storagegym_{self.system.name}_v0"}
        self.possible_agents = list(teams.seating.agents)
        self.agents: list[str] = []
        self.state_space = teams.state_space
        self.observation_spaces, self.action_spaces = {}, {}
        for group in teams.seating.groups.values():
            for agent, low, high in zip(
                group.agents, group.observation_space.low, group.observation_space.high, strict=True
            ):
                self.observation_spaces[agent] = Box(low, high, dtype=np.float32)
                self.action_spaces[agent] = copy.deepcopy(group.one_action_space)

    def observation_space(self, agent: str) -> Box:
        """Give the space of one agent's observations.

        Args:
            agent: A name from `possible_agents`.

        Returns:
            The space.

        Example:
            >>> storagegym.make_parallel_env("dispatch/paper").observation_space("store_0").shape
            (29,)
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box | Discrete:
        """Give the space of one agent's actions.

        Args:
            agent: A name from `possible_agents`.

        Returns:
            The space, whose numbers run from -1 to 1.

        Example:
            >>> storagegym.make_parallel_env("dispatch/paper").action_space("store_0").shape
            (1,)
        """
        space: Box | Discrete = self.action_spaces[agent]
        return space

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats32], Infos]:
        """Start an episode.

        Args:
            seed: The seed that decides the episode's inputs. Without it, the next episode follows.
            options: The options of a single environment's `reset`.

        Returns:
            The observations and the infos, each by agent.

        Example:
            >>> observations, infos = storagegym.make_parallel_env("dispatch/paper").reset(seed=0)
            >>> len(observations)
            6
        """
        seen, info = self.env.reset(seed=None if seed is None else require_seed(seed), options=options)
        self.agents = list(self.possible_agents)
        return self._by_agent(seen), self._infos(info)

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, Floats32], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Apply the actions of all agents for one step.

        Args:
            actions: An action for each name in `agents`.

        Returns:
            The observations, rewards, terminations, truncations and infos, each by agent.

        Example:
            >>> team = storagegym.make_parallel_env("dispatch/paper")
            >>> observations, infos = team.reset(seed=0)
            >>> observations, rewards, *_ = team.step({agent: [0.0] for agent in team.agents})
            >>> rewards["store_0"] == rewards["generator_0"]
            True
        """
        agents = self.agents
        if actions.keys() != set(agents):
            wrong = sorted(map(str, actions.keys() ^ set(agents)))[:5]
            raise InputError(f"Give one action for each of env.agents, after reset(). These differ: {wrong}.")
        if not agents:
            raise ResetNeeded("No episode is running. Call reset() before the next step().")
        seen, rewards, terminated, _, info = self.env.step(
            {
                name: np.array([[self._checked(agent, actions[agent]) for agent in members]])
                for name, members in self.env.groups.items()
            }
        )
        self.agents = [] if terminated[0] else agents
        return (
            self._by_agent(seen),
            {agent: float(reward) for agent, reward in self._by_agent(rewards).items()},
            dict.fromkeys(agents, bool(terminated[0])),
            dict.fromkeys(agents, False),
            self._infos(info),
        )

    def _checked(self, agent: str, action: Any) -> Any:
        shape = self.action_spaces[agent].shape
        try:
            return as_actions(action, shape) if shape else action
        except InputError as error:
            raise InputError(f"{agent}: {error}") from None

    def _by_agent(self, by_group: Mapping[str, Any]) -> dict[str, Any]:
        groups = self.env.groups.items()
        values = {
            agent: value
            for name, agents in groups
            for agent, value in zip(agents, by_group[name][0], strict=True)
        }
        return {agent: values[agent] for agent in self.possible_agents}

    def _infos(self, info: Mapping[str, Any]) -> Infos:
        items = {name: float(info[name][0]) for name in self.system.items}
        return {agent: dict(items) for agent in self.possible_agents}

    def state(self) -> Floats32:
        """Give the whole observation, for example to a central critic.

        Returns:
            The observation of the system as a single environment.

        Example:
            >>> team = storagegym.make_parallel_env("dispatch/paper")
            >>> observations, infos = team.reset(seed=0)
            >>> team.state().shape
            (34,)
        """
        state: Floats32 = self.env.state()[0]
        return state

    def render(self) -> Image | None:
        """Draw the episode so far.

        Returns:
            An RGB image with shape `(height, width, 3)`, or None if there is no `render_mode`.

        Example:
            >>> team = storagegym.make_parallel_env("dispatch/paper", render_mode="rgb_array")
            >>> observations, infos = team.reset(seed=0)
            >>> team.render().shape[2]
            3
        """
        frames = self.env.render()
        return None if frames is None else frames[0]


def make_parallel_env(env_id: TaskLike, **params: Any) -> StorageParallelEnv:
    """Make a PettingZoo environment with an agent for each unit. This needs the `multiagent` extra.

    Args:
        env_id: A task's name, an id, a system or an environment.
        **params: The system's parameters and inputs, `render_mode`, and the `sees`, `rewards` and
            `wrappers` of `make_team_vec`.

    Returns:
        A `ParallelEnv`. By default all agents get the same reward.

    Example:
        >>> storagegym.make_parallel_env("dispatch/paper").possible_agents
        ['generator_0', 'generator_1', 'generator_2', 'generator_3', 'store_0', 'store_1']
    """
    return StorageParallelEnv(env_id, **params)
