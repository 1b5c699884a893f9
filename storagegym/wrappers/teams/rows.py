"""A model that all agents of a group share."""

from typing import Any

import numpy as np


class AgentsAsRows:
    """Gives a model a row for each agent, and its actions the axes of teams and agents."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def predict(self, seen: Any, state: Any, episode_start: Any, deterministic: bool) -> tuple[Any, Any]:
        teams, agents, size = seen.shape
        starting = np.repeat(episode_start, agents)
        actions, state = self.model.predict(seen.reshape(-1, size), state, starting, deterministic)
        return np.reshape(actions, (teams, agents, *np.shape(actions)[1:])), state


class OneGroup:
    """The base class of an environment in which one group of a team learns, beside `others` that act."""

    group: str
    others: dict[str, Any]
    action_space: Any
