"""A user's functions and models as a team, in which each agent acts on its own observation alone."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from storagegym.baselines.controller import Policy
from storagegym.errors import InputError
from storagegym.policies.actors import with_predict
from storagegym.wrappers.teams.rows import AgentsAsRows
from storagegym.wrappers.teams.seating import Group, Seating

TOLERANCE = 1e-4  # of an action; float32 rounds by less
REPEATS = 4  # of a call, before it counts as free of chance


class TeamOfActors:
    """Turns observations by group into actions by group. An actor is given for a group, or for each agent.

    `batched` says that they were trained on a batch of teams, and not on one PettingZoo team.
    """

    def __init__(self, actors: Mapping[str, Any], seating: Seating, batched: bool) -> None:
        groups = seating.groups
        needed = {
            one for name, group in groups.items() for one in ([name] if name in actors else group.agents)
        }
        if wrong := sorted(map(str, actors.keys() ^ needed)):
            raise InputError(
                f"Give one function for each of the groups {list(groups)}, or for each of their agents, "
                f"which are env.possible_agents. These differ: {wrong[:5]}."
            )
        self.actors: dict[str, Any] = {}
        by_agent = not actors.keys() <= groups.keys() or not batched  # for an agent that is a group by itself
        for name, group in groups.items():
            if name not in actors or (by_agent and group.agents == [name]):
                self.actors[name] = _EachAgent([actors[agent] for agent in group.agents], group)
            else:
                self.actors[name] = _WholeGroup(name, actors[name], group)

    def predict(self, seen: Any, state: Any, episode_start: Any, deterministic: bool) -> tuple[Any, Any]:
        answers = {
            name: actor.predict(seen[name], (state or {}).get(name), episode_start, deterministic)
            for name, actor in self.actors.items()
        }
        actions = {name: one for name, (one, _) in answers.items()}
        return actions, {name: own for name, (_, own) in answers.items()}


class _EachAgent:
    """An actor of its own for each agent of a group."""

    def __init__(self, actors: list[Any], group: Group) -> None:
        self.actors = [with_predict(actor, group.one_action_space.shape) for actor in actors]

    def predict(self, seen: Any, state: Any, episode_start: Any, deterministic: bool) -> tuple[Any, Any]:
        answers = [
            actor.predict(seen[:, i], state and state[i], episode_start, deterministic)
            for i, actor in enumerate(self.actors)
        ]
        return np.stack([action for action, _ in answers], axis=1), [own for _, own in answers]


class _WholeGroup:
    """One function or model for all agents of a group, in which no agent may use another's observation.

    In each step, one agent's action is computed again with its own observation in every place. If chance
    could explain a difference, each agent is played like that from then on.
    """

    def __init__(self, name: str, actor: Any, group: Group) -> None:
        self.name, self.one_action = name, group.one_action_space.shape
        checked = with_predict(actor, group.action_space.shape)
        self.actor: Any = AgentsAsRows(checked) if isinstance(actor, Policy) else checked

    def predict(self, seen: Any, state: Any, episode_start: Any, deterministic: bool) -> tuple[Any, Any]:
        own, turn, apart = state or (None, 0, None)
        agents = seen.shape[1]
        self.actor.action_shape = (agents, *self.one_action)  # another task may have more agents

        def answer(memory: Any, agent: int | None = None) -> tuple[Any, Any]:
            shown = seen.copy() if agent is None else seen[:, [agent] * agents]
            actions, memory = self.actor.predict(shown, copy.deepcopy(memory), episode_start, deterministic)
            return np.array(actions), memory

        if apart is None:
            (actions, following), agent = answer(own), turn % agents
            alone = answer(own, agent)[0]
            if _alike(actions[:, agent], alone[:, agent]):
                return actions, (following, turn + 1, None)
            repeats = (
                _alike(actions, answer(own)[0]) and _alike(alone, answer(own, agent)[0])
                for _ in range(REPEATS)
            )
            if all(repeats):
                raise InputError(
                    f"The function for {self.name} lets one agent's action depend on what other agents see. "
                    "Let it treat each agent by itself, or score it as one central policy."
                )
            apart = [own] * agents
        answers = [answer(memory, agent) for agent, memory in enumerate(apart)]
        actions = np.stack([one[:, agent] for agent, (one, _) in enumerate(answers)], axis=1)
        return actions, (None, turn, [memory for _, memory in answers])


def _alike(first: Any, second: Any) -> bool:
    return bool(np.allclose(first, second, atol=TOLERANCE, equal_nan=True))
