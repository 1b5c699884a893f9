"""The environments behind a task's id, such as `storagegym/SYSTEM-KIND-v0`."""

import inspect
from typing import Any

import gymnasium
from gymnasium.vector import VectorEnv

from storagegym._util.arrays import Floats32, Image
from storagegym.core.batch import Seeds, seeding_np_random
from storagegym.core.system import System
from storagegym.envs.rendering import METADATA
from storagegym.envs.single import StorageEnv
from storagegym.envs.unwrap import system_of
from storagegym.envs.vector import StorageVectorEnv
from storagegym.wrappers.gym import WrappedEnv, WrappedVectorEnv
from storagegym.wrappers.interfaces import interface_of

OF_A_BATCH = set(inspect.signature(StorageVectorEnv).parameters) - {"system", "params"}


class TaskEnv(gymnasium.Env[Any, Any]):
    """One environment of a task, ready to train on. `gym.make` returns this for a task's id.

    Its observations are standardised. Its reward is the saving against idle, scaled to about 1.

    Args:
        task: A task's name or a system. `gym.make` gives this.
        actions: With `"simple"`, the action is a few modes or levels, or one number for all stores. With
            `"full"`, it is the paper's whole decision.
        render_mode: `"rgb_array"` or None.
        **params: The system's parameters and inputs, such as `capacity_kwh` or `data`.

    Attributes:
        layout: The name and the unit of each number of the observation.
        reward_unit: The saving that a reward of 1 stands for, in the system's unit of cost.

    Example:
        >>> env = gym.make("storagegym/home-tou-v0", actions="full", capacity_kwh=6)
        >>> observation, info = env.reset(seed=0)
        >>> round(float(env.unwrapped.layout.read(observation, "energy")), 3)
        0.0
    """

    metadata = METADATA
    np_random = seeding_np_random(gymnasium.Env.np_random)

    def __init__(
        self,
        task: "str | System[Any]",
        actions: str = "simple",
        render_mode: str | None = None,
        **params: Any,
    ) -> None:
        self.task_system = system_of(task, params)
        system, wrappers = interface_of(self.task_system, actions)
        self.env = WrappedEnv(StorageEnv(system, render_mode), wrappers)
        self.observation_space, self.action_space = self.env.observation_space, self.env.action_space
        _take_over(self, self.env)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        answer = self.env.reset(seed=seed, options=options)
        super().reset(seed=None if seed is None else int(seed))
        return answer

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        return self.env.step(action)

    def render(self) -> Image | None:
        frame: Any = self.env.render()
        return frame  # type: ignore[no-any-return]


class TaskVectorEnv(VectorEnv[Any, Any, Any]):
    """Many environments of a task, ready to train on. `gym.make_vec` returns this for a task's id.

    Args:
        task: A task's name or a system. `gym.make_vec` gives this.
        actions: `"simple"` or `"full"`, as for one environment.
        **params: The keywords of `StorageVectorEnv`, and the system's parameters and inputs.

    Example:
        >>> gym.make_vec("storagegym/home-tou-v0", 64, stagger=True).action_space.shape
        (64, 3)
    """

    np_random = seeding_np_random(VectorEnv.np_random)

    def __init__(self, task: "str | System[Any]", actions: str = "simple", **params: Any) -> None:
        options = {name: params.pop(name) for name in OF_A_BATCH & params.keys()}
        self.task_system = system_of(task, params)
        system, wrappers = interface_of(self.task_system, actions)
        self.env = WrappedVectorEnv(StorageVectorEnv(system, **options), wrappers)
        for name in ("observation_space", "action_space"):
            setattr(self, name, getattr(self.env, name))
            setattr(self, f"single_{name}", getattr(self.env, f"single_{name}"))
        self.num_envs, self.metadata = self.env.num_envs, self.env.metadata
        self.autoreset_mode = self.env.autoreset_mode
        _take_over(self, self.env)

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        return self.env.step(actions)

    def render(self) -> Any:
        return self.env.render()


def _take_over(outer: Any, inner: Any) -> None:
    """It is no `Wrapper`, so that `unwrapped` has the spaces of the id."""
    bare, stack = inner.unwrapped, inner.wrapped.stack
    outer.system, outer.params, outer.batch, outer.render_mode = (
        bare.system,
        bare.params,
        bare.batch,
        bare.render_mode,
    )
    outer.layout, outer.reward_unit = stack.layout, stack.wrappers[-1].reward_unit
