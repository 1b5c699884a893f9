"""Loading the plug-ins that installed packages announce in the entry-point group `storagegym.systems`."""

import sys
import warnings
from collections.abc import Iterable
from importlib.metadata import EntryPoint, entry_points

from storagegym._util.names import BEFORE_LOOKUP

GROUP = "storagegym.systems"

_waiting: list[EntryPoint] = []


def load_plugins(built_in: Iterable[str]) -> None:
    """Import the built-in systems, and then each module or function that an entry point names.

    The `built_in` ones come first, and are loaded even from a clone that is not installed.
    """
    points = [*(EntryPoint(value, value, GROUP) for value in built_in), *entry_points(group=GROUP)]
    _waiting.extend({point.value: point for point in points}.values())
    _load_waiting()
    BEFORE_LOOKUP.append(_load_waiting)


def _load_waiting() -> None:
    points = _waiting.copy()
    _waiting.clear()
    for point in points:
        try:
            if callable(register := point.load()):
                register()
        except Exception as error:  # one broken plug-in must not take the other systems with it
            if isinstance(error, AttributeError | ImportError) and _is_being_imported(point.module):
                _waiting.append(point)
            else:
                warnings.warn(
                    f"The storagegym plug-in {point.value} is left out ({type(error).__name__}: {error}). "
                    "Repair or uninstall its package.",
                    stacklevel=2,
                )


def _is_being_imported(module: str) -> bool:
    """Tell whether the plug-in is still importing storagegym, and so has defined nothing yet."""
    package = module.partition(".")[0]
    return package != "storagegym" and any(
        getattr(getattr(sys.modules.get(name), "__spec__", None), "_initializing", False)
        for name in (package, module)
    )
