"""A stack of wrappers on Gymnasium's single and vector environments."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from storagegym.wrappers.base import Wrapped, Wrapper


class WrappedEnv(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    def __init__(self, env: gymnasium.Env[Any, Any], wrappers: Sequence[Wrapper]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, wrappers=wrappers)
        super().__init__(env)
        self.wrapped = Wrapped(env, env.observation_space, env.action_space, wrappers)
        self.observation_space = self.wrapped.stack.observation_space
        self.action_space = self.wrapped.stack.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        raw, info = self.env.reset(seed=seed, options=options)
        return self.wrapped.after_reset(raw[None])[0], info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        raw, reward, *ending, info = self.env.step(self.wrapped.action([action])[0])
        observations, rewards = self.wrapped.after_step(raw[None], np.array([reward]))
        return observations[0], float(rewards[0]), bool(ending[0]), bool(ending[1]), info  # type: ignore[return-value]


class WrappedVectorEnv(VectorWrapper):
    def __init__(self, env: VectorEnv[Any, Any, Any], wrappers: Sequence[Wrapper]) -> None:
        super().__init__(env)
        self.wrapped = Wrapped(env, env.single_observation_space, env.single_action_space, wrappers)
        self.single_observation_space = self.wrapped.stack.observation_space
        self.single_action_space = self.wrapped.stack.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        raw, info = self.env.reset(seed=seed, options=options)
        return self.wrapped.after_reset(raw), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        raw, rewards, terminated, truncated, info = self.env.step(self.wrapped.action(actions))
        if "final_obs" in info:
            final, ended = info["final_obs"], info["_final_obs"]
            final[ended] = np.fromiter(self.wrapped.stack.observation(np.stack(final[ended])), object)
        return *self.wrapped.after_step(raw, rewards), terminated, truncated, info
