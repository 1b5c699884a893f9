"""The native batch behind Gymnasium's `VectorEnv`."""

import inspect
import sys
from operator import itemgetter
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv

from storagegym._util.arrays import Bools, Floats, Floats32, Image, spacing
from storagegym._util.checks import require_count, require_flag
from storagegym.core.batch import Batch, Seeds, as_actions, seeding_np_random
from storagegym.core.system import System
from storagegym.envs.rendering import METADATA, Film
from storagegym.envs.unwrap import Native, open_system
from storagegym.errors import InputError

Transition = tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]


class StorageVectorEnv(Native, VectorEnv[Any, Any, Any]):
    """Many environments of one system, stepped in one compiled call. `gym.make_vec` returns this.

    Args:
        system: A task's name, an id or a system. `gym.make_vec` gives this.
        num_envs: The number of environments.
        autoreset_mode: When an environment starts its next episode: `"next_step"`, `"same_step"` or
            `"disabled"`, as in Gymnasium.
        threads: How many threads share the environments. This does not change the results.
        render_mode: `"rgb_array"` or None.
        stagger: Whether `reset` spreads the environments evenly over an episode. Each plays idle until it
            reaches its place.
        max_episode_steps: The number of steps after which an episode is `truncated`, as in `gym.make`. To
            make the task itself shorter, give `episode_slots`.
        **params: The system's parameters and inputs, such as `capacity_kwh` or `data`.

    Example:
        >>> gym.make_vec("storagegym/Home-v0", num_envs=64, stagger=True).action_space.shape
        (64, 1)
    """

    np_random = seeding_np_random(VectorEnv.np_random)

    def __init__(
        self,
        system: str | System[Any],
        num_envs: int = 1,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: str | None = None,
        stagger: bool = False,
        max_episode_steps: int | None = None,
        **params: Any,
    ) -> None:
        self.autoreset_mode = mode = _autoreset_mode(autoreset_mode)
        self.stagger = require_flag("stagger", stagger)
        self.adapt(Batch(open_system(system, params), num_envs, threads))
        self.layout, self.num_envs = self.system.layout, self.batch.rows
        self.metadata = {**METADATA, "autoreset_mode": mode}
        self.single_observation_space = self.system.layout.space()
        self.single_action_space = self.system.action_space()
        self.observation_space = _batched(self.single_observation_space, self.num_envs)
        self.action_space = _batched(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        self._film = None if render_mode is None else Film(self.batch, render_mode)
        self._same_step = mode is AutoresetMode.SAME_STEP
        self._no_autoreset = mode is AutoresetMode.DISABLED
        self._action_shape = (self.num_envs, self.system.action_size)
        self._items = self.system.items
        self._keys = self._items + tuple(f"_{name}" for name in self._items)
        if max_episode_steps not in (None, -1):  # Gymnasium's two ways to give no limit
            require_count("max_episode_steps", max_episode_steps, sys.maxsize)
        cuts = 0 < (max_episode_steps or 0) <= self.params.episode_slots
        self.time_limit = max_episode_steps if cuts else None
        self._plain = mode is AutoresetMode.NEXT_STEP and render_mode is None and not cuts
        steps, count = self.batch.new_steps(1), len(self._items)
        self._seen_shape, self._ledger_shape = (
            steps.observations.shape,
            (len(steps.ledger), 1, spacing(self.num_envs)),
        )
        self._flags = np.repeat(np.arange(2 + count)[:, None] >= 2, self.num_envs, axis=1)
        self._ledger_rows, self._flag_rows = itemgetter(*range(1 + count)), itemgetter(*range(2 + count))

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode in each environment.

        Args:
            seed: The seed of the first environment, which the others follow, or a list with one for each.
            options: `"reset_mask"` is a boolean array of the environments to reset. With measured data,
                `"start"` picks the first day and `"home"` picks the home.

        Returns:
            The observations of all environments, and an `info` whose items are all 0.

        Example:
            >>> observations, info = gym.make_vec("storagegym/Home-v0", 4).reset(seed=0)
            >>> observations.shape
            (4, 9)
        """
        observations = self.batch.reset(seed, options)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        chosen = (options or {}).get("reset_mask")
        if self.stagger and chosen is None:
            observations = self.batch.stagger(observations, self.time_limit)
            if self._film is not None:
                self._film.clear()
        return observations, self._info(np.zeros((len(self._items), self.num_envs)), chosen)

    def step(self, actions: Floats32) -> Transition:
        """Apply one action in each environment.

        Args:
            actions: Numbers from -1 to 1, with a row for each environment.

        Returns:
            The observations, the rewards, `terminated`, `truncated` and `info`. Each array has a row for each
                environment, and so has each item of `info`.

        Example:
            >>> envs = gym.make_vec("storagegym/Home-v0", 4)
            >>> observations, info = envs.reset(seed=0)
            >>> observations, rewards, terminated, truncated, info = envs.step(envs.action_space.sample())
            >>> rewards.shape
            (4,)
        """
        actions = as_actions(actions, self._action_shape)[None]
        if not self._plain:
            return self._play_until_limit(actions) if self.time_limit else self._play(actions, 0)
        # The same as `_play`, in fewer calls: for a small system they cost as much as the compiled step.
        observations, ledger, flags = (
            np.empty(self._seen_shape, np.float32),
            np.empty(self._ledger_shape),
            self._flags.copy(),
        )
        self.batch.step(actions, (observations, ledger, flags[:1]))
        reward, *items = self._ledger_rows(ledger[:, 0, : self.num_envs])
        terminated, truncated, *masks = self._flag_rows(flags)
        return observations[0, 0], reward, terminated, truncated, dict(zip(self._keys, items + masks))  # noqa: B905

    def step_many(self, actions: Floats32) -> Transition:
        """Take several steps in one call, for actions that are known in advance. Wrappers do not apply.

        Args:
            actions: An array with shape `(steps, num_envs, action_size)`.

        Returns:
            What `step` would return for each of the steps, stacked along a new first axis.

        Example:
            >>> envs = gym.make_vec("storagegym/Home-v0", 4)
            >>> observations, info = envs.reset(seed=0)
            >>> observations, rewards, *_ = envs.step_many(np.zeros((12, 4, 1), np.float32))
            >>> rewards.shape
            (12, 4)
        """
        if self.time_limit:
            raise InputError("step_many cannot truncate episodes. Use step, or episode_slots as the limit.")
        slots = len(actions) if np.iterable(actions) else 1
        return self._play(as_actions(actions, (slots, *self._action_shape)), slice(None))

    def _play(self, actions: Floats32, slots: int | slice) -> Transition:
        if self._no_autoreset and self.batch.clocks["slot"].max() + len(actions) > self.params.episode_slots:
            raise ResetNeeded("This steps past the end of an episode. Reset its row with reset_mask first.")
        steps = self.batch.new_steps(len(actions), self._same_step)
        endings = self.batch.step(actions, steps)
        if self._film is not None:
            self._film.record(actions, self._same_step)
        observations, ledger, ended = steps.observations[0, slots], steps.ledger[:, slots], steps.ended[slots]
        items = ledger[1 : 1 + len(self._items)]
        if endings and self._same_step:
            info = self._info(np.where(ended, 0.0, items))
            info |= self._final_info(steps.observations[1, slots], items, ended)
        else:
            info = self._info(items)
        return observations, ledger[0], ended, np.zeros(ended.shape, bool), info

    def _play_until_limit(self, actions: Floats32) -> Transition:
        slot, limit = self.batch.clocks["slot"], self.time_limit
        last = slot + 1 == limit
        if np.isfinite(actions).all():  # or else the step refuses them, and nothing may have changed
            slot[slot == limit] = self.params.episode_slots  # to the step, such a row waits for its reset
        observations, rewards, ended, _, info = self._play(actions, 0)
        if self._same_step and (cut := last & ~ended).any():  # all rows have a limit, so none has `ended`
            items = np.array([info[name] for name in self._items]).reshape(-1, self.num_envs)
            info = self._info(np.where(cut, 0.0, items)) | self._final_info(observations, items, cut)
            observations = self.batch.restart(cut)
        return observations, rewards, ended, last, info

    def _info(self, items: Floats, present: Bools | None = None) -> dict[str, Any]:
        masks = np.empty(items.shape, bool)
        masks[:] = True if present is None else present
        return dict(zip(self._keys, (*items, *masks)))  # noqa: B905

    def _final_info(self, last_observations: Floats32, items: Floats, ended: Bools) -> dict[str, Any]:
        final = np.full(ended.shape, None, object)
        final[ended] = np.fromiter(last_observations[ended], object)
        return {
            "final_obs": final,
            "_final_obs": ended.copy(),
            "final_info": self._info(np.where(ended, items, 0.0), ended),
            "_final_info": ended.copy(),
        }

    def render(self) -> tuple[Image, ...] | None:
        """Draw each environment's episode so far.

        Returns:
            An RGB image for each environment, or None if there is no `render_mode`.

        Example:
            >>> envs = gym.make_vec("storagegym/Home-v0", 2, render_mode="rgb_array")
            >>> observations, info = envs.reset(seed=0)
            >>> len(envs.render())
            2
        """
        return None if self._film is None else tuple(map(self._film.frame, range(self.num_envs)))


def _batched(space: Box, rows: int) -> Box:
    shape = (rows, *space.shape)
    return Box(np.broadcast_to(space.low, shape), np.broadcast_to(space.high, shape), dtype=np.float32)


def _autoreset_mode(mode: str | AutoresetMode) -> AutoresetMode:
    for known in AutoresetMode:
        if mode is known or str(mode).lower().replace("_", "").replace("-", "") == known.value.lower():
            return known
    raise InputError(f'autoreset_mode cannot be {mode!r}: use "next_step", "same_step" or "disabled".')


BATCH_OPTIONS = set(inspect.signature(StorageVectorEnv).parameters) - {"system", "params"}
