"""A short hash of plain values."""

import hashlib
import json
from typing import Any


def digest(value: Any) -> str:
    """Hash anything that JSON can hold into 16 hexadecimal digits. 5 and 5.0 are the same number."""
    plain = json.loads(json.dumps(value, default=repr), parse_float=_whole_if_possible)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:16]


def _whole_if_possible(text: str) -> float:
    number = float(text)
    return int(number) if number.is_integer() else number
