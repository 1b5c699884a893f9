"""One picture of every policy's score on every task. It is SVG text, and so the same on every machine."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from storagegym.baselines.catalog import controllers
from storagegym.leaderboard.captions import titles
from storagegym.leaderboard.standings import Entry, Ranking
from storagegym.leaderboard.templates import render
from storagegym.leaderboard.text import printable

KEY = (
    "Each cell is a score: 0 is leaving the storage idle, and 1 is the optimum in hindsight.",
    "Blue is better than idle, and orange is worse. A gap means that the policy did not run that task.",
    "A task's best policy is bold, the paper's controller has a frame, and a star means foresight.",
)
LAST = ("random", "idle", "hindsight")
BLUE, ORANGE = (23, 90, 180), (240, 150, 70)
ROW, HEADING, LETTER = 32, 24, 7  # pixels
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
    heading: str  # of a family of tasks, above its first line
    task: str
    detail: str
    squares: list[Square]


def overview_svg(boards: Sequence[Ranking]) -> str:
    """The picture as the text of an SVG file. Rankings without scores are left out."""
    return render("overview.svg", overview=lay_out(boards))


def lay_out(boards: Sequence[Ranking]) -> dict[str, Any]:
    """What the template `overview.svg` draws."""
    policies = _policies([board for board in boards if board.scored])
    names = [_cut(printable(name)) for name in policies]
    column = min(max(ALL_COLUMNS // max(len(names), 1), NARROWEST), WIDEST)
    slant = round(0.7 * LETTER * max(map(len, names), default=0)) + 12  # the names stand at 45 degrees
    lines, y, family = [], slant - HEADING, None
    for number, (board, title) in enumerate(zip(boards, titles(boards), strict=True)):
        if board.scored:
            task = board.conditions.task
            heading, family = f"{task.family} tasks" * (task.family != family), task.family
            y += HEADING * bool(heading)
            detail = printable(title.removeprefix(task.name).lstrip(", "))
            lines.append(Line(y, number, heading, task.name, detail, _squares(board, policies, column)))
            y += ROW
    longest = max((len(text) for line in lines for text in (line.task, line.detail)), default=0)
    overhang = max((column * place + 0.7 * LETTER * len(name) for place, name in enumerate(names)), default=0)
    return {
        "key": KEY,
        "names": names,
        "lines": lines,
        "column": column,
        "row": ROW,
        "top": slant,
        "left": LETTER * longest + 12,
        "width": max(column * len(names), round(overhang) + column),
        "height": y,
    }


def _policies(boards: Sequence[Ranking]) -> list[str]:
    """Agents and users' entries come first, and then the controllers, system by system."""
    built_in = {name for board in boards for name in controllers(board.conditions.env_id)}
    names = dict.fromkeys(entry.name for board in boards for entry in board.entries)
    return sorted(names, key=lambda name: 2 + LAST.index(name) if name in LAST else name in built_in)


def _squares(board: Ranking, policies: list[str], column: int) -> list[Square]:
    shown: dict[str, Entry] = {}
    for entry in board.entries:  # of two entries with one name, the causal one is shown
        if entry.name not in shown or shown[entry.name].information == "foresight":
            shown[entry.name] = entry
    scores = {name: entry.score.value for name, entry in shown.items() if entry.score is not None}
    best = max(round(score, 3) for name, score in scores.items() if name != "hindsight")
    squares = []
    for name, score in scores.items():
        # Squaring spreads the good scores, among which the policies differ, over more shades.
        colour, strength = (BLUE, min(score, 1) ** 2) if score >= 0 else (ORANGE, min(-score, 1))
        fill = "".join(f"{round(240 + (full - 240) * strength):02x}" for full in colour)
        text = f"{score:z.{2 if score > -9.995 else 0}f}".replace("-", "−")
        text += "*" * (shown[name].information == "foresight")
        ink = "#fff" if score > 0.83 else "#111"
        is_best = name != "hindsight" and round(score, 3) == best
        squares.append(Square(column * policies.index(name), shown[name], text, f"#{fill}", ink, is_best))
    return squares


def _cut(name: str) -> str:
    half = LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
