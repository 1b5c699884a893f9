"""The form in which wrappers and recipes are compared and hashed. An option at its default is no part of it,
so a class may gain options without changing the identity of anything that was stored.
"""

import re
from collections.abc import Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from typing import Any

from storagegym._util.digests import digest

# Earlier releases stored each of these options, also at its default. This table never changes.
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


def stated_options(value: Any, earlier: bool = False) -> dict[str, Any]:
    """A dataclass's fields without their defaults. `earlier` keeps the defaults that old files hold."""
    kind = type(value)
    always = _ALWAYS_STORED.get(kind.__name__, "").split() if earlier else []
    every = earlier and not kind.__module__.startswith("storagegym.")
    return {
        field.name: getattr(value, field.name)
        for field in fields(value)
        if field.repr
        and (every or field.name in always or not _is_default(getattr(value, field.name), field))
    }


def _is_default(value: Any, field: Field[Any]) -> bool:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    return (value == default) is True  # an array would answer for each of its numbers


def canonical(value: Any) -> Any:
    """As plain data, for `digest`."""
    if is_dataclass(value):
        return [type(value).__name__, canonical(stated_options(value))]
    if isinstance(value, Mapping):
        return {name: canonical(member) for name, member in value.items()}
    return [canonical(member) for member in value] if isinstance(value, list | tuple) else value


def as_call(value: Any, earlier: bool = False) -> str:
    """As one would write it, such as `Fleet(reach=0.25)`. With `earlier`, the `repr` that old files hold."""
    if is_dataclass(value):
        options = (f"{name}={as_call(one, earlier)}" for name, one in stated_options(value, earlier).items())
        return f"{type(value).__qualname__}({', '.join(options)})"
    if type(value) is tuple and len(value) > 3 and all(type(one) is float for one in value) and not earlier:
        return f"<{len(value)} numbers #{digest(value)[:8]}>"
    if type(value) is tuple:
        return f"({', '.join(as_call(one, earlier) for one in value)}{',' * (len(value) == 1)})"
    return re.sub(r" at 0x\w+", "", repr(value))
