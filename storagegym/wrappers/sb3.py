"""The native batch behind Stable-Baselines3's `VecEnv`, and a stack of wrappers on it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from storagegym._util.arrays import Floats32
from storagegym._util.checks import require_flag, require_seed
from storagegym.aliases import TaskLike
from storagegym.core.batch import Batch, as_actions
from storagegym.core.system import System
from storagegym.envs.rendering import METADATA, Film
from storagegym.envs.unwrap import Native, layer_of, layers
from storagegym.envs.vector import StorageVectorEnv
from storagegym.errors import InputError, require
from storagegym.wrappers.base import Wrapper
from storagegym.wrappers.fusion import WithStack, Wrapped
from storagegym.wrappers.setup import open_setup, require_no_batch
from storagegym.wrappers.teams.vector import TeamVectorEnv, teams_of

require("stable_baselines3", "train")

from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper  # noqa: E402


def make_sb3_env(
    env_id: TaskLike,
    n_envs: int | None = None,
    seed: int | None = None,
    wrappers: Sequence[Wrapper] = (),
    stagger: bool | None = None,
    itemise: bool = True,
    threads: int = 1,
    render_mode: str | None = None,
    *,
    sees: str | None = None,
    group: str | None = None,
    others: Mapping[str, Any] | None = None,
    **params: Any,
) -> VecEnv:
    """Make a batch of environments for Stable-Baselines3. This needs the `train` extra.

    Args:
        env_id: A task's name, an id, a system or an environment. An environment keeps its storagegym
            wrappers.
        n_envs: The number of environments. By default it is 1.
        seed: The seed of the first environment at the next reset.
        wrappers: Wrappers from `storagegym.wrappers`, the innermost first.
        stagger: Whether `reset` spreads the environments evenly over an episode. Without this, a short
            rollout holds only one time of day, and the agent forgets the others. By default it is
            that of a batch that is given, and else False.
        itemise: Whether each `info` lists the parts of the cost. Stable-Baselines3 never reads them, and
            steps are faster without them.
        threads: How many threads share the environments.
        render_mode: `"rgb_array"` or None.
        sees: A view of `make_team_vec`. Each of the `n_envs` teams then has a row for each agent of one
            group, so that these agents share the model's weights.
        group: That group, if the team has several.
        others: For each other group, a model, or a function from its observations
            `(teams, agents, observation)` to its actions. Without one, a group's actions are zero.
        **params: The system's parameters and inputs, such as `capacity_kwh` or `data`. A task's id also
            takes `actions`, and a team takes `rewards`.

    Returns:
        A `VecEnv`, which any algorithm of Stable-Baselines3 takes.

    Example:
        >>> from stable_baselines3 import PPO
        >>> envs = storagegym.make_sb3_env("home/paper", n_envs=8, stagger=True)
        >>> model = PPO("MlpPolicy", envs, n_steps=8, device="cpu").learn(64)
    """
    if not isinstance(wrappers, Sequence):
        raise InputError(f"wrappers cannot be {wrappers!r:.60}: use a list, such as [RelativeReward()].")
    if sees is not None or layer_of(env_id, TeamVectorEnv) is not None:
        from storagegym.wrappers.teams.sb3 import AgentRows

        usual = {"num_envs": None, "sees": None, "stagger": None, "threads": 1, "render_mode": None}
        given = dict(zip(usual, (n_envs, sees, stagger, threads, render_mode), strict=True))
        params |= {name: value for name, value in given.items() if value != usual[name]}
        teams = teams_of(env_id, wrappers=wrappers, autoreset_mode="same_step", **params)
        return _seeded(AgentRows(teams, group, others, require_flag("itemise", itemise)), seed)
    if group is not None or others is not None:
        raise InputError('group and others are for a team. Give its view too, such as sees="common".')
    system, own, _ = open_setup(env_id, params).carried_over()
    if n_envs is None:
        require_no_batch(env_id, "Give n_envs.")
    if stagger is None:
        stagger = any(
            layer.stagger for layer in layers(env_id) if isinstance(layer, StorageVectorEnv | StorageVecEnv)
        )
    env = _seeded(
        StorageVecEnv(system, 1 if n_envs is None else n_envs, stagger, itemise, threads, render_mode), seed
    )
    wrappers = [*own, *wrappers]
    return WrappedVecEnv(env, wrappers) if wrappers else env


def _seeded(env: VecEnv, seed: int | None) -> VecEnv:
    if seed is not None:
        env.seed(require_seed(seed))
    return env


class NativeVecEnv(Native, VecEnv):
    """A `VecEnv` whose rows share one set of parameters, so that attributes are those of the whole batch."""

    def close(self) -> None:
        pass

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise InputError(f"{attr_name} cannot be set on a batch. Pass parameters to make_sb3_env.")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        if method_name != "render":
            raise AttributeError(
                f"The rows of a batch have no method {method_name!r}. Call the batch itself."
            )
        frames = self.get_images()
        return [frames[row] for row in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class StorageVecEnv(NativeVecEnv):
    """The native batch as a `VecEnv`, which resets in the same step."""

    def __init__(
        self,
        system: System[Any],
        n_envs: int,
        stagger: bool = False,
        itemise: bool = True,
        threads: int = 1,
        render_mode: str | None = None,
    ) -> None:
        self.adapt(Batch(system, n_envs, threads))
        self.layout = system.layout
        self.stagger = require_flag("stagger", stagger)
        self._items = system.items if require_flag("itemise", itemise) else ()
        self.render_mode = render_mode
        self._film = None if render_mode is None else Film(self.batch, render_mode)
        super().__init__(self.batch.rows, system.layout.space(), system.action_space())
        self.metadata = dict(METADATA)

    def reset(self) -> Floats32:
        observations = self.batch.reset(self._seeds)
        for row, options in enumerate(self._options):
            if options:
                self.batch.clocks["episode"][row] -= 1  # the same episode again, where the options put it
                alone = {**options, "reset_mask": np.arange(self.num_envs) == row}
                observations = self.batch.reset(None, alone)
        if self.stagger:
            observations = self.batch.stagger(observations)
            if self._film is not None:
                self._film.clear()
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = [dict.fromkeys(self._items, 0.0) for _ in range(self.num_envs)]
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = as_actions(actions, (self.num_envs, self.system.action_size))[None]

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        steps = self.batch.new_steps(1, same_step=True)
        endings = self.batch.step(self._actions, steps)
        if self._film is not None:
            self._film.record(self._actions, same_step=True)
        # A dict for each row is much of a step's time. Filling in copies is the quickest way to them.
        blank: dict[str, Any] = dict.fromkeys(self._items)
        infos = [blank.copy() for _ in range(self.num_envs)]
        for name, values in zip(blank, steps.ledger[1 : 1 + len(blank), 0].tolist(), strict=True):
            for info, value in zip(infos, values, strict=True):
                info[name] = value
        for row in np.flatnonzero(steps.ended) if endings else ():
            infos[row] |= {
                "terminal_observation": steps.observations[1, 0, row],
                "TimeLimit.truncated": False,
            }
        return steps.observations[0, 0], steps.ledger[0, 0], steps.ended[0], infos

    def get_images(self) -> list[Any]:
        return [self._film and self._film.frame(row) for row in range(self.num_envs)]


class WrappedVecEnv(WithStack, VecEnvWrapper):
    """A `VecEnv` under a stack of wrappers."""

    def __init__(self, venv: VecEnv, wrappers: Sequence[Wrapper]) -> None:
        self.wrapped = Wrapped(venv, venv.observation_space, venv.action_space, wrappers)
        super().__init__(venv, self.wrapped.stack.observation_space, self.wrapped.stack.action_space)

    def __reduce__(self) -> tuple[Any, ...]:
        """Say how to make it again, because SB3's base class cannot be pickled or copied as it is."""
        return _rebuild, (self.venv, self.wrapped)

    def reset(self) -> Floats32:
        return self.wrapped.after_reset(np.asarray(self.venv.reset()))

    def step_async(self, actions: Any) -> None:
        self.venv.step_async(self.wrapped.action(actions))

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        seen, rewards, dones, infos = self.wrapped.step(self.venv.step_wait)
        if dones.any():
            ended = [infos[row] for row in np.flatnonzero(dones)]
            last = self.wrapped.stack.observation(np.stack([info["terminal_observation"] for info in ended]))
            for info, observation in zip(ended, last, strict=True):
                info["terminal_observation"] = observation
        return seen, rewards, dones, infos


def _rebuild(venv: VecEnv, wrapped: Wrapped) -> WrappedVecEnv:
    env = WrappedVecEnv(venv, wrapped.stack.wrappers)
    env.wrapped = wrapped
    return env
