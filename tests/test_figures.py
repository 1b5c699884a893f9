"""The figures in the manual's sentences. Those in its tables are generated."""

from pathlib import Path

import numpy as np
import pytest

import storagegym
from storagegym.leaderboard.ranking import rank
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
    street = published["neighborhood/street"]
    (reached,) = [one.reached for one in results if one.reached and "street" in one.conditions.title]
    share = (reached - street["idle"].returns).sum() / savings(street, "hindsight").sum()
    assert f"its plan reaches {share:.1%} of the saving" in manual("reference/methods")

    weeks = len(published["home/arbitrage with measured prices"]["idle"].returns)
    assert f"test split has {weeks} whole weeks" in manual("reference/reading")

    entries = published["dispatch/measured"]
    assert savings(entries, "hindsight").mean() < 0.001 * entries["idle"].cost
    assert "`dispatch/measured` has almost nothing to gain" in manual("reference/results")


def test_the_prices_of_the_aggregators_test_year(measured, manual):
    series = storagegym.load_series(measured / "ausgrid", prices=measured / "aemo_nsw_30min")
    by_day = series.prices.spot.reshape(-1, 48)
    train, test = (np.median(by_day[series.period(split)]) for split in ("train", "test"))
    assert round(test / train) == 2 and "has twice the median spot price" in manual("reference/results")


def test_the_synthetic_market_against_the_real_one(published, manual):
    entries = published["home/arbitrage"]
    made, real = scores(entries), scores(published["home/arbitrage with measured prices"])
    page = manual("reference/methods")
    assert all(abs(made[name] - real[name]) < 0.1 for name in ("threshold", "mpc", "markov"))
    assert "`threshold`, `mpc` and `markov` each score within 0.1" in page


def test_what_is_said_of_teams_and_their_rounds(published, manual):
    street = published["neighborhood/street"]
    score = scores(street)
    assert score["price-mpc"] < score["es-broadcast"] < score["corrected-price-mpc (max_rounds=10)"]
    assert score["corrected-price-mpc"] - score["corrected-price-mpc (max_rounds=10)"] < 0.001
    assert score["corrected-price-mpc (max_rounds=3)"] < 0
    assert "it needs only ten rounds. With three rounds it is worse than idle." in manual("teams")


def test_where_the_room_is(results):
    """As the README says, the model brings a method close to the ceiling, and a small budget does not."""
    found = []
    for board in (one for one in rank(results) if one.ceiling):
        rooms = [
            min(one.room.value for one in board.entries if one.room and keep(one))
            for keep in (
                lambda one: one.uses_model,
                lambda one: one.steps and not one.uses_model,
                lambda one: one.steps and not one.uses_model and one.steps < 110_000,
            )
        ]
        found.append(rooms)
    assert len(found) == 5 and np.min(found) > 0 and np.max(found, axis=0)[0] < 0.07
    assert (np.diff(np.mean(found, axis=0)) > 0.04).all()


@pytest.mark.slow
def test_what_is_said_of_the_aggregators_algorithm(manual):
    def play(warm_queue=True, **changes):
        system = storagegym.Task("aggregator").system(**changes)
        return storagegym.evaluate(
            storagegym.make_policy("lyapunov", system, weight=1, warm_queue=warm_queue), system, 16
        )

    page, warm, slots = manual("aggregator") + manual("reference/methods"), play(), 7 * 144
    cents = [-one.returns.mean() / slots for one in (play(warm_queue=False), warm)]
    assert "a step then costs {:.1f} cents instead of {:.1f}".format(*cents) in page
    unserved = play(warm_queue=False, qos="average").violations.mean() / slots
    assert f"Algorithm 1 leaves {unserved:.0%} of a week's flexible load unserved" in page
    still = play(max_charge_kw=1e-3, max_discharge_kw=1e-3)
    assert f"storage saves only about {(warm.returns - still.returns).mean() / slots:.0f} cents" in page
