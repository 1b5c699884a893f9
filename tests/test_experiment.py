"""What the reports of all papers share."""

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from storagegym import InputError
from storagegym.cli import app
from storagegym.cli.reproduce import reproduce
from storagegym.experiments.charts import plot_means
from storagegym.experiments.claims import Claim, Report

X = [1, 2, 4, 8, 16]


@pytest.mark.parametrize(
    ("holds", "verdict"),
    [
        ([1, 1, 1, 1, 1], "yes"),
        ([0, 0, 0, 0], "no"),
        ([1, 1, 0, 1, 0], "in part: 1 to 2 and 8 kWh"),
        ([1, 0, 1, 1], "in part: 1 to 2 and 4 to 16 kWh"),  # the steps between the values
    ],
)
def test_a_sweep_names_the_part_in_which_a_claim_holds(holds, verdict):
    claim = Claim("Fig. 1", "it falls", "3", False).along(X, np.array(holds, bool), "{} kWh")
    assert (claim.verdict, claim.holds) == (verdict, verdict == "yes")


def test_the_table_gives_a_cause_only_where_a_claim_fails():
    claims = [
        Claim("Fig. 1", "a", "1", True, cause="never shown"),
        Claim("Fig. 2", "b", "2", False, paper="2.5", cause="the inputs", part="2 of 5 days"),
        Claim("Fig. 3", "c", "3", False, cause="the algorithm"),
    ]
    table = Report(claims, protocol="The days are ours.").table("toy")
    assert table.caption == "1 of 3 claims hold, and 1 more in part. The days are ours."
    assert [[cell.text for cell in row.cells[3:]] for row in table.rows] == [
        ["", "yes", ""],
        ["2.5", "in part: 2 of 5 days", "the inputs"],
        ["", "no", "the algorithm"],
    ]
    assert list(Report(claims[:1]).table("toy").headers) == ["where", "claim", "measured", "holds"]


def test_a_line_has_its_interval_and_the_same_look_in_every_chart():
    samples = np.random.default_rng(0).normal(size=(5, 6))
    one, other = Report().charts("fig", "Title", 1, 2)
    plot_means(one, X, {"a": samples, "b": samples}, "x", "y", ["a", "b"])
    plot_means(other, X, {"b": samples}, "x", "y", ["a", "b"])
    a, b, b_again = (
        (line.get_color(), line.get_linestyle(), line.get_marker())
        for line, _, _ in (*one.containers, *other.containers)
    )
    assert b == b_again and not set(a) & set(b)
    drawn = np.array(other.containers[0].lines[2][0].get_segments())[:, :, 1]
    np.testing.assert_allclose(drawn.T, stats.ttest_1samp(samples, 0, axis=1).confidence_interval())


def test_settings_reach_the_experiments_and_are_named_in_place_of_the_causes(tmp_path, monkeypatch):
    def run(quick, data, settings):
        return Report([Claim("Fig. 2", "it falls", "3", False, cause="the inputs")], settings=settings)

    monkeypatch.setattr("storagegym.systems.dispatch.experiments.reproduce", run)
    CliRunner().invoke(app, ["reproduce", "dispatch", "--set", "capacity_kwh=5", "--out", str(tmp_path)])
    text = (tmp_path / "claims.md").read_text("utf-8").replace("\\", "")
    assert "capacity_kwh=5" in text and "the inputs" not in text


def test_settings_are_refused_by_experiments_that_take_none(tmp_path, monkeypatch):
    monkeypatch.setattr("storagegym.systems.dispatch.experiments.reproduce", lambda quick, data: Report())
    with pytest.raises(InputError, match="take no settings"):
        reproduce("dispatch", tmp_path, settings=["capacity_kwh=5"])


def test_the_files_are_written_even_if_printing_fails(tmp_path, monkeypatch):
    def closed(tables):
        raise BrokenPipeError

    report = Report([Claim("Fig. 2", "it falls", "3", True)])
    report.charts("fig2", "Title")
    monkeypatch.setattr("storagegym.systems.dispatch.experiments.reproduce", lambda quick, data: report)
    monkeypatch.setattr("storagegym.leaderboard.report.text.print_tables", closed)
    assert "Wrote" not in CliRunner().invoke(app, ["reproduce", "dispatch", "--out", str(tmp_path)]).output
    assert sorted(path.name for path in tmp_path.iterdir()) == ["claims.md", "fig2.png"]
