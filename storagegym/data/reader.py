"""The one reader behind `data=` and `prices=`."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pyarrow as pa

from storagegym.data.channels import Channel, Notes, listed, sentences
from storagegym.data.clocks import DAY, MARKET_TIME, MINUTE, Clock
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
from storagegym.data.grid.assembly import build_prices, build_series, note_gaps, own_clock
from storagegym.data.grid.filling import Span, runs
from storagegym.data.headers import energy_unit, price_scale
from storagegym.data.meaning.roles import refuse_unexplained
from storagegym.data.meaning.table_reader import read_table
from storagegym.data.options import DataOptions, Options, PriceOptions, Question, Spelling, as_keyword
from storagegym.data.series import Series
from storagegym.data.sets.catalog import content_of
from storagegym.errors import DataWarning, InputError

REMEMBERED = 4
MOST_QUESTIONS = 5
_WITHOUT_USE = {
    "start": "the data has dates of its own",
    "interval_minutes": "the data has times of its own",
    "solar_kw": "the data has no solar",
    "sheet": "no file is a workbook",
}


@dataclass(frozen=True, eq=False)
class Reading:
    """A series, and how it came about."""

    series: Series
    span: Span
    notes: tuple[Notes, ...] = ()

    def warnings(self) -> list[str]:
        return sentences(one.repairs for one in self.notes)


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
        DataWarning: The data has gaps, or a part of it was left out. `storagegym data` lists all changes.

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
    data: Any, prices: Any, data_options: Any, price_options: Any, spell: Spelling = as_keyword
) -> Reading:
    """Do what `load_series` does, and give the notes in place of a warning."""
    usual = without_forecasts(data_options, FOR_DATA), without_forecasts(price_options, FOR_PRICES)
    if usual[0] is data_options and usual[1] is price_options:
        return _read(data, prices, *usual, spell)
    try:
        reading = _read(data, prices, *usual, spell)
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
        seen, overruled = reading.notes[0].seen, "unit" in reading.notes[0].overruling
        for role, options in forecast_options(data_options, FOR_DATA, seen, overruled).items():
            series = with_forecast(series, role, _forecast(role, data, None, options, None))
    if prices is not None:
        seen, overruled = reading.notes[-1].seen, "unit" in reading.notes[-1].overruling
        for role, options in forecast_options(price_options, FOR_PRICES, seen, overruled).items():
            series = with_forecast(series, role, _forecast("the price", data, prices, usual[0], options))
    require_alike(series)
    return replace(reading, series=series)


def _forecast(of: str, *arguments: Any) -> Series:
    try:
        return _read(*arguments).series
    except InputError as error:
        raise InputError(f"The column with the forecast of {of} cannot be read. {error}") from None


def _read(
    data: Any, prices: Any, data_options: Any, price_options: Any, spell: Spelling = as_keyword
) -> Reading:
    for_data, for_prices = DataOptions.parse(data_options, spell), PriceOptions.parse(price_options, spell)
    if prices is None and (data is None or price_options):
        raise InputError("There is nothing to read. Pass data=, and prices= with any price_options.")
    reading = None
    data = content_of(data)
    if isinstance(data, Series):
        if unused := sorted(for_data.model_fields_set - {"timezone"}):
            warnings.warn(f"data_options {unused} have no effect on a Series. Leave them out.", stacklevel=3)
        zone = for_data.timezone or data.timezone
        if data.timezone and zone != data.timezone:
            raise InputError(
                f"The Series is on the clock {data.timezone}, and cannot be moved to {zone}. Pass "
                f"{for_data.hint('timezone', zone)} to the load_series that makes it."
            )
        if for_data.timezone and data.needs_timezone:
            data = replace(data, needs_timezone=False)
        start = int(data.start.astype("datetime64[s]").astype(np.int64))
        reading = Reading(data, Span(start, data.days, Clock(zone) if zone else None))
    elif data is not None:
        sources = (data,) if callable(data) else find_sources(data, "data")
        reading = _ask_at_once(_read_data, sources, for_data, with_prices=prices is None)
    if prices is not None:
        sources, span = find_sources(content_of(prices), "prices"), reading.span if reading else None
        priced = _ask_at_once(_read_prices, sources, for_prices, span=span, for_data=for_data)
        reading = _joined(reading, priced) if reading else priced
    assert reading is not None
    return reading


def _ask_at_once(function: Any, sources: Sources, options: Options, **more: object) -> Reading:
    """Read the sources. After a question, read on with its answer, only to find the later questions."""
    # A frame can change unseen, so it is read each time.
    is_stored = all(isinstance(source, File) or callable(source) for source in sources)
    attempt: Callable[..., Reading] = partial(
        function if is_stored else function.__wrapped__, sources, **more
    )
    try:
        return attempt(options)
    except Question as first:
        if first.option in options.model_fields_set:
            raise
        questions = [first]
    with suppress(InputError):
        for last in questions:  # the list grows
            if last.value is None or len(questions) == MOST_QUESTIONS:
                break
            answer = options.parse({last.option: last.value}).value(last.option)
            try:
                attempt(options := options.model_copy(update={last.option: answer}))
            except Question as question:
                questions += [] if question.option in options.model_fields_set else [question]
    if len(questions) == 1:
        raise questions[0]
    numbered = (f"{number}. {question}" for number, question in enumerate(questions, 1))
    message = "\n".join([f"There are {len(questions)} open questions.", *numbered])
    raise Question(message, questions[0].option, questions[0].value)


def _channels(
    sources: Sources, options: Options, clock: Clock | None = None, overruling: frozenset[str] = frozenset()
) -> tuple[list[Channel], Notes]:
    """Read all the tables. They are read again if a given unit turns out to correct their headers."""
    channels, days, notes = [], [], Notes(overruling=overruling)
    try:
        for part in contents(sources, options, notes, []):
            if isinstance(part, StreamDay):
                days.append(part)
            else:
                channels += read_table(part, options, notes, clock)
                del part
                pa.default_memory_pool().release_unused()
        channels += nem12_channels(days, options, notes)
        _check_all_used(channels, options, notes)
    except InputError as error:
        if notes.foreign:
            error.args = (
                f"{error} If {listed(notes.foreign, 3)} is garbled, pass {options.hint('encoding')}.",
            )
        raise
    if not overruling and (overruling := _overruling(options, notes)):
        return _channels(sources, options, clock, overruling)
    return channels, notes


def _check_all_used(channels: list[Channel], options: Options, notes: Notes) -> None:
    """Refuse an option that had no effect, and a column that the result may need."""
    seen = listed(notes.seen, 40)
    selected = [("select", f"{name}={value}") for name, values in options.select for value in values]
    for option, name in options.named() + selected:
        if name not in notes.applied:
            raise InputError(
                f"{options.hint(option)} names {name!r}, which is in no file. Use one of: {seen}."
            )
    refuse_unexplained(channels, options, notes)
    if not channels:
        raise InputError(
            f"The files hold no readings of electric energy or prices. They hold {seen or 'only times'}. "
            f"Name any that is one in {options.hint(options.roles[0])}, or export them again."
        )
    for option, reason in _WITHOUT_USE.items():
        if options.value(option) and option not in notes.applied:
            raise InputError(f"{options.hint(option)} has no use, because {reason}. Leave it out.")


def _overruling(options: Options, notes: Notes) -> frozenset[str]:
    """Find the given units that no column lacks. Such a unit can only be meant to correct the headers."""
    found = set()
    for option in dict.fromkeys(["unit", options.price_unit_option]):
        given, stated = options.value(option), notes.units[option]
        parse = price_scale if option == options.price_unit_option else energy_unit
        if given and None not in stated and stated - {parse(given)}:
            if len(stated) > 1:
                raise InputError(
                    f"The columns state several units. It is not clear which {options.hint(option)} "
                    "corrects. Leave it out, and correct any header that is wrong."
                )
            found.add(option)
    return frozenset(found)


@lru_cache(REMEMBERED)
def _read_data(sources: Sources, options: DataOptions, with_prices: bool) -> Reading:
    channels, notes = sources[0](options) if callable(sources[0]) else _channels(sources, options)
    clock = own_clock(channels, options)
    if clock and not options.timezone and (unzoned := [own.source for own in channels if not own.clock]):
        is_of_prices = all(own.kind == "price" for own in channels if own.clock)
        if clock.is_utc or clock == MARKET_TIME or is_of_prices:  # these need not be the home's own clock
            raise options.ask_clock(
                f"{listed(unzoned, 3)} has times without a zone, and other times have one."
            )
    if not options.timezone and clock and clock.is_utc:
        notes.fact(f"clock: UTC. For a tariff in local hours, pass {options.hint('timezone', 'Area/City')}")
    prices = [channel for channel in channels if channel.kind == "price"]
    channels = [channel for channel in channels if channel.kind != "price"]
    if not channels:
        return _priced(prices, options, None, notes)
    series, span = build_series(channels, clock, options, notes)
    if with_prices and any(not np.isnan(channel.values).all() for channel in prices):
        series = replace(series, prices=_priced(prices, options, span, notes).series.prices)
    return Reading(replace(series, needs_timezone=_is_unplaced(span, options)), span, (notes,))


@lru_cache(REMEMBERED)
def _read_prices(
    sources: Sources, options: PriceOptions, span: Span | None, for_data: DataOptions
) -> Reading:
    channels, notes = _channels(sources, options, span.clock if span else None)
    if span and not span.clock and (clock := own_clock(channels, options)):
        if clock.is_utc or not (options.clock or all(channel.has_local_times for channel in channels)):
            problem = (
                f"The prices are on the clock {clock.name or 'of their offsets'}, and the data states none."
            )
            raise for_data.ask_clock(problem)
        notes.fact("clock: the data is on the local clock of the prices")
    return _priced(channels, options, span, notes)


def _priced(channels: list[Channel], options: Options, span: Span | None, notes: Notes) -> Reading:
    """Give a series of prices and no homes."""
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
