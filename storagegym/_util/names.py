"""Objects that plug-ins name as text, so that they are imported only when they are used."""

import pkgutil
from collections.abc import Callable
from typing import Any

BEFORE_LOOKUP: list[Callable[[], None]] = []  # these may register more


def resolved(given: Any) -> Any:
    """Import the object that `"module:name"` names. Any other object stands for itself."""
    return pkgutil.resolve_name(given) if isinstance(given, str) else given


def label_of(given: Any) -> str:
    """Give the name of a class or function, also where it is given as text."""
    return given.rpartition(":")[2] if isinstance(given, str) else str(getattr(given, "__name__", ""))


def complete_registrations() -> None:
    """Load the plug-ins that could not be loaded while storagegym was being imported."""
    for complete in BEFORE_LOOKUP:
        complete()
