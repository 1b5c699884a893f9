"""The arguments and options that several commands share."""

import ast
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from storagegym.errors import InputError

POLICY = "A controller's name, a saved agent's folder, or my_module:policy."

TaskName = Annotated[
    str,
    Argument(
        metavar="TASK",
        help="Such as home/paper, or a Gymnasium id. A system's name alone is its paper task, or with --data "
        "its measured one.",
    ),
]
Data = Annotated[
    str | None, Option("--data", metavar="PATH", help="Measured load and solar: a file or a folder.")
]
Prices = Annotated[str | None, Option("--prices", metavar="PATH", help="Market prices: a file or a folder.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="A parameter, such as capacity_kwh=5, or one of data_options.NAME and price_options.NAME. "
        "Repeat it for several.",
    ),
]
PolicyOptions = Annotated[
    list[str] | None,
    Option("--option", metavar="NAME=VALUE", help="An option of the controller. Repeat it for several."),
]
Episodes = Annotated[
    Any,
    Option(
        "--episodes",
        metavar="N|all",
        parser=lambda text: text if text == "all" else int(text),
        help="Play this many episodes instead of the task's own, or each part of a measured split once.",
    ),
]
ResultFolder = Annotated[Path | None, Option("--out", metavar="DIR", help="Keep result files here.")]
Published = Annotated[
    bool, Option(help="Show the published entries of an unchanged task, or else play its controllers again.")
]
Details = Annotated[bool, Option("--details", help="Print every column, the notes and the fingerprints.")]
Jobs = Annotated[int, Option("--jobs", metavar="N", help="Work in this many processes on this machine.")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster at this address.")
]

# The other arguments of the functions that take settings as keywords.
TAKEN = (
    *("self", "env", "env_id", "name", "system", "data", "prices"),
    *("folder", "tasks", "out", "episodes", "quick", "jobs", "scheduler"),
    *("policies", "task", "seeds", "steps", "controllers", "options", "sweep", "resume", "curves"),
    *("training_split", "uses_model", "published"),
)
PICTURES = (".png", ".svg", ".pdf")
WORDS = {"true": True, "false": False, "none": None, "null": None}


def require_picture(flag: str, path: Path) -> None:
    if path.suffix.lower() not in PICTURES:
        raise InputError(f"{flag} cannot be {path}. End its name with one of: {', '.join(PICTURES)}.")


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    """Make keywords from `name=value` texts. `group.name=value` goes into the mapping `group`."""
    keywords: dict[str, Any] = {}
    for setting in settings or []:
        name, text = split_setting(setting)
        group, _, member = name.partition(".")
        if name in keywords or (
            member and isinstance(keywords.get(group), dict) and member in keywords[group]
        ):
            raise InputError(f"{name} is given twice. Give it once.")
        if not member:
            keywords[name] = parse_value(text)
        elif isinstance(keywords.setdefault(group, {}), dict):
            keywords[group][member] = parse_value(text)
        else:
            raise InputError(f"{group} is given twice, whole and as {name}. Give one of them.")
    return keywords


def split_setting(setting: str) -> tuple[str, str]:
    name, equals, text = setting.partition("=")
    if not equals or not name.strip():
        raise InputError(f"{setting!r} is not of the form NAME=VALUE. Write it like capacity_kwh=5.")
    name = name.strip()
    if name in ("data", "prices"):
        raise InputError(f"Give {name} with --{name}, not as {setting!r}.")
    if name.partition(".")[0] in TAKEN:
        raise InputError(f"There is no parameter or option {name!r}. `storagegym list TASK` shows them.")
    return name, text


def parse_value(text: str) -> Any:
    """Read a number, truth value, list or mapping as Python writes it. Anything else is text."""
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (SyntaxError, TypeError, ValueError):
        return text


def keywords_of(data: str | None, prices: str | None, settings: list[str] | None) -> dict[str, Any]:
    """Turn --data, --prices and --set into the keywords of the Python functions."""
    return {"data": data, "prices": prices, **parse_settings(settings)}
