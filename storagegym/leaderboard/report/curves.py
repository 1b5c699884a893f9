"""Scores against the steps of training, with a chart for each task."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from storagegym._util.words import printable
from storagegym.agents.curve import frame_scores
from storagegym.leaderboard.report.captions import titles
from storagegym.leaderboard.standings import Entry, Ranking


def _trained(board: Ranking) -> list[Entry]:
    return [entry for entry in board.entries if entry.steps and entry.score is not None]


def has_steps(board: Ranking) -> bool:
    return bool(_trained(board))


def score_label(board: Ranking) -> str:
    """Name the axis of a table's scores."""
    return "score against a loose bound" if board.is_loose else "score"


def draw_against_steps(boards: Sequence[Ranking]) -> Figure:
    shown = [(board, title) for board, title in zip(boards, titles(boards), strict=True) if has_steps(board)]
    figure = Figure(figsize=(9, 3.6 * len(shown)), dpi=100, layout="constrained")
    for chart, (board, title) in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        trained, points = _trained(board), []
        for number, entry in enumerate(trained):
            points += _draw_entry(chart, entry, f"C{number}")
        frame_scores(chart, points)
        for entry in board.entries:
            if entry.name == trained[0].strongest != "idle" and entry.score is not None:
                chart.axhline(entry.score.value, color="k", linewidth=0.8, linestyle=":", label=entry.name)
        chart.set_title(printable(title), parse_math=False)
        chart.set_ylabel(f"{score_label(board)} (lines: validation; dots: test)")
        place_legend(chart)
    return figure


def place_legend(chart: Any) -> None:
    chart.grid(alpha=0.25)
    legend = chart.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    for text in legend.get_texts():
        text.set_parse_math(False)


def _draw_entry(chart: Any, entry: Entry, colour: str) -> list[tuple[int, float]]:
    """Draw a thin line for each seed's curve, and a dot with its interval for the entry's score."""
    assert entry.score is not None and entry.steps is not None
    curves = [training.curve for training in entry.trainings if training.curve]
    for curve in curves:
        chart.plot(*np.transpose(curve), color=colour, linewidth=0.8, alpha=0.6)
    score, interval = entry.score.value, entry.score.interval
    reach = None if interval is None else interval.high - score
    label = f" {printable(entry.name)} ({entry.interface or 'own'}): {score:z.2f}"  # matplotlib hides "_name"
    chart.errorbar(entry.steps, score, reach, fmt="o", color=colour, capsize=3, label=label)
    return [(entry.steps, score), *(point for curve in curves for point in curve)]
