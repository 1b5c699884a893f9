"""What a policy met in training, and how that differs from a system that it is asked to play."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from storagegym.core.day_marks import mark_days, share_a_day
from storagegym.core.episodes import Episodes
from storagegym.core.measured import series_digest
from storagegym.core.parameters import Parameters
from storagegym.data.series import Series

STREAMS = {"train": 0, "all": 0, "validation": 1, "test": 2}  # of random inputs, by split
# These choose among the inputs, or end an episode. They leave the problem of a step as it is.
_NO_CHANGE = ("split", "split_by", "test_from", "validation_from", "each_once", "episode_slots", "randomize")


@dataclass(frozen=True)
class TrainedOn:
    """The parameters and the inputs that a policy met in training."""

    parameters: dict[str, Any]  # the physical ones
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # of those that each episode drew
    split: str | None = None  # None where an earlier format does not tell
    values: str | None = None  # a digest of the measured inputs
    prices: bool = False  # whether the user's files gave the prices
    days: tuple[int, int] | None = None  # of its split by time: the first, and the one after the last
    day_marks: dict[str, str] | None = None  # from `mark_days`

    @classmethod
    def of(cls, params: Parameters, series: Series | None, episodes: Episodes, users_prices: bool) -> Self:
        """Describe what the episodes of a system hold."""
        ranges = {name: (low, high) for name, (low, high, _) in params.ranges().items()}
        if series is None:
            return cls(params.physical(), ranges, params.split)
        period = series.period(params.split)
        marks = mark_days(series, episodes, -(-params.episode_slots // params.slots_per_day))
        days = period.start, period.stop
        return cls(params.physical(), ranges, params.split, series_digest(series), users_prices, days, marks)

    def differences(self, played: "TrainedOn", defaults: Mapping[str, Any]) -> list[str]:
        """List the parameters and inputs of `played` that training did not cover."""

        def span(one: TrainedOn, name: str) -> tuple[Any, Any]:
            value = one.parameters.get(name, defaults.get(name))
            low, high = one.ranges.get(name, (value, value))
            return low, high

        def covered(name: str) -> bool:
            (low, high), (least, most) = span(self, name), span(played, name)
            if name not in self.ranges or least is None:  # a default that follows from the others
                return name in self.ranges or (low, high) == (least, most)
            return bool(low <= np.min(least) and np.max(most) <= high)

        names = [
            name
            for name in {**self.parameters, **played.parameters, **played.ranges}
            if name not in _NO_CHANGE
        ]
        differing = [name for name in names if not covered(name)]
        return differing if self.prices == played.prices else [*differing, "prices"]

    def shares_days_with(self, played: "TrainedOn") -> bool:
        """Tell whether training met any of the inputs of `played`."""
        if self.day_marks is not None and played.day_marks is not None:
            return share_a_day(self.day_marks, played.day_marks)
        if self.split is None or played.split is None or self.values != played.values:
            return False
        if self.values is None:
            return STREAMS[self.split] == STREAMS[played.split]
        dates = [
            [one.parameters.get(name) for name in ("test_from", "validation_from")] for one in (self, played)
        ]
        if dates[0] != dates[1] and self.days and played.days:
            return max(self.days[0], played.days[0]) < min(self.days[1], played.days[1])
        return self.split == played.split or "all" in (self.split, played.split)
