"""Locks on the seeds of a run's folder, so that two trainings at the same time cannot lose an agent."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from storagegym.errors import InputError

PATIENCE_SECONDS = 0.5  # another training may hold a lock for a moment, to see whether it is free


@contextmanager
def locked(out: Path, seeds: Sequence[int], run: str) -> Iterator[None]:
    """Hold these seeds. Other processes may train other seeds of the same `run`."""
    folder = out / ".locks"
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        for seed in seeds:
            held.callback(_take(folder / f"{run}.{seed}.lock", "the same seed").release)
        for path in folder.glob("*.lock"):
            if not path.name.startswith(f"{run}."):
                _take(path, "other settings").release()
        yield


def _take(path: Path, rival: str) -> BaseFileLock:
    lock, out = FileLock(path, timeout=PATIENCE_SECONDS, thread_local=False), path.parents[1]
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"Another training with {rival} is writing to {out}. Use another folder.") from None
    except OSError as error:
        raise InputError(
            f"The file system of {out} cannot lock a file ({error.strerror}), so two trainings could "
            "overwrite each other there. Train into a folder on a local disk, and copy it afterwards."
        ) from None
    return lock
