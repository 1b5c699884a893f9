"""The base class of wrappers. A wrapper is written once, on batches, and serves any kind of environment."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
from gymnasium.spaces import Box

from storagegym._util.arrays import Floats, Floats32
from storagegym.aliases import Actions, ActionSpace
from storagegym.baselines.controller import Policy
from storagegym.core.batch import Batch
from storagegym.core.fusion import Shaping, View
from storagegym.core.layout import WIDE, Field, Layout
from storagegym.core.system import System
from storagegym.envs.unwrap import layers
from storagegym.errors import InputError
from storagegym.tasks.registry import env_ids, system_class
from storagegym.wrappers.spelling import field_values

Memory = TypeVar("Memory")  # whatever a wrapper keeps between two actions


@dataclass
class Wrapper:
    """The base class of wrappers. One wrapper serves single, vector and Stable-Baselines3 environments.

    A subclass is a dataclass, whose fields are its options. It overrides the methods for what it changes.
    These work on batches, with a row for each environment.

    Example:
        >>> from dataclasses import dataclass
        >>> from storagegym.wrappers import Wrapper, wrap
        >>> @dataclass
        ... class Gentle(Wrapper):
        ...     share: float = 0.5
        ...
        ...     def action(self, raw, action, memory):
        ...         return self.share * action, memory
        >>> env = wrap(gym.make("storagegym/Home-v0"), Gentle(share=0.2))
    """

    # What a class says in these two holds for that class alone, since a subclass may do anything.
    compiled: ClassVar[tuple[str, ...]] = ()  # its methods whose work the compiled step does
    for_teams: ClassVar[bool] = False  # whether it shows no agent what another sees

    def __init_subclass__(cls) -> None:
        own = vars(cls)
        cls.compiled, cls.for_teams = own.get("compiled", ()), own.get("for_teams", False)

    def __new__(cls, *given: Any, **options: Any) -> Self:
        """Wrap an environment at once if it is the first argument, which is how rl_zoo3 applies a wrapper."""
        if given and not isinstance(given[0], Policy) and list(layers(given[0])):
            from storagegym.wrappers import wrap

            return cast(Self, wrap(given[0], cls(*given[1:], **options)))
        return super().__new__(cls)

    def attach(self, system: System[Any], observation_space: Box, action_space: ActionSpace) -> None:
        """Prepare for an environment. A subclass calls this, and then replaces the spaces that it changes.

        Args:
            system: The environment's system.
            observation_space: The space of one observation, as the wrappers inside this one show it.
            action_space: The space of one action, as the wrappers inside this one take it.
        """
        self.system = system
        self.observation_space = observation_space
        self.action_space = action_space
        for option, value in field_values(self):
            if option.type is int:
                self.require(isinstance(value, Integral), f"a whole number for {option.name}")
            if option.type is bool:
                self.require(isinstance(value, bool | np.bool_), f"True or False for {option.name}")
            if option.type is float:
                finite = isinstance(value, Real) and math.isfinite(value)
                self.require(finite, f"a finite number for {option.name}")

    def observation(self, raw: Floats32, observation: Floats32) -> Floats32:
        """Change the observations.

        Args:
            raw: The observations of the environment without wrappers.
            observation: The observations of the wrappers inside this one.

        Returns:
            The observations to pass outwards.
        """
        return observation

    def action(self, raw: Floats32, action: Actions, memory: Memory) -> tuple[Actions, Memory]:
        """Change the actions.

        Args:
            raw: The latest observations of the environment without wrappers.
            action: The actions, in this wrapper's `action_space`.
            memory: What the last call returned as its memory, or None in the first call after `reset`.
                It outlasts an automatic reset, which shows in the field `time_left` of `raw`.

        Returns:
            The actions to pass inwards, and the memory for the next call.
        """
        return action, memory

    def after_reset(self, batch: Batch, raw: Floats32) -> None:
        """React to a call of `reset`. An automatic reset does not call this.

        Args:
            batch: The running environments, whose `state` you may read.
            raw: The observations of the environment without wrappers.
        """

    def reward(self, batch: Batch, raw: Floats32, reward: Floats) -> Floats:
        """Change the rewards of a step.

        Args:
            batch: The running environments, whose `state` you may read.
            raw: The observations that the environment without wrappers returned from this step.
            reward: The rewards of the wrappers inside this one.

        Returns:
            The rewards to pass outwards.
        """
        return reward

    def layout_of(self, inner: Layout) -> Layout:
        """Name the numbers of the observation. A wrapper that changes them may define this.

        Args:
            inner: The layout of the observation of the wrappers inside this one.

        Returns:
            The layout of its own observation. By default a changed one is a single field, `observation`.
        """
        if not self.overrides("observation"):
            return inner
        shape = self.observation_space.shape
        return Layout(Field("observation", "", f"what {type(self).__name__} shows", 1.0, shape, -WIDE, WIDE))

    def overrides(self, method: str) -> bool:
        """Tell whether its class has its own `action`, `observation`, `reward` or `shaping`."""
        return getattr(type(self), method) is not getattr(Wrapper, method)

    @property
    def translates(self) -> bool:
        """Whether it changes observations or actions, so that a policy cannot play without it."""
        return self.overrides("action") or self.overrides("observation")

    def fused_view(self) -> View | None:
        """Give the constants with which the compiled step does the work of `observation`, if it can."""
        return None

    def shaping(self, state: Any, rows: int) -> Shaping | None:
        """Give the constants with which the compiled step makes the reward relative to idle, if it does."""
        return None

    def require(self, condition: bool, need: str) -> None:
        """In `attach`, refuse an environment that does not suit the wrapper.

        Args:
            condition: If this is false, an `InputError` is raised.
            need: What the wrapper needs, in words that complete the sentence "It needs ...".
        """
        if not condition:
            raise InputError(f"{self!r} cannot wrap this {self.system.name} environment. It needs {need}.")

    def require_able(self, able: Callable[[type[System[Any]]], bool], members: str) -> None:
        """Refuse a class of system that lacks something, and name those that have it."""
        if not able(type(self.system)):
            others = [name for name in env_ids() if able(system_class(name))]
            self.require(False, f"the {' or '.join(others)} system, or another that defines {members}")

    def require_own_action(self) -> None:
        """Refuse to come after another wrapper of the actions."""
        self.require(self.action_space == self.system.action_space(), "to come before other action wrappers")


def unit_box(size: int) -> Box:
    """Make a space of `size` numbers from -1 to 1."""
    return Box(-1.0, 1.0, (size,), np.float32)
