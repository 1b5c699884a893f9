"""Result files from earlier releases. They are never written again."""

import json
from pathlib import Path

import pytest

from storagegym.leaderboard.ranking import rank
from storagegym.stored.results import read_results


@pytest.mark.parametrize(("name", "agent"), [("format-1", "ppo"), ("format-2", "es")])
def test_results_of_each_format_open_whole(name, agent):
    folder = Path(__file__).parent / name
    records = read_results(folder).values()
    stored = {path.name.split(".")[0]: json.loads(path.read_bytes()) for path in folder.iterdir()}
    assert {record.name for record in records} == stored.keys()
    for record in records:
        then, now = stored[record.name], record.model_dump()
        assert (then["training"] or {}).items() <= (now["training"] or {}).items()
        assert all(now[field] == then[field] for field in then.keys() - {"format", "code", "training"})
    (board,) = rank(records)
    assert board.conditions.title == "dispatch/paper"
    assert [entry.name for entry in board.entries] == ["hindsight", agent, "idle"]
