"""Renewable generation, loads and prices of each slot."""

from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import each, either
from storagegym._util.arrays import Floats
from storagegym.core.clock_changes import at_true_power
from storagegym.core.driver import Model, Moment
from storagegym.core.episodes import Episodes, episodes_of
from storagegym.core.measured import (
    held,
    market_prices,
    most_complete,
    price_bounds,
    total_load,
    training_part,
)
from storagegym.core.parameters import require_order
from storagegym.core.randomness import skipped, uniform_pair
from storagegym.core.recent import moved, rates_for
from storagegym.data.series import Prices, Series
from storagegym.errors import InputError
from storagegym.systems.aggregator.parameters import AggregatorParameters
from storagegym.systems.aggregator.weather import Weather, build_weather, next_state

CENTS = 100.0
LIKE_DOLLARS = ("USD", "AUD", "CAD", "NZD", "SGD", "EUR", "GBP", "CHF")
PLAUSIBLE_PRICES = 0.001, 2.0  # the range of a median, in those currencies for a kWh
RANGES = {"base_load_kwh", "flexible_load_kwh", "buy_price", "sell_price"}
RECENT_RATE = float(rates_for((1.0,), AggregatorParameters.slot_minutes / 60)[0])


class Source(NamedTuple):
    max_renewable: Floats  # kWh for each unit
    # The ranges of uniform draws.
    base_load: tuple[float, float]
    flexible_load: tuple[float, float]
    buy_price: tuple[float, float]
    sell_price: tuple[float, float]
    # Measured inputs. Empty where they are drawn.
    homes: Floats  # [values, 1 + homes]: the total load in kWh, then each home's solar over its peak
    slots_per_value: int
    flexible_share: float
    prices: Floats  # [slots, 2]: buying and selling, cents/kWh
    price_scale: float
    weather: Weather


def build_source(
    params: AggregatorParameters, series: Series | None
) -> tuple[Source, Episodes, tuple[float, float]]:
    """Build the inputs, their episodes, and the highest buying and lowest selling price to reckon with."""
    for name, (low, high) in params.model_dump(include=RANGES).items():
        require_order(f"the start of {name}", low, "its end", high)
    require_order("the highest sell_price", params.sell_price[1], "the lowest buy_price", params.buy_price[0])
    homes, prices, slots_per_value = np.zeros((0, 1)), np.zeros((0, 2)), 1
    episodes, bounds = Episodes(), (params.buy_price[1], params.sell_price[0])
    weather = build_weather(params)
    if len(weather.chain):
        if series is not None:
            raise InputError(
                "weather_chain draws the inputs. Leave out data and prices, or use aggregator/measured."
            )
        bounds = float((bounds[0] * weather.price).max()), float((bounds[1] * weather.price).min())
    if series is not None:
        needed = []
        if series.homes:
            series = at_true_power(most_complete(series, params.units))
            series, slots_per_value = held(series, params.slot_minutes)
            homes = _scaled_homes(series, params.mean_load_kwh)
            needed.append(homes.sum(axis=1))
        if series.prices is not None:
            buy, sell = market_prices(series, params.slot_minutes, params.price_spread / CENTS)
            prices = np.stack([buy, sell], axis=1) * CENTS
            bounds = price_bounds(series, buy * CENTS, sell * CENTS)
            needed += [buy, sell]
        episodes = episodes_of(series, params, needed)
    source = Source(
        max_renewable=params.each("max_renewable_kwh", params.units, "units"),
        base_load=params.base_load_kwh,
        flexible_load=params.flexible_load_kwh,
        buy_price=params.buy_price,
        sell_price=params.sell_price,
        homes=homes,
        slots_per_value=slots_per_value,
        flexible_share=params.flexible_share,
        prices=prices,
        price_scale=params.price_scale,
        weather=weather,
    )
    return source, episodes, bounds


def require_one_currency(params: AggregatorParameters, prices: Prices, given: Container[str]) -> None:
    """Refuse measured prices that do not suit the default costs, which are in cents of about a dollar."""
    currency = prices.currency
    usual = (
        max(float(np.nanmedian(np.abs(values))) for values in prices.known().values()) * params.price_scale
    )
    is_plausible = usual == 0 or PLAUSIBLE_PRICES[0] <= usual <= PLAUSIBLE_PRICES[1]
    costs = ["generation_cost", "wear_cost"]
    if prices.buy is None or (prices.sell is None and prices.spot is None):
        costs.append("price_spread")
    missing = ", ".join(name for name in costs if name not in given)
    if currency not in (None, *LIKE_DOLLARS):
        if missing:
            raise InputError(
                f"The prices are in {currency}, and the default costs are in cents of a dollar. Give "
                f"{missing} in hundredths of {currency}, or convert the prices."
            )
    elif not is_plausible and (currency or missing):
        other = "" if currency else f" If they are in another currency, give {missing} in hundredths of it."
        raise InputError(
            f"The median price is {usual:g} {currency or '$'}/kWh, which no market has. Name the prices' "
            f'unit, as in price_options={{"unit": "$/MWh"}}.{other}'
        )


def _scaled_homes(series: Series, mean_load_kwh: float) -> Floats:
    load = total_load(series)
    peak = np.nanmax(training_part(series, series.solar), axis=1, initial=0.0, keepdims=True)
    late = np.nanmax(series.solar, axis=1, initial=0.0, keepdims=True)  # for panels that come after training
    peak = np.where(peak > 0, peak, late)
    solar = series.solar / np.where(peak > 0, peak, np.inf)
    load *= mean_load_kwh / np.nanmean(training_part(series, load))
    return np.ascontiguousarray(np.vstack([load, solar]).T)


@inline
def _within(limits: tuple[float, float], share: float) -> float:
    return limits[0] + share * (limits[1] - limits[0])


@inline
def sense(model: Model, state: Any, row: int, now: Moment) -> None:
    source: Source = model.source
    renewable, peak = state.renewable[row], source.max_renewable
    units = len(renewable)
    first_draw, price_scale = now.slot * (units + 2), source.price_scale
    if len(source.homes):
        homes = source.homes[np.uint64(now.origin + now.slot) // np.uint64(source.slots_per_value)]
        state.flexible_load[row] = homes[0] * source.flexible_share
        state.base_load[row] = homes[0] - state.flexible_load[row]
        solar = homes[1:]
        first = 0
        while first < units:  # with more units than homes, the homes repeat
            target, scale = renewable[first:], peak[first:]
            for i in each(min(len(solar), units - first)):
                target[i] = solar[i] * scale[i]
            first += len(solar)
    else:
        base, flexible = uniform_pair(now.key, first_draw)
        key, weather = skipped(now.key, first_draw + 2), source.weather
        lowest, spread, load_scale = 0.0, 1.0, 1.0
        if len(weather.chain):  # it takes the half of the first unit's draw that is left over
            kind = next_state(weather, int(state.weather[row]), now.slot == 0, uniform_pair(key, 0)[1])
            state.weather[row], lowest, spread = kind, weather.lowest[kind], weather.spread[kind]
            load_scale, price_scale = weather.load[kind], price_scale * weather.price[kind]
        state.base_load[row] = _within(source.base_load, base) * load_scale
        state.flexible_load[row] = _within(source.flexible_load, flexible) * load_scale
        running = key
        for i in each(units):
            share = uniform_pair(either(running, skipped(key, i)), 0)[0]
            renewable[i], running = (lowest + spread * share) * peak[i], skipped(running, 1)
    if len(source.prices):
        place = np.uint64(now.origin + now.slot)
        buy, sell = source.prices[place, 0], source.prices[place, 1]
    else:
        buy, sell = uniform_pair(now.key, first_draw + 1)
        buy, sell = _within(source.buy_price, buy), _within(source.sell_price, sell)
    state.buy_price[row], state.sell_price[row] = buy * price_scale, sell * price_scale
    recent = state.recent[row]
    if len(recent):
        for i in each(units):
            recent[i] = moved(recent[i], renewable[i], RECENT_RATE, now.slot == 0)
        load = state.base_load[row] + state.flexible_load[row]
        recent[units] = moved(recent[units], load, RECENT_RATE, now.slot == 0)
