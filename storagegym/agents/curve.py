"""The learning curve."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from storagegym.stored.agents import Description

LOWEST_SCORE = -0.25  # an untrained policy may score -50, and would squeeze the rest into a line


def draw_curves(runs: Sequence[Description], cost_unit: str, path: Path) -> None:
    """Draw the validation scores of some runs against their steps."""
    figure = Figure(figsize=(7, 4), dpi=100, layout="constrained")
    chart, scored = figure.subplots(), all(run.scores for run in runs)
    for run in runs:
        points = dict(run.scores or () if scored else run.curve)
        kept, _ = max(run.curve, key=lambda point: point[1])
        (line,) = chart.plot(list(points), list(points.values()), marker=".", label=f"seed {run.seed}")
        if kept in points:
            chart.plot(kept, points[kept], "o", color=line.get_color(), fillstyle="none")
    chart.plot([], [], "o", color="0.3", fillstyle="none", label="the agent that is kept")
    chart.set_title(f"Training {runs[0].name} on {runs[0].task}", parse_math=False)
    if scored:
        frame_scores(chart, [point for run in runs for point in run.scores or ()])
        chart.set_ylabel("score on validation episodes")
    else:
        chart.axhline(0, color="grey", linewidth=0.8, label="idle")
        chart.xaxis.set_major_formatter(EngFormatter())
        chart.set_xlabel("environment steps")
        chart.set_ylabel(f"saving in a validation episode, {cost_unit}", parse_math=False)
    chart.grid(alpha=0.25)
    chart.legend(frameon=False)
    figure.savefig(path)


def frame_scores(chart: Any, points: Sequence[tuple[int, float]]) -> None:
    """Set up axes for scores against steps. Learning is fast at first, so the steps are logarithmic."""
    steps, scores = zip(*points, strict=True)
    first = min(filter(None, steps), default=1)
    chart.set_xscale("symlog", linthresh=10 ** (len(str(first)) - 1), linscale=0.8)
    chart.set_xlim(0 if 0 in steps else first / 2, 1.5 * max(*steps, 1))
    chart.xaxis.set_major_formatter(EngFormatter())
    chart.set_xlabel("environment steps")
    chart.set_ylim(max(min(*scores, 0), min(LOWEST_SCORE, max(scores) - 0.5)) - 0.05, 1.05)
    chart.axhline(0, color="grey", linewidth=0.8, label="idle")
    chart.axhline(1, color="grey", linewidth=0.8, linestyle="--", label="hindsight")
