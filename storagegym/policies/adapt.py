"""`as_policy`: a policy of the user's, made to play the bare environment."""

from collections.abc import Callable, Mapping
from itertools import zip_longest
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from storagegym._util.names import label_of
from storagegym.aliases import Actor, TaskLike
from storagegym.core.system import System
from storagegym.envs.unwrap import layer_of, layers
from storagegym.errors import InputError
from storagegym.policies.actors import with_predict
from storagegym.policies.foreign import Translation, translation_of
from storagegym.policies.teams import TeamOfActors
from storagegym.policies.wrapped import UnwrappedPolicy
from storagegym.wrappers.other_libraries import is_named
from storagegym.wrappers.setup import Setup, Shown, open_setup
from storagegym.wrappers.stack import OWN, Stack
from storagegym.wrappers.teams.rows import OneGroup
from storagegym.wrappers.teams.seating import Group, Seated, Seating


def as_policy(act: "Actor | Mapping[str, Actor]", env: TaskLike, **params: Any) -> UnwrappedPolicy:
    """Turn an agent from any library into a policy that `evaluate`, `rollout` and `compare` can play.

    The policy repeats what the wrappers of `env` do to observations and actions. A normaliser keeps the
    statistics that it has now. Rewards are always those of the environment without wrappers.

    Args:
        act: A function from a batch of the observations of `env` to a batch of its actions, or an object
            with Stable-Baselines3's `predict`. For a team, give a dict with one of these for each group, or
            for each agent. A group's function gets the shape `(teams, agents, observation)`, and must treat
            each agent by itself. A group's model gets a row for each agent.
        env: The environment that the agent was trained on, with all its wrappers, or its id.
        **params: With an id, the keywords of `gym.make` that it was trained with, such as `actions`.

    Returns:
        A policy with `predict`, for the environment without wrappers.

    Example:
        >>> from storagegym.wrappers import DiscreteModes, wrap
        >>> env = wrap(gym.make("storagegym/Home-v0"), DiscreteModes())
        >>> policy = storagegym.as_policy(lambda seen: np.ones(len(seen), int), env)  # always mode 1
        >>> storagegym.evaluate(policy, "home/paper", episodes=2).returns.shape
        (2,)
    """
    setup = open_setup(env, params, keeps_time_limit=True)
    require_observations(setup)
    if params and setup.env is not None:
        raise InputError(f"An environment has its parameters already. Leave out {', '.join(params)}.")
    return behind_wrappers(act, setup.shown)


def require_observations(setup: Setup) -> None:
    """Refuse a task's name, which does not say what a policy of the user's observes."""
    if not setup.is_task_name:
        return
    task, bare = setup.system.task, f'"{setup.system.env_id}"'
    ready = f'"{task.env_id}" if it expects the observations of that id, ' if task.env_id else ""
    raise InputError(
        f"This policy does not say which observations it expects, and the name {task.name} does not either. "
        f"In place of the name, pass {ready}{bare}{f' with preset={task.preset!r}' if task.preset else ''} "
        "for those of the bare environment, or the environment that it was trained on."
    )


def is_sb3_model(actor: Any) -> bool:
    """Tell whether an object is an algorithm of Stable-Baselines3, which need not be installed."""
    return is_named(actor, "BaseAlgorithm")


def behind_wrappers(act: Any, shown: Shown) -> UnwrappedPolicy:
    """Put a function, a model or a team of them behind all the wrappers that it was trained with."""
    system, wrappers, env = shown
    steps, rows = (int(act.num_timesteps), act.n_envs) if is_sb3_model(act) else (0, 1)
    around = list(layers(env))
    found = [
        (layer, translation_of(layer, inner, steps // rows))
        for layer, inner in zip_longest(around, around[1:])
    ]
    foreign = tuple(type(layer).__name__ for layer, one in reversed(found) if one)
    translations = [one for _, one in reversed(found) if one]
    team = layer_of(env, Seated)
    stack: Stack | Seating
    if team is not None or (isinstance(act, Mapping) and not wrappers and not translations):
        stack = Seating(system, (), None) if team is None else team.seating
        actor = _team(act, stack, env, translations)
    else:
        stack = Stack(system, wrappers)
        outermost = env if around else stack
        space = env.single_action_space if isinstance(env, VectorEnv) else outermost.action_space
        actor = _InSeats(act, system) if isinstance(act, Mapping) else with_predict(act, space.shape or ())
        actor = _Translated(actor, translations)
    interface = OWN if any(one.act is not Translation().act for one in translations) else stack.interface
    name = label_of(act) or type(act).__name__
    return UnwrappedPolicy(stack, actor.predict, name, interface, act, system.trained_on, foreign, steps)


def _team(act: Any, seating: Seating, env: Any, translations: list[Translation]) -> Any:
    """Make one actor of a team's, which may be given for only the group that learned."""
    if (rows := layer_of(env, OneGroup)) is not None:  # SB3's wrappers work on the agents of that group
        act = act if isinstance(act, Mapping) else {rows.group: act}
        act = {name: rows.others.get(name) or _idle(group) for name, group in seating.groups.items()} | dict(
            act
        )
        act[rows.group] = _Translated(with_predict(act[rows.group], rows.action_space.shape), translations)
        translations = []
    elif not isinstance(act, Mapping):
        if len(seating.groups) > 1:
            raise InputError(f"Give a dict with a function for each of the groups {list(seating.groups)}.")
        act = dict.fromkeys(seating.groups, act)
    batched = layer_of(env, Seated) is not None and not any(
        is_named(one, "ParallelEnv") for one in layers(env)
    )
    return _Translated(TeamOfActors(act, seating, batched), translations)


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


def _idle(group: Group) -> Callable[[Any], Any]:
    one = group.one_action_space
    return lambda seen: np.zeros((*seen.shape[:-1], *one.shape), one.dtype)
