"""`Battery`, which turns live readings into a power."""

import copy
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from storagegym._jit.kernels import kernel
from storagegym._util.arrays import Floats, Floats32
from storagegym._util.digests import digest
from storagegym.core.batch import NOT_FINITE, as_actions
from storagegym.core.driver import Model, Moment
from storagegym.data.series import Series
from storagegym.errors import InputError
from storagegym.policies.player import Player
from storagegym.stored.arrays import read_arrays, write_arrays
from storagegym.systems.home.dynamics import State, advance
from storagegym.systems.home.live.books import Memory, moved_on
from storagegym.systems.home.live.clock import Time, TimeLike, period_of, read_time, slots_from
from storagegym.systems.home.live.history import CHANNELS, SPOT, History
from storagegym.systems.home.live.memory import flattened, restored
from storagegym.systems.home.live.readings import checked_readings, prices_by_slot, take_prices
from storagegym.systems.home.observation import observe
from storagegym.systems.home.sensing import sense
from storagegym.systems.home.system import Home

FORMAT = 1


class Battery:
    """A policy that decides on live readings. `deploy` makes one, and `step` gives the power.

    Args:
        player: The policy.
        system: The home.
        past: The readings so far.
        zone: The clock of the tariff.
        billing_day: The day of the month on which a period of the bill begins.

    Attributes:
        import_kw: The power from the grid that goes with the last power of `step`. Negative is an export.

    Example:
        >>> battery = storagegym.deploy("self-consumption", "home/tou")
        >>> kw = battery.step("2026-06-01 19:00", stored_kwh=4.0, load_kw=6.5, solar_kw=0.0)
        >>> round(kw, 2), round(battery.import_kw, 2)
        (-5.0, 1.5)
    """

    def __init__(
        self,
        player: Player,
        system: Home,
        past: Series | None,
        zone: ZoneInfo | None,
        billing_day: int | None,
    ) -> None:
        self._policy = player.build()
        self._system = system = system.seen_with(self._policy.system.params.view())
        if system.foresight:
            raise InputError(
                f"{player.name} observes true future inputs here, which no battery has. Use mpc."
            )
        self._zone, self._billing_day, self._history = zone, billing_day, History.of(system, past)
        self._identity = digest(
            [player.name, system.params.physical(), system.params.view(), str(zone), billing_day]
        )
        self._memory: Memory | None = None
        self.import_kw = math.nan

    def step(
        self,
        time: TimeLike,
        stored_kwh: float,
        load_kw: float = 0.0,
        solar_kw: float = 0.0,
        buy_price: float | None = None,
        sell_price: float | None = None,
        *,
        spot_price: float | None = None,
        grid_kw: float | None = None,
    ) -> float:
        """Decide the battery's power until the next call. Call it in each step of the task, or more often.

        A reading that is impossible, and a time that goes backward, are refused and change nothing.

        Args:
            time: The time now, as a datetime or as text such as `"2026-06-01 14:30"`.
            stored_kwh: The stored energy now.
            load_kw: The latest load of the home, without the battery.
            solar_kw: The latest solar power.
            buy_price: The buying price now, for a kWh. By default it is the tariff's.
            sell_price: The selling price now.
            spot_price: On a market, its price now, from which the two others follow.
            grid_kw: The meter's mean import since the last call, for the month's peak. By default this is
                worked out from the last load and solar power, and from the change of the stored energy.

        Returns:
            The power in kW, on the home's side of the battery. Positive charges, and negative discharges.

        Example:
            >>> battery = storagegym.deploy("self-consumption", "home/tou")
            >>> round(battery.step("2026-06-01 12:00", stored_kwh=6.2, load_kw=0.8, solar_kw=3.1), 2)
            2.3
        """
        system, last, hours = self._system, self._memory, self._system.params.slot_hours
        now = read_time(time, self._zone, last.time if last else None)
        energy, load, solar, grid = checked_readings(system, stored_kwh, load_kw, solar_kw, grid_kw)
        memory = moved_on(system, self._billing_day, last, now, energy, load - solar, grid)

        history, per_day = self._history.around(system, now.day), system.params.slots_per_day
        by_slot, slot = (
            history.values.reshape(len(CHANNELS), -1),
            now.slot(per_day) - history.first_day * per_day,
        )
        if last is None:  # a file may reach beyond the first reading
            by_slot[: SPOT if system.params.day_ahead else None, slot:] = np.nan
        held = by_slot[:, slot]
        earlier = np.nan_to_num(held[:SPOT])
        take_prices(system, held, spot_price, buy_price, sell_price)
        held[:SPOT] = load * hours, solar * hours
        power, import_kw, after = self._decide(history, memory)
        held[:SPOT] = earlier + (held[:SPOT] - earlier) / memory.readings

        self._history, self._memory, self.import_kw = history, replace(memory, after=after), import_kw
        return power

    def announce(self, start: TimeLike, spot_prices: Sequence[float], minutes: int) -> None:
        """Take in the published prices of a day-ahead market, for a task with `day_ahead=True`.

        Args:
            start: The time at which the first price begins.
            spot_prices: The prices of a kWh from then on, until tomorrow at most.
            minutes: How long each price holds. Prices that are finer than the task's step are averaged.

        Example:
            >>> import pandas as pd
            >>> time = pd.date_range("2026-01-01", periods=120 * 24, freq="h")
            >>> prices = pd.DataFrame({"time": time, "spot_price": 0.1 + time.hour / 200})
            >>> battery = storagegym.deploy("mpc", "home/tou", prices=prices, day_ahead=True)
            >>> battery.announce("2026-06-01 00:00", [0.05] * 6 + [0.4] * 18, minutes=60)
            >>> battery.step("2026-06-01 05:30", stored_kwh=0.0, load_kw=0.5) > 4
            True
        """
        system, per_day = self._system, self._system.params.slots_per_day
        if not (system.market and system.params.day_ahead):
            raise InputError("Only a market with day_ahead=True knows later prices. Give that to deploy.")
        prices = prices_by_slot(system, spot_prices, minutes)
        first, old = read_time(start, self._zone, None), self._history
        places = slots_from(first, len(prices), per_day, self._zone)
        held = (
            (old.first_day, old.first_day + old.values.shape[1])
            if old.values.size
            else (first.day, first.day)
        )
        history = old.window(min(held[0], first.day), max(held[1], max(places, default=0) // per_day + 1))
        history.values[SPOT].flat[np.array(places, int) - history.first_day * per_day] = prices
        self._history = history

    def save(self, path: str | Path) -> None:
        """Write the battery's memory into one file of plain arrays. `deploy` takes it as `memory`.

        Args:
            path: The file. It is replaced at once, so a crash leaves the earlier one whole.

        Example:
            >>> battery = storagegym.deploy("mpc", "home/tou")
            >>> kw = battery.step("2026-06-01 12:00", stored_kwh=6.2, load_kw=0.8, solar_kw=3.1)
            >>> battery.save("memory.npz")
            >>> again = storagegym.deploy("mpc", "home/tou", memory="memory.npz")
        """
        arrays: dict[str, Any] = {}
        memory = self._memory and self._memory.__dict__ | {"time": tuple(self._memory.time)}
        content = flattened([self._history.first_day, self._history.values, memory], arrays)
        header = {"format": FORMAT, "identity": self._identity, "content": content}
        write_arrays(Path(path), arrays | {"header": json.dumps(header)})

    def _open(self, path: Path) -> None:
        if not path.exists():
            raise InputError(f"There is no file {path}. On the first start, pass history in place of memory.")
        arrays = read_arrays(path)
        try:
            header = json.loads(str(arrays["header"]))
            (first_day, values, memory), identity = restored(header["content"], arrays), header["identity"]
            if header["format"] != FORMAT:
                raise ValueError
            self._history = History(first_day, values)
            self._memory = memory and Memory(**memory | {"time": Time(*memory["time"])})
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{path} is no memory that this release can open. Give one that `save` wrote."
            ) from None
        if identity != self._identity:
            raise InputError(
                f"{path} is the memory of another policy, or of other parameters. Give deploy the same "
                "arguments as before, or leave out memory."
            )

    def _decide(self, history: History, memory: Memory) -> tuple[float, float, tuple[Any, Floats]]:
        """Observe as the environment does, and let the environment's step turn the action into powers."""
        system, params, today = self._system, self._system.params, memory.time.day
        model, first_day = history.model(system)
        # A period ends as an episode does. Of a longer one, the first days all count as the episode's first.
        days_left = period_of(today, memory.first_day, params.episode_days, self._billing_day).stop - today
        day = max(params.episode_days - days_left, 0)
        slot = day * params.slots_per_day + memory.time.slot(params.slots_per_day) % params.slots_per_day
        origin = (today - first_day - day) * params.slots_per_day

        state, observation = system.new_state(1), np.empty(system.layout.size, np.float32)
        state.energy[0], state.peak[0], state.cycled[0] = memory.energy, memory.peak, memory.cycled
        state.throughput[0] = min(memory.throughput, system.layout.smallest_scale("throughput"))
        own, state.recent[:] = copy.deepcopy(memory.before) or (None, 0.0)
        _observe(model, state, origin, slot, observation)
        starts = np.array([memory.before is None])
        actions, own = self._policy.predict(observation[None], own, starts, deterministic=True)
        if not np.isfinite(action := as_actions(actions, (1, 1))[0]).all():
            raise InputError(NOT_FINITE)
        _advance(model, state, origin, slot, action)
        charge, bought = state.charge[0], state.bought[0] - state.sold[0]
        import_kw = round(float(bought / params.slot_hours), 5) + 0.0  # an action has float32's precision
        return float(charge / params.slot_hours) + 0.0, import_kw, (own, state.recent)


@kernel
def _observe(model: Model, state: State, origin: int, slot: int, observation: Floats32) -> None:
    now = Moment(np.uint64(0), origin, slot)
    sense(model, state, 0, now)
    observe(model, state, 0, now, observation)


@kernel
def _advance(model: Model, state: State, origin: int, slot: int, action: Floats32) -> None:
    advance(model, state, 0, Moment(np.uint64(0), origin, slot), action)
