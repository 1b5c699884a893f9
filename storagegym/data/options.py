"""What a user can tell the reader where a file does not say it."""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from storagegym._util.validation import explained
from storagegym.data.clocks import Clock, zone
from storagegym.data.headers import ENERGY_ROLES, PRICE_ROLES, energy_unit, price_scale
from storagegym.errors import InputError

# Writes an option as the user types it, from its keyword, its name and perhaps a value.
Spelling = Callable[[str, str, Any], str]


class Question(InputError):
    """A file can be read in several ways. `option` settles that, and `value` is one possible answer."""

    def __init__(self, message: str, option: str = "", value: object = None) -> None:
        super().__init__(message)
        self.option, self.value = option, value


def as_keyword(keyword: str, name: str, value: object) -> str:
    """Write an option as it is typed in Python."""
    if value is None:
        return f'{keyword}["{name}"]'
    shown = value if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)
    return f'{keyword}={{"{name}": {shown}}}'


def _pairs(given: Any) -> Any:
    if not isinstance(given, Mapping):
        raise ValueError('give a column and the value to keep, such as {"Zone": "West"}')
    return list(given.items())


def _several(given: Any) -> Any:
    return () if given is None else [given] if isinstance(given, str | int) else given


def _time(given: object) -> datetime:
    try:
        return datetime.fromisoformat(re.sub(r"^\d{4}$", r"\g<0>-01-01", str(given)))
    except ValueError:
        raise ValueError("write it like 2023-01-31 or 2023-01-31 14:30") from None


def _accepted_by(check: Callable[[str], object], remedy: str) -> AfterValidator:
    def validate(text: str) -> str:
        with suppress(ValueError, LookupError, OSError):
            if check(text):
                return text
        raise ValueError(f"use {remedy}")

    return AfterValidator(validate)


Zone = Annotated[str, _accepted_by(zone, "a name such as Europe/Brussels, or an offset such as +10:00")]
Encoding = Annotated[str, _accepted_by("a".encode, "the name of an encoding, such as cp1250")]
EnergyUnit = Annotated[str, _accepted_by(energy_unit, "kWh, Wh, MWh, kW, W or MW")]
PriceUnit = Annotated[str, _accepted_by(price_scale, "$/kWh, EUR/MWh or c/kWh")]
Name = Annotated[str, Field(coerce_numbers_to_str=True)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_several)]


class Options(BaseModel):
    """How to read a table, whatever it holds."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    keyword: ClassVar[str]
    price_unit_option: ClassVar[str]
    _spell: Spelling
    roles: ClassVar[tuple[str, ...]] = PRICE_ROLES

    time: Names = ()
    buy: Names = ()
    sell: Names = ()
    spot: Names = ()
    ignore: Names = ()
    select: Annotated[tuple[tuple[str, Names], ...], BeforeValidator(_pairs)] = ()
    unit: PriceUnit | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    stamps: Literal["start", "end"] | None = None
    timezone: Zone | None = None
    start: Annotated[datetime, BeforeValidator(_time)] | None = None
    interval_minutes: int | None = Field(None, ge=1, le=1440)
    decimal: Literal[".", ","] | None = None
    encoding: Encoding | None = None
    sheet: Names = ()
    duplicates: Literal["first", "last"] | None = None
    max_gap_minutes: int = Field(120, ge=0, le=10**7)

    @classmethod
    def parse(cls, given: Mapping[str, Any] | None, spell: Spelling = as_keyword) -> Self:
        """Check the user's options. `spell` writes the options that messages name."""
        if not isinstance(given, Mapping | None):
            raise InputError(f'{cls.keyword} must be a mapping, such as {{"date_order": "dmy"}}.')
        try:
            options = cls.model_validate(dict(given or {}))
        except ValidationError as error:
            raise explained(error, "option", cls.model_fields, f" of {cls.keyword}") from None
        options._spell = spell
        return options

    def hint(self, name: str, value: object = None) -> str:
        """Write an option, with or without a value, as the user would type it."""
        return self._spell(self.keyword, name, value)

    def ask(self, text: str, name: str, value: object, rest: str = ".") -> Question:
        """Make a question whose message is `text`, then the option with that value, and then `rest`."""
        return Question(f"{text} {self.hint(name, value)}{rest}", name, value)

    def ask_clock(self, problem: str, likely: str | None = None) -> Question:
        """Make the question for `timezone`."""
        rest = ', or give an offset such as "+01:00" if it never changes.'
        return self.ask(f"{problem} Name the clock, as in", "timezone", likely or "Area/City", rest)

    def value(self, name: str) -> Any:
        """Give an option that only some kinds of options have, or None."""
        return getattr(self, name, None)

    @property
    def clock(self) -> Clock | None:
        return Clock(self.timezone) if self.timezone else None

    def named(self) -> list[tuple[str, str]]:
        """List what the user says that a column, a register or a file holds, each with its name."""
        return [(role, name) for role in (*self.roles, "ignore") for name in self.value(role)]


class PriceOptions(Options):
    """How to read `prices`."""

    keyword = "price_options"
    price_unit_option = "unit"


class DataOptions(Options):
    """How to read `data`."""

    keyword = "data_options"
    price_unit_option = "price_unit"
    roles = ENERGY_ROLES + PRICE_ROLES

    load: Names = ()
    solar: Names = ()
    imported: Names = ()
    exported: Names = ()
    net: Names = ()
    self_consumed: Names = ()
    home: str | None = None
    home_per_file: bool = False
    cumulative: bool | None = None
    solar_kw: float | None = Field(None, gt=0)
    unit: EnergyUnit | None = None
    price_unit: PriceUnit | None = None
