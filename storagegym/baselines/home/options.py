"""The check of a policy's numeric options."""

from numbers import Real
from typing import Any

from storagegym.errors import InputError


def require_between(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} cannot be {value!r}: use a number from {low:g} to {high:g}.")
    return float(value)
