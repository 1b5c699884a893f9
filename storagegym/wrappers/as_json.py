"""A wrapper as plain JSON, for a saved agent and for Gymnasium's specs."""

from collections.abc import Mapping
from typing import Any

from storagegym.errors import InputError
from storagegym.wrappers.actions import (
    DeadBand,
    DiscreteGrid,
    DiscreteModes,
    EnergyLevels,
    OperatorSeat,
    Residual,
    StorageOnly,
)
from storagegym.wrappers.base import Wrapper
from storagegym.wrappers.observations import Features, Fleet, Hide
from storagegym.wrappers.reward import RelativeReward
from storagegym.wrappers.spelling import field_values
from storagegym.wrappers.standardize import Standardize
from storagegym.wrappers.worths import Worths

KINDS: dict[str, type[Wrapper]] = {
    kind.__name__: kind
    for kind in (
        DiscreteGrid,
        DiscreteModes,
        Features,
        Fleet,
        Hide,
        EnergyLevels,
        DeadBand,
        OperatorSeat,
        RelativeReward,
        Residual,
        Standardize,
        StorageOnly,
        Worths,
    )
}


def is_plain(wrapper: Wrapper) -> bool:
    """Tell whether a wrapper is one of ours, with only text and numbers for options."""
    return type(wrapper) in KINDS.values() and all(
        isinstance(one, str | int | float)
        for value in _options(wrapper).values()
        for one in (value if isinstance(value, tuple) else [value])
    )


def wrapper_to_json(wrapper: Wrapper) -> dict[str, Any]:
    """Write a wrapper as its name and its options, or refuse one that is not plain."""
    if not is_plain(wrapper):
        raise InputError(
            f"{wrapper!r:.80} cannot be saved. Use storagegym's wrappers, and controllers by name. "
            "Or train with another library, and pass the result to as_policy."
        )
    return {"wrapper": type(wrapper).__name__, **_options(wrapper)}


def wrapper_from_json(entry: Mapping[str, Any]) -> Wrapper:
    """Make the wrapper that `wrapper_to_json` wrote."""
    options = dict(entry)
    try:
        return KINDS[options.pop("wrapper")](**options)
    except (KeyError, TypeError):
        raise InputError(f"The wrapper {entry} is not known. Upgrade storagegym.") from None


def _options(wrapper: Wrapper) -> dict[str, Any]:
    return {field.name: value for field, value in field_values(wrapper)}
