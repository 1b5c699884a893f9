"""A batch of teams as one TorchRL environment."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from storagegym.aliases import TaskLike
from storagegym.errors import InputError, require
from storagegym.wrappers.teams.vector import TeamVectorEnv, teams_of

require("torchrl", "torchrl")

import torch  # noqa: E402
from tensordict import TensorDict  # noqa: E402
from torchrl.data import Bounded, Categorical, Composite, Unbounded  # noqa: E402
from torchrl.envs import EnvBase  # noqa: E402


class TeamTorchEnv(EnvBase):  # type: ignore[misc]
    """A batch of teams that does not reset itself, because TorchRL resets those whose episodes have ended."""

    def __init__(self, teams: TeamVectorEnv) -> None:
        super().__init__(device="cpu", batch_size=torch.Size([teams.num_envs]))
        self.env, self.group_map = teams, teams.groups
        self._next_seed: int | None = None
        self._first: tuple[Any, Any] | None = None  # the answer of a reset and a copy, until the first step
        rows, groups = teams.num_envs, teams.seating.groups

        def by_group(key: str, spec_of: Any, **others: Any) -> Any:
            shapes = {name: (rows, len(group.agents)) for name, group in groups.items()}
            specs = {
                name: Composite({key: spec_of(groups[name], shape)}, shape=shape)
                for name, shape in shapes.items()
            }
            return Composite({**specs, **others}, shape=(rows,))

        def action(group: Any, shape: tuple[int, int]) -> Any:
            if isinstance(group.action_space, Box):
                return _bounded(group.action_space, rows)
            return Categorical(int(group.one_action_space.n), shape)

        self.observation_spec = by_group(
            "observation",
            lambda group, _: _bounded(group.observation_space, rows),
            state=_bounded(teams.state_space, rows),
            info=Composite({name: Unbounded((rows, 1)) for name in teams.system.items}, shape=(rows,)),
        )
        self.action_spec = by_group("action", action)
        self.reward_spec = by_group("reward", lambda _, shape: Unbounded((*shape, 1)))
        flags = {
            name: Categorical(2, (rows, 1), dtype=torch.bool) for name in ("done", "terminated", "truncated")
        }
        self.done_spec = Composite(flags, shape=(rows,))

    def _set_seed(self, seed: int | None) -> None:
        self._next_seed = seed
        # A collector resets as it is made, and is seeded afterwards. It then gets other first observations.
        if seed is not None and self._first is not None and _collector_holds(*self._first):
            held, _ = self._first
            held.update(fresh := self._reset())
            self._first = held, fresh

    def _reset(self, tensordict: Any = None, seed: int | None = None, options: Any = None) -> Any:
        chosen = None if tensordict is None else tensordict.get("_reset", None)
        if chosen is not None and self.env.batch.started:
            options = {**(options or {}), "reset_mask": chosen.numpy().ravel()}
        seen, info = self.env.reset(seed=self._next_seed if seed is None else seed, options=options)
        ended = np.zeros(self.env.num_envs, bool)
        answer = self._answer(seen, {}, ended, ended, info)
        self._next_seed, self._first = None, (answer, answer.clone()) if chosen is None else None
        return answer

    def _step(self, tensordict: Any) -> Any:
        if self._next_seed is not None:
            raise InputError(
                "set_seed came after the reset, so these episodes do not follow the seed. Call "
                "collector.reset() or env.reset() after it."
            )
        self._first = None
        actions = {name: tensordict.get((name, "action")).detach().numpy() for name in self.group_map}
        stepped = tensordict.get("_step", None)
        if stepped is None or stepped.all():
            return self._answer(*self.env.step(actions))
        stepped = stepped.reshape(self.batch_size)
        if not (stepped | tensordict["done"][:, 0]).all():
            raise InputError("Only a team whose episode has ended can wait. Set _step for all the others.")
        # A batch steps all its rows. So those that wait play another episode, of which nothing is shown.
        self.env.reset(options={"reset_mask": ~stepped.numpy()})
        answer = self._answer(*self.env.step(actions))
        kept = answer.new_zeros(self.batch_size).update(
            tensordict.select(*self.observation_keys, *self.done_keys)
        )
        return answer.where(stepped, kept)

    def _answer(self, seen: Any, rewards: Any, terminated: Any, truncated: Any, info: Any) -> Any:
        def column(values: Any) -> Any:
            return torch.from_numpy(values if values.dtype == bool else values.astype(np.float32))[..., None]

        parts: dict[str, Any] = {}
        for name, values in seen.items():
            reward = {"reward": column(rewards[name])} if rewards else {}
            parts[name] = TensorDict({"observation": torch.from_numpy(values), **reward}, values.shape[:2])
        parts["state"] = torch.from_numpy(self.env.state())
        parts["info"] = {name: column(info[name]) for name in self.env.system.items}
        flags = {"done": terminated | truncated, "terminated": terminated, "truncated": truncated}
        return TensorDict(parts | {name: column(flag) for name, flag in flags.items()}, self.batch_size)


def _collector_holds(held: Any, answer: Any) -> bool:
    """Tell whether a collector has the answer of a reset, and no transform has computed anything from it."""
    return "collector" in held and all(
        torch.equal(value, answer.get(key, torch.zeros_like(value)))
        for key, value in held.items(True, True)
        if value.is_floating_point()
    )


def _bounded(space: Box, rows: int) -> Any:
    low, high = (torch.from_numpy(end).expand(rows, *space.shape) for end in (space.low, space.high))
    return Bounded(low, high, (rows, *space.shape), dtype=torch.float32)


def make_torchrl_env(task: TaskLike, num_envs: int | None = None, **keywords: Any) -> TeamTorchEnv:
    """Make a batch of teams for TorchRL. This needs the `torchrl` extra.

    Args:
        task: A task's name, an id, a system, an environment, or a batch of teams, which keeps its settings.
        num_envs: The number of teams. By default it is 1, or that of the given batch.
        **keywords: The keywords of `make_team_vec`, except `autoreset_mode`.

    Returns:
        An `EnvBase` with a `group_map`. Each group has `observation`, `action` and `reward`. At the root are
            `state`, `info` and the flags of an episode's end.

    Example:
        >>> env = storagegym.make_torchrl_env("neighborhood/street", 4, sees="own")
        >>> tuple(env.rollout(3)["next", "home", "reward"].shape)
        (4, 3, 8, 1)
    """
    if "autoreset_mode" in keywords:
        raise InputError("TorchRL resets the teams itself. Leave out autoreset_mode.")
    size: dict[str, Any] = {} if num_envs is None else {"num_envs": num_envs}
    return TeamTorchEnv(teams_of(task, autoreset_mode="disabled", **size, **keywords))
