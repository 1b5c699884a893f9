"""The open tasks as a group, and the check of an entry."""

import json
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import storagegym
from storagegym.cli import app
from storagegym.core.task import OPEN
from storagegym.leaderboard.across import summarize
from storagegym.leaderboard.ranking import rank
from storagegym.stored.results import read_results
from storagegym.tasks.registry import tasks_of_group

RESULTS = Path(__file__).parents[2] / "results"


def check(folder, *words):
    return CliRunner().invoke(app, ["check", str(folder), *words])


@pytest.fixture
def folder(tmp_path):
    (own,) = [
        path
        for path in RESULTS.glob("dispatch-solar-*")
        if '"data": null' in (path / "idle.result.json").read_text()
    ]
    return shutil.copytree(own, tmp_path / "results")


def test_the_open_tasks_have_a_table_for_each_interface():
    boards = rank(read_results(RESULTS).values())
    tables = {one.title.split()[-1]: one for one in summarize(boards) if one.group == OPEN}
    assert list(tables) == ["simple", "full", "own"]
    for interface, summary in tables.items():
        assert {board.conditions.title for board in summary.boards} == {
            task.name for task in tasks_of_group(OPEN)
        }
        names = {row.name for row in summary.aggregates}
        assert names & {"default-ppo-simple", "default-ppo-full", "es"} == {
            "es" if interface == "own" else f"default-ppo-{interface}"
        }


@pytest.mark.slow
def test_a_published_entry_follows_the_protocol():
    result = check(RESULTS, "es")
    assert result.exit_code == 0 and "'es' follows the protocol." in result.output, result.output
    assert len(storagegym.make_leaderboard(RESULTS, "open").rankings) == 5


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (lambda one: one.update(information="foresight"), "observes the future"),
        (lambda one: one.update(behaviour=[0.0] * 6), "corrected since"),
        (lambda one: one["training"].update(steps=None), "steps"),
        (lambda one: one["training"].update(split="test"), "training split"),
        (
            lambda one: one.update(returns=[-1e7] * len(one["returns"])),
            "5 seeds give only 1 different set of returns",
        ),
        (lambda one: one.update(returns=[1e7] * len(one["returns"])), "beats hindsight"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the hindsight bound")
def test_each_fault_is_named(folder, change, problem):
    assert "on these tasks only" in check(folder, "es", "--task=dispatch/solar").output
    for path in folder.glob("es.seed*"):
        change(content := json.loads(path.read_text()))
        path.write_text(json.dumps(content))
    result = check(folder, "es", "--task=dispatch/solar")
    assert result.exit_code == 1 and problem in result.output


def test_other_episodes_and_a_missing_task_are_told_apart(tmp_path):
    mine = {"mine": lambda seen: [0, 0, 0, 0]}
    storagegym.compare(mine, "storagegym/home-peak-v0", 2, tmp_path, controllers=False)
    output = check(tmp_path, "mine", "--task=home/peak", "--task=dispatch/solar").output
    assert "only for home/peak, on 2 episodes" in output and "dispatch/solar: It has no result" in output
    assert "It holds mine" in check(tmp_path, "other").output
