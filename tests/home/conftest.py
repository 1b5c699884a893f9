import numpy as np
import pytest

from storagegym.core.batch import Batch
from storagegym.core.run import replay
from storagegym.data.series import Prices, Series
from storagegym.systems.home.system import Home


@pytest.fixture
def random_home():
    """Odd seeds have measured loads above the import limit, and spot prices on both sides of zero."""

    def make(seed, **fixed):
        rng = np.random.default_rng(seed)
        capacity = rng.choice([0.0, 0.3, 1.0, 6.0], p=[0.1, 0.3, 0.3, 0.3])
        floor = capacity * rng.choice([0.0, 0.2])
        params = {
            "split": "test",
            "episode_slots": int(rng.choice([1, 2, 7, 30])),
            "capacity_kwh": capacity,
            "min_energy_kwh": floor,
            "initial_energy_kwh": rng.uniform(floor, capacity),
            "max_charge_kw": rng.uniform(0, 4),
            "max_discharge_kw": rng.uniform(0, 4),
            "charge_efficiency": rng.choice([1.0, 0.8]),
            "discharge_efficiency": rng.choice([1.0, 0.9]),
            "max_import_kw": rng.uniform(0.5, 5),
            "max_export_kw": rng.choice([0.0, 0.7, 4.0]),
            "charge_entry_cost": rng.choice([0.0, 0.001, 0.004]),
            "discharge_entry_cost": rng.choice([0.0, 0.001, 0.004]),
            "usage_cost": rng.choice([0.0, 0.1, 1.0]),
            "settle": bool(rng.random() < 0.7),
        }
        if seed % 2:
            load, solar = rng.uniform(0, 0.35, (2, 2, 3 * 288))
            prices = Prices(5, spot=rng.normal(0.02, 0.12, 3 * 288))
            params["data"] = Series(np.datetime64("2020-01-01T00:00"), 5, ("a", "b"), load, solar, prices)
            params["curtail"] = True
        else:
            params |= {
                "tariff": rng.uniform(-0.05, 0.3, 24),
                "sell_ratio": rng.random(),
                "mean_load_kw": rng.uniform(0, 3, 24),
                "mean_solar_kw": rng.uniform(0, 3, 24),
            }
        return Home(**params | fixed)

    return make


@pytest.fixture
def field_home(random_home):
    """A random home with wear, a demand charge and a selling price that may be above the buying price."""

    def make(seed, **fixed):
        rng = np.random.default_rng([seed, 1])
        params = {
            "slot_minutes": int(rng.choice([5, 15, 60])),
            "wear_cost": rng.choice([0.0, 0.03]),
            "demand_charge": rng.choice([0.0, 0.02, 0.3]),
        }
        if rng.random() < 0.6:
            params |= {"charge_entry_cost": 0.0, "discharge_entry_cost": 0.0, "usage_cost": 0.0}
        if seed % 2:
            load, solar = rng.uniform(0, 4, (2, 2, 9 * 24))
            buy = rng.normal(0.1, 0.15, 9 * 24)
            prices = Prices(60, buy, buy - rng.normal(0.06, 0.1, len(buy)))
            params["data"] = Series(np.datetime64("2020-01-01T00:00"), 60, ("a", "b"), load, solar, prices)
            params["curtail"] = seed % 4 == 1
        else:
            params |= {"feed_in_price": rng.uniform(-0.02, 0.15), "sell_ratio": 0.3}
        return random_home(seed, **params | fixed)

    return make


@pytest.fixture
def played():
    def play(home, actions, seed=0):
        batch = Batch(home, 1)
        batch.reset(seed)
        return replay(home, batch.clocks[0], np.asarray(actions, np.float32).reshape(-1, 1))

    return play


@pytest.fixture
def wild(played):
    def play(home, seed):
        rng, slots = np.random.default_rng(seed), home.params.episode_slots
        actions = rng.choice([0.0, 0.04, 0.3, 1.0, 1e30], slots) * rng.normal(rng.normal(), 1, slots)
        return played(home, actions)

    return play
