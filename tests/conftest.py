import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

MEASURED = Path(os.environ.get("STORAGEGYM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def measured():
    """The folder of third parties' data, which is no part of the project."""
    if not MEASURED.is_dir():
        pytest.skip("set STORAGEGYM_TEST_DATA to a folder with the Ausgrid and AEMO files")
    return MEASURED


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["STORAGEGYM_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def homes():
    """Sixty days of six made-up homes at half an hour, in the plain layout."""
    random = np.random.default_rng(0)
    time = pd.date_range("2021-03-01", periods=60 * 48, freq="30min")
    hour = time.hour.to_numpy() + time.minute.to_numpy() / 60
    evening, daylight = np.exp(-((hour - 19) ** 2) / 8), np.clip(np.sin((hour - 6) * np.pi / 12), 0, None)
    frames = [
        pd.DataFrame(
            {
                "time": time,
                "home": f"h{home}",
                "load_kwh": (0.2 + evening) * random.uniform(0.5, 1.5, len(time)),
                "solar_kwh": daylight * random.uniform(0.2, 1.0, len(time)),
            }
        )
        for home in range(6)
    ]
    return pd.concat(frames, ignore_index=True)
