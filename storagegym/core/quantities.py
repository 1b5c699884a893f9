"""The types of parameters, each with the values that it allows."""

from datetime import datetime, time
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from storagegym._util.checks import LARGEST

MAX_SLOTS = 1_000_000
MAX_UNITS = 10_000


Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
"""The type of a parameter that is a number from 0 to 1e9, such as a capacity or a power."""
Positive = Annotated[float, Field(gt=0, le=LARGEST)]
Share = Annotated[float, Field(ge=0, le=1)]
"""The type of a parameter that is a number from 0 to 1."""
Efficiency = Annotated[float, Field(ge=0.01, le=1)]
"""The type of a parameter that is a number from 0.01 to 1."""
Slots = Annotated[int, Field(ge=1, le=MAX_SLOTS)]
"""The type of a parameter that is a number of steps, from 1 to a million."""
Exponent = Annotated[float, Field(ge=1, le=8)]
Units = Annotated[int, Field(ge=1, le=MAX_UNITS)]


def as_list(value: Any) -> Any:
    """Turn an array or a single value into a sequence."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple | range) else [value]


def _as_day(value: Any) -> str:
    try:
        moment = datetime.fromisoformat(str(value))
    except ValueError:
        raise ValueError("write it like 2019-01-31") from None
    if moment.time() != time():
        raise ValueError("a split begins at midnight, so give the date alone")
    return moment.date().isoformat()


Day = Annotated[str, BeforeValidator(_as_day)]
# One number for all units, or one for each.
Listed = BeforeValidator(as_list)
Numbers = Annotated[tuple[Number, ...], Listed]
Amounts = Annotated[tuple[Amount, ...], Listed]
Positives = Annotated[tuple[Positive, ...], Listed]
Shares = Annotated[tuple[Share, ...], Listed]
Efficiencies = Annotated[tuple[Efficiency, ...], Listed]
