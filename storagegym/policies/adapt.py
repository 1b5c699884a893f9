"""Agents from other libraries, made to play the bare environment."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from storagegym.aliases import Actor, TaskLike
from storagegym.core.layout import Layout
from storagegym.core.system import System
from storagegym.core.trained_on import TrainedOn
from storagegym.envs.single import StorageEnv
from storagegym.envs.unwrap import around_task_env, layers, system_of
from storagegym.errors import InputError
from storagegym.policies.actors import TeamOfActors, with_predict
from storagegym.policies.foreign import Translation, translation_of
from storagegym.policies.wrapped import TeamPolicy, UnwrappedPolicy
from storagegym.wrappers.base import OWN, Stack, wrappers_of
from storagegym.wrappers.gym import WrappedEnv
from storagegym.wrappers.teams.seating import Group, Seating
from storagegym.wrappers.teams.vector import teams_under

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
            with Stable-Baselines3's `predict`. For a team, give a dict with one of these for each group, or
            for each agent. A group's function gets the shape `(teams, agents, observation)`, and must treat
            each agent by itself. A group's model gets a row for each agent.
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
    translations = [translation_of(layer) for layer in layers(env)][::-1]
    is_plain = not wrappers and all(one == Translation() for one in translations)
    if teams_under(env) is not None or (isinstance(act, Mapping) and is_plain):
        policy: UnwrappedPolicy = _team_policy(act, env, translations)
    else:
        stack = Stack(system, wrappers)
        space = getattr(env, "single_action_space", None) or getattr(env, "action_space", None)
        shape = getattr(space, "shape", stack.action_space.shape)
        agent = _InSeats(act, system) if isinstance(act, Mapping) else with_predict(act, shape)
        policy = UnwrappedPolicy(system, wrappers, _Translated(agent, translations).predict, stack.sizes)
    policy.foreign = [
        type(layer).__name__
        for layer, one in zip([*layers(env)][::-1], translations, strict=True)
        if one != Translation()
    ]
    policy.steps = getattr(act, "num_timesteps", None)
    if any(one.act is not Translation().act for one in translations):
        policy.interface = OWN
    return policy


def _team_policy(act: Any, env: Any, translations: list[Translation]) -> TeamPolicy:
    teams = teams_under(env)
    seating = Seating(system_of(env, {}), (), None) if teams is None else teams.seating
    rows = next((layer for layer in layers(env) if "others" in vars(layer)), None)
    if rows is not None:  # SB3's wrappers work on the agents of one group
        act = act if isinstance(act, Mapping) else {rows.group: act}
        act = {
            **{name: rows.others.get(name) or _idle(group) for name, group in seating.groups.items()},
            **act,
        }
        act[rows.group] = _Translated(with_predict(act[rows.group], rows.action_space.shape), translations)
        translations = []
    elif not isinstance(act, Mapping):
        if len(seating.groups) > 1:
            raise InputError(f"Give a dict with a function for each of the groups {list(seating.groups)}.")
        act = dict.fromkeys(seating.groups, act)
    team = TeamOfActors(act, seating, batched=teams is not None and not hasattr(env, "possible_agents"))
    decide = _Translated(team, translations).predict
    return TeamPolicy(seating.system, seating.wrappers, decide, seating.sizes, seating.sees)


def _idle(group: Group) -> Callable[[Any], Any]:
    one = group.one_action_space
    return lambda seen: np.zeros((*seen.shape[:-1], *one.shape), one.dtype)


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
    if teams_under(env) is not None:
        return as_policy(model, env).on(system)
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


class _Translated:
    """An agent behind what the wrappers of other libraries did to its observations and actions."""

    def __init__(self, agent: Any, translations: list[Translation]) -> None:
        self.agent, self.translations = agent, translations

    def predict(self, seen: Any, state: Any, starting: Any, deterministic: bool = True) -> tuple[Any, Any]:
        own, memories, steps = state or (None, [None] * len(self.translations), -1)
        memories, steps = list(memories), np.where(starting, 0, steps + 1)
        for place, translation in enumerate(self.translations):
            seen, memories[place] = translation.observe(seen, memories[place], steps)
        actions, own = self.agent.predict(seen, own, starting, deterministic=True)
        for translation in reversed(self.translations):
            actions = translation.act(actions)
        return actions, (own, memories, steps)


class _InSeats:
    """Agents whose seats are columns of a central environment's observation, which has wrappers."""

    def __init__(self, actors: Mapping[str, Any], system: System[Any]) -> None:
        self.seating = Seating(system, (), None)
        self.team = TeamOfActors(actors, self.seating, batched=False)

    def predict(self, seen: Any, state: Any, episode_start: Any, deterministic: bool) -> tuple[Any, Any]:
        seen = self.seating.system.layout.as_rows(np.asarray(seen)[:, : self.seating.system.layout.size])
        actions, state = self.team.predict(
            self.seating.observation(seen), state, episode_start, deterministic
        )
        return self.seating.action(seen, actions, None)[0], state
