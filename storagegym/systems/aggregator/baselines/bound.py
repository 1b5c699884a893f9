"""Bounds on the long-run cost: the two of Theorem 1, and the Lagrangian dual of P2. All are cents a slot."""

from collections.abc import Iterator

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
    """B of Theorem 1."""
    return float(1 + p.max_unserved_share**2 + np.square(np.maximum(p.max_charge, p.max_discharge)).sum()) / 2


def gap_bound(system: Aggregator, weight: float | None = None) -> float:
    """Theorem 1.1: the most by which Algorithm 1's long-run cost exceeds the least possible one.

    `weight` is V, by default V_max. With several generators, the terms for their ramps add up.
    """
    p, weight = _covered(system).physics, Lyapunov(system, weight, warm_queue=False).weight
    curved = slope_at(p.generation_cost_quadratic, p.max_generation, p.generation_exponent)  # type: ignore[arg-type]
    steepest = p.generation_cost + curved  # C′_max
    ramps = (p.max_generation - p.max_ramp) @ np.maximum(p.max_buy_price, steepest)
    return float(ramps) + drift_constant(p) / weight


def lower_bounds(system: Aggregator, warm_queue: bool = True, **lengths: int) -> Floats:
    """Theorem 1.2: w*(1, V) − B/V at V_max, for each run of `long_run_costs` with these `lengths`."""
    weight = Lyapunov(_covered(system), warm_queue=False).weight
    costs = long_run_costs(Lyapunov, _unramped(system), weight=weight, warm_queue=warm_queue, **lengths)
    return costs - drift_constant(system.physics) / weight


def lower_bound(system: Aggregator, warm_queue: bool = True, **lengths: int) -> float:
    """Theorem 1.2's lower bound on the long-run cost of every policy: the mean of `lower_bounds`."""
    return float(lower_bounds(system, warm_queue, **lengths).mean())


def dual_bounds(system: Aggregator, burn_in: int = 2000, slots: int = 2000, runs: int = 32) -> Floats:
    """The dual function of P2 on each run of `long_run_costs`. Its mean bounds every policy from below.

    Prices on (2) and (11) make the slots independent, and any such prices give a valid bound. These are
    the best ones for a sample of the training split. P2 has no ramps and no capacities.
    """
    system = _unramped(_covered(system))
    batch = long_run(system, burn_in, slots, runs)
    multipliers, p = _best_multipliers(system), batch.system.physics
    values: Floats = np.mean([_dual(p, slot, multipliers)[0] for slot in _slots(batch, burn_in)], axis=0)
    return values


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
    """What each slot after the burn-in shows. No action changes the inputs."""
    system, steps = batch.system, batch.new_steps(1)
    observations, idle = batch.reset(0), np.zeros((1, batch.rows, system.action_size), np.float32)
    for slot in range(system.params.episode_slots):
        if slot >= burn_in:
            yield read_slot(system.layout, observations)
        batch.step(idle, steps)
        observations = steps.observations[0, 0]


def _dual(p: Physics, slot: Slot, multipliers: Floats) -> tuple[Floats, Floats]:
    """Each row's least Lagrangian, and its mean gradient. The multipliers are those of (11), then (2)."""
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
