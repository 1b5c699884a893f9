"""Counts, lists and settings, as titles and sentences show them."""

from collections.abc import Mapping, Sequence
from typing import Any

from storagegym._util.digests import digest


def with_settings(name: str, settings: Mapping[str, Any]) -> str:
    """Add settings to a name, as in `home/paper (capacity_kwh=5.0)`."""
    listed = ", ".join(f"{key}={shorten(value)}" for key, value in sorted(settings.items()))
    return f"{name} ({listed})" if listed else name


def shorten(value: Any) -> str:
    """Cut a long value short. A digest stands for the rest, so that two of them still differ."""
    text = str(value)
    return text if len(text) <= 40 else f"{text[:24]}… #{digest(text)[:6]}"


def listed(names: Sequence[str]) -> str:
    """Join names as in `a, b and c`."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def count(number: int, noun: str) -> str:
    """Put a number before a noun, in the singular or the plural."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """Spell out line breaks, a terminal's escape codes, and marks that turn the direction of writing."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
