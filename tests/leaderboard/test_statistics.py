"""`pytest -s -k cover` prints the coverage figures of docs/reference/methods.md."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from storagegym.leaderboard.ranking import rank
from storagegym.leaderboard.statistics import Estimate, Noise, across_tasks, interquartile_mean, share_of_gain
from storagegym.stored.results import read_results

TRIALS = 2000


def experiment(random, score, seeds, episodes, seed_spread, gain_spread=0.3):
    """Gains are log-normal. A policy takes a share of each that varies by seed, by episode and by both."""
    gains = random.lognormal(0, gain_spread, episodes)
    shares = (
        score
        + seed_spread * random.normal(size=(seeds, 1))
        + 0.2 * random.normal(size=episodes)
        + 0.1 * random.normal(size=(seeds, episodes))
    )
    return share_of_gain(shares * gains, gains)


@pytest.mark.parametrize(
    ("seeds", "episodes", "seed_spread", "gain_spread"),
    [
        (1, 8, 0.0, 0.3),
        (1, 64, 0.0, 0.3),
        (1, 256, 0.0, 1.0),
        (3, 256, 0.1, 0.3),
        (5, 64, 0.1, 0.3),
        (10, 16, 0.1, 0.3),
        (5, 16, 0.0, 0.3),
    ],
)
def test_intervals_cover_the_true_score(seeds, episodes, seed_spread, gain_spread):
    random = np.random.default_rng(1)
    intervals = [
        experiment(random, 0.6, seeds, episodes, seed_spread, gain_spread).interval for _ in range(TRIALS)
    ]
    coverage = np.mean([low <= 0.6 <= high for low, high in filter(None, intervals)])
    assert intervals.count(None) < 0.01 * TRIALS
    print(f"\n{seeds} seeds, {episodes} episodes, spreads {seed_spread} and {gain_spread}: {coverage:.1%}")
    assert 94 <= round(100 * coverage) <= 96  # as the manual says


def test_few_intervals_fail_to_cover_where_rare_episodes_decide(manual):
    """One episode in twenty has ten times the gain, and a policy misses it."""
    random, wrong = np.random.default_rng(2), {}
    truth = 0.95 * 0.8 / (0.95 + 0.05 * 10)
    for episodes in (16, 48, 256):
        misses = []
        for _ in range(TRIALS):
            spike = random.random(episodes) < 0.05
            savings = np.where(spike, 0.0, 0.8) + 0.1 * random.normal(size=(1, episodes))
            interval = share_of_gain(savings, np.where(spike, 10.0, 1.0)).interval
            misses.append(interval is not None and not interval.low <= truth <= interval.high)
            # With few episodes, an interval is given only where none of them shows that such gains exist.
            assert episodes == 256 or interval is None or not spike.any()
        wrong[episodes] = np.mean(misses)
        print(f"\nspikes, {episodes} episodes: {wrong[episodes]:.1%} wrong")
    stated = "{:.0%} of trials with 16 episodes, {:.0%} with 48 and {:.0%} with 256".format(*wrong.values())
    assert stated in manual("reference/methods")
    assert wrong[256] < 0.07


@pytest.mark.slow
def test_published_intervals_cover_when_their_episodes_are_resampled():
    random, without = np.random.default_rng(0), set()
    for board in rank(read_results(Path(__file__).parents[2] / "results").values()):
        entries = {entry.name: entry for entry in board.entries}
        idle, best = entries["idle"], next(one for one in board.entries if one.information != "hindsight")
        if best.score.interval is None:
            without.add(board.conditions.title)
            assert not any(entry.verdict for entry in board.entries)
        elif board.conditions.group == "open":
            savings, gains = best.returns - idle.returns, entries["hindsight"].returns - idle.returns
            draws = random.integers(len(gains), size=(500, len(gains)))
            intervals = filter(None, (share_of_gain(savings[None, at], gains[at]).interval for at in draws))
            coverage = np.mean([low <= best.score.value <= high for low, high in intervals])
            print(f"\n{board.conditions.title}: {coverage:.1%}")
            assert coverage > 0.9
    assert {"dispatch/solar on measured homes", "home/arbitrage with measured prices"} <= without


def test_the_interval_across_tasks_covers_the_true_interquartile_mean():
    random, scores, hits = np.random.default_rng(3), (0.1, 0.5, 0.6, 0.9), []
    for _ in range(500):
        _, (low, high) = across_tasks([experiment(random, score, 1, 16, 0.0) for score in scores])
        hits.append(low <= 0.55 <= high)
    print(f"\nacross four tasks: {np.mean(hits):.1%}")
    assert 0.92 <= np.mean(hits) <= 0.98


def test_with_equal_gains_it_is_the_paired_t_interval():
    savings = np.random.default_rng(4).normal(size=12)
    expected = stats.ttest_1samp(savings / 2, 0).confidence_interval()
    assert share_of_gain(savings[None], np.full(12, 2.0)).interval == pytest.approx(tuple(expected))


def test_with_equal_episodes_it_is_the_t_interval_over_seeds():
    scores = np.array([0.2, 0.5, 0.6])
    expected = stats.ttest_1samp(scores, 0).confidence_interval()
    assert share_of_gain(np.outer(scores, np.ones(5)), np.ones(5)).interval == pytest.approx(tuple(expected))


def test_one_episode_gives_no_interval():
    estimate = share_of_gain(np.array([[1.0], [2.0]]), np.array([4.0]))
    assert (estimate.value, estimate.interval) == (0.375, None)
    assert across_tasks([estimate, estimate])[1] is None


def test_the_interquartile_mean_is_scipys_trimmed_mean():
    values = np.random.default_rng(5).normal(size=(3, 20))
    assert interquartile_mean(values, np.ones(20)) == pytest.approx(stats.trim_mean(values, 0.25, axis=1))


def test_a_task_with_many_seeds_weighs_no_more_than_another():
    exact = (Noise(0.0, 1),)
    tasks = [
        Estimate(np.full(count, score), exact) for count, score in ((9, 0.0), (1, 0.4), (1, 0.6), (1, 1.0))
    ]
    assert across_tasks(tasks)[0] == pytest.approx(0.5)
