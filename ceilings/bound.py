"""The bound of one episode: hindsight, less a penalty whose mean is zero for every causal policy.

After Brown, Smith and Sun, "Information Relaxations and Duality in Stochastic Dynamic Programs".
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from storagegym._util.arrays import Floats, Floats32
from storagegym.baselines.hindsight import StatePrices, best_plan
from storagegym.core.law import Law
from storagegym.core.run import Run, replay_idle
from storagegym.core.system import System


class Draws(NamedTuple):
    """How to sample the next inputs."""

    size: int  # a power of 2
    spread: float = 1.0  # above 1, rare values of the noise `leading` are drawn more often and weigh less
    leading: int = 0


class Reference(Protocol):
    """The way of a reference policy through one episode. It may use the hidden state, but not the future."""

    @property
    def states(self) -> Floats:
        """The controlled state after each slot, as `[slots, size]`."""

    def slopes(self, hidden: Floats32) -> Floats:
        """Compute the value's gradient before each slot, if that slot brought `[draws, slots, hidden]`."""


class Guide(Protocol):
    """An approximate value function. A poor one only loosens the bound."""

    @property
    def law(self) -> Law: ...

    @property
    def draws(self) -> Draws: ...

    def follow(self, hidden: Floats32) -> Reference:
        """Play an episode from its hidden states, of which the first is that before it."""

    def states_of(self, run: Run) -> Floats:
        """Read the controlled state after each slot from any policy's episode. It is affine in its arrays."""

    def prices(self, weights: Floats) -> StatePrices:
        """Turn weights on those states into prices on the arrays of a run."""


@dataclass(frozen=True)
class Penalty:
    """A weight on each slot's distance from the reference. Given the past, each weight has the mean zero."""

    guide: Guide
    weights: Floats
    reference: Floats

    def of(self, run: Run) -> float:
        """Compute what a policy pays in this episode."""
        return float((self.weights * (self.guide.states_of(run) - self.reference)).sum())


def sample_next(
    law: Law, hidden: Floats32, draws: Draws, random: np.random.Generator
) -> tuple[Floats32, Floats32]:
    """Draw what may follow each hidden state, on a new first axis, with weights whose sum has the mean 1.

    Each state gets its own random shift of one Sobol set and of its mirror image, so the mean has no bias.
    """
    points = qmc.Sobol(law.noises, scramble=False).random(draws.size // 2).astype(np.float32)
    points[:, 0] /= 2  # its mirror image fills the other half
    shifts = random.random((*hidden.shape[:-1], law.noises), np.float32)
    shifts[..., 0] /= draws.size
    shares = (np.expand_dims(points, tuple(range(1, hidden.ndim))) + shifts) % 1
    noise = ndtri(shares.clip(1e-7, 1 - 1e-7))
    noise = np.concatenate([noise, -noise])
    weights = draws.spread * np.exp((1 - draws.spread**2) * noise[..., 0] ** 2 / 2) / draws.size
    noise[..., 0] *= draws.spread
    noise[..., [0, draws.leading]] = noise[..., [draws.leading, 0]]
    return law.following(np.broadcast_to(hidden, (draws.size, *hidden.shape)), noise), weights


def penalty_of(guide: Guide, hidden: Floats32, random: np.random.Generator) -> Penalty:
    """Weigh the state before each slot by the surprise that the slot brings to the value's gradient."""
    reference = guide.follow(hidden)
    others, weights = sample_next(guide.law, hidden[:-1], guide.draws, random)
    slopes = reference.slopes(np.concatenate([hidden[None, 1:], others]))
    surprises = (weights[..., None] * (slopes[0] - slopes[1:])).sum(axis=0, dtype=np.float64)
    return Penalty(guide, np.vstack([surprises[1:], 0 * surprises[:1]]), reference.states)


def episode_penalty(guide: Guide, system: System[Any], clock: Any) -> tuple[Penalty, Run]:
    """Make the penalty of the episode that a batch's clock is in, and give idle's run of it."""
    idle = replay_idle(system, clock)
    hidden = guide.law.path(idle, int(clock["origin"]))
    return penalty_of(guide, hidden, np.random.default_rng(int(clock["key"]))), idle


def bound_of(penalty: Penalty, idle: Run, clock: Any) -> float:
    """Find the highest return less penalty that any plan has in an episode."""
    prices = penalty.guide.prices(penalty.weights)
    on_idle = sum(float((price * idle[name][-len(price) :]).sum()) for name, price in prices.items())
    return -best_plan(idle.system, clock, state_prices=prices).cost - (penalty.of(idle) - on_idle)
