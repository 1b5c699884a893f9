"""A policy that was trained under wrappers, made to play the bare environment."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from storagegym.aliases import AgentState
from storagegym.arrays import Floats32
from storagegym.envs.system import System
from storagegym.envs.trained_on import TrainedOn
from storagegym.errors import InputError
from storagegym.wrappers.base import Stack, Wrapper

# From wrapped observations, a state and which episodes start, to wrapped actions and the next state.
Decide = Callable[[Floats32, Any, Any], tuple[Any, Any]]


class UnwrappedPolicy:
    def __init__(self, system: System[Any], wrappers: Sequence[Wrapper], decide: Decide, inputs: int) -> None:
        self.system = system
        self.view_options = system.params.view()
        self.stack = Stack(system, wrappers)
        self._decide = decide
        self.interface = self.stack.interface
        self.foreign: list[str] = []  # other libraries' wrappers, which `decide` repeats
        self.steps: int | None = None  # of its training, where its library counts them
        self.trained_on: TrainedOn | None = system.trained_on
        if self.stack.observation_space.shape != (inputs,):
            raise InputError(
                f"This agent takes {inputs} numbers, and gets {self.stack.observation_space.shape[0]} here. "
                "Give it the parameters and the wrappers that it was trained with."
            )

    def on(self, system: System[Any]) -> "UnwrappedPolicy":
        """The same policy for other parameters or data, with the observation options of its training."""
        if not system.is_a(self.system.name):
            raise InputError(f"This policy was trained on {self.system.name}, not on {system.name}.")
        inputs = self.stack.observation_space.shape[0]
        policy = UnwrappedPolicy(
            system.seen_with(self.view_options), self.stack.wrappers, self._decide, inputs
        )
        policy.trained_on, policy.interface, policy.foreign = self.trained_on, self.interface, self.foreign
        policy.steps = self.steps
        return policy

    def predict(
        self,
        observation: ArrayLike,
        state: "AgentState | None" = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, AgentState]:
        _, actions, state = self.choose(self.system.layout.as_rows(observation), state, episode_start)
        return (actions if np.ndim(observation) == 2 else actions[0]), state

    def choose(
        self, raw: Floats32, state: "AgentState | None", episode_start: Any
    ) -> tuple[Any, Floats32, AgentState]:
        """The actions as the agent writes them, and as the system takes them, and the next state."""
        own, memories = state or (None, None)
        starting = self.system.layout.read(raw, "time_left") == self.system.params.episode_slots
        if episode_start is not None:
            starting |= np.asarray(episode_start, bool)
        chosen, own = self._decide(self.stack.observation(raw), own, starting)
        actions, memories = self.stack.action(raw, chosen, memories)
        return chosen, actions, (own, memories)


def other_training(policy: Any) -> tuple[list[str], bool]:
    """For a policy on its system: what it was not trained for, and whether it has seen these episodes."""
    trained, system = getattr(policy, "trained_on", None), getattr(policy, "system", None)
    if not isinstance(trained, TrainedOn) or not isinstance(system, System):
        return [], False
    played = system.trained_on
    return trained.differences(played, system.params.plain_defaults()), trained.shares_days_with(played)


def warn_if_trained_otherwise(policy: Any) -> None:
    differing, has_seen = other_training(policy)
    if differing:
        warnings.warn(
            f"This agent was trained for other {', '.join(differing)}, so it may do much worse here. Train "
            "one for these, or pass the parameters and inputs of its training here too.",
            stacklevel=4,
        )
    if has_seen and policy.system.params.split == "test":
        warnings.warn(
            f"This agent was trained with split={policy.trained_on.split!r}, so it has seen the test "
            "episodes, and its score is too high. Train it on the training split, and give as_policy the "
            "environment of its training.",
            stacklevel=4,
        )
