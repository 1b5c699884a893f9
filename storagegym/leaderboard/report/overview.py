"""One picture of every policy's score on every task. It is SVG text, and so the same on every machine."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from storagegym._util.words import printable
from storagegym.baselines.catalog import controllers
from storagegym.leaderboard.report.captions import titles
from storagegym.leaderboard.report.templates import render
from storagegym.leaderboard.standings import Entry, Ranking
from storagegym.tasks.registry import registration

KEY = (
    "Each cell is a score: 0 is leaving the storage idle, and 1 is the optimum in hindsight.",
    "Blue is better than idle, and orange is worse. A gap means that the policy did not run that task.",
    "A task's best policy is bold, the paper's controller has a frame, and a star means foresight.",
    "No causal policy can expect more than the ceiling of an open task.",
)
LAST = ("random", "idle", "ceiling", "hindsight")
BLUE, ORANGE = (23, 90, 180), (240, 150, 70)
ROW, LETTER = 32, 7  # pixels
NARROWEST, WIDEST, ALL_COLUMNS = 35, 48, 980  # pixels; the columns shrink to fit a desktop
LONGEST_NAME = 30


class Square(NamedTuple):
    x: int
    entry: Entry
    text: str
    fill: str
    ink: str
    best: bool


class Line(NamedTuple):
    y: int
    number: int  # of the ranking
    task: str
    detail: str
    squares: list[Square]
    columns: int


class Block(NamedTuple):
    system: str
    names: list[str]
    top: int
    bottom: int


def overview_svg(boards: Sequence[Ranking]) -> str:
    """Draw the picture as the text of an SVG file. Rankings without scores are left out."""
    return render("overview.svg", overview=lay_out(boards))


def lay_out(boards: Sequence[Ranking]) -> dict[str, Any]:
    """Compute what the template `overview.svg` draws."""
    scored = [
        (number, board, title)
        for number, (board, title) in enumerate(zip(boards, titles(boards), strict=True))
        if board.scored
    ]
    systems: dict[str, list[tuple[int, Ranking, str]]] = {}
    for one in scored:
        systems.setdefault(one[1].conditions.task.system_name, []).append(one)
    policies = {name: _policies([board for _, board, _ in rows]) for name, rows in systems.items()}
    column = min(max(ALL_COLUMNS // max(map(len, policies.values()), default=1), NARROWEST), WIDEST)
    blocks, lines, y, width = [], [], 0, 0
    for system, rows in systems.items():  # each has its own controllers, and so its own columns
        names = [_cut(printable(name)) for name in policies[system]]
        top = y = y + round(0.7 * LETTER * max(map(len, names))) + 16  # the names stand at 45 degrees
        for number, board, title in rows:
            task, group = board.conditions.task.name, board.conditions.group
            detail = printable(title.removeprefix(task).lstrip(", ")) or ("" if group == "other" else group)
            lines.append(Line(y, number, task, detail, _squares(board, policies[system], column), len(names)))
            y += ROW
        blocks.append(Block(system, names, top, y))
        width = max(
            width,
            *(round(column * (place + 1) + 0.7 * LETTER * len(name)) for place, name in enumerate(names)),
        )
    longest = max((len(text) for line in lines for text in (line.task, line.detail)), default=0)
    return {
        "key": KEY,
        "blocks": blocks,
        "lines": lines,
        "column": column,
        "row": ROW,
        "left": LETTER * longest + 12,
        "width": width,
        "height": y,
    }


def _policies(boards: Sequence[Ranking]) -> list[str]:
    """Order the columns: agents and users' entries, and then the controllers at their usual rounds."""
    built_in = {name for board in boards for name in controllers(registration(board.conditions.env_id))}
    entries = [entry for board in boards for entry in board.entries]
    names = dict.fromkeys(entry.name for entry in entries if entry.controller == entry.name)
    return sorted(names, key=lambda name: 2 + LAST.index(name) if name in LAST else name in built_in)


def _squares(board: Ranking, policies: list[str], column: int) -> list[Square]:
    shown: dict[str, Entry] = {}
    for entry in board.entries:  # of two entries with one name, the causal one is shown
        if entry.name in policies and (
            entry.name not in shown or shown[entry.name].information == "foresight"
        ):
            shown[entry.name] = entry
    scores = {name: entry.score.value for name, entry in shown.items() if entry.score is not None}
    best = max(round(score, 3) for name, score in scores.items() if not shown[name].is_bound)
    squares = []
    for name, score in scores.items():
        # Squaring spreads the good scores, among which the policies differ, over more shades.
        colour, strength = (BLUE, min(score, 1) ** 2) if score >= 0 else (ORANGE, min(-score, 1))
        fill = "".join(f"{round(240 + (full - 240) * strength):02x}" for full in colour)
        text = f"{score:z.{2 if score > -9.995 else 0}f}".replace("-", "−")
        text = f"≥{text}" if board.is_loose and 0 < score < 1 else text
        text += "*" if shown[name].information == "foresight" else ""
        ink = "#fff" if score > 0.83 else "#111"
        is_best = not shown[name].is_bound and round(score, 3) == best
        squares.append(Square(column * policies.index(name), shown[name], text, f"#{fill}", ink, is_best))
    return squares


def _cut(name: str) -> str:
    half = LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
