"""A wrapper is written once, on batches of arrays. A stack of them then serves any kind of environment."""

import copy
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, reduce
from numbers import Integral, Real
from typing import Any, Self, TypeVar, cast

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Discrete

from storagegym._jit.kernels import kernel
from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym.aliases import Actions, ActionSpace
from storagegym.core.batch import NOT_FINITE, Batch, as_actions
from storagegym.core.driver import all_finite
from storagegym.core.fusion import Shaping
from storagegym.core.layout import WIDE, Field, Layout
from storagegym.core.system import System
from storagegym.envs.unwrap import attributes, batch_of, layers
from storagegym.errors import InputError
from storagegym.tasks.registry import env_ids, system_class
from storagegym.wrappers.fusion import joined_view, overlay_of
from storagegym.wrappers.spelling import as_call, stated_options

OWN = "own"  # the interface of any stack that is not that of a task's id
Memory = TypeVar("Memory")  # whatever a wrapper keeps between two actions

# Gymnasium's wrappers that change observations or actions, perhaps within the same spaces.
# These packages' other wrappers, and their lists of environments, leave observations and actions alone.
LIBRARIES = ("gymnasium", "minari", "pettingzoo", "stable_baselines3", "storagegym", "torchrl.envs.libs")
TRANSLATING = (
    gymnasium.ObservationWrapper,
    gymnasium.ActionWrapper,
    gymnasium.vector.VectorObservationWrapper,
    gymnasium.vector.VectorActionWrapper,
)
# Ours need the environment's own rewards and infos as well.
OUTER_ONLY = (
    *TRANSLATING,
    gymnasium.RewardWrapper,
    gymnasium.vector.VectorRewardWrapper,
    gymnasium.wrappers.NormalizeReward,
    gymnasium.wrappers.vector.NormalizeReward,
    gymnasium.wrappers.vector.DictInfoToList,
)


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

    def __new__(cls, *given: Any, **options: Any) -> Self:
        """`RelativeReward(env, ...)` wraps at once, which is how rl_zoo3 applies a wrapper."""
        if given and hasattr(given[0], "step") and not hasattr(given[0], "predict"):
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
        for option in fields(self):
            value = getattr(self, option.name)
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
        pass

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
        if not _overrides(self, "observation"):
            return inner
        shape = self.observation_space.shape
        return Layout(Field("observation", "", f"what {type(self).__name__} shows", 1.0, shape, -WIDE, WIDE))

    def shaping(self, state: Any, rows: int) -> Shaping | None:
        """The constants with which the compiled step makes the reward relative to idle, if it does."""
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
        self.require(self.action_space == self.system.action_space(), "to come before other action wrappers")


def unit_box(size: int) -> Box:
    return Box(-1.0, 1.0, (size,), np.float32)


class Stack:
    """Wrappers on one system, the innermost first."""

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
        self._acting = [i for i, wrapper in enumerate(self.wrappers) if _overrides(wrapper, "action")][::-1]
        self.action_space.made_by, self.action_space.trained_on = self.made_by(), vars(system.trained_on)
        self.interface = interface_name(self.wrappers)
        if self.interface != OWN:  # a model that SB3 has saved then needs no environment
            self.action_space.wrappers = [
                {"wrapper": type(one).__name__, **stated_options(one)} for one in self.wrappers
            ]

    @cached_property
    def layout(self) -> Layout:
        return reduce(lambda inner, wrapper: wrapper.layout_of(inner), self.wrappers, self.system.layout)

    @property
    def sizes(self) -> int:
        """How many numbers a policy observes."""
        return int(self.observation_space.shape[0])

    def made_by(self, earlier: bool = False) -> dict[str, Any]:
        """What a model needs to be played again. With `earlier`, as the files of earlier releases hold it."""
        translating = [
            as_call(wrapper, earlier)
            for wrapper in self.wrappers
            if acts(wrapper) or changes_observations(wrapper)
        ]
        return {**vars(self.system.action_space())["made_by"], "wrappers": translating}

    def observation(self, raw: Floats32) -> Floats32:
        observation = raw.copy()  # a wrapper or a policy may change it in place
        for wrapper in self.wrappers:
            observation = wrapper.observation(raw, observation)
        return observation

    def action(self, raw: Floats32, action: Any, memories: list[Any] | None) -> tuple[Floats32, list[Any]]:
        """The environment's own actions, and the wrappers' memories for the next call."""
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


class Wrapped:
    """A stack at work on a running batch: all that the adapters have in common."""

    def __init__(
        self, env: Any, observation_space: Any, action_space: Any, wrappers: Sequence[Wrapper]
    ) -> None:
        self.batch = batch_of(env)
        system = self.batch.system
        require_only_ours(env)
        if observation_space != system.layout.space() or action_space != system.action_space():
            raise InputError("Another wrapper has changed this environment's spaces. Put it outside wrap().")
        self.stack = Stack(system, wrappers)
        self._shapers = [wrapper for wrapper in self.stack.wrappers if _overrides(wrapper, "shaping")]
        if len(self._shapers) > 1:
            raise InputError("Two RelativeReward wrappers would subtract idle's reward twice. Use one.")
        # Then nothing between us and the batch reads its observations, or resets it.
        self._alone = env is env.unwrapped and not vars(env).get("_max_episode_steps")
        self._raw: Floats32 | None = None
        self._memories: list[Any] | None = None
        self._fuse()

    def _fuse(self) -> None:
        """What a wrapper's own class lists as `compiled` needs no Python and no `raw`."""

        def in_python(wrapper: Wrapper, method: str) -> bool:
            return _overrides(wrapper, method) and method not in vars(type(wrapper)).get("compiled", ())

        batch, wrappers = self.batch, self.stack.wrappers
        seeing = [wrapper for wrapper in wrappers if _overrides(wrapper, "observation")]
        fusable = self._alone and not any(in_python(wrapper, "observation") for wrapper in seeing)
        view = joined_view(batch.system, [vars(wrapper)["view"] for wrapper in seeing]) if fusable else None
        reads_raw = any(in_python(wrapper, method) for wrapper in wrappers for method in ("action", "reward"))
        self._shaper = shaper = next(iter(self._shapers), None)
        self._rewarding = [one for one in wrappers if one is shaper or _overrides(one, "reward")]
        shaping = None if shaper is None else shaper.shaping(batch.state, batch.rows)
        self._overlay = overlay_of(batch, view, view is None or reads_raw, shaping)
        self._seen_shape = (batch.rows, self._overlay.columns.size)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy of the overlay would no longer share its arrays with the batch."""
        vars(self).update(state)
        idle = self._overlay.idle
        self._fuse()
        self._copy_to_idle(idle, np.arange(self.batch.rows))

    def _copy_to_idle(self, state: Any, rows: Any) -> None:
        for own, theirs in zip(self._overlay.idle, state, strict=True):
            if own.size:
                own[rows] = theirs[rows]

    def _join_idle(self, everywhere: bool = False) -> None:
        """In rows where the policy has not acted yet, idle's state is the policy's."""
        if self._overlay.relative and (rows := everywhere | (self.batch.clocks["slot"] == 0)).any():
            self._copy_to_idle(self.batch.state, np.flatnonzero(rows))

    def after_reset(self, raw: Floats32) -> Floats32:
        self._raw = raw.copy()
        if self.batch.staggered or not self.batch.clocks["slot"].any():  # no episode goes on
            self._memories = None
        self._join_idle(everywhere=self.batch.staggered)
        for wrapper in self.stack.wrappers:
            wrapper.after_reset(self.batch, raw)
        return self.stack.observation(raw)

    def action(self, action: Any) -> Floats32:
        if self._raw is None:
            raise ResetNeeded("Call reset() before step().")
        own_action, self._memories = self.stack.action(self._raw, action, self._memories)
        return own_action

    def step(self, inner_step: Callable[..., Any], *arguments: Any) -> tuple[Any, ...]:
        """Step the environment inside. Returns its answer with our observations and rewards, as batches."""
        batch, overlay = self.batch, self._overlay
        seen, shaped = np.empty(self._seen_shape, np.float32), np.zeros(batch.rows)
        outer = batch.overlaid
        if overlay.relative or seen.size:
            if outer[0] is not None:
                raise InputError("Another wrapper stands between two calls of wrap(). Put it outside both.")
            batch.overlaid = overlay, seen, shaped
        try:
            raw, reward, *rest = inner_step(*arguments)
        finally:
            batch.overlaid = outer
        if raw.ndim == 1:
            raw, reward = raw[None], np.array([reward])
        if not self._alone:  # a wrapper inside may have reset the environment
            self._join_idle()
        for wrapper in self._rewarding:
            reward = np.add(reward, shaped, shaped) if wrapper is self._shaper else reward
            reward = wrapper.reward(batch, raw, reward)
        observation = seen if seen.size else self.stack.observation(raw)
        self._raw = raw
        return observation, reward, *rest


def interface_name(wrappers: Sequence[Wrapper]) -> str:
    """The last wrapper of a task's id names its stack."""
    return str(getattr(wrappers[-1], "interface", OWN)) if wrappers else OWN


def acts(wrapper: Wrapper) -> bool:
    return _overrides(wrapper, "action")


def changes_observations(wrapper: Wrapper) -> bool:
    return _overrides(wrapper, "observation")


def _overrides(wrapper: Wrapper, method: str) -> bool:
    return getattr(type(wrapper), method) is not getattr(Wrapper, method)


def wrappers_of(env: Any) -> list[Wrapper]:
    """Ours among an environment's wrappers, the innermost first."""
    for layer in layers(env):
        if "seating" in vars(layer):  # a team applies some of them itself
            return list(layer.seating.wrappers)
    stacks = [attributes(layer).get("wrapped") for layer in layers(env)]
    return [wrapper for wrapped in reversed(stacks) if wrapped for wrapper in wrapped.stack.wrappers]


def wrappers_to_carry_over(env: Any) -> list[Wrapper]:
    """For a new batch of the same system, which can have only ours."""
    require_only_ours(env)
    for kind in {type(layer) for layer in layers(env) if not type(layer).__module__.startswith(LIBRARIES)}:
        warnings.warn(
            f"{kind.__name__} is left out. Only storagegym's wrappers are carried over.", stacklevel=4
        )
    return wrappers_of(env)


def require_only_ours(env: Any) -> None:
    for layer in layers(env):
        if isinstance(layer, OUTER_ONLY) or vars(layer).keys() & {"norm_obs", "stacked_obs"}:  # SB3's
            raise InputError(
                f"{type(layer).__name__} changes what storagegym's wrappers need. Put it outside wrap(), "
                "make_sb3_env() or train()."
            )


@kernel
def _all_below(chosen: Ints, choices: int) -> bool:
    inside = True
    for i in range(len(chosen)):
        inside &= (chosen[i] >= 0) & (chosen[i] < choices)
    return inside


def as_choices(action: Any, shape: tuple[int, ...], choices: int) -> Any:
    chosen = np.asarray(action)
    if (
        chosen.shape != shape
        or chosen.dtype.kind not in "iu"
        or not _all_below((chosen := chosen.astype(np.int64, copy=False)).ravel(), choices)
    ):
        raise InputError(f"An action must be a whole number from 0 to {choices - 1}, not {action!r:.60}.")
    return chosen
