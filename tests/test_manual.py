"""The manual's code runs, its generated tables are current, and the scripts work."""

import re
import runpy
import sys
from pathlib import Path

import pytest
from manuals import blocks, commands

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def run_script(name, *arguments, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(ROOT / "scripts" / name), run_name="__main__")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_python_blocks_of_a_page_run(page, tmp_path, monkeypatch, homes):
    monkeypatch.chdir(tmp_path)
    homes[homes["home"] == "h0"].drop(columns="home").to_csv("my_meter.csv", index=False)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    names = {}
    for block in blocks(page, "python"):
        exec(compile(re.sub(r"(?<=learn\()100_000|50_000_000", "2048", block), page.name, "exec"), names)


def test_generated_tables_are_current(monkeypatch):
    with pytest.raises(SystemExit) as stop:
        run_script("update_docs.py", "--check", monkeypatch=monkeypatch)
    assert stop.value.code == 0


@pytest.mark.parametrize(
    ("script", "arguments", "expected"),
    [
        (
            "examples/own_cost.py",
            [],
            r"Home-v0: the optimum costs 1\.2.*FragileHome-v0: the optimum costs 1\.3",
        ),
        ("examples/sb3_from_gym_make.py", ["512"], r"score -?\d"),
        (
            "examples/torchrl_mappo.py",
            ["--steps", "8192", "--episodes", "2"],
            r"mappo-broadcast +causal +no +8.2k +broadcast +1 ",
        ),
        ("examples/jax_loop.py", ["200000", "2"], r"my-policy-gradient scores 0\.[5-9]"),
        ("examples/native_batch.py", [], r"lyapunov costs 1\.4[67].*idle costs 1\.(39|40)"),
        ("examples/own_controller.py", [], r"rules of thumb: score 0\.\d.*lyapunov: score -0"),
        ("examples/own_data.py", [], r"idle costs \d.*hindsight costs"),
        ("soak.py", ["200000"], r"Neighborhood: 200,000 steps"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*WeightUpdater:DeprecationWarning")  # TorchRL's collector, about itself
def test_a_script_runs(script, arguments, expected, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    if "sb3" in script:
        pytest.importorskip("stable_baselines3")
    run_script(script, *arguments, monkeypatch=monkeypatch)
    assert re.search(expected, capsys.readouterr().out, re.DOTALL)


def test_the_benchmark_of_the_price_search_solves_what_cvxpy_solves(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    rows = dict(runpy.run_path(str(ROOT / "scripts/benchmarks/aggregator.py"))["measure"]())
    assert float(rows["largest difference of their objectives"]) < 1e-5


@pytest.mark.parametrize("command", commands(PAGES))
def test_a_command_of_the_manual_runs_at_a_small_size(command, run_small):
    run_small(command)
