"""Signs of life during long work. Bars appear only on a terminal's standard error."""

import logging
import multiprocessing
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")

_open_bars: list[Any] = []  # a terminal has room for one live display, which nested bars share


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Show a bar, and give a function that advances the bar by an amount."""
    if not sys.stderr.isatty() or multiprocessing.parent_process():  # a worker's client draws its own
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bars = _open_bars[-1] if _open_bars else Progress(console=Console(stderr=True), transient=True)
    task = bars.add_task(escape(description), total=total)
    _open_bars.append(bars)
    bars.start()
    try:
        yield lambda amount: bars.advance(task, amount)
    finally:
        bars.remove_task(task)
        _open_bars.pop()
        if not _open_bars:
            bars.stop()


def track(items: Iterable[Item], description: str) -> Iterator[Item]:
    """Go through items, with a bar."""
    items = list(items)
    with progress(description, len(items)) as advance:
        for item in items:
            yield item
            advance(1)


@contextmanager
def compiling() -> Iterator[None]:
    """Show that the compiler is at work: by a bar on a terminal, and elsewhere by one line in the log."""
    if not (sys.stderr.isatty() or multiprocessing.parent_process()):
        _announce_compiling()
    with progress("Compiling, which only the first run needs", None):
        yield


@cache
def _announce_compiling() -> None:
    logging.getLogger("storagegym").warning("storagegym is compiling. Later runs will start much faster.")
