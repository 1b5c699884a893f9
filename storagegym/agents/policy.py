"""A policy that was trained under wrappers, made to play the bare environment."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from storagegym.arrays import Floats32
from storagegym.envs.system import System
from storagegym.errors import InputError
from storagegym.wrappers.base import Stack, Wrapper

# From wrapped observations, a state and which episodes start, to wrapped actions and the next state.
Decide = Callable[[Floats32, Any, Any], tuple[Any, Any]]


class UnwrappedPolicy:
    def __init__(self, system: System[Any], wrappers: Sequence[Wrapper], decide: Decide, inputs: int) -> None:
        self.system = system
        self.view_options = system.params.view()
        self._stack = Stack(system, wrappers)
        self._decide = decide
        if self._stack.observation_space.shape != (inputs,):
            raise InputError(
                f"This agent takes {inputs} numbers, and its wrappers give {self._stack.observation_space.shape} "
                "here. Use the parameters that it was trained with, and only storagegym's wrappers."
            )

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats32, Any]:
        raw = self.system.layout.as_rows(observation)
        own, memories = state or (None, None)
        actions, own = self._decide(self._stack.observation(raw), own, episode_start)
        actions, memories = self._stack.action(raw, actions, memories)
        return (actions if np.ndim(observation) == 2 else actions[0]), (own, memories)


def live_policy(model: Any, system: System[Any]) -> UnwrappedPolicy:
    """An SB3 model, with the wrappers and the normalisation of the environment that it holds."""
    wrappers: Sequence[Wrapper] = ()
    layer = model.get_env()
    while layer is not None:
        parts = vars(layer)
        if "wrapped" in parts:
            wrappers = [*layer.wrapped.stack.wrappers, *wrappers]
        if "system" in parts:
            if layer.system.name != system.name:
                raise InputError(f"This model was trained on {layer.system.name}, not on {system.name}.")
            system = system.seen_with(layer.system.params.view())
        layer = parts.get("venv") or parts.get("env") or parts.get("envs", [None])[0]
    normaliser = model.get_vec_normalize_env()

    def decide(observations: Floats32, state: Any, starting: Any) -> tuple[Any, Any]:
        observations = normaliser.normalize_obs(observations) if normaliser else observations
        return model.predict(observations, state, starting, deterministic=True)  # type: ignore[no-any-return]

    return UnwrappedPolicy(system, wrappers, decide, model.observation_space.shape[0])
