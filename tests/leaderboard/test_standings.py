import numpy as np
import pytest

from storagegym.leaderboard.across import PUBLISHED, summarize
from storagegym.leaderboard.ranking import rank
from storagegym.leaderboard.report.captions import titles
from storagegym.leaderboard.report.tables import ranking_tables
from storagegym.leaderboard.report.text import shortened
from storagegym.tasks.registry import all_tasks


def entries(records):
    (board,) = rank(records)
    return {entry.name: entry for entry in board.entries}


def test_costs_and_scores_by_hand(home_records):
    found = entries(home_records)
    assert list(found) == ["hindsight", "lyapunov", "idle"]
    assert [entry.cost for entry in found.values()] == pytest.approx([6, 9, 10])
    assert [entry.score.value for entry in found.values()] == pytest.approx([1, 0.25, 0])
    assert found["idle"].score.interval == (0, 0)


@pytest.mark.parametrize(
    ("difference", "verdict"),
    [
        ([0.1, 0.11, 0.13, 0.1], "ahead"),  # far less than the episodes differ: only pairing shows it
        ([-0.1, -0.11, -0.13, -0.1], "behind"),
        ([1.0, -0.8, 0.9, -0.5], "unclear"),
        ([1e-7, 1e-7, 1e-7, 1e-7], "level"),
    ],
)
def test_verdicts(home_records, make_record, difference, verdict):
    mine = make_record("mine", np.add(home_records[2].returns, difference))
    assert entries([*home_records, mine])["mine"].verdict == verdict


def test_seeds_form_one_entry_and_one_good_seed_is_not_a_lead(home_records, make_record):
    training = {"steps": 1000, "builds_on": "lyapunov", "task": "home/measured"}
    seeds = [
        make_record("agent", np.add(home_records[2].returns, lead), training={"seed": seed, **training})
        for seed, lead in enumerate([1.0, 0.1, -0.2])
    ]
    assert entries([*home_records, seeds[0]])["agent"].verdict == "ahead"
    agent = entries(home_records + seeds)["agent"]
    assert (len(agent.trainings), agent.verdict) == (3, "unclear")
    assert agent.score.value == pytest.approx(0.25 + 0.3 / 4)
    (table,) = ranking_tables(rank(home_records + seeds))
    note = "3 seeds of 1,000 steps, builds on lyapunov, trained on home/measured"
    assert table.rows[1].cells[-1].text == note
    short = [cell.text for cell in shortened(table, 200).rows[1].cells]
    assert note not in short and short[-1] == "unclear"


def test_a_seed_with_foresight_is_not_averaged_with_causal_ones(home_records, make_record):
    seeds = [
        make_record("agent", [-8] * 4, information=sees, training={"seed": seed})
        for seed, sees in enumerate(["causal", "foresight"])
    ]
    (board,) = rank(home_records + seeds)
    assert sorted(one.information for one in board.entries if one.name == "agent") == ["causal", "foresight"]


def test_different_fingerprints_never_meet(home_records, make_record):
    others = [make_record("mine", [-1] * 4, capacity_kwh=size) for size in (10.0, 9.0)]
    boards = rank([*others, make_record("mine", [-1] * 3), *home_records])
    assert [board.conditions.title for board in boards] == [
        *("home/paper", "home/paper"),
        *("home/paper (capacity_kwh=9.0)", "home/paper (capacity_kwh=10.0)"),
    ]
    assert [board.scored for board in boards] == [True, False, False, False]
    assert summarize(boards) == []
    assert "without results of both idle and hindsight" in ranking_tables(boards)[1].caption


def test_no_score_where_idle_is_optimal(make_record):
    (table,) = ranking_tables(rank([make_record("idle", [-1, -2]), make_record("hindsight", [-1, -2])]))
    assert "score" not in table.headers
    assert "idle is already optimal" in table.caption


def test_across_tasks_only_policies_that_ran_them_all(home_records, make_record):
    dispatch = [
        make_record(name, [-cost] * 2, "dispatch", sees)
        for name, cost, sees in (("idle", 4, "causal"), ("hindsight", 2, ""), ("consensus", 2.5, "foresight"))
    ]
    (summary,) = summarize(rank([*home_records, make_record("mine", [-7] * 4), *dispatch]))
    found = {row.name: row for row in summary.aggregates}
    assert list(found) == ["hindsight", PUBLISHED, "idle"]
    assert found[PUBLISHED].value == pytest.approx((0.25 + 0.75) / 2)
    assert found[PUBLISHED].information == "foresight"
    assert found[PUBLISHED].worst == (pytest.approx(0.25), "home/paper")


def test_an_entry_meets_the_strongest_controller_that_sees_no_more_than_it_does(home_records, make_record):
    others = [
        make_record("dp", [-6, -8, -10, -8]),
        make_record("lookahead", [-5, -7, -9, -7], information="foresight"),
        make_record("mine", [-5.5, -7.5, -9.5, -7.5]),
        make_record("seer", [-5.5, -7.5, -9.5, -7.5], information="foresight"),
    ]
    (ranking,) = rank([*home_records, *others])
    found = {entry.name: entry for entry in ranking.entries}
    assert (found["mine"].strongest, found["mine"].lead_over_strongest.value) == ("dp", 0.125)
    assert (found["seer"].strongest, found["seer"].lead_over_strongest.value) == ("lookahead", -0.125)
    assert found["mine"].yearly_saving == 2.5 * 365


def test_idle_and_random_never_have_foresight(home_records, make_record):
    costs = {"idle": 4, "random": 5, "hindsight": 2, "consensus": 2.5}
    dispatch = [make_record(name, [-cost] * 2, "dispatch", "foresight") for name, cost in costs.items()]
    _, one, across = ranking_tables(rank([*home_records, *dispatch]))
    sees = [{row.cells[1].text: row.cells[2].text for row in table.rows} for table in (one, across)]
    assert sees[0] == {
        "hindsight": "hindsight",
        "consensus": "foresight",
        "idle": "causal",
        "random": "causal",
    }
    assert sees[1] == {"hindsight": "hindsight", PUBLISHED: "foresight on 1 of 2", "idle": "causal"}


def test_a_caption_says_what_the_task_is_and_the_fingerprint_is_a_footnote(home_records, make_record):
    (table,) = ranking_tables(rank([*home_records, make_record("greedy", [-11] * 4)]))
    played = "Each policy played 4 episodes on built-in inputs. Some share their inputs, so the intervals "
    played += "count 3 distinct periods. There were no violations."
    partly = "Some built-in controllers have no result here."
    assert table.caption == f"{all_tasks()['home/paper'].summary} {played} {partly}"
    assert table.rows[1].cells[-1].text == "the paper's controller, and the strongest causal one"
    assert table.footnotes[0].startswith("Note on greedy: It sells")
    assert table.footnotes[1] == f"Fingerprint of these results: {home_records[0].fingerprint}"


@pytest.mark.parametrize(
    ("change", "endings"),
    [
        ({"episodes": 8}, ["4 episodes", "8 episodes"]),
        ({"seed": 7}, ["4 episodes", "4 episodes from seed 7"]),
        ({"values": "other"}, ["data set 1", "data set 2"]),
        ({}, ["model version 1", "model version 2"]),
    ],
)
def test_two_tables_of_one_task_differ_in_words(home_records, change, endings):
    (board,) = rank(home_records)
    twin = board._replace(conditions=board.conditions.model_copy(update=change))
    assert titles([board, twin]) == [f"home/paper, {ending}" for ending in endings]
