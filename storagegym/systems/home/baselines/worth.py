"""The recursion of stochastic dynamic programming, on the worth of stored energy.

The worth is minus the slope of the expected cost to go, in $/kWh. It is kept for equal cells of the battery.
"""

from typing import Any

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats
from storagegym.core.battery import clip
from storagegym.systems.home.baselines.mpc import plan, throughput_price
from storagegym.systems.home.baselines.outlook import Situation
from storagegym.systems.home.baselines.plan import Terms, Work
from storagegym.systems.home.dynamics import Physics

# A later slot's excess over the cap pays this share of the demand charge, times the root of the forecast's
# share of the slots left. Neighbouring slots share one peak, and a later day may exceed it anyway.
EXCESS_SHARE = 0.3
BEYOND = 1e9  # the worth of energy below the floor, and minus that of energy above the capacity


@kernel
def later_terms(p: Physics, day: Floats, now: Situation, episode_slots: int, work: Work) -> Terms:
    """Set the costs that couple the slots as `mpc` does, for the expected inputs of a `day`."""
    price = throughput_price(p, day, now, episode_slots, np.nan, work)
    cap = plan(p, day, now, price, work)[2]
    return Terms(price, cap, p.peak_price * EXCESS_SHARE * np.sqrt(len(day) / now.slots_left))


@kernel
def begin_recursion(p: Physics, last: Floats) -> tuple[float, Floats]:
    """Write the settlement's worth into `[state, cell]`. Returns a cell's kWh, and a padded row of cells."""
    cells = last.shape[1]
    width, padded = max(p.capacity - p.min_energy, 1e-9) / cells, np.full(3 * cells + 2, -BEYOND)
    for cell in range(cells):
        short = clip((p.initial_energy - p.min_energy) / width - cell, 0.0, 1.0)
        last[:, cell] = p.settle * (p.min_sell_price + short * (p.max_buy_price - p.min_sell_price))
        padded[cell] = BEYOND
    return width, padded


@inline
def mix(chances: Floats, tables: Floats, mean: Floats) -> None:
    mean[:] = 0.0
    for state in range(len(chances)):
        for cell in range(len(mean)):
            mean[cell] += chances[state] * tables[state, cell]


@inline
def add_worth_before(
    work: Work, pieces: int, after: Floats, width: float, chance: float, before: Floats
) -> None:
    """Add `chance` times the worth before the described slot. `after` is padded by its own length each way.

    Where the worth lies between two slopes of the slot's cost, the best move is to the corner between them.
    So the worth before is a sum of layers, each of them the worth after that move, clipped to those slopes.
    """
    cells = len(before)
    for corner in range(pieces + 1):
        low = work.slope[corner - 1] if corner else -np.inf
        high = work.slope[corner] if corner < pieces else np.inf
        place = cells + clip(work.change[corner] / width, -cells, cells)
        shifted, share, floor = after[int(place) :], place - int(place), low if corner else 0.0
        for cell in range(cells):
            near, far = clip(shifted[cell], low, high), clip(shifted[cell + 1], low, high)
            before[cell] += chance * ((1 - share) * near + share * far - floor)


@inline
def neighbours(points: Floats, value: float) -> tuple[int, int, float]:
    """Find the two points around the value, and its share of the way from the first to the second."""
    below = 0
    while below + 2 < len(points) and points[below + 1] < value:
        below += 1
    above = min(below + 1, len(points) - 1)
    return below, above, clip((value - points[below]) / max(points[above] - points[below], 1e-9), 0.0, 1.0)


@inline
def outgrown(peak: Any, cap: Any) -> Any:
    """Tell whether the peak has passed a plan's cap, so that a new plan is due."""
    return peak > 1.05 * cap + 1e-3
