"""Scores against the numbers that a unit exchanges in a step, with a chart for each task."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from storagegym._util.words import printable
from storagegym.baselines.controller import CENTRAL
from storagegym.leaderboard.report.captions import titles
from storagegym.leaderboard.report.curves import draw_ceiling, place_legend, score_label
from storagegym.leaderboard.standings import Entry, Ranking

SPAN = 0.4  # of the scores that are shown; a negotiation that stops early may score -10


def _talking(board: Ranking) -> list[Entry]:
    scored = (entry for entry in board.entries if entry.score is not None)
    return [entry for entry in scored if entry.messages is not None and not entry.is_blind]


def has_messages(board: Ranking) -> bool:
    return bool(_talking(board))


def draw_against_messages(boards: Sequence[Ranking]) -> Figure:
    shown = [
        (board, title) for board, title in zip(boards, titles(boards), strict=True) if has_messages(board)
    ]
    figure = Figure(figsize=(9, 4.4 * len(shown)), dpi=100, layout="constrained")
    for chart, (board, title) in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        lines: dict[str, list[Entry]] = {}
        for entry in _talking(board):  # the views of one learner are a line too
            lines.setdefault(entry.controller.removesuffix(f"-{entry.view}"), []).append(entry)
        scores = [entry.score.value for entry in _talking(board) if entry.score is not None]
        lowest = max(min(scores) - 0.01, max(scores) - SPAN)
        for number, (name, entries) in enumerate(lines.items()):
            _draw_line(
                chart, name, sorted(entries, key=lambda entry: entry.messages or 0), lowest, f"C{number}"
            )
        for entry in board.entries:
            if entry.view == CENTRAL and entry.name == entry.strongest and entry.score is not None:
                label = f"{entry.name} (central)"
                chart.axhline(entry.score.value, color="k", linewidth=0.8, linestyle=":", label=label)
        draw_ceiling(chart, board)
        chart.set_xscale("symlog", linthresh=1, linscale=0.5)
        chart.set(xlim=(-0.3, None), ylim=(lowest - 0.03 * (1 - lowest), 1))
        chart.set_xlabel("numbers that a unit sends and receives in a step")
        chart.set_ylabel(score_label(board) + (" (▼: below the chart)" if min(scores) < lowest else ""))
        chart.set_title(printable(title), parse_math=False)
        place_legend(chart)
    return figure


def _draw_line(chart: Any, name: str, entries: list[Entry], lowest: float, colour: str) -> None:
    points = [(entry.messages, entry.score.value) for entry in entries if entry.score is not None]
    learned = bool(entries[0].trainings)
    inside = [point for point in points if point[1] >= lowest]
    chart.plot(
        *zip(*((x, max(y, lowest)) for x, y in points), strict=True),
        color=colour,
        linewidth=1,
        linestyle="-" if learned else "--",
    )
    label = f" {printable(entries[0].name if len(entries) == 1 else name)}"  # matplotlib hides "_name"
    chart.plot(
        [x for x, _ in inside], [y for _, y in inside], "o" if learned else "s", color=colour, label=label
    )
    for x, y in points:
        if y < lowest:
            chart.plot(x, lowest, "v", color=colour)
