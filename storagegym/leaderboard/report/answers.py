"""What a reader wants to know first: how an entry did, what a battery saves, and where the room is."""

from collections.abc import Iterator, Sequence

from storagegym._util.words import listed
from storagegym.leaderboard.report.table import NOTHING, Cell, Row, Table
from storagegym.leaderboard.standings import Entry, Ranking, verdict_of

MOST_DESCRIBED = 3
STANDINGS = {
    "ahead": "{} ahead of",
    "behind": "{} behind",
    "level": "level with",
    "unclear": "not clearly different from",
}


def _fair(board: Ranking) -> list[Entry]:
    """List the causal policies that keep to the rules, the best first."""
    return [
        one
        for one in board.entries
        if one.information == "causal" and not (one.over_limit or one.saw_these_days)
    ]


def _best_learner(board: Ranking) -> Entry | None:
    """Find the best entry that was trained without the model."""
    return next((one for one in _fair(board) if one.steps and one.uses_model is False), None)


def answer(board: Ranking) -> str:
    """Say how the user's entries did, or else the best one."""
    own = [
        one for one in board.entries if one.name in board.users and not (one.is_bound or one.name == "idle")
    ]
    described = own[:MOST_DESCRIBED] or _fair(board)[:1]
    sentences: list[str] = []
    for entry in described:
        sentences += _standing(
            board, entry, entry.name if own else f"The best causal policy, {entry.name},", not sentences
        )
    if not own and (learner := _best_learner(board)) and learner.score and learner not in described:
        sentences.append(
            f"The best learner without the model, {learner.name}, scores {learner.score.value:z.3f}."
        )
    if described:
        sentences += _bill(board, described[0])
    return " ".join(sentences)


def _standing(board: Ranking, entry: Entry, subject: str, is_first: bool) -> Iterator[str]:
    if (known := board.range_of(entry)) is None or entry.score is None:
        yield f"{subject} costs {entry.cost:z,.6g} {board.conditions.cost_unit} in a mean episode."
        return
    score = f"from {known.low:z.3f} to {known.high:z.3f}" if board.is_loose else f"{entry.score.value:z.3f}"
    yield f"{subject} scores {score}{', where 0 is idle and 1 is hindsight' if is_first else ''}."
    rivals = {one.name: "the paper's controller" for one in board.entries if one.published}
    if entry.strongest and (strongest := board.named(entry.strongest)) and not strongest.is_blind:
        rivals.setdefault(strongest.name, "the strongest controller")
    parts = []
    for name, role in rivals.items():
        lead = board.lead(entry, rival) if (rival := board.named(name)) and rival is not entry else None
        if lead and (verdict := verdict_of(lead)):
            parts.append(f"{STANDINGS[verdict].format(f'{abs(lead.value):.3f}')} {role} ({name})")
    if entry.room:
        parts.append(
            f"{abs(entry.room.value):.3f} {'below' if entry.room.value >= 0 else 'above'} the ceiling"
        )
    if parts:
        yield f"It is {listed(parts)}."


def _bill(board: Ranking, entry: Entry) -> Iterator[str]:
    saving, unit = entry.saving, board.conditions.cost_unit
    if saving is None or saving.bill is None or saving.cash is None or entry.name == "idle":
        return

    def money(amount: float) -> str:
        return f"{amount:z,.{saving.decimals(amount)}f} {unit}"

    if saving.bill_without:
        yield f"The bill {saving.period} is {money(saving.bill_without)} without the battery,"
        yield f"and {money(saving.bill)} with {entry.name}."
        words = f"That saves {money(saving.cash)} in cash"
    else:
        words = f"{entry.name} earns {money(saving.cash)} {saving.period} in cash"
    cycles = (
        "" if saving.cycles is None else f", in {saving.cycles:z,.{0 if saving.cycles >= 10 else 1}f} cycles"
    )
    yield f"{words}, or {money(saving.amount)} after wear{cycles}."


def headline_tables(boards: Sequence[Ranking]) -> list[Table]:
    """Make one table of where the room is, if several tasks have a ceiling."""
    rows = []
    for board in (one for one in boards if one.ceiling):
        controllers = [one for one in _fair(board) if one.interface is None]
        paper = next((one for one in controllers if one.published), None)
        best = paper, next(iter(controllers), None), _best_learner(board), board.ceiling
        cells = [
            Cell(f"{one.score.value:z.2f}{'' if one.is_bound else f' {one.name}'}")
            if one and one.score
            else Cell(NOTHING)
            for one in best
        ]
        rows.append(Row([Cell(board.conditions.title), *cells]))
    headers = (
        "task",
        "the paper's controller",
        "the strongest controller",
        "the best learner without the model",
        "ceiling",
    )
    caption = "A score of 0 is idle, and 1 is hindsight. No causal policy can expect more than the ceiling."
    return (
        [Table("Where the room is", caption, headers, rows, group=boards[0].conditions.group)]
        if len(rows) > 1
        else []
    )
