"""The columns of the rankings' tables."""

import math
from collections.abc import Sequence

from storagegym._util.words import listed
from storagegym.baselines.catalog import published_controller
from storagegym.leaderboard.across import PUBLISHED, STRONGEST, Summary, summarize
from storagegym.leaderboard.report.answers import answer
from storagegym.leaderboard.report.captions import (
    VISIBLE_SLACK,
    about_the_year,
    caption,
    differences,
    footnotes,
    note,
    titles,
)
from storagegym.leaderboard.report.table import NOTHING, Cell, Row, Table
from storagegym.leaderboard.savings import Saving
from storagegym.leaderboard.standings import BOUNDS, Entry, Ranking, has_teams, verdict_of
from storagegym.leaderboard.statistics import Estimate
from storagegym.scoring.scores import Interval
from storagegym.wrappers.stack import OWN

MODEL = {True: "yes", False: "no", None: "not stated"}


def ranking_tables(boards: Sequence[Ranking]) -> list[Table]:
    """Make a table for each ranking, in their order, and then those across tasks."""
    named = titles(boards)
    tables = [_board_table(board, title) for board, title in zip(boards, named, strict=True)]
    for summary in summarize(boards):
        tables.append(_summary_table(summary, [named[boards.index(board)] for board in summary.boards]))
    return tables


def sweep_table(boards: Sequence[Ranking]) -> Table:
    """Put the tables of one task side by side, with the saving if all have one, and else with the cost."""
    unit, entries = boards[0].conditions.cost_unit, [entry for board in boards for entry in board.entries]
    periods = {entry.saving and entry.saving.period for entry in entries}
    period = periods.pop() if len(periods) == 1 else None
    values = [
        {
            entry.name: entry.saving.amount if period and entry.saving else entry.cost
            for entry in board.entries
        }
        for board in boards
    ]
    names, decimals = (
        [name for name in values[0] if all(name in one for one in values)],
        0 if period == "a year" else 2,
    )
    rows = [
        Row([Cell(title), *(Cell(f"{one[name]:z,.{decimals}f}", one[name]) for name in names)])
        for title, one in zip(differences(boards), values, strict=True)
    ]
    what = (
        f"The saving {'in ' if period == 'a year' else ''}{period}, in {unit}."
        if period
        else f"The mean cost of an episode, in {unit}."
    )
    prices = [board.conditions.params.prices_in_words(board.conditions.prices) for board in boards]
    notes = []
    for sentences in (prices, list(map(about_the_year, boards))):
        if len(set(sentences)) == 1:
            what = f"{what} {sentences[0]}".strip()
        else:
            notes += [f"{title}: {one}" for title, one in zip(titles(boards), sentences, strict=True) if one]
    if fitted := sorted({entry.name for entry in entries if entry.saw_these_days}):
        notes.append(
            f"These were fitted on some of these days, and may do worse on others: {', '.join(fitted)}."
        )
    return Table("Side by side", what, [boards[0].conditions.task.name, *names], rows, notes)


def _board_table(board: Ranking, title: str) -> Table:
    conditions = board.conditions
    unit, rival = conditions.cost_unit, published_controller(conditions.env_id)
    compared = any(entry.verdict for entry in board.entries)
    strongest = sorted(
        {entry.strongest or "" for entry in board.entries if entry.lead_over_strongest and not entry.is_blind}
    )
    # Where the paper's controller is the strongest, one column is both.
    second = None
    if strongest not in ([], [rival], ["idle"]):
        second = strongest[0] if len(strongest) == 1 else "the strongest"
    has_interfaces = any(entry.interface not in (None, OWN) for entry in board.entries)
    gain = "profit" if any(entry.name == "idle" and not entry.cost for entry in board.entries) else "saving"
    has_bills = gain == "saving" and all(
        one.saving and one.saving.bill is not None for one in board.entries if not one.is_bound
    )
    teams = has_teams(board)
    violated = any(entry.violations for entry in board.entries)
    ranks = _ranks(
        [(entry.is_bound or entry.saw_these_days, round(entry.cost, 9)) for entry in board.entries]
    )
    decimals, period = (
        _decimals(board),
        next((one.saving.period for one in board.entries if one.saving), None),
    )
    rows, headers = [], []
    for entry, place in zip(board.entries, ranks, strict=True):
        score, interval, saving = entry.score and entry.score.value, board.interval_of(entry), entry.saving
        cells = {
            "#": place if board.scored else None,
            "policy": Cell(entry.name),
            "sees": Cell(entry.information),
            "model": Cell(NOTHING if entry.is_bound else MODEL[entry.uses_model]),
            "steps": _steps(entry.steps) if any(one.steps for one in board.entries) else None,
            "view": Cell(NOTHING if entry.is_bound else entry.view) if teams else None,
            "messages": _count(entry.messages) if teams else None,
            "interface": Cell(entry.interface or NOTHING) if has_interfaces else None,
            f"cost, {unit}{' an episode' if period else ''}": Cell(
                f"{entry.cost:z,.{decimals}f}", entry.cost
            ),
            f"{gain}, {unit} {period}": _saving(saving, saving and saving.amount) if period else None,
            f"bill, {unit} {period}": _saving(saving, saving and saving.bill) if has_bills else None,
            f"cycles {period}": _saving(saving, saving and saving.cycles) if has_bills else None,
            "score": shown_score(board, entry) if board.scored else None,
            "95% interval": _interval(interval) if board.scored else None,
            "below ceiling": _score(entry.room and entry.room.value) if board.ceiling else None,
            f"against {rival}": _verdict(entry.lead) if compared else None,
            f"against {second}": _against_strongest(entry, len(strongest) > 1) if second else None,
            "violations": Cell(f"{entry.violations:.3g}", entry.violations) if violated else None,
            "per decision": _duration(entry.seconds_per_decision),
            "notes": Cell(note(entry, conditions)),
        }
        shown = {header: cell for header, cell in cells.items() if cell is not None}
        headers = list(shown)
        rows.append(Row(list(shown.values()), entry.published, score, interval))
    return Table(title, caption(board), headers, rows, footnotes(board), conditions.group, answer(board))


def _summary_table(summary: Summary, tasks: Sequence[str]) -> Table:
    ranks = _ranks([(row.information in BOUNDS, round(row.value, 9)) for row in summary.aggregates])
    rows = []
    for row, place in zip(summary.aggregates, ranks, strict=True):
        lowest, task = row.worst
        partly = f" on {row.with_foresight} of {len(tasks)}" if 0 < row.with_foresight < len(tasks) else ""
        cells = [place, Cell(row.name), Cell(row.information + partly)]
        cells += [Cell(MODEL[row.uses_model] if place.value else NOTHING), _score(row.value)]
        worst = [_score(lowest), Cell(NOTHING if row.name in ("idle", "hindsight") else task)]
        cells += [_interval(row.interval), *(map(_score, row.scores) if summary.group else worst)]
        rows.append(Row(cells, row.name == PUBLISHED, row.value, row.interval))
    words = (
        f"The score is the mean of the middle half (the interquartile mean) of the scores on {listed(tasks)}."
        " Only policies that ran all these tasks are listed."
    )
    if any(row.name in (PUBLISHED, STRONGEST) for row in summary.aggregates):
        words += " A row of controllers takes one from each task."
    headers = [
        "#",
        "policy",
        "sees",
        "model",
        "score",
        "95% interval",
        *(tasks if summary.group else ["lowest score", "on"]),
    ]
    return Table(summary.title, words, headers, rows, group=summary.group)


def _ranks(ordered: list[tuple[bool, float]]) -> list[Cell]:
    """Number the rows. Equal figures share a rank, and a policy that has seen the episodes gets none."""
    figures = [figure for has_seen, figure in ordered if not has_seen]
    places = [0 if has_seen else figures.index(figure) + 1 for has_seen, figure in ordered]
    return [Cell(str(place or NOTHING), place) for place in places]


def _decimals(board: Ranking) -> int:
    """Choose decimals for five significant digits of the lowest cost, and three of what there is to gain."""
    costs = {entry.name: entry.cost for entry in board.entries}
    sizes = [max(abs(board.entries[0].cost), 0.01) / 100]
    if board.scored:
        sizes.append(costs["idle"] - costs["hindsight"])
    return max(2 - math.floor(math.log10(max(min(sizes), 1e-9))), 0)


def _score(score: float | None) -> Cell:
    return Cell(NOTHING if score is None else f"{score:z.3f}", score)


def shown_score(board: Ranking, entry: Entry) -> Cell:
    """Write an entry's score, as a range where hindsight is only a bound."""
    known = board.range_of(entry)
    if known is None or board.slack <= VISIBLE_SLACK or known.low == known.high:
        return _score(entry.score and entry.score.value)
    return _interval(known)


def _saving(saving: Saving | None, amount: float | None) -> Cell:
    if saving is None or amount is None:
        return Cell(NOTHING)
    return Cell(f"{amount:z,.{saving.decimals(amount)}f}", amount)


def _steps(steps: int | None) -> Cell:
    if not steps:
        return Cell(NOTHING)
    size, letter = (1e6, "M") if steps >= 995_000 else (1e3, "k") if steps >= 1000 else (1, "")
    return Cell(f"{float(f'{steps / size:.2g}'):g}{letter}", steps)


def _interval(interval: Interval | None) -> Cell:
    if interval is None:
        return Cell(NOTHING)
    return Cell(f"{interval.low:z.3f} to {interval.high:z.3f}", interval.low)


def _verdict(lead: Estimate | None) -> Cell:
    if lead is None or lead.interval is None:
        return Cell(NOTHING)
    verdict, reach = verdict_of(lead), lead.interval.high - lead.value
    return Cell("level" if verdict == "level" else f"{verdict} {lead.value:+z.3f} ± {reach:.3f}", lead.value)


def _against_strongest(entry: Entry, with_name: bool) -> Cell:
    cell = _verdict(None if entry.is_blind and not with_name else entry.lead_over_strongest)
    return (
        cell._replace(text=f"{cell.text} ({entry.strongest})")
        if with_name and cell.value is not None
        else cell
    )


def _count(messages: float | None) -> Cell:
    return Cell(NOTHING if messages is None else f"{messages:,.0f}", messages)


def _duration(seconds: float) -> Cell:
    if not seconds:
        return Cell(NOTHING)
    unit, size = ("s", 1.0) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return Cell(f"{seconds / size:.{1 if seconds < 10 * size else 0}f} {unit}", seconds)
