"""What the controller of a home sees."""

from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._jit.prefetch import VALUES_IN_A_LINE, prefetch
from storagegym._jit.vocabulary import divisor, each, window
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.driver import Model, Moment, in_halves
from storagegym.core.layout import (
    CLOCK_COLUMNS,
    WIDE,
    Field,
    Layout,
    clock_face,
    clock_fields,
    observe_clock,
    root,
)
from storagegym.core.recent import rates_for
from storagegym.systems.home.dynamics import Physics, State, left_to_cycle
from storagegym.systems.home.forecast_summary import OUTLOOK_COLUMNS, USUAL_SLOTS, outlook_fields, sum_up
from storagegym.systems.home.forecasts import Forecasts, build_forecasts
from storagegym.systems.home.history import HISTORY_COLUMNS, history_fields, history_table
from storagegym.systems.home.inputs import Inputs
from storagegym.systems.home.parameters import HomeParameters
from storagegym.systems.home.recent import HALF_LIVES_HOURS, RECENT_COLUMNS, recent_fields
from storagegym.systems.home.sensing import INPUT_COLUMN, both_ways_at, forecast_place, inputs_at, time_of
from storagegym.systems.home.tariffs import MONTHS, WEEKDAYS, calendar

TYPICAL_KWH = 0.2  # in five minutes
TYPICAL_CAPACITY = 10.0
_ENERGY, _THROUGHPUT, _INPUTS = CLOCK_COLUMNS, CLOCK_COLUMNS + 1, INPUT_COLUMN
_LATER = _INPUTS + 4


class Sight(NamedTuple):
    gain: Floats
    clock_face: Floats32
    lookahead_slots: int
    extended: bool  # whether any field has columns after those of the present slot
    peak_columns: int
    calendar: Floats32  # [time, 0 or 2]
    forecast_slots: int
    outlook_slots: int
    forecasts: Forecasts
    history: Floats32  # by time, with `HISTORY_COLUMNS` for each; or empty
    battery: bool
    recent_rates: Floats | None = None  # of the moving means, with `recent_past`


def build_layout(params: HomeParameters, physics: Physics, dated: bool) -> Layout:
    typical = TYPICAL_KWH * (params.slot_minutes // 5)
    price, unit = params.typical_price, params.price_unit

    def one_if(shown: float) -> tuple[int, ...]:
        return () if shown else (0,)

    def inputs(prefix: str, when: str, shape: tuple[int, ...]) -> tuple[Field, ...]:
        return (
            Field(f"{prefix}load", "kWh", f"load {when} (W)", typical, shape, high=WIDE),
            Field(f"{prefix}solar", "kWh", f"solar energy {when} (S)", typical, shape, high=WIDE),
            Field(
                f"{prefix}buy_price", unit, f"buying price {when} (P_b)", price, shape, -WIDE, WIDE, "root"
            ),
            Field(
                f"{prefix}sell_price", unit, f"selling price {when} (P_s)", price, shape, -WIDE, WIDE, "root"
            ),
        )

    most_throughput = params.episode_slots * max(physics.max_charge, physics.max_discharge)
    # Where the battery is observed, no scale depends on it, so that one agent can read every battery.
    battery = one_if(params.observe_battery)
    capacity, most = (TYPICAL_CAPACITY, WIDE) if params.observe_battery else (physics.capacity, 1.0)
    most_throughput = params.episode_slots * typical if params.observe_battery else most_throughput
    by_date, if_observed = "if the tariff or the fee depends on the date", "with `observe_battery`"
    return Layout(
        *clock_fields(params.episode_slots),
        Field("energy", "kWh", "stored energy (B)", capacity, high=most),
        Field("throughput", "kWh", "energy charged and discharged so far", most_throughput, high=most),
        *inputs("", "in this slot", ()),
        *inputs("next_", "in each of the next `lookahead_slots`", (params.lookahead_slots,)),
        Field(
            "peak",
            "kWh",
            "largest purchase in a slot so far, with a `demand_charge`",
            typical,
            one_if(params.demand_charge),
            high=max(WIDE, physics.max_import / typical),
        ),
        Field(
            "weekday",
            "",
            f"day of the week from 0 for Monday, {by_date}",
            WEEKDAYS - 1,
            one_if(dated),
            encoding="count",
        ),
        Field(
            "month", "", f"month from 0 for January, {by_date}", MONTHS - 1, one_if(dated), encoding="count"
        ),
        *inputs("forecast_", "as forecast for each of `forecast_slots`", (params.forecast_slots,)),
        *outlook_fields(typical, params.outlook_slots > 0),
        *history_fields(price, unit, params.price_history),
        Field("capacity", "kWh", f"capacity (B_max), {if_observed}", capacity, battery, high=WIDE),
        Field(
            "max_charge",
            "kWh",
            f"largest charge in a slot (R_max), {if_observed}",
            typical,
            battery,
            high=WIDE,
        ),
        Field(
            "max_discharge",
            "kWh",
            f"largest discharge in a slot (D_max), {if_observed}",
            typical,
            battery,
            high=WIDE,
        ),
        Field("round_trip", "", f"product of the two efficiencies, {if_observed}", 1.0, battery),
        *recent_fields(typical, params.recent_past),
        Field(
            "cycles_left",
            "cycles",
            "what is left of `max_cycles_per_day` until midnight",
            physics.max_cycles or 1.0,
            one_if(physics.max_cycles or 0),
        ),
    )


def build_sight(params: HomeParameters, inputs: Inputs, layout: Layout) -> Sight:
    per_day = params.slots_per_day
    dates = np.zeros((len(inputs.source.buy_price), 0), np.float32)
    if layout.fields["weekday"].shape == ():
        month, weekday = calendar(inputs.first_day, inputs.days)
        dates = np.stack([weekday / (WEEKDAYS - 1), month / (MONTHS - 1)], axis=1, dtype=np.float32)
        dates = np.repeat(dates, per_day, axis=0)
    prices = inputs.source.buy_price
    repeats = len(prices) == per_day and not inputs.market
    return Sight(
        layout.gain,
        clock_face(per_day),
        params.lookahead_slots,
        layout.size > _LATER,
        int(params.demand_charge > 0),
        dates,
        params.forecast_slots,
        params.outlook_slots,
        build_forecasts(params, inputs, layout),
        history_table(prices / params.typical_price, per_day, repeats)
        if params.price_history
        else np.zeros(0, np.float32),
        params.observe_battery,
        rates_for(HALF_LIVES_HOURS, params.slot_hours) if params.recent_past else None,
    )


@inline
def _observe_inputs(
    gain: Floats, inputs: tuple[float, float, float, float], column: int, stride: int, observation: Floats32
) -> None:
    load, solar, buy_price, sell_price = inputs
    observation[column] = load * gain[_INPUTS]
    observation[column + stride] = solar * gain[_INPUTS + 1]
    observation[column + 2 * stride] = root(buy_price * gain[_INPUTS + 2])
    observation[column + 3 * stride] = root(sell_price * gain[_INPUTS + 3])


@inline
def _observe_present(model: Model, state: State, row: int, now: Moment, observation: Floats32) -> None:
    sight: Sight = model.sight
    observe_clock(model, now.slot, len(sight.clock_face), observation)
    observation[_ENERGY] = state.energy[row] * sight.gain[_ENERGY]
    observation[_THROUGHPUT] = state.throughput[row] * sight.gain[_THROUGHPUT]
    present = state.load[row], state.solar[row], state.buy_price[row], state.sell_price[row]
    _observe_inputs(sight.gain, present, _INPUTS, 1, observation)
    _prefetch_tables(model, now)


@inline
def _prefetch_tables(model: Model, now: Moment) -> None:
    """Begin to load what the rows of a block will read, or each would wait for memory in its turn."""
    sight: Sight = model.sight
    if sight.outlook_slots:
        tables, place = sight.forecasts, forecast_place(sight, now)
        first = tables.first_price[time_of(model.source, now)]
        for ahead in range(0, USUAL_SLOTS + 1, VALUES_IN_A_LINE):
            prefetch(tables.load, place + ahead)
            prefetch(tables.solar, place + ahead)
            prefetch(tables.buy_price, first + ahead)
    if len(sight.history):
        prefetch(sight.history, (int(np.int64(time_of(model.source, now))) + 4) * HISTORY_COLUMNS - 1)


@inline
def _observe_more(model: Model, state: State, row: int, now: Moment, observation: Floats32) -> None:
    sight: Sight = model.sight
    if not sight.extended:
        return
    for ahead in each(sight.lookahead_slots):
        later = Moment(now.key, now.origin, min(now.slot + 1 + ahead, model.episode_slots - 1))
        inputs = inputs_at(model.source, later)
        _observe_inputs(sight.gain, inputs, _LATER + ahead, sight.lookahead_slots, observation)
    _observe_extension(model, state, row, now, observation)


observe = in_halves(_observe_present, _observe_more)


@inline
def _copy(table: Floats32, first: int, count: int, scale: float, column: int, observation: Floats32) -> int:
    for i in each(count):
        observation[np.uint64(column + i)] = table[np.uint64(first + i)] * np.float32(scale)
    return column + count


@inline
def _observe_extension(model: Model, state: State, row: int, now: Moment, observation: Floats32) -> None:
    sight: Sight = model.sight
    column, time = _LATER + 4 * sight.lookahead_slots, time_of(model.source, now)
    peak = np.float32(0)
    if sight.peak_columns:
        # A controller needs the purchase at which the charge rises, and `both_ways` takes a part of that.
        room = max(state.peak[row] - both_ways_at(model.source.both_ways, model, now), 0.0)
        observation[column] = peak = np.float32(room * sight.gain[column])
    column = _copy(
        sight.calendar[time], 0, sight.calendar.shape[1], 1.0, column + sight.peak_columns, observation
    )
    if sight.forecast_slots or sight.outlook_slots:
        tables, slots = sight.forecasts, sight.forecast_slots
        place = forecast_place(sight, now)
        source, first, price_scale = model.source, tables.first_price[time], root(model.source.price_scale)
        column = _copy(tables.load, place, slots, source.load_scale, column, observation)
        column = _copy(tables.solar, place, slots, source.solar_scale, column, observation)
        column = _copy(tables.buy_price, first, slots, price_scale, column, observation)
        column = _copy(tables.sell_price, first, slots, price_scale, column, observation)
        if sight.outlook_slots:
            start, priced, count = np.uint64(place), np.uint64(first), np.uint64(sight.outlook_slots)
            sum_up(
                tables.load[window(start, count)],
                tables.solar[window(start, count)],
                tables.buy_price[window(priced, count)],
                (np.float32(source.load_scale), np.float32(source.solar_scale), np.float32(price_scale)),
                (observation[_INPUTS] - observation[_INPUTS + 1], observation[_INPUTS + 2], peak),
                observation[np.uint64(column) :],
            )
            column += OUTLOOK_COLUMNS
    if len(sight.history):
        first = np.int64(time) * HISTORY_COLUMNS
        column = _copy(
            sight.history, int(first), HISTORY_COLUMNS, root(model.source.price_scale), column, observation
        )
    if sight.battery:
        p: Physics = model.physics
        for value in (
            p.capacity,
            p.max_charge,
            p.max_discharge,
            p.charge_efficiency * p.discharge_efficiency,
        ):
            observation[np.uint64(column)] = value * sight.gain[np.uint64(column)]
            column += 1
    if state.recent.shape[1]:
        _copy(state.recent[row], 0, RECENT_COLUMNS, 1.0, column, observation)
    _observe_cycles(model.physics.max_cycles, model, state, row, observation)


@inline
def _observe_cycles(
    cycles: float | None, model: Model, state: State, row: int, observation: Floats32
) -> None:
    if cycles is not None:
        p: Physics = model.physics
        share = left_to_cycle(p, cycles, state.cycled[row]) / divisor(cycles * p.capacity)
        observation[len(model.sight.gain) - 1] = share
