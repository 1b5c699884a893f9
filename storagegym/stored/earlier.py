"""Reading what earlier releases stored. A field that they lack is empty, unless it is worked out here.

| File | Format | What it lacks |
|---|---|---|
| Result | 1 | `behaviour` and `method` |
| Result | 1, 2 | `sample`, `reached`, `interface`, `wrappers`, `view`, `messages`, `curve` and `split` |
| Result | 1 to 3 | The parts of a bill, `step_digest`, and what a controller was fitted on |
| Agent | 1, 2 | `trained_on`; format 1 also `behaviour` |
| Checkpoint | 1 | `behaviour` and `scores` |
"""

import hashlib
import json
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from typing import Any

from storagegym.baselines.catalog import controllers
from storagegym.baselines.controller import CENTRAL
from storagegym.baselines.hindsight import HINDSIGHT
from storagegym.core.system import System
from storagegym.core.task import TaskDefinition, inputs_of
from storagegym.core.trained_on import TrainedOn
from storagegym.errors import InputError
from storagegym.stored.behaviour import agree, behaviour
from storagegym.tasks.registry import known_system, registration
from storagegym.wrappers.spelling import as_call, field_values, stated_options
from storagegym.wrappers.stack import OWN

# Stored hashes and SB3's files hold each of these options, also at its default. This table never changes.
_ALWAYS_STORED = {
    "DeadBand": "width first",
    "DiscreteGrid": "levels",
    "Features": "harmonics",
    "Fleet": "reach",
    "OperatorSeat": "reach",
    "Recipe": "learning_rate algo n_envs options view_options",
    "RelativeReward": "energy_price energy_slope settling_slots marginal_price throughput_price budget_price "
    "budget_slope",
    "Residual": "reach",
    "StorageOnly": "dead_band",
}


def upgrade_result(content: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the fields of a result file of format 1, 2 or 3 into those of format 4."""
    fields = {name: value for name, value in content.items() if name != "code"} | {"format": 4}
    conditions, training = content["conditions"], content["training"] and dict(content["training"])
    entry = known_system(conditions["env_id"])
    built_in = controllers(entry) if entry and training is None else {}
    controller = built_in.get(content["name"])
    if content["format"] < 3:
        is_ours = controller is not None or (training is None and content["name"] == HINDSIGHT)
        fields |= {"interface": None if is_ours else OWN, "view": controller.view if controller else CENTRAL}
    if training is not None:
        if training.pop("saw_these_days", None):
            fields |= {"saw_these_days": True, "score_withheld": conditions["parameters"]["split"] != "all"}
        if training.get("task") and conditions["values"] is None:  # `train` never used another split there
            training.setdefault("split", "train")
    return fields | {"training": training}


def users_inputs(task: TaskDefinition, has_data: bool, has_prices: bool) -> tuple[bool, bool]:
    """Tell for a result without a `sample` whether its data, and whether its prices, were the user's."""
    kind = registration(task.system_name).system
    own = inputs_of(task, kind.tasks, kind.parameter_class)
    return has_data and "data" not in own, has_prices and kind.takes_prices and not own


def agents_training(about: Any, played: System[Any] | None) -> TrainedOn:
    """Work out what an agent met in training, from a `Description` that does not say it."""
    entry = registration(about.env_id)
    task = entry.system.task_for(about.task.rpartition("/")[2])
    params = drawn = entry.system.parameters_for(task, about.params)
    with suppress(InputError), warnings.catch_warnings(action="ignore"):  # its recipe may need the data
        recipe = entry.recipe_of(entry.system_of(task, about.params), about.algo, [task.kind, task.base])
        if recipe and dict(recipe.view_options).items() <= about.view_options.items():
            drawn = entry.system.parameters_for(task, about.params | recipe.options.get("params", {}))
    ranges = {name: (low, high) for name, (low, high, _) in drawn.ranges().items()}
    had_these_prices = (
        played is not None
        and played.has_users_prices
        and (played.task.market or agree(about.behaviour or (), behaviour(played.past())))
    )
    is_drawn = played is not None and played.series is None
    return TrainedOn(params.physical(), ranges, "train" if is_drawn else None, prices=had_these_prices)


def stored_options(value: Any) -> dict[str, Any]:
    """Give the fields of a wrapper or a recipe, with those defaults that the first releases stored."""
    kind, stated = type(value), stated_options(value)
    always, is_ours = _ALWAYS_STORED.get(kind.__name__, "").split(), kind.__module__.startswith("storagegym.")
    return {
        field.name: own
        for field, own in field_values(value)
        if field.name in stated or (field.repr and (field.name in always or not is_ours))
    }


def stored_call(value: Any) -> str:
    """Spell a wrapper or a recipe as the first releases did, which used its `repr`."""
    if is_dataclass(value):
        options = (f"{name}={stored_call(one)}" for name, one in stored_options(value).items())
        return f"{type(value).__qualname__}({', '.join(options)})"
    if type(value) is tuple:
        return f"({', '.join(map(stored_call, value))}{',' if len(value) == 1 else ''})"
    return as_call(value)


def run_fingerprint(task: list[Any], recipe: Any, seed: int) -> str:
    """Hash a training run as the agents of formats 1 and 2, and their checkpoints, hold it."""
    return hashlib.sha256(json.dumps([*task, stored_call(recipe), seed]).encode()).hexdigest()[:16]
