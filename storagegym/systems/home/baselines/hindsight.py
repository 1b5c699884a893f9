"""The least cost of an episode whose inputs are all known."""

import math
from collections.abc import Callable

import numpy as np

from storagegym._util.arrays import Floats
from storagegym._util.checks import LARGEST, require_between, require_flag
from storagegym.baselines.hindsight import NO_PRICES, Plan, StatePrices
from storagegym.core.convex import amount_at
from storagegym.core.run import Run
from storagegym.systems.home.baselines.plan import CORNERS, Terms, cheapest_plan, new_work
from storagegym.systems.home.baselines.tangents import tangents
from storagegym.systems.home.dynamics import Physics, action_for, usage_of, usage_slope
from storagegym.systems.home.system import Home

PROGRAM_SLOTS = 576  # the linear program's time grows with the square of the episode
NOISE_KWH = 1e-7  # HiGHS's feasibility tolerance


def solve(
    system: Home,
    inputs: Run,
    exact: bool = False,
    gap: float = 5e-4,
    *,
    cost_only: bool = False,
    state_prices: StatePrices = NO_PRICES,
) -> Plan:
    """Find an episode's least cost, and the actions that come nearest to it.

    Without `exact`, a slot may be partly charging or discharging and pay that part of the entry cost. With
    it, the search ends once its plan is within `gap` dollars a day of the bound that it has proven.
    `state_prices` may name `energy` and `peak`.
    """
    gap = require_between("gap", gap, 0.0, LARGEST)
    p, slots = system.physics, system.params.episode_slots
    known = np.stack([inputs["load"] - inputs["solar"], inputs["buy_price"], inputs["sell_price"]], axis=1)
    passes, both_ways = inputs.get("passes"), inputs.get("both_ways", np.zeros(slots))
    fixed_cost = float(both_ways @ (inputs["buy_price"] - inputs["sell_price"]))
    papers_costs = p.charge_entry_cost or p.discharge_entry_cost or p.usage_cost
    needs_program = require_flag("exact", exact) or p.max_cycles is not None or "peak" in state_prices
    if needs_program or (papers_costs and slots <= PROGRAM_SLOTS):
        if cost_only and not (needs_program or state_prices) and passes is None and _is_ordinary(p, known):
            return Plan(program_cost(p, known) + fixed_cost, np.empty((0, 1), np.float32))
        from storagegym.systems.home.baselines.program import solve_program  # cvxpy is slow to import

        per_day = system.params.slots_per_day
        bound, charges = solve_program(
            p, known, exact, gap * slots / per_day, passes, both_ways, per_day, state_prices
        )
    else:
        bound, charges = solve_by_slopes(p, known, passes, both_ways, state_prices.get("energy", 0.0))
    charges[np.abs(charges) < NOISE_KWH] = 0.0
    change = np.minimum(charges * p.charge_efficiency, charges / p.discharge_efficiency)
    # Rounded to float32, a last discharge could leave a sliver, and forcing that out would cost an entry.
    empties = (charges < 0) & (p.initial_energy + change.cumsum() < p.min_energy + 10 * NOISE_KWH)
    charges[empties] -= 1e-5 * p.max_discharge
    in_one_pass = charges if passes is None else charges / np.maximum(passes, 1)
    return Plan(bound + fixed_cost, action_for(p, in_one_pass))


def _unused_options(exact: bool = False, **options: float) -> dict[str, str]:
    return {} if exact else {"gap": "without exact=True"}


solve.unused_options = _unused_options  # type: ignore[attr-defined]


def _is_ordinary(p: Physics, inputs: Floats) -> bool:
    """Tell whether the linear program states each slot's convex envelope, as the slopes do."""
    net_load, buy_price, sell_price = inputs.T
    fits = (
        (-p.max_export <= net_load)
        & (net_load <= p.max_import)
        & (sell_price >= 0)
        & (sell_price <= buy_price)
    )
    return bool(fits.all() and p.usage_cost and not p.peak_price and p.max_grid_charge)


def program_cost(p: Physics, inputs: Floats) -> float:
    """Find the linear program's optimum much faster through its dual, which is a price on throughput."""
    (slopes, depths, _), work = tangents(p, inputs[:, 0]), new_work(len(inputs))

    def loss(price: float) -> float:
        terms, nothing = Terms(price, p.max_import, 0.0), np.empty((0, CORNERS))
        least = cheapest_plan(p, inputs, terms, p.initial_energy, work, nothing, np.empty(0), None)
        return float(np.interp(price, slopes, depths, left=0.0)) - least

    return -_lowest(loss, float(slopes[-1]), 1e-9)[0]


def solve_by_slopes(
    p: Physics,
    inputs: Floats,
    passes: Floats | None = None,
    both_ways: Floats | float = 0.0,
    energy_price: Floats | float = 0.0,
) -> tuple[float, Floats]:
    """Find a cost that no plan undercuts, and the charges that come nearest to it.

    Two costs couple the slots, and each adds a search over one number. The demand charge is convex in a cap
    on the purchases. The usage cost lies above its tangents, so any price on throughput gives a bound.
    """
    slots = len(inputs)
    work, charges = new_work(slots), np.empty(slots)
    inputs = np.column_stack(
        [inputs, *(np.broadcast_to(one, slots) for one in (both_ways, 0.0, energy_price))]
    )
    floor = float(np.max(both_ways / np.maximum(1 if passes is None else passes, 1)))  # of the peak

    def least(terms: Terms, planned: int = 0) -> float:
        targets = np.empty((planned, CORNERS))
        return cheapest_plan(p, inputs, terms, p.initial_energy, work, targets, charges, passes)

    def best_cap(price: float) -> tuple[float, Terms]:
        free = Terms(price, p.max_import, 0.0)
        at_limit = least(free) + p.peak_price * p.max_import, free
        if not p.peak_price:
            return at_limit
        # Slots that each pay in full for their own excess lose nothing by a cap at the plan's own peak.
        most = min(p.max_import, max(inputs[:, 0].max(), 0.0) + p.max_charge + floor)

        def with_cap(above_floor: float) -> float:
            cap = floor + above_floor
            return least(Terms(price, cap, p.peak_price)) + p.peak_price * cap

        cost, above_floor = _lowest(with_cap, max(most - floor, 0.0), 1e-11)
        return min(at_limit, (cost, Terms(price, floor + above_floor, p.peak_price)))

    def loss(price: float) -> float:
        # The tangent touches at this mean throughput.
        mean = min(amount_at(p.usage_cost, price, p.usage_exponent), most_in_a_slot)
        return price * mean * slots - usage_of(p, mean * slots, slots) - best_cap(price)[0]

    longest = 1.0 if passes is None else passes.max()
    most_in_a_slot = min(longest * max(p.max_charge, p.max_discharge), p.capacity / p.charge_efficiency)
    if p.usage_cost:
        negated, price = _lowest(loss, usage_slope(p, most_in_a_slot), 1e-6)
        bound, terms = -negated, best_cap(price)[1]
    else:
        bound, terms = best_cap(0.0)
    least(terms, slots)
    return bound, charges


def _lowest(convex: Callable[[float], float], most: float, precision: float) -> tuple[float, float]:
    """Find the least value from 0 to `most`, and its place. SciPy's golden sections stop too early."""
    shrink = (math.sqrt(5) - 1) / 2
    near, far = 0.0, most  # in either order
    best = convex(shrink * most), shrink * most
    for _ in range(math.ceil(math.log(precision, shrink))):
        place = far + shrink * (near - far)
        if (value := convex(place)) < best[0]:
            best, near, far = (value, place), near, best[1]
        else:
            near, far = far, place
    return best
