import os
import shlex
import shutil
import sys
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from storagegym.agents.learners import ALGORITHMS
from storagegym.cli import app
from storagegym.data.sets.catalog import DATA_SETS
from storagegym.stored import checkpoints as stored
from storagegym.tasks import registry

ROOT = Path(__file__).parents[1]
MEASURED = Path(os.environ.get("STORAGEGYM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def measured():
    """The folder of third parties' data, which is no part of the project."""
    if not MEASURED.is_dir():
        pytest.skip("set STORAGEGYM_TEST_DATA to a folder with the Ausgrid and AEMO files")
    return MEASURED


@pytest.fixture(scope="session")
def manual():
    """The text of a page on one line, for tests of the figures that it states."""
    return lambda page: " ".join((ROOT / "docs" / f"{page}.md").read_text("utf-8").split())


@pytest.fixture
def interrupt_after(monkeypatch):
    """Makes training stop, as at Ctrl-C, once it has written this many checkpoints."""
    write = stored.write_arrays

    def arrange(checkpoints):
        def write_and_stop(path, arrays):
            write(path, arrays)
            if len(arrays["curve"]) == checkpoints:
                raise KeyboardInterrupt

        monkeypatch.setattr(stored, "write_arrays", write_and_stop)

    return arrange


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


@pytest.fixture(scope="session")
def desk(tmp_path_factory, homes):
    """A folder with the files that the manual's commands name."""
    folder = tmp_path_factory.mktemp("desk")
    for name in ("ausgrid", "aemo"):
        (folder / name).mkdir()
    dated = homes.assign(time=homes["time"] - (pd.Timestamp("2021-04-15") - pd.Timestamp("2013-03-01")))
    dated.to_csv(folder / "ausgrid" / "homes.csv", index=False)
    one = dated[dated["home"] == "h0"].drop(columns="home")
    one.to_csv(folder / "my_meter.csv", index=False)
    one[["time"]].assign(sell_price=one["load_kwh"] / 10).to_csv(folder / "aemo" / "prices.csv", index=False)
    (folder / "my_module.py").write_text("def policy(observation):\n    return [0.1]\n")
    for agent in ("paper/ppo", "tou/es"):
        shutil.copytree(registry.registration("home").agents / agent, folder / "runs/home" / agent / "seed-0")
    return folder


@pytest.fixture
def run_small(desk, tmp_path, monkeypatch):
    """Runs a command of the manual at a small size."""

    def run(command):
        monkeypatch.chdir(shutil.copytree(desk, tmp_path / "desk"))
        monkeypatch.setattr(sys, "path", sys.path.copy())
        words = [word for word in shlex.split(command, comments=True)[1:] if word != "--quick"]
        short = ["--episodes=2", "--set=episode_slots=6", "--jobs=1"]
        if words[0] == "train":
            pytest.importorskip("stable_baselines3")
            short += ["--steps=1", "--seeds=1", "--out=trained"]
        if words[:2] == ["leaderboard", "results"]:
            task = words[words.index("--task") + 1] if "--task" in words else "dispatch/paper"
            shutil.copytree(next(ROOT.glob(f"results/{task.replace('/', '-')}-*")), "results/stored")
            short = []
        words += {"reproduce": ["--quick"], "plot": [], "data": [], "list": []}.get(words[0], short)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*has no room for the task's episodes")
            result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == 0 and result.stdout, result.output

    return run


@pytest.fixture(autouse=True)
def private_registry():
    """What a test registers is gone after it."""
    tables = [
        registry.REGISTERED,
        gymnasium.registry,
        ALGORITHMS,
        DATA_SETS,
    ]
    before = [dict(table) for table in tables]
    yield
    for table, kept in zip(tables, before, strict=True):
        table.clear()
        table.update(kept)
    for entry in registry.REGISTERED.values():
        entry.tell_class()
