import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import storagegym
from storagegym import InputError
from storagegym.tasks.registry import env_ids, registration

SHIPPED = registration("home").agents / "paper" / "ppo"


@pytest.mark.parametrize("env_id", env_ids().values())
def test_each_shipped_agent_beats_idle(env_id):
    result = storagegym.evaluate("ppo", env_id, episodes=4)
    assert (result.returns > result.idle_returns).all()


def test_agents_run_without_torch():
    code = "import sys, storagegym; storagegym.rollout('ppo', 'dispatch'); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_an_agent_saved_in_an_earlier_release_still_plays_the_same(name):
    folder = Path(__file__).parent / name
    expected = json.loads((folder / "returns.json").read_text())
    np.testing.assert_allclose(
        storagegym.evaluate(folder, "dispatch", episodes=3).returns, expected, rtol=1e-7
    )


def edit(folder, **changes):
    path = folder / "agent.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def claim_terabytes(folder):
    with zipfile.ZipFile(folder / "arrays.npz", "w") as archive, archive.open("mean.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "agent.json").unlink(), "no agent.json"),
        (lambda folder: (folder / "agent.json").write_text("[1"), "damaged"),
        (lambda folder: (folder / "agent.json").write_text("[1]"), "damaged"),
        (lambda folder: edit(folder, seed="x"), "damaged.*seed"),
        (lambda folder: edit(folder, format=99), "Upgrade"),
        (lambda folder: edit(folder, wrappers=[{"wrapper": "wrap"}]), "not known"),
        (lambda folder: edit(folder, wrappers=[]), "takes .* numbers"),
        (lambda folder: (folder / "arrays.npz").write_bytes(b"PK\x03\x04"), "plain arrays"),
        (lambda folder: np.savez(folder / "arrays.npz", mean=np.array([{}])), "plain arrays"),
        (lambda folder: np.savez(folder / "arrays.npz", mean=np.zeros(3)), "not a network"),
        (claim_terabytes, "claim 8,000,000,000,000 bytes"),
    ],
)
def test_a_damaged_or_pickled_agent_is_refused(damage, message, tmp_path):
    folder = shutil.copytree(SHIPPED, tmp_path / "agent")
    damage(folder)
    with pytest.raises(InputError, match=message):
        storagegym.evaluate(folder, "home", episodes=1)


def test_an_agent_is_refused_on_another_system():
    with pytest.raises(InputError, match="trained on home/paper"):
        storagegym.evaluate(SHIPPED, "dispatch")
