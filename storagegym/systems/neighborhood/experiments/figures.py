"""The paper's figures and tables. A curve over time is from the first day, and the rest are means."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from storagegym._util.arrays import Floats
from storagegym.experiments.charts import margin, plot_lines, plot_means
from storagegym.experiments.claims import Report
from storagegym.systems.neighborhood.experiments.runs import (
    EFFICIENCIES,
    SHOWN,
    Day,
    Outcome,
    Sweep,
    groups,
    mean_saving,
    owners,
)

TABLE_1 = ((1.1016, 0.0879), (0.5531, 0.0198), (0.5016, 0.0110), (0.5016, 0.0100), (0.5016, 0.0100))
TABLE_2 = {  # percent, by the share at which a group gets its batteries
    1: (15.93, 7.87, 3.19, 2.34),
    20: (0.09, 11.67, 6.52, 5.61),
    50: (0.11, 2.59, 5.92, 4.90),
    100: (0.07, 2.52, 4.18, 5.01),
}
HOURS, DEMAND, PRICE = "time (hours)", "mean demand (kW)", "λ (money per kW and slot)"
SHARE = "homes with a battery (%)"
UNCONTROLLED: dict[str, Any] = {"color": "0.6", "linestyle": "-"}

Charts = Callable[..., list[Axes]]


def draw(report: Report, days: Sequence[Day], inputs: str) -> None:
    def charts(caption: str, where: str, title: str, rows: int = 1, columns: int = 1) -> list[Axes]:
        name = where.lower().replace(". ", "").replace(" ", "")
        return report.charts(name, f"{where}: {title}", rows, columns, f"{inputs} {caption}")

    single = partial(charts, "This starts on the day nearest to the paper's.")
    means = partial(charts, f"Means over {len(days)} starting days, with 95% intervals.")
    _relaxation(single, means, days)
    _profiles(single, days[0])
    for loop, sweeps, figures in (
        ("open loop", [day.open for day in days], (6, 7, 8)),
        ("closed loop", [day.closed for day in days], (10, 11, 12)),
    ):
        left, right = means(f"Fig. {figures[0]}", f"flatness in {loop}", 1, 2)
        _against_batteries(left, sweeps, lambda row, share: row[share].ptp, "PTP (kW)")
        _against_batteries(right, sweeps, lambda row, share: row[share].mqd, "MQD (kW²)")
        left, right = means(f"Fig. {figures[1]}", f"bills in {loop}", 1, 2)
        _against_batteries(left, sweeps, lambda row, share: row[share].bills.mean(), "mean bill (money)")
        _against_batteries(right, sweeps, mean_saving, "mean saving (%)")
        _each_home(
            single(f"Fig. {figures[2]}", f"each home's saving in {loop}, without losses", 2, 2),
            sweeps[0][1.0],
        )
    _trajectories(single("Fig. 9", "closed loop, with a battery in half the homes", 4), days[0].closed)
    report.figures["fig9"].set_size_inches(12, 9)
    title = "saving in closed loop (%), by the share with a battery; the paper's is in brackets"
    _groups(means("Table 2", title, 1, 1)[0], [day.closed[1.0] for day in days])
    report.figures["table2"].set_size_inches(9, 3.2)


def _hours(outcome: Outcome) -> Floats:
    return np.arange(len(outcome.demand)) / 2


def _losses(efficiency: float) -> str:
    return f"β = γ = {efficiency:g}"


def _table(chart: Axes, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    chart.axis("off")
    chart.table(rows, colLabels=header, cellLoc="center", bbox=chart.viewLim.unit())


def _estimate(samples: Sequence[float], digits: int) -> str:
    return f"{np.mean(samples):.{digits}f} ± {margin(np.array(samples)):.{digits}f}"


def _relaxation(single: Charts, means: Charts, days: Sequence[Day]) -> None:
    (chart,) = single("Fig. 3", "the relaxation δ")
    (name, idle), *others = days[0].relaxed[1.0].items()
    demands = {label: outcome.demand for label, outcome in others}
    plot_lines(chart, _hours(idle), {name: idle.demand}, HOURS, DEMAND, (), **UNCONTROLLED)
    plot_lines(chart, _hours(idle), demands, HOURS, DEMAND, list(demands), linewidth=1.8)
    rows = []
    for name, (ptp, mqd) in zip(days[0].relaxed[1.0], TABLE_1, strict=True):
        ours = [day.relaxed[1.0][name] for day in days]
        ptps, mqds = [one.ptp for one in ours], [one.mqd for one in ours]
        rows.append([name, _estimate(ptps, 4), f"{ptp:.4f}", _estimate(mqds, 4), f"{mqd:.4f}"])
    _table(
        means("Table 1", "the relaxation δ")[0],
        ["", "PTP (kW)", "the paper's", "MQD (kW²)", "the paper's"],
        rows,
    )


def _profiles(single: Charts, day: Day) -> None:
    demands = single("Fig. 4", "plans with more and more batteries", 3, 2)
    prices = single("Fig. 5", "the negotiated signal", 1, 3)
    shades = ScalarMappable(Normalize(0, 100), "viridis_r")

    def fan(chart: Axes, outcomes: Mapping[int, Outcome], field: str, ylabel: str, title: str) -> None:
        for percent, outcome in outcomes.items():
            chart.plot(
                _hours(outcome),
                outcome._asdict()[field],
                color=shades.to_rgba(np.array(percent)),
                linewidth=1,
            )
        chart.set(xlabel=HOURS, ylabel=ylabel, title=title)
        chart.grid(alpha=0.25)

    for row, e in enumerate(EFFICIENCIES):
        fan(demands[2 * row], day.cooperative[e], "demand", DEMAND, f"cooperative, {_losses(e)}")
        fan(demands[2 * row + 1], day.open[e], "demand", DEMAND, f"price-based, {_losses(e)}")
        fan(prices[row], day.open[e], "price", PRICE, _losses(e))
    for first, *others in (demands, prices):
        for chart in others:
            chart.sharey(first)
        first.figure.colorbar(shades, ax=[first, *others], label=SHARE, aspect=30)


def _against_batteries(
    chart: Axes, sweeps: Sequence[Sweep], value: Callable[[Mapping[int, Outcome], int], float], ylabel: str
) -> None:
    shares = list(sweeps[0][1.0])
    lines = {
        _losses(e): np.array([[value(sweep[e], share) for sweep in sweeps] for share in shares])
        for e in EFFICIENCIES
    }
    plot_means(chart, shares, lines, SHARE, ylabel)


def _each_home(charts: Sequence[Axes], outcomes: Mapping[int, Outcome]) -> None:
    homes = np.arange(1, len(outcomes[0].bills) + 1)
    for chart, percent in zip(charts, SHOWN, strict=True):
        saving, owns = outcomes[0].bills - outcomes[percent].bills, homes <= owners(len(homes), percent)
        chart.bar(homes[owns], saving[owns], color="#332288", label="with a battery")
        chart.bar(homes[~owns], saving[~owns], color="0.6", label="without one")
        chart.axhline(0, color="black", linewidth=0.5)
        chart.set(title=f"{percent}% with a battery", xlabel="home", ylabel="saving (money)")
        chart.sharey(charts[0])
    charts[0].legend(frameon=False, fontsize="small")
    charts[0].autoscale()


def _trajectories(charts: Sequence[Axes], sweep: Sweep) -> None:
    idle, half = sweep[1.0][0], {_losses(e): outcomes[50] for e, outcomes in sweep.items()}
    labels = {
        "demand": DEMAND,
        "price": PRICE,
        "energy": "energy (kWh a battery)",
        "power": "power (kW a battery)",
    }
    for chart, (field, label) in zip(charts, labels.items(), strict=True):
        if field in ("demand", "price"):
            chart.plot(
                _hours(idle), idle._asdict()[field], **UNCONTROLLED, linewidth=0.8, label="uncontrolled"
            )
        lines = {name: outcome._asdict()[field] for name, outcome in half.items()}
        plot_lines(chart, _hours(idle), lines, HOURS, label, list(lines), linewidth=1)
        chart.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def _groups(chart: Axes, days: Sequence[Mapping[int, Outcome]]) -> None:
    rows, homes = [], len(days[0][0].bills)
    for group in groups(days[0]):
        paper = next(row for share, row in TABLE_2.items() if owners(homes, share) == group.stop)
        cells = [
            f"{_estimate([mean_saving(day, percent, group) for day in days], 1)} ({published:.2f})"
            for percent, published in zip(SHOWN, paper, strict=True)
        ]
        rows.append(
            [f"{group.start + 1}-{group.stop}" if group.stop > group.start + 1 else str(group.stop), *cells]
        )
    _table(chart, ["homes", *(f"{percent}%" for percent in SHOWN)], rows)
