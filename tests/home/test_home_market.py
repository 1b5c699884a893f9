import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import storagegym
from storagegym import InputError
from storagegym.baselines.catalog import usual_names
from storagegym.cli import app
from storagegym.systems.home.baselines.chain import days_of_prices, fit_chain
from storagegym.systems.home.market import synthetic_prices
from storagegym.systems.home.system import Home
from storagegym.tasks.registry import all_tasks

pytestmark = pytest.mark.slow

TASK = "home/arbitrage"
DAY = {"slot_minutes": 30, "episode_slots": 48}
FEES = [0.03] * 7 + [0.05] * 7 + [0.25] * 6 + [0.05] * 4


def market(days=120, scale=1.0, start="2021-03-01"):
    """Half hours of the synthetic market, as a user's own frame."""
    spot = synthetic_prices(days, 7).spot.reshape(-1, 6).mean(axis=1)
    time = pd.date_range(start, periods=len(spot), freq="30min")
    return pd.DataFrame({"time": time, "spot price ($/kWh)": spot * scale})


def seen_in(steps, seed=0, **params):
    env = gym.make("storagegym/Home-v0", **params)
    rows = [env.reset(seed=seed)[0], *(env.step(np.zeros(1, np.float32))[0] for _ in range(steps))]
    return env.unwrapped.system.layout.decode(np.array(rows))


def test_hindsight_earns_the_figures_of_a_linear_program(measured):
    result = storagegym.evaluate("hindsight", TASK, "all", prices=measured / "aemo_nsw_2024_2025")
    assert len(result.returns) == 34
    assert result.returns[0] == pytest.approx(2804.58, abs=0.005)
    assert result.returns.sum() == pytest.approx(215_806.69, abs=0.005)


@pytest.mark.parametrize("extra", [{}, {"forecast_slots": 48, "outlook_slots": 48, "network_fee": FEES}])
def test_changing_the_future_changes_no_observation(extra):
    prices, now = market(30), 20 * 48 + 17
    other = prices.copy()
    other.iloc[now + 1 :, 1] = 3 - other.iloc[now + 1 :, 1]
    params = {"preset": "arbitrage", "split": "all", "slot_minutes": 30, "episode_slots": 30 * 48, **extra}
    first, second = (seen_in(now + 1, prices=one, **params) for one in (prices, other))
    assert all(np.array_equal(first[name][:-1], second[name][:-1]) for name in first)
    assert first["buy_price"][-1] != second["buy_price"][-1]


def test_the_history_is_that_of_pandas():
    prices = market(12)
    seen = seen_in(
        12 * 48 - 1, prices=prices, preset="arbitrage", split="all", **DAY | {"episode_slots": 576}
    )
    spot = prices.iloc[:, 1]
    means = (np.sign(spot) * spot.abs() ** 0.5).ewm(halflife=4).mean()
    close = {"rel": 1e-4, "abs": 1e-6}
    assert seen["price_mean"][:, 1] == pytest.approx(means * means.abs(), **close)
    assert seen["price_high"][:, 1] == pytest.approx(spot.rolling(48, min_periods=1).max(), **close)
    assert seen["price_low"][:, 0] == pytest.approx(spot.rolling(48, min_periods=1).min(), **close)
    assert seen["price_before"][2:, 1] == pytest.approx(spot[:-2], **close)


def test_splits_by_date_and_each_day_once():
    params = {"prices": market(), "validation_from": "2021-05-01", "test_from": "2021-06-10", **DAY}
    for split, first, days in (("train", 0, 61), ("validation", 61, 40), ("test", 101, 19)):
        result = storagegym.evaluate("hindsight", TASK, "all", split=split, **params)
        alone = params["prices"][first * 48 : (first + days) * 48]
        expected = storagegym.evaluate("hindsight", TASK, "all", split="all", prices=alone, **DAY)
        assert len(set(result.returns)) == days and result.returns == pytest.approx(expected.returns)
    with pytest.raises(InputError, match="2021-03-01"):
        storagegym.evaluate("idle", TASK, "all", prices=market(), test_from="2030-01-01", **DAY)
    with pytest.raises(InputError, match="Give a number of episodes"):
        storagegym.evaluate("idle", "home/paper", "all")


def test_a_dynamic_tariff_is_a_sum_by_hand_and_its_fee_is_foreseen(homes):
    prices = market(60)
    prices.iloc[:, 1] = 0.1
    params = {"preset": "tou", "data": homes, "prices": prices, "episode_slots": 48, "split": "test"}
    seen = seen_in(47, network_fee=FEES, tax=0.1, **params)
    by_hand = 1.1 * (0.1 + np.repeat(FEES, 2))
    assert seen["buy_price"] == pytest.approx(by_hand, rel=1e-5)
    assert seen["sell_price"] == pytest.approx(0.1, rel=1e-5)
    assert seen["forecast_buy_price"][0] == pytest.approx(by_hand, rel=1e-5)
    weekend = seen_in(
        0,
        network_fee=[[0.2] * 24] * 5 + [[0.0] * 24] * 2,
        **params | {"test_from": "2021-04-24"},
        each_once=True,
    )
    assert weekend["forecast_buy_price"] == pytest.approx(0.1, rel=1e-5)  # a Saturday, after five dear days
    with pytest.raises(InputError, match="spot price"):
        Home(preset="tou", tax=0.1)


def test_a_forecast_of_the_users_own_is_seen_and_used(homes):
    prices = market()
    prices["day ahead ($/kWh)"] = prices.iloc[:, 1] * 1.01
    own = {"prices": prices, "price_options": {"forecast": "day ahead ($/kWh)"}}
    seen = seen_in(0, preset="arbitrage", split="all", each_once=True, forecast_slots=48, **DAY, **own)
    assert seen["forecast_sell_price"][0] == pytest.approx(prices.iloc[:48, 2], rel=1e-4, abs=1e-6)
    for name in ("mpc", "markov"):
        scores = [
            storagegym.evaluate(name, TASK, "all", **DAY, **one).score for one in (own, {"prices": market()})
        ]
        assert scores[0] > max(scores[1], 0.9), name
    ids = [gym.make("storagegym/home-arbitrage-v0", **DAY, **one) for one in (own, {"prices": market()})]
    assert [any("outlook" in name for name in env.unwrapped.layout.names) for env in ids] == [True, False]

    home = homes[homes["home"] == "h0"].drop(columns="home").assign(guess_kwh=0.375)
    seen = seen_in(0, preset="tou", data=home, data_options={"load_forecast": "guess_kwh"}, episode_slots=48)
    assert seen["forecast_load"] == pytest.approx(0.375)


def test_the_truth_plus_noise_is_foresight():
    scores = [storagegym.evaluate("mpc", TASK, 16, forecast_noise=noise, **DAY).score for noise in (0.0, 1.0)]
    assert scores[0] == pytest.approx(1, abs=1e-4) and scores[1] < 0.98
    assert Home(preset="arbitrage", forecast_slots=48, forecast_noise=0.5, **DAY).foresight


def test_threshold_is_its_rule_and_its_fit_beats_other_pairs():
    params = {"prices": market(), **DAY}
    policy = storagegym.make_policy("threshold", Home(preset="arbitrage", **params), low=0.05, high=0.2)
    run = storagegym.rollout(policy, TASK, seed=1, **params)
    room, left = run["energy"][:-1] < 1999, run["energy"][:-1] > 1
    assert np.array_equal(run["charge"] > 0.5, (run["buy_price"] < 0.05) & room) and run["charge"].max() > 0
    assert np.array_equal(run["charge"] < -0.5, (run["sell_price"] > 0.2) & left)
    fitted, given = (
        storagegym.evaluate(one, TASK, 256, split="train", **params) for one in ("threshold", policy)
    )
    assert fitted.returns.mean() > given.returns.mean()


@pytest.mark.parametrize("name", ["threshold", "markov"])
def test_a_market_controller_fixes_no_price_level_and_never_fits_on_the_test(name):
    def returns(prices, scale=1.0, **params):
        return storagegym.evaluate(
            name, TASK, "all", prices=prices, wear_cost=0.01 * scale, **DAY, **params
        ).returns

    assert returns(market(scale=8), 8).sum() == pytest.approx(8 * returns(market()).sum(), rel=1e-3)
    other = market()
    other.iloc[-30 * 48 :, 1] *= 5
    assert np.array_equal(returns(other, split="validation"), returns(market(), split="validation"))
    with pytest.raises(InputError, match="Pass prices"):
        storagegym.make_policy(name, "home/tou")
    assert name in usual_names(all_tasks()[TASK]) and name not in usual_names(all_tasks()["home/tou"])
    assert name in usual_names(all_tasks()["home/tou"], market=True)


def test_markov_beats_threshold_and_not_hindsight():
    markov, threshold = (storagegym.evaluate(name, TASK, 12) for name in ("markov", "threshold"))
    assert markov.score > threshold.score + 0.1 and (markov.returns <= markov.hindsight_returns).all()
    home = Home(preset="arbitrage", forecast_slots=288)
    chain = fit_chain(home, days_of_prices(home))
    assert chain.transitions.sum(axis=-1) == pytest.approx(1)
    into_a_spike = chain.transitions[:, 2, -4, -2:].sum(axis=-1)
    assert into_a_spike[17] > 2 * into_a_spike[3]


def test_on_prices_that_repeat_each_day_markov_is_optimal():
    prices = market(200)
    prices.iloc[:, 1] = np.tile(np.repeat([0.02, 0.1, 0.4, 0.1], 12), 200)
    assert storagegym.evaluate("markov", TASK, 2, prices=prices, **DAY).score > 0.99


def test_the_command_gives_a_years_profit_and_a_picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    market().to_csv("prices.csv", index=False)
    line = (
        "evaluate markov mpc home/arbitrage --prices prices.csv --set slot_minutes=30 --set episode_slots=336"
    )
    printed = " ".join(CliRunner().invoke(app, line.split(), catch_exceptions=False).output.split())
    assert "profit" in printed and "2,000 kWh and 1,000 kW" in printed and "self-consumption" not in printed
    assert (tmp_path / "home-arbitrage.png").stat().st_size > 10_000


def test_a_forecast_that_is_the_truth_blank_or_in_another_unit_is_noticed():
    def made(values):
        prices = market().assign(**{"guess ($/kWh)": values})
        options = {"forecast": "guess ($/kWh)"}
        return Home(
            preset="arbitrage", prices=prices, price_options=options, split="test", forecast_slots=48, **DAY
        )

    truth = market().iloc[:, 1]
    late = truth.index >= 80 * 48
    assert made(truth.round(3).where(truth.index != 5000)).foresight
    assert made(truth.where(late, 0.1)).foresight and not made(truth.shift(48)).foresight
    with pytest.warns(storagegym.DataWarning, match="blank on all the days"):
        made(truth.where(truth.index < 70 * 48))
    with pytest.raises(InputError, match="times as large"):
        made(truth / 1000)
    with pytest.raises(InputError, match="whole name"):
        Home(prices=market(), price_options={"forecast": "guess"})
    with pytest.warns(UserWarning, match="spot_prices"):
        Home(prices=market(), spot_prices="synthetic")
