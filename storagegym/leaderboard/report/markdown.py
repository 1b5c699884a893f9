"""Tables as Markdown. Whatever a user named stays text."""

import re
from collections.abc import Sequence

from storagegym._util.words import printable
from storagegym.leaderboard.report.table import Table


def as_markdown(tables: Sequence[Table]) -> str:
    """Write each table with its title, caption and notes."""
    blocks = []
    for table in tables:
        lines = [
            map(_escape, table.headers),
            ("--:" if numeric else ":--" for numeric in table.numeric),
            *([_escape(cell.text) for cell in row.cells] for row in table.rows),
        ]
        grid = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        blocks += [
            f"### {_escape(table.title)}",
            _escape(f"{table.answer} {table.caption}".strip()),
            grid,
            *map(_escape, table.footnotes),
        ]
    return "\n\n".join(blocks) + "\n"


def _escape(text: str) -> str:
    """Escape Markdown's marks, and what would become a link, an emoji or a formula."""
    return re.sub(r"[\\`*_\[\]<>|&~$@]|#(?=\w)|:(?=\S)|(?<=www)\.", r"\\\g<0>", printable(text))
