"""The finite Markov chain that the inputs may follow, as the paper remarks after Theorem 1."""

from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import each, summed, where
from storagegym._util.arrays import Floats
from storagegym.core.parameters import require_order
from storagegym.errors import InputError
from storagegym.systems.aggregator.parameters import AggregatorParameters

MOST_STATES = 100


class Weather(NamedTuple):
    """The weather's chain and effects, with a row for each state. Without a chain there are no rows."""

    chain: Floats  # the chance of each next state
    thresholds: Floats  # those chances, added up; one more row is for the first slot
    lowest: Floats  # share of its highest generation that a unit has
    spread: Floats  # of that share
    load: Floats  # factors
    price: Floats


def build_weather(params: AggregatorParameters) -> Weather:
    if params.weather_chain is None:
        return Weather(*np.zeros((2, 0, 0)), *np.zeros((4, 0)))
    states = len(params.weather_chain)
    if not 0 < states <= MOST_STATES or any(len(row) != states for row in params.weather_chain):
        raise InputError(f"weather_chain must be a square table, of 1 to {MOST_STATES} states.")
    chain = np.array(params.weather_chain)
    for state in np.flatnonzero(np.abs(chain.sum(axis=1) - 1) > 1e-6):
        raise InputError(f"Row {state + 1} of weather_chain adds up to {chain[state].sum():g}. Make that 1.")
    _require_mixing(chain)
    ranges = np.array([(0.0, 1.0)] * states if params.weather_renewable is None else params.weather_renewable)
    if len(ranges) != states:
        raise InputError(
            f"weather_renewable has {len(ranges)} ranges. Give one for each of the {states} states."
        )
    require_order("the start of weather_renewable", ranges[:, 0], "its end", ranges[:, 1])
    factors = (
        params.each(name, states, "states of the weather") for name in ("weather_load", "weather_price")
    )
    thresholds = np.vstack([chain, stationary(chain)]).cumsum(axis=1)
    return Weather(
        chain, thresholds / thresholds[:, -1:], ranges[:, 0].copy(), np.ptp(ranges, axis=1), *factors
    )


def _require_mixing(chain: Floats) -> None:
    """Refuse a chain that is not irreducible and aperiodic, as the paper does."""
    states, possible = len(chain), chain > 0
    # By Wielandt's theorem, such a chain can go from any state to any other in exactly this many steps.
    steps = (states - 1) ** 2 + 1
    for start, end in np.argwhere(~np.linalg.matrix_power(possible | np.eye(states, dtype=bool), states)):
        raise InputError(
            f"In weather_chain, state {start + 1} never leads to state {end + 1}. The paper needs a way from "
            "each state to each other. Add a chance for one, or leave out a state."
        )
    if not np.linalg.matrix_power(possible, steps).all():
        raise InputError(
            "weather_chain is periodic: its states return only after fixed numbers of steps, which the paper "
            "excludes. Give one state a chance to stay."
        )


def stationary(chain: Floats) -> Floats:
    """Compute the share of time in each state, from which an episode's first state is drawn."""
    states = len(chain)
    equations = np.vstack([chain.T - np.eye(states), np.ones(states)])
    shares, _, rank, _ = np.linalg.lstsq(equations, np.eye(states + 1)[-1], rcond=1e-9)
    if rank < states:
        raise InputError("weather_chain has parts that hardly ever lead to each other. Raise those chances.")
    return np.asarray(shares.clip(0).round(12))  # rounded, they are the same on every processor


@inline
def next_state(weather: Weather, previous: int, is_first: bool, uniform: float) -> int:
    thresholds, state = weather.thresholds[where(is_first, len(weather.chain), previous)], 0
    for other in each(len(thresholds) - 1):
        state += summed(uniform >= thresholds[other])
    return state
