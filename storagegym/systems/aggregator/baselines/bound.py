"""What the paper proves of Algorithm 1, and the Lagrangian dual of P2. Costs are cents a slot."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.core.batch import Batch
from storagegym.core.convex import slope_at
from storagegym.errors import InputError
from storagegym.systems.aggregator.baselines.central import solve_central
from storagegym.systems.aggregator.baselines.controllers import Lyapunov
from storagegym.systems.aggregator.baselines.long_run import long_run, long_run_costs
from storagegym.systems.aggregator.baselines.problem import Slot, objective, pose, read_slot
from storagegym.systems.aggregator.dynamics import Physics
from storagegym.systems.aggregator.system import Aggregator

FITTING_SLOTS = 4096  # of the training split, on which the dual's multipliers are chosen


def drift_constant(p: Physics) -> float:
    """Compute B of Theorem 1."""
    return float(1 + p.max_unserved_share**2 + np.square(np.maximum(p.max_charge, p.max_discharge)).sum()) / 2


def gap_bound(system: Aggregator, weight: float | None = None) -> float:
    """Compute Theorem 1.1's bound on how far Algorithm 1's long-run cost is above the least one.

    `weight` is V, by default V_max. With several generators, the terms for their ramps add up.
    """
    p, weight = _covered(system).physics, Lyapunov(system, weight, warm_queue=False).weight
    curved = slope_at(p.generation_cost_quadratic, p.max_generation, p.generation_exponent)  # type: ignore[arg-type]
    steepest = p.generation_cost + curved  # C′_max
    ramps = (p.max_generation - p.max_ramp) @ np.maximum(p.max_buy_price, steepest)
    return float(ramps) + drift_constant(p) / weight


def lower_bounds(system: Aggregator, warm_queue: bool = True, **lengths: int) -> Floats:
    """Compute Theorem 1.2's w*(1, V) − B/V at V_max, for each run of `long_run_costs`."""
    weight = Lyapunov(_covered(system), warm_queue=False).weight
    costs = long_run_costs(Lyapunov, _unramped(system), weight=weight, warm_queue=warm_queue, **lengths)
    return costs - drift_constant(system.physics) / weight


def lower_bound(system: Aggregator, warm_queue: bool = True, **lengths: int) -> float:
    """Compute Theorem 1.2's lower bound on every policy's long-run cost: the mean of `lower_bounds`."""
    return float(lower_bounds(system, warm_queue, **lengths).mean())


def dual_bounds(system: Aggregator, burn_in: int = 2000, slots: int = 2000, runs: int = 32) -> Floats:
    """Evaluate P2's dual on each run of `long_run_costs`. Its mean bounds every policy from below.

    Prices on (2) and (11) make the slots independent, and any such prices give a valid bound. These are
    the best ones for a sample of the training split. P2 has no ramps and no capacities.
    """
    system = _unramped(_covered(system))
    batch = long_run(system, burn_in, slots, runs)
    multipliers, p = _best_multipliers(system), batch.system.physics
    values: Floats = np.mean([_dual(p, slot, multipliers)[0] for slot in _slots(batch, burn_in)], axis=0)
    return values


def needed_capacity(p: Physics, weight: float) -> Floats:
    """Compute s_up of (15): the most energy that each unit holds under Algorithm 1 with this V."""
    wear = p.wear_slope(p.max_charge) + p.wear_slope(p.max_discharge)  # D′_max − D′_min
    swing = p.max_charge + p.max_discharge
    return np.asarray(weight * (p.max_buy_price - p.min_sell_price + wear) + swing + p.min_energy)


class Extremes(NamedTuple):
    """What Algorithm 1 did in some long runs."""

    lowest: Floats  # the energy that P3 asked each unit to hold, before the environment could cut a charge
    highest: Floats
    queue: float  # the longest
    unserved_share: float  # the mean after the burn-in


def extremes(system: Aggregator, weight: float, burn_in: int, slots: int, runs: int) -> Extremes:
    """Play Algorithm 1 from an empty queue, and measure what Propositions 1 to 3 bound."""
    batch = long_run(system, burn_in, slots, runs)
    policy, units = Lyapunov(cast(Aggregator, batch.system), weight, warm_queue=False), system.params.units
    observations, memory, steps = batch.reset(0), policy.start(runs), batch.new_steps(1)
    lowest, highest, queue, shares = np.full(units, np.inf), np.full(units, -np.inf), 0.0, []
    for _ in range(burn_in + slots):
        problem = policy.problem(read_slot(policy.system.layout, observations), memory["queue"])
        asked = batch.state.energy + solve_central(problem)[:, :units]
        lowest, highest = np.minimum(lowest, asked.min(axis=0)), np.maximum(highest, asked.max(axis=0))
        batch.step(policy.act(observations, memory)[None], steps)
        observations, queue = steps.observations[0, 0], max(queue, memory["queue"].max())
        shares.append(batch.state.unserved_share.mean())
    return Extremes(lowest, highest, queue, float(np.mean(shares[burn_in:])))


def _covered(system: Aggregator) -> Aggregator:
    if system.series is not None or len(system.source.weather.chain) or not system.physics.lossless:
        raise InputError(
            "These bounds need inputs drawn independently in each slot, and storage without losses. "
            'Use evaluate("hindsight") for a bound on this system.'
        )
    return system


def _unramped(system: Aggregator) -> Aggregator:
    return system.variant(ramp=np.ones(system.params.generators))  # its length may set their number


def _slots(batch: Batch, burn_in: int) -> Iterator[Slot]:
    """Yield what each slot after the burn-in shows. No action changes the inputs."""
    system, steps = batch.system, batch.new_steps(1)
    observations, idle = batch.reset(0), np.zeros((1, batch.rows, system.action_size), np.float32)
    for slot in range(system.params.episode_slots):
        if slot >= burn_in:
            yield read_slot(system.layout, observations)
        batch.step(idle, steps)
        observations = steps.observations[0, 0]


def _dual(p: Physics, slot: Slot, multipliers: Floats) -> tuple[Floats, Floats]:
    """Find each row's least Lagrangian and the mean gradient, for the multipliers of (11) and then (2)."""
    rows, units = slot.energy.shape
    service = np.full(rows, multipliers[-1])
    problem = pose(p, slot, 1.0, np.tile(multipliers[:-1], (rows, 1)), service)
    y = solve_central(problem)
    per_kwh = 1 / np.where(slot.flexible_load > 0, slot.flexible_load, np.inf)
    load = slot.base_load + slot.flexible_load
    # P3 holds only the part of the unserved share that depends on the served load.
    values = objective(problem, y) + service * (load * per_kwh - p.max_unserved_share)
    excess = (load - y[:, units]) * per_kwh - p.max_unserved_share
    return values, np.append(y[:, :units].mean(axis=0), excess.mean())


def _best_multipliers(system: Aggregator) -> Floats:
    from scipy.optimize import minimize  # slow to import

    batch = long_run(system.past(), 1, 1, FITTING_SLOTS)
    p, sample = batch.system.physics, next(_slots(batch, 0))
    # In these units all the multipliers are prices of a kWh, which the search needs to be quick.
    scale = np.append(np.ones(len(p.capacity)), max(sample.flexible_load.mean(), 1e-9))

    def loss(prices: Floats) -> tuple[float, Floats]:
        values, gradient = _dual(p, sample, prices * scale)
        return -values.mean(), -gradient * scale

    start = np.append(np.full(len(p.capacity), -1.0), 1.0) * abs(p.max_buy_price + p.min_sell_price) / 2
    limits = [(None, None)] * len(p.capacity) + [(0.0, None)]
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, options={"ftol": 1e-6})
    best: Floats = found.x * scale
    return best
