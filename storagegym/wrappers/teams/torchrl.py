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
    """TorchRL resets the teams whose episodes have ended, so the batch must not do that itself."""

    def __init__(self, teams: TeamVectorEnv) -> None:
        super().__init__(device="cpu", batch_size=torch.Size([teams.num_envs]))
        self.env, self.group_map = teams, teams.groups
        self._next_seed: int | None = None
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

    def _reset(self, tensordict: Any = None, **_: Any) -> Any:
        chosen = None if tensordict is None else tensordict.get("_reset", None)
        options = (
            None if chosen is None or not self.env.batch.started else {"reset_mask": chosen.numpy().ravel()}
        )
        seen, info = self.env.reset(seed=self._next_seed, options=options)
        self._next_seed = None
        ended = np.zeros(self.env.num_envs, bool)
        return self._answer(seen, {}, ended, ended, info)

    def _step(self, tensordict: Any) -> Any:
        actions = {name: tensordict.get((name, "action")).detach().numpy() for name in self.group_map}
        return self._answer(*self.env.step(actions))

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


def _bounded(space: Box, rows: int) -> Any:
    low, high = (torch.from_numpy(end).expand(rows, *space.shape) for end in (space.low, space.high))
    return Bounded(low, high, (rows, *space.shape), dtype=torch.float32)


def make_torchrl_env(task: TaskLike, num_envs: int | None = None, **keywords: Any) -> TeamTorchEnv:
    """Make a batch of teams for TorchRL or BenchMARL. This needs the `torchrl` extra.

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
