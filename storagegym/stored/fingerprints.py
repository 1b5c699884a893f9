"""The fingerprints of a training run and of a method. That of a table is in `Conditions`.

A fingerprint says what was asked for. Stored files hold these hashes, so they never change.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Protocol

from storagegym._util.digests import digest
from storagegym.core.system import System
from storagegym.stored import earlier
from storagegym.stored.agents import Description
from storagegym.wrappers.as_json import wrapper_from_json
from storagegym.wrappers.spelling import canonical


class RecipeLike(Protocol):
    """The part of a `Recipe` that a fingerprint reads by name."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def options(self) -> Mapping[str, Any]: ...
    @property
    def view_options(self) -> Mapping[str, Any]: ...
    @property
    def settings(self) -> Any: ...


def run_fingerprint(system: System[Any], recipe: RecipeLike, seed: int) -> str:
    """Hash the system, the data, the recipe and the seed of a run. No option at its default counts."""
    fields = type(recipe.settings).model_fields
    options = {
        name: value
        for name, value in recipe.options.items()
        if name not in fields or value != fields[name].default
    }
    return digest([*_task_of(system, recipe), canonical(replace(recipe, options=options)), seed])


def is_same_run(stored: str, system: System[Any], recipe: RecipeLike, seed: int) -> bool:
    """Tell whether a checkpoint or an agent of any format is from this run."""
    task = _task_of(system, recipe)
    return stored in (run_fingerprint(system, recipe, seed), earlier.run_fingerprint(task, recipe, seed))


def _task_of(system: System[Any], recipe: RecipeLike) -> list[Any]:
    params = system.seen_with(recipe.view_options).params
    return [system.digest(), params.stated(params.view())]


def method_fingerprint(about: Description) -> str:
    """Hash all that the seeds of one saved agent have in common."""
    wrappers = [
        {"wrapper": entry["wrapper"], **earlier.stored_options(wrapper_from_json(entry))}
        for entry in about.wrappers
    ]
    later_additions = filter(None, [about.settings, about.sees])
    return digest([about.task, about.params, about.view_options, wrappers, about.algo, *later_additions])
