import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def write(tmp_path):
    """Write lines, or a frame, to a file."""

    def write(content, name="meter.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        if isinstance(content, pd.DataFrame):
            content.to_csv(path, index=False, encoding=encoding)
        else:
            path.write_bytes("\n".join(content).encode(encoding))
        return path

    return write


@pytest.fixture
def meter():
    """Three days of hours in the plain layout. The 13th settles the order of day and month."""
    random = np.random.default_rng(0)
    load, solar = random.uniform(0.1, 2, (2, 72)).round(3)
    time = pd.date_range("2024-01-11", periods=72, freq="h")
    return pd.DataFrame({"time": time, "load_kwh": load, "solar_kwh": solar})


@pytest.fixture
def home():
    """Two days of hours, with solar only by day, and the flows that a meter at the grid would see."""
    time = pd.date_range("2024-05-13", periods=48, freq="h")
    load = np.random.default_rng(1).uniform(0.2, 1.5, 48).round(3)
    solar = (2.4 * np.clip(np.sin((time.hour - 6) * np.pi / 12), 0, None)).to_numpy().round(3)
    net = (load - solar).round(3)
    flows = {"load": load, "solar": solar, "net": net, "taken": net.clip(0), "given": (-net).clip(0)}
    return pd.DataFrame({"time": time} | flows)
