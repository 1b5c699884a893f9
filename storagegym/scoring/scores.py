"""The score: a policy's saving against idle, as a share of the saving that is possible."""

from typing import NamedTuple

import numpy as np

from storagegym._util.arrays import Floats

LOOSE = 1.03  # a bound that promises more than this, against the best known plans, gives no single score


class Interval(NamedTuple):
    """The two ends of a range."""

    low: float
    high: float


def score_of(returns: Floats, idle: Floats, hindsight: Floats) -> float | None:
    """Compute the score, or give None if hindsight saves nothing."""
    gain = hindsight.mean() - idle.mean()
    if gain <= 1e-6 * max(abs(idle.mean()), 1e-1):  # within the solvers' tolerance
        return None
    return float((returns.mean() - idle.mean()) / gain)


def beats_bound(returns: Floats, hindsight: Floats) -> bool:
    """Tell whether any episode's return is above its bound, by more than the solvers' tolerance."""
    return bool((returns > hindsight + 1e-5 * (1 + np.abs(hindsight))).any())


def slack_of(hindsight: Floats, idle: Floats, *played: Floats) -> float:
    """Compute by which factor the bound's saving exceeds that of the best returns that were really played.

    The true optimum lies between the two, so a true score is up to this factor larger.
    """
    best = np.max([idle, *played], axis=0)
    promised = float((hindsight - idle).mean())
    return max(promised / max(float((best - idle).mean()), 1e-9 * promised), 1.0)


def widened(low: float, high: float, slack: float) -> Interval:
    """Give the range of true scores, for scores against the bound from `low` to `high`."""
    return Interval(min(low, low * slack), max(high, high * slack))
