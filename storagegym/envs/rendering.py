"""Rendering. A frame shows the episode so far, replayed from its actions, so stepping stays cheap."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from storagegym._util.arrays import Floats32
from storagegym._util.checks import require_memory
from storagegym.core.batch import Batch
from storagegym.core.run import Recording, replay, replay_idle
from storagegym.core.system import System
from storagegym.errors import InputError

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 12}


class Film:
    """The actions of a batch, from which its frames are drawn."""

    def __init__(self, batch: Batch, render_mode: str) -> None:
        if render_mode != "rgb_array":
            raise InputError(f'render_mode cannot be {render_mode!r}: use "rgb_array" or None.')
        self.batch = batch
        self.slots = batch.system.params.episode_slots
        require_memory("num_envs, when rendering,", batch.rows, 4 * self.slots * batch.system.action_size)
        # The spare slot takes the action that a next-step autoreset ignores.
        self.actions = np.zeros((batch.rows, self.slots + 1, batch.system.action_size), np.float32)
        self._scenes: dict[int, _Scene] = {}

    def record(self, actions: Floats32, same_step: bool = False) -> None:
        """Keep the actions, `[slots, rows, action]`, that the batch has just played."""
        period = self.slots if same_step else self.slots + 1
        rows = np.arange(self.batch.rows)
        for step, played in enumerate(actions):
            self.actions[rows, (self.batch.clocks["slot"] - len(actions) + step) % period] = played

    def clear(self) -> None:
        """Forget the actions, for rows that have played idle to their places."""
        self.actions[:] = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scenes": {}}

    def frame(self, row: int) -> NDArray[np.uint8]:
        """Draw one row's episode so far."""
        if not self.batch.started:
            raise ResetNeeded("Call reset() before render().")
        clock = self.batch.clocks[row]
        played = self.actions[row, : clock["slot"]]
        if row not in self._scenes or not self._scenes[row].leads_to(clock, played):
            self._scenes[row] = _Scene(self.batch.system, clock)
        return self._scenes[row].frame(played)


class _Scene:
    """One episode's picture. A long one is shown a few days at a time."""

    def __init__(self, system: System[Any], clock: Any) -> None:
        self.recording, self.idle = Recording(system, clock), replay_idle(system, clock)
        # The scales are those of an episode that works the storage hard, so that they seldom have to change.
        swings = np.sign(np.arange(system.params.episode_slots) // 5 % 2 - 0.5)[:, None]
        self.busy = replay(system, clock, (swings * np.ones(system.action_size)).astype(np.float32))
        self.picture: Any = None

    def leads_to(self, clock: Any, played: Floats32) -> bool:
        recording = self.recording
        same = all(recording.clock[name] == clock[name] for name in ("key", "origin"))
        return same and np.array_equal(recording.actions, played[: recording.slots])

    def frame(self, played: Floats32) -> NDArray[np.uint8]:
        from storagegym.core.drawing import Picture, amount, readable_days

        self.recording.play(played[self.recording.slots :])
        run, system = self.recording.run(), self.recording.system
        length, slots = (
            readable_days(system.params) * system.params.slots_per_day,
            system.params.episode_slots,
        )
        first = max(len(played) - 1, 0) // length * length
        if self.picture is None or self.picture.window.start != first:
            window = range(first, min(first + length, slots))
            self.picture = Picture(system.params, system.panels(self.idle), window, run.episode.get("start"))
            self.picture.show(system.panels(self.busy), slots, "")
            self.usual = self.picture.ranges()
        cost, idle = (
            amount(-one["reward"][: len(played)].sum(), system.cost_unit) for one in (run, self.idle)
        )
        title = f"{run.place}, step {len(played):,} of {slots:,}\nCost so far: {cost} (idle: {idle})"
        self.picture.show(system.panels(run), len(played), title)
        # Beyond them, a scale grows by whole quarters of its span.
        quarter = np.diff(self.usual) / 4 + 1e-9
        beyond = np.maximum((self.picture.ranges() - self.usual) * [-1, 1] / quarter - 0.1, 0)
        self.picture.fit(self.usual + np.ceil(beyond) * quarter * [-1, 1])
        pixels: NDArray[np.uint8] = self.picture.pixels()
        return pixels
