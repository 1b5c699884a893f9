"""A stack of wrappers on Gymnasium's single and vector environments."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from storagegym.core.batch import as_actions
from storagegym.wrappers.as_json import is_plain, wrapper_from_json, wrapper_to_json
from storagegym.wrappers.base import Wrapper
from storagegym.wrappers.fusion import WithStack, Wrapped


class WrappedEnv(WithStack, gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """One environment under a stack of wrappers. Minari's data sets hold the path of this class."""

    def __init__(self, env: gymnasium.Env[Any, Any], wrappers: Sequence[Wrapper | Mapping[str, Any]]) -> None:
        # The spec holds them as JSON where it can, so that `EnvSpec.from_json` makes the same environment.
        given = [wrapper_from_json(one) if isinstance(one, Mapping) else one for one in wrappers]
        entries = [wrapper_to_json(one) if is_plain(one) else one for one in given]
        gymnasium.utils.RecordConstructorArgs.__init__(self, wrappers=entries)
        super().__init__(env)
        self.wrapped = Wrapped(env, env.observation_space, env.action_space, given)
        self.observation_space = self.wrapped.stack.observation_space
        self.action_space = self.wrapped.stack.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        raw, info = self.env.reset(seed=seed, options=options)
        return self.wrapped.after_reset(raw[None])[0], info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if isinstance(self.action_space, Box):  # so that an error names one action's shape, not a batch's
            action = as_actions(action, self.action_space.shape)
        own_action = self.wrapped.action([action])[0]
        observations, rewards, terminated, truncated, info = self.wrapped.step(self.env.step, own_action)
        return observations[0], float(rewards[0]), terminated, truncated, info


class WrappedVectorEnv(WithStack, VectorWrapper):
    """A batch under a stack of wrappers."""

    def __init__(self, env: VectorEnv[Any, Any, Any], wrappers: Sequence[Wrapper]) -> None:
        super().__init__(env)
        self.wrapped = Wrapped(env, env.single_observation_space, env.single_action_space, wrappers)
        self.autoreset_mode = env.metadata["autoreset_mode"]
        self.single_observation_space = self.wrapped.stack.observation_space
        self.single_action_space = self.wrapped.stack.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        raw, info = self.env.reset(seed=seed, options=options)
        return self.wrapped.after_reset(raw), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        seen, rewards, terminated, truncated, info = self.wrapped.step(
            self.env.step, self.wrapped.action(actions)
        )
        if "final_obs" in info:
            final, ended = info["final_obs"], info["_final_obs"]
            final[ended] = np.fromiter(self.wrapped.stack.observation(np.stack(final[ended])), object)
        return seen, rewards, terminated, truncated, info
