"""Public data sets, which `data=` and `prices=` take by name."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, NamedTuple

from storagegym._util.names import complete_registrations, label_of, resolved
from storagegym.aliases import Data
from storagegym.errors import InputError


class DataSet(NamedTuple):
    read: Any
    fetch: Any
    holds: str


DATA_SETS: dict[str, DataSet] = {}


def register_data_set(
    name: str,
    read: "Callable[[], Data] | str",
    fetch: "Callable[..., Path] | str | None" = None,
    holds: Literal["data", "prices"] = "data",
) -> None:
    """Give a data set a name, which `data`, `prices` and the command `storagegym data` then take.

    A function may be named as text, `"module:name"`. It is then imported on first use.

    Args:
        name: The name, of plain letters.
        read: A function that returns its files, a pandas frame or a `Series`. It must download nothing.
        fetch: A function that downloads it and returns its path. `storagegym data fetch NAME` calls this,
            with any `OPTION=VALUE` as keywords.
        holds: Whether it is meant for `data`, or has only `prices`.

    Example:
        >>> import pandas as pd
        >>> time = pd.date_range("2024-06-01", periods=48, freq="h")
        >>> storagegym.register_data_set("flat", lambda: pd.DataFrame({"time": time, "load_kwh": 0.5}))
        >>> float(storagegym.load_series("flat").load.sum())
        24.0
    """
    if not (isinstance(name, str) and name.replace("-", "_").isidentifier()) or name == "fetch":
        raise InputError(f"A data set cannot have the name {name!r}. Use plain letters, digits and hyphens.")
    if not (isinstance(read, str) or callable(read)):
        raise InputError(f"read cannot be {read!r:.60}: give a function that returns the data.")
    # A notebook's cell may run twice, and then registers a new function of the same name.
    if name in DATA_SETS and label_of(DATA_SETS[name].read) != label_of(read):
        raise InputError(f"A data set named {name!r} is already registered. Use another name.")
    DATA_SETS[name] = DataSet(read, fetch, holds)


def is_data_set(given: Any) -> bool:
    complete_registrations()
    if not isinstance(given, str) or given not in DATA_SETS:
        return False
    # A folder of prices may have the name of a data set.
    return DATA_SETS[given].holds == "data" or not Path(given).exists()


def content_of(given: Any) -> Any:
    """Give the data that a data set's name stands for. Anything else stands for itself."""
    return resolved(DATA_SETS[given].read)() if is_data_set(given) else given


def fetch_data_set(name: str, **options: str) -> Path:
    complete_registrations()
    if not (name in DATA_SETS and DATA_SETS[name].fetch):
        known = " or ".join(f"storagegym data fetch {one}" for one in DATA_SETS if DATA_SETS[one].fetch)
        raise InputError(f"There is no data set {name!r} to fetch. Use: {known}")
    fetch = resolved(DATA_SETS[name].fetch)
    known_options = list(inspect.signature(fetch).parameters)
    if unknown := options.keys() - {*known_options}:
        remedy = f"Use some of: {', '.join(known_options)}." if known_options else "It takes none."
        raise InputError(f"The data set {name} has no option {min(unknown)!r}. {remedy}")
    return Path(fetch(**options))
