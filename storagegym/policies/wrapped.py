"""A policy that was trained under wrappers, made to play the bare environment."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from storagegym._util.arrays import Floats32
from storagegym.aliases import AgentState
from storagegym.baselines.controller import CENTRAL
from storagegym.core.system import System
from storagegym.core.trained_on import TrainedOn
from storagegym.errors import InputError
from storagegym.wrappers.base import Stack, Wrapper
from storagegym.wrappers.teams.seating import Seating

# From wrapped observations, a state and which episodes start, to wrapped actions and the next state.
Decide = Callable[[Any, Any, Any], tuple[Any, Any]]

RETRAIN = "Train one for these, or pass the parameters and inputs of its training here too."


class UnwrappedPolicy:
    view = CENTRAL

    def __init__(self, system: System[Any], wrappers: Sequence[Wrapper], decide: Decide, inputs: Any) -> None:
        self.system = system
        self.view_options = system.params.view()
        self.stack = self._stack_of(wrappers)
        self._decide = decide
        self.interface = self.stack.interface
        self.foreign: list[str] = []  # other libraries' wrappers, which `decide` repeats
        self.steps: int | None = None  # of its training, where its library counts them
        self.trained_on: TrainedOn | None = system.trained_on
        self._require_inputs(inputs)

    def _stack_of(self, wrappers: Sequence[Wrapper]) -> Any:
        return Stack(self.system, wrappers)

    def _require_inputs(self, inputs: Any) -> None:
        if self.stack.sizes != inputs:
            raise InputError(
                f"This agent takes {inputs} numbers, and gets {self.stack.sizes} here. "
                "Give it the parameters and the wrappers that it was trained with."
            )

    def on(self, system: System[Any]) -> Self:
        """The same policy for other parameters or data, with the observation options of its training."""
        if not system.is_a(self.system.name):
            raise InputError(f"This policy was trained on {self.system.name}, not on {system.name}.")
        policy = copy.copy(self)
        policy.system = system.seen_with(self.view_options)
        policy.view_options, policy.stack = policy.system.params.view(), policy._stack_of(self.stack.wrappers)
        policy._require_inputs(self.stack.sizes)
        return policy

    def predict(
        self,
        observation: ArrayLike,
        state: "AgentState | None" = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, AgentState]:
        if isinstance(observation, Mapping):
            raise InputError(
                "predict takes the observation of the environment from gym.make, also for a team, and gives "
                "each agent its part. Use that environment, or evaluate or rollout."
            )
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


class TeamPolicy(UnwrappedPolicy):
    """Its `decide` gets the agents' observations by group, and nothing else of the system."""

    def __init__(
        self, system: System[Any], wrappers: Sequence[Wrapper], decide: Decide, inputs: Any, sees: str | None
    ) -> None:
        self.sees = sees
        super().__init__(system, wrappers, decide, inputs)
        self.view = self.stack.view

    def _stack_of(self, wrappers: Sequence[Wrapper]) -> Seating:
        return Seating(self.system, wrappers, self.sees)

    def messages(self, state: Any) -> float:
        return float(self.stack.messages)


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
            f"This agent was trained for other {', '.join(differing)}, so it may do much worse here. "
            + RETRAIN,
            stacklevel=4,
        )
    if has_seen and policy.system.params.split == "test":
        warnings.warn(
            f"This agent was trained with split={policy.trained_on.split!r}, so it has seen the test "
            "episodes, and its score is too high. Train it on the training split, and give as_policy the "
            "environment of its training.",
            stacklevel=4,
        )
