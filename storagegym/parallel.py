"""Independent jobs, run one by one, in local processes or on a Dask cluster.

A job travels as an object and so does its result, so workers need no shared disk, and import no script.
"""

import io
import pickle
import signal
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import as_completed
from contextlib import closing
from functools import cache, partial
from types import FunctionType
from typing import Any, TypeVar

import cloudpickle
import loky

from storagegym._jit.kernels import inline_again, is_inline
from storagegym._util.checks import require_count
from storagegym.core.system import System
from storagegym.errors import InputError, require
from storagegym.tasks.registry import install, registration_of

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
Finished = Generator[tuple[int, tuple[Any, list[Warning]]], None, None]

MAX_PROCESSES = 1024
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_worker_systems: list[Callable[[], list[System[Any]]]] = []  # in a local worker, what opens those of its pool


def run_jobs(
    function: Callable[[Job], Outcome],
    jobs: Iterable[Job],
    *,
    processes: int = 1,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Outcome]]:
    """Yield `(index, function(job))` as each job finishes. Its errors and warnings are raised here."""
    jobs = list(jobs)
    require_count("jobs", processes, MAX_PROCESSES)
    if scheduler is not None and processes > 1:
        raise InputError("jobs is for this machine and scheduler for a cluster. Give one of them.")
    if not jobs or (scheduler is None and min(processes, len(jobs)) == 1):
        yield from enumerate(map(function, jobs))
        return
    # The systems hold the data, so they go to each worker only once, and a job names them by their places.
    systems: list[System[Any]] = []
    parcels = [_pack((function, job), systems) for job in jobs]
    shared = _pack([(system, registration_of(system)) for system in systems])
    finished = (
        _in_processes(parcels, shared, processes)
        if scheduler is None
        else _on_cluster(parcels, shared, scheduler)
    )
    with closing(finished):
        for index, (outcome, raised) in finished:
            for warning in raised:
                warnings.warn(warning, stacklevel=2)
            yield index, outcome


def _pack(value: Any, systems: list[System[Any]] | None = None) -> bytes:
    """Pickle a value. Its systems are put into `systems` instead, if that is given."""

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, part: Any) -> int | None:
            if systems is None or not isinstance(part, System):
                return None
            if part not in systems:
                systems.append(part)
            return systems.index(part)

        def reducer_override(self, part: Any) -> Any:
            reduced = super().reducer_override(part)
            if reduced is NotImplemented or not (isinstance(part, FunctionType) and is_inline(part)):
                return reduced
            # A script's own piece of a step travels as its code, which the worker's compiler must learn of.
            return *reduced[:-1], partial(_restore_piece, reduced[-1])

    stream = io.BytesIO()
    try:
        Packer(stream).dump(value)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"A job cannot be sent to another process ({error}). Run it in this one.") from None
    return stream.getvalue()


def _restore_piece(restore: Callable[[Any, Any], None], function: Any, state: Any) -> None:
    restore(function, state)
    inline_again(function)


def _open_systems(shared: bytes) -> list[System[Any]]:
    """Unpack the systems in a worker, and register there those that a script has registered."""
    try:
        pairs = pickle.loads(shared)
    except ImportError as error:
        raise InputError(
            f"A worker cannot import a part of this system ({error}). Install it there."
        ) from None
    for _, entry in pairs:
        if entry.env_id:
            install(entry)
            entry.tell_class()
    return [system for system, _ in pairs]


def _run(parcel: bytes, systems: list[System[Any]]) -> tuple[Any, list[Warning]]:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, place: int) -> System[Any]:
            return systems[place]

    function, job = Unpacker(io.BytesIO(parcel)).load()
    with warnings.catch_warnings(record=True) as raised:
        outcome = function(job)
    return outcome, [record.message for record in raised if isinstance(record.message, Warning)]


def _start_worker(shared: bytes) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the client's to answer
    # They are opened in the first job, which can report an error.
    _worker_systems.append(cache(partial(_open_systems, shared)))


def _run_in_worker(parcel: bytes) -> tuple[Any, list[Warning]]:
    return _run(parcel, _worker_systems[0]())


def _in_processes(parcels: list[bytes], shared: bytes, processes: int) -> Finished:
    one_thread = dict.fromkeys(THREAD_LIMITS, "1")
    pool = loky.ProcessPoolExecutor(
        min(processes, len(parcels)), initializer=_start_worker, initargs=(shared,), env=one_thread
    )
    try:
        futures = {pool.submit(_run_in_worker, parcel): index for index, parcel in enumerate(parcels)}
        for future in as_completed(futures):
            yield futures[future], future.result()
    except loky.BrokenProcessPool:
        raise ChildProcessError(
            "A worker process died, perhaps for lack of memory. Run again with fewer jobs."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def _on_cluster(parcels: list[bytes], shared: bytes, scheduler: str) -> Finished:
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
        # As a task, not as scattered data: the scheduler can make it again when the worker that held it dies.
        systems = client.submit(_open_systems, shared)
        futures = {
            client.submit(_run, parcel, systems, pure=False): index for index, parcel in enumerate(parcels)
        }
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures[future], future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise ConnectionError(f"The cluster gave up a job. Check it and run again. {error}") from None
