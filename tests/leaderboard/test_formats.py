"""Result files from earlier releases. They are never written again."""

import json
from pathlib import Path

from storagegym.leaderboard.results import read_results
from storagegym.leaderboard.standings import rank

FORMAT_1 = Path(__file__).parent / "format-1"


def test_results_in_format_1_open_whole():
    records = read_results(FORMAT_1).values()
    stored = {path.name.split(".")[0]: json.loads(path.read_bytes()) for path in FORMAT_1.iterdir()}
    assert {record.name: record.model_dump() for record in records} == stored
    (board,) = rank(records)
    assert board.conditions.title == "dispatch/paper"
    assert [entry.name for entry in board.entries] == ["hindsight", "ppo", "idle"]
