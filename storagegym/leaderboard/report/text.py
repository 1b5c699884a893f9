"""Tables for a terminal, as Markdown and as CSV. Whatever a user named stays text in each."""

import codecs
import csv
import io
import re
import sys
import unicodedata
from collections.abc import Sequence

import rich.box
import rich.console
import rich.table
from rich.text import Text

from storagegym.leaderboard.across import Aggregate, summarize
from storagegym.leaderboard.report.captions import note, titles
from storagegym.leaderboard.report.tables import Table, narrowed
from storagegym.leaderboard.standings import Ranking, verdict_of
from storagegym.leaderboard.statistics import Estimate
from storagegym.tasks.registry import system_class

UNBOUNDED = 10_000  # columns of a pipe or a file
CSV_COLUMNS = (
    *("task", "fingerprint", "episodes", "policy", "information", "seeds", "builds_on", "cost", "cost_unit"),
    *("score", "score_low", "score_high", "lead", "lead_low", "lead_high", "verdict"),
    *("violations", "seconds_per_decision", "strongest", "lead_over_strongest"),
    *("lead_over_strongest_low", "lead_over_strongest_high", "verdict_against_strongest", "yearly_saving"),
    *("distinct_episodes", "notes", "interface", "wrappers", "steps", "view", "messages"),
)
IN_ASCII = {"−": "-", "–": "-", "±": "+-", "≤": "<=", "≥": ">=", "µ": "u", "²": "^2", "×": "x", "⁻": "-"}


def printable(text: str) -> str:
    """Line breaks, a terminal's escape codes and marks that turn the direction of writing are spelled out."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _spell_in_ascii(error: UnicodeError) -> tuple[str, int]:
    """For an output, such as a redirected one on Windows, whose code page lacks a letter."""
    assert isinstance(error, UnicodeEncodeError)
    spelled = ""
    for letter in error.object[error.start : error.end]:
        plain = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
        words = unicodedata.name(letter, "").lower().split()
        greek = words[-1] if words[:1] == ["greek"] else ""
        spelled += IN_ASCII.get(letter) or plain or greek or ascii(letter)[1:-1]
    return spelled, error.end


codecs.register_error("spell", _spell_in_ascii)


def print_tables(tables: Sequence[Table]) -> None:
    console = rich.console.Console(highlight=False)
    print(as_text(tables, console.width if console.is_terminal else UNBOUNDED, console.is_terminal), end="")


def as_text(tables: Sequence[Table], width: int = UNBOUNDED, styled: bool = False) -> str:
    """In the letters that the standard output can show."""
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
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return printable(text).encode(encoding, "spell").decode(encoding)


def _drawn(table: Table) -> rich.table.Table:
    drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for header, numeric in zip(table.headers, table.numeric, strict=True):
        drawn.add_column(Text(_shown(header)), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        drawn.add_row(*(Text(_shown(cell.text)) for cell in row.cells), style="cyan" * row.published)
    return drawn


def as_markdown(tables: Sequence[Table]) -> str:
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
            _escape(table.caption),
            grid,
            *map(_escape, table.footnotes),
        ]
    return "\n\n".join(blocks) + "\n"


def _escape(text: str) -> str:
    """Also what would become a link, an emoji or a formula where the page is shown."""
    return re.sub(r"[\\`*_\[\]<>|&~$@]|#(?=\w)|:(?=\S)|(?<=www)\.", r"\\\g<0>", printable(text))


def entry_rows(boards: Sequence[Ranking]) -> list[dict[str, object]]:
    """Unrounded figures, a row for each entry."""
    rows: list[dict[str, object]] = []
    for board in boards:
        conditions = board.conditions
        for entry in board.entries:
            bases = {training.builds_on for training in entry.trainings if training.builds_on}
            rows.append(
                {
                    "task": conditions.title,
                    "fingerprint": conditions.fingerprint,
                    "episodes": conditions.episodes,
                    "policy": entry.name,
                    "information": entry.information,
                    "seeds": entry.runs if entry.trainings else None,
                    "builds_on": " ".join(sorted(bases)),
                    "cost": entry.cost,
                    "cost_unit": system_class(conditions.env_id).cost_unit,
                    **_figures("score", entry.score),
                    **_figures("lead", entry.lead),
                    "verdict": entry.verdict,
                    "violations": entry.violations,
                    "seconds_per_decision": entry.seconds_per_decision,
                    "strongest": entry.strongest,
                    **_figures("lead_over_strongest", entry.lead_over_strongest),
                    "verdict_against_strongest": verdict_of(entry.lead_over_strongest),
                    "yearly_saving": entry.yearly_saving,
                    "distinct_episodes": board.periods,
                    "notes": note(entry, conditions),
                    "interface": entry.interface,
                    "wrappers": ", ".join(entry.wrappers),
                    "steps": entry.steps,
                    "view": entry.view,
                    "messages": entry.messages,
                }
            )
    return rows


SEED_COLUMNS = (
    "task",
    "fingerprint",
    "policy",
    "information",
    "interface",
    "seed",
    "steps",
    "score",
    "curve",
    "view",
)


def seed_rows(boards: Sequence[Ranking]) -> list[dict[str, object]]:
    """A row for each training seed. A policy that was not trained has one."""
    return [
        {
            "task": title,
            "fingerprint": board.conditions.fingerprint,
            "policy": entry.name,
            "information": entry.information,
            "interface": entry.interface,
            "view": entry.view,
            **({} if training is None else training.model_dump(include={"seed", "steps", "curve"})),
            "score": None if entry.score is None else float(entry.score.by_seed[place]),
        }
        for board, title in zip(boards, titles(boards), strict=True)
        for entry in board.entries
        for place, training in enumerate(entry.trainings or [None])
    ]


def as_csv(boards: Sequence[Ranking]) -> str:
    """The entries' rows, and then those across tasks."""
    rows = entry_rows(boards)
    for summary in summarize(boards):
        for row in summary.aggregates:
            rows.append(
                {
                    "task": summary.title,
                    "policy": row.name,
                    "information": row.information,
                    **_figures("score", row),
                }
            )
    stream = io.StringIO()
    writer = csv.DictWriter(stream, CSV_COLUMNS)
    writer.writeheader()
    writer.writerows({column: _inert(value) for column, value in row.items()} for row in rows)
    return stream.getvalue()


def _figures(column: str, estimate: Estimate | Aggregate | None) -> dict[str, float | None]:
    if estimate is None:
        return {}
    low, high = estimate.interval or (None, None)
    return {column: estimate.value, f"{column}_low": low, f"{column}_high": high}


def _inert(value: object) -> object:
    """A spreadsheet takes text after an apostrophe as it is. Some split cells at semicolons."""
    if not isinstance(value, str):
        return value
    return re.sub(r'(^|;)(?=[\s"]*[=+\-@])', r"\1'", printable(value))
