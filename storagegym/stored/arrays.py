"""Files of plain arrays. Nothing in them is pickled."""

import io
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from storagegym._util.files import write_atomically
from storagegym.errors import InputError

MAX_BYTES = 2**30


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write arrays by name into one compressed file."""
    packed = io.BytesIO()
    np.savez_compressed(packed, **arrays)
    write_atomically(path, packed.getvalue())


def read_arrays(path: Path) -> dict[str, Any]:
    """Read the arrays of a file, or refuse a damaged one."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as packed:
            _require_honest_sizes(packed.zip)
            return dict(packed)
    except (OSError, ValueError, EOFError, TypeError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} cannot be read as plain arrays ({error}). Restore it, or delete it."
        ) from None


def _require_honest_sizes(archive: Any) -> None:
    """Refuse headers that claim huge arrays, which NumPy would allocate before it reads them."""
    claimed = 0
    for name in archive.namelist():
        with archive.open(name) as member:
            major, _ = np.lib.format.read_magic(member)
            read_header = (
                np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
            )
            shape, _, dtype = read_header(member)
        claimed += math.prod(max(abs(length), 1) for length in shape) * max(dtype.itemsize, 1)
    if claimed > MAX_BYTES:
        raise ValueError(f"they claim {claimed:,} bytes, and the limit is {MAX_BYTES:,}")
