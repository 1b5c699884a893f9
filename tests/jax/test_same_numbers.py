"""The environment in JAX gives the numbers of the compiled one."""

import jax
import numpy as np
import pandas as pd
import pytest

import storagegym
from storagegym.core.driver import Moment
from storagegym.core.randomness import random_bits
from storagegym.systems.home.sensing import time_of
from storagegym.tasks.registry import all_tasks
from storagegym.traced.bits import Bits
from storagegym.traced.lifting import lifted

TASKS = {task.env_id: task for task in all_tasks().values() if (task.env_id or "").startswith("storagegym/")}


def inputs_for(env_id, homes):
    return {"data": homes, "split": "all"} if "data" in TASKS[env_id].own_inputs() else {}


@pytest.mark.parametrize("actions", ["simple", "full"])
@pytest.mark.parametrize("env_id", TASKS)
def test_with_x64_an_id_has_its_native_trajectory_across_a_reset(env_id, actions, assert_same, homes):
    assert_same(env_id, actions, **inputs_for(env_id, homes))


@pytest.mark.parametrize("env_id", TASKS)
def test_without_x64_the_episodes_are_the_same_and_the_return_is_close(env_id, play_both, homes):
    native, traced = play_both(env_id, "full", **inputs_for(env_id, homes))
    assert traced["reward"].dtype == traced["observation"].dtype == np.float32
    # Another input, or another day, would move a standardised observation by about 1.
    np.testing.assert_allclose(traced["observation"], native["observation"], rtol=0, atol=2e-3)
    np.testing.assert_allclose(traced["reward"].sum(0, float), native["reward"].sum(0), rtol=0, atol=1e-3)


VARIANTS = [
    ("home/paper", {"lookahead_slots": 3, "forecast_slots": 9, "observe_battery": True}),
    (
        "home/peak",
        {
            "randomize": {"capacity_kwh": (4, 12), "price_scale": (0.5, 2)},
            "charge_entry_cost": 0.01,
            "recent_past": True,
            "usage_cost": 0.1,
            "usage_exponent": 1.5,
        },
    ),
    ("home/tou", {"max_cycles_per_day": 0.2, "grid_charging": False}),
    ("home/arbitrage", {"max_cycles_per_day": 0.3}),
    ("aggregator/paper", {"generation_cost": (8, 9, 7), "unit_details": True, "qos": "average"}),
    (
        "neighborhood/street",
        {
            "randomize": {"capacity_kwh": (1, 8), "discharge_efficiency": (0.8, 1)},
            "observation": "full",
            "forecast_slots": 4,
            "simultaneous": True,
            "max_mean_demand_kw": 0.4,
        },
    ),
    ("dispatch/paper", {"ramp_up_kw": 8, "ramp_down_kw": 9, "unit_details": True, "forecast_slots": 30}),
    ("dispatch/paper", {"demand": [200, 300, 250, 330, 210], "forecast_slots": 12}),
]


@pytest.mark.parametrize(
    ("task", "params"), VARIANTS, ids=[f"{task}-{next(iter(own))}" for task, own in VARIANTS]
)
def test_parameters_have_their_native_effect(task, params, assert_same):
    assert_same(task, episode_slots=60, **params)


@pytest.mark.parametrize("system", ["home", "aggregator", "dispatch", "neighborhood"])
def test_measured_episodes_come_in_their_native_order(system, assert_same, homes):
    in_order = system in ("home", "dispatch")
    assert_same(f"{system}/measured", data=homes, episode_slots=10, steps=35, each_once=in_order)


def test_a_meter_with_a_change_of_clock_and_flows_both_ways(assert_same):
    time = pd.date_range("2021-03-28", periods=12 * 48, freq="30min", tz="Australia/Sydney")
    bought, sold = np.random.default_rng(0).uniform(0, 1, (2, len(time)))
    meter = pd.DataFrame({"time": time, "import_kwh": bought, "export_kwh": sold})
    system = storagegym.system_class("home")(meter, preset="peak", split="all", episode_slots=9 * 48)
    assert (system.source.passes == 2).any() and system.source.both_ways.any()
    assert_same(system)


def test_staggered_starts_and_a_time_limit_are_the_native_ones(assert_same):
    assert_same("aggregator/wind", stagger=True, episode_slots=30)
    assert_same("home/tou", stagger=True, max_episode_steps=7, episode_slots=30)


def test_a_late_place_in_a_long_series_is_exact_without_x64():
    """Float32 has no room for places beyond 16 million, which a few hundred measured homes reach."""
    source = storagegym.system_class("home")().source._replace(
        buy_price=np.zeros(105_120), per_period=1 / 105_120
    )
    places = np.arange(150, 2000)[:, None] * 105_120 + np.array([-1, 0])
    found = jax.jit(lambda place: lifted(time_of)(lifted(source), Moment(0, place, 0)))(places)
    np.testing.assert_array_equal(found, places % 105_120)


def test_pairs_of_words_compute_as_uint64_does():
    random = np.random.default_rng(0)
    edges = np.array([0, 1, 2**32 - 1, 2**32, 2**63, 2**64 - 1], np.uint64)
    a, b = (
        np.append(random.integers(2**64, size=500, dtype=np.uint64), ends) for ends in (edges, edges[::-1])
    )

    def whole(bits):
        return np.asarray(bits.high, np.uint64) << np.uint64(32) | np.asarray(bits.low, np.uint64)

    x, y = Bits.of(a), Bits.of(b)
    for found, expected in [(x + y, a + b), (x * y, a * b), (x ^ y, a ^ b), (x & y, a & b)]:
        np.testing.assert_array_equal(whole(found), expected)
    for count in (0, 1, 31, 32, 33, 63):
        np.testing.assert_array_equal(whole(x >> count), a >> np.uint64(count))
    for count in (1, 3, 728, 2**20 + 1, 2**30 + 7):
        np.testing.assert_array_equal(x % count, a % np.uint64(count))
    # The first output of SplitMix64 for the seed 1234567, as its authors' code gives it.
    assert whole(lifted(random_bits)(Bits.of(1234567), 0)) == 6457827717110365317
