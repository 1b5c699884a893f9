"""The environments behind a task's id, such as `storagegym/SYSTEM-KIND-v0`."""

from typing import Any

import gymnasium
from gymnasium.vector import VectorEnv

from storagegym._util.arrays import Floats32, Image
from storagegym.core.batch import Seeds, seeding_np_random
from storagegym.core.system import System
from storagegym.envs.rendering import METADATA
from storagegym.envs.single import StorageEnv
from storagegym.envs.unwrap import Native, open_system
from storagegym.envs.vector import BATCH_OPTIONS, StorageVectorEnv
from storagegym.wrappers.gym import WrappedEnv, WrappedVectorEnv
from storagegym.wrappers.interfaces import interface_of
from storagegym.wrappers.standardize import Standardize


class OfTaskId(Native):
    """The base class of a task's environments. They are no wrappers, so `unwrapped` has the id's spaces."""

    task_system: System[Any]  # without the observation options of the interface
    env: WrappedEnv | WrappedVectorEnv

    def hold(self, env: WrappedEnv | WrappedVectorEnv) -> None:
        """Take on the wrapped environment that does the work."""
        self.adapt(env.wrapped.batch)
        standardize = env.wrapped.stack.wrappers[-1]
        assert isinstance(standardize, Standardize)
        self.env, self.layout, self.reward_unit = env, env.layout, standardize.reward_unit
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.render_mode = env.render_mode


class TaskEnv(OfTaskId, gymnasium.Env[Any, Any]):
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

    env: WrappedEnv
    metadata = METADATA
    np_random = seeding_np_random(gymnasium.Env.np_random)

    def __init__(
        self,
        task: "str | System[Any]",
        actions: str = "simple",
        render_mode: str | None = None,
        **params: Any,
    ) -> None:
        self.task_system = open_system(task, params)
        system, wrappers = interface_of(self.task_system, actions)
        self.hold(WrappedEnv(StorageEnv(system, render_mode), wrappers))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        answer: tuple[Floats32, dict[str, Any]] = self.env.reset(seed=seed, options=options)
        super().reset(seed=None if seed is None else int(seed))
        return answer

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        return self.env.step(action)

    def render(self) -> Image | None:
        frame: Any = self.env.render()
        return frame  # type: ignore[no-any-return]


class TaskVectorEnv(OfTaskId, VectorEnv[Any, Any, Any]):
    """Many environments of a task, ready to train on. `gym.make_vec` returns this for a task's id.

    Args:
        task: A task's name or a system. `gym.make_vec` gives this.
        actions: `"simple"` or `"full"`, as for one environment.
        **params: The keywords of `StorageVectorEnv`, and the system's parameters and inputs.

    Example:
        >>> gym.make_vec("storagegym/home-tou-v0", 64, stagger=True).action_space.shape
        (64, 3)
    """

    env: WrappedVectorEnv
    np_random = seeding_np_random(VectorEnv.np_random)

    def __init__(self, task: "str | System[Any]", actions: str = "simple", **params: Any) -> None:
        options = {name: params.pop(name) for name in BATCH_OPTIONS & params.keys()}
        self.task_system = open_system(task, params)
        system, wrappers = interface_of(self.task_system, actions)
        self.hold(WrappedVectorEnv(StorageVectorEnv(system, **options), wrappers))
        self.single_observation_space = self.env.single_observation_space
        self.single_action_space = self.env.single_action_space
        self.num_envs, self.metadata = self.env.num_envs, self.env.metadata
        self.autoreset_mode = self.env.autoreset_mode

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        return self.env.step(actions)

    def render(self) -> Any:
        return self.env.render()
