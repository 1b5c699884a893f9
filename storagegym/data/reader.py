"""The one reader behind `data=` and `prices=`."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pyarrow as pa

from storagegym.data.channels import Channel, Notes, listed, sentences
from storagegym.data.clocks import DAY, MINUTE, Clock
from storagegym.data.forecasts import (
    FOR_DATA,
    FOR_PRICES,
    forecast_options,
    require_alike,
    with_forecast,
    without_forecasts,
)
from storagegym.data.formats.nem12 import StreamDay, nem12_channels
from storagegym.data.formats.sources import File, Source, Sources, contents, find_sources
from storagegym.data.grid.assembly import Span, build_prices, build_series, note_gaps, own_clock, runs
from storagegym.data.meaning.quantities import refuse_unexplained
from storagegym.data.meaning.table_reader import read_table
from storagegym.data.options import DataOptions, Options, PriceOptions
from storagegym.data.questions import ask_at_once
from storagegym.data.series import Series
from storagegym.data.sets.catalog import content_of
from storagegym.errors import DataWarning, InputError

REMEMBERED = 4


@dataclass(frozen=True, eq=False)
class Reading:
    """A series, and how it came about."""

    series: Series
    span: Span
    notes: tuple[Notes, ...] = ()

    def warnings(self) -> list[str]:
        """A wrong clock does the most harm, so it comes first."""
        return sentences([*(one.clock_doubts for one in self.notes), *(one.repairs for one in self.notes)])


def load_series(
    data: Source | Sequence[Source] | Series | None,
    prices: Source | Sequence[Source] | None = None,
    data_options: Mapping[str, object] | None = None,
    price_options: Mapping[str, object] | None = None,
) -> Series:
    """Read load, solar and prices onto one grid of whole days.

    Args:
        data: Load and solar, as a file, a folder, a zip archive, a pandas frame or a list of these. It may
            also be a data set's name, a `Series`, or None for prices alone.
        prices: Prices, as files or frames in the same way. They replace any price columns in `data`.
        data_options: What `data` does not say itself, such as `{"load": "House", "unit": "W"}`. The page
            "Your own data" lists the options, the layouts and the limits of size.
        price_options: The same for `prices`, such as `{"spot": "West", "unit": "EUR/MWh"}`.

    Returns:
        A `Series` with read-only arrays. The last four sources stay in memory until their files change.

    Raises:
        InputError: A file cannot be read, or could be read in several ways. The message gives the remedy.

    Warns:
        DataWarning: The result may be wrong, or has gaps. `storagegym data` also lists harmless changes.

    Example:
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"time": pd.date_range("2024-06-01", periods=24, freq="h"), "House": 500})
        >>> series = load_series(frame, data_options={"load": "House", "unit": "W"})
        >>> series.load.shape, float(series.load.sum())
        ((1, 24), 12.0)
    """
    reading = read(data, prices, data_options, price_options)
    if data is not None and not isinstance(data, Series) and not reading.series.homes:
        raise InputError(
            "data= has prices but no load or solar. Pass it as prices=, or name the column of the load "
            f'in data_options["load"], from {listed(reading.notes[0].seen)}.'
        )
    if repairs := reading.warnings():
        warnings.warn(" ".join(repairs), DataWarning, stacklevel=2)
    return reading.series


def read(
    data: Any, prices: Any, data_options: Mapping[str, Any] | None, price_options: Mapping[str, Any] | None
) -> Reading:
    """`load_series` with its notes, and without the warning."""
    usual = without_forecasts(data_options, FOR_DATA), without_forecasts(price_options, FOR_PRICES)
    if usual[0] is data_options and usual[1] is price_options:
        return _read(data, prices, *usual)
    try:
        reading = _read(data, prices, *usual)
    except InputError as error:
        raise InputError(
            f"{error} The columns that you name as forecasts count as ignored here. Check that each has its "
            "whole name, and is not the column of the measured values."
        ) from None
    series = reading.series
    if data is not None and usual[0] is not data_options:
        if not reading.notes or not series.homes:
            raise InputError(
                "A forecast is a column of a file or frame with load or solar. Leave out its option."
            )
        for role, options in forecast_options(data_options, FOR_DATA, reading.notes[0].seen).items():
            series = with_forecast(series, role, _forecast(role, data, None, options, None))
    if prices is not None:
        for role, options in forecast_options(price_options, FOR_PRICES, reading.notes[-1].seen).items():
            series = with_forecast(series, role, _forecast("the price", data, prices, usual[0], options))
    require_alike(series)
    return replace(reading, series=series)


def _forecast(of: str, *arguments: Any) -> Series:
    try:
        return _read(*arguments).series
    except InputError as error:
        raise InputError(f"The column with the forecast of {of} cannot be read. {error}") from None


def _read(
    data: Any, prices: Any, data_options: Mapping[str, Any] | None, price_options: Mapping[str, Any] | None
) -> Reading:
    for_data, for_prices = DataOptions.parse(data_options), PriceOptions.parse(price_options)
    if prices is None and (data is None or price_options):
        raise InputError("There is nothing to read. Pass data=, and prices= with any price_options.")
    reading = None
    data = content_of(data)
    if isinstance(data, Series):
        if unused := sorted(for_data.model_fields_set - {"timezone"}):
            warnings.warn(f"data_options {unused} have no effect on a Series. Leave them out.", stacklevel=3)
        zone = for_data.timezone or data.timezone
        start = int(data.start.astype("datetime64[s]").astype(np.int64))
        reading = Reading(data, Span(start, data.days, Clock(zone) if zone else None))
    elif data is not None:
        sources = (data,) if callable(data) else find_sources(data, "data")
        reading = ask_at_once(
            partial(_remembered(_read_data, sources), sources, with_prices=prices is None), for_data
        )
    if prices is not None:
        sources = find_sources(content_of(prices), "prices")
        span = reading.span if reading else None
        priced = ask_at_once(partial(_remembered(_read_prices, sources), sources, span=span), for_prices)
        reading = _joined(reading, priced) if reading else priced
    assert reading is not None
    return reading


def _remembered(function: Any, sources: Sources) -> Any:
    """A frame can change unseen, so it is read each time."""
    return (
        function
        if all(isinstance(source, File) or callable(source) for source in sources)
        else function.__wrapped__
    )


def _channels(sources: Sources, options: Options, notes: Notes, clock: Clock | None = None) -> list[Channel]:
    channels, days = [], []
    for part in contents(sources, options, notes, []):
        if isinstance(part, StreamDay):
            days.append(part)
        else:
            channels += read_table(part, options, notes, clock)
            del part
            pa.default_memory_pool().release_unused()
    channels += nem12_channels(days, options, notes)
    keyword, seen = options.keyword, listed(notes.seen, 40)
    selected = [("select", f"{name}={value}") for name, values in options.select for value in values]
    for option, name in options.named() + selected:
        if name not in notes.applied:
            raise InputError(
                f'{keyword}["{option}"] names {name!r}, which is in no file. Use one of: {seen}.'
            )
    refuse_unexplained(channels, options, notes)
    if not channels:
        raise InputError(
            f"The files hold no readings of electric energy or prices. They hold {seen or 'only times'}. "
            f'Name any that is one in {keyword}["{options.roles[0]}"], or export them again.'
        )
    unused = {name for name in options.model_fields_set - notes.applied if getattr(options, name)}
    for option in sorted(unused & {"start", "interval_minutes", "solar_kw"}):
        reason = "has no solar" if option == "solar_kw" else "has dates and times of its own"
        raise InputError(f'{keyword}["{option}"] has no use, because the data {reason}. Leave it out.')
    notes.repair(f'{keyword}["sheet"] was not used, because no file is a workbook.', "sheet" in unused)
    for option in sorted(unused & {"unit", "price_unit"}):
        notes.repair(f'{keyword}["{option}"] was not used, because the data states another unit.')
    return channels


@lru_cache(REMEMBERED)
def _read_data(sources: Sources, options: DataOptions, with_prices: bool) -> Reading:
    notes = Notes()
    channels = sources[0](options, notes) if callable(sources[0]) else _channels(sources, options, notes)
    clock = own_clock(channels, options)
    if not options.timezone and clock and clock.is_utc:
        hint = options.hint("timezone", "Area/City")
        notes.fact(f"clock: UTC, and tariffs go by it. For local time, pass {hint}")
    prices = [channel for channel in channels if channel.kind == "price"]
    channels = [channel for channel in channels if channel.kind != "price"]
    if not channels:
        return _priced(prices, options, None, notes)
    series, span = build_series(channels, clock, options, notes)
    if with_prices and any(not np.isnan(channel.values).all() for channel in prices):
        series = replace(series, prices=_priced(prices, options, span, notes).series.prices)
    return Reading(replace(series, needs_timezone=_is_unplaced(span, options)), span, (notes,))


@lru_cache(REMEMBERED)
def _read_prices(sources: Sources, options: PriceOptions, span: Span | None) -> Reading:
    notes = Notes()
    return _priced(_channels(sources, options, notes, span.clock if span else None), options, span, notes)


def _priced(channels: list[Channel], options: Options, span: Span | None, notes: Notes) -> Reading:
    """A series of prices and no homes."""
    prices, span = build_prices(channels, span, options, notes)
    priced = np.all([~np.isnan(values) for values in prices.known().values()], axis=0)
    days = int((~priced.reshape(span.days, -1).any(axis=1)).sum())
    notes.repair("No episode uses the {n} day{s} without prices.", days)
    note_gaps("The prices have", ~priced, DAY // MINUTE // prices.minutes, notes)
    if any(start and stop < len(priced) for start, stop in runs(~priced)):
        longer = options.hint("max_gap_minutes", 1440)
        notes.repair(f"If each price holds until the next row, allow longer spans, as in {longer}.")
    nothing = np.empty((0, len(priced)))
    series = span.series(prices.minutes * MINUTE, (), nothing, nothing, notes)
    return Reading(replace(series, prices=prices, needs_timezone=_is_unplaced(span, options)), span, (notes,))


def _is_unplaced(span: Span, options: Options) -> bool:
    return bool(span.clock and span.clock.is_utc and not options.timezone)


@lru_cache(REMEMBERED)
def _joined(data: Reading, prices: Reading) -> Reading:
    series = replace(data.series, prices=prices.series.prices, has_tariff=False)
    return Reading(series, data.span, data.notes + prices.notes)
