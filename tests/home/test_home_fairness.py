"""What a policy of Home may know: its forecasts, its splits, and the days on which it is fitted."""

from dataclasses import replace

import numpy as np
import pytest

import storagegym
from storagegym import InputError
from storagegym.core.batch import Batch
from storagegym.data.series import Prices, Series
from storagegym.data.sets.households import FIRST_DAY, synthetic_series
from storagegym.systems.home.market import synthetic_prices
from storagegym.systems.home.system import Home

DAYS = 120
HOMES = synthetic_series(3, FIRST_DAY, DAYS, 5)
SPOT = synthetic_prices(DAYS, 7).spot
CALM = np.clip(SPOT.reshape(-1, 12).mean(axis=1), -0.1, 0.5)


def market(prices, **params):
    nobody = np.empty((0, DAYS * 24))
    series = Series(FIRST_DAY, 60, (), nobody, nobody, prices)
    return Home(preset="arbitrage", data=series, split="test", forecast_slots=48, **params)


def days_of(home):
    starts = home.episodes.origins // home.params.slots_per_day % home.episodes.days
    return set((starts[:, None] + np.arange(home.params.episode_days)).ravel().tolist())


@pytest.mark.parametrize(
    ("forecast", "is_foresight"),
    [
        *((np.roll(SPOT, lag), True) for lag in (-3, 1, 12, 250)),
        (1.2 * np.roll(SPOT, 1) + 0.01, True),
        (np.mean([np.roll(SPOT, lag) for lag in range(1, 7)], axis=0), True),
        *((np.roll(SPOT, lag), False) for lag in (288, 7 * 288)),
        (np.tile(np.median(SPOT.reshape(-1, 288), axis=0), DAYS), False),
        (np.full(len(SPOT), 0.1), False),
    ],
)
def test_recent_true_prices_are_no_forecast(forecast, is_foresight):
    assert market(Prices(5, spot=SPOT, forecast=forecast)).foresight == is_foresight


@pytest.mark.parametrize("name", ["load", "solar"])
@pytest.mark.parametrize(("hours", "is_foresight"), [(0, True), (1, True), (24, False)])
def test_recent_true_energies_are_no_forecast(name, hours, is_foresight):
    forecast = np.roll({"load": HOMES.load, "solar": HOMES.solar}[name], hours * 60 // HOMES.minutes, axis=1)
    home = Home(preset="tou", data=replace(HOMES, forecasts={name: forecast}), split="test")
    assert home.foresight == is_foresight and not home.variant(forecast_slots=0).foresight


def test_real_time_prices_are_not_known_a_day_ahead():
    assert market(Prices(5, spot=SPOT), day_ahead=True).foresight
    assert market(Prices(30, spot=SPOT.reshape(-1, 6).mean(axis=1)), day_ahead=True).foresight
    assert Home(preset="tou", spot_prices="synthetic", day_ahead=True).foresight
    assert not market(Prices(60, spot=CALM), day_ahead=True).foresight
    assert not market(Prices(5, spot=SPOT)).foresight


@pytest.mark.parametrize("prices", [{"spot_prices": "synthetic"}, {}])
def test_a_split_by_home_shares_no_day_of_a_market(prices):
    data = HOMES if prices else replace(HOMES, prices=Prices(60, spot=CALM))
    test = Home(preset="tou", data=data, split_by="home", split="test", episode_slots=96, **prices)
    assert days_of(test) == set(range(80, 120)) and days_of(test.past()) == set(range(68))
    assert {test.episodes.describe(origin)["home"] for origin in test.episodes.origins} == {HOMES.homes[2]}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dp", "sdp", "markov", "threshold"])
def test_a_controller_says_on_which_days_it_was_fitted(name):
    data = replace(HOMES, prices=Prices(60, spot=CALM))
    home = Home(preset="tou", data=data, split="test", episode_slots=48)
    fitted_on = storagegym.make_policy(name, home).fitted_on
    assert fitted_on.series is not None and days_of(fitted_on) == set(range(68))
    if name != "threshold":
        whole = (
            home.variant(split="all")
            if name != "dp"
            else Home(preset="tou", data=HOMES, split="all", episode_slots=48)
        )
        assert storagegym.make_policy(name, whole).fitted_on.series is None


def test_a_controller_that_fits_nothing_names_no_days():
    assert storagegym.make_policy("threshold", Home(preset="arbitrage"), low=0.05, high=0.2).fitted_on is None


def changing(part, **changes):
    class Changed(Home):
        def assemble(self):
            super().assemble()
            constants = self.source if part == "source" else self.physics
            values = {name: change(constants._asdict()[name]) for name, change in changes.items()}
            setattr(self, part, constants._replace(**values))

    return Changed


def doubled(values):
    return 2 * values


@pytest.mark.parametrize(
    ("names", "same"),
    [
        (["load"], {"load_scale": 2}),
        (["buy_price", "sell_price"], {"price_scale": 2}),
        (["price_scale"], {"price_scale": 2}),
    ],
)
def test_forecasts_and_the_settlement_follow_a_subclass(names, same):
    params = {"preset": "tou", "price_history": True, "initial_energy_kwh": 5}
    own, usual = changing("source", **dict.fromkeys(names, doubled))(**params), Home(**params, **same)
    assert own.physics == usual.physics
    assert Batch(own, 8).reset(0) == pytest.approx(Batch(usual, 8).reset(0), rel=1e-5)


@pytest.mark.parametrize(
    ("kind", "params", "message"),
    [
        (changing("source", buy_price=doubled), {"preset": "arbitrage"}, "buy_price.*Pass prices"),
        (changing("source", buy_price=lambda prices: prices[:5]), {}, "keep its length"),
        (changing("physics", peak_price=lambda _: 5.0), {}, "Use demand_charge"),
        (changing("physics", capacity=lambda _: 1.0), {}, "initial_energy_kwh"),
    ],
)
def test_a_change_that_cannot_be_followed_is_refused(kind, params, message):
    with pytest.raises(InputError, match=message):
        kind(**params)
