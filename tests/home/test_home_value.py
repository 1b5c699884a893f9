"""The learner `value`: its backups against plain dynamic programming, and what it may know."""

import itertools
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import storagegym
from storagegym import InputError
from storagegym.agents.regression import Regression
from storagegym.agents.runs import plan_training
from storagegym.agents.training import _Training
from storagegym.systems.home.system import Home
from storagegym.systems.home.value.grid import Grid, back_up, best_charges

pytestmark = pytest.mark.slow

DAY = {"episode_slots": 48}
QUICK = {"validation_episodes": 2}


def exact_values(inputs, peaks, demand_charge):
    """Of a lossless battery of 4 kWh and 2 kW, with 1 cent of wear, after each hour: [hours, peaks, levels].

    All numbers are whole, so these states are all that can be reached.
    """
    levels = np.arange(5)
    after = [np.where(levels > 1, 0.05, 0.5) * (levels - 1) - demand_charge * np.array(peaks)[:, None]]
    for net_load, buy, sell in inputs[:0:-1]:
        before = np.full_like(after[0], -np.inf)
        for k, level, charge in itertools.product(range(len(peaks)), levels, range(-2, 3)):
            bought = int(max(net_load + charge, 0))
            if 0 <= level + charge <= 4:
                cost = buy * bought - sell * max(-net_load - charge, 0) + 0.01 * max(-charge, 0)
                peak = max(k, bought) if demand_charge else 0
                before[k, level] = max(before[k, level], after[0][peak, level + charge] - cost)
        after.insert(0, before)
    return np.array(after)


def small_home(demand_charge, **more):
    battery = {"capacity_kwh": 4, "initial_energy_kwh": 1, "max_charge_kw": 2, "max_discharge_kw": 2}
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "wear_cost": 0.01}
    ends = {"max_buy_price": 0.5, "min_sell_price": 0.05, "max_export_kw": 20}
    return Home(
        preset="tou", slot_minutes=60, demand_charge=demand_charge, **battery | lossless | ends | more
    )


@pytest.mark.parametrize("demand_charge", [0, 0.7])
@pytest.mark.parametrize("kept", [0.0, 0.8])
@pytest.mark.parametrize("seed", range(3))
def test_repeated_backups_give_the_values_of_dynamic_programming(seed, kept, demand_charge):
    random, hours = np.random.default_rng(seed), 10
    inputs = np.c_[random.integers(-3, 4, hours), random.uniform(0.1, 0.5, hours), np.full((hours, 2), 0.05)]
    peaks = list(range(6)) if demand_charge else [0]
    p, grid = small_home(demand_charge).physics, Grid(4, 1.0, np.array(peaks, float))
    outputs, units = 5 * len(peaks) - 1, np.full(hours, 0.2, np.float32)
    worths = np.zeros((hours, outputs), np.float32)  # a table in place of the network
    for _ in range(hours + 1):
        back_up(p, grid, worths.copy(), units, inputs, np.full(outputs, kept, np.float32), worths)
    exact = exact_values(inputs[:, :3], peaks, demand_charge)
    np.testing.assert_allclose(
        0.2 * worths[:, : 4 * len(peaks)], np.diff(exact).reshape(hours, -1), atol=1e-6
    )
    np.testing.assert_allclose(
        demand_charge * worths[:, 4 * len(peaks) :], -np.diff(exact[:, :, -1]), atol=1e-6
    )


@pytest.mark.parametrize("demand_charge", [0, 3])
@pytest.mark.parametrize("seed", range(6))
def test_a_backup_takes_the_step_that_the_policy_takes_in_the_environment(seed, demand_charge):
    """With losses, worths that are not concave, and an import limit that some loads exceed."""
    random = np.random.default_rng(seed)
    load, solar = random.uniform(0, 5), random.uniform(0, 4) * (seed % 2)
    inputs = {
        "households": "paper",
        "mean_load_kw": load,
        "mean_solar_kw": solar,
        "load_noise": 0,
        "solar_noise": 0,
    }
    more = {
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.8,
        "max_import_kw": 3,
        "load_scale": 1.3,
        "tariff": 0.3,
    }
    system = small_home(demand_charge, **inputs | more)
    peaks = np.array([0, 0.7, 2, 3.0] if demand_charge else [0.0])
    grid, count = Grid(7, 4 / 7, peaks), 8 * len(peaks) - 1
    worths = np.tile(random.uniform(0, 0.9, count).astype(np.float32), (2, 1))
    envs = gym.make_vec("storagegym/Home-v0", 8 * len(peaks), system=system)
    envs.reset(seed=0)
    state = envs.batch.state
    state.peak[:], state.energy[:] = np.repeat(peaks, 8), np.tile(np.arange(8) * 4 / 7, len(peaks))
    slots = np.c_[
        state.load - state.solar,
        state.buy_price,
        state.sell_price,
        state.peak if demand_charge else np.full(8, np.inf),
    ]
    targets, ones = np.empty_like(worths), np.ones(envs.num_envs, np.float32)
    back_up(system.physics, grid, worths, ones[:2], slots[:2].copy(), np.zeros(count, np.float32), targets)
    charges = best_charges(
        system.physics, grid, np.tile(worths[0], (envs.num_envs, 1)), ones, slots, state.energy.copy()
    )
    _, rewards, *_, info = envs.step(np.sign(charges)[:, None] * (0.05 + 0.95 * np.abs(charges)[:, None] / 2))
    full = -demand_charge * np.cumsum(np.r_[0, worths[0, 7 * len(peaks) :] * np.diff(peaks)])
    cells = worths[0, : 7 * len(peaks)].reshape(-1, 7) * 4 / 7
    table = full[:, None] - np.c_[np.cumsum(cells[:, ::-1], axis=1)[:, ::-1], 0 * full]
    after = [
        np.interp(peak, peaks, [np.interp(energy, np.arange(8) * 4 / 7, row) for row in table])
        for peak, energy in zip(state.peak, state.energy, strict=True)
    ]
    values = (rewards + info["demand_cost"] + after).reshape(-1, 8)
    np.testing.assert_allclose(targets[0, : 7 * len(peaks)], np.diff(values).ravel() * 7 / 4, atol=2e-4)


def test_where_the_days_are_alike_the_network_reaches_the_optimum():
    known = {"households": "paper", "load_noise": 0, "solar_noise": 0, "tariff": [0.1] * 7 + [0.4] * 17}
    system = small_home(0, episode_slots=24, **known)
    settings = QUICK | {"params": {"randomize": None}, "batch_size": 64}
    assert storagegym.train(system, "value", steps=100_000, settings=settings).validation_score > 0.98


def test_the_fit_follows_the_gradient():
    random = np.random.default_rng(0)
    fit, inputs = Regression([3, 5, 5, 2], random), random.normal(size=(8, 3)).astype(np.float32)
    fit.state[0] += random.normal(0, 0.3, fit.state.shape[1])
    fit.improve(inputs, lambda outputs: outputs, rate=0, decay=0)  # of half the sum of squares
    for i in range(0, fit.state.shape[1], 5):
        losses = []
        for change in (1e-3, -2e-3):
            fit.state[0, i] += change
            losses.append(np.square(fit(inputs), dtype=float).sum() / 2)
        fit.state[0, i] += 1e-3
        assert fit.state[1, i] == pytest.approx((losses[0] - losses[1]) / 2e-3, abs=0.01, rel=0.01)


@pytest.mark.parametrize("preset", ["tou", "peak", "arbitrage"])
def test_it_sees_no_future(homes, preset):
    prices = homes[homes["home"] == "h0"][["time"]].assign(
        price_per_kwh=np.random.default_rng(0).uniform(0, 0.4, 2880)
    )
    later_homes, later_prices = homes.copy(), prices.copy()
    later_homes.loc[homes["time"] >= "2021-04-20 15:00", ["load_kwh", "solar_kwh"]] *= 1.7
    later_prices.loc[prices["time"] >= "2021-04-20 15:00", "price_per_kwh"] += 0.3
    short = {"slot_minutes": 30, "episode_slots": 96}
    agent = storagegym.train(
        f"home/{preset}", "value", steps=20_000, settings=QUICK, data=homes, prices=prices, **short
    )
    answers = []
    for data, market in ((homes, prices), (later_homes, later_prices)):
        playing = agent.on(Home(preset=preset, data=data, prices=market, split="test", **short))
        env = gym.make("storagegym/Home-v0", system=playing.system)
        seen, state = env.reset(seed=0, options={"start": "2021-04-20", "home": "h1"})[0], None
        for _ in range(31):
            worths, actions, state = playing.unwrapped.choose(seen[None], state, None)
            answers.append(worths[0])
            seen = env.step(actions[0])[0]
    same = (np.array(answers[:31]) == answers[31:]).all(axis=1)
    assert same.tolist() == [True] * 30 + [False]


def test_the_recent_past_is_what_its_names_say():
    env = gym.make("storagegym/Home-v0", preset="tou", recent_past=True, randomize={"load_scale": (2, 2)})
    seen = [env.reset(seed=0)[0], *(env.step([0.0])[0] for _ in range(30))]
    fields = env.unwrapped.layout.decode(np.array(seen))
    net_load, errors = fields["load"] - fields["solar"], fields["load"] - fields["forecast_load"][:, 0]
    np.testing.assert_allclose(fields["net_load_before"][-1], net_load[[-2, -3]], atol=1e-5)
    np.testing.assert_allclose(fields["net_load_high"][:, 0], np.maximum.accumulate(net_load), atol=1e-5)
    for column, hours in enumerate((1, 4, 24)):
        kept = 0.5 ** (0.5 / hours)
        mean = (1 - kept) * kept ** np.arange(31)[::-1] @ errors
        assert fields["load_error"][-1, column] == pytest.approx(mean, abs=1e-5)
    assert not fields["price_error"].any()  # a tariff is known


def test_an_interrupted_run_goes_on_to_the_same_agent(tmp_path, interrupt_after):
    _, system, recipe, _ = plan_training("home/peak", DAY, "value", steps=80_000, settings=QUICK)
    whole = _Training(system, recipe, 0, tmp_path / "a.npz", 1).run()
    interrupt_after(1)
    with pytest.raises(KeyboardInterrupt):
        _Training(system, recipe, 0, tmp_path / "b.npz", 1).run()
    resumed = _Training(system, recipe, 0, tmp_path / "b.npz", 1).run()
    for name, array in whole.network.arrays().items():
        np.testing.assert_array_equal(resumed.network.arrays()[name], array)
    resumed.save(tmp_path / "agent")
    board = storagegym.compare([tmp_path / "agent"], "home/peak", 2, controllers=False, **DAY)
    row = board.to_frame().set_index("policy").loc["value"]
    assert "uses the model" in row["notes"]
    assert row["cost"] == pytest.approx(-storagegym.evaluate(resumed, "home/peak", 2, **DAY).returns.mean())


def test_it_needs_no_torch():
    code = "import sys, storagegym; storagegym.train('home/tou', 'value', steps=1, episode_slots=48)\n"
    code += "assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("task", "params"),
    [
        ("home/paper", {}),
        ("home/tou", {"usage_cost": 0.1}),
        ("dispatch/paper", {}),
        ("home/tou", {"randomize": {"capacity_kwh": (5, 9)}}),
    ],
)
def test_elsewhere_it_names_es(task, params):
    with pytest.raises(InputError, match="Use the algorithm es"):
        storagegym.train(task, "value", **params)


@pytest.mark.parametrize(
    ("task", "lowest"), [("home/tou", 0.92), ("home/peak", 0.7), ("home/arbitrage", 0.7)]
)
def test_an_agent_is_included(task, lowest):
    assert storagegym.evaluate("value", task, episodes=16).score > lowest
