import json
import os
from dataclasses import replace

import numpy as np
import pytest

from storagegym import InputError
from storagegym._util.digests import digest
from storagegym.data.series import Series
from storagegym.stored.conditions import Conditions
from storagegym.stored.results import read_results
from storagegym.tasks.registry import all_tasks, find_task


def fingerprint(task="home", data=None, episodes=4, seed=0, **params):
    return Conditions.of(find_task(task, data is not None).system(data, **params), episodes, seed).fingerprint


def test_tasks_by_name():
    assert sum(task.family != "field" for task in all_tasks().values()) == 8
    assert find_task("home").name == find_task("storagegym/Home-v0").name == "home/paper"
    assert find_task("home", has_data=True).name == "home/measured"
    assert find_task("dispatch").system().params.split == "test"
    with pytest.raises(InputError, match="needs measured data"):
        find_task("home/measured").system()
    with pytest.raises(InputError, match="takes no data"):
        find_task("home/paper").system("meter.csv")


def test_the_fingerprint_follows_what_decides_the_cost_and_nothing_else():
    same = [fingerprint(), fingerprint(lookahead_slots=3), fingerprint(capacity_kwh=3)]
    others = [{"capacity_kwh": 3.01}, {"episodes": 5}, {"seed": 1}, {"split": "train"}, {"task": "dispatch"}]
    assert len(set(same)) == 1
    assert len({same[0], *(fingerprint(**change) for change in others)}) == 1 + len(others)


def test_the_digest_is_the_same_everywhere():
    # printf '{"a": [0.5, 2], "b": null}' | sha256sum
    assert digest({"b": None, "a": (0.5, 2.0)}) == "4a988dd2d16f4010"


def test_the_fingerprint_follows_the_values_of_the_data():
    load = np.random.default_rng(0).uniform(0, 1, (2, 48 * 9))
    series = Series(np.datetime64("2024-01-01T00:00"), 30, ("a", "b"), load, load / 2)
    edited = load.copy()
    edited[1, -1] += 0.001
    assert fingerprint(data=series) == fingerprint(data=replace(series, homes=("c", "d"), load=load.copy()))
    assert fingerprint(data=series) != fingerprint(data=replace(series, load=edited))


def test_results_come_back_exactly_and_any_name_stays_inside_the_folder(tmp_path, make_record):
    names = ["mine", "Mine", "../../up", "a/b", "a_b", "con:*?", "é" * 300, ".", "mine.seed0"]
    records = [make_record(name, [0.1 + 0.2, -1 / 3]) for name in names]
    records.append(make_record("mine", [1, 2], training={"seed": 0}))
    for record in records:
        record.save(tmp_path / "out")
    assert read_results(tmp_path / "out") == {record.key: record for record in records}
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.parent.parent for path in files} == {tmp_path / "out"}
    assert len({path.name.lower() for path in files}) == len(records)


def edit(**changes):
    return lambda text: json.dumps(json.loads(text) | changes)


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda text: text[:-40], "not whole JSON"),
        (lambda text: "", "not whole JSON"),
        (lambda text: "[" * 100_000, "not whole JSON"),
        (lambda text: "[]", "format is None"),
        (edit(format=99), "format is 99"),
        (edit(returns=[1.0]), "does not hold 4 episodes"),
        (edit(returns=[float("nan")] * 4), "returns.0"),
        (edit(information="clairvoyant"), "information"),
        (lambda text: text.replace('"capacity_kwh": 3.0', '"capacity_kwh": 4.0'), "fingerprint"),
        (lambda text: text.replace("Home-v0", "Home-v9"), "no environment"),
    ],
)
def test_a_damaged_file_is_named_and_the_others_are_read(tmp_path, home_records, damage, reason):
    for record in home_records:
        record.save(tmp_path)
    (path,) = tmp_path.glob("*/idle.result.json")
    path.write_text(damage(path.read_text()))
    with pytest.warns(UserWarning, match=rf"idle\.result\.json cannot be used.*{reason}"):
        assert sorted(name for _, name, _ in read_results(tmp_path)) == ["hindsight", "lyapunov"]


def test_a_copy_counts_once_and_a_rival_of_the_same_name_is_named(tmp_path, make_record):
    make_record("mine", [1, 2]).save(tmp_path / "a")
    make_record("mine", [1, 2]).save(tmp_path / "b")
    assert len(read_results(tmp_path)) == 1
    make_record("mine", [3, 4]).save(tmp_path / "c")
    with pytest.warns(UserWarning, match="is left out"):
        assert [record.returns for record in read_results(tmp_path).values()] == [[1, 2]]


def test_an_interrupted_write_leaves_the_earlier_result(tmp_path, make_record, monkeypatch):
    make_record("mine", [1, 2]).save(tmp_path)

    def interrupt(*paths):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "rename", interrupt)
    with pytest.raises(KeyboardInterrupt):
        make_record("mine", [3, 4]).save(tmp_path)
    assert [record.returns for record in read_results(tmp_path).values()] == [[1, 2]]
