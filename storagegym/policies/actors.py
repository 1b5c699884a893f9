"""A user's functions and models, each made into an object with Stable-Baselines3's `predict`."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from storagegym.errors import InputError
from storagegym.wrappers.teams.seating import AgentsAsRows, Group, Seating


def with_predict(policy: Any, action_shape: tuple[int, ...]) -> Any:
    if hasattr(policy, "predict"):
        return policy
    if not callable(policy):
        raise InputError(
            f"{policy!r:.80} is not a policy. Give a name, an object with predict, or a function."
        )
    return _Function(policy, action_shape)


class _Function:
    """A function of a batch of observations, or else of one. Its first answer tells which."""

    def __init__(self, function: Callable[[Any], Any], action_shape: tuple[int, ...]) -> None:
        self.function = function
        self.action_shape = action_shape
        self.batched: bool | None = None

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, None]:
        if self.batched is None:
            return self._first_answer(observation), None
        return self._answer(observation, self.batched), None

    def _answer(self, observations: Any, batched: bool) -> Any:
        if not batched:
            return np.array([self._answer(row, True) for row in observations])
        actions = self.function(observations)
        return actions.detach().cpu().numpy() if hasattr(actions, "detach") else actions  # torch's

    def _first_answer(self, observations: Any) -> Any:
        outcomes, cause = {}, None
        sample = next(iter(observations.values())) if isinstance(observations, dict) else observations
        # On a square batch, a function of one observation may give the right shape by chance.
        square = len(sample) in sample.shape[1:]
        for batched in (not square, square):
            try:
                actions = self._answer(copy.deepcopy(observations), batched)
                shape = np.shape(actions)
            except Exception as error:  # a function of one observation may raise anything on a batch
                outcomes[batched] = f"raised {error!r}"
                cause = error
                continue
            if shape == (len(sample), *self.action_shape):
                self.batched = batched
                return actions
            outcomes[batched] = f"gave shape {shape[not batched :]}"
        wanted = f"an action of shape {self.action_shape}" if self.action_shape else "one whole number"
        raise InputError(
            f"On observations of shape {tuple(sample.shape)} the policy {outcomes[True]}, and on one of them "
            f"it {outcomes[False]}. It gets NumPy arrays, and must give {wanted} for each "
            "observation. If it was trained on a task's id, give that id as the task, with the same "
            "`actions`. If it was trained with wrappers, pass as_policy(function, wrapped_env)."
        ) from cause


class TeamOfActors:
    """From observations by group to actions by group. An actor is given for a group, or for each agent.

    `batched` says that they come from a batch of teams, and not from one PettingZoo team.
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
            elif hasattr(actors[name], "predict"):
                self.actors[name] = AgentsAsRows(actors[name])
            else:
                self.actors[name] = _WholeGroup(name, actors[name], group)

    def predict(self, seen: Any, state: Any, episode_start: Any, deterministic: bool) -> tuple[Any, Any]:
        answers = {
            name: actor.predict(seen[name], (state or {}).get(name), episode_start, deterministic)
            for name, actor in self.actors.items()
        }
        return {name: one[0] for name, one in answers.items()}, {
            name: one[1] for name, one in answers.items()
        }


class _EachAgent:
    def __init__(self, actors: list[Any], group: Group) -> None:
        self.actors = [with_predict(actor, group.one_action_space.shape) for actor in actors]

    def predict(self, seen: Any, state: Any, episode_start: Any, deterministic: bool) -> tuple[Any, Any]:
        answers = [
            actor.predict(seen[:, i], state and state[i], episode_start, deterministic)
            for i, actor in enumerate(self.actors)
        ]
        return np.stack([action for action, _ in answers], axis=1), [own for _, own in answers]


class _WholeGroup:
    """A function of all agents' observations at once, in which no agent may use another's."""

    CHECKED_STEPS = (0, 1, 10, 100)

    def __init__(self, name: str, function: Any, group: Group) -> None:
        self.name, self.steps, self.one_action = name, 0, group.one_action_space.shape
        self.actor = with_predict(function, group.action_space.shape)

    def predict(self, seen: Any, state: Any, episode_start: Any, deterministic: bool) -> tuple[Any, Any]:
        self.actor.action_shape = (seen.shape[1], *self.one_action)  # another task may have more agents
        if self.steps in self.CHECKED_STEPS:
            self._require_separate(seen)
        self.steps += 1
        return self._answer(seen), None

    def _answer(self, seen: Any) -> Any:
        return np.asarray(self.actor.predict(seen, None, None, True)[0])

    def _require_separate(self, seen: Any) -> None:
        usual = self._answer(copy.deepcopy(seen))
        if not np.allclose(usual, self._answer(copy.deepcopy(seen))):  # it is random, so nothing would show
            return
        for agent in (0, -1):
            changed = 0.5 * seen + 0.25
            changed[:, agent] = seen[:, agent]
            if not np.allclose(usual[:, agent], self._answer(changed)[:, agent], atol=1e-4):
                raise InputError(
                    f"The function for {self.name} lets one agent's action depend on what other agents see. "
                    "Let it treat each agent by itself, or score it as one central policy."
                )
