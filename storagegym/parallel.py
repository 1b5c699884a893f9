"""Independent jobs, run one by one, in local processes or on a Dask cluster.

A job travels as an object and so does its result, so workers need no shared disk.
"""

import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, nullcontext
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryDirectory
from typing import Any, NamedTuple, TypeVar, cast

import cloudpickle  # type: ignore[import-untyped]

from storagegym._util.checks import require_count
from storagegym.core.system import System
from storagegym.errors import InputError, require
from storagegym.tasks.registry import install, registration_of

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
Finished = Generator[tuple[int, tuple[Any, list[Warning]]], None, None]

MAX_PROCESSES = 1024
MAX_ON_WINDOWS = 61  # workers of one pool; further jobs wait for them
PATIENCE_SECONDS = 0.1
BY_NAME = "A worker cannot import this system. Define it and its parts in a module, or run one job at a time."
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def run_jobs(
    function: Callable[[Job], Outcome],
    jobs: Iterable[Job],
    *,
    processes: int = 1,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Outcome]]:
    """Yield `(index, function(job))` as each job finishes. Its errors and warnings are raised here."""
    jobs = list(jobs)
    require_count("--jobs", processes, MAX_PROCESSES)
    if scheduler is not None and processes > 1:
        raise InputError("--jobs is for this machine and --scheduler for a cluster. Give one of them.")
    if not jobs or (scheduler is None and min(processes, len(jobs)) == 1):
        yield from enumerate(map(function, jobs))
        return
    systems: dict[int, System[Any]] = {}
    parcels = [_pack((function, job), systems) for job in jobs]
    finished = (
        _in_processes(parcels, systems, processes)
        if scheduler is None
        else _on_cluster(parcels, systems, scheduler)
    )
    with closing(finished):
        for index, (outcome, raised) in finished:
            for warning in raised:
                warnings.warn(warning, stacklevel=2)
            yield index, outcome


class _Parcel(NamedTuple):
    """A pickled job without its systems. Those hold the data, and go to each worker only once."""

    pickled: bytes
    system_keys: set[int]


def _pack(call: Any, systems: dict[int, System[Any]]) -> _Parcel:
    keys: set[int] = set()

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: Any) -> int | None:
            if not isinstance(value, System):
                return None
            systems[id(value)] = value
            keys.add(id(value))
            return id(value)

    stream = io.BytesIO()
    try:
        Packer(stream).dump(call)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"A job cannot be sent to another process ({error}). Run it in this one.") from None
    return _Parcel(stream.getvalue(), keys)


def _dump_system(system: System[Any]) -> bytes:
    """Its class goes by name, because compiled pieces cannot be copied. A script may have registered it."""
    try:
        return pickle.dumps((system, registration_of(system)))
    except (AttributeError, TypeError, pickle.PicklingError) as error:
        raise InputError(f"{BY_NAME} ({error})") from None


def _load_system(pickled: bytes) -> System[Any]:
    try:
        system, entry = pickle.loads(pickled)
    except (AttributeError, ImportError) as error:
        raise InputError(f"{BY_NAME} ({error})") from None
    if entry.env_id:
        install(entry)
        entry.tell_class()
    return cast(System[Any], system)


def _run(pickled: bytes, systems: Mapping[int, System[Any]]) -> tuple[Any, list[Warning]]:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, key: int) -> System[Any]:
            return systems[key]

    function, job = Unpacker(io.BytesIO(pickled)).load()
    with warnings.catch_warnings(record=True) as raised:
        outcome = function(job)
    return outcome, [record.message for record in raised if isinstance(record.message, Warning)]


_worker_systems: dict[int, System[Any]] = {}


class _NoTerminal(io.TextIOWrapper):
    """Keeps a worker's progress bars off the terminal, where the client draws its own."""

    def isatty(self) -> bool:
        return False


def _start_worker(folder: Path, lifeline: Connection) -> None:
    def end_with_client() -> None:
        lifeline.poll(None)  # returns when the client closes its end, or is killed
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the client's to answer
    sys.stderr = _NoTerminal(sys.stderr.buffer, errors="backslashreplace", line_buffering=True)
    threading.Thread(target=end_with_client, daemon=True).start()
    (folder / "started").touch()


def _run_in_worker(parcel: _Parcel, folder: Path) -> str:
    """The outcome goes through a file. The pool would wait forever for the rest of a half-sent message."""
    for key in parcel.system_keys - _worker_systems.keys():
        _worker_systems[key] = _load_system((folder / str(key)).read_bytes())
    outcome = _run(parcel.pickled, _worker_systems)
    with NamedTemporaryFile(dir=folder, delete=False) as file:
        pickle.dump(outcome, file)
    return file.name


def _collect(finished: Future[str]) -> Any:
    path = Path(next(_as_finished([finished])).result())
    outcome = pickle.loads(path.read_bytes())
    path.unlink()
    return outcome


@contextmanager
def _ctrl_c_postponed() -> Iterator[None]:
    """A new worker inherits this, and so is not interrupted while it imports."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """A new process reads these as it imports NumPy, before any code of ours runs in it."""
    before = {name: os.environ[name] for name in THREAD_LIMITS if name in os.environ}
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
    try:
        yield
    finally:
        for name in THREAD_LIMITS:
            del os.environ[name]
        os.environ.update(before)


def _in_processes(parcels: list[_Parcel], systems: dict[int, System[Any]], processes: int) -> Finished:
    with _pool(systems, min(processes, len(parcels))) as submit:
        futures = {future: i for i, future in enumerate(submit(parcels))}
        for future in _as_finished(futures):
            yield futures[future], _collect(future)


def _as_finished(futures: Iterable[Future[str]]) -> Iterator[Future[str]]:
    """On Windows, a wait without a time limit would not notice Ctrl-C."""
    waiting = set(futures)
    while waiting:
        finished, waiting = wait(waiting, PATIENCE_SECONDS, FIRST_COMPLETED)
        yield from finished


@contextmanager
def standing_workers(system: System[Any], count: int) -> Iterator[Callable[..., list[Outcome]]]:
    """Gives `each(function, jobs)`, for many rounds of short jobs on one system.

    This process does the first job of a round, and so it raises the warnings that the others would repeat.
    """

    def each(function: Callable[[Job], Outcome], jobs: list[Job]) -> list[Outcome]:
        others: list[Any] = submit([_pack((function, job), {}) for job in jobs[1:]])
        return [function(jobs[0]), *(_collect(other)[0] for other in others)]

    with _pool({id(system): system}, count) if count else nullcontext(list) as submit:
        yield each


@contextmanager
def _pool(systems: dict[int, System[Any]], processes: int) -> Iterator[Callable[[list[_Parcel]], list[Any]]]:
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        sys.exit(1)  # a worker that runs an unguarded script; its client names the remedy
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    # Systems go through files: a large argument would block the pipe to a worker that died while starting.
    scratch = TemporaryDirectory(prefix="storagegym-", ignore_cleanup_errors=True)
    folder = Path(scratch.name)
    processes = min(processes, MAX_ON_WINDOWS) if sys.platform == "win32" else processes
    pool = ProcessPoolExecutor(processes, context, _start_worker, (folder, theirs))

    def submit(parcels: list[_Parcel]) -> list[Any]:
        with _one_thread_each(), _ctrl_c_postponed():
            futures = [pool.submit(_run_in_worker, parcel, folder) for parcel in parcels]
            pool.submit(int)  # the pool begins to watch a worker only at the submission after its start
        return futures

    # After an error `ours` closes first, so the pool does not wait for jobs that nobody wants.
    with scratch, theirs, pool, ours:
        for key, system in systems.items():
            (folder / str(key)).write_bytes(_dump_system(system))
        try:
            yield submit
        except BrokenProcessPool:
            raise ChildProcessError(
                "A worker process died, perhaps for lack of memory. Run again with fewer --jobs."
                if (folder / "started").exists()
                else "A worker process died while starting. Each worker imports your script, so put its work "
                'under `if __name__ == "__main__":`, or run one job at a time.'
            ) from None
        pool.shutdown()


def _on_cluster(parcels: list[_Parcel], systems: dict[int, System[Any]], scheduler: str) -> Finished:
    distributed, dask = require("distributed", "cluster"), require("dask", "cluster")
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Give the address that it printed."
        ) from None
    with client, dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        if not client.nthreads():
            warnings.warn(f"The cluster at {scheduler} has no workers yet. Waiting for one.", stacklevel=2)
        # As tasks, not scattered data: the scheduler can make a task again when the worker that held it dies.
        sent = {key: client.submit(_load_system, _dump_system(system)) for key, system in systems.items()}
        futures = {
            client.submit(_run, parcel.pickled, {key: sent[key] for key in parcel.system_keys}, pure=False): i
            for i, parcel in enumerate(parcels)
        }
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures[future], future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise ConnectionError(f"The cluster gave up a job. Check it and run again. {error}") from None
