"""A Markov chain of how a market's price strays from its forecast, fitted on days that are not scored.

Prices are compared as asinh(price / size), where the size follows the day's forecast. So the chain knows
no price level. The error of the forecast is a drift, which is its moving mean, and a jump away from it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.batch import Batch
from storagegym.core.battery import clip
from storagegym.errors import InputError
from storagegym.systems.home.baselines.outlook import Outlook, forecast, outlook_of, persistence, present
from storagegym.systems.home.system import Home

FITTED_EPISODES, FITTED_DAYS = 768, 3
FEWEST_DAYS = 56  # of a file's training split
DRIFT_HOURS = 0.5  # in which an error's weight in the drift halves
LARGEST_PULL = 0.5  # of one jump on the drift, so that a spike does not decide it
SIZE_MULTIPLE = 4.0  # of the mean forecast; errors add to a price below this size, and multiply one above
SMOOTHING_MINUTES = 20  # each way; the forecast of a short slot is noisy
# Quantiles. Much of the profit comes from the upper tail of the jumps.
DRIFT_POINTS = (0.02, 0.5, 0.9, 0.98, 0.997)
JUMP_EDGES = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.93, 0.97, 0.988, 0.995, 0.998)
PRIOR_COUNTS = 5.0  # with which the transitions of all hours count in those of one
BUY, SELL = 2, 3  # among the inputs of an outlook


class Chain(NamedTuple):
    leader: int  # the price that is modelled, BUY or SELL
    slopes: Floats  # [2]: how far the buying and the selling price move with it
    smoothing_slots: int
    pull: float  # the share of a jump that goes into the drift
    drifts: Floats  # [drift], rising
    jumps: Floats  # [jump], rising
    growth: Floats  # [drift, jump, 2]: the means of exp(error) and exp(-error), which keep the mean price
    transitions: Floats  # [hour, drift, jump, jump of the next slot]


@inline
def size_of(outlook: Outlook, observation: Floats32, leader: int) -> float:
    """Compute the size by which prices are divided. It is 0 on a file's first day, which has no forecast."""
    total, stride = 0.0, max(outlook.forecast_slots // 24, 1)
    for ahead in range(0, outlook.forecast_slots, stride):
        total += abs(forecast(outlook, observation, ahead)[leader])
    return SIZE_MULTIPLE * total * stride / outlook.forecast_slots


@inline
def usual_price(outlook: Outlook, observation: Floats32, leader: int, ahead: int, each_way: int) -> float:
    total = 0.0
    for slot in range(ahead - each_way, ahead + each_way + 1):
        total += forecast(outlook, observation, slot % outlook.forecast_slots)[leader]
    return total / (2 * each_way + 1)


@inline
def error_of(outlook: Outlook, observation: Floats32, leader: int, each_way: int) -> float:
    size = size_of(outlook, observation, leader)
    if not size:
        return 0.0
    usual = usual_price(outlook, observation, leader, 0, each_way)
    return math.asinh(present(outlook, observation)[leader] / size) - math.asinh(usual / size)


@inline
def drift_after(drift: float, jump: float, pull: float) -> float:
    return drift + pull * clip(jump, -LARGEST_PULL, LARGEST_PULL)


def fit_chain(system: Home, days: Home) -> Chain:
    """Fit the chain for a system, on the episodes that `days_of_prices` gives."""
    params = system.params
    each_way, pull = SMOOTHING_MINUTES // params.slot_minutes, 1 - persistence(DRIFT_HOURS, params.slot_hours)
    leader, slopes = _leader_of(system)
    drift, jump = _observe(days, leader, each_way, pull)
    hour = np.arange(len(jump))[:, None] % params.slots_per_day * 24 // params.slots_per_day

    drifts = np.quantile(drift, DRIFT_POINTS) + 1e-9 * np.arange(len(DRIFT_POINTS))
    nearest = np.digitize(drift, (drifts[1:] + drifts[:-1]) / 2)
    # Bins that ties leave empty are dropped.
    _, bins = np.unique(np.digitize(jump, np.quantile(jump, JUMP_EDGES)), return_inverse=True)
    bins, count = bins.reshape(jump.shape), int(bins.max()) + 1
    jumps, up, down = (
        np.bincount(bins.ravel(), values.ravel()) / np.bincount(bins.ravel())
        for values in (jump, np.exp(jump), np.exp(-jump))
    )
    counts = np.zeros((24, len(drifts), count, count))
    # A day that was drawn several times tells no more than once.
    weight = min(1.0, _day_count(days) * params.slots_per_day / jump.size)
    np.add.at(counts, (hour[:-1], nearest[1:], bins[:-1], bins[1:]), weight)
    growth = np.stack([np.outer(np.exp(drifts), up), np.outer(np.exp(-drifts), down)], axis=2)
    return Chain(leader, slopes, each_way, pull, drifts, jumps, growth, _transitions(counts))


def _transitions(counts: Floats) -> Floats:
    """Multiply the effects of the hour and the drift, because spikes are too few to count each pair."""

    def shares(values: Floats) -> Floats:
        result: Floats = values / values.sum(axis=-1, keepdims=True)
        return result

    overall = shares(counts.sum(axis=(0, 1)) + 1e-9)
    by_hour = counts.sum(axis=1)
    by_hour = by_hour + (np.roll(by_hour, 1, axis=0) + np.roll(by_hour, -1, axis=0)) / 2
    by_hour, by_drift = (shares(one + PRIOR_COUNTS * overall) for one in (by_hour, counts.sum(axis=0)))
    return shares(by_hour[:, None] * by_drift / overall)


def _day_count(system: Home) -> int:
    """Count the days of prices that a system's episodes cover."""
    return len(np.unique(system.episodes.origins % len(system.source.buy_price))) + FITTED_DAYS - 1


def days_of_prices(system: Home) -> Home:
    """Choose the training days, or the synthetic market if they are too few or are being scored."""
    params = system.params
    days: dict[str, Any] = {
        "episode_slots": FITTED_DAYS * params.slots_per_day,
        "forecast_slots": params.forecast_slots,
    }
    try:
        past = system.past(**days)
        if system.series is None or (params.split != "all" and _day_count(past) >= FEWEST_DAYS):
            return past
    except InputError:
        pass
    return Home(preset="arbitrage", slot_minutes=params.slot_minutes, **days)


def _leader_of(system: Home) -> tuple[int, Floats]:
    """Choose the price that the chain models, and how far the buying and selling prices move with it."""
    params = system.params
    if system.sells_at_spot:
        return SELL, np.array([1 + params.tax, 1.0])
    return BUY, np.array([1.0, params.sell_ratio if params.feed_in_price is None else 0.0])


def _observe(days: Home, leader: int, each_way: int, pull: float) -> tuple[Floats, Floats]:
    """Record the drift before each slot and its jump, as `[slot, episode]`, from the second day on."""
    batch, outlook = Batch(days, FITTED_EPISODES), outlook_of(days)
    observations, steps = batch.reset(0), batch.new_steps(1)
    drift, jump = np.zeros((2, days.params.episode_slots + 1, FITTED_EPISODES))
    for slot in range(days.params.episode_slots):
        _follow(outlook, observations, leader, each_way, pull, drift[slot : slot + 2], jump[slot])
        batch.step(np.zeros((1, FITTED_EPISODES, 1), np.float32), steps)
        observations = steps.observations[0, 0]
    kept = slice(days.params.slots_per_day, -1)
    return drift[kept], jump[kept]


@kernel
def _follow(
    outlook: Outlook,
    observations: Floats32,
    leader: int,
    each_way: int,
    pull: float,
    drift: Floats,
    jump: Floats,
) -> None:
    for row in range(len(observations)):
        jump[row] = error_of(outlook, observations[row], leader, each_way) - drift[0, row]
        drift[1, row] = drift_after(drift[0, row], jump[row], pull)
