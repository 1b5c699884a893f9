"""Algorithm 2 in a receding horizon: the operator sends prices, and the homes send planned demands."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from storagegym._util.arrays import Bools, Floats, Floats32, Ints
from storagegym._util.checks import require_positive
from storagegym.baselines.controller import NEGOTIATED, Memory
from storagegym.errors import InputError
from storagegym.systems.neighborhood.baselines.correction import Correction
from storagegym.systems.neighborhood.baselines.planning import Planner
from storagegym.systems.neighborhood.market import (
    ACCELERATED,
    CONSTANT,
    TOLERANCE_KW,
    Homes,
    constant_step,
    negotiate,
    observed_homes,
)
from storagegym.systems.neighborhood.plans import Plans
from storagegym.systems.neighborhood.system import Neighborhood

MAX_ROUNDS = 20_000
STEP_RULES = ("halving", "constant", "diminishing", "accelerated")  # in the order of their numbers


class PriceMpc(Planner):
    """The paper's proposal: an operator adjusts a price signal, and each home plans for its own lowest bill.

    In each step they negotiate until problem (35) is solved. The state from `predict` holds the negotiated
    `price` (λ).

    Args:
        system: The neighborhood, which gives each home's `energy_price` and `demand_penalty`.
        tolerance: The norm of the residual (32) at which a negotiation ends, in kW.
        max_rounds: The most rounds of one negotiation. At this limit there is a `ConvergenceWarning`.
        end_empty: Whether each plan ends with empty batteries, as in Corollary 2.
        step_rule: `"halving"` is (33), which the paper simulates. `"constant"` and `"diminishing"` are the
            two rules of Theorem 3. The diminishing step size in round ℓ is `step / (ℓ + 1)`.
            `"accelerated"` adds Nesterov's momentum to the constant step. It is the default where the mean
            demand has limits, as a price must then travel far. Elsewhere the default is `"halving"`.
        step: The first step size. By default it is `flatness_weight` (η), and for a constant step it is
            `1 / (1/η + mean of 1/δ)`.

    Example:
        >>> run = storagegym.rollout("price-mpc", "neighborhood/paper", num_homes=10, episode_slots=6)
    """

    view = NEGOTIATED
    round_limits = (3, 10, 30)

    def __init__(
        self,
        system: Neighborhood,
        tolerance: float = TOLERANCE_KW,
        max_rounds: int = MAX_ROUNDS,
        end_empty: bool = False,
        step_rule: str | None = None,
        step: float | None = None,
    ) -> None:
        super().__init__(system, tolerance, max_rounds, end_empty)
        self.energy_price, self.demand_penalty = system.tariff
        if step_rule is None:
            step_rule = "accelerated" if system.physics.has_limits else "halving"
        if step_rule not in STEP_RULES:
            raise InputError(f"step_rule cannot be {step_rule!r}: use one of {', '.join(STEP_RULES)}.")
        self.rule = STEP_RULES.index(step_rule)
        self.step = None if step is None else require_positive("step", step)

    def first_step(self) -> float:
        """Choose the first step size. One above η would overshoot even where no home answers."""
        eta = self.system.params.flatness_weight
        is_constant = self.rule in (CONSTANT, ACCELERATED)
        return self.step or (constant_step(eta, self.demand_penalty) if is_constant else eta)

    def needs(self) -> Mapping[str, Any]:
        return {"observation": "full"}

    def start(self, rows: int) -> Memory:
        price, step = np.zeros((rows, self.system.params.forecast_slots)), np.full(rows, self.first_step())
        return super().start(rows) | {"price": price, "step": step, "messages": np.zeros(rows)}

    def solve(self, observations: Floats32, memory: Memory, plans: Plans) -> tuple[Ints, Bools]:
        eta, price, step = self.system.params.flatness_weight, memory["price"], memory["step"]
        # Section 5.2.2's warm start.
        price[:, :-1] = price[:, 1:]
        step[:] = np.minimum(2 * step, self.first_step())
        homes = observed_homes(self.system, observations)._replace(
            energy_price=self.energy_price, demand_penalty=self.demand_penalty, end_empty=self.end_empty
        )
        homes, reference = self.expect(homes, observations, memory)
        rounds, converged = negotiate(
            homes, reference, eta, self.rule, self.tolerance, self.max_rounds, price, step, plans
        )
        # A home hears the prices, and answers with a plan.
        memory["messages"][:] = 2 * price.shape[1] * rounds
        return rounds, converged

    def expect(self, homes: Homes, observations: Floats32, memory: Memory) -> tuple[Homes, Floats]:
        """Give the homes with the forecasts on which they plan, and the operator's reference demand."""
        return homes, self.system.layout.read(observations, "mean_forecast").mean(axis=1)  # (4)


class DualAscent(PriceMpc):
    """The same negotiation as `price-mpc`, among homes that cooperate and ignore the price of energy.

    It solves problem (39), which is (35) with an `energy_price` (ρ) of 0.

    Args:
        system: The neighborhood.
        demand_penalty: The weight of a home's own squared demand (δ). By default it is the system's.
        tolerance: The norm of the residual (32) at which a negotiation ends, in kW.
        max_rounds: The most rounds of one negotiation. At this limit there is a `ConvergenceWarning`.
        end_empty: Whether each plan ends with empty batteries, as in Corollary 2.
        step_rule: The rule for the step size, as in `PriceMpc`.
        step: The first step size, as in `PriceMpc`.

    Example:
        >>> run = storagegym.rollout("dual-ascent", "neighborhood/paper", num_homes=10, episode_slots=6)
    """

    def __init__(
        self,
        system: Neighborhood,
        demand_penalty: float | None = None,
        tolerance: float = TOLERANCE_KW,
        max_rounds: int = MAX_ROUNDS,
        end_empty: bool = False,
        step_rule: str | None = None,
        step: float | None = None,
    ) -> None:
        super().__init__(system, tolerance, max_rounds, end_empty, step_rule, step)
        self.energy_price = np.zeros(system.physics.homes)
        if demand_penalty is not None:
            self.demand_penalty = np.full(
                system.physics.homes, require_positive("demand_penalty", demand_penalty)
            )


class CorrectedPriceMpc(PriceMpc):
    """`price-mpc` among homes that each correct their forecast by today's errors. It is not in the paper.

    The correction is that of `corrected-mpc`.

    Args:
        system: The neighborhood.
        tolerance: The norm of the residual (32) at which a negotiation ends, in kW.
        max_rounds: The most rounds of one negotiation. At this limit there is a `ConvergenceWarning`.

    Example:
        >>> run = storagegym.rollout("corrected-price-mpc", "neighborhood/street", episode_slots=6)
    """

    def __init__(
        self, system: Neighborhood, tolerance: float = TOLERANCE_KW, max_rounds: int = MAX_ROUNDS
    ) -> None:
        super().__init__(system, tolerance, max_rounds)
        self.correction = Correction(self.system)
        self.fitted_on = self.correction.fitted_on

    def start(self, rows: int) -> Memory:
        return super().start(rows) | Correction.start(rows, self.system.physics.homes)

    def expect(self, homes: Homes, observations: Floats32, memory: Memory) -> tuple[Homes, Floats]:
        forecast = np.ascontiguousarray(self.correction.corrected(homes.forecast, observations, memory))
        return homes._replace(forecast=forecast), forecast.mean(axis=(1, 2))  # (4)
