"""A model of how the net load strays from its forecast, fitted on days that are not scored."""

from typing import Any, NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._util.arrays import Floats
from storagegym.core.batch import Batch
from storagegym.errors import InputError
from storagegym.systems.home.baselines.outlook import persistence
from storagegym.systems.home.system import Home

FITTED_DAYS = 1024
FEWEST_DAYS = 28  # of a file's training split, counted over all homes
STATE_HOURS = 1.5  # in which a residual's weight in the state halves
LARGEST_RESIDUAL = 15.0
# Quantiles that part the states, and each state's outcomes. Peaks come from the upper tail.
STATE_EDGES = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
OUTCOME_EDGES = (0.5, 0.85, 0.97)
POOLED_EDGES = (0.5, 0.85)


class Residuals(NamedTuple):
    """A Markov model of residuals, which are errors over their usual size. Its state is their fading mean."""

    size: Floats  # the usual size for each kWh of forecast load, of forecast solar, and of the mean load
    persistence: float  # of the state, from slot to slot
    states: Floats  # [state], rising
    transitions: Floats  # [state, state of the next slot]
    outcomes: Floats  # [state, outcome]: the residuals that come with each state
    chances: Floats  # [outcome]


def fit_residuals(days: Home) -> Residuals:
    """Fit the model on the episodes that `days_of_homes` gives."""
    errors, drivers = _errors_of(days)
    level = drivers[..., 2]
    lived_in = level > 0.2 * np.median(level)  # the forecast of an empty home tells nothing of its errors
    relative = drivers[lived_in] / level[lived_in, None], np.abs(errors[lived_in]) / level[lived_in]
    size = np.maximum(np.linalg.lstsq(*relative, rcond=None)[0], 0.01)
    residuals = (lived_in * errors / np.maximum(drivers @ size, 1e-9)).clip(
        -LARGEST_RESIDUAL, LARGEST_RESIDUAL
    )

    kept, states = persistence(STATE_HOURS, days.params.slot_hours), residuals.copy()
    for slot in range(1, len(states)):
        states[slot] += kept * (states[slot - 1] - states[slot])
    ranks = states.argsort(axis=None, kind="stable").argsort().reshape(states.shape)
    group, groups = np.digitize(ranks / ranks.size, STATE_EDGES), range(len(STATE_EDGES) + 1)
    counts = np.eye(len(groups)) * 1e-9
    np.add.at(counts, (group[:-1], group[1:]), 1)

    def outcomes(values: Floats) -> list[float]:
        parts = np.split(np.sort(values), (np.array(OUTCOME_EDGES) * len(values)).astype(int))
        return [float(part.mean()) for part in parts]

    return Residuals(
        size=size,
        persistence=kept,
        states=np.array([states[group == one].mean() for one in groups]),
        transitions=counts / counts.sum(axis=1, keepdims=True),
        outcomes=np.array([outcomes(residuals[group == one]) for one in groups]),
        chances=np.diff([0.0, *OUTCOME_EDGES, 1.0]),
    )


def days_of_homes(system: Home) -> Home:
    """Choose the training split, or the synthetic homes where the data has no days to spare."""
    params, has_data = system.params, bool(system.series and system.series.homes)
    days: dict[str, Any] = {"episode_slots": params.slots_per_day, "forecast_slots": params.slots_per_day}
    try:
        past = system.variant(split="train", **days)
        if not has_data or (params.split != "all" and len(past.episodes.origins) >= FEWEST_DAYS):
            return past
    except InputError:
        pass
    return Home(households="synthetic", slot_minutes=params.slot_minutes, **days)


def _errors_of(days: Home) -> tuple[Floats, Floats]:
    """Record the errors `[slot, day]` in kWh, and on a further axis what their usual size depends on."""
    batch = Batch(days, FITTED_DAYS)
    observations, steps, read = batch.reset(0), batch.new_steps(1), days.layout.read
    load, solar = (read(observations, f"forecast_{name}").T for name in ("load", "solar"))
    errors = solar - load
    for slot in errors:
        slot += read(observations, "load") - read(observations, "solar")
        batch.step(np.zeros((1, FITTED_DAYS, 1), np.float32), steps)
        observations = steps.observations[0, 0]
    return errors, np.stack(np.broadcast_arrays(load, solar, load.mean(axis=0)), axis=2)


@inline
def usual_size(size: Floats, load: float, solar: float, mean_load: float) -> float:
    return float(size[0] * load + size[1] * solar + size[2] * mean_load)


def pooled_outcomes(residuals: Residuals) -> tuple[Floats, Floats, Floats]:
    """Give the usual size, and a few residuals with their chances, for a planner without the state."""
    chances = np.outer(np.diff((0, *STATE_EDGES, 1)), residuals.chances).ravel()
    order = residuals.outcomes.argsort(axis=None)
    chances, values = chances[order], residuals.outcomes.ravel()[order]
    group = np.digitize(np.cumsum(chances) - chances / 2, POOLED_EDGES)
    pooled = np.bincount(group, chances).astype(np.float64)
    return residuals.size, np.bincount(group, chances * values) / pooled, pooled
