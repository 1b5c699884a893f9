"""The figures in the manual's sentences. Those in its tables are generated."""

from pathlib import Path

import numpy as np
import pytest

import storagegym
from storagegym.leaderboard.standings import rank, verdict_of
from storagegym.stored.results import read_results


@pytest.fixture(scope="module")
def results():
    return list(read_results(Path(__file__).parents[1] / "results").values())


@pytest.fixture(scope="module")
def published(results):
    """The entries of each published table, by its title."""
    return {one.conditions.title: {entry.name: entry for entry in one.entries} for one in rank(results)}


def scores(entries):
    return {name: entry.score.value for name, entry in entries.items()}


def savings(entries, name):
    return entries[name].returns - entries["idle"].returns


def test_the_tasks_to_read_with_care(published, results, manual):
    page = manual("leaderboard")
    assert scores(published["aggregator/wind"])["sdp"] > 0.9 and "`sdp` scores above 0.9" in page

    street = published["neighborhood/street"]
    (reached,) = [one.reached for one in results if one.reached and "street" in one.conditions.title]
    share = (reached - street["idle"].returns).sum() / savings(street, "hindsight").sum()
    assert f"Its plans score {share:.3f}." in page

    profits = np.sort(savings(published["home/arbitrage with measured prices"], "hindsight"))
    assert f"three weeks hold {profits[-3:].sum() / profits.sum():.0%} of the profit" in page
    assert f"test split has {len(profits)} whole weeks" in manual("markets")

    entries = published["dispatch/measured"]
    gains = np.sort(savings(entries, "hindsight"))
    assert gains.mean() < 0.001 * entries["idle"].cost and gains[-len(gains) // 10 :].sum() > gains.sum() / 2
    assert "under 0.1% of the cost, and most of that on a tenth of the days" in page

    entries = published["dispatch/solar on measured homes"]
    gains = savings(entries, "hindsight")
    usual = np.argsort(gains)[:-2]
    share, score = (
        1 - gains[usual].sum() / gains.sum(),
        savings(entries, "mpc")[usual].sum() / gains[usual].sum(),
    )
    assert f"They hold {share:.0%} of the possible saving, and without them `mpc` scores {score:.2f}." in page


def test_the_prices_of_the_aggregators_test_year(measured, manual):
    series = storagegym.load_series(measured / "ausgrid", prices=measured / "aemo_nsw_30min")
    by_day = series.prices.spot.reshape(-1, 48)
    train, test = (np.median(by_day[series.period(split)]) for split in ("train", "test"))
    assert round(test / train) == 2 and "has twice the median spot price" in manual("leaderboard")


def test_the_synthetic_market_against_the_real_one(published, manual):
    entries = published["home/arbitrage"]
    made, real = scores(entries), scores(published["home/arbitrage with measured prices"])
    page = manual("markets")
    assert all(abs(made[name] - real[name]) < 0.1 for name in ("threshold", "mpc", "markov"))
    assert "`threshold`, `mpc` and `markov` each score within 0.1" in page
    behind = (one["markov"] - one["mpc"] for one in (made, real))
    assert "is {:.2f} behind `markov` on the synthetic market, and only {:.2f}".format(*behind) in page
    widths = {name: np.ptp(entries[name].score.interval) / 2 for name in ("markov", "value", "threshold")}
    assert max(widths["markov"], widths["value"]) < 0.03 and "the best policies are within ±0.03" in page
    assert f"That of `threshold`, which misses many spikes, is ±{widths['threshold']:.2f}." in page


def test_what_is_said_of_the_ids(published, manual):
    page, score = manual("task-ids"), scores(published["home/tou"])["self-consumption"]
    assert f"`self-consumption`, which scores {score:.2f} on `home/tou`" in page
    seeds = published["home/paper"]["default-ppo-simple"].score.by_seed
    assert f"on `home/paper`, where its seeds score from {min(seeds):.2f} to {max(seeds):.2f}." in page


def test_what_is_said_of_teams_and_their_rounds(published, manual):
    street = published["neighborhood/street"]
    score = scores(street)
    assert score["price-mpc"] < score["es-broadcast"] < score["corrected-price-mpc (max_rounds=10)"]
    assert score["corrected-price-mpc"] - score["corrected-price-mpc (max_rounds=10)"] < 0.001
    assert score["corrected-price-mpc (max_rounds=3)"] < 0
    assert "it needs only ten rounds. With three rounds it is worse than idle." in manual("teams")


def test_what_the_tutorial_says_of_its_agent(published, manual):
    entries = published["home/tou"]
    assert verdict_of(entries["value"].lead_over_strongest) == "ahead"
    assert 0 < scores(entries)["value"] - scores(entries)["mpc"] < 0.05
    assert "a little above `mpc`" in manual("tutorial")
    assert max(run.seconds for run in entries["value"].trainings) < 60
    assert "It takes under a minute." in manual("tutorial")


@pytest.mark.slow
def test_what_is_said_of_the_aggregators_algorithm(manual):
    def play(warm_queue=True, **changes):
        system = storagegym.Task("aggregator").system(**changes)
        return storagegym.evaluate(
            storagegym.make_policy("lyapunov", system, weight=1, warm_queue=warm_queue), system, 16
        )

    page, warm, slots = manual("aggregator"), play(), 7 * 144
    cents = [-one.returns.mean() / slots for one in (play(warm_queue=False), warm)]
    assert "a step then costs {:.1f} cents instead of {:.1f}".format(*cents) in page
    unserved = play(warm_queue=False, qos="average").violations.mean() / slots
    assert f"Algorithm 1 leaves {unserved:.0%} of a week's flexible load unserved" in page
    still = play(max_charge_kw=1e-3, max_discharge_kw=1e-3)
    assert f"storage saves only about {(warm.returns - still.returns).mean() / slots:.0f} cents" in page
