"""`storagegym plot` and `storagegym reproduce`."""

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
from storagegym.registry import ENV_IDS, registration, system_name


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
    from storagegym.experiment import save_figure
    from storagegym.files import write_atomically
    from storagegym.leaderboard.named import enter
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


def reproduce(
    system: Annotated[str, Argument(metavar="SYSTEM", help=f"One of: {', '.join(ENV_IDS)}.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where the figures and claims go. By default figures/SYSTEM.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Run small versions of the experiments.")] = False,
    data: Data = None,
) -> None:
    """Redraw a paper's experiments, and check each of its claims."""
    from storagegym.leaderboard.text import print_tables

    name = system_name(system)
    if (experiments := registration(name).part("experiments")) is None:
        raise InputError(
            f"The {name} system has no experiments. Give it some: register_system(..., experiments=run)."
        )
    out = out or Path("figures", name)
    out.mkdir(parents=True, exist_ok=True)  # before the long work
    report = experiments(quick, data)
    report.save(out, name, quick)  # first, so that a closed pipe loses nothing
    print_tables([report.table(name, quick)])
    print(f"Wrote claims.md and {len(report.figures)} figures to {out}")
