"""A table of plain text, which every kind of output shows alike."""

from collections.abc import Sequence
from typing import NamedTuple

from storagegym.scoring.scores import Interval

NOTHING = "–"


class Cell(NamedTuple):
    text: str
    value: float | None = None  # to sort by


class Row(NamedTuple):
    cells: Sequence[Cell]
    published: bool = False
    score: float | None = None
    interval: Interval | None = None


class Table(NamedTuple):
    """A table as text, which each kind of output draws in its own way."""

    title: str
    caption: str
    headers: Sequence[str]
    rows: Sequence[Row]
    footnotes: Sequence[str] = ()
    group: str | None = None  # of its tasks
    answer: str = ""  # what a reader wants to know first

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers."""
        return [any(row.cells[i].value is not None for row in self.rows) for i in range(len(self.headers))]


def text_table(title: str, caption: str, headers: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    """Make a table of plain cells."""
    return Table(title, caption, headers, [Row([Cell(text) for text in row]) for row in rows])
