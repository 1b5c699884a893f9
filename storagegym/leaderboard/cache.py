"""The hindsight returns that are already solved, a small file for each episode.

Files appear whole and are never changed, so parallel runs need no locks. The cache only saves time:
what is damaged is solved again, and what cannot be written is not kept.
"""

import hashlib
import json
import os
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs

import storagegym
from storagegym.envs.system import System
from storagegym.files import write_atomically
from storagegym.leaderboard.conditions import digest


class HindsightCache:
    def __init__(self, system: System[Any], options: Mapping[str, Any]) -> None:
        # Runs of any length share their episodes, so each episode is kept under its own seed.
        self.key = digest([system.digest(), options, _source_digest(system.name)])
        root = os.environ.get("STORAGEGYM_CACHE") or platformdirs.user_cache_dir("storagegym")
        self.folder = Path(root) / "hindsight" / f"{system.name}-{self.key}"
        self.writable = True

    def get(self, seed: int) -> float | None:
        try:
            value, check = json.loads((self.folder / f"{seed}.json").read_bytes())
            return float(value) if check == digest([self.key, seed, value]) else None
        except (OSError, TypeError, ValueError):
            return None

    def put(self, seed: int, value: float) -> None:
        if not self.writable:
            return
        try:
            text = json.dumps([value, digest([self.key, seed, value])])
            write_atomically(self.folder / f"{seed}.json", text.encode())
        except OSError as error:
            self.writable = False
            warnings.warn(
                f"Hindsight results are not kept: {self.folder} cannot be written ({error.strerror}). "
                "Set STORAGEGYM_CACHE to a folder that can.",
                stacklevel=2,
            )


@cache
def _source_digest(system_name: str) -> str:
    """Whoever edits a model or its solver gets new optima, with no version to remember to raise."""
    package, hashed = Path(storagegym.__file__).parent, hashlib.sha256()
    for folder in ("data", "envs", f"envs/{system_name}", "baselines", f"baselines/{system_name}"):
        for path in sorted((package / folder).glob("*.py")):
            hashed.update(path.read_bytes())
    return hashed.hexdigest()
