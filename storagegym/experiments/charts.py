"""The charts that experiments draw."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from storagegym._util.arrays import Floats

# Lines differ in all three, so that one which lies on another stays visible.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
DASHES = ("-", "--", "-.", ":", (0, (2, 3)), (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)))
MARKERS = "os^Dvx+"


def look(place: int) -> dict[str, Any]:
    return {"color": COLOURS[place % len(COLOURS)], "linestyle": DASHES[place % len(DASHES)]}


def margin(samples: Floats) -> Floats:
    """Compute half the width of the 95% interval of the mean over the last axis, or 0 for one sample."""
    count = samples.shape[-1]
    if count == 1:
        return np.zeros(samples.shape[:-1])
    half: Floats = stdtrit(count - 1, 0.975) * samples.std(axis=-1, ddof=1) / np.sqrt(count)
    return half


def plot_lines(
    chart: Axes,
    x: ArrayLike,
    lines: Mapping[str, ArrayLike],
    xlabel: str,
    ylabel: str,
    order: Sequence[str] = (),
    **style: Any,
) -> None:
    """Draw lines. A label's place in `order`, or else among the chart's lines, decides how it looks."""
    for label, y in lines.items():
        chart.plot(x, y, label=label, **look(order.index(label) if order else len(chart.lines)) | style)
    _finish(chart, xlabel, ylabel)


def plot_means(
    chart: Axes,
    x: ArrayLike,
    lines: Mapping[str, Floats],
    xlabel: str,
    ylabel: str,
    order: Sequence[str] = (),
) -> None:
    """Draw the means of random results `[x, repeats]`, with their 95% intervals."""
    for label, samples in lines.items():
        place = (order or list(lines)).index(label)
        style = look(place)
        style.update(marker=MARKERS[place % len(MARKERS)], markersize=max(9 - place, 5), fillstyle="none")
        chart.errorbar(
            x, samples.mean(axis=1), margin(samples), label=label, capsize=2, linewidth=1.2, **style
        )
    _finish(chart, xlabel, ylabel)


def _finish(chart: Axes, xlabel: str, ylabel: str) -> None:
    chart.set(xlabel=xlabel, ylabel=ylabel)
    chart.grid(alpha=0.25)
    chart.legend(fontsize="small", handlelength=3, framealpha=0.9, edgecolor="none")
