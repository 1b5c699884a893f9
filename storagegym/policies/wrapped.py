"""A policy that was trained under wrappers, made to play the bare environment."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from storagegym._util.arrays import Floats32
from storagegym.aliases import AgentState
from storagegym.core.system import System
from storagegym.core.trained_on import TrainedOn
from storagegym.errors import InputError
from storagegym.wrappers.stack import Stack
from storagegym.wrappers.teams.seating import Seating

# From wrapped observations, a state and which episodes start, to wrapped actions and the next state.
Decide = Callable[[Any, Any, Any], tuple[Any, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class UnwrappedPolicy:
    """A decision behind its wrappers, or a team's behind its seating. `as_policy` returns one."""

    stack: Stack | Seating
    decide: Decide
    name: str
    interface: str
    source: Any  # the user's object, by which two seeds are told apart
    trained_on: TrainedOn | None = None
    foreign: tuple[str, ...] = ()  # other libraries' wrappers, which `decide` repeats
    counted_steps: int = 0  # by its library, which may have missed some

    @property
    def system(self) -> System[Any]:
        """The system that it plays, with the observation options that it needs."""
        return self.stack.system

    @property
    def view_options(self) -> dict[str, Any]:
        """The observation options of its system. Pass them to an environment that you step yourself."""
        return dict(self.system.params.view())

    @property
    def view(self) -> str:
        """What it observes: `"central"`, or a team's `"own"`, `"broadcast"` or `"common"`."""
        return self.stack.view

    def messages(self, state: Any) -> float | None:
        """Count the numbers that the mean unit of a team sends and receives in a step."""
        return self.stack.messages

    def on(self, system: System[Any]) -> Self:
        """Make the same policy for other parameters or data, with the observation options of its training."""
        if not system.is_a(self.system.name):
            raise InputError(f"This policy was trained on {self.system.name}, not on {system.name}.")
        stack = self.stack.on(system.seen_with(self.view_options))
        require_sizes(self.stack.sizes, stack)
        return replace(self, stack=stack)

    def predict(
        self,
        observation: ArrayLike,
        state: "AgentState | None" = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, AgentState]:
        """Choose an action for one observation of the environment without wrappers, or for a batch."""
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
        """Give the actions as the agent writes them, those that the system takes, and the next state."""
        own, memories = state or (None, None)
        starting = self.system.layout.read(raw, "time_left") == self.system.params.episode_slots
        if episode_start is not None:
            starting |= np.asarray(episode_start, bool)
        chosen, own = self.decide(self.stack.observation(raw), own, starting)
        actions, memories = self.stack.action(raw, chosen, memories)
        return chosen, actions, (own, memories)


def require_sizes(sizes: int | dict[str, int], stack: Stack | Seating) -> None:
    """Refuse wrappers that give an agent another number of inputs than it takes."""
    if stack.sizes != sizes:
        raise InputError(
            f"This agent takes {sizes} numbers, and gets {stack.sizes} here. "
            "Give it the parameters and the wrappers that it was trained with."
        )
