"""`storagegym list`."""

import inspect
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from storagegym.core.task import TaskDefinition
from storagegym.tasks.registry import all_tasks, find_task, registration

if TYPE_CHECKING:
    from storagegym.leaderboard.report.table import Table


def list_tasks(
    task_name: Annotated[
        str | None, Argument(metavar="TASK", help="Show this task's controllers and parameters.")
    ] = None,
) -> None:
    """Show the tasks, or the controllers, parameters and learners' settings of one."""
    from storagegym.leaderboard.report.text import print_tables

    if task_name is None:
        print_tables([_tasks()])
    else:
        task = find_task(task_name)
        print_tables([_controllers(task), _parameters(task), _settings()])


def _tasks() -> "Table":
    from storagegym.baselines.catalog import usual_names
    from storagegym.leaderboard.report.table import text_table
    from storagegym.tasks.registry import env_ids

    rows = [
        (
            name,
            task.env_id or "",
            env_ids()[task.system_name],
            str(task.episodes),
            ", ".join(usual_names(task)),
        )
        for name, task in all_tasks().items()
    ]
    caption = "A measured task needs --data. `storagegym list TASK` tells more of one."
    return text_table(
        "Tasks", caption, ("task", "id to train on", "bare id", "episodes", "controllers"), rows
    )


def _controllers(task: TaskDefinition) -> "Table":
    from storagegym.baselines.catalog import controllers, published_controller
    from storagegym.leaderboard.report.table import text_table

    rows = []
    for name, kind in controllers(registration(task.system_name)).items():
        options = list(inspect.signature(kind).parameters.values())[1:]
        summary = " ".join((inspect.getdoc(kind) or "").partition("\n\n")[0].split())
        rows.append((name, ", ".join(f"{option.name}={option.default}" for option in options), summary))
    published = published_controller(task.system_name)
    caption = (f"The paper proposes {published}. " if published else "") + "Set an option with --option."
    return text_table(f"Controllers of {task.name}", caption, ("name", "options", "what it does"), rows)


def _parameters(task: TaskDefinition) -> "Table":
    from storagegym._util.words import shorten
    from storagegym.leaderboard.report.table import text_table
    from storagegym.stored.conditions import usual_parameters

    params = usual_parameters(task, {})
    rows = [
        (name, shorten(dict(params)[name]), field.description or "")
        for name, field in type(params).model_fields.items()
    ]
    return text_table(
        f"Parameters of {task.name}", "Change one with --set.", ("name", "value", "meaning"), rows
    )


def _settings() -> "Table":
    from storagegym.agents.learners import ALGORITHMS
    from storagegym.leaderboard.report.table import text_table

    rows = [
        (algo, name, field.description or "")
        for algo, entry in ALGORITHMS.items()
        for name, field in entry.part("settings").model_fields.items()
    ]
    caption = "Change one with `train --setting`. Those of Stable-Baselines3 also take its other keywords."
    return text_table("Settings of the learners", caption, ("algorithm", "name", "meaning"), rows)
