import numpy as np
import pytest

import storagegym
from storagegym.data.series import Prices, Series
from storagegym.errors import InputError
from storagegym.systems.aggregator.parameters import PER_UNIT
from storagegym.systems.aggregator.system import Aggregator

ID = "storagegym/Aggregator-v0"
TINY = 1e-9


def wild(seed, size):
    rng = np.random.default_rng(seed)
    return lambda seen: rng.choice([-9, -1, -0.4, 0, 0.2, 1, 9], (len(seen), size))


def wild_run(seed, params):
    return storagegym.rollout(wild(seed, Aggregator(**params).action_size), ID, seed=seed, **params)


@pytest.mark.parametrize("seed", range(40))
def test_wild_actions_break_no_constraint(seed, random_params):
    params = random_params(seed)
    run = wild_run(seed, params)
    x, s, g = run["charge"], run["energy"], run["generation"]
    unserved = run["base_load"] + run["flexible_load"] - run["served_load"]
    assert (unserved >= -TINY).all() and (unserved <= run["flexible_load"] + TINY).all()  # (1)
    shares = unserved / np.where(run["flexible_load"] > 0, run["flexible_load"], np.inf)
    assert shares.mean() <= params["max_unserved_share"] + TINY  # (2)
    assert (x <= params["max_charge_kw"] / 6 + TINY).all()  # (3)
    assert (x >= -params["max_discharge_kw"] / 6 - TINY).all()
    change = np.where(x > 0, x * params["charge_efficiency"], x / params["discharge_efficiency"])
    np.testing.assert_allclose(np.diff(s, axis=0), change, atol=TINY)  # (4)
    assert (s >= params["min_energy_kwh"]).all() and (s <= params["capacity_kwh"]).all()  # (5)
    assert (x <= run["renewable"]).all()  # (6)
    assert (g >= 0).all() and (g <= params["max_generation_kwh"]).all()  # (7)
    steps = np.diff(g, axis=0, prepend=[params["initial_generation_kwh"]])
    assert (np.abs(steps) <= params["ramp"] * params["max_generation_kwh"] + TINY).all()  # (8)
    assert (np.minimum(run["bought"], run["sold"]) == 0).all()  # (9)
    supply = g.sum(axis=1) + run["bought"] + (run["renewable"] - x).sum(axis=1)
    np.testing.assert_allclose(supply, run["sold"] + run["served_load"], atol=TINY)  # (10)


@pytest.mark.parametrize("seed", range(40))
def test_rewards_add_up_to_the_objective(seed, random_params):
    params = random_params(seed)
    run = wild_run(seed, params)
    g, gained = run["generation"], run["energy"][-1] - run["energy"][0]
    cost = (params["generation_cost"] * g + params["generation_cost_quadratic"] * g**2).sum()
    cost += run["buy_price"] @ run["bought"] - run["sell_price"] @ run["sold"]
    cost += (params["wear_cost"] * run["charge"] ** 2).sum()
    if params["settle"]:
        cost -= gained @ np.where(gained > 0, params["sell_price"][0], params["buy_price"][1])
    assert -run["reward"].sum() == pytest.approx(cost, rel=1e-9, abs=1e-9)


def test_zero_is_idle_storage_the_share_alpha_and_a_following_generator():
    run = storagegym.rollout("idle", ID, episode_slots=200)
    assert not run["charge"].any()
    np.testing.assert_allclose(run["served_load"], run["base_load"] + run["flexible_load"] / 2)
    output = 0.0
    for t, net_load in enumerate(run["served_load"] - run["renewable"].sum(axis=1)):
        output = np.clip(net_load, max(output - 5, 0), min(output + 5, 50))
        assert run["generation"][t, 0] == pytest.approx(output, abs=TINY)


def test_the_budget_cuts_the_share_and_the_average_mode_reports_it():
    def serve_nothing(seen):
        return np.tile(np.eye(32)[30], (len(seen), 1))

    budget = storagegym.rollout(serve_nothing, ID, episode_slots=7)
    assert budget["unserved_share"].tolist() == [1, 1, 1, 0.5, 0, 0, 0]
    assert not budget["cost"].any()
    average = storagegym.evaluate(serve_nothing, ID, episodes=2, episode_slots=7, qos="average")
    assert average.violations.tolist() == [7, 7]
    assert average.score is None


def test_drawn_inputs_are_uniform_and_independent():
    run = storagegym.rollout("idle", ID, episode_slots=3000)
    ranges = {"base_load": (5, 25), "flexible_load": (5, 25), "buy_price": (10, 12), "sell_price": (4, 6)}
    draws = [(run[name] - low) / (high - low) for name, (low, high) in ranges.items()]
    draws = np.column_stack([*draws, run["renewable"] / 1.1])
    assert np.abs(np.sort(draws, axis=0) - np.linspace(0, 1, 3000)[:, None]).max() < 0.045
    correlations = np.corrcoef(np.hstack([draws[1:], draws[:-1]]).T)
    assert np.abs(correlations - np.eye(68)).max() < 0.09


def test_measured_inputs_are_scaled_on_the_training_days_alone(frames):
    options, load, solar, spot = frames
    run = storagegym.rollout(
        "idle", ID, options={"start": "2021-03-21"}, episode_slots=288, num_units=3, **options
    )
    train, episode = slice(17 * 48), slice(20 * 48, 22 * 48)
    total = load.sum(axis=0)
    scaled_load = np.repeat(total[episode] * 30 / total[train].mean(), 3)
    np.testing.assert_allclose(run["base_load"], scaled_load / 2)
    np.testing.assert_allclose(run["flexible_load"], scaled_load / 2)
    scaled_solar = np.repeat(1.1 * solar[:, episode].T / solar[:, train].max(axis=1), 3, axis=0)
    np.testing.assert_allclose(run["renewable"], scaled_solar[:, [0, 1, 0]])
    cents = np.repeat(100 * spot, 3)
    np.testing.assert_allclose(run["sell_price"], cents[20 * 144 : 22 * 144])
    np.testing.assert_allclose(run["buy_price"], run["sell_price"] + 6)
    low, high = np.percentile(cents[: 17 * 144], [1, 99])
    assert (run.system.physics.min_sell_price, run.system.physics.max_buy_price) == pytest.approx(
        (low, high + 6)
    )


@pytest.mark.parametrize("name", PER_UNIT)
def test_an_empty_list_for_the_units_is_named(name):
    with pytest.raises(InputError, match=f"{name} has 0 values"):
        Aggregator(**{name: []})


def test_panels_that_come_after_the_training_days_still_generate(frames):
    data = frames[0]["data"]
    data = data.assign(solar_kwh=data["solar_kwh"].where(data["time"] >= "2021-03-20", 0.0))
    run = storagegym.rollout("idle", Aggregator(data, split="test", num_units=2))
    assert 1 < run["renewable"].max() <= 1.1 + 1e-9


OWN_COSTS = {"generation_cost": 80, "wear_cost": 100, "price_spread": 60}


def priced(per_kwh, currency):
    prices = Prices(60, spot=np.full(48, per_kwh), currency=currency)
    return Series(np.datetime64("2024-05-13T00:00"), 60, ("a",), np.ones((1, 48)), np.zeros((1, 48)), prices)


@pytest.mark.parametrize(
    ("price", "currency", "costs", "words"),
    [
        (0.6, "SEK", {}, "Give generation_cost, wear_cost, price_spread in hundredths of SEK"),
        (0.6, "SEK", {"generation_cost": 80}, "Give wear_cost, price_spread in"),
        (60, None, {}, "median price is 60"),
        (6e-5, None, {}, "median price is 6e-05"),
        (60, "EUR", OWN_COSTS, "median price is 60 EUR"),
    ],
)
def test_prices_never_meet_costs_in_another_unit(price, currency, costs, words):
    with pytest.raises(storagegym.InputError, match=words):
        Aggregator(priced(price, currency), split="all", episode_slots=144, **costs)


def test_with_costs_in_the_prices_currency_the_cost_is_in_it_too():
    euros = Aggregator(priced(0.06, "EUR"), split="all", episode_slots=144)
    kronor = Aggregator(priced(0.6, "SEK"), split="all", episode_slots=144, **OWN_COSTS)
    cheap, dear = (storagegym.rollout("greedy", system)["reward"] for system in (euros, kronor))
    np.testing.assert_allclose(dear, 10 * cheap, rtol=1e-4)
    assert kronor.cost_unit == "SEK cents"
