"""Scores against the steps of training, with a chart for each task."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from storagegym._util.words import printable
from storagegym.agents.curve import frame_scores
from storagegym.leaderboard.report.captions import titles
from storagegym.leaderboard.standings import Entry, Ranking

MARKERS = "osDP*X"  # each goes with ten colours


def _trained(board: Ranking) -> list[Entry]:
    return [entry for entry in board.entries if entry.steps and entry.score is not None]


def has_steps(board: Ranking) -> bool:
    return bool(_trained(board))


def score_label(board: Ranking) -> str:
    """Name the axis of a table's scores."""
    return "score against a loose bound" if board.is_loose else "score"


def draw_against_steps(boards: Sequence[Ranking], among: Sequence[Ranking] = ()) -> Figure:
    """Draw a chart for each of `boards`. An entry has one look in them all, and in those of `among`."""
    shown = [(board, title) for board, title in zip(boards, titles(boards), strict=True) if has_steps(board)]
    names = sorted({entry.name for board in (*among, *boards) for entry in _trained(board)})
    looks = {
        name: (f"C{number % 10}", MARKERS[number // 10 % len(MARKERS)]) for number, name in enumerate(names)
    }
    height = max(3.6, 1.2 + 0.19 * max(len(_trained(board)) for board in boards))
    figure = Figure(figsize=(9, height * len(shown)), dpi=100, layout="constrained")
    for chart, (board, title) in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        trained = _trained(board)
        frame_scores(chart, [point for entry in trained for point in _points(entry)])
        for entry in trained:
            _draw_entry(chart, entry, *looks[entry.name])
        for entry in board.entries:
            if entry.name == trained[0].strongest != "idle" and entry.score is not None:
                chart.axhline(entry.score.value, color="k", linewidth=0.8, linestyle=":", label=entry.name)
        draw_ceiling(chart, board)
        chart.set_title(printable(title), parse_math=False)
        chart.set_ylabel(f"{score_label(board)} (lines: validation; dots: test)")
        place_legend(chart)
    return figure


def draw_ceiling(chart: Any, board: Ranking) -> None:
    """Draw a table's ceiling with its interval, if it has one."""
    if (ceiling := board.ceiling) and ceiling.score:
        chart.axhline(ceiling.score.value, color="k", linewidth=1.2, label="ceiling")
        if interval := ceiling.score.interval:
            chart.axhspan(*interval, color="k", alpha=0.1, linewidth=0)


def place_legend(chart: Any) -> None:
    chart.grid(alpha=0.25)
    legend = chart.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    for text in legend.get_texts():
        text.set_parse_math(False)


def _points(entry: Entry) -> list[tuple[int, float]]:
    assert entry.score is not None and entry.steps is not None
    return [
        (entry.steps, entry.score.value),
        *(point for one in entry.trainings for point in one.curve or ()),
    ]


def _draw_entry(chart: Any, entry: Entry, colour: str, marker: str) -> None:
    """Draw a thin line for each seed's curve, and a dot with its interval for the entry's score."""
    assert entry.score is not None
    for curve in filter(None, (training.curve for training in entry.trainings)):
        chart.plot(*np.transpose(curve), color=colour, linewidth=0.6, alpha=0.4)
    score, interval, (lowest, highest) = entry.score.value, entry.score.interval, chart.get_ylim()
    label = f" {printable(entry.name)} ({entry.interface or 'own'}): {score:z.2f}"  # matplotlib hides "_name"
    if lowest <= score <= highest:
        reach = None if interval is None else interval.high - score
        chart.errorbar(entry.steps, score, reach, fmt=marker, color=colour, capsize=3, label=label, zorder=3)
    else:
        edge, arrow = (lowest, "v") if score < lowest else (highest, "^")
        chart.plot(entry.steps, edge, arrow, color=colour, clip_on=False, label=f"{label}, off the chart")
