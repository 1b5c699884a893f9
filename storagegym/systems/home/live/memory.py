"""Nested memories as plain arrays, with a skeleton in JSON that says how they fit together."""

from typing import Any

import numpy as np

from storagegym.errors import InputError


def flattened(value: Any, arrays: dict[str, Any]) -> Any:
    """Move the arrays of a value into `arrays`, and give its skeleton."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, dict) and all(isinstance(name, str) for name in value):
        return {"dict": {name: flattened(one, arrays) for name, one in value.items()}}
    if type(value) in (list, tuple):
        return {type(value).__name__: [flattened(one, arrays) for one in value]}
    if not isinstance(value, np.ndarray | np.generic):
        raise InputError(
            f"The policy keeps a {type(value).__name__} in its state, which cannot be saved. Use arrays."
        )
    if value.dtype == object:
        return {"objects": [flattened(one, arrays) for one in value.tolist()]}
    arrays[name := f"array{len(arrays)}"] = value
    return {"array": name}


def restored(skeleton: Any, arrays: dict[str, Any]) -> Any:
    """Put a value together again."""
    if not isinstance(skeleton, dict):
        return skeleton
    ((kind, content),) = skeleton.items()
    if kind == "array":
        array = arrays[content]
        return array.view((np.record, array.dtype)) if array.dtype.names else array
    if kind == "dict":
        return {name: restored(one, arrays) for name, one in content.items()}
    parts = [restored(one, arrays) for one in content]
    if kind == "objects":
        return np.fromiter(parts, object, len(parts))
    return tuple(parts) if kind == "tuple" else parts
