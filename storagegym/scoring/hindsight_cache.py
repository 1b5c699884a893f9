"""The hindsight returns that scores rest on. Each is solved once, and kept in a small file.

Files appear whole and are never changed, so parallel runs need no locks. The cache only saves time:
what is damaged is solved again, and what cannot be written is not kept.
"""

import json
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from storagegym._jit.code_digest import code_digest
from storagegym._util.arrays import Floats
from storagegym._util.digests import digest
from storagegym._util.files import cache_folder, write_atomically
from storagegym._util.progress import track
from storagegym.baselines.hindsight import Bound, bound_of, solver_of
from storagegym.core.system import System
from storagegym.stored.behaviour import behaviour, step_digest
from storagegym.stored.conditions import usual_view


class HindsightCache:
    """The solved episodes of one system, under one solver with its options."""

    def __init__(self, system: System[Any], options: Mapping[str, Any]) -> None:
        # Runs of any length share their episodes, so each episode is kept under its own seed.
        # Whoever edits a model or its solver gets new optima, with no version to remember to raise.
        solver = code_digest(solver_of(system), type(system).fields)
        code = step_digest(system.seen_with(usual_view(system))), solver
        self.key = digest([system.digest(), behaviour(system), code, options, Bound._fields])
        self.folder = cache_folder() / "hindsight" / f"{system.name}-{self.key}"
        self.writable = True

    def get(self, seed: int) -> Bound | None:
        """Look up an episode, or give None."""
        try:
            value, check = json.loads((self.folder / f"{seed}.json").read_bytes())
            return Bound(*value) if check == digest([self.key, seed, value]) else None
        except (OSError, TypeError, ValueError):
            return None

    def put(self, seed: int, value: Bound) -> None:
        """Keep a solved episode, if the folder can be written."""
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


def hindsight_bounds(system: System[Any], episodes: int, seed: int, **options: Any) -> Floats:
    """Solve or look up each episode, and return a row for each field of `Bound`."""
    cache, bounds = HindsightCache(system, options), []
    for episode in track(range(seed, seed + episodes), f"hindsight on {system.name}"):
        bound = cache.get(episode)
        if bound is None:
            bound = bound_of(system, episode, options)
            cache.put(episode, bound)
        bounds.append(bound)
    return np.array(bounds).T
