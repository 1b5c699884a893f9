"""Public data sets, which `data=` and `prices=` take by name."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from storagegym.aliases import Data
from storagegym.errors import InputError
from storagegym.registry import complete_registrations, label_of, resolved


class DataSet(NamedTuple):
    read: Any
    fetch: Any


DATA_SETS: dict[str, DataSet] = {}


def register_data_set(
    name: str, read: "Callable[[], Data] | str", fetch: "Callable[[], Path] | str | None" = None
) -> None:
    """Give a data set a name, which `data`, `prices` and the command `storagegym data` then take.

    A function may be named as text, `"module:name"`. It is then imported on first use.

    Args:
        name: The name, of plain letters.
        read: A function that returns its files, a pandas frame or a `Series`. It must download nothing.
        fetch: A function that downloads it and returns its path. `storagegym data fetch NAME` calls this.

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
    DATA_SETS[name] = DataSet(read, fetch)


def is_data_set(given: Any) -> bool:
    complete_registrations()
    return isinstance(given, str) and given in DATA_SETS


def content_of(given: Any) -> Any:
    """What a data set's name stands for. Anything else stands for itself."""
    return resolved(DATA_SETS[given].read)() if is_data_set(given) else given


def fetch_data_set(name: str) -> Path:
    if not (is_data_set(name) and DATA_SETS[name].fetch):
        known = " or ".join(f"storagegym data fetch {one}" for one in DATA_SETS if DATA_SETS[one].fetch)
        raise InputError(f"There is no data set {name!r} to fetch. Use: {known}")
    return Path(resolved(DATA_SETS[name].fetch)())
