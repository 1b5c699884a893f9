"""The regression with which `mpc` predicts a day's coming errors from those so far."""

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.systems.dispatch.inputs import HOURS_PER_DAY
from storagegym.systems.dispatch.system import Dispatch

RIDGE_DAYS = 5.0  # the weights shrink as if by this many days on which an error told nothing


class ErrorModel:
    """For each hour of the day, a linear regression of the coming errors on those since midnight."""

    def __init__(self, past: Dispatch) -> None:
        self.physics, origins = past.physics, past.episodes.origins
        hours = origins[:, None] + np.arange(2 * HOURS_PER_DAY)
        hours = hours[hours[:, -1] < origins.max() + past.params.episode_slots]  # inside the training split
        errors = past.source.demand[hours] - past.source.forecast[hours]
        errors = errors[~np.isnan(errors).any(axis=1)]
        if not len(errors):  # too few days: it trusts the forecast
            errors = np.zeros((1, 2 * HOURS_PER_DAY))
        ridge = RIDGE_DAYS * errors.var() + 1e-9
        self.weights, self.residuals = [], []
        for hour in range(HOURS_PER_DAY):
            known, coming = errors[:, : hour + 1], errors[:, hour : hour + HOURS_PER_DAY]
            weights = np.linalg.solve(known.T @ known + ridge * np.eye(hour + 1), known.T @ coming)
            self.weights.append(weights)
            self.residuals.append(coming - known @ weights)

    def demand_to_plan_for(self, forecast: Floats, errors: Floats) -> Floats:
        """Predict the demand, and raise it to where its marginal cost is the expected one.

        A shortfall costs many times the fuel, so a small chance of one is a reason to keep the stores full.
        """
        p, hour, hours = self.physics, len(errors) - 1, len(forecast)
        outcomes = forecast + (errors @ self.weights[hour] + self.residuals[hour])[:, :hours]
        prices = np.interp(outcomes, p.curve.knot_supply, p.curve.knot_price, right=p.shortfall_price)
        cautious = np.interp(prices.mean(axis=0), p.curve.knot_price, p.curve.knot_supply)
        demand: Floats = np.maximum(cautious, outcomes.mean(axis=0))
        demand[0] = forecast[0] + errors[-1]
        return demand
