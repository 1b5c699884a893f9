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
    keywords_of,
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
    from storagegym.policies.names import each_seed
    from storagegym.policies.opening import open_policy
    from storagegym.problems.problem import open_task
    from storagegym.scoring.evaluation import record_episode

    require_picture("--out", out)
    problem = open_task(task_name, keywords_of(data, prices, settings), 1, seed)
    first, *others = each_seed(policy, problem.system)
    if others:
        raise InputError(f"{policy} holds {1 + len(others)} agents. Name the folder of one of them.")
    run = record_episode(
        open_policy(first, problem, parse_settings(options)), problem, {"start": start, "home": home}
    )
    save_figure(run.plot(days=days), out)
    if csv is not None:
        write_atomically(csv, run.to_csv().encode("utf-8-sig"))
    print(f"Wrote {' and '.join(str(path) for path in (out, csv) if path)}")
