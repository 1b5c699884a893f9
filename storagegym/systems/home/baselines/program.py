"""P1 with the whole episode known: a mixed-integer program, or its relaxation."""

from typing import Any

import cvxpy as cp
import numpy as np

from storagegym._util.arrays import Floats
from storagegym.baselines.hindsight import NO_PRICES, StatePrices, priced
from storagegym.baselines.solver import solve_problem
from storagegym.systems.home.baselines.tangents import most_flows, tangents
from storagegym.systems.home.dynamics import LIMITS, Physics


def solve_program(
    p: Physics,
    inputs: Floats,
    exact: bool,
    gap: float,
    passes: Floats | None = None,
    both_ways: Floats | float = 0.0,
    slots_per_day: int = 1,  # which only a limit on the cycles needs
    state_prices: StatePrices = NO_PRICES,
) -> tuple[float, Floats]:
    """Find the proven bound and the charges, for `[slot, (net load, buying price, selling price)]`."""
    slots, (net_load, buy_price, sell_price) = len(inputs), inputs.T
    lengths: Any = np.ones(slots) if passes is None else passes
    limits = {name: p._asdict()[name] * lengths for name in LIMITS}  # for each slot
    p = p._replace(**limits)
    surplus, deficit = np.maximum(-net_load, 0), np.clip(net_load, 0, p.max_import)
    overload = np.maximum(net_load - p.max_import, 0)  # the load that the grid cannot serve
    room, most_in, most_out = most_flows(p, net_load)

    def switches(count: int) -> Any:
        return cp.Variable(count, bounds=[0, 1], integer=exact)

    charging, discharging = switches(slots), switches(slots)
    from_grid, from_solar, to_load, to_grid, solar_sold = (cp.Variable(slots, nonneg=True) for _ in range(5))
    to_overload = cp.Variable(slots, bounds=[np.zeros(slots), overload])
    energy = cp.Variable(slots + 1, bounds=[p.min_energy, p.capacity])  # (8)
    charge, discharge = from_grid + from_solar, to_overload + to_load + to_grid
    constraints = [
        from_solar + solar_sold <= surplus,  # (1)
        to_grid + solar_sold <= p.max_export,  # (3)
        charge <= cp.multiply(np.minimum(p.max_charge, room), charging),  # (5)
        discharge <= cp.multiply(most_out, discharging),  # (6)
        charging + discharging <= 1,  # (7)
        energy[0] == p.initial_energy,
        cp.diff(energy) == p.charge_efficiency * charge - discharge / p.discharge_efficiency,  # (9)
        # (2) and (10). Tying each flow to its switch is what makes the relaxation tight.
        from_grid <= cp.multiply(p.max_import - deficit, charging),
        from_solar <= cp.multiply(np.minimum(surplus, p.max_charge), charging),
        to_load <= cp.multiply(np.minimum(deficit, p.max_discharge), discharging),
    ]
    if not p.max_grid_charge:
        constraints.append(from_grid == 0)
    if p.max_cycles is not None:
        days = np.arange(slots) // slots_per_day == np.arange(-(-slots // slots_per_day))[:, None]
        constraints.append(days @ discharge <= p.max_cycles * p.capacity * p.discharge_efficiency)
    elif (over := np.flatnonzero(overload)).size:
        # Discharge is forced, so the battery serves the overload unless it runs empty.
        runs_empty, power = switches(over.size), limits["max_discharge"][over]
        constraints += [
            to_overload[over] >= cp.multiply(np.minimum(overload[over], power), 1 - runs_empty),
            to_load[over] + to_grid[over] <= cp.multiply(power, 1 - runs_empty),
            energy[over + 1] <= p.capacity - (p.capacity - p.min_energy) * runs_empty,
        ]
    bought = deficit - to_load + from_grid
    grid_first = (np.maximum(buy_price, sell_price) < p.curtail_below) & (p.max_grid_charge > 0)
    if (odd := np.flatnonzero(~grid_first & (sell_price > buy_price))).size:
        # (4). At such prices it would pay to buy while selling or curtailing, and a slot does only one.
        buying, most_bought = switches(odd.size), np.minimum(deficit + most_in, p.max_import)
        constraints += [
            bought[odd] <= cp.multiply(most_bought[odd], buying),
            (to_grid + surplus - from_solar)[odd] <= cp.multiply((most_out + surplus)[odd], 1 - buying),
        ]
    if (odd := np.flatnonzero(grid_first & ((sell_price > buy_price) | (p.peak_price > 0)))).size:
        # Paid to buy, the battery still serves the load before it sells, and takes solar only at the limit.
        beyond = switches(odd.size)
        constraints += [
            (to_grid + from_solar)[odd] <= cp.multiply((most_out + surplus)[odd], beyond),
            from_grid[odd] >= cp.multiply((p.max_import - deficit)[odd], beyond + charging[odd] - 1),
            to_load[odd] >= cp.multiply(deficit[odd], beyond - charging[odd]),
        ]
    if (odd := np.flatnonzero((p.curtail_below <= sell_price) & (sell_price < 0) & (surplus > 0))).size:
        # Without curtailment, spare solar is sold at a loss, and only the export limit cuts it.
        at_limit, limit = switches(odd.size), limits["max_export"][odd]
        curtailed = (surplus - from_solar - solar_sold)[odd]
        constraints += [
            curtailed <= cp.multiply(surplus[odd], at_limit),
            curtailed <= cp.multiply(surplus[odd] - limit, at_limit) + to_grid[odd],
            (to_grid + solar_sold)[odd] >= cp.multiply(limit, at_limit),
            from_grid[odd] <= cp.multiply(limits["max_import"][odd], 1 - at_limit),
        ]

    slopes, _, widths = tangents(p, net_load)
    throughput = cp.Variable(len(widths), bounds=[np.zeros(len(widths)), widths])
    constraints.append(cp.sum(throughput) == cp.sum(charge + discharge))
    cost = (
        buy_price @ bought
        - sell_price @ (to_grid + solar_sold)
        + cp.sum(p.charge_entry_cost * charging + p.discharge_entry_cost * discharging)
        + slopes @ throughput
        + p.unserved_price * cp.sum(overload - to_overload)
    )
    if p.wear_cost:
        cost += p.wear_cost * cp.sum(discharge)
    peak, purchases = cp.Variable(slots, nonneg=True), (bought + both_ways) / np.maximum(lengths, 1)
    if "peak" in state_prices:  # it may rise without a purchase, which only loosens the bound
        constraints += [
            peak >= purchases,
            cp.diff(peak) >= 0,
            peak[-1] <= limits["max_import"].max() + np.max(both_ways),
        ]
        cost += p.peak_price * peak[-1]
    elif p.peak_price:
        cost += p.peak_price * cp.max(purchases)
    cost += priced(state_prices, energy=energy[1:], peak=peak)
    if p.settle:
        used_up = p.initial_energy - energy[slots]
        cost += p.min_sell_price * used_up + (p.max_buy_price - p.min_sell_price) * cp.pos(used_up)

    return _lower_bound(cp.Problem(cp.Minimize(cost), constraints), gap), charge.value - discharge.value


def _lower_bound(problem: Any, gap: float) -> float:
    """Solve, and return the cost that no plan can undercut."""
    # The simplex method ends at a vertex, where few switches are fractional, so its plan plays well.
    solve_problem(problem, "the home's hindsight problem", cp.HIGHS, mip_rel_gap=0.0, mip_abs_gap=gap)
    if not problem.is_mixed_integer():
        return float(problem.value)
    found = problem.solver_stats.extra_stats
    return float(problem.value - (found.objective_function_value - found.mip_dual_bound))
