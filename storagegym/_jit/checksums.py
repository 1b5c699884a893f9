"""Checksums for numba's files of machine code. It loads them unchecked, and a damaged one would crash it."""

import glob
import hashlib
import json
from contextlib import suppress
from pathlib import Path

from storagegym._util.files import write_atomically


class CachedCode:
    """The files of one compiled function, whose names hold its `name`."""

    def __init__(self, folder: str, name: str) -> None:
        self.folder, self.name = Path(folder), name
        self.sums = self.folder / f"{name}.sums"

    @property
    def exists(self) -> bool:
        return bool(self._files())

    def _files(self) -> list[Path]:
        return list(self.folder.glob(f"*{glob.escape(self.name)}*.nb[ic]"))

    def discard_if_damaged(self) -> None:
        """Delete the files unless they match their checksums. Raises OSError if a damaged one stays."""
        with suppress(OSError, ValueError, AttributeError):
            stored = json.loads(self.sums.read_bytes())
            if stored and all(_checksum(self.folder / name) == value for name, value in stored.items()):
                return
        for file in self._files():
            file.unlink(missing_ok=True)

    def vouch(self) -> None:
        """Record the checksums of the files that numba has just written."""
        with suppress(OSError):
            sums = {file.name: _checksum(file) for file in self._files()}
            write_atomically(self.sums, json.dumps(sums).encode())


def _checksum(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()
