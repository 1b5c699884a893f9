"""Scores with their 95% intervals, on one task and across tasks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from storagegym._util.arrays import Floats, Ints
from storagegym.scoring.scores import Interval

TAIL = 0.025
DRAWS = 4000
FEWEST_EPISODES = 30  # that must share the gain, unless all episodes share it about evenly
EVEN = 2 / 3


class Noise(NamedTuple):
    """One reason why another run of the experiment would give another figure."""

    standard_error: float
    degrees_of_freedom: int


class Estimate(NamedTuple):
    """A score or a lead for each training seed, with the noises of their mean."""

    by_seed: Floats
    noises: tuple[Noise, ...]  # none where the episodes say too little of their own spread

    @property
    def value(self) -> float:
        return float(self.by_seed.mean())

    @property
    def interval(self) -> Interval | None:
        """The 95% interval. Each noise has its own Student's t (Banerjee's rule), which suits few seeds."""
        if not self.noises:
            return None
        reach = float(np.linalg.norm([error * stdtrit(freedom, 1 - TAIL) for error, freedom in self.noises]))
        return Interval(self.value - reach, self.value + reach)


def is_concentrated(gains: Floats, periods: Ints | None = None) -> bool:
    """Tell whether a few episodes hold the gain. An interval would then miss the true score far too often."""
    counts = np.ones(len(gains)) if periods is None else np.bincount(periods)
    means = gains if periods is None else np.bincount(periods, gains) / counts
    effective = np.abs(means).sum() ** 2 / np.square(means).sum()  # Kish's number of equal episodes
    return bool(effective < min(FEWEST_EPISODES, EVEN * len(means)))


def share_of_gain(
    savings: Floats, gains: Floats, periods: Ints | None = None, runs: int | None = None
) -> Estimate:
    """Estimate the mean saving `[seeds, episodes]` over the mean gain `[episodes]`, paired by episode.

    Episodes with one number in `periods` count as one, and the seeds count as `runs` distinct ones.
    """
    by_seed = savings.mean(axis=1) / gains.mean()
    # The delta method: the ratio errs as the mean of these does.
    residuals = (savings - by_seed[:, None] * gains) / gains.mean()
    if periods is not None:
        sums = np.array([np.bincount(periods, row) for row in residuals])
        residuals = sums * sums.shape[1] / len(periods)
    (seeds, episodes), runs = residuals.shape, runs or len(residuals)
    if episodes == 1 or is_concentrated(gains, periods):
        return Estimate(by_seed, ())
    shared = residuals.mean(axis=0)
    episode_variance = shared.var(ddof=1) / episodes
    if runs == 1:
        return Estimate(by_seed, (Noise(episode_variance**0.5, episodes - 1),))
    # What a seed does on an episode by chance is in the spread of both, and must count once.
    chance = ((residuals - shared) ** 2).sum() / ((seeds - 1) * (episodes - 1)) / residuals.size
    of_episodes = Noise(max(episode_variance - chance, 0.0) ** 0.5, episodes - 1)
    return Estimate(by_seed, (of_episodes, Noise(by_seed.std(ddof=1) / runs**0.5, runs - 1)))


def with_overlaps(estimate: Estimate, savings: Floats, gains: Floats, starts: Ints, slots: int) -> Estimate:
    """Widen an estimate to an expectation over new inputs, for episodes that share parts of one series.

    The variance then holds the covariance of every pair that overlaps (Hansen and Hodrick's estimator).
    """
    residuals = (savings.mean(axis=0) - estimate.value * gains) / gains.sum()
    overlaps = np.abs(starts[:, None] - starts) < slots
    if not estimate.noises or overlaps.mean() > 1 / 3:  # too few separate stretches show their own spread
        return estimate._replace(noises=())
    variance = max(
        residuals @ overlaps @ residuals / (1 - overlaps.mean()), estimate.noises[0].standard_error ** 2
    )
    return estimate._replace(
        noises=(Noise(variance**0.5, round(1 / overlaps.mean()) - 1), *estimate.noises[1:])
    )


def across_tasks(scores: Sequence[Estimate]) -> tuple[float, Interval | None]:
    """Compute the interquartile mean over tasks and seeds, in which every task weighs the same.

    For its interval, each task's scores are moved by draws from that task's noises.
    """
    weights = np.concatenate([np.full(len(score.by_seed), 1 / len(score.by_seed)) for score in scores])
    value = float(interquartile_mean(np.concatenate([score.by_seed for score in scores]), weights))
    if not all(score.noises for score in scores):
        return value, None
    random = np.random.default_rng(0)
    moved = [
        score.by_seed + sum(error * random.standard_t(freedom, (DRAWS, 1)) for error, freedom in score.noises)
        for score in scores
    ]
    low, high = np.quantile(interquartile_mean(np.hstack(moved), weights), [TAIL, 1 - TAIL])
    return value, Interval(float(low), float(high))


def interquartile_mean(values: Floats, weights: Floats) -> Floats:
    """Compute the mean of the middle half of the weight, along the last axis."""
    order = values.argsort(axis=-1)
    reached = np.cumsum(weights[order], axis=-1) / weights.sum()
    inside = np.diff(reached.clip(0.25, 0.75), prepend=0.25, axis=-1)
    mean: Floats = 2 * (np.take_along_axis(values, order, axis=-1) * inside).sum(axis=-1)
    return mean
