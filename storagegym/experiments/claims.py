"""The claims of a paper, and the report in which an experiment hands them back."""

import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from storagegym._util.arrays import Bools
from storagegym._util.files import save_figure, write_atomically
from storagegym.leaderboard.report.tables import Table, text_table
from storagegym.leaderboard.report.text import as_markdown

HEADERS = ("where", "claim", "measured", "the paper prints", "holds", "why not")


class Claim(NamedTuple):
    """One statement of a paper, and what a run made of it.

    Attributes:
        where: Its place in the paper, such as "Fig. 7".
        claim: The statement in our words, which are no stronger than the paper's.
        measured: What the run found.
        holds: Whether it holds throughout the run. It is computed from what was measured.
        paper: The numbers that the paper prints for it.
        cause: Why it fails. It is shown only where the claim does not hold throughout.
        part: The part of the run in which it holds, such as "6 to 20 kWh".
    """

    where: str
    claim: str
    measured: str
    holds: bool
    paper: str = ""
    cause: str = ""
    part: str = ""

    @property
    def verdict(self) -> str:
        """`yes`, `no`, or the part in which it holds."""
        return "yes" if self.holds else f"in part: {self.part}" if self.part else "no"

    def along(self, x: ArrayLike, holds: Bools, unit: str) -> "Claim":
        """This claim judged on a sweep. `holds` is for each value of `x`, or for each step between two."""
        return self._replace(
            holds=bool(holds.all()), part=unit.format(stretches(x, holds)) * bool(holds.any())
        )


def stretches(x: ArrayLike, chosen: Bools) -> str:
    """Such as "1 to 3 and 8". `chosen` is for each value of `x`, or for each step between two."""
    x, places = np.asarray(x), np.flatnonzero(chosen)
    runs = [run for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(run)]
    ends = [(x[run[0]], x[run[-1] + len(x) - len(chosen)]) for run in runs]
    return " and ".join(f"{low:g} to {high:g}" if high > low else f"{low:g}" for low, high in ends) or "none"


@dataclass
class Report:
    """The claims and figures of one paper.

    Attributes:
        claims: The rows of its table.
        figures: The figures by file name, without a suffix.
        protocol: Sentences on how the experiments were run, and which inputs are ours.
    """

    claims: list[Claim] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    protocol: str = ""

    def charts(self, name: str, title: str, rows: int = 1, columns: int = 1, caption: str = "") -> list[Axes]:
        """Add a figure, and return its charts row by row."""
        width = 3.0 + 4.2 * columns
        lines = textwrap.wrap(caption, int(14.5 * width))
        figure = Figure(figsize=(width, 1.4 + 2.8 * rows + 0.15 * len(lines)), dpi=100, layout="constrained")
        figure.suptitle(title)
        if lines:
            figure.supxlabel("\n".join(lines), fontsize="small")
        self.figures[name] = figure
        return list(figure.subplots(rows, columns, squeeze=False).flat)

    def table(self, name: str, quick: bool = False) -> Table:
        """The claims of the system `name`. A column that no claim fills is left out."""
        rows = [
            (one.where, one.claim, one.measured, one.paper, one.verdict, "" if one.holds else one.cause)
            for one in self.claims
        ]
        kept = [i for i in range(len(HEADERS)) if not rows or any(row[i] for row in rows)]
        caption = f"{sum(one.holds for one in self.claims)} of {len(rows)} claims hold"
        if partly := sum(bool(one.part) and not one.holds for one in self.claims):
            caption += f", and {partly} more in part"
        caption += ", in a quick run that is too small to judge them." if quick else "."
        headers, *cells = ([row[i] for i in kept] for row in (HEADERS, *rows))
        return text_table(f"The {name} paper", f"{caption} {self.protocol}".strip(), headers, cells)

    def save(self, folder: Path, name: str, quick: bool = False) -> None:
        """Write the table as `claims.md`, and each figure as a PNG file."""
        write_atomically(folder / "claims.md", as_markdown([self.table(name, quick)]).encode())
        for stem, figure in self.figures.items():
            save_figure(figure, folder / f"{stem}.png")
