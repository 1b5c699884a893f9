"""The claims of a paper, and the report in which an experiment hands them back."""

import textwrap
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from storagegym._util.arrays import Bools
from storagegym._util.files import save_figure, write_atomically
from storagegym.errors import InputError
from storagegym.leaderboard.report.markdown import as_markdown
from storagegym.leaderboard.report.table import Table, text_table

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
        """The verdict: `yes`, `no`, or the part in which the claim holds."""
        return "yes" if self.holds else f"in part: {self.part}" if self.part else "no"

    def along(self, x: ArrayLike, holds: Bools, unit: str) -> "Claim":
        """Judge this claim on a sweep. `holds` is for each value of `x`, or for each step between two."""
        return self._replace(
            holds=bool(holds.all()), part=unit.format(stretches(x, holds)) if holds.any() else ""
        )


def stretches(x: ArrayLike, chosen: Bools) -> str:
    """Name the chosen values of `x`, or the chosen steps between them, as in "1 to 3 and 8"."""
    x, places = np.asarray(x), np.flatnonzero(chosen)
    runs = [run for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(run)]
    ends = [(x[run[0]], x[run[-1] + len(x) - len(chosen)]) for run in runs]
    return " and ".join(f"{low:g} to {high:g}" if high > low else f"{low:g}" for low, high in ends) or "none"


def applicable(settings: Mapping[str, Any] | None, names: Collection[str]) -> dict[str, Any]:
    """Copy the user's settings, and refuse any that is not among the names that the experiments apply."""
    for name in settings or {}:
        if name not in names:
            raise InputError(f"These experiments cannot change {name}. They take: {', '.join(names)}.")
    return dict(settings or {})


@dataclass
class Report:
    """The claims and figures of one paper.

    Attributes:
        claims: The rows of its table.
        figures: The figures by file name, without a suffix.
        protocol: Sentences on how the experiments were run, and which inputs are ours.
        settings: The parameters that differ from the paper's. The table and each figure name them.
    """

    claims: list[Claim] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    protocol: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)

    def _with_settings(self, caption: str) -> str:
        if not self.settings:
            return caption
        changed = ", ".join(f"{name}={value}" for name, value in self.settings.items())
        return f"{caption} Changed from the paper, wherever an experiment does not vary it: {changed}."

    def charts(self, name: str, title: str, rows: int = 1, columns: int = 1, caption: str = "") -> list[Axes]:
        """Add a figure, and return its charts row by row."""
        width = 3.0 + 4.2 * columns
        lines = textwrap.wrap(self._with_settings(caption), int(14.5 * width))
        figure = Figure(figsize=(width, 1.4 + 2.8 * rows + 0.15 * len(lines)), dpi=100, layout="constrained")
        figure.suptitle(title)
        if lines:
            figure.supxlabel("\n".join(lines), fontsize="small")
        self.figures[name] = figure
        return list(figure.subplots(rows, columns, squeeze=False).flat)

    def table(self, name: str, quick: bool = False) -> Table:
        """Tabulate the claims of the system `name`. A column that no claim fills is left out."""
        # The causes were found at the paper's parameters, and need not be those at others.
        causes = ["" if one.holds or self.settings else one.cause for one in self.claims]
        rows = [
            (one.where, one.claim, one.measured, one.paper, one.verdict, cause)
            for one, cause in zip(self.claims, causes, strict=True)
        ]
        kept = [i for i in range(len(HEADERS)) if not rows or any(row[i] for row in rows)]
        caption = f"{sum(one.holds for one in self.claims)} of {len(rows)} claims hold"
        if partly := sum(bool(one.part) and not one.holds for one in self.claims):
            caption += f", and {partly} more in part"
        caption += ", in a quick run that is too small to judge them." if quick else "."
        headers, *cells = ([row[i] for i in kept] for row in (HEADERS, *rows))
        caption = self._with_settings(f"{caption} {self.protocol}".strip())
        return text_table(f"The {name} paper", caption, headers, cells)

    def save(self, folder: Path, name: str, quick: bool = False) -> None:
        """Write the table as `claims.md`, and each figure as a PNG file."""
        write_atomically(folder / "claims.md", as_markdown([self.table(name, quick)]).encode())
        for stem, figure in self.figures.items():
            save_figure(figure, folder / f"{stem}.png")
