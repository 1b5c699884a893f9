"""Which training run a checkpoint or an agent is from. Only the same run may continue it."""

import hashlib
import json
from dataclasses import replace
from typing import Any

from storagegym._util.digests import digest
from storagegym.agents.recipes import Recipe
from storagegym.core.system import System
from storagegym.wrappers.spelling import as_call, canonical


def run_identity(system: System[Any], recipe: Recipe, seed: int) -> str:
    """A digest of the system, the data, the recipe and the seed. No option at its default counts."""
    fields = type(recipe.settings).model_fields
    options = {
        name: value
        for name, value in recipe.options.items()
        if name not in fields or value != fields[name].default
    }
    return digest([*_task_of(system, recipe), canonical(replace(recipe, options=options)), seed])


def is_same_run(stored: str, system: System[Any], recipe: Recipe, seed: int) -> bool:
    """Earlier releases hashed the recipe's `repr`."""
    earlier = json.dumps([*_task_of(system, recipe), as_call(recipe, earlier=True), seed])
    return stored in (run_identity(system, recipe, seed), hashlib.sha256(earlier.encode()).hexdigest()[:16])


def _task_of(system: System[Any], recipe: Recipe) -> tuple[str, dict[str, Any]]:
    params = system.seen_with(recipe.view_options).params
    return system.digest(), params.stated(params.view())
