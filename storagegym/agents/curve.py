"""The learning curve."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from storagegym.agents.saved import Description


def draw_curves(runs: Sequence[Description], cost_unit: str, path: Path) -> None:
    figure = Figure(figsize=(7, 4), dpi=100, layout="constrained")
    chart = figure.subplots()
    for run in runs:
        (line,) = chart.plot(*zip(*run.curve, strict=True), marker=".", label=f"seed {run.seed}")
        chart.plot(*max(run.curve, key=lambda point: point[1]), "o", color=line.get_color(), fillstyle="none")
    chart.axhline(0, color="grey", linewidth=0.8)
    chart.set_title(f"{runs[0].name} on {runs[0].task}; a ring marks the checkpoint kept")
    chart.set_xlabel("environment steps")
    chart.set_ylabel(f"validation return less idle's, {cost_unit}", parse_math=False)
    chart.grid(alpha=0.25)
    chart.legend(frameon=False)
    figure.savefig(path)
