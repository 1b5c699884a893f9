"""A policy that was trained under wrappers, made to play the bare environment."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from storagegym.arrays import Floats32
from storagegym.envs.system import System
from storagegym.errors import InputError
from storagegym.wrappers.base import TRANSLATING, Stack, Wrapper, layers

# From wrapped observations, a state and which episodes start, to wrapped actions and the next state.
Decide = Callable[[Floats32, Any, Any], tuple[Any, Any]]

RELOAD = "Load it with env= set to an environment with the wrappers and the VecNormalize of its training."


class UnwrappedPolicy:
    def __init__(self, system: System[Any], wrappers: Sequence[Wrapper], decide: Decide, inputs: int) -> None:
        self.system = system
        self.view_options = system.params.view()
        self.stack = Stack(system, wrappers)
        self._decide = decide
        if self.stack.observation_space.shape != (inputs,):
            raise InputError(
                f"This agent takes {inputs} numbers, and gets {self.stack.observation_space.shape[0]} here. "
                "Give it the parameters and the wrappers that it was trained with."
            )

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats32, Any]:
        raw = self.system.layout.as_rows(observation)
        own, memories = state or (None, None)
        actions, own = self._decide(self.stack.observation(raw), own, episode_start)
        actions, memories = self.stack.action(raw, actions, memories)
        return (actions if np.ndim(observation) == 2 else actions[0]), (own, memories)


def live_policy(model: Any, system: System[Any]) -> UnwrappedPolicy:
    """An SB3 model, with the wrappers and the normalisation of the environment that it holds.

    SB3's files keep neither, so a model that was loaded without `env=` plays with none.
    """
    wrappers: Sequence[Wrapper] = ()
    for parts in map(_parts, layers(model.get_env())):
        if "wrapped" in parts:
            wrappers = [*parts["wrapped"].stack.wrappers, *wrappers]
        if "system" in parts:
            if parts["system"].name != system.name:
                raise InputError(f"This model was trained on {parts['system'].name}, not on {system.name}.")
            system = system.seen_with(parts["system"].params.view())
    normaliser = model.get_vec_normalize_env()

    def decide(observations: Floats32, state: Any, starting: Any) -> Any:
        observations = normaliser.normalize_obs(observations) if normaliser else observations
        return model.predict(observations, state, starting, deterministic=True)

    policy = UnwrappedPolicy(system, wrappers, decide, model.observation_space.shape[0])
    if model.action_space != policy.stack.action_space:
        raise InputError(
            f"This model acts in {model.action_space}, not {policy.stack.action_space}. {RELOAD}"
        )
    if normaliser is None and _saw_rescaled(model, system):
        raise InputError(f"This model was trained on normalised observations. {RELOAD}")
    return policy


def _parts(layer: Any) -> dict[str, Any]:
    """The attributes of one layer of a model's environment."""
    parts: dict[str, Any] = vars(layer)
    translates = isinstance(layer, TRANSLATING)
    if "remotes" in parts and not layer.closed:  # a SubprocVecEnv, whose layers are in other processes
        translates = layer.env_is_wrapped(TRANSLATING, 0)[0]
        parts = {name: layer.get_attr(name, 0)[0] for name in ("wrapped", "system") if layer.has_attr(name)}
    if translates:
        raise InputError(
            f"This model's {type(layer).__name__} changes observations or actions in a way that cannot be "
            "repeated here. Train with storagegym's wrappers and VecNormalize, or pass a function."
        )
    return parts


def _saw_rescaled(model: Any, system: System[Any]) -> bool:
    """SB3 saves the last observations. Unless they were rescaled, their time of day is on the unit circle."""
    last = getattr(model, "_last_obs", None)
    if last is None:
        return False
    sine, cosine = (system.layout.read(last, name) for name in ("day_sin", "day_cos"))
    return not np.allclose(np.hypot(sine, cosine), 1, atol=1e-3)
