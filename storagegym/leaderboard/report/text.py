"""Tables for a terminal."""

from collections.abc import Sequence

import rich.box
import rich.console
import rich.table
from rich.text import Text

from storagegym._util.words import printable
from storagegym.leaderboard.report.tables import Table, narrowed

UNBOUNDED = 10_000  # columns of a pipe or a file


def print_tables(tables: Sequence[Table]) -> None:
    """Print tables, fitted to the terminal."""
    console = rich.console.Console(highlight=False)
    print(as_text(tables, console.width if console.is_terminal else UNBOUNDED, console.is_terminal), end="")


def as_text(tables: Sequence[Table], width: int = UNBOUNDED, styled: bool = False) -> str:
    """Draw tables in the letters that the standard output can show."""
    console = rich.console.Console(highlight=False, width=width, force_terminal=styled, force_jupyter=False)
    with console.capture() as drawn:
        for table in tables:
            if (
                console.measure(_drawn(table), options=console.options.update_width(UNBOUNDED)).maximum
                > width
            ):
                table = narrowed(table)
            console.print(Text(_shown(table.title), "bold"))
            console.print(Text(_shown(table.caption), "dim"))
            console.print(_drawn(table))
            for footnote in table.footnotes:
                console.print(Text(_shown(footnote), "dim"))
            console.print()
    return drawn.get()


def _shown(text: str) -> str:
    encoding = rich.get_console().encoding
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def _drawn(table: Table) -> rich.table.Table:
    drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for header, numeric in zip(table.headers, table.numeric, strict=True):
        drawn.add_column(Text(_shown(header)), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        drawn.add_row(
            *(Text(_shown(cell.text)) for cell in row.cells), style="cyan" if row.published else None
        )
    return drawn
