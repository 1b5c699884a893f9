"""Choosing many columns of each row at once, which is most of the work in a step of a team."""

import numpy as np
from numpy.typing import NDArray

from storagegym._jit.kernels import kernel, over_rows
from storagegym._util.arrays import Floats32, Ints

WIDTH = 8  # numbers that one instruction copies
SHORTEST = 4  # of the runs of columns that are worth such a copy
AT_ONCE = 4  # rows that share the look-up of a column
Places = NDArray[np.uint32]


class Columns:
    """Selects `rows[:, chosen]`, several times faster than NumPy does."""

    def __init__(self, chosen: Ints) -> None:
        self.shape, self._all = chosen.shape, chosen.ravel().astype(np.uint32)
        runs: list[list[int]] = []  # where each begins in the source and in the target, and its length
        for place, column in enumerate(self._all.tolist()):
            if runs and runs[-1][2] < WIDTH and column == runs[-1][0] + runs[-1][2]:
                runs[-1][2] += 1
            else:
                runs.append([column, place, 1])
        self._runs = np.array([run[:2] for run in runs if run[2] >= SHORTEST], np.uint32).reshape(-1, 2)
        singles = [
            (start + i, to + i) for start, to, length in runs if length < SHORTEST for i in range(length)
        ]
        self._singles = np.array(singles, np.uint32).reshape(-1, 2)

    def of(self, rows: Floats32) -> Floats32:
        chosen = np.empty((len(rows), *self.shape), np.float32)
        _choose(rows, self._all, self._runs, self._singles, chosen.reshape(len(rows), len(self._all)))
        return chosen


@over_rows
def _copy_runs(source: Floats32, runs: Places, target: Floats32) -> None:
    """Copy runs of columns. A short one takes along what follows it, which a later copy overwrites."""
    for run in range(len(runs)):
        start, to = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
        for i in range(WIDTH):
            target[to + np.uint64(i)] = source[start + np.uint64(i)]


def _choose_in_rows(rows: Floats32, columns: Places, runs: Places, singles: Places, chosen: Floats32) -> None:
    source, target, done = rows.reshape(-1), chosen.reshape(-1), 0
    width, count = rows.shape[1], len(columns)
    while (len(rows) - done - AT_ONCE) * min(width, count) >= WIDTH:  # room to copy more than is needed
        for row in range(done, done + AT_ONCE if len(runs) else done):
            _copy_runs(source[row * width :], runs, target[row * count :])
        for single in range(len(singles)):
            start, to = singles[single, 0], singles[single, 1]
            for i in range(AT_ONCE):
                chosen[np.uint64(done + i), to] = rows[np.uint64(done + i), start]
        done += AT_ONCE
    for row in range(done, len(rows)):
        for i in range(count):
            chosen[row, i] = rows[row, columns[i]]


_choose = kernel(_choose_in_rows, _nrt=False)
