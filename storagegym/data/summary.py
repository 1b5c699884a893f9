"""What the reader understood, in words and in a figure."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from storagegym.data.channels import sentences
from storagegym.data.clocks import MINUTE, show
from storagegym.data.grid.filling import runs
from storagegym.data.reader import Reading
from storagegym.data.series import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LISTED = 5
MAX_FACTS = 40
Line = tuple[str, str]  # a label and its text


def describe(reading: Reading) -> str:
    series = reading.series
    facts = list(dict.fromkeys(fact for notes in reading.notes for fact in notes.facts))
    lines = [("Read", fact) for fact in facts[:MAX_FACTS]]
    clock = series.timezone or "the file's clock"
    lines.append(("Period", f"{reading.span}, {series.days:,} days, {clock}"))
    splits = (f"{name} {len(series.period(name)):,}" for name in ("train", "validation", "test"))
    lines.append(("Days", ", ".join(splits)))
    if series.homes:
        more = ", ..." if len(series.homes) > LISTED else ""
        lines += [
            ("Interval", f"{series.minutes} minutes"),
            ("Homes", f"{len(series.homes):,}: {', '.join(series.homes[:LISTED])}{more}"),
        ]
        for name, values in (("Load", series.load), ("Solar", series.solar)):
            peak = np.fmax.reduce(values, axis=None) * 60 / series.minutes
            lines.append((name, f"{sum(map(np.nansum, values)):,.3f} kWh, peak {peak:,.3f} kW"))
        for name, kwh in reading.notes[0].totals.items():
            if name not in ("load", "solar"):
                lines.append(("", f"{name}: {kwh:,.3f} kWh"))
        named = zip(series.homes, series.load, series.solar, strict=True)
        gaps = [(home, *run) for home, load, solar in named for run in runs(np.isnan(load + solar))]
        lines += _gap_lines("Gaps", gaps, reading.span.start, series.minutes)
    if prices := series.prices:
        for name, values in prices.known().items():
            spread = f"mean {np.nanmean(values):.5f}, from {np.nanmin(values):.5f} to {np.nanmax(values):.5f}"
            lines.append((f"{name.title()} price", f"{spread} per kWh, every {prices.minutes} minutes"))
        gaps = [(name, *run) for name, row in prices.known().items() for run in runs(np.isnan(row))]
        lines += _gap_lines("Price gaps", gaps, reading.span.start, prices.minutes)
    lines += [("Note", text) for text in sentences(notes.remarks for notes in reading.notes)]
    lines += [("Warning", text) for text in reading.warnings()]
    above = ["", *(label for label, _ in lines)]
    return "\n".join(
        f"{'' if label == previous else label:<11} {_printable(text)}"
        for (label, text), previous in zip(lines, above, strict=False)
    )


def _printable(text: str) -> str:
    """Replace the characters with which a file's names could steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _gap_lines(label: str, gaps: list[tuple[str, int, int]], start: int, minutes: int) -> list[Line]:
    if not gaps:
        return [(label, "none")]
    hours = sum(stop - first for _, first, stop in gaps) * minutes / 60
    lines = [f"{len(gaps):,}, of {hours:,.2f} hours in all, which no episode crosses. The longest:"]
    for name, first, stop in sorted(gaps, key=lambda gap: gap[1] - gap[2])[:LISTED]:
        begin, end = (show(start + slot * minutes * MINUTE) for slot in (first, stop))
        lines.append(f"{begin} to {end} ({name})")
    return [(label, line) for line in lines]


def draw(series: Series) -> "Figure":
    """Draw each day's mean beside the mean day, where a wrong unit, clock or order of dates shows."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.figure import Figure

    panels = {}
    if series.homes:
        energy = {"load": pd.DataFrame(series.load).mean(), "solar": pd.DataFrame(series.solar).mean()}
        panels["kW a home"] = {name: kwh.to_numpy() * 60 / series.minutes for name, kwh in energy.items()}
    if series.prices:
        panels["price per kWh"] = series.prices.known()
    figure = Figure(figsize=(11, 3.2 * len(panels)), dpi=130, layout="constrained")
    rows = figure.subplots(len(panels), 2, squeeze=False, width_ratios=[2.2, 1], sharex="col")
    dates = series.start + np.arange(series.days + 1) * np.timedelta64(1, "D")
    for (by_day, by_hour), (unit, curves) in zip(rows, panels.items(), strict=True):
        for name, values in curves.items():
            days = values.reshape(series.days, -1)
            # A day with a gap is left blank.
            daily, hourly = days.mean(axis=1), pd.DataFrame(days).mean()
            by_day.stairs(daily, dates, baseline=None, label=name)
            by_hour.stairs(hourly, np.linspace(0, 24, len(hourly) + 1), baseline=None)
        by_day.legend(ncols=3)
        for axes in (by_day, by_hour):
            axes.set_ylabel(unit)
            axes.grid(alpha=0.3)
    locator = AutoDateLocator(minticks=2)  # type: ignore[no-untyped-call]
    formatter = ConciseDateFormatter(locator)  # type: ignore[no-untyped-call]
    rows[0, 0].xaxis.set(major_locator=locator, major_formatter=formatter)
    rows[0, 0].set(title="Mean of each day", xlim=(dates[0], dates[-1]))
    rows[0, 1].set(title="Mean day", xlim=(0, 24), xticks=range(0, 25, 6))
    rows[-1, 1].set_xlabel("hour on the data's clock")
    return figure
