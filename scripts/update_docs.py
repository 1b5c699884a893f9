"""Rewrite the generated tables in the README and docs. With --check, only say which are out of date."""

import json
import re
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import reference

from storagegym.agents.recipes import recipe_for
from storagegym.leaderboard.ranking import rank
from storagegym.leaderboard.report.answers import headline_tables
from storagegym.leaderboard.report.markdown import as_markdown
from storagegym.leaderboard.report.overview import overview_svg
from storagegym.leaderboard.report.tables import ranking_tables
from storagegym.leaderboard.standings import verdict_of
from storagegym.stored.results import read_results
from storagegym.tasks.registry import all_tasks, system_class
from storagegym.wrappers.spelling import as_call

ROOT = Path(__file__).parents[1]
BASELINES = re.compile(r"jax-ppo-.*|ppo-simple|sac|apg")
GENERATED = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)


def table(header: list[str], rows: Iterable[list[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(str(cell).replace('|', '&#124;') for cell in line)} |\n" for line in lines)


def observation(name: str) -> str:
    layout = system_class(name)().layout
    rows = []
    for field in layout.fields.values():
        columns = layout.columns[field.name]
        scales = sorted(set(layout.scale[columns]))
        scale = f"{scales[0]:g}" if len(scales) == 1 else "its own limit" if scales else ""
        encoding = ", then its signed root" if field.encoding == "root" and scales else ""
        rows.append(
            [f"`{field.name}`", columns.stop - columns.start, field.unit, scale + encoding, field.meaning]
        )
    return table(["field", "columns", "unit", "divided by", "meaning"], rows)


def parameters(name: str) -> str:
    kind, with_data = system_class(name).parameter_class, system_class(name).task_for("measured").parameters

    def shown(value: Any) -> str:
        if isinstance(value, tuple):
            return (
                shown(value[0])
                if len(value) == 1
                else "by the hour"
                if len(value) == 24
                else f"`{list(value)}`"
            )
        return f"`{value!r}`"

    rows = []
    for keyword, field in kind.model_fields.items():
        is_changed = keyword in with_data and keyword != "preset"
        measured = f", measured {shown(with_data[keyword])}" if is_changed else ""
        rows.append([f"`{keyword}`", shown(field.default) + measured, field.description])
    return table(["keyword", "default", "meaning"], rows)


@cache
def boards() -> list[Any]:
    return rank(read_results(ROOT / "results").values())


def leaderboard() -> str:
    return as_markdown(ranking_tables(boards()))


def headline() -> str:
    (found,) = headline_tables(boards())
    rows = [
        [f"`{row.cells[0].text}`", *(re.sub(r" (.+)", r" `\1`", cell.text) for cell in row.cells[1:])]
        for row in found.rows
    ]
    return table(list(found.headers), rows)


def ceilings() -> str:
    def best(board: Any, keep: Any) -> str:
        found = [one for one in board.entries if one.room and keep(one)]
        return f"{found[0].score.value:.3f} `{found[0].name}`" if found else "–"

    rows = [
        [
            f"`{board.conditions.title}`",
            "{:.3f} ({:.3f} to {:.3f})".format(board.ceiling.score.value, *board.interval_of(board.ceiling)),
            best(board, lambda one: one.uses_model),
            best(board, lambda one: one.steps and not one.uses_model),
            best(board, lambda one: one.steps and not one.uses_model and one.steps <= 110_000),
        ]
        for board in boards()
        if board.ceiling
    ]
    return table(
        [
            "task",
            "ceiling, with its 95% interval",
            "best with the model",
            "best without it",
            "and within 100,000 steps",
        ],
        rows,
    )


def savings() -> str:
    """What a home's battery saves on the real tariff."""
    (board,) = [one for one in boards() if one.conditions.title == "home/tou"]
    entries = {entry.name: entry for entry in board.entries}
    shown = {
        "idle": "It never uses the battery.",
        "self-consumption": "It stores spare solar for later, as most home batteries do.",
        "mpc": "It plans one day ahead with a forecast (model predictive control).",
        "hindsight": "It knows the future, so no policy can cost less.",
    }
    rows = [
        [f"`{name}`", what, f"{one.cost:.0f}", f"{one.yearly_saving:,.0f}", f"{one.score.value:.2f}"]
        for name, what in shown.items()
        if (one := entries[name])
    ]
    return table(["policy", "what it does", "cost of 28 days, $", "saving, $ a year", "score"], rows)


def value() -> str:
    rows = [
        [
            f"`{board.conditions.title}`",
            f"{entry.score.value:.3f}",
            f"{verdict_of(lead := entry.lead_over_strongest) or 'no verdict'} {lead.value:+.3f} "
            f"(`{entry.strongest}`)",
            f"{max(run.seconds for run in entry.trainings):.0f}",
        ]
        for board in boards()
        for entry in board.entries
        if entry.name == "value"
    ]
    return table(["task", "score", "against the strongest controller", "seconds"], rows)


def interfaces() -> str:
    columns = {
        "default, `simple`": "default-ppo-simple",
        "default, `full`": "default-ppo-full",
        "default, bare id": "default-ppo-bare",
        "recipe, `simple`": "ppo-simple",
        "recipe, `full`": "ppo-full",
        "`schedule`": "schedule",
    }
    rows = []
    for board in boards():
        scores = {entry.name: f"{entry.score.value:z.2f}" for entry in board.entries}
        if "default-ppo-simple" in scores:
            rows.append(
                [f"`{board.conditions.title}`", *(scores.get(name, "–") for name in columns.values())]
            )
    return table(["task", *columns], rows)


def learners() -> str:
    """The entries of scripts/baselines.py, with the CPU time of their slowest seed."""
    tables = [one for one in boards() if one.conditions.group == "open"]
    rows = []
    for name in sorted({entry.name for entry in tables[0].entries if BASELINES.fullmatch(entry.name)}):
        entries = [entry for one in tables for entry in one.entries if entry.name == name]
        scores, runs = [one.score.value for one in entries], [run for one in entries for run in one.trainings]
        if len(entries) == len(tables):
            steps = f"{float(f'{min(run.steps for run in runs) / 1e6:.1g}'):g}"
            shown = (f"{one:z.2f}" for one in (*scores, sum(scores) / len(scores)))
            rows.append([f"`{name}`", steps, *shown, f"{max(run.seconds for run in runs):.0f}"])
    titles = (f"`{one.conditions.title}`" for one in tables)
    return table(
        ["entry", "million steps", *titles, "mean", "seconds"], sorted(rows, key=lambda row: float(row[1]))
    )


def teams() -> str:
    (board,) = [one for one in boards() if one.conditions.title == "neighborhood/street"]
    rows = [
        [
            f"`{entry.name}`",
            entry.view,
            "–" if entry.messages is None else f"{entry.messages:,.0f}",
            f"{entry.score.value:.3f}",
            f"{verdict_of(entry.lead_over_strongest)} (`{entry.strongest}`)" if entry.trainings else "",
        ]
        for entry in board.entries
        if entry.name == entry.controller
        and not entry.is_blind
        and (entry.messages is not None or entry.name == entry.strongest)
    ]
    return table(["policy", "view", "messages", "score", "against the strongest that sees no more"], rows)


def recipes(algo: str) -> str:
    """A recipe's numbers may depend on the data. These are for none. The steps and times are the runs'."""
    rows = []
    for name, task in all_tasks().items():
        if task.kind == "citylearn":
            continue
        recipe = recipe_for(system_class(task.system_name)(preset=task.preset), algo)
        entries = [entry for one in boards() if one.conditions.task.name == name for entry in one.entries]
        runs = [run for entry in entries if entry.name == algo for run in entry.trainings]
        if not runs:
            continue
        steps, seconds = max(run.steps for run in runs), max(run.seconds for run in runs)
        setting = recipe.options["noise"] if algo == "es" else recipe.gamma
        wrappers = ", ".join(f"`{as_call(wrapper)}`" for wrapper in recipe.wrappers)
        rows.append([f"`{name}`", wrappers, setting, f"{float(f'{steps / 1e6:.2g}'):g}", f"{seconds:.0f}"])
    return table(["task", "wrappers", "σ" if algo == "es" else "γ", "million steps", "seconds"], rows)


def stored(name: str) -> Any:
    return json.loads((ROOT / "results" / f"{name}.json").read_text("utf-8"))


def speed(part: str) -> str:
    header, *rows = stored("speed")[part]
    return table(header, rows)


def measured(name: str) -> str:
    header, *rows = stored(name)
    return table(header, rows)


def systems() -> str:
    about = {
        "home": ("A home with solar, a battery and two-way trade", "Li and Dong"),
        "aggregator": (
            "30 renewable generators with storage, flexible load and a market",
            "Sun, Dong and Liang",
        ),
        "dispatch": ("Generators and lossy stores on six buses", "Wu, Yang, Stoorvogel and Stoustrup"),
        "neighborhood": (
            "100 homes that flatten their joint demand",
            "Braun, Grüne, Kellett, Weller and Worthmann",
        ),
    }
    ratios = {row[0]: row[2] for row in stored("speed")["steps"]}
    rows = [[f"[{name.title()}](docs/{name}.md)", *about[name], ratios[f"{name}/paper"]] for name in about]
    return table(["system", "what it is", "paper", "speed"], rows)


def generate(match: re.Match[str]) -> str:
    kind, *arguments = match[2].split()
    return match[1] + TABLES[kind](*arguments) + match[3]


TABLES = {
    table.__name__: table
    for table in (
        observation,
        parameters,
        interfaces,
        learners,
        teams,
        recipes,
        leaderboard,
        headline,
        savings,
        value,
        measured,
        speed,
        systems,
        ceilings,
        reference.entry,
        reference.controllers,
        reference.command,
    )
}

if __name__ == "__main__":
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    current = {page: GENERATED.sub(generate, page.read_text("utf-8")) for page in pages}
    current[ROOT / "docs" / "overview.svg"] = overview_svg(boards())
    stale = []
    for path, text in current.items():
        if "--check" not in sys.argv:
            path.write_text(text, "utf-8")
        elif not path.exists() or path.read_text("utf-8") != text:
            stale.append(path.name)
    sys.exit(f"Out of date: {', '.join(stale)}. Run `make docs`." if stale else 0)
