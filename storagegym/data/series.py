"""Measured load, solar and prices on a regular grid of whole days."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.errors import InputError

DAY_MINUTES = 1440
DAYS_PER_YEAR = 365
# Homes times intervals. 300 homes for three years at half an hour are 16 million.
MAX_VALUES = 200_000_000


def check_size(homes: int, days: int, minutes: int) -> None:
    if homes * days * (DAY_MINUTES // minutes) > MAX_VALUES:
        raise InputError(
            f"{homes:,} homes or registers for {days:,} days at {minutes} minutes are more than the "
            f"limit of {MAX_VALUES:,} intervals. Use fewer homes or a shorter period."
        )


def split_days(days: int, split: str, validation: int | None = None, test: int | None = None) -> range:
    """Give the days of a split. `validation` and `test` are their first days, if the user chose them."""
    usual_length = days // 10 if test is None else test * 3 // 20
    test = days - days // 3 if test is None else test
    validation = test - usual_length if validation is None else validation
    periods = {
        "train": range(validation),
        "validation": range(validation, test),
        "test": range(test, days),
        "all": range(days),
    }
    if split not in periods:
        raise InputError(f"There is no split {split!r}. Use one of: {', '.join(periods)}.")
    return periods[split]


def _averaged(values: Floats, old: int, new: int) -> Floats:
    """Give the time-weighted mean over each new interval, along the last axis, in a new array."""
    if new < 1 or DAY_MINUTES % new:
        raise InputError(f"An interval of {new} minutes does not divide a day. Use one such as 5, 15 or 60.")
    rows = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    check_size(len(rows), rows.shape[1] * old // DAY_MINUTES, new)
    common = math.gcd(old, new)
    result = np.empty((len(rows), rows.shape[1] * old // new))
    for row, target in zip(rows, result, strict=True):
        target[:] = np.repeat(row, old // common).reshape(-1, new // common).mean(axis=1)
    return result.reshape(*values.shape[:-1], result.shape[1])


@dataclass(frozen=True, eq=False)
class Prices:
    """Currency per kWh for each interval, from the start of a `Series`. NaN where no price is known.

    Attributes:
        minutes: The length of an interval, which may differ from that of the series.
        buy: What imported energy costs, or None if the source does not say.
        sell: What exported energy earns, or None.
        spot: The market price, or None.
        forecast: The user's own forecast of the market price, such as the day-ahead price, or None.
        currency: The ISO code that a header or a unit states, or None. A sign such as `$` states none.
    """

    minutes: int
    buy: Floats | None = None
    sell: Floats | None = None
    spot: Floats | None = None
    forecast: Floats | None = None
    currency: str | None = None

    def known(self) -> dict[str, Floats]:
        """Give the prices that the source has, by name."""
        named = {"buy": self.buy, "sell": self.sell, "spot": self.spot}
        return {name: values for name, values in named.items() if values is not None}

    def resample(self, minutes: int) -> "Prices":
        """Give the time-weighted mean over intervals of another length."""
        if minutes == self.minutes:
            return self
        known = (self.known() | ({} if self.forecast is None else {"forecast": self.forecast})).items()
        means: dict[str, Any] = {name: _averaged(values, self.minutes, minutes) for name, values in known}
        return replace(self, minutes=minutes, **means)


@dataclass(frozen=True, eq=False)
class Series:
    """Load, solar and prices of whole days, on the data's wall clock. `load_series` returns one.

    Attributes:
        start: The midnight at which the first day starts.
        minutes: The length of an interval. Every day has the same number of intervals.
        homes: The name of each home.
        load: kWh as `[homes, intervals]`, at least 0, and NaN in gaps.
        solar: The generation, in the same form.
        prices: The prices, or None if there are none.
        timezone: The name of the clock, or None if it is not known.
        has_tariff: Whether the prices were known in advance.
        home_splits: The homes of each split, for a data set that was published with them.
        split_starts: The first days of the validation and test splits, counted from 0. None is the default.
        forecasts: The user's own forecasts of `load` and `solar`, by those names and in their form.
        passes: How often the clock shows each interval: 0 in the hour that it skips, and 2 in the hour that
            it repeats. It is None if the data has no change of clock.
        both_ways: kWh as `[homes, intervals]` that the meter both imported and exported within an interval.
            It is 0 in gaps, and None if there is none.
        needs_timezone: Whether the times are in UTC only because the user named no clock.

    Example:
        >>> load = np.full((1, 72), 0.5)
        >>> series = Series(np.datetime64("2024-06-01T00:00"), 60, ("mine",), load, solar=0 * load)
        >>> series.resample(1440).load.tolist(), series.period("test")
        ([[12.0, 12.0, 12.0]], range(2, 3))
    """

    start: np.datetime64
    minutes: int
    homes: tuple[str, ...]
    load: Floats
    solar: Floats
    prices: Prices | None = None
    timezone: str | None = None
    has_tariff: bool = False
    home_splits: Mapping[str, tuple[str, ...]] | None = None
    split_starts: tuple[int | None, int | None] = (None, None)
    forecasts: Mapping[str, Floats] = field(default_factory=dict)
    passes: Floats | None = None
    both_ways: Floats | None = None
    needs_timezone: bool = False

    @property
    def days(self) -> int:
        """The number of days."""
        return int(self.load.shape[1]) * self.minutes // DAY_MINUTES

    def resample(self, minutes: int) -> "Series":
        """Share out the same energy among intervals of another length.

        Args:
            minutes: The new length, which must divide a day.

        Returns:
            A series with the same prices. An interval that touches a gap is a gap.
        """
        if minutes == self.minutes:
            return self

        def shared(values: Floats) -> Floats:
            means = _averaged(values, self.minutes, minutes)
            return np.multiply(means, minutes / self.minutes, out=means)

        return replace(
            self,
            minutes=minutes,
            load=shared(self.load),
            solar=shared(self.solar),
            forecasts={name: shared(values) for name, values in self.forecasts.items()},
            passes=self.passes_at(minutes),
            both_ways=None if self.both_ways is None else shared(self.both_ways),
        )

    def passes_at(self, minutes: int) -> Floats | None:
        """Give `passes` for intervals of another length.

        Args:
            minutes: That length, which must divide a day.

        Returns:
            The true length of each interval, as a multiple of `minutes`, or None if all have that length.
        """
        return None if self.passes is None else _averaged(self.passes, self.minutes, minutes)

    @property
    def has_forecasts(self) -> bool:
        """Whether it holds any forecast of the user's own."""
        return bool(self.forecasts) or (self.prices is not None and self.prices.forecast is not None)

    def period(self, split: str) -> range:
        """Split by time: the last third is test, and the tenth before it is validation, by default.

        Args:
            split: `"train"`, `"validation"`, `"test"` or `"all"`.

        Returns:
            The days of that split, counted from 0.
        """
        return split_days(self.days, split, *self.split_starts)

    def homes_of(self, split: str) -> tuple[str, ...]:
        """Split by home: as in `home_splits`, or else into thirds in the data's order.

        Args:
            split: `"train"`, `"validation"`, `"test"` or `"all"`.

        Returns:
            The names of the homes in that split.
        """
        third = len(self.homes) // 3
        if not third and split != "all":
            raise InputError(
                f"A split by home needs three homes, and the data has {len(self.homes)}. Split it by time."
            )
        test = len(self.homes) - third
        groups = self.home_splits or {
            "train": self.homes[: test - third],
            "validation": self.homes[test - third : test],
            "test": self.homes[test:],
        }
        return sum(groups.values(), ()) if split == "all" else groups[split]
