"""Agents from other libraries, made to play the bare environment."""

import copy
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from storagegym.agents.foreign import Translation, translation_of
from storagegym.agents.policy import UnwrappedPolicy
from storagegym.aliases import Actor, TaskLike
from storagegym.envs.layout import Layout
from storagegym.envs.single import StorageEnv
from storagegym.envs.system import System
from storagegym.envs.trained_on import TrainedOn
from storagegym.envs.unwrap import around_task_env, layers, system_of
from storagegym.errors import InputError
from storagegym.wrappers.base import OWN, Stack, wrappers_of
from storagegym.wrappers.gym import WrappedEnv

RELOAD = (
    "Load it with env= set to an environment with the wrappers and the VecNormalize of its training, or "
    "vouch for an environment with as_policy(model, env)."
)


def as_policy(act: "Actor | Mapping[str, Actor]", env: TaskLike) -> UnwrappedPolicy:
    """Turn an agent from any library into a policy that `evaluate`, `rollout` and `compare` can play.

    The policy repeats what the wrappers of `env` do to observations and actions. A normaliser keeps the
    statistics that it has now. Rewards are always those of the environment without wrappers.

    Args:
        act: A function from a batch of the observations of `env` to a batch of its actions, or an object
            with Stable-Baselines3's `predict`. For a PettingZoo environment, give a dict with one of these
            for each agent.
        env: The environment that the agent was trained on, with all its wrappers.

    Returns:
        A policy with `predict`, for the environment without wrappers.

    Example:
        >>> from storagegym.wrappers import DiscreteModes, wrap
        >>> env = wrap(gym.make("storagegym/Home-v0"), DiscreteModes())
        >>> policy = storagegym.as_policy(lambda seen: np.ones(len(seen), int), env)  # always mode 1
        >>> storagegym.evaluate(policy, "home/paper", episodes=2).returns.shape
        (2,)
    """
    system, wrappers = system_of(env, {}), wrappers_of(env)
    stack = Stack(system, wrappers)
    translations = [translation_of(layer) for layer in layers(env)][::-1]
    if isinstance(act, Mapping):
        agent: Any = _AgentsInSeats(act, system)
    else:
        space = getattr(env, "single_action_space", None) or getattr(env, "action_space", None)
        agent = with_predict(act, getattr(space, "shape", stack.action_space.shape))

    def decide(seen: Any, state: Any, starting: Any) -> tuple[Any, Any]:
        own, memories, steps = state or (None, [None] * len(translations), -1)
        memories, steps = list(memories), np.where(starting, 0, steps + 1)
        for place, translation in enumerate(translations):
            seen, memories[place] = translation.observe(seen, memories[place], steps)
        actions, own = agent.predict(seen, own, starting, deterministic=True)
        for translation in reversed(translations):
            actions = translation.act(actions)
        return actions, (own, memories, steps)

    policy = UnwrappedPolicy(system, wrappers, decide, stack.observation_space.shape[0])
    policy.foreign = [
        type(layer).__name__
        for layer, one in zip([*layers(env)][::-1], translations, strict=True)
        if one != Translation()
    ]
    policy.steps = getattr(act, "num_timesteps", None)
    if any(one.act is not Translation().act for one in translations):
        policy.interface = OWN
    return policy


def live_policy(model: Any, system: System[Any], env: Any = None) -> UnwrappedPolicy:
    """An SB3 model under the environment that it holds, or else `env`, if that is the one of its training."""
    made_by = getattr(model.action_space, "made_by", None)
    held = model.get_env() is not None
    if not held and env is None and made_by is not None and system.is_a(made_by["system"]):
        system = system.seen_with(system.params.default_view() | made_by["view"])
    env = model.get_env() if held else system if env is None else env
    if (
        made_by
        and not held
        and (entries := getattr(model.action_space, "wrappers", None))
        and _adds_nothing(env)
    ):
        if not system.is_a(made_by["system"]):
            raise InputError(f"This policy was trained on {made_by['system']}, not on {system.name}.")
        viewed = system.seen_with(system.params.default_view() | made_by["view"])
        env = WrappedEnv(StorageEnv(viewed), entries)  # the id of its training
    policy = as_policy(model, env)
    space = policy.stack.action_space
    if isinstance(env, System):
        for own, here in (
            (model.action_space, space),
            (model.observation_space, policy.stack.observation_space),
        ):
            if own.shape != here.shape:
                theirs, ours = (f"Box of shape {one.shape}" if one.shape else str(one) for one in (own, here))
                raise InputError(f"This model has the space {theirs}, not {ours}. {RELOAD}")
    if made_by is not None and made_by not in (space.made_by, policy.stack.made_by(earlier=True)):
        raise InputError(f"This model was trained with {made_by}, and here it has {space.made_by}. {RELOAD}")
    if not any("obs_rms" in vars(layer) or "norm_obs" in vars(layer) for layer in layers(env)):
        _require_no_normalisation(
            model, system.layout if policy.interface == OWN else policy.stack.layout, held
        )
    if made_by is None and isinstance(env, System):
        warnings.warn(f"This model's file names no wrappers, so it plays with none. {RELOAD}", stacklevel=5)
    if stored := getattr(model.action_space, "trained_on", None):
        policy.trained_on = TrainedOn(**stored)
    elif not held:
        policy.trained_on = None
    return policy.on(system)


def _adds_nothing(env: Any) -> bool:
    """Whether it is a system, or a task's id with no wrapper that the model could need."""
    outside = around_task_env(env)
    return isinstance(env, System) or (
        outside is not None and all(translation_of(one) == Translation() for one in outside)
    )


def _require_no_normalisation(model: Any, layout: Layout, held: bool) -> None:
    """SB3 saves the last observations, and drops the normalised ones when it loads a model with `env=`."""
    last = getattr(model, "_last_obs", None)
    if last is None and getattr(model, "_last_original_obs", None) is not None:
        if hasattr(model, "rollout_buffer"):  # these algorithms keep the originals only under VecNormalize
            raise InputError(f"This model was trained under VecNormalize, and has none here. {RELOAD}")
        warnings.warn(f"SB3's file does not tell if this model needs a VecNormalize. {RELOAD}", stacklevel=6)
    if isinstance(last, np.ndarray) and last.ndim == 2 and not held:
        sine, cosine = (layout.read(last, name) for name in ("day_sin", "day_cos"))
        if not np.allclose(np.hypot(sine, cosine), 1, atol=1e-3):
            raise InputError(f"This model was trained on normalised or stacked observations. {RELOAD}")


def with_predict(policy: Any, action_shape: tuple[int, ...]) -> Any:
    if hasattr(policy, "predict"):
        return policy
    if not callable(policy):
        raise InputError(
            f"{policy!r:.80} is not a policy. Give a name, an object with predict, or a function."
        )
    return _Function(policy, action_shape)


class _AgentsInSeats:
    """Each agent sees and sets its own columns."""

    def __init__(self, agents: Mapping[str, Any], system: System[Any]) -> None:
        self.seats, self.size = system.seats(), system.action_size
        if wrong := sorted(map(str, agents.keys() ^ self.seats.keys())):
            raise InputError(f"Give one function for each of env.possible_agents. These differ: {wrong[:5]}.")
        self.agents = {
            name: with_predict(agents[name], (len(seat.sets),)) for name, seat in self.seats.items()
        }

    def predict(self, seen: Any, state: Any, episode_start: Any, deterministic: bool) -> tuple[Any, Any]:
        actions, states = np.zeros((len(seen), self.size), np.float32), dict(state or {})
        for name, seat in self.seats.items():
            answer = self.agents[name].predict(
                seen[:, seat.sees], states.get(name), episode_start, deterministic
            )
            actions[:, seat.sets], states[name] = answer
        return actions, states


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
        return actions.detach().cpu().numpy() if hasattr(actions, "detach") else actions  # torch's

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
        raise InputError(
            f"On observations of shape {tuple(sample.shape)} the policy {outcomes[True]}, and on one of them "
            f"it {outcomes[False]}. It must give an action of shape {self.action_shape} for each "
            "observation. If it was trained with wrappers, pass as_policy(function, wrapped_env)."
        ) from cause
