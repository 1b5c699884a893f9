"""The same results from one process, from several, from a cluster, and after a kill."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

# Of the processes with a FUSE, the first to get halfway through a second job of this policy is killed.
MINE = """
import os, signal
import numpy as np

def policy(observations):
    if "FUSE" in os.environ:
        os.environ["CALLS"] = os.environ.get("CALLS", "") + "."
    if len(os.environ.get("CALLS", "")) == 18:
        try:
            os.unlink(os.environ["FUSE"])
        except FileNotFoundError:
            pass
        else:
            os.kill(os.getpid(), signal.SIGKILL)
    return np.tanh(observations[:, :1] - observations[:, 1:2])
"""
SWEEP = (
    "evaluate mine:policy lyapunov storagegym/Home-v0 --episodes 3 --set episode_slots=12 "
    "--sweep max_charge_kw=1,2,3,4"
)

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")]


@pytest.fixture
def serial(run, returns, tmp_path, monkeypatch):
    """The results of one process. Its hindsight cache is not left for the run that is compared."""
    Path("mine.py").write_text(MINE)
    Path("fuse").touch()
    monkeypatch.setenv("STORAGEGYM_CACHE", str(tmp_path / "first-cache"))
    run(f"{SWEEP} --out serial")
    monkeypatch.setenv("STORAGEGYM_CACHE", str(tmp_path / "second-cache"))
    assert len(returns("serial")) == 16
    return returns("serial")


def test_local_processes(run, returns, serial):
    run(f"{SWEEP} --out parallel --jobs 2")
    assert returns("parallel") == serial


def test_a_killed_run_resumes(run, returns, serial, tmp_path):
    command = [sys.executable, "-m", "storagegym", *SWEEP.split(), "--out", "killed"]
    assert subprocess.run(command, env=os.environ | {"FUSE": str(tmp_path / "fuse")}).returncode == -9
    finished = {path: path.stat().st_ino for path in Path("killed").glob("*/*")}
    assert len(finished) == 3
    run(f"{SWEEP} --out killed --resume")
    assert returns("killed") == serial
    assert {path: path.stat().st_ino for path in finished} == finished


def test_a_cluster_that_loses_a_worker(run, returns, serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    elsewhere = tmp_path / "elsewhere"  # where neither the user's module nor the results can be found
    elsewhere.mkdir()
    environment = os.environ | {"FUSE": str(tmp_path / "fuse"), "STORAGEGYM_CACHE": str(elsewhere / "cache")}
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        cluster = stack.enter_context(
            distributed.LocalCluster(n_workers=0, host="127.0.0.1", scheduler_kwargs=no_dashboard)
        )
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command += ["--no-nanny", "--nthreads", "1", "--local-directory", str(tmp_path / "scratch")]
        workers = []
        for _ in range(2):
            workers.append(stack.enter_context(subprocess.Popen(command, cwd=elsewhere, env=environment)))
            stack.callback(workers[-1].kill)
        cluster.wait_for_workers(2, timeout=120)
        run(f"{SWEEP} --out cluster --scheduler {cluster.scheduler_address}")
        assert {worker.poll() for worker in workers} == {None, -9}
    assert returns("cluster") == serial
    assert list(elsewhere.iterdir()) == []


def test_a_scheduler_that_does_not_answer(run):
    dask = pytest.importorskip("dask")
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))  # ours, and never listening
        result = run(f"evaluate idle home --scheduler tcp://127.0.0.1:{closed.getsockname()[1]}", status=1)
    assert result.stderr.startswith("Error: No Dask scheduler answers")
