"""One episode in physical units."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from storagegym._util.arrays import Floats, Floats32
from storagegym.core.batch import Batch
from storagegym.core.dry_run import sensed_fields
from storagegym.core.system import System
from storagegym.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Run(Mapping[str, Floats]):
    """One episode in physical units, as a read-only dict of arrays. `rollout` returns one.

    It holds the system's own fields, `reward`, `action`, and every item of `info`. Each array has a row for
    each step. `energy` has one more row, for the end of the last step.

    Args:
        system: The system that was played.
        fields: The arrays by name.
        episode: The `start` and `home` of a measured episode, which `reset` takes as options.
        clock: The record that names the episode. With it, a picture can show idle on the same inputs.

    Example:
        >>> run = storagegym.rollout("self-consumption", "home/paper")
        >>> run["load"].shape, run["energy"].shape
        ((288,), (289,))
    """

    def __init__(
        self,
        system: System[Any],
        fields: dict[str, Floats],
        episode: dict[str, str],
        clock: np.record | None = None,
    ) -> None:
        self.system = system
        self.policy: str | None = None  # its name, for a picture
        self._clock = clock
        self.episode = episode  # the start and home of a measured episode
        self._fields = fields

    def __getitem__(self, name: str) -> Floats:
        return self._fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    @property
    def summary(self) -> dict[str, float | Floats]:
        """Numbers about the whole episode: its `return`, what `randomize` drew, and the system's own."""
        drawn = {} if self._clock is None else self.system.drawn_parameters(self._clock["key"])
        return {"return": float(self["reward"].sum()), **drawn, **self.system.summary(self)}

    def to_frame(self) -> "pd.DataFrame":
        """Give the episode as a pandas frame.

        Returns:
            A row for each step. A field with several units has a column for each of them. `energy` is the
                stored energy at the start of the step.

        Example:
            >>> frame = storagegym.rollout("self-consumption", "home/paper").to_frame()
            >>> frame[["load", "solar", "energy"]].shape
            (288, 3)
        """
        import pandas as pd

        slots = len(self["reward"])
        columns: dict[str, Floats] = {}
        for name, values in self.items():
            if values.ndim == 1:
                columns[name] = values[:slots]
            else:
                columns |= {f"{name}_{unit}": values[:slots, unit] for unit in range(values.shape[1])}
        return pd.DataFrame(columns).rename_axis("slot")

    def to_csv(self) -> str:
        """Give the episode as CSV, with the time of each step and the unit of each column.

        Returns:
            The text. It has the columns of `to_frame`, each with its unit in brackets. Where the episode has
                no date, the time counts from the midnight of its first day.

        Example:
            >>> storagegym.rollout("self-consumption", "home/paper").to_csv().splitlines()[0][:31]
            'slot,time,load (kWh),solar (kWh'
        """
        import pandas as pd

        frame, system = self.to_frame(), self.system
        costs = dict.fromkeys(("reward", *system.cost_items), system.cost_unit)
        units = (
            {name: field.unit for name, field in system.layout.fields.items()} | costs | dict(system.units)
        )
        named = {
            column: units.get(column, units.get(column.rpartition("_")[0] if column[-1].isdigit() else ""))
            for column in frame
        }
        frame = frame.rename(columns={column: f"{column} ({unit})" for column, unit in named.items() if unit})
        since = pd.to_timedelta(frame.index * system.params.slot_minutes, unit="min")
        start = self.episode.get("start")
        frame.insert(0, "time", since + pd.Timestamp(start) if start else since)
        return str(frame.to_csv())

    def plot(
        self, path: str | Path | None = None, title: str | None = None, days: tuple[int, int] | None = None
    ) -> "Figure":
        """Draw the episode, with the idle policy for comparison.

        Args:
            path: Where to save the picture, if anywhere.
            title: The name of the policy in the title.
            days: The first and the last day to show, counted from 1. By default a long episode shows its
                start.

        Returns:
            The matplotlib figure.

        Example:
            >>> run = storagegym.rollout("self-consumption", "home/tou")
            >>> figure = run.plot("days.png", days=(2, 3))
        """
        from storagegym.core.drawing import Picture, amount, days_shown, readable_days

        system, params = self.system, self.system.params
        first, last = days or (1, readable_days(params))
        window = range(
            (first - 1) * params.slots_per_day, min(last * params.slots_per_day, params.episode_slots)
        )
        if first < 1 or not window:
            length = -(-params.episode_slots // params.slots_per_day)
            raise InputError(f"days cannot be {days}: give a first and a last day from 1 to {length}.")
        idle = self if self._clock is None else replay_idle(system, self._clock)
        picture = Picture(params, system.panels(idle), window, self.episode.get("start"))
        costs = [amount(-run["reward"].sum(), system.cost_unit) for run in (self, idle)]
        policy = title or self.policy or "A policy"
        heading = f"{policy} on {self.place}{days_shown(params, window)}\n"
        heading += f"Cost of the whole episode: {costs[0]} (idle: {costs[1]})"
        picture.show(system.panels(self), len(self["reward"]), heading)
        picture.fit(picture.ranges())
        if path is not None:
            picture.figure.savefig(path)
        return picture.figure

    @property
    def place(self) -> str:
        """The name of the task, and of the home if there is one, as the title of a picture shows them."""
        home = f", home {self.episode['home']}" if "home" in self.episode else ""
        return self.system.title + home


class Recording:
    """The episode that a batch's `clock` is in, played again from its start with every slot recorded."""

    def __init__(self, system: System[Any], clock: Any) -> None:
        self.system, self.clock, self._batch = system, clock.copy(), Batch(system, 1)
        self._steps, slots = self._batch.new_steps(1), system.params.episode_slots
        self._observations = np.empty((slots + 1, system.layout.size), np.float32)
        self._ledger = np.empty((slots, len(self._steps.ledger)))
        self._actions = np.empty((slots, system.action_size), np.float32)
        self._history = [np.empty((slots + 1, *now.shape[1:]), now.dtype) for now in self._batch.state]
        self._observations[0], self.slots = self._batch.rewind(clock), 0
        self._keep_state()

    def _keep_state(self) -> None:
        for history, now in zip(self._history, self._batch.state, strict=True):
            history[self.slots] = now[0]

    def play(self, actions: Floats32) -> None:
        for action in actions:
            self._actions[self.slots] = action
            self._batch.step(self._actions[self.slots, None, None], self._steps)
            self._ledger[self.slots] = self._steps.ledger[:, 0, 0]
            self.slots += 1
            self._observations[self.slots] = self._steps.observations[0, 0, 0]
            self._keep_state()

    @property
    def actions(self) -> Floats32:
        return self._actions[: self.slots]

    def run(self) -> Run:
        system, end = self.system, self.slots + 1
        history = {
            name: values[:end] for name, values in zip(self._batch.state._fields, self._history, strict=True)
        }
        sensed = [] if system.built_in else sensed_fields(system, history, self.actions, self.clock)
        seen = {name: history[name] for name in sensed} | system.layout.decode(self._observations[:end])
        fields = system.fields(history, seen)
        fields |= dict(zip(("reward", *system.items), self._ledger[: self.slots].T.copy(), strict=False))
        fields["action"] = self.actions.astype(np.float64)
        return Run(system, fields, system.episodes.describe(int(self.clock["origin"])), self.clock)


def replay(system: System[Any], clock: Any, actions: Floats32) -> Run:
    recording = Recording(system, clock)
    recording.play(actions)
    return recording.run()


def replay_idle(system: System[Any], clock: Any) -> Run:
    return replay(system, clock, np.zeros((system.params.episode_slots, system.action_size), np.float32))
