"""The agents of one group as the rows of a Stable-Baselines3 `VecEnv`, so that they share one network."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from storagegym._util.arrays import Floats32
from storagegym.baselines.controller import Policy
from storagegym.core.origin import Origin
from storagegym.errors import InputError
from storagegym.wrappers.sb3 import NativeVecEnv
from storagegym.wrappers.teams.rows import AgentsAsRows, OneGroup
from storagegym.wrappers.teams.vector import TeamVectorEnv


class AgentRows(OneGroup, NativeVecEnv):
    """One group of many teams, in which row `team * agents + i` is agent `i` of a team.

    The other groups act by `others`, or stay idle. The teams must reset in the same step.
    """

    def __init__(
        self,
        teams: TeamVectorEnv,
        group: str | None = None,
        others: Mapping[str, Any] | None = None,
        itemise: bool = True,
    ) -> None:
        self.env = teams
        names = list(teams.groups)
        group = names[0] if group is None and len(names) == 1 else group
        if group not in names:
            raise InputError(f"One model learns for one group of agents. Give group= as one of {names}.")
        self.group, self.others = str(group), dict(others or {})
        if wrong := self.others.keys() - {*names} | self.others.keys() & {group}:
            raise InputError(
                f"others cannot hold {sorted(wrong)}. Name groups of {names}, but not {group!r}."
            )
        own = teams.seating.groups[self.group]
        self.agents, self.layout, self.render_mode = len(own.agents), own.layout, teams.render_mode
        self.adapt(teams.batch)
        self._items = teams.system.items if itemise else ()
        seen = own.observation_space
        space = Box(seen.low.min(axis=0), seen.high.max(axis=0), dtype=np.float32)
        actions = copy.deepcopy(own.one_action_space)
        # SB3 saves this with the model, which is then refused on an environment that is no such team.
        origin = Origin.of(self.system.name, self.params, self.system.trained_on)
        replace(origin, wrappers=[f"sees={teams.sees!r}, group={group!r}"]).mark(actions)
        super().__init__(teams.num_envs * self.agents, space, actions)

    def _rows(self, seen: dict[str, Floats32]) -> Floats32:
        self._seen = seen
        return seen[self.group].reshape(self.num_envs, -1)

    def reset(self) -> Floats32:
        first = self._seeds[0]  # SB3 counts up for each row, and here each team takes one
        seen, _ = self.env.reset(seed=first, options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        self._memories: dict[str, Any] = {}
        self._starting = np.ones(self.env.num_envs, np.bool_)
        return self._rows(seen)

    def _answer(self, group: str) -> Any:
        actor, seen = self.others[group], self._seen[group]
        if not isinstance(actor, Policy):
            return actor(seen)
        memory = self._memories.get(group)
        actions, self._memories[group] = AgentsAsRows(actor).predict(seen, memory, self._starting, True)
        return actions

    def step_async(self, actions: Any) -> None:
        spaces: Any = self.env.action_space
        self._actions = {
            name: self._answer(name) if name in self.others else np.zeros(space.shape, space.dtype)
            for name, space in spaces.items()
        }
        self._actions[self.group] = np.reshape(actions, (-1, self.agents, *np.shape(actions)[1:]))

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        seen, rewards, terminated, truncated, info = self.env.step(self._actions)
        ended, infos = terminated | truncated, [dict[str, Any]() for _ in range(self.num_envs)]
        self._starting = ended
        for name in self._items:
            values = np.where(ended, info["final_info"][name], info[name]) if ended.any() else info[name]
            for one, value in zip(infos, values.repeat(self.agents).tolist(), strict=True):
                one[name] = value
        for team in np.flatnonzero(ended):
            for agent, last in enumerate(info["final_obs"][team][self.group]):
                cut = not terminated[team]
                infos[team * self.agents + agent] |= {
                    "terminal_observation": last,
                    "TimeLimit.truncated": cut,
                }
        return self._rows(seen), rewards[self.group].ravel(), ended.repeat(self.agents), infos

    def get_images(self) -> list[Any]:
        frames = self.env.render() or [None] * self.env.num_envs
        return [frame for frame in frames for _ in range(self.agents)]
