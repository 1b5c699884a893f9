import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import pytest

from storagegym import ConvergenceWarning, InputError, make_leaderboard
from storagegym.parallel import run_jobs
from storagegym.tasks.registry import find_task

pytestmark = pytest.mark.slow


def test_serial_jobs_run_only_as_they_are_asked_for():
    done = []
    results = run_jobs(lambda job: done.append(job) or 2 * job, [3, 4])
    assert (next(results), done) == ((0, 6), [3])
    assert list(results) == [(1, 8)]


def test_workers_get_each_system_once_and_one_thread_and_pass_warnings_on(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")

    def work(job):
        system, number = job
        system.visits = getattr(system, "visits", 0) + 1
        if number == 5:
            warnings.warn("not there yet", ConvergenceWarning, stacklevel=1)
        return number, system.visits, os.getpid(), os.environ["OMP_NUM_THREADS"]

    system = find_task("home").system()
    with pytest.warns(ConvergenceWarning, match="not there yet"):
        results = dict(run_jobs(work, [(system, number) for number in range(6)], processes=2))
    numbers, visits, processes, threads = zip(*(results[index] for index in range(6)), strict=True)
    assert numbers == tuple(range(6))
    assert visits.count(1) == len(set(processes))
    assert os.getpid() not in processes
    assert (set(threads), os.environ["OMP_NUM_THREADS"]) == ({"1"}, "7")


@pytest.mark.parametrize(("job", "error"), [("refuse", InputError), ("die", ChildProcessError)])
def test_a_failed_job_ends_the_others_at_once(job, error, tmp_path):
    marker = tmp_path / "waited"

    def work(job):
        if job == "refuse":
            raise InputError("no")
        if job == "die":
            os._exit(1)
        time.sleep(60)
        marker.touch()

    with pytest.raises(error):
        list(run_jobs(work, ["wait", job], processes=2))
    assert not marker.exists()


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"processes": 0}, "jobs cannot be 0"),
        ({"processes": 2, "scheduler": "tcp://127.0.0.1:1"}, "Give one of them"),
        ({"processes": 2}, "cannot be sent"),
    ],
)
def test_what_cannot_run_is_refused(how, message):
    with pytest.raises(InputError, match=message):
        list(run_jobs(id, [threading.Lock(), None], **how))


def test_workers_are_deaf_to_ctrl_c_and_the_client_is_not():
    def is_deaf(job):
        return signal.getsignal(signal.SIGINT) == signal.SIG_IGN

    assert [outcome for _, outcome in run_jobs(is_deaf, range(2), processes=2)] == [True, True]
    assert not is_deaf(None)


def test_leaving_while_workers_send_large_results_does_not_hang():
    script = (
        "from storagegym.parallel import run_jobs\n"
        "for count, (_, outcome) in enumerate(run_jobs(bytes, [5_000_000] * 100, processes=2)):\n"
        "    if count == 10: break\n"
        "print(len(outcome))"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script], timeout=300)) == 5_000_000


def test_workers_begin_on_different_systems_and_the_rows_stay_the_same(monkeypatch):
    begun = []

    def in_this_process(function, works, **how):
        begun.append([work.args[0].problem.system.name for work in works[:3]])
        return run_jobs(function, works)

    monkeypatch.setattr("storagegym.leaderboard.comparison.run_jobs", in_this_process)
    one, two = (
        make_leaderboard(tasks=["home/paper", "dispatch/paper"], episodes=2, episode_slots=4, jobs=jobs)
        for jobs in (1, 2)
    )
    assert begun == [["home", "home", "home"], ["home", "dispatch", "home"]]
    assert one.to_frame()[["policy", "cost"]].equals(two.to_frame()[["policy", "cost"]])
