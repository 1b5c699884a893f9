"""The hindsight returns that are already solved, a small file for each episode.

Files appear whole and are never changed, so parallel runs need no locks. The cache only saves time:
what is damaged is solved again, and what cannot be written is not kept.
"""

import json
import warnings
from collections.abc import Mapping
from typing import Any

from storagegym.baselines.hindsight import Bound, solver_of
from storagegym.envs.identity import behaviour
from storagegym.envs.system import System
from storagegym.files import cache_folder, write_atomically
from storagegym.fingerprints import code_digest, digest


class HindsightCache:
    def __init__(self, system: System[Any], options: Mapping[str, Any]) -> None:
        # Runs of any length share their episodes, so each episode is kept under its own seed.
        # Whoever edits a model or its solver gets new optima, with no version to remember to raise.
        parts = [solver_of(system), type(system).fields, system.driver.dynamics, system.physics]
        if not system.built_in:  # its inputs may change on days that `behaviour` does not play
            parts += [system.source, system.episodes.origins, system.driver.phases["inputs"]]
        code = code_digest(*parts)
        self.key = digest([system.digest(), behaviour(system), code, options, Bound._fields])
        self.folder = cache_folder() / "hindsight" / f"{system.name}-{self.key}"
        self.writable = True

    def get(self, seed: int) -> Bound | None:
        try:
            value, check = json.loads((self.folder / f"{seed}.json").read_bytes())
            return Bound(*value) if check == digest([self.key, seed, value]) else None
        except (OSError, TypeError, ValueError):
            return None

    def put(self, seed: int, value: Bound) -> None:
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
