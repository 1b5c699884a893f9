"""`storagegym leaderboard`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from storagegym.cli.options import (
    Data,
    Details,
    Episodes,
    Jobs,
    Prices,
    Published,
    ResultFolder,
    Scheduler,
    Settings,
    parse_settings,
    require_picture,
)
from storagegym.errors import InputError


def leaderboard(
    folder: Annotated[
        Path | None,
        Argument(metavar="DIR", help="Result files to rank. Without it, the paper tasks are ranked."),
    ] = None,
    task_names: Annotated[
        list[str] | None,
        Option("--task", metavar="TASK", help="Only this task, or `open` for the open ones. Repeatable."),
    ] = None,
    out: ResultFolder = None,
    markdown: Annotated[Path | None, Option(metavar="FILE", help="Write the tables as Markdown.")] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the unrounded figures as CSV.")] = None,
    html: Annotated[Path | None, Option(metavar="FILE", help="Write one self-contained page.")] = None,
    curves: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the scores against the steps of training.")
    ] = None,
    messages: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the scores of teams against their messages.")
    ] = None,
    interface: Annotated[
        str | None, Option(metavar="simple|full|own", help="Rank only the agents with this interface.")
    ] = None,
    budget: Annotated[
        int | None, Option(metavar="STEPS", help="Rank only the agents that trained no longer.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Play an eighth of each task's episodes.")] = False,
    published: Published = True,
    details: Details = False,
    data: Data = None,
    prices: Prices = None,
    settings: Settings = None,
    episodes: Episodes = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Rank the built-in controllers, and your results among them."""
    from storagegym._util.files import write_atomically
    from storagegym.leaderboard.board import require_narrowing
    from storagegym.leaderboard.comparing import make_leaderboard

    require_narrowing(interface, budget)
    for flag, path in (("--curves", curves), ("--messages", messages)):
        if path is not None:
            require_picture(flag, path)
    for path in filter(None, (markdown, csv, html, curves, messages)):  # before the long work
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file to write.")
    how: dict[str, Any] = {
        "out": out,
        "episodes": episodes,
        "quick": quick,
        "published": published,
        "jobs": jobs,
        "scheduler": scheduler,
    }
    board = make_leaderboard(
        folder, task_names or [], data=data, prices=prices, **how | parse_settings(settings)
    ).narrow(interface, budget)
    if markdown is not None:
        write_atomically(markdown, board.to_markdown().encode())
    if csv is not None:
        write_atomically(csv, board.to_csv().encode("utf-8-sig"))  # the mark tells spreadsheets the encoding
    board.show(details)
    if quick:
        print("A quick run plays few episodes, so its scores differ from the published ones.")
    if html is not None:
        write_atomically(html, board.to_html().encode())
    if curves is not None:
        board.plot(curves)
    if messages is not None:
        board.plot_messages(messages)
