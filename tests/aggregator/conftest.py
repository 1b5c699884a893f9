import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def random_params():
    """Unlike units and generators, with zeros and ties among their values."""

    def draw(seed, lossless=False):
        rng = np.random.default_rng(seed)
        units, generators = rng.integers(1, 6), rng.integers(1, 4)

        def some(high, count):
            return rng.uniform(0, high, count) * (rng.random(count) > 0.2)

        lowest, room, most = some(2, units), rng.uniform(4.5, 12, units), rng.uniform(5, 30, generators)
        sell = rng.uniform(-6, 6)
        params = {
            "episode_slots": int(rng.choice([1, 2, 7, 40])),
            "min_energy_kwh": lowest,
            "capacity_kwh": lowest + room,
            "initial_energy_kwh": lowest + room * rng.choice([0, 0.3, 1], units),
            "max_charge_kw": some(12, units),
            "max_discharge_kw": some(12, units),
            "wear_cost": some(3, units),
            "max_renewable_kwh": some(4, units),
            "max_generation_kwh": most,
            "initial_generation_kwh": most * rng.random(generators),
            "ramp": rng.choice([0, 0.05, 0.3, 1], generators),
            "generation_cost": rng.choice([2, 8, 8], generators),
            "generation_cost_quadratic": some(0.3, generators) * rng.integers(2),
            "max_unserved_share": rng.choice([0, 0.3, 0.5, 1]),
            "flexible_load_kwh": (0, rng.choice([0, 25, 25, 25])),
            "sell_price": (sell, sell + 3),
            "buy_price": (sell + 3, sell + 12),
            "settle": bool(rng.random() > 0.25),
        }
        if not lossless:
            params["charge_efficiency"], params["discharge_efficiency"] = rng.uniform(0.6, 1, (2, units))
        return params

    return draw


@pytest.fixture
def frames():
    """Thirty days of two homes and a spot price, by the half hour. Days 17-29 are not for training."""
    rng = np.random.default_rng(0)
    time = pd.date_range("2021-03-01", periods=30 * 48, freq="30min")
    later = np.where(np.arange(len(time)) >= 17 * 48, 1.5, 1.0)
    load, solar = rng.uniform(0.1, 1, (2, 2, len(time))) * later
    homes = [
        pd.DataFrame({"time": time, "home": name, "load_kwh": load[i], "solar_kwh": solar[i]})
        for i, name in enumerate("ab")
    ]
    spot = rng.uniform(-0.02, 0.08, len(time)) * later
    spot[20 * 48 + 5], spot[20 * 48 + 9] = 12.0, -1.0
    options = {
        "data": pd.concat(homes),
        "prices": pd.DataFrame({"time": time, "spot": spot}),
        "data_options": {"stamps": "start"},
        "price_options": {"stamps": "start", "unit": "$/kWh"},
    }
    return options, load, solar, spot
