"""`storagegym check`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from storagegym.core.task import OPEN
from storagegym.errors import InputError
from storagegym.tasks.registry import find_task, tasks_of_group


def check(
    folder: Annotated[Path, Argument(metavar="DIR", help="The result files that --out has written.")],
    name: Annotated[str, Argument(metavar="NAME", help="The entry's name.")],
    task_names: Annotated[
        list[str] | None, Option("--task", metavar="TASK", help="In place of the open tasks. Repeatable.")
    ] = None,
) -> None:
    """Check an entry against the protocol for a paper, and print what to report."""
    from storagegym.leaderboard.protocol import check_entry

    tasks = [task for one in task_names or [OPEN] for task in tasks_of_group(one) or [find_task(one)]]
    report, problems = check_entry(folder, name, tasks)
    for line in (*report, *(f"Problem: {problem}" for problem in problems)):
        print("".join(letter if letter.isprintable() else " " for letter in line))
    if problems:
        raise InputError(f"{name!r} does not follow the protocol. Fix the problems above.")
    is_whole = all(task in tasks for task in tasks_of_group(OPEN))
    print(f"{name!r} follows the protocol{'' if is_whole else ', on these tasks only'}.")
