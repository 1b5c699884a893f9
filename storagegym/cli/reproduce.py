"""The command `storagegym reproduce`, which runs the experiments of a paper."""

import inspect
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from storagegym.cli.options import Data, parse_settings
from storagegym.errors import InputError
from storagegym.tasks.registry import env_ids, registration


def reproduce(
    system: Annotated[str, Argument(metavar="SYSTEM", help=f"One of: {', '.join(env_ids())}.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where the figures and claims go. By default figures/SYSTEM.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Run small versions of the experiments.")] = False,
    data: Data = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="NAME=VALUE",
            help="A parameter in place of the paper's, such as capacity_kwh=5. Repeat it for several.",
        ),
    ] = None,
) -> None:
    """Redraw a paper's experiments, and check each of its claims."""
    from storagegym.leaderboard.report.text import print_tables

    name = registration(system).name
    if (experiments := registration(name).part("experiments")) is None:
        raise InputError(
            f"The {name} system has no experiments. Give it some: register_system(..., experiments=run)."
        )
    changes = {"settings": parse_settings(settings)} if settings else {}
    if changes and "settings" not in inspect.signature(experiments).parameters:
        raise InputError(
            f"The experiments of {name} take no settings. Leave out --set, or give their function the "
            "argument `settings`."
        )
    out = out or Path("figures", name)
    out.mkdir(parents=True, exist_ok=True)  # before the long work
    report = experiments(quick, data, **changes)
    report.save(out, name, quick)  # first, so that a closed pipe loses nothing
    print_tables([report.table(name, quick)])
    print(f"Wrote claims.md and {len(report.figures)} figures to {out}")
