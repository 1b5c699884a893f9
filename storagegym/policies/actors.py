"""A user's function or model, made into an object with Stable-Baselines3's `predict`."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from storagegym.baselines.controller import Policy
from storagegym.errors import InputError
from storagegym.wrappers.other_libraries import is_named


def with_predict(actor: Any, action_shape: tuple[int, ...]) -> Any:
    """Give a function the method `predict`, or check the answers of an object that has it."""
    require_actor(actor)
    return _Model(actor) if isinstance(actor, Policy) else _Function(actor, action_shape)


def require_actor(actor: Any) -> None:
    """Refuse what is neither a function nor an object with the `predict` of Stable-Baselines3."""
    if isinstance(actor, type):
        raise InputError(f"{actor.__name__} is a class. Make an object of it, and pass that.")
    if not (isinstance(actor, Policy) or callable(actor)):
        raise InputError(
            f"{actor!r:.80} is not a policy. Give a name, an object with predict, or a function."
        )
    if isinstance(actor, Policy):
        try:
            inspect.signature(actor.predict).bind("observation", "state", "episode_start", deterministic=True)
        except TypeError:
            raise InputError(
                f"{type(actor).__name__}.predict does not take observation, state, episode_start and "
                "deterministic, as that of Stable-Baselines3 does. If it turns observations into actions, "
                "pass model.predict in place of the model."
            ) from None


class _Model:
    """An object with `predict`, which must answer with actions and a state."""

    def __init__(self, model: Policy) -> None:
        self.model = model

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        answer = self.model.predict(observation, state, episode_start, deterministic=deterministic)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError("predict must return the actions and a state: `return actions, None`.")
        return answer


class _Function:
    """A function of a batch of observations, or else of one. Its first answer tells which."""

    def __init__(self, function: Callable[[Any], Any], action_shape: tuple[int, ...]) -> None:
        self.function = function
        self.action_shape = action_shape
        self.batched: bool | None = None

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, None]:
        if self.batched is None:
            return self._first_answer(observation), None
        return self._answer(observation, self.batched), None

    def _answer(self, observations: Any, batched: bool) -> Any:
        if not batched:
            return np.array([self._answer(row, True) for row in observations])
        actions = self.function(observations)
        return actions.detach().cpu().numpy() if is_named(actions, "Tensor") else actions

    def _first_answer(self, observations: Any) -> Any:
        outcomes, cause = {}, None
        sample = next(iter(observations.values())) if isinstance(observations, dict) else observations
        # On a square batch, a function of one observation may give the right shape by chance.
        square = len(sample) in sample.shape[1:]
        for batched in (not square, square):
            try:
                actions = self._answer(copy.deepcopy(observations), batched)
                shape = np.shape(actions)
            except Exception as error:  # a function of one observation may raise anything on a batch
                outcomes[batched] = f"raised {error!r}"
                cause = error
                continue
            if shape == (len(sample), *self.action_shape):
                self.batched = batched
                return actions
            outcomes[batched] = f"gave shape {shape[not batched :]}"
        wanted = f"an action of shape {self.action_shape}" if self.action_shape else "one whole number"
        raise InputError(
            f"On observations of shape {tuple(sample.shape)} the policy {outcomes[True]}, and on one of them "
            f"it {outcomes[False]}. It gets NumPy arrays, and must give {wanted} for each "
            "observation. If it was trained on a task's id, give that id as the task, with the same "
            "`actions`. If it was trained with wrappers, pass as_policy(function, wrapped_env)."
        ) from cause
