"""Other ways to spell an action."""

import itertools
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from gymnasium.spaces import Box, Discrete

from storagegym.arrays import Floats32
from storagegym.baselines.catalog import make_controller
from storagegym.baselines.neighborhood.homes import reply_to_price
from storagegym.baselines.neighborhood.planning import first_moves
from storagegym.envs.home.dynamics import action_for
from storagegym.envs.neighborhood import Neighborhood
from storagegym.envs.system import System
from storagegym.wrappers.base import Wrapper, unit_box
from storagegym.wrappers.observations import Fleet

MOST_CHOICES = 4096


@dataclass
class StorageOnly(Wrapper):
    """Dispatch with the stores' powers as the action. The generators share the rest at least cost.

    An action within `dead_band` of zero leaves its store idle, which with losses is often best.
    """

    dead_band: float = 0.0

    def attach(self, system: System[Any], observation_space: Box, action_space: Any) -> None:
        super().attach(system, observation_space, action_space)
        self.require_system("dispatch")
        self.require(
            isinstance(action_space, Box)
            and action_space.shape == (system.action_size,)
            and system.params.stores,
            "a store, and the whole action",
        )
        self.require(0 <= self.dead_band < 1, "a dead band from 0 to below 1")
        self.action_space = unit_box(system.params.stores)

    def action(self, raw: Floats32, action: Any, memory: Any) -> tuple[Any, Any]:
        whole = np.zeros((len(action), self.system.action_size), np.float32)
        whole[:, : action.shape[1]] = (action - action.clip(-self.dead_band, self.dead_band)) / (
            1 - self.dead_band
        )
        return whole, memory


@dataclass
class DiscreteModes(Wrapper):
    """Home with four modes: 0 idle, 1 follow the net load, 2 charge in full, 3 discharge in full."""

    def attach(self, system: System[Any], observation_space: Box, action_space: Any) -> None:
        super().attach(system, observation_space, action_space)
        self.require_system("home")
        self.require_own_action()
        self.action_space = Discrete(4)

    def action(self, raw: Floats32, action: Any, memory: Any) -> tuple[Any, Any]:
        layout = self.system.layout
        follow = action_for(self.system.physics, layout.read(raw, "solar") - layout.read(raw, "load"))
        fixed = np.array([[0], [0], [1], [-1]], np.float32).take(action, axis=0)
        return np.where(action[:, None] == 1, follow, fixed), memory


@dataclass
class DiscreteGrid(Wrapper):
    """Every combination of `levels` evenly spaced values of each action, for DQN. Choice 0 is idle."""

    levels: int = 5

    def attach(self, system: System[Any], observation_space: Box, action_space: Any) -> None:
        super().attach(system, observation_space, action_space)
        self.require(self.levels >= 3 and self.levels % 2 == 1, "an odd number of levels, 3 or more")
        self.require(
            isinstance(action_space, Box) and self.levels ** action_space.shape[0] <= MOST_CHOICES,
            f"a continuous action with at most {MOST_CHOICES} combinations: "
            "put Fleet or StorageOnly before it",
        )
        values = sorted((np.arange(self.levels) - self.levels // 2) / (self.levels // 2), key=abs)
        self._grid = np.array(list(itertools.product(values, repeat=action_space.shape[0])), np.float32)
        self.action_space = Discrete(len(self._grid))

    def action(self, raw: Floats32, action: Any, memory: Any) -> tuple[Any, Any]:
        return self._grid[action], memory


@dataclass
class Residual(Wrapper):
    """The action, times `reach`, is added to a controller's. Zero is then that controller, not idle.

    `controller` is a name, or any object with `predict`. Only a name can be saved with an agent.
    """

    controller: Any
    reach: float = 0.25

    def attach(self, system: System[Any], observation_space: Box, action_space: Any) -> None:
        super().attach(system, observation_space, action_space)
        self.require_own_action()
        self.require(0 < self.reach <= 2, "a reach above 0 and at most 2")
        named = isinstance(self.controller, str)
        self._policy = make_controller(self.controller, system) if named else self.controller
        self.require(hasattr(self._policy, "predict"), "a controller's name, or an object with predict")
        for name, value in getattr(self._policy, "view_options", {}).items():
            self.require(
                getattr(system.params, name, None) == value, f"{name}={value!r} among its parameters"
            )

    def action(self, raw: Floats32, action: Any, memory: Any) -> tuple[Any, Any]:
        starting = self.system.layout.read(raw, "time_left") == self.system.params.episode_slots
        base, memory = self._policy.predict(raw, memory, starting, deterministic=True)
        return (base + np.float32(self.reach) * action.clip(-1, 1)).clip(-1, 1), memory


@dataclass
class OperatorSeat(Wrapper):
    """Neighborhood from the operator's seat: the action is the price signal, and the homes reply.

    The signal λ for each slot of the horizon is the action times `reach`; a higher one makes power
    cheaper. Each home plays the first slot of its cheapest plan. The operator sees no home's own data.
    """

    reach: float = 0.1

    def attach(self, system: System[Any], observation_space: Box, action_space: Any) -> None:
        super().attach(system, observation_space, action_space)
        self.require_system("neighborhood")
        self.require_own_action()
        self.require(self.reach > 0, "a reach above 0")
        self.require(system.params.observation == "full", 'observation="full", from which the homes plan')
        self.require(observation_space == system.layout.space(), "to come before observation wrappers")
        # The pooled observation of Fleet is what an operator can know.
        self._pooled = Fleet()
        self._pooled.attach(system, observation_space, action_space)
        self.observation_space = self._pooled.observation_space
        self.action_space = unit_box(system.params.forecast_slots)

    def observation(self, raw: Floats32, observation: Floats32) -> Floats32:
        return self._pooled.observation(raw, observation)

    def action(self, raw: Floats32, action: Any, memory: Any) -> tuple[Any, Any]:
        system = cast(Neighborhood, self.system)
        return first_moves(system, reply_to_price(system, raw, self.reach * action.clip(-1, 1))), memory
