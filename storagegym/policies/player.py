"""`Player`: a policy on one problem, with all that a table says of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from storagegym.baselines.controller import Controller
from storagegym.baselines.hindsight import Hindsight
from storagegym.core.batch import Batch
from storagegym.core.system import System
from storagegym.core.trained_on import TrainedOn
from storagegym.policies.wrapped import UnwrappedPolicy
from storagegym.stored.agents import Description

# Each has `predict`, `view`, `messages`, and a `system` with the observation options that it needs.
BarePolicy = Controller[Any] | UnwrappedPolicy | Hindsight


@dataclass(frozen=True, eq=False)
class Player:
    """Who plays. `open_policy` makes one from whatever a user calls a policy."""

    name: str
    origin: Literal["controller", "hindsight", "agent", "user"]  # the first two are built in
    build: Callable[[], BarePolicy]  # called in a job, since some controllers fit themselves as they are made
    source: Any  # the class, solver, network or object that decides
    options: Mapping[str, Any] = field(default_factory=dict)
    interface: str | None = None  # a built-in policy has none
    wrappers: tuple[str, ...] | None = None  # as one would write them
    is_team: bool = False
    trained_on: TrainedOn | None = None  # where that is known
    split: str | None = None  # of its training, where that is known
    counted_steps: int = 0  # it was trained for at least so many
    description: Description | None = None  # of a saved agent

    @property
    def built_in(self) -> bool:
        """Whether it is one of the system's controllers or hindsight, and was asked for by name."""
        return self.origin in ("controller", "hindsight")

    def start(self, system: System[Any], rows: int) -> tuple[BarePolicy, Batch]:
        """Build the policy, and a batch of this system whose observations it can read."""
        policy = self.build()
        batch = Batch(system.seen_with(policy.system.params.view()), rows)
        return Hindsight(batch, **policy.options) if isinstance(policy, Hindsight) else policy, batch

    def has_met(self, policy: BarePolicy, system: System[Any]) -> bool:
        """Tell whether what `build` gave was trained or fitted on inputs of this system's episodes."""
        met = [self.trained_on, *(past.trained_on for past in fitted_systems(policy))]
        return any(one is not None and one.shares_days_with(system.trained_on) for one in met)


def fitted_systems(policy: BarePolicy) -> list[System[Any]]:
    """List the systems on whose episodes a controller has fitted itself."""
    both = (policy.fitted_on, policy.also_fitted_on) if isinstance(policy, Controller) else ()
    return [past for past in both if past is not None]
