"""The leaderboard as one HTML page that asks the network for nothing."""

import base64
import hashlib
import io
import math
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import matplotlib

from storagegym._util.progress import track
from storagegym._util.version import VERSION
from storagegym.baselines.catalog import published_controller
from storagegym.core.system import System
from storagegym.core.task import GROUPS
from storagegym.errors import InputError
from storagegym.leaderboard.report.answers import headline_tables
from storagegym.leaderboard.report.curves import draw_against_steps, has_steps
from storagegym.leaderboard.report.message_plot import draw_against_messages, has_messages
from storagegym.leaderboard.report.overview import lay_out
from storagegym.leaderboard.report.table import Table
from storagegym.leaderboard.report.tables import ranking_tables
from storagegym.leaderboard.report.templates import render
from storagegym.leaderboard.standings import Ranking
from storagegym.scoring.evaluation import rollout_on

LOWEST_SHOWN = -1.0  # random actions may score -50, and would squeeze all others into a point
FIRST_COLUMNS = (
    "#",
    "policy",
    "score",
    "95% interval",
    "below ceiling",
)  # a phone shows these without scrolling
HEADINGS = dict(
    zip(
        (*GROUPS, None),
        [
            (
                "Open tasks",
                "Can a method reach the ceiling without the model? The best policies that use the model are "
                "close to it, so the room is for those that do not.",
            ),
            ("Nearly solved tasks", "Does a method reach what is known?"),
            ("Other tasks", "These are in no group of the benchmark."),
            (
                "Measured tasks",
                "Does a result hold on real data? To run these again, you need the same files.",
            ),
            ("Across families of tasks", "These tables sum up the tasks above."),
        ],
        strict=True,
    )
)


class Picture(NamedTuple):
    description: str
    address: str  # the image itself, as a data URL


class Axis(NamedTuple):
    """The scores that a table's interval plot spans, up to 1."""

    low: float

    @classmethod
    def of(cls, table: Table) -> "Axis":
        scores = [row.score for row in table.rows if row.score is not None and row.score >= LOWEST_SHOWN]
        return cls(math.floor(2 * min([0.0, *scores]) + 1e-3) / 2)

    @property
    def ticks(self) -> list[float]:
        return [half / 2 for half in range(round(2 * self.low), 3)]

    def percent(self, score: float) -> str:
        return f"{min(max(8 + 86 * (score - self.low) / (1 - self.low), 2), 100):.2f}%"


def as_html(boards: Sequence[Ranking], systems: Mapping[str, System[Any]]) -> str:
    """Write the page. Of the `systems` at hand, by fingerprint, each task's first has a day drawn."""
    tables = ranking_tables(boards)
    tables[len(boards) : len(boards)] = headline_tables(boards)
    first: dict[str, int] = {}
    for number, board in enumerate(boards):
        if board.conditions.fingerprint in systems:
            first.setdefault(board.conditions.task.name, number)
    pictures = {
        number: _one_day(systems[boards[number].conditions.fingerprint], boards[number].conditions.seed)
        for number in track(first.values(), "Drawing a day of each system")
    }
    charts = {number: _charts(board, boards) for number, board in enumerate(boards)}
    sections = [
        (number, table, _columns(table), Axis.of(table), pictures.get(number, []))
        for number, table in enumerate(tables)
    ]
    sections = sections[len(boards) :] + sections[: len(boards)]  # those across tasks first
    groups = [
        (heading, [one for one in sections if one[1].group == group]) for group, heading in HEADINGS.items()
    ]
    style, script = (
        (files("storagegym.leaderboard.report") / f"page.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    return render(
        "page.html",
        overview=lay_out(boards),
        groups=[(heading, members) for heading, members in groups if members],
        charts=charts,
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=VERSION,
    )


def _charts(board: Ranking, among: Sequence[Ranking]) -> list[Picture]:
    charts = []
    if has_messages(board):
        charts.append(_picture(draw_against_messages([board]), "Scores against messages"))
    if has_steps(board):
        charts.append(_picture(draw_against_steps([board], among), "Scores against the steps of training"))
    return charts


def _columns(table: Table) -> list[int]:
    """Order the columns for the page, where the notes stand under a policy's name."""
    shown = [column for column, header in enumerate(table.headers) if header not in ("notes", "steps")]
    return sorted(shown, key=lambda column: table.headers[column] not in FIRST_COLUMNS)


def _one_day(system: System[Any], seed: int) -> list[Picture]:
    """Draw the paper's controller and the optimum on the same day, to the same scales."""
    if system.params.episode_slots > system.params.slots_per_day:
        system = system.variant(episode_slots=system.params.slots_per_day)
    figures = {}
    for name in (published_controller(system.task.system_name) or "idle", "hindsight"):
        try:
            figures[name] = rollout_on(name, system, seed).plot(title=name)
        except InputError:  # it refuses these parameters, as the ranking has said
            continue
    for charts in zip(*(figure.axes for figure in figures.values()), strict=True):
        limits = [limit for chart in charts for limit in chart.get_ylim()]
        for chart in charts:
            chart.set_ylim(min(limits), max(limits))
    return [_picture(figure, f"A day of {system.name} under {name}") for name, figure in figures.items()]


def _picture(figure: Any, description: str) -> Picture:
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "storagegym"}):  # the same ids on every run
        figure.savefig(image, format="svg", metadata={"Date": None})
    return Picture(description, f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}")
