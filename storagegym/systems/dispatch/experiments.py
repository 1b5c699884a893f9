"""The case study of Wu, Yang, Stoorvogel and Stoustrup: Figs. 2-4, and how the algorithms converge."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from storagegym._util.arrays import Bools, Floats
from storagegym.baselines.controller import Controller
from storagegym.baselines.play import record
from storagegym.core.batch import Batch
from storagegym.core.run import Run
from storagegym.errors import InputError
from storagegym.experiments.charts import look, plot_lines
from storagegym.experiments.claims import Claim, Report, applicable
from storagegym.systems.dispatch.baselines.central import Central
from storagegym.systems.dispatch.baselines.consensus import Consensus, Outcome
from storagegym.systems.dispatch.baselines.planner import opening_outlook
from storagegym.systems.dispatch.baselines.problem import Optimum, Problem
from storagegym.systems.dispatch.dynamics import nearest_end
from storagegym.systems.dispatch.parameters import DEMAND_KW, PER_UNIT
from storagegym.systems.dispatch.system import Dispatch

HOURS = np.arange(1, 25)
NEAR_KW, NEAR_COST = 0.1, 1e-4  # what counts as the same output, and the same cost
LINE = [(node, node + 1) for node in range(1, 6)]
# Algorithm 2 as published, from zero. The paper gives no steps, and Remark 2 allows any a / (m + b).
PUBLISHED: dict[str, Any] = {"warm_start": False, "store_step": 1e5, "store_delay": 1e5}
STARTS = {
    "from zero, steps 1e5/(m + 1e5)": PUBLISHED,
    "from zero, steps 100/(m + 100)": {"warm_start": False},
    "from Algorithm 1's prices, steps 100/(m + 100) (ours)": {},
}
SETTINGS = (
    *("capacity_kwh", "max_charge_kw", "max_discharge_kw", "charge_efficiency", "discharge_efficiency"),
    *("cost_quadratic", "cost_linear", "cost_constant", "min_generation_kw", "max_generation_kw"),
    *("shortfall_price", "demand"),
)
CAPTION = "The demand, the graph, the starting levels and the step sizes are ours."


def reproduce(quick: bool = False, data: Any = None, settings: Mapping[str, Any] | None = None) -> Report:
    if data is not None:
        raise InputError("The dispatch experiments use a fixed demand, and no measured data. Leave out data.")
    settings = applicable(settings, SETTINGS)
    day = Dispatch(**{"demand": DEMAND_KW, "forecast_error": 0, **settings})
    if (day.params.generators, day.params.stores, len(day.source.forecast)) != (4, 2, len(HOURS)):
        raise InputError(
            "The case study has 4 generators, 2 stores and 24 hours. Give one value for all units or one for "
            "each, and a demand for each hour."
        )
    # An imbalance at the controller's usual tolerance, kept up all day, would cost more than NEAR_COST.
    options = PUBLISHED if quick else PUBLISHED | {"tolerance_kw": 0.01, "max_rounds": 10**7}
    run, central = _play(Consensus(day, **options)), _play(Central(day))
    working, full = np.abs(central["storage_power"]) > NEAR_KW, _at_upper_limit(central)
    report = Report(
        protocol="Algorithm 2 starts from zero, as published, with our steps 1e5/(m + 1e5) and a tolerance "
        f"of {options.get('tolerance_kw', 0.05)} kW. The paper shows its demand only as a figure. Ours fits "
        "its account of the schedule, so these hours are not counted as claims: at the optimum store 1 works "
        f"in hours {_hours(working[:, 0])} (the paper: 3-5, 14-15), generator 1 is at its limit in "
        f"{_hours(full[:, 0])} (always), and generator 2 in {_hours(full[:, 1])} (9-20).",
        settings=settings,
    )
    _net_load(report, run)
    _stores(report, day, run, options)
    _generators(report, run)
    _convergence(report, day, options, quick)
    return report


def _play(controller: Controller[Dispatch]) -> Run:
    return record(controller, Batch(controller.system, 1), 0)[0]


def _variants(day: Dispatch) -> dict[str, tuple[str, dict[str, Any]]]:
    """List the changes of the case study, each with the statement of the paper that covers it."""
    p = day.physics
    first_store = {name: values[:1] for name, values in day.params if name in PER_UNIT["stores"] and values}
    ends = nearest_end(p._replace(final_energy=p.capacity * [0.6, 0.25]), p.initial_energy, len(HOURS))
    unequal = {"edge_weights": np.linspace(0.5, 3, 11), "demand_shares": [0, 0, 1, 2, 3, 0]}
    return {
        "six buses": ("Theorem 2", {}),
        "one store": ("Corollary 1", first_store),
        "ramps of 8 kW": ("Theorem 2", {"ramp_up_kw": 8, "ramp_down_kw": 8}),
        "a line of nodes": ("Theorem 2", {"graph": LINE}),
        "unequal weights and shares": ("Theorem 2", unequal),
        "other end levels": ("Theorem 2", {"final_energy_kwh": ends}),
    }


def _at_upper_limit(run: Run) -> Bools:
    full: Bools = run["generation"] > run.system.physics.max_generation - NEAR_KW
    return full


def _optimum(system: Dispatch) -> Optimum:
    return Problem(system.physics, len(HOURS)).solve(opening_outlook(system.physics, system.source.forecast))


def _coordinate(system: Dispatch, **options: Any) -> Outcome:
    return Consensus(system, **options).coordinate(opening_outlook(system.physics, system.source.forecast))


def _hours(chosen: Bools) -> str:
    """Name the chosen hours, as in "3-5, 14-15"."""
    runs = np.split(HOURS[chosen], np.flatnonzero(np.diff(HOURS[chosen]) > 1) + 1)
    return (
        ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run))
        or "none"
    )


def _named(kind: str, values: Floats) -> dict[str, Floats]:
    return {f"{kind} {number}": column for number, column in enumerate(values.T, start=1)}


def _net_load(report: Report, run: Run) -> None:
    net = (demand := run["demand"]) - run["storage_power"].sum(axis=1)
    (chart,) = report.charts("fig2", "Fig. 2: the demand, and what the stores leave of it", caption=CAPTION)
    plot_lines(chart, HOURS, {"demand": demand, "net of the stores": net}, "hour", "power (kW)", marker=".")
    report.claims.append(
        Claim(
            "Fig. 2",
            "The stores lower the peak and raise the valley",
            f"peak {demand.max():.0f} to {net.max():.0f} kW, valley {demand.min():.0f} to {net.min():.0f} kW",
            bool(net.max() < demand.max() - NEAR_KW and net.min() > demand.min() + NEAR_KW),
        )
    )


def _stores(report: Report, day: Dispatch, run: Run, options: dict[str, Any]) -> None:
    p, power, energy = day.physics, run["storage_power"], run["energy"]
    top, bottom = report.charts("fig3", "Fig. 3: the stores", 2, 1, CAPTION)
    plot_lines(top, HOURS, _named("store", power), "hour", "power given (kW)", marker=".")
    percent = 100 * energy / np.maximum(p.capacity, 1e-9)
    plot_lines(bottom, np.arange(25), _named("store", percent), "end of hour", "state of charge (%)")
    bottom.set_ylim(0, 104)
    bottom.sharex(top)
    given, taken = power.clip(min=0).sum(axis=0), -power.clip(max=0).sum(axis=0)
    # The environment brings a store back whatever is asked of it, so the plan itself is judged.
    plan = _coordinate(day, **options).schedule.storage_power
    drawn = np.where(plan > 0, plan / p.discharge_efficiency, plan * p.charge_efficiency)  # (1e)
    working, end_gap = np.abs(power) > NEAR_KW, np.abs(drawn.sum(axis=0)).max()
    report.claims.append(
        Claim(
            "Fig. 3",
            "Each store ends where it began, and takes more than it gives",
            f"ends within {end_gap:.3f} kWh; takes {taken[0]:.0f} and {taken[1]:.0f} kWh, "
            f"gives {given[0]:.0f} and {given[1]:.0f}",
            bool(end_gap < 1e-6 and (taken > given).all()),
        )
    )
    if np.ptp(kept := p.charge_efficiency * p.discharge_efficiency):
        hours, best = working.sum(axis=0), kept.argmax()
        text, measured = (
            f"Store {best + 1}, the more efficient, works more often",
            f"{hours[best]} hours against {hours[1 - best]}",
        )
        report.claims.append(Claim("Fig. 3", text, measured, bool(hours[best] > hours[1 - best])))


def _generators(report: Report, run: Run) -> None:
    p, output, demand = run.system.physics, run["generation"], run["demand"]
    marginal = 2 * p.cost_quadratic * output + p.cost_linear
    top, bottom = report.charts("fig4", "Fig. 4: the generators", 2, 1, CAPTION)
    colours = [look(place)["color"] for place in range(output.shape[1])]
    top.stackplot(HOURS, output.T, labels=list(_named("generator", output)), colors=colours, alpha=0.8)
    net = {"demand net of the stores": demand - run["storage_power"].sum(axis=1)}
    plot_lines(top, HOURS, net, "hour", "power (kW)", color="black", linestyle="-")
    top.legend(frameon=False, fontsize="small", ncols=3, loc="upper left")
    top.set_ylim(0, 1.15 * demand.max())
    plot_lines(bottom, HOURS, _named("generator", marginal), "hour", "marginal cost ($/kWh)")
    inside = ~_at_upper_limit(run) & (output > p.min_generation + NEAR_KW)
    spread = max(
        (np.ptp(one[free]) for one, free in zip(marginal, inside, strict=True) if free.any()), default=0
    )
    near = 2 * p.cost_quadratic.max() * NEAR_KW
    equal = np.ptp(marginal, axis=1) <= near
    report.claims.append(
        Claim(
            "Fig. 4",
            "In each hour all generators have the same marginal cost",
            f"up to {np.ptp(marginal, axis=1).max():.3f} $/kWh apart, and {spread:.5f} among those that are "
            "not at a limit",
            bool(equal.all()),
            cause="A generator at its upper limit has a lower marginal cost, and the paper itself says that "
            "generator 1 is always there.",
            part=f"hours {_hours(equal)}" if equal.any() else "",
        )
    )


def _convergence(report: Report, day: Dispatch, options: dict[str, Any], quick: bool) -> None:
    left, right = report.charts("convergence", "Not in the paper: how the algorithms converge", 1, 2, CAPTION)
    rounds = np.geomspace(10, 1_000 if quick else 100_000, 4 if quick else 13).astype(int).tolist()
    errors, found = {}, dict[str, dict[str, tuple[float, float]]]()
    for name, (where, changes) in list(_variants(day).items())[: 2 if quick else None]:
        system = day.variant(**changes)
        optimum, run = _optimum(system), _play(Consensus(system, **options))
        off = np.abs(run["generation"] - optimum.generation).max()
        extra = -run["reward"].sum() / optimum.cost - 1
        found.setdefault(where, {})[name] = off, extra
        plans = (_coordinate(system, max_rounds=limit, tolerance_kw=1e-9).schedule for limit in rounds)
        errors[name] = [np.abs(plan.generation - optimum.generation).max() for plan in plans]
    report.claims += [_same_solution(where, cases) for where, cases in found.items()]
    plot_lines(left, rounds, errors, "rounds", "largest error of a generator (kW)")
    left.set(xscale="log", yscale="log", title="Algorithm 1")

    for (label, start), colour in zip(STARTS.items(), ("black", "0.55", "#332288"), strict=True):
        checks = _coordinate(day, max_rounds=40_000 if quick else 10**6, **start).history[1]
        imbalance = [check.imbalance for check in checks]
        plot_lines(
            right,
            [check.rounds for check in checks],
            {label: imbalance},
            "rounds",
            "imbalance (kW)",
            color=colour,
        )
    right.set(xscale="log", yscale="log", title="Algorithm 2, six buses", ylim=(None, 300))
    report.claims += [_any_steps(day, quick), _never_both(day)]


def _same_solution(where: str, cases: dict[str, tuple[float, float]]) -> Claim:
    off, extra = np.max(list(cases.values()), axis=0)
    good = [name for name, (kw, share) in cases.items() if kw <= NEAR_KW and share <= NEAR_COST]
    return Claim(
        where,
        f"With well chosen steps, the distributed solution is the central one ({', '.join(cases)})",
        f"outputs within {off:.3f} kW; cost at most {extra:.4%} above the optimum",
        len(good) == len(cases),
        part=", ".join(good),
    )


def _any_steps(day: Dispatch, quick: bool) -> Claim:
    limit, sizes = 40_000 if quick else 10**6, np.array([1, 100, 1e4, 1e5])
    options: dict[str, Any] = {"max_rounds": limit, "warm_start": False}
    ends = [_coordinate(day, store_step=size, store_delay=size, **options).history[1][-1] for size in sizes]
    return Claim(
        "Remark 2",
        "From zero prices, Algorithm 2 balances the demand with any steps a/(m + b)",
        f"within {limit:,} rounds, {', '.join(f'{end.imbalance:.2f}' for end in ends)} kW are left with a = "
        "b = 1, 100, 1e4 and 1e5",
        False,
        cause="The theorem is about the limit. With small steps, the prices need far more rounds than anyone "
        "can run.",
    ).along(sizes, np.array([end.imbalance <= NEAR_KW for end in ends]), "a = b = {}")


def _never_both(day: Dispatch) -> Claim:
    small = day.physics.capacity / 10
    ramped = day.variant(ramp_up_kw=5, ramp_down_kw=5, capacity_kwh=small)
    cases = {
        "without ramps": day,
        f"with ramps of 5 kW and stores of {small[0]:g} and {small[1]:g} kWh": ramped,
    }
    optima = {name: _optimum(system) for name, system in cases.items()}
    both = {name: np.minimum(one.charge, one.discharge).max() for name, one in optima.items()}
    good = [name for name, kw in both.items() if kw < 1e-3]
    return Claim(
        "Theorem 1",
        "At the optimum of P′ no store charges and discharges at once",
        "; ".join(f"{kw:.1f} kW of both {name}" for name, kw in both.items()),
        len(good) == len(cases),
        cause="The proof needs a generator that can give less. Where ramps forbid that and the stores are "
        "full, it pays to waste energy in them.",
        part=", ".join(good),
    )
