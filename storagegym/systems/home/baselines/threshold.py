"""The rule that traders start from: charge below one price, and discharge above another."""

from collections.abc import Iterator

import numpy as np

from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym._util.checks import LARGEST, require_between
from storagegym.baselines.controller import Controller, Memory
from storagegym.core.batch import Batch
from storagegym.systems.home.currency import HIGHEST_SPIKE, require_plausible
from storagegym.systems.home.dynamics import action_for
from storagegym.systems.home.system import Home

# The thresholds that are tried, as quantiles of the training prices.
LOW_QUANTILES = (0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65)
HIGH_QUANTILES = (0.4, 0.55, 0.7, 0.8, 0.87, 0.92, 0.95, 0.975, 0.99, 0.997)
FITTED_SLOTS = 64 * 2016  # that each pair plays


class Threshold(Controller[Home]):
    """Charge at full power below one price, and discharge at full power above another.

    Between the two, it charges from spare solar and discharges into the load. By default the thresholds are
    the pair from a grid that earns most on the training split.

    Args:
        system: The home, with the prices of a market.
        low: It charges when the buying price is below this, in $/kWh.
        high: It discharges when the selling price is above this, in $/kWh.

    Example:
        >>> policy = storagegym.make_policy("threshold", "home/arbitrage", low=0.05, high=0.2)
        >>> storagegym.evaluate(policy, "home/arbitrage", episodes=4).score > 0
        True
    """

    needs_market = is_a_rule = True

    def __init__(self, system: Home, low: float | None = None, high: float | None = None) -> None:
        super().__init__(system)
        low, high = (
            None if price is None else require_between(name, price, -LARGEST, LARGEST)
            for name, price in (("low", low), ("high", high))
        )
        currency = system.params.currency
        require_plausible("low", low or 0.0, currency)
        require_plausible("high", high or 0.0, currency, HIGHEST_SPIKE)
        if low is None or high is None:
            self.fitted_on = system.past(lookahead_slots=0, forecast_slots=0, outlook_slots=0)
            low, high = fit_thresholds(self.fitted_on, low, high)
        self.low, self.high = low, high

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        return _actions(self.system, observations, self.low, self.high)


def _actions(system: Home, observations: Floats32, low: Floats | float, high: Floats | float) -> Floats32:
    load, solar, buy, sell = (
        system.layout.read(observations, name) for name in ("load", "solar", "buy_price", "sell_price")
    )
    p = system.physics
    return action_for(
        p, np.where(sell > high, -p.max_discharge, np.where(buy < low, p.max_charge, solar - load))
    )


def fit_thresholds(past: Home, low: float | None, high: float | None) -> tuple[float, float]:
    """Find the pair that earns most on the episodes of `past`. A threshold that is given stays."""
    seeds = np.arange(np.clip(FITTED_SLOTS // past.params.episode_slots, 16, 256))
    prices = [
        [past.layout.read(seen, name) for name in ("buy_price", "sell_price")]
        for seen, _ in _play(past, seeds, -np.inf, np.inf)
    ]
    buy, sell = np.swapaxes(prices, 0, 1)
    lows, highs = np.meshgrid(
        np.quantile(buy, LOW_QUANTILES) if low is None else low,
        np.quantile(sell, HIGH_QUANTILES) if high is None else high,
    )
    played = _play(past, np.tile(seeds, lows.size), lows.repeat(len(seeds)), highs.repeat(len(seeds)))
    best = np.reshape(sum(rewards for _, rewards in played), (lows.size, -1)).sum(axis=1).argmax()
    return float(lows.flat[best]), float(highs.flat[best])


def _play(
    system: Home, seeds: Ints, low: Floats | float, high: Floats | float
) -> Iterator[tuple[Floats32, Floats]]:
    batch = Batch(system, len(seeds))
    observations, steps = batch.reset(seeds.tolist()), batch.new_steps(1)
    for _ in range(system.params.episode_slots):
        batch.step(_actions(system, observations, low, high)[None], steps)
        observations = steps.observations[0, 0]
        yield observations, steps[1][0]
