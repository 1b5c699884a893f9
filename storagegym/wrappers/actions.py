"""Other ways to spell an action."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from storagegym._jit.kernels import kernel
from storagegym._jit.vocabulary import each
from storagegym._util.arrays import Floats32
from storagegym.aliases import Actions, ActionSpace
from storagegym.baselines.catalog import make_controller
from storagegym.baselines.controller import Controller, Policy
from storagegym.core.system import System
from storagegym.wrappers.base import Memory, Wrapper, unit_box
from storagegym.wrappers.observations import Fleet

MOST_CHOICES = 4096


@dataclass
class StorageOnly(Wrapper):
    """Lets the agent control only the storage. The rest of the action stays at zero, as under `idle`.

    Args:
        dead_band: An action within this distance of zero leaves its store idle. With losses, that is often
            the best action.

    Example:
        >>> from storagegym.wrappers import StorageOnly, wrap
        >>> wrap(gym.make("storagegym/Dispatch-v0"), StorageOnly(dead_band=0.1)).action_space.shape
        (2,)
    """

    dead_band: float = 0.0
    compiled = ("action",)
    for_teams = True

    def attach(self, system: System[Any], observation_space: Box, action_space: ActionSpace) -> None:
        super().attach(system, observation_space, action_space)
        whole = isinstance(action_space, Box) and action_space.shape == (system.action_size,)
        self.require(whole and system.storage_actions > 0, "a store, and the whole action")
        self.require(0 <= self.dead_band < 1, "a dead band from 0 to below 1")
        self.action_space = unit_box(system.storage_actions)

    def action(self, raw: Floats32, action: Actions, memory: Memory) -> tuple[Actions, Memory]:
        bands = np.full(self.system.storage_actions, self.dead_band, np.float32)
        return _beyond_band(np.ascontiguousarray(action, np.float32), bands, self.system.action_size), memory


@dataclass
class DeadBand(Wrapper):
    """Turns small actions into zero, which helps a learner where exactly zero is often the best action.

    Larger actions are stretched, so that -1 and 1 stay as they are.

    Args:
        width: An action within this distance of zero becomes zero.
        first: The place of the first action that is changed. The actions before it pass unchanged.

    Example:
        >>> from storagegym.wrappers import DeadBand, Fleet, wrap
        >>> wrap(gym.make("storagegym/Aggregator-v0"), Fleet(), DeadBand(first=2)).action_space.shape
        (3,)
    """

    width: float = 0.2
    first: int = 0
    compiled = ("action",)
    for_teams = True

    def attach(self, system: System[Any], observation_space: Box, action_space: ActionSpace) -> None:
        super().attach(system, observation_space, action_space)
        self.require(isinstance(action_space, Box), "a continuous action")
        (size,) = action_space.shape or (0,)
        self.require(0 <= self.width < 1, "a width from 0 to below 1")
        self.require(0 <= self.first < size, f"a first action from 0 to {size - 1}")
        self._bands = np.where(np.arange(size) >= self.first, self.width, 0).astype(np.float32)

    def action(self, raw: Floats32, action: Actions, memory: Memory) -> tuple[Actions, Memory]:
        return _beyond_band(np.ascontiguousarray(action, np.float32), self._bands, len(self._bands)), memory


@kernel
def _beyond_band(given: Floats32, bands: Floats32, size: int) -> Floats32:
    """Apply a dead band to each given action, and fill up to `size` actions with zeros."""
    actions = np.zeros((len(given), size), np.float32)
    for i in each(len(bands)):
        band, rest = bands[i], np.float32(1) - bands[i]
        for row in range(len(given)):
            actions[row, i] = (given[row, i] - min(max(given[row, i], -band), band)) / rest
    return actions


@dataclass
class DiscreteModes(Wrapper):
    """Makes the action a choice among the system's own modes of operation. Mode 0 is idle.

    The system's `mode_actions` says what the modes are.

    Example:
        >>> from storagegym.wrappers import DiscreteModes, wrap
        >>> wrap(gym.make("storagegym/Home-v0"), DiscreteModes()).action_space
        Discrete(4)
    """

    def attach(self, system: System[Any], observation_space: Box, action_space: ActionSpace) -> None:
        super().attach(system, observation_space, action_space)
        self.require_able(lambda kind: kind.mode_count > 0, "mode_count and mode_actions")
        self.require_own_action()
        self.action_space = Discrete(system.mode_count)

    def action(self, raw: Floats32, action: Actions, memory: Memory) -> tuple[Actions, Memory]:
        return self.system.mode_actions(raw, action), memory


@dataclass
class EnergyLevels(Wrapper):
    """Makes the action a few levels of stored energy, like the settings of a home battery.

    The battery charges from spare solar power and discharges into the load, so zeros mean self-consumption,
    not idle. Each number changes that rule, and a negative one counts as zero:

    1. The battery charges from the grid up to this share of its capacity.
    2. It does not discharge below this share.
    3. Above 0.5, it sells to the grid: nothing at 0.5, and down to empty at 1.
    4. With entry costs only, two numbers: it leaves out a charge, and a discharge, that is smaller than this
       share of its power.
    5. With a demand charge only: it keeps the import below a limit, if necessary against all the rules above.
       The limit rises from the episode's peak so far, at 0, to the charging power, at 1.

    Example:
        >>> from storagegym.wrappers import EnergyLevels, wrap
        >>> wrap(gym.make("storagegym/Home-v0", preset="peak"), EnergyLevels()).action_space.shape
        (4,)
    """

    def attach(self, system: System[Any], observation_space: Box, action_space: ActionSpace) -> None:
        super().attach(system, observation_space, action_space)
        self.require_able(lambda kind: kind.level_actions is not System.level_actions, "level_actions")
        self.require_own_action()
        self.action_space = unit_box(system.level_count())

    def action(self, raw: Floats32, action: Actions, memory: Memory) -> tuple[Actions, Memory]:
        return self.system.level_actions(raw, action), memory


@dataclass
class DiscreteGrid(Wrapper):
    """Makes the action a choice among all combinations of a few values, for DQN. Choice 0 is idle.

    Args:
        levels: How many evenly spaced values each number of the action has. It must be odd, and at least 3.

    Example:
        >>> from storagegym.wrappers import DiscreteGrid, StorageOnly, wrap
        >>> wrap(gym.make("storagegym/Dispatch-v0"), StorageOnly(), DiscreteGrid(levels=3)).action_space
        Discrete(9)
    """

    levels: int = 5
    compiled = ("action",)

    def attach(self, system: System[Any], observation_space: Box, action_space: ActionSpace) -> None:
        super().attach(system, observation_space, action_space)
        self.require(self.levels >= 3 and self.levels % 2 == 1, "an odd number of levels, 3 or more")
        size = action_space.shape[0] if isinstance(action_space, Box) else 0
        self.require(
            size > 0 and self.levels**size <= MOST_CHOICES,
            f"a continuous action with at most {MOST_CHOICES} combinations: "
            "put Fleet or StorageOnly before it",
        )
        values = sorted((np.arange(self.levels) - self.levels // 2) / (self.levels // 2), key=abs)
        self._grid = np.array(list(itertools.product(values, repeat=size)), np.float32)
        self.action_space = Discrete(len(self._grid))

    def action(self, raw: Floats32, action: Actions, memory: Memory) -> tuple[Actions, Memory]:
        return self._grid[action], memory


@dataclass
class Residual(Wrapper):
    """Adds the agent's action to that of a controller. The zero action is then that controller, not idle.

    Args:
        controller: A controller's name, or any object with `predict`. Only a name can be saved with an agent.
        reach: The factor on the agent's action. It must be above 0, and at most 2.

    Example:
        >>> from storagegym.wrappers import Residual, wrap
        >>> env = wrap(gym.make("storagegym/Home-v0"), Residual("self-consumption", reach=0.1))
    """

    controller: str | Policy
    reach: float = 0.25

    def attach(self, system: System[Any], observation_space: Box, action_space: ActionSpace) -> None:
        super().attach(system, observation_space, action_space)
        self.require_own_action()
        self.require(0 < self.reach <= 2, "a reach above 0 and at most 2")
        given = self.controller
        self._policy: Any = make_controller(given, system) if isinstance(given, str) else given
        self.require(isinstance(self._policy, Policy), "a controller's name, or an object with predict")
        needed = self._policy.view_options if isinstance(self._policy, Controller) else {}
        for name, value in needed.items():
            self.require(dict(system.params).get(name) == value, f"{name}={value!r} among its parameters")

    def action(self, raw: Floats32, action: Actions, memory: Memory) -> tuple[Actions, Memory]:
        starting = self.system.layout.read(raw, "time_left") == self.system.params.episode_slots
        base, memory = self._policy.predict(raw.copy(), memory, starting, deterministic=True)
        return (base + np.float32(self.reach) * action.clip(-1, 1)).clip(-1, 1), memory


@dataclass
class OperatorSeat(Wrapper):
    """Makes the agent an operator, whose action is a price signal to which the system's units reply.

    The action has a number for each step of the planning horizon. The operator sees no unit's own data.

    Args:
        reach: The factor that turns the action into the price signal.

    Example:
        >>> from storagegym.wrappers import OperatorSeat, wrap
        >>> env = gym.make("storagegym/Neighborhood-v0", num_homes=10, observation="full")
        >>> wrap(env, OperatorSeat()).action_space.shape
        (48,)
    """

    reach: float = 0.1

    def attach(self, system: System[Any], observation_space: Box, action_space: ActionSpace) -> None:
        super().attach(system, observation_space, action_space)
        self.require_own_action()
        self.require(self.reach > 0, "a reach above 0")
        self.require(observation_space == system.layout.space(), "to come before observation wrappers")
        # The pooled observation of Fleet is what an operator can know.
        self._pooled = Fleet()
        self._pooled.attach(system, observation_space, action_space)
        self.observation_space = self._pooled.observation_space
        self.action_space = unit_box(system.signal_size())

    def observation(self, raw: Floats32, observation: Floats32) -> Floats32:
        return self._pooled.observation(raw, observation)

    def action(self, raw: Floats32, action: Actions, memory: Memory) -> tuple[Actions, Memory]:
        return self.system.reply_to_signal(raw, self.reach * action.clip(-1, 1)), memory
