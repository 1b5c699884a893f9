"""`storagegym plot`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from storagegym.cli.options import (
    POLICY,
    Data,
    PolicyOptions,
    Prices,
    Settings,
    TaskName,
    open_task,
    parse_settings,
    require_picture,
)
from storagegym.errors import InputError


def plot(
    policy: Annotated[str, Argument(metavar="POLICY", help=POLICY)],
    task_name: TaskName,
    out: Annotated[Path, Option(metavar="FILE", help="The picture: .png, .svg or .pdf.")] = Path(
        "episode.png"
    ),
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write every slot's values as CSV.")] = None,
    seed: Annotated[int, Option(metavar="N", help="Which of the task's episodes.")] = 0,
    start: Annotated[str | None, Option(metavar="DATE", help="With --data, the episode's first day.")] = None,
    home: Annotated[str | None, Option(metavar="NAME", help="With --data, the home.")] = None,
    days: Annotated[
        tuple[int, int] | None,
        Option(metavar="FIRST LAST", help="The days to show. By default the first few."),
    ] = None,
    options: PolicyOptions = None,
    data: Data = None,
    prices: Prices = None,
    settings: Settings = None,
) -> None:
    """Draw one episode of a policy."""
    from storagegym._util.files import save_figure, write_atomically
    from storagegym.leaderboard.entries import enter
    from storagegym.scoring.evaluation import rollout_on

    require_picture("--out", out)
    _, system = open_task(task_name, data, prices, settings)
    entrant, *others = enter([policy], system, parse_settings(options))
    if others:
        raise InputError(f"{policy} holds {1 + len(others)} agents. Name the folder of one of them.")
    run = rollout_on(entrant.build(), system, seed, {"start": start, "home": home})
    save_figure(run.plot(title=entrant.name, days=days), out)
    if csv is not None:
        write_atomically(csv, run.to_frame().to_csv().encode())
    print(f"Wrote {' and '.join(str(path) for path in (out, csv) if path)}")
