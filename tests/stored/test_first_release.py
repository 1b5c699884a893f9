"""What the earlier releases showed and stored. The files beside this one are never edited."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import storagegym
from storagegym.stored.arrays import read_arrays
from storagegym.stored.conditions import Conditions
from storagegym.tasks.registry import find_task

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent


@pytest.mark.filterwarnings("ignore::storagegym.DataWarning")
@pytest.mark.parametrize(("name", "expected"), json.loads((HERE / "fingerprints.json").read_text()).items())
def test_its_tasks_keep_their_fingerprints(name, expected, request):
    task, data, prices = find_task(name), None, None
    if task.measured:
        folder = request.getfixturevalue("measured")
        data, prices = folder / "ausgrid", folder / "aemo_nsw_30min" if task.market else None
    # Its limit of export cut what two of these homes had measured. That limit must now be asked for.
    old = {"max_export_kw": 5} if name == "home/measured" else {}
    assert Conditions.of(task.system(data, prices, **old), task.episodes, task.seed).fingerprint == expected


def test_its_results_keep_their_scores_and_their_files(tmp_path):
    folder = shutil.copytree(HERE.parent / "leaderboard" / "format-1", tmp_path / "results")
    stored = {path: path.read_bytes() for path in folder.iterdir()}
    idle, best, agent = (np.mean(json.loads(stored[folder / f"{name}.result.json"])["returns"])
                         for name in ("idle", "hindsight", "ppo.seed0"))  # fmt: skip
    episodes = len(json.loads(stored[folder / "idle.result.json"])["returns"])
    rows = storagegym.compare([], "dispatch", episodes, folder, controllers=False).to_frame()
    assert rows.set_index("policy")["score"]["ppo"] == pytest.approx((agent - idle) / (best - idle))
    assert {path: path.read_bytes() for path in folder.iterdir()} == stored


def test_its_training_checkpoint_is_taken_up(tmp_path):
    """It is from `storagegym train home --steps 32768`, interrupted halfway."""
    (tmp_path / "seed-0").mkdir()
    curve = read_arrays(Path(shutil.copy(HERE / "checkpoint.npz", tmp_path / "seed-0")))["curve"]
    agent = storagegym.train("home/paper", "ppo", steps=32768, out=tmp_path)
    assert agent.description.curve[:8] == [tuple(point) for point in curve]
    assert agent.description.steps == 32768
