"""The CPU time and the memory that `load_series` takes, each time in a new process."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

ROWS = 500_000
# Linux's VmHWM is the peak of this program alone, while ru_maxrss keeps that of the parent.
PROGRAM = """
import sys, time, warnings
from storagegym import load_series
warnings.simplefilter("ignore")
start = time.process_time()
load_series(sys.argv[1])
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
print([time.process_time() - start, peak])
"""


def measure(data: str | None) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        table, random = Path(folder, "meter.csv"), np.random.default_rng(0)
        energies = {name: random.random(ROWS).round(3) / 10 for name in ("load_kwh", "solar_kwh")}
        pd.DataFrame({"time": pd.date_range("2015-01-01", periods=ROWS, freq="5min"), **energies}).to_csv(
            table, index=False, float_format="%.4f"
        )
        yield [f"A table of {ROWS:,} rows", *_best_of_three(table)]
    if data:
        yield ["The measured homes", *_best_of_three(Path(data))]


def _best_of_three(source: Path) -> list[str]:
    command = [sys.executable, "-c", PROGRAM, source]
    seconds, kilobytes = np.min([json.loads(subprocess.check_output(command)) for _ in range(3)], axis=0)
    size = sum(file.stat().st_size for file in (source.iterdir() if source.is_dir() else [source]))
    return [f"{size / 1e6:.0f} MB", f"{seconds:.1f} s", f"{kilobytes / 1e3:.0f} MB"]
