"""Tables for a terminal."""

import textwrap
from collections.abc import Sequence

import rich.box
import rich.console
import rich.table
from rich.text import Text

from storagegym._util.words import printable
from storagegym.leaderboard.report.table import NOTHING, Cell, Table

WIDTH, UNBOUNDED = 100, 10_000  # columns
# A short table takes as many columns as fit, in this order. Each is named by how its header begins.
RANKED = (
    *("#", "policy", "score", "violations", "sees", "saving", "profit", "95%", "model", "below ceiling"),
    *("steps", "view", "against", "cost", "messages", "interface", "bill", "cycles", ""),
)
ON_REQUEST = ("per decision", "notes")


def print_tables(tables: Sequence[Table], short: bool = False) -> None:
    """Print tables, fitted to the terminal."""
    console = rich.console.Console(highlight=False)
    width = min(console.width if console.is_terminal else UNBOUNDED, WIDTH if short else UNBOUNDED)
    shown = [shortened(table, width) for table in tables] if short else tables
    print(as_text(shown, width, console.is_terminal), end="")
    if short:
        print("--details, or show(details=True), adds all columns, notes and fingerprints.")


def shortened(table: Table, width: int = WIDTH) -> Table:
    """Leave out a ranking's footnotes, and the columns that say least, until it fits."""
    if "policy" not in table.headers:
        return table
    columns = {}
    for place, header in enumerate(table.headers):
        cells = [row.cells[place] for row in table.rows]
        if header.startswith("against"):
            cells = [Cell(cell.text.split()[0]) for cell in cells]
        if header not in ON_REQUEST and any(cell.text != NOTHING for cell in cells):
            columns[header] = cells
    kept: list[str] = []
    ranked = RANKED if "score" in columns else (*RANKED[:2], "cost", *RANKED)
    # Of two verdicts, that against the strongest controller comes later in the table, and says more.
    places = {one: ([*map(one.startswith, ranked)].index(True), -place) for place, one in enumerate(columns)}
    for header in sorted(columns, key=places.__getitem__):
        needed = 2 + _column_width(header, columns[header])
        if needed <= width + 2 or len(kept) < 3:
            kept.append(header)
            width -= needed
    tasks = {header for header in columns if "/" in header}  # of a summary, where a part would mislead
    headers = [header for header in columns if header in kept and (header not in tasks or tasks <= {*kept})]
    rows = [
        row._replace(cells=[columns[one][place] for one in headers]) for place, row in enumerate(table.rows)
    ]
    return table._replace(headers=headers, rows=rows, footnotes=())


def _column_width(header: str, cells: Sequence[Cell]) -> int:
    """Find the least width that holds the cells, and the header in two lines."""
    words = header.split()
    halves = (max(len(" ".join(words[:cut])), len(" ".join(words[cut:]))) for cut in range(len(words) + 1))
    return max([1, min(halves), *(len(cell.text) for cell in cells)])


def as_text(tables: Sequence[Table], width: int = UNBOUNDED, styled: bool = False) -> str:
    """Draw tables in the letters that the standard output can show."""
    console = rich.console.Console(highlight=False, width=width, force_terminal=styled, force_jupyter=False)
    with console.capture() as drawn:
        for table in tables:
            console.print(Text(_shown(table.title), "bold"))
            if table.answer:
                console.print(Text(_shown(table.answer)))
            console.print(_drawn(table, width))
            for words in filter(None, (table.caption, *table.footnotes)):
                console.print(Text(_shown(words), "dim"))
            console.print()
    return "".join(f"{line.rstrip()}\n" for line in drawn.get().splitlines())


def _shown(text: str) -> str:
    encoding = rich.get_console().encoding
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def _drawn(table: Table, width: int) -> rich.table.Table:
    drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for place, (header, numeric) in enumerate(zip(table.headers, table.numeric, strict=True)):
        if width <= WIDTH:
            widest = _column_width(header, [row.cells[place] for row in table.rows])
            header = textwrap.fill(header, widest, break_on_hyphens=False)
        heading = Text("\n".join(map(_shown, header.splitlines())))
        drawn.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        drawn.add_row(
            *(Text(_shown(cell.text)) for cell in row.cells), style="cyan" if row.published else None
        )
    return drawn
