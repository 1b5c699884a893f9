"""Several wrappers on one system, which translate its observations and actions."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from storagegym._jit.kernels import kernel
from storagegym._util.arrays import Floats32, Ints
from storagegym.baselines.controller import CENTRAL
from storagegym.core.batch import NOT_FINITE, as_actions
from storagegym.core.driver import all_finite
from storagegym.core.layout import Layout
from storagegym.core.origin import Origin
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.wrappers.base import Wrapper
from storagegym.wrappers.spelling import as_call, stated_options
from storagegym.wrappers.standardize import Standardize

OWN = "own"  # the interface of any stack that is not that of a task's id


class Stack:
    """Wrappers on one system, the innermost first."""

    view, messages = CENTRAL, None  # as a team's `Seating` has them

    def __init__(self, system: System[Any], wrappers: Sequence[Wrapper]) -> None:
        self.system = system
        self.observation_space: Box = system.layout.space()
        self.action_space: Any = system.action_space()
        self.wrappers = [copy.copy(wrapper) for wrapper in wrappers]
        for wrapper in self.wrappers:
            if not isinstance(wrapper, Wrapper):
                raise InputError(f"{wrapper!r:.60} is not a wrapper. Pass one such as RelativeReward().")
            wrapper.attach(system, self.observation_space, self.action_space)
            self.observation_space, self.action_space = wrapper.observation_space, wrapper.action_space
        self._acting = [i for i, wrapper in enumerate(self.wrappers) if wrapper.overrides("action")][::-1]
        self.interface = interface_name(self.wrappers)
        # A model that SB3 has saved on a task's id then needs no environment.
        whole = [{"wrapper": type(one).__name__, **stated_options(one)} for one in self.wrappers]
        self.origin = replace(
            Origin.of(system.name, system.params, system.trained_on),
            wrappers=[as_call(wrapper) for wrapper in self.wrappers if wrapper.translates],
            stack=None if self.interface == OWN else whole,
        )
        self.origin.mark(self.action_space)

    def on(self, system: System[Any]) -> "Stack":
        """Put the same wrappers on another system."""
        return Stack(system, self.wrappers)

    @cached_property
    def layout(self) -> Layout:
        """The fields of the observation that the outermost wrapper gives."""
        return reduce(lambda inner, wrapper: wrapper.layout_of(inner), self.wrappers, self.system.layout)

    @property
    def sizes(self) -> int:
        """How many numbers a policy observes."""
        return int(self.observation_space.shape[0])

    def observation(self, raw: Floats32) -> Floats32:
        """Turn the environment's own observations into those that a policy sees."""
        observation = raw.copy()  # a wrapper or a policy may change it in place
        for wrapper in self.wrappers:
            observation = wrapper.observation(raw, observation)
        return observation

    def action(self, raw: Floats32, action: Any, memories: list[Any] | None) -> tuple[Floats32, list[Any]]:
        """Turn a policy's actions into the environment's own, and give the wrappers' next memories."""
        if isinstance(self.action_space, Discrete):
            action = as_choices(action, (len(raw),), int(self.action_space.n))
        else:
            action = as_actions(action, (len(raw), *self.action_space.shape))
            if not all_finite(action.reshape(-1)):
                raise InputError(NOT_FINITE)
        memories = list(memories or [None] * len(self.wrappers))
        for place in self._acting:
            answer = self.wrappers[place].action(raw, action, memories[place])
            if not isinstance(answer, tuple | list):
                raise InputError(f"action of {self.wrappers[place]!r} must end with `return action, memory`.")
            action, memories[place] = answer
        return action, memories


def interface_name(wrappers: Sequence[Wrapper]) -> str:
    """Name the interface of a stack. That of a task's id stands in its last wrapper."""
    return wrappers[-1].interface if wrappers and isinstance(wrappers[-1], Standardize) else OWN


@kernel
def _all_below(chosen: Ints, choices: int) -> bool:
    inside = True
    for i in range(len(chosen)):
        inside &= (chosen[i] >= 0) & (chosen[i] < choices)
    return inside


def as_choices(action: Any, shape: tuple[int, ...], choices: int) -> Any:
    """Check that actions are whole numbers below `choices`, in the given shape."""
    chosen = np.asarray(action)
    if (
        chosen.shape != shape
        or chosen.dtype.kind not in "iu"
        or not _all_below((chosen := chosen.astype(np.int64, copy=False)).ravel(), choices)
    ):
        raise InputError(f"An action must be a whole number from 0 to {choices - 1}, not {action!r:.60}.")
    return chosen
