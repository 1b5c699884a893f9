"""Claims on the seeds of a run's folder, so that two trainings at the same time cannot lose an agent."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from storagegym._util.files import write_atomically
from storagegym.errors import InputError


@contextmanager
def claimed(out: Path, seeds: Sequence[int], settings: str) -> Iterator[None]:
    """Other processes may train other seeds with the same `settings`. A lock ends with its process."""
    folder = out / ".claims"
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        # Some network file systems have no locks.
        with suppress(NotImplementedError), FileLock(folder / "all"):
            running = [path for path in folder.glob("*.lock") if _is_held(path)]
            for path in running:
                theirs, *taken = path.with_suffix(".txt").read_text().split()
                if theirs != settings or {*map(int, taken)} & {*seeds}:
                    what = "the same seed" if theirs == settings else "other settings"
                    raise InputError(f"Another training with {what} is writing to {out}. Use another --out.")
            free = next(
                one for one in (folder / f"{number}.lock" for number in count()) if one not in running
            )
            write_atomically(free.with_suffix(".txt"), " ".join([settings, *map(str, seeds)]).encode())
            held.enter_context(FileLock(free, thread_local=False))
        yield


def _is_held(path: Path) -> bool:
    try:
        with FileLock(path, timeout=0):
            return False
    except Timeout:
        return True
