"""The systems with many units as PettingZoo parallel environments.

An agent sees the fields that are common and those of its own unit. All agents get the team's reward.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from storagegym.aliases import TaskLike
from storagegym.arrays import Floats32, Image
from storagegym.envs.batch import as_actions
from storagegym.envs.film import METADATA
from storagegym.envs.single import StorageEnv
from storagegym.envs.unwrap import warn_of_batch_size, warn_of_time_limit
from storagegym.errors import InputError, require
from storagegym.wrappers.base import Wrapper, require_only_ours, unit_box, wrappers_of
from storagegym.wrappers.gym import WrappedEnv

require("pettingzoo", "multiagent")

from pettingzoo import ParallelEnv  # noqa: E402

Infos = dict[str, dict[str, float]]


class StorageParallelEnv(ParallelEnv):  # type: ignore[misc]
    """A system as a team of PettingZoo agents. `make_parallel_env` returns this.

    Each agent sees the common fields of the observation and those of its own unit.

    Args:
        env_id: A task's name, an id, a system or an environment.
        render_mode: `"rgb_array"` or None.
        wrappers: Wrappers that change only the reward.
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
        **params: Any,
    ) -> None:
        require_only_ours(env_id)
        warn_of_batch_size(env_id, "Give a single environment, or the task's name.")
        warn_of_time_limit(env_id, params)
        bare, wrappers = StorageEnv(env_id, render_mode, **params), [*wrappers_of(env_id), *wrappers]
        self.env: Any = WrappedEnv(bare, wrappers) if wrappers else bare
        self.system, self.params, self.batch = bare.system, bare.params, bare.batch
        if changing := vars(self.env.action_space)["made_by"]["wrappers"]:
            raise InputError(
                f"{changing[0]} changes what the agents see or set. A team takes only wrappers of the reward."
            )
        self.render_mode = render_mode
        self.metadata = {**METADATA, "name": f"storagegym_{self.system.name}_v0"}
        self._seats = self.system.seats()
        self.possible_agents = list(self._seats)
        self.agents: list[str] = []
        self.state_space = whole = self.system.layout.space()
        self.observation_spaces = {
            agent: Box(whole.low[seat.sees], whole.high[seat.sees], dtype=np.float32)
            for agent, seat in self._seats.items()
        }
        self.action_spaces = {agent: unit_box(len(seat.sets)) for agent, seat in self._seats.items()}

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

    def action_space(self, agent: str) -> Box:
        """Give the space of one agent's actions.

        Args:
            agent: A name from `possible_agents`.

        Returns:
            The space, whose numbers run from -1 to 1.

        Example:
            >>> storagegym.make_parallel_env("dispatch/paper").action_space("store_0").shape
            (1,)
        """
        return self.action_spaces[agent]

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
        self._state, info = self.env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._observations(), {agent: dict(info) for agent in self.agents}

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
        whole = np.zeros(self.system.action_size, np.float32)
        for agent, action in actions.items():
            try:
                whole[self._seats[agent].sets] = as_actions(action, self.action_spaces[agent].shape)
            except InputError as error:
                raise InputError(f"{agent}: {error}") from None
        self._state, reward, terminated, truncated, info = self.env.step(whole)
        self.agents = [] if terminated else agents
        return (
            self._observations(),
            dict.fromkeys(agents, reward),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {agent: dict(info) for agent in agents},
        )

    def _observations(self) -> dict[str, Floats32]:
        return {agent: self._state[seat.sees] for agent, seat in self._seats.items()}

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
        if not self.batch.started:
            raise ResetNeeded("Call reset() before state().")
        return np.array(self._state)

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
        return self.env.render()  # type: ignore[no-any-return]


def make_parallel_env(env_id: TaskLike, **params: Any) -> StorageParallelEnv:
    """Make a PettingZoo environment with an agent for each unit. This needs the `multiagent` extra.

    Args:
        env_id: A task's name, an id, a system or an environment.
        **params: The system's parameters and inputs, `render_mode`, and `wrappers` that change the reward.

    Returns:
        A `ParallelEnv`, in which all agents get the same reward.

    Example:
        >>> storagegym.make_parallel_env("dispatch/paper").possible_agents
        ['generator_0', 'generator_1', 'generator_2', 'generator_3', 'store_0', 'store_1']
    """
    return StorageParallelEnv(env_id, **params)
