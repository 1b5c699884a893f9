"""Where in a long series of inputs an episode may begin."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from storagegym._util.arrays import Bools, Floats, Ints
from storagegym.core.parameters import Parameters
from storagegym.data.series import Series
from storagegym.errors import InputError


@dataclass(frozen=True, eq=False)
class Episodes:
    """The slots at which episodes may begin, which are called origins.

    The series of several homes are laid end to end. Drawn inputs have no series, and one origin at midnight.
    """

    origins: Ints = field(default_factory=lambda: np.zeros(1, np.int64))
    first_day: np.datetime64 | None = None
    days: int = 1
    slots_per_day: int = 1
    homes: Sequence[str] = ()

    def dates(self, days: Any) -> Any:
        """Give the dates of these days of the series, which are counted from 0."""
        assert self.first_day is not None
        return self.first_day + days * np.timedelta64(1, "D")

    def each_once(self, slots: int) -> "Episodes":
        """Keep only the origins whose episodes of this length do not overlap, from the first on."""
        if len(self.origins) == 1 and self.first_day is None:
            raise InputError(
                "These inputs are drawn anew for each episode, so there is no end to them. Give a number of "
                "episodes, or pass data."
            )
        kept, free = [], 0
        for origin in self.origins.tolist():
            if origin >= free:
                kept.append(origin)
                free = origin + slots
        return replace(self, origins=np.array(kept, np.int64))

    def matching(self, start: Any, home: Any) -> Ints:
        """Find the origins that `reset(options={"start": ..., "home": ...})` leaves to choose from."""
        if self.first_day is None:
            raise InputError("The options 'start' and 'home' pick an episode of measured data. Pass data=.")
        tracks, days = np.divmod(self.origins // self.slots_per_day, self.days)
        wanted = np.ones(len(self.origins), bool)
        if home is not None:
            if str(home) not in self.homes:
                remedy = f"Use one of: {', '.join(self.homes[:20])}." if self.homes else "Leave it out."
                raise InputError(f"There is no episode for the option home={home!r}. {remedy}")
            wanted &= tracks == self.homes.index(str(home))
            if not wanted.any():
                others = ", ".join(self.homes[track] for track in np.unique(tracks)[:20])
                raise InputError(f"The home {home!r} has no episode in this split. Use one of: {others}.")
        if start is not None:
            wanted &= self.dates(days) == _as_day(start)
        if not wanted.any():
            raise InputError(
                f"No episode has start={start!r} and home={home!r}. In this split, episodes begin from "
                f"{self.dates(days.min())} to {self.dates(days.max())}, except across gaps. "
                "Pick another day, or another split."
            )
        return self.origins[wanted]

    def describe(self, origin: int) -> dict[str, str]:
        """Give the options of `reset` that pick this episode again."""
        if self.first_day is None:
            return {}
        track, day = divmod(origin // self.slots_per_day, self.days)
        return {"start": str(self.dates(day))} | ({"home": self.homes[track]} if self.homes else {})


def _as_day(start: Any) -> np.datetime64:
    try:
        moment = np.datetime64(str(start), "s")
    except ValueError:
        raise InputError(f"start={start!r} is not a date. Write it like '2013-03-01'.") from None
    if moment != moment.astype("datetime64[D]"):
        raise InputError(f"Episodes begin at midnight, and start={start!r} does not. Give the date alone.")
    return moment


def episodes_of(
    series: Series,
    params: Parameters,
    needed: Sequence[Floats],
    homes: Sequence[str] = (),
    by_home: bool = False,
) -> Episodes:
    """Find every midnight in measured data from which an episode stays inside its split and meets no gap.

    Args:
        series: The measured data, which is `self.series` in a system's `assemble`.
        params: The system's parameters, which give the split and the length of an episode.
        needed: The arrays that must have no gap. Each covers the whole series, at any interval. It has a row
            for each of `homes`, or one row for all.
        homes: The names of the homes, if each episode is of one home.
        by_home: Whether a split has all days of some homes, in place of some days of all homes. All homes
            share a market's prices, so with those it has some days of some homes.

    Returns:
        The value for the system's `episodes`. Its `origins` are the places at which an episode may start.

    Example:
        >>> import pandas as pd
        >>> from storagegym.building import episodes_of
        >>> time = pd.date_range("2024-06-01", periods=3 * 24, freq="h")
        >>> series = storagegym.load_series(pd.DataFrame({"time": time, "load_kwh": 0.5}))
        >>> params = storagegym.system_class("dispatch")(split="all").params
        >>> episodes_of(series, params, [series.load]).origins.tolist()
        [0, 24, 48]
    """
    by_time = not by_home or (series.prices is not None and not series.has_tariff)
    length = -(-params.episode_slots // params.slots_per_day)
    period = series.period(params.split if by_time else "all")
    broken: Bools = np.zeros((max(len(homes), 1), series.days), bool)
    for values in needed:
        broken |= np.isnan(values).reshape(-1, series.days, values.shape[-1] // series.days).any(axis=2)
    if by_home:
        broken[~np.isin(homes, series.homes_of(params.split))] = True
    broken_before = np.pad(broken.cumsum(axis=1), ((0, 0), (1, 0)))
    starts = np.arange(period.start, period.stop - length + 1)
    tracks, which = np.nonzero(broken_before[:, starts + length] == broken_before[:, starts])
    if not len(tracks):
        possible = {'split="all"': params.split != "all", "a smaller episode_slots": length > 1}
        possible["other dates for the splits"] = bool(params.test_from or params.validation_from)
        remedies = [remedy for remedy, helps in possible.items() if helps]
        has_gaps = any(np.isnan(values).any() for values in needed)
        remedies.append("data with fewer gaps" if has_gaps else "more data")
        raise InputError(
            f"An episode needs {length} whole day(s) without a gap, and split={params.split!r} has none "
            f"among its {len(period)} of the data's {series.days} days. "
            f"Use {', or '.join(remedies)}."
        )
    origins = (tracks * series.days + starts[which]) * params.slots_per_day
    return Episodes(origins, series.start.astype("datetime64[D]"), series.days, params.slots_per_day, homes)
