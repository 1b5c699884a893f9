"""The regression that corrects the rest of a day's forecast by its errors so far.

The correction is linear. So the mean of the homes' corrected forecasts is the corrected mean forecast.
"""

import numpy as np

from storagegym._util.arrays import Floats, Floats32
from storagegym.baselines.controller import Memory
from storagegym.core.recent import rates_for
from storagegym.systems.neighborhood.dynamics import SLOT_HOURS
from storagegym.systems.neighborhood.inputs import SLOTS_PER_DAY
from storagegym.systems.neighborhood.system import Neighborhood

RATES = np.append(1.0, rates_for((1.0, 4.0, 16.0), SLOT_HOURS))  # the present error, and moving means of it
RIDGE_DAYS = 0.5  # the weights shrink as if by this many days on which an error told nothing


class Correction:
    """For each slot of the day, a regression of the coming errors of the mean forecast on the recent ones."""

    def __init__(self, system: Neighborhood) -> None:
        past, horizon = system.past(), system.params.forecast_slots
        source, origins = past.source, past.episodes.origins
        self.system, self.fitted_on = system, past
        span = slice(origins.min(), origins.max() + past.params.episode_slots)  # from a midnight on
        errors = np.nan_to_num(source.mean_net_load[span] - source.mean_forecast[span])
        means = np.zeros((len(errors) + 1, len(RATES)))
        for slot, error in enumerate(errors):
            means[slot + 1] = means[slot] + RATES * (error - means[slot])
        ridge = (RIDGE_DAYS * errors.var() + 1e-9) * np.eye(len(RATES))
        self.weights = np.zeros((SLOTS_PER_DAY, len(RATES), horizon))  # of the present slot, none
        for slot in range(SLOTS_PER_DAY):
            now = np.arange(slot, len(errors) - horizon, SLOTS_PER_DAY)
            known, coming = means[now + 1], errors[now[:, None] + np.arange(1, horizon)]
            self.weights[slot, :, 1:] = np.linalg.solve(known.T @ known + ridge, known.T @ coming)
        # The last digits depend on the processor, and a negotiation of few rounds magnifies them.
        self.weights = self.weights.round(6)

    @staticmethod
    def start(*shape: int) -> Memory:
        return {"expected": np.full(shape, np.nan), "errors": np.zeros((*shape, len(RATES)))}

    def corrected(self, forecast: Floats, observations: Floats32, memory: Memory) -> Floats:
        """Correct a forecast `[rows, ..., horizon]`, whose first slot is true, by the recent errors."""
        error, means = np.nan_to_num(forecast[..., 0] - memory["expected"]), memory["errors"]
        means += RATES * (error[..., None] - means)
        memory["expected"][:] = forecast[..., min(1, forecast.shape[-1] - 1)]
        time_left = self.system.layout.read(observations, "time_left")
        slots = (self.system.params.episode_slots - time_left).astype(np.int64) % SLOTS_PER_DAY
        corrected: Floats = forecast + np.einsum("r...k,rkh->r...h", means, self.weights[slots])
        return corrected
