"""The form in which wrappers and recipes are shown, compared and hashed.

An option at its default is no part of it, so a class may gain options without changing any stored identity.
"""

import re
from collections.abc import Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from typing import Any

from storagegym._util.digests import digest


def field_values(value: Any) -> list[tuple[Field[Any], Any]]:
    """List each field of a dataclass with its value."""
    return [(field, getattr(value, field.name)) for field in fields(value)]


def stated_options(value: Any) -> dict[str, Any]:
    """Give the fields of a dataclass that are not at their defaults."""
    return {
        field.name: own for field, own in field_values(value) if field.repr and not _is_default(own, field)
    }


def _is_default(value: Any, field: Field[Any]) -> bool:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    return (value == default) is True  # an array would answer for each of its numbers


def canonical(value: Any) -> Any:
    """Turn dataclasses into plain values, for `digest`."""
    if is_dataclass(value):
        return [type(value).__name__, canonical(stated_options(value))]
    if isinstance(value, Mapping):
        return {name: canonical(member) for name, member in value.items()}
    return [canonical(member) for member in value] if isinstance(value, list | tuple) else value


def as_call(value: Any) -> str:
    """Spell a value as one would write it, such as `Fleet(reach=0.25)`."""
    if is_dataclass(value):
        options = (f"{name}={as_call(one)}" for name, one in stated_options(value).items())
        return f"{type(value).__qualname__}({', '.join(options)})"
    if type(value) is tuple and len(value) > 3 and all(type(one) is float for one in value):
        return f"<{len(value)} numbers #{digest(value)[:8]}>"
    if type(value) is tuple:
        return f"({', '.join(map(as_call, value))}{',' if len(value) == 1 else ''})"
    return re.sub(r" at 0x\w+", "", repr(value))
