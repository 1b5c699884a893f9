"""The constants with which the compiled step does the work of a built-in wrapper."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from storagegym.core.fusion import View
from storagegym.core.system import System

ENERGY_OPTIONS = ("energy_price", "energy_slope", "settling_slots")  # those that suit every system


def view_of(
    system: System[Any],
    copied: Sequence[int] = (),
    pooled: Sequence[tuple[int, int]] = (),
    waves: ArrayLike = ((),),
    features: int = 0,
) -> View:
    """Describe an observation as copied columns, means of columns, waves and features."""
    return View(
        np.array(copied, np.uint32),
        np.array(pooled, np.uint32).reshape(-1, 2),
        np.array(waves, np.float32),
        system.params.episode_slots,
        features,
        np.array(system.feature_constants(), np.float64),
        np.zeros((2, 0), np.float32),
    )


def options_record(system: System[Any], values: Mapping[str, Any]) -> np.record:
    """Pack the options of `RelativeReward` that this system's `potential` reads. Those not given are 0."""
    names = [*ENERGY_OPTIONS, *system.shaping_options]
    kind = np.dtype((np.record, [(name, "f8") for name in names]))
    record: np.record = np.array([tuple(values.get(name, 0) for name in names)], kind)[0]
    return record
