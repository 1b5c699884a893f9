"""The readings of the last weeks, and the model with which the environment's own code observes them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.core.driver import Model
from storagegym.core.episodes import Episodes
from storagegym.data.series import Prices, Series
from storagegym.systems.home.inputs import PAST_DAYS, Inputs
from storagegym.systems.home.observation import build_sight
from storagegym.systems.home.prices import build_quotes, own_prices, retail_prices
from storagegym.systems.home.system import Home
from storagegym.systems.home.tariffs import slot_prices

CHANNELS = ("load", "solar", "spot", "buy", "sell")  # kWh in a slot, and prices
LOAD, SOLAR, SPOT, BUY, SELL = range(len(CHANNELS))
PRICE_HISTORY_DAYS = 12 * 7  # the slowest mean of the prices has then forgotten all but 0.02% of its start
DAYS_AHEAD = 2  # today, and tomorrow's published prices


@dataclass(frozen=True, eq=False)
class History:
    """The mean reading of each slot. It never changes, so a step that is refused leaves no trace."""

    first_day: int  # since 1970
    values: Floats  # [channel, day, slot]; NaN where nothing is known

    @classmethod
    def of(cls, system: Home, series: Series | None) -> Self:
        """Start from a meter's series, or from nothing."""
        per_day = system.params.slots_per_day
        if series is None:
            return cls(0, np.full((len(CHANNELS), 0, per_day), np.nan))
        series, prices = series.resample(system.params.slot_minutes), own_prices(system.params, series)
        passes = (
            1.0
            if series.passes is None
            else np.where(series.passes > 0, np.maximum(series.passes, 1), np.nan)
        )
        known = {"load": series.load[0] / passes, "solar": series.solar[0] / passes} if series.homes else {}
        if system.market and prices is not None:
            known |= prices.resample(series.minutes).known()
        values = np.array([known.get(name, np.full(series.days * per_day, np.nan)) for name in CHANNELS])
        return cls(
            int(series.start.astype("datetime64[D]").astype(int)), values.reshape(len(CHANNELS), -1, per_day)
        )

    def window(self, first_day: int, end_day: int) -> Self:
        """Copy these days, with gaps for those that it lacks."""
        days = np.arange(first_day, end_day) - self.first_day
        held = (days >= 0) & (days < self.values.shape[1])
        values = np.full((len(CHANNELS), len(days), self.values.shape[2]), np.nan)
        values[:, held] = self.values[:, days[held]]
        return type(self)(first_day, values)

    def around(self, system: Home, day: int) -> Self:
        """Copy the days that the observation of this day needs."""
        past = PRICE_HISTORY_DAYS if system.params.price_history and system.market else PAST_DAYS
        return self.window(day - past, day + DAYS_AHEAD)

    def model(self, system: Home) -> tuple[Model, int]:
        """Make the system's model with these days as its inputs, and give the day on which it begins."""
        # Moving means would count the days before the first reading as prices of zero.
        is_known = ~np.isnan(self.values[:, : 1 - DAYS_AHEAD]).all(axis=(0, 2))
        skipped = int(is_known.argmax()) if system.market else 0
        values, first_day = self.values[:, skipped:], np.datetime64(self.first_day + skipped, "D")
        params, days, (load, solar, *quoted) = (
            system.params,
            values.shape[1],
            values.reshape(len(CHANNELS), -1),
        )
        series = Series(
            first_day.astype("datetime64[m]"), params.slot_minutes, ("home",), load[None], solar[None]
        )
        if system.market:
            buy, sell, prices = _market_prices(system, first_day, *quoted)
            series = replace(series, prices=prices)
        else:
            usual = build_quotes(params, None, first_day, days)
            buy, sell = (np.resize(one, len(load)) for one in (usual.buy, usual.sell))
        source = system.source._replace(
            measured=True,
            load=load,
            solar=solar,
            share=1.0,
            buy_price=buy,
            sell_price=sell,
            per_period=1 / len(load),
            passes=None,
            both_ways=None,
        )
        expected = source
        if not system.source.measured:  # the task states its mean load and solar power, and forecasts those
            mean_load, mean_solar = (
                slot_prices(params.each(name, 24, "hours").tolist(), first_day, days, params.slots_per_day)
                * params.slot_hours
                for name in ("mean_load_kw", "mean_solar_kw")
            )
            expected = source._replace(measured=False, load=mean_load, solar=mean_solar)
        inputs = Inputs(
            expected, Episodes(homes=series.homes), (0.0, 0.0), first_day, days, system.market, series
        )
        sight = build_sight(params, inputs, system.layout)
        sight = sight._replace(forecasts=sight.forecasts._replace(per_series=0.0))  # there is one home
        if not system.market:  # a stated price holds for its slot, and the tariff remains the forecast
            buy, sell = (
                np.where(np.isnan(own), usual, own)
                for own, usual in zip(quoted[1:], (buy, sell), strict=True)
            )
            source = source._replace(buy_price=buy, sell_price=sell)
        return system.model._replace(source=source, sight=sight), self.first_day + skipped


def _market_prices(
    system: Home, first_day: np.datetime64, spot: Floats, buy: Floats, sell: Floats
) -> tuple[Floats, Floats, Prices]:
    """Work out what the home pays and earns. Where all prices are spot prices, only those are forecast."""
    params, prices = system.params, Prices(system.params.slot_minutes, spot=spot)
    is_spot = np.isnan(buy).all() and np.isnan(sell).all()
    paid = retail_prices(params, first_day, prices)
    own = retail_prices(
        params,
        first_day,
        Prices(prices.minutes, buy, np.where(np.isnan(sell), spot, sell) if system.sells_at_spot else None),
    )
    buy = np.where(np.isnan(buy), paid[0], buy)
    sell = np.where(np.isnan(sell), np.where(np.isnan(own[1]), paid[1], own[1]), sell)
    return buy, sell, prices if is_spot else Prices(prices.minutes, buy, sell)
