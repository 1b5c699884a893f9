"""Algorithm 2 in a receding horizon: the operator sends prices, and the homes send planned demands."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Bools, Floats, Floats32, Ints
from storagegym._util.checks import require_positive
from storagegym.baselines.battery_plan import workspace
from storagegym.baselines.controller import NEGOTIATED, Memory
from storagegym.core.battery import clip
from storagegym.errors import InputError
from storagegym.systems.neighborhood.baselines.correction import Correction
from storagegym.systems.neighborhood.baselines.homes import Homes, homes_of, reply
from storagegym.systems.neighborhood.baselines.planning import Planner
from storagegym.systems.neighborhood.dynamics import Physics
from storagegym.systems.neighborhood.plans import Plans
from storagegym.systems.neighborhood.system import Neighborhood

TOLERANCE_KW = 1e-3  # on the Euclidean norm of the residual (32), over the whole horizon
MAX_ROUNDS = 20_000
STEP_RULES = ("halving", "constant", "diminishing", "accelerated")
HALVING, CONSTANT, DIMINISHING, ACCELERATED = range(4)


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
        """A step above η overshoots even where no home answers."""
        eta = self.system.params.flatness_weight
        # The residual moves by at most this much for a unit of price, so Theorem 3 allows its inverse.
        lipschitz = 1 / eta + float(np.mean(1 / self.demand_penalty))
        return self.step or (1 / lipschitz if self.rule in (CONSTANT, ACCELERATED) else eta)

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
        homes = homes_of(self.system, observations)._replace(
            energy_price=self.energy_price, demand_penalty=self.demand_penalty, end_empty=self.end_empty
        )
        homes, reference = self.expect(homes, observations, memory)
        rounds, converged = _negotiate(
            homes, reference, eta, self.rule, self.tolerance, self.max_rounds, price, step, plans
        )
        memory["messages"][:] = (
            2 * price.shape[1] * rounds
        )  # a home hears the prices, and answers with a plan
        return rounds, converged

    def expect(self, homes: Homes, observations: Floats32, memory: Memory) -> tuple[Homes, Floats]:
        """The homes with the forecasts on which they plan, and the operator's reference demand."""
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

    def start(self, rows: int) -> Memory:
        return super().start(rows) | Correction.start(rows, self.system.physics.homes)

    def expect(self, homes: Homes, observations: Floats32, memory: Memory) -> tuple[Homes, Floats]:
        forecast = np.ascontiguousarray(self.correction.corrected(homes.forecast, observations, memory))
        return homes._replace(forecast=forecast), forecast.mean(axis=(1, 2))  # (4)


@kernel
def _negotiate(
    homes: Homes,
    reference: Floats,
    eta: float,
    rule: int,
    tolerance: float,
    max_rounds: int,
    prices: Floats,
    steps: Floats,
    plans: Plans,
) -> tuple[Ints, Bools]:
    rows, horizon = prices.shape
    rounds, converged = np.zeros(rows, np.int64), np.zeros(rows, np.bool_)
    work, residual, arrived = workspace(horizon), np.empty(horizon), np.empty(horizon)
    count = homes.physics.homes
    safe_step = min(homes.demand_penalty.min() / count, eta) / (1 / count + 1)  # (28)
    for row in range(rows):
        price, last_size, pushes = prices[row], math.inf, 0
        arrived[:] = price
        while True:
            planned_demand = reply(homes, row, price, plans, work, rounds[row] > 0)
            size = _residual(homes.physics, planned_demand, price, reference[row], eta, residual)
            rounds[row] += 1
            converged[row] = size <= tolerance
            if converged[row] or rounds[row] == max_rounds:
                break
            if rule == HALVING and size >= last_size:
                steps[row] = max(steps[row] / 2, safe_step)  # (33)
            step = steps[row] / rounds[row] if rule == DIMINISHING else steps[row]  # (14)
            for slot in range(horizon):
                price[slot] += step * residual[slot]
            if rule == ACCELERATED:  # it starts again when the momentum works against the residual
                pushes = 0 if (residual * (price - arrived)).sum() < 0 else pushes + 1
                for slot in range(horizon):
                    moved, arrived[slot] = price[slot] - arrived[slot], price[slot]
                    price[slot] += pushes / (pushes + 3) * moved
            last_size = size
        # A revised plan's last digits depend on earlier rounds. What is played follows from the price alone.
        reply(homes, row, price, plans, work, False)
    return rounds, converged


@inline
def _residual(
    p: Physics, planned_demand: Floats, price: Floats, reference: float, eta: float, residual: Floats
) -> float:
    """Fill in (32), the demand that the operator wants at this price less the homes', and return its norm."""
    squares = 0.0
    for slot in range(len(price)):
        wanted = reference - price[slot] / eta  # Remark 4
        # Remark 6: it stays at a limit, until the price pays for a breach.
        wanted -= clip(
            wanted - clip(wanted, p.min_demand, p.max_demand), -p.breach_price / 2, p.breach_price / 2
        )
        residual[slot] = wanted - planned_demand[slot]
        squares += residual[slot] ** 2
    return math.sqrt(squares)
