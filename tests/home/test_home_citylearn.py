"""The download, with pip and a made-up wheel in a folder of the test's own."""

import hashlib
import json
import os
import subprocess
import zipfile

import gymnasium as gym
import numpy as np
import pytest

import storagegym
from storagegym import InputError
from storagegym.data.reader import load_series
from storagegym.data.sets import citylearn
from storagegym.tasks.registry import all_tasks, env_ids

ROWS = 40 * 24


@pytest.fixture
def wheel(tmp_path, monkeypatch):
    """pip finds this file and nothing else, and the cache is empty."""
    (path := tmp_path / "index" / citylearn.WHEEL).parent.mkdir()
    homes = {
        f"Building_{home}": {
            "energy_simulation": f"{home}.csv",
            "pv": {"attributes": {"nominal_power": home}},
        }
        for home in range(1, 18)
    }
    hours = (np.arange(ROWS) + 23) % 24 + 1
    with zipfile.ZipFile(path, "w") as file:
        file.writestr(
            "CityLearn-2.1.2.dist-info/METADATA", "Metadata-Version: 2.1\nName: CityLearn\nVersion: 2.1.2\n"
        )
        file.writestr("CityLearn-2.1.2.dist-info/WHEEL", "Wheel-Version: 1.0\nTag: py3-none-any\n")
        file.writestr(f"{citylearn.FOLDER}/schema.json", json.dumps({"buildings": homes}))
        prices = "".join(f"{hour / 100},9\n" for hour in hours)
        file.writestr(f"{citylearn.FOLDER}/pricing.csv", f"Electricity Pricing [$/kWh],Later\n{prices}")
        for home in range(1, 18):
            rows = "".join(f"{hour},{hour / 10},{100 * (hour == 13)}\n" for hour in hours)
            header = "Hour,Equipment Electric Power [kWh],Solar Generation [W/kW]\n"
            file.writestr(f"{citylearn.FOLDER}/{home}.csv", header + rows)
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(path.parent))
    monkeypatch.setenv("STORAGEGYM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(citylearn, "SHA256", hashlib.sha256(path.read_bytes()).hexdigest())
    return path


def test_nothing_is_downloaded_unasked(wheel):
    with pytest.raises(InputError, match="storagegym data fetch citylearn"):
        all_tasks()["home/citylearn"].system()
    assert not citylearn.wheel_path().exists()


def test_the_homes_are_fetched_once_and_serve_every_system(wheel):
    path = citylearn.fetch()
    wheel.unlink()
    assert citylearn.fetch() == path
    assert np.nansum(load_series("citylearn").load[0]) == pytest.approx(40 * 30)

    options = {"start": "2016-08-01", "home": "13"}
    run = storagegym.rollout("idle", "home", options=options, preset="citylearn")
    assert (run["load"][0], run["solar"][13], run["buy_price"][5]) == pytest.approx((2.4, 1.3, 0.05))
    other = storagegym.rollout("idle", "home", options=options, preset="tou", data="citylearn")
    assert other["buy_price"][0] == 0.0994
    episodes = all_tasks()["home/citylearn"].system().episodes
    assert {episodes.describe(origin)["home"] for origin in episodes.origins} == {
        "11",
        "13",
        "14",
        "16",
        "17",
    }
    for name in ("home", "aggregator", "dispatch", "neighborhood"):
        assert np.isfinite(gym.make(env_ids()[name], data="citylearn").reset(seed=0)[0]).all()

    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match=r"damaged.*fetch"):
        load_series("citylearn")


@pytest.mark.parametrize(
    ("fault", "message"), [("offline", "online"), ("another file", "SHA256"), ("Ctrl-C", "interrupted")]
)
def test_a_failed_download_keeps_nothing_and_says_why(wheel, monkeypatch, fault, message):
    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    if fault == "offline":
        wheel.unlink()
    elif fault == "another file":
        with zipfile.ZipFile(wheel, "a") as file:
            file.writestr("more.txt", "")
    else:
        monkeypatch.setattr(subprocess, "run", interrupted)
    with pytest.raises(InputError, match=message) as error:
        citylearn.fetch()
    assert citylearn.PAGE in str(error.value) and str(citylearn.wheel_path().parent) in str(error.value)
    assert not any(citylearn.wheel_path().parent.glob("*"))
