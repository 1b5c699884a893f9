"""A stack's built-in wrappers as one overlay, whose work the compiled step does in passing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from storagegym.core.batch import Batch
from storagegym.core.fusion import Overlay, Shaping, View
from storagegym.core.system import System

ENERGY_OPTIONS = ("energy_price", "energy_slope", "settling_slots")  # those that suit every system


def view_of(
    system: System[Any],
    copied: Sequence[int] = (),
    pooled: Sequence[tuple[int, int]] = (),
    waves: ArrayLike = ((),),
    features: int = 0,
) -> View:
    return View(
        np.array(copied, np.uint32),
        np.array(pooled, np.uint32).reshape(-1, 2),
        np.array(waves, np.float32),
        system.params.episode_slots,
        features,
        np.array(system.feature_constants(), np.float64),
        np.zeros((2, 0), np.float32),
    )


def joined_view(system: System[Any], views: Sequence[View]) -> View | None:
    """A view that selects columns, one that adds some, and one that standardises them, or some of these."""
    whole = view_of(system, range(system.layout.size))
    if views and views[-1].standard.size:
        inner = joined_view(system, views[:-1] or [whole])
        return inner and inner._replace(standard=views[-1].standard)
    selecting, *adding = views if views and len(views[0].copied) else (whole, *views)
    if not views or len(adding) > 1 or any(view.standard.size for view in views):
        return None
    return adding[0]._replace(copied=selecting.copied, pooled=selecting.pooled) if adding else selecting


def idle_state(batch: Batch) -> Any:
    """It shares the batch's inputs, and has no storage that would only rest."""
    driver, state = batch.system.driver, batch.system.new_state(batch.rows)
    shared = {name: getattr(batch.state, name) for name in driver.inputs}
    return state._replace(**shared, **{name: np.zeros((batch.rows, 0)) for name in driver.resting})


def options_record(system: System[Any], values: Mapping[str, Any]) -> np.record:
    """The options of `RelativeReward` that this system's `potential` reads. Those not given are 0."""
    names = [*ENERGY_OPTIONS, *system.shaping_options]
    kind = np.dtype((np.record, [(name, "f8") for name in names]))
    record: np.record = np.array([tuple(values.get(name, 0) for name in names)], kind)[0]
    return record


def overlay_of(batch: Batch, view: View | None, keeps_raw: bool, shaping: Shaping | None) -> Overlay:
    options = options_record(batch.system, {})
    unshaped = Shaping(np.zeros((batch.rows, 0)), 0.0, 0.0, 0.0, 0, 0.0, 0.0, False, options)
    return Overlay(
        view or view_of(batch.system),
        keeps_raw,
        shaping is not None,
        shaping or unshaped,
        batch.state if shaping is None else idle_state(batch),
        np.zeros(batch.system.action_size, np.float32),
    )
