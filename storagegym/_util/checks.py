"""Checks of single options, for whatever is not a system's parameter."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from storagegym.errors import InputError

LARGEST = 1e9
MAX_BYTES = 8 * 2**30


def require_between(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} cannot be {value!r}: use a number from {low:g} to {high:g}.")
    return float(value)


def require_positive(name: str, value: Any) -> float:
    return require_between(name, value, 1e-15, LARGEST)


def require_count(name: str, value: Any, limit: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= limit:
        raise InputError(f"{name} cannot be {value!r}: use a whole number from 1 to {limit:,}.")
    return int(value)


def require_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} cannot be {value!r}: use True or False.")
    return bool(value)


def require_seed(seed: Any) -> int:
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed cannot be {seed!r}: use a whole number, 0 or more.")
    return int(seed)


def require_memory(name: str, count: int, bytes_each: int) -> None:
    if count * bytes_each > MAX_BYTES:
        raise InputError(
            f"With {name} at {count:,} this needs {count * bytes_each / 2**30:,.0f} GiB, and the limit is "
            f"{MAX_BYTES // 2**30} GiB. Use at most {MAX_BYTES // bytes_each:,}."
        )
