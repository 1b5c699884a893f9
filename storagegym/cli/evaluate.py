"""`storagegym evaluate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from storagegym.cli.options import (
    POLICY,
    Data,
    Details,
    Episodes,
    Jobs,
    PolicyOptions,
    Prices,
    Published,
    ResultFolder,
    Scheduler,
    Settings,
    TaskName,
    keywords_of,
    parse_settings,
    parse_value,
    require_picture,
    split_setting,
)
from storagegym.tasks.registry import find_task


def evaluate(
    policies: Annotated[list[str], Argument(metavar="POLICY", help=POLICY)],
    task_name: TaskName,
    out: ResultFolder = None,
    name: Annotated[
        str | None,
        Option(
            "--name", metavar="NAME", help="The entry's name. Several policies become its training seeds."
        ),
    ] = None,
    seeds: Annotated[
        list[int] | None,
        Option(
            "--seed", metavar="N", help="Each policy's training seed. The entry's other seeds are then kept."
        ),
    ] = None,
    steps: Annotated[
        int | None, Option(metavar="N", help="The steps that each policy was trained for, or 0.")
    ] = None,
    training_split: Annotated[
        str | None,
        Option(metavar="SPLIT", help="The split of their training, if they do not show it."),
    ] = None,
    uses_model: Annotated[
        bool | None, Option(help="Whether they use the system's equations, or a copy of an environment.")
    ] = None,
    options: PolicyOptions = None,
    sweeps: Annotated[
        list[str] | None,
        Option("--sweep", metavar="NAME=A,B,C", help="Evaluate at each of these values of a parameter."),
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Keep the results of your own policies that --out already holds.")
    ] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the inputs and the savings of all episodes.")
    ] = None,
    published: Published = True,
    details: Details = False,
    data: Data = None,
    prices: Prices = None,
    settings: Settings = None,
    episodes: Episodes = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Score policies on a task's test episodes."""
    from storagegym.leaderboard.comparing import compare

    task = find_task(task_name, data is not None)
    if plot is None and task.pictured and prices is not None:
        plot = (out or Path()) / f"{task.name.replace('/', '-')}.png"
    if plot is not None:
        require_picture("--plot", plot)
        plot.parent.mkdir(parents=True, exist_ok=True)  # before the long work
    board = compare(
        policies if name is None else {name: policies},
        task_name,
        episodes,
        out,
        seeds=seeds or None,
        steps=steps,
        training_split=training_split,
        uses_model=uses_model,
        controllers=False,
        published=published,
        options=parse_settings(options),
        sweep=_swept(sweeps or []),
        resume=resume,
        jobs=jobs,
        scheduler=scheduler,
        **keywords_of(data, prices, settings),
    )
    board.show(details)
    if plot is not None:
        board.plot_episodes(plot)
        print(f"Drew {plot}")


def _swept(sweeps: list[str]) -> dict[str, list[Any]]:
    values: dict[str, list[Any]] = {}
    for name, text in map(split_setting, sweeps):
        listed = parse_value(f"[{text}]")  # text, unless every value is a number or a list
        values.setdefault(name, []).extend(
            map(parse_value, text.split(",")) if isinstance(listed, str) else listed
        )
    return values
