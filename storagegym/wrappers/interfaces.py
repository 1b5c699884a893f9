"""The two fixed stacks of wrappers that a task's id offers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from storagegym._util.arrays import Floats
from storagegym._util.names import resolved
from storagegym.core.system import System
from storagegym.envs.vector import StorageVectorEnv
from storagegym.errors import InputError
from storagegym.tasks.registry import registration_of
from storagegym.wrappers.base import Wrapper
from storagegym.wrappers.gym import WrappedVectorEnv
from storagegym.wrappers.observations import Features
from storagegym.wrappers.reward import RelativeReward
from storagegym.wrappers.standardize import Standardize

INTERFACES = ("simple", "full")
PLAIN_WRAPPERS = Features(harmonics=2), RelativeReward()  # for a task that has no recipe
# The sample from which the scales come. A change of these is a change of every id.
EPISODES, DIGITS, REWARD_DEVIATIONS = 128, 3, 3

_made: dict[tuple[str, ...], tuple[Mapping[str, Any], list[Wrapper]]] = {}  # many environments ask the same


@dataclass(frozen=True)
class Interfaces:
    """The wrappers of a task's id. `Task` takes these as `interfaces`.

    Both interfaces also get `RelativeReward` if they lack it, and standardised observations.

    Attributes:
        simple: The wrappers for `actions="simple"`, the innermost first.
        view_options: The parameters that change only the observation, and that these wrappers need.

    Example:
        >>> from storagegym.building import Interfaces
        >>> from storagegym.wrappers import DiscreteModes, Features
        >>> Interfaces((DiscreteModes(), Features(harmonics=2))).full
        (Features(harmonics=2),)
    """

    simple: tuple[Wrapper, ...]
    view_options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def full(self) -> tuple[Wrapper, ...]:
        """The wrappers for `actions="full"`, which are those that leave the action as it is."""
        return tuple(wrapper for wrapper in self.simple if not wrapper.overrides("action"))


def require_interface(actions: str) -> str:
    """Refuse a value of `actions` that names no interface."""
    if actions not in INTERFACES:
        raise InputError(f'actions cannot be {actions!r:.60}: use "simple" or "full".')
    return actions


def interface_of(system: System[Any], actions: str) -> tuple[System[Any], list[Wrapper]]:
    """Give the system with the observation options that an interface needs, and its wrappers."""
    require_interface(actions)
    key = (
        system.task.name,
        repr(system.task.interfaces),
        system.digest(),
        repr(system.params.view()),
        actions,
    )
    if key not in _made or not system.built_in:  # a user's class may have been edited
        _made[key] = _build(system, actions)
    view, wrappers = _made[key]
    return system.seen_with(view), list(wrappers)


def _build(system: System[Any], actions: str) -> tuple[Mapping[str, Any], list[Wrapper]]:
    interfaces = _interfaces_of(system)
    view, kept = interfaces.view_options, list(interfaces.simple if actions == "simple" else interfaces.full)
    if not any(isinstance(wrapper, RelativeReward) for wrapper in kept):
        kept.append(RelativeReward())
    return view, [*kept, measure_scales(system.past(**view), kept, actions)]


def _interfaces_of(system: System[Any]) -> Interfaces:
    """Make those of the system's task, or else of the task that it starts from."""
    entry = registration_of(system)
    for task in (system.task, system.task_for(system.task.base)):
        if (given := resolved(task.interfaces)) is not None:
            made: Interfaces = given(system) if callable(given) else given
            return made
        if recipe := entry.recipe_of(system, "id", [task.kind]) or entry.recipe_of(
            system, "ppo", [task.kind]
        ):
            return Interfaces(recipe.wrappers, recipe.view_options)
    return Interfaces(PLAIN_WRAPPERS)


def measure_scales(system: System[Any], wrappers: Sequence[Wrapper], interface: str) -> Standardize:
    """Measure the scales of observations and rewards on the training split, under random actions."""
    envs = WrappedVectorEnv(StorageVectorEnv(system, EPISODES), wrappers)
    space, random = envs.single_action_space, np.random.RandomState(0)  # NumPy never changes this generator
    seen, steps = envs.reset(seed=0)[0], system.params.episode_slots
    sums = np.zeros((2, seen.shape[1] + 1))
    for _ in range(steps):
        if isinstance(space, Discrete):
            actions: Any = random.randint(space.n, size=EPISODES)
        else:
            actions = random.uniform(-1, 1, (EPISODES, *(space.shape or ())))
        following, rewards, *_ = envs.step(actions)
        values, seen = np.column_stack([seen, rewards]), following
        sums += values.mean(axis=0), np.square(values).mean(axis=0)
    mean, square = sums / steps
    deviation = np.sqrt(np.maximum(square - mean**2, 0))
    # What changes only by rounding is left as it is. A feature may be a difference of float32s near 1.
    sizes = np.maximum(np.abs(mean), np.append(np.ones(len(mean) - 1), 1e-3))
    deviation[deviation <= 1e-6 * sizes] = 1.0
    # Rounded, they are the same on every processor.
    digits = DIGITS - 1 - np.floor(np.log10(deviation)).astype(int)
    deviation[-1] *= REWARD_DEVIATIONS
    *deviations, reward_unit = _rounded(deviation, digits)
    return Standardize(interface, _rounded(mean, digits)[:-1], tuple(deviations), reward_unit)


def _rounded(values: Floats, digits: Any) -> tuple[float, ...]:
    return tuple(round(float(value), int(count)) + 0.0 for value, count in zip(values, digits, strict=True))
