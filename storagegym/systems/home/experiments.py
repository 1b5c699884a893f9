"""Figs. 3-8 of Li and Dong, "Residential Energy Storage Management with Bidirectional Energy Control".

A run is six consecutive days, as in section VI. Arrays are [points of a sweep, runs].
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from storagegym._util.arrays import Floats
from storagegym._util.progress import track
from storagegym.baselines.catalog import make_controller
from storagegym.errors import InputError
from storagegym.experiments.charts import plot_lines, plot_means
from storagegym.experiments.claims import Claim, Report, applicable, stretches
from storagegym.systems.home.baselines.bound import (
    Trace,
    free_discharges,
    is_papers_model,
    lookahead_gap,
    mismatch_bound,
    trace,
)
from storagegym.systems.home.baselines.lyapunov import Lyapunov, largest_weight
from storagegym.systems.home.system import Home

DAY = 288
HIGH_RATIO, LOW_RATIO = 0.9, 0.3
CAPACITY, COST = "capacity B_max (kWh)", "cost ($ a day)"
PUBLISHED, GREEDY, EXACT = "Algorithm 1", "greedy that sells solar", "Algorithm 1 with the exact drift (ours)"
# Without a selling price too, or η would still move V_max.
NO_SELLING = {"max_export_kw": 0.0, "sell_ratio": 0.0}
# Each is a policy, and how its home differs. The paper leaves open whether its greedy sells spare solar.
POLICIES: dict[str, tuple[str, dict[str, Any]]] = {
    PUBLISHED: ("lyapunov", {}),
    GREEDY: ("greedy", {}),
    "3-slot look-ahead": ("lookahead", {}),
    "greedy that sells nothing": ("greedy", NO_SELLING),
    "storage without selling back": ("lyapunov", NO_SELLING),
    EXACT: ("lyapunov-exact", {}),
}
COMPARED = list(POLICIES)[:-1]
FREE_START = "The look-ahead gains from a large battery by spending the half that is full at the start."
CYCLING = "The algorithm: a small battery cycles without gain."
SETTINGS = (
    *("capacity_kwh", "max_charge_kw", "max_discharge_kw", "charge_efficiency", "discharge_efficiency"),
    *("charge_entry_cost", "discharge_entry_cost", "usage_cost", "usage_exponent", "wear_cost"),
    *("max_import_kw", "max_export_kw", "load_scale", "solar_scale"),
)
PAPERS_KWH = 3


class Effort(NamedTuple):
    runs: int
    days: int
    capacities: Sequence[float]
    changes: Sequence[float]  # c; V_max is positive up to 2.34 kWh
    ratios: Sequence[float]
    usage_costs: Sequence[float]


FULL = Effort(
    64,
    6,
    (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20),
    (0, 0.5, 1, 1.5, 2),
    (0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99),
    (0.01, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6),
)
QUICK = Effort(4, 2, (3, 8), (0, 1), (0.3, 0.9), (0.1, 0.3))


class Lab:
    """Plays each setting once, on the same inputs, and keeps only what the figures need."""

    def __init__(self, effort: Effort, settings: Mapping[str, Any]) -> None:
        self.settings = settings
        self.usual = usual = self.home()
        p, self.capacity = usual.physics, usual.params.capacity_kwh
        largest_weight(p, 0.0)  # refuses a battery that is too fast for Algorithm 1
        # The sweeps keep their proportion to the battery, as far as V_max of (33) stays positive.
        size = self.capacity / PAPERS_KWH
        margin = p.max_charge + p.max_discharge + 2 * max(p.max_charge, p.max_discharge) + 1e-9
        capacities = [size * one for one in effort.capacities if size * one > margin]
        spare = min(1.0, (self.capacity - margin) / (1.1 * size * max(effort.changes)))
        self.effort = effort._replace(
            capacities=capacities, changes=[spare * size * one for one in effort.changes]
        )
        self._results: dict[Any, dict[str, Floats]] = {}
        self.caption = (
            f"Means of {effort.runs} runs of {effort.days} days, with 95% intervals. "
            "The hours of the daily inputs and the range of the sweep are ours."
        )

    def home(self, **params: Any) -> Home:
        return Home(split="test", **{**self.settings, **params})

    def play(self, name: str = PUBLISHED, change: float = 0.0, **params: Any) -> dict[str, Floats]:
        policy, differences = POLICIES[name]
        home = self.home(settle=False, episode_slots=self.effort.days * DAY, **params | differences)
        key = name, change, home.digest()
        if key not in self._results:
            options = {"target_change_kwh": change, "period_slots": DAY} if "lyapunov" in policy else {}
            run = trace(make_controller(policy, home, **options), self.effort.runs)
            self._results[key] = _measures(run, change)
        return self._results[key]

    def sweep(
        self, measure: str, varied: str, values: Sequence[float], name: str = PUBLISHED, **params: Any
    ) -> Floats:
        plays = (self.play(name, **{varied: value}, **params) for value in track(values, name))
        return np.array([play[measure] for play in plays])


def _measures(run: Trace, change: float) -> dict[str, Floats]:
    daily = DAY * run.objective(DAY)
    bought = np.maximum(run.charge - np.maximum(-run.net_load, 0), 0)  # Q
    sold = np.maximum(-run.charge - np.maximum(run.net_load, 0), 0)  # F_s
    stages = [run.buy_price[:, 0] == price for price in np.unique(run.buy_price)]
    turns = [np.count_nonzero(np.diff(np.sign(charge[charge != 0]))) for charge in run.charge.T]
    return {
        "cost": daily.mean(axis=0),
        "daily": daily,
        # Wh a slot, as [bought and sold, low to high price, runs]. Finer digits are the actions' rounding.
        "trade": np.round([[1000 * flow[at].mean(axis=0) for at in stages] for flow in (bought, sold)], 3),
        "mismatch": np.diff(run.energy[::DAY], axis=0) - change * np.resize([1, -1], (len(daily), 1)),
        "reversals": np.array(turns) / len(daily),
    }


def reproduce(quick: bool = False, data: Any = None, settings: Mapping[str, Any] | None = None) -> Report:
    if data is not None:
        raise InputError("The home's experiments draw their inputs as the paper does. Leave out data.")
    lab = Lab(QUICK if quick else FULL, applicable(settings, SETTINGS))
    report = Report(
        protocol=f"Values are means of {lab.effort.runs} runs of {lab.effort.days} consecutive days, without "
        "a settlement. The paper's text gives no ranges and no Δa. The sweeps are ours, and Δa is 0 except "
        "in Figs. 5 and 6 and Proposition 3. Theorem 1 is tested on single days.",
        settings=lab.settings,
    )
    for experiment in (_trade_by_price, _target_change, _cost_by_capacity, _cost_by_ratio):
        experiment(report, lab)
    if is_papers_model(lab.usual):
        _theorem_1(report, lab)
        _proposition_4(report, lab)
    else:
        report.claims = [claim for claim in report.claims if claim.where.startswith("Fig")]
        report.protocol += " The paper's proofs exclude losses and wear_cost, so they are not tested here."
    return report


def _span(samples: Floats, digits: int = 3) -> str:
    return f"{samples[0].mean():.{digits}f} to {samples[-1].mean():.{digits}f}"


def _steps(samples: Floats) -> Floats:
    steps: Floats = np.diff(samples.mean(axis=1))
    return steps


def _trade_by_price(report: Report, lab: Lab) -> None:
    capacities, sales = lab.effort.capacities, {}
    ends = f"Wh a slot from {capacities[0]:g} to {capacities[-1]:g} kWh"
    for figure, ratio in ((3, HIGH_RATIO), (4, LOW_RATIO)):
        bought, sold = np.moveaxis(lab.sweep("trade", "capacity_kwh", capacities, sell_ratio=ratio), 0, 2)
        title = f"Fig. {figure}: the battery's trade at η = {ratio}"
        charts = report.charts(f"fig{figure}", title, 1, 2, lab.caption)
        for chart, flow, label in zip(charts, (bought, sold), ("bought, Q", "sold, F_s"), strict=True):
            lines = dict(zip(("low price", "middle price", "high price"), flow, strict=True))
            plot_means(chart, capacities, lines, CAPACITY, f"{label} (Wh a slot)")
        sales[ratio], low, high = sold, bought[0].mean(axis=1), bought[2].mean(axis=1)
        more = Claim(
            f"Fig. {figure}",
            f"A larger battery buys more at the low price (η = {ratio})",
            f"{_span(bought[0], 1)} {ends}, least at {capacities[low.argmin()]:g} kWh with {low.min():.1f}",
            False,
            cause="The algorithm: a small battery cycles, and a large one's trade levels off.",
        )
        less = Claim(
            f"Fig. {figure}",
            f"It buys less at the high price (η = {ratio})",
            f"{_span(bought[2], 1)} {ends}",
            False,
        )
        report.claims += [
            more.along(capacities, np.diff(low) > 0, "{} kWh"),
            less.along(capacities, (np.diff(high) < 0) | (high[1:].round(1) == 0), "{} kWh"),
        ]
    for name, sold in zip(("middle", "high"), sales[HIGH_RATIO][1:], strict=True):
        text = f"A larger battery sells more at the {name} price (η = {HIGH_RATIO})"
        cause = "The algorithm: a small battery cycles, and Lemma 1's bound penalises sales."
        claim = Claim("Fig. 3", text, f"{_span(sold, 1)} {ends}", False, cause=cause)
        report.claims.append(claim.along(capacities, _steps(sold) > 0, "{} kWh"))
    dear, cheap = (sales[ratio].mean(axis=(0, 2)) for ratio in (HIGH_RATIO, LOW_RATIO))
    measured = f"{dear.mean():.1f} against {cheap.mean():.1f} Wh a slot, over prices and capacities"
    claim = Claim("Figs. 3-4", "The battery sells more at η = 0.9 than at η = 0.3", measured, False)
    report.claims.append(claim.along(capacities, dear > cheap, "{} kWh"))


def _target_change(report: Report, lab: Lab) -> None:
    changes, days = lab.effort.changes, lab.effort.days
    daily, mismatch = (
        lab.sweep(name, "change", changes, sell_ratio=HIGH_RATIO) for name in ("daily", "mismatch")
    )
    costs = {f"{count} days": daily[:, :count].mean(axis=1) for count in sorted({min(4, days), days})}
    (chart,) = report.charts("fig5", "Fig. 5: cost against the target change, η = 0.9", caption=lab.caption)
    plot_means(chart, changes, costs, "c, where Δ_a is +c and −c on alternate days (kWh)", COST)

    home = lab.home(sell_ratio=HIGH_RATIO)
    bounds = np.array([mismatch_bound(Lyapunov(home, target_change_kwh=change)) for change in changes])
    of_bound = np.abs(mismatch).max(axis=2) / bounds[:, None]  # [changes, days]
    mismatch = np.sort(mismatch.reshape(len(changes), -1))
    caption = (
        f"All {mismatch.shape[1]} days of {lab.effort.runs} runs. The left tail is each run's first day. "
        "The hours of the daily inputs and the values of c are ours."
    )
    (chart,) = report.charts("fig6", "Fig. 6: mismatch with the target change, η = 0.9", caption=caption)
    for change, errors in zip(changes, mismatch, strict=True):
        shares = {f"c = {change:g} kWh": np.arange(1, len(errors) + 1) / len(errors)}
        plot_lines(chart, errors, shares, "mismatch ε (kWh)", "share of days", drawstyle="steps-post")
    medians = np.median(mismatch, axis=1)
    measured = "; ".join(f"{name}: {_span(cost)} $ a day" for name, cost in costs.items())
    rises = Claim("Fig. 5", f"The cost rises with Δa = ±c (c from 0 to {changes[-1]:g} kWh)", measured, False)
    report.claims += [
        rises.along(changes, np.all([_steps(cost) > 0 for cost in costs.values()], axis=0), "{} kWh"),
        Claim(
            "Fig. 6",
            "The mismatch is similar for every c (medians within a tenth of the range of c)",
            f"medians from {medians.min():.2f} to {medians.max():.2f} kWh; "
            f"the worst first day misses by {-mismatch.min():.2f}",
            bool(np.ptp(medians) <= 0.1 * np.ptp(changes)),
        ),
        Claim(
            "Proposition 3",
            "The mismatch stays within (36)",
            f"at most {of_bound[:, 0].max():.2f} times the bound on a first day, "
            f"and {of_bound[:, 1:].max():.2f} later",
            False,
            cause="The proposition: its proof needs Z₀ within (45) and (49). "
            "At a large c, a half-full battery starts outside them.",
        ).along(changes, of_bound.max(axis=1) <= 1, "c of {} kWh"),
    ]


def _plot_costs(chart: Axes, x: Sequence[float], lines: dict[str, Floats], xlabel: str, title: str) -> None:
    plot_means(chart, x, lines, xlabel, COST, list(POLICIES))
    chart.set_title(title, fontsize="medium")


def _cost_by_capacity(report: Report, lab: Lab) -> None:
    capacities, costs = lab.effort.capacities, {}
    charts = report.charts("fig7", "Fig. 7: cost against capacity", 1, 2, f"{lab.caption} {FREE_START}")
    charts[1].sharey(charts[0])
    for chart, ratio in zip(charts, (LOW_RATIO, HIGH_RATIO), strict=True):
        costs[ratio] = lines = {
            name: lab.sweep("cost", "capacity_kwh", capacities, name, sell_ratio=ratio) for name in COMPARED
        }
        _plot_costs(chart, capacities, lines, CAPACITY, f"η = {ratio}")
        ours, greedy = lines[PUBLISHED], lines[GREEDY]
        falls = Claim(
            "Fig. 7",
            f"Algorithm 1 costs less with a larger battery (η = {ratio})",
            f"{_span(ours)} $ a day from {capacities[0]:g} to {capacities[-1]:g} kWh",
            False,
            cause=f"The algorithm: its cost levels off. No step rises by over {_steps(ours).max():.3f} $.",
        )
        wins = Claim(
            "Fig. 7",
            f"It costs less than the {GREEDY} (η = {ratio})",
            f"the greedy costs {greedy.mean():.3f} $ a day",
            False,
            cause=CYCLING,
        )
        report.claims += [
            falls.along(capacities, _steps(ours) < 0, "{} kWh"),
            wins.along(capacities, (ours - greedy).mean(axis=1) < 0, "{} kWh"),
        ]
    cheap, dear, unsold = (
        costs[ratio][name].mean(axis=1)
        for ratio, name in ((LOW_RATIO, PUBLISHED), (HIGH_RATIO, PUBLISHED), (LOW_RATIO, COMPARED[-1]))
    )
    for text, saving in (
        ("Algorithm 1 costs less at η = 0.9 than at η = 0.3", cheap - dear),
        ("Selling back saves money, even at η = 0.3", unsold - cheap),
    ):
        claim = Claim(
            "Fig. 7", text, f"by {saving.min():.3f} to {saving.max():.3f} $ a day", False, cause=CYCLING
        )
        report.claims.append(claim.along(capacities, saving > 0, "{} kWh"))


def _cost_by_ratio(report: Report, lab: Lab) -> None:
    ratios, usage_costs = lab.effort.ratios, lab.effort.usage_costs
    charts = report.charts("fig8", "Fig. 8: cost against the ratio of prices", 1, 3, lab.caption)
    # Each chart has one battery, so that Algorithm 1 meets rivals with the same one.
    size, k = lab.capacity, lab.usual.params.usage_cost
    batteries = [(size, k), (2 * size, k), (size, 2 * k)]
    costs = [
        {
            name: lab.sweep("cost", "sell_ratio", ratios, name, capacity_kwh=kwh, usage_cost=cost)
            for name in COMPARED
        }
        for kwh, cost in batteries
    ]
    for chart, (kwh, usage), lines in zip(charts, batteries, costs, strict=True):
        chart.sharey(charts[0])
        _plot_costs(
            chart, ratios, lines, "η, the selling price over the buying price", f"{kwh:g} kWh, k = {usage:g}"
        )

    by_usage = {
        name: lab.sweep("cost", "usage_cost", usage_costs, name) for name in (PUBLISHED, GREEDY, EXACT)
    }
    (chart,) = report.charts(
        "usage-cost", "Not in the paper: cost against the usage cost", caption=lab.caption
    )
    _plot_costs(chart, usage_costs, by_usage, "usage cost k ($/kWh²)", f"{size:g} kWh, η = 0.3")
    wins = stretches(usage_costs, (by_usage[PUBLISHED] - by_usage[GREEDY]).mean(axis=1) < 0)
    published, exact, greedy = (lab.play(name) for name in (PUBLISHED, EXACT, GREEDY))
    cause = (
        f"The algorithm. At η = 0.3 it costs {published['cost'].mean():.3f} $ a day against "
        f"{greedy['cost'].mean():.3f}, and its battery changes direction {published['reversals'].mean():.0f} "
        f"times a day. With the exact drift in place of Lemma 1's bound, that is {exact['cost'].mean():.3f} "
        f"and {exact['reversals'].mean():.0f} times. It wins for k of {wins}, or with Fig. 7's larger sizes."
    )
    ours = costs[0].pop(PUBLISHED)
    for name, cost in costs[0].items():
        measured = f"{_span(ours)} against {_span(cost)} $ a day, for η from {ratios[0]:g} to {ratios[-1]:g}"
        claim = Claim("Fig. 8", f"At {size:g} kWh Algorithm 1 beats the {name}", measured, False)
        claim = claim._replace(cause=cause if name == GREEDY else CYCLING)
        report.claims.append(claim.along(ratios, (ours - cost).mean(axis=1) < 0, "η of {}"))


def _theorem_1(report: Report, lab: Lab) -> None:
    capacities = lab.effort.capacities
    gaps = [lookahead_gap(lab.home(capacity_kwh=size), episodes=lab.effort.runs) for size in capacities]
    measured, bound = DAY * np.array(gaps).swapaxes(0, 1)
    caption = (
        f"Means of {lab.effort.runs} single days, with 95% intervals. The hours of the daily inputs are ours."
    )
    (chart,) = report.charts(
        "theorem1", "Theorem 1: the gap to the 3-slot look-ahead, η = 0.3", caption=caption
    )
    lines = {PUBLISHED: measured, "bound (34)": bound}
    plot_means(
        chart, capacities, lines, CAPACITY, "cost above the look-ahead's ($ a day)", [*POLICIES, "bound (34)"]
    )
    chart.set_yscale("log")
    usual = np.abs(np.subtract(capacities, lab.capacity)).argmin()
    claim = Claim(
        "Theorem 1",
        "On every day, the cost exceeds the look-ahead's by no more than (34)",
        f"at {lab.capacity:g} kWh by {measured[usual].mean():.2f} $ a day, "
        f"where the bound is {bound[usual].mean():.2f}",
        False,
    )
    report.claims.append(claim.along(capacities, (measured <= bound).all(axis=1), "{} kWh"))


def _proposition_4(report: Report, lab: Lab) -> None:
    found = [
        free_discharges(Lyapunov(lab.home(sell_ratio=ratio, capacity_kwh=size)), lab.effort.runs)
        for ratio in (LOW_RATIO, HIGH_RATIO)
        for size in (lab.effort.capacities[0], lab.capacity)
    ]
    bought, sold, mismatch = np.concatenate(found, axis=1)
    both, apart = np.minimum(bought, sold).max(initial=0), np.abs(mismatch).max(initial=0)
    report.claims.append(
        Claim(
            "Proposition 4",
            "Algorithm 1 never buys while its battery sells, although P4b allows that",
            f"in {len(sold):,} discharges, P4b's optimum buys in {(bought > 1e-9).sum():,}, sells in "
            f"{(sold > 1e-9).sum():,}, and does at most {both:z.3f} kWh of both; Algorithm 1 is within "
            f"{apart:.3f} kWh of it",
            bool(both < 1e-9 and apart < 1e-5),
        )
    )
