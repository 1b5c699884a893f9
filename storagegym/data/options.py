"""What a user can tell the reader where a file does not say it."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from storagegym.data.clocks import zone
from storagegym.data.headers import energy_unit, price_scale
from storagegym.errors import InputError

Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


class Options(BaseModel):
    """How to read a table, whatever it holds."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    keyword: ClassVar[str]
    price_unit_option: ClassVar[str]

    time: Names = ()
    buy: Names = ()
    sell: Names = ()
    spot: Names = ()
    unit: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    stamps: Literal["start", "end"] | None = None
    timezone: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    duplicates: Literal["first", "last"] | None = None
    max_gap_minutes: int = Field(120, ge=0, le=10**7)

    @classmethod
    def parse(cls, given: Mapping[str, Any] | None) -> Self:
        if not isinstance(given, Mapping | None):
            raise InputError(f"{cls.keyword} must be a mapping, such as {cls.hint('date_order', 'dmy')}.")
        try:
            return cls.model_validate(dict(given or {}))
        except ValidationError as error:
            problem = error.errors()[0]
        name = problem["loc"][0]
        if name not in cls.model_fields:
            raise InputError(f"{cls.keyword} has no {name!r}. Use one of: {', '.join(cls.model_fields)}.")
        reason = problem["msg"].removeprefix("Value error, ").replace("Input", "it", 1)
        raise InputError(f'{cls.keyword}["{name}"] cannot be {problem["input"]!r:.80}: {reason}.')

    @classmethod
    def hint(cls, name: str, value: str | bool) -> str:
        """An option as the user would type it."""
        shown = f'"{value}"' if isinstance(value, str) else value
        return f'{cls.keyword}={{"{name}": {shown}}}'

    def named(self) -> dict[str, tuple[str, ...]]:
        """The columns that the user named, by what they hold."""
        return {"buy": self.buy, "sell": self.sell, "spot": self.spot}

    @field_validator("timezone")
    @classmethod
    def _is_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _is_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError("use the name of an encoding, such as cp1250") from None
        return name

    @field_validator("unit", "price_unit", check_fields=False)
    @classmethod
    def _is_unit(cls, unit: str | None, info: Any) -> str | None:
        if unit is not None and info.field_name == cls.price_unit_option:
            if price_scale(unit) is None:
                raise ValueError("use one such as $/kWh, EUR/MWh or c/kWh")
        elif unit is not None and energy_unit(unit) is None:
            raise ValueError("use kWh, Wh, MWh, kW, W or MW")
        return unit


class PriceOptions(Options):
    keyword = "price_options"
    price_unit_option = "unit"


class DataOptions(Options):
    keyword = "data_options"
    price_unit_option = "price_unit"

    load: Names = ()
    solar: Names = ()
    imported: Names = ()
    exported: Names = ()
    net: Names = ()
    home: str | None = None
    home_per_file: bool = False
    cumulative: bool | None = None
    price_unit: str | None = None

    def named(self) -> dict[str, tuple[str, ...]]:
        energy = ("load", "solar", "imported", "exported", "net")
        return {role: getattr(self, role) for role in energy} | super().named()
