"""The unrounded figures of rankings, as rows for pandas and as CSV."""

import csv
import io
import math
import re
from collections.abc import Sequence

from storagegym._util.words import printable
from storagegym.data.series import DAYS_PER_YEAR
from storagegym.leaderboard.across import summarize
from storagegym.leaderboard.report.captions import note, titles
from storagegym.leaderboard.standings import Ranking, verdict_of
from storagegym.leaderboard.statistics import Estimate
from storagegym.scoring.scores import Interval


def entry_rows(boards: Sequence[Ranking]) -> list[dict[str, object]]:
    """Make a row for each entry."""
    rows: list[dict[str, object]] = []
    for board in boards:
        conditions = board.conditions
        for entry in board.entries:
            bases = {training.builds_on for training in entry.trainings if training.builds_on}
            score = None if entry.score is None or board.is_loose else entry.score.value
            lowest, highest = board.range_of(entry) or (math.nan, math.nan)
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
                    "cost_unit": conditions.cost_unit,
                    **_figures("score", score, board.interval_of(entry)),
                    **_lead("lead", entry.lead),
                    "verdict": entry.verdict,
                    "violations": entry.violations,
                    "seconds_per_decision": entry.seconds_per_decision,
                    "strongest": entry.strongest,
                    **_lead("lead_over_strongest", entry.lead_over_strongest),
                    "verdict_against_strongest": verdict_of(entry.lead_over_strongest),
                    "yearly_saving": entry.yearly_saving,
                    "distinct_episodes": board.periods,
                    "notes": note(entry, conditions),
                    "interface": entry.interface,
                    "wrappers": ", ".join(entry.wrappers),
                    "steps": entry.steps,
                    "view": entry.view,
                    "messages": entry.messages,
                    "score_at_least": lowest,
                    "score_at_most": highest,
                    "saving": entry.saving and entry.saving.amount,
                    "saving_days": entry.saving and (entry.saving.days or DAYS_PER_YEAR),
                    "bill_without": entry.saving and entry.saving.bill_without,
                    "bill": entry.saving and entry.saving.bill,
                    "cash_saving": entry.saving and entry.saving.cash,
                    "cycles": entry.saving and entry.saving.cycles,
                    "uses_model": entry.uses_model,
                    **_lead("below_ceiling", entry.room),
                }
            )
    return rows


def seed_rows(boards: Sequence[Ranking]) -> list[dict[str, object]]:
    """Make a row for each training seed. A policy that was not trained has one."""
    return [
        {
            "task": title,
            "fingerprint": board.conditions.fingerprint,
            "policy": entry.name,
            "information": entry.information,
            "interface": entry.interface,
            "seed": training and training.seed,
            "steps": training and training.steps,
            "score": None if entry.score is None or board.is_loose else float(entry.score.by_seed[place]),
            "curve": training and training.curve,
            "view": entry.view,
            "uses_model": entry.uses_model,
        }
        for board, title in zip(boards, titles(boards), strict=True)
        for entry in board.entries
        for place, training in enumerate(entry.trainings or [None])
    ]


def as_csv(boards: Sequence[Ranking]) -> str:
    """Write the entries' rows, and then those across tasks."""
    rows = entry_rows(boards)
    for summary in summarize(boards):
        for row in summary.aggregates:
            rows.append(
                {
                    "task": summary.title,
                    "policy": row.name,
                    "information": row.information,
                    **_figures("score", row.value, row.interval),
                }
            )
    stream = io.StringIO()
    writer = csv.DictWriter(stream, list(rows[0]))
    writer.writeheader()
    writer.writerows({column: _inert(value) for column, value in row.items()} for row in rows)
    return stream.getvalue()


def _figures(column: str, value: float | None, interval: Interval | None) -> dict[str, float]:
    low, high = interval or (math.nan, math.nan)
    return {column: math.nan if value is None else value, f"{column}_low": low, f"{column}_high": high}


def _lead(column: str, lead: Estimate | None) -> dict[str, float]:
    return _figures(column, lead and lead.value, lead and lead.interval)


def _inert(value: object) -> object:
    """Keep a cell from being read as a formula, also by a spreadsheet that splits it at semicolons."""
    if not isinstance(value, str):
        return None if isinstance(value, float) and math.isnan(value) else value
    return re.sub(r'(^|;)(?=[\s"]*[=+\-@])', r"\1'", printable(value))
