"""The base class of a system's parameters, and the checks between two of them."""

import copy
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from storagegym._util.arrays import Floats
from storagegym._util.validation import explained
from storagegym.core.quantities import MAX_UNITS, Day, Number, Slots
from storagegym.core.task import INPUTS
from storagegym.errors import InputError, UnknownKeywordError

Value = TypeVar("Value")


def about(default: Value, meaning: str, *, added: bool = False) -> Value:
    """Declare a parameter, with its default and its line in the docs.

    Args:
        default: The default value.
        meaning: What the parameter is, in words, followed by its unit and then its symbol.
        added: Set this if results were published before the parameter existed. At its default it must then
            change nothing, and it is left out of the fingerprint that identifies a task.

    Returns:
        A pydantic field. Type checkers see it as a value of the parameter's own type.

    Example:
        >>> from storagegym.building import Amount, Parameters, about
        >>> class MyParameters(Parameters):
        ...     capacity_kwh: Amount = about(4.0, "capacity of the battery, kWh (E_max)")
        >>> MyParameters.model_fields["capacity_kwh"].default
        4.0
    """
    return Field(default, description=meaning, json_schema_extra={"added": True} if added else None)


class Parameters(BaseModel):
    """The base class of a system's parameters. Pydantic checks their values, and they never change.

    A subclass declares each parameter with `about`. It gives `episode_slots` a default, and it gives
    `slot_minutes` a value, as a class variable or as a parameter. All systems have the parameters `preset`,
    `split`, `test_from`, `validation_from`, `each_once`, `episode_slots` and `randomize`.

    Attributes:
        presets: Other sets of defaults, by name.
        measured_preset: The defaults that change when the user passes `data`.
        preset_data: The `data` that a preset uses if the user passes none.
        randomizable: The names that `randomize` takes, each with the parameters that share its draw.
        view_options: The parameters that change only what is observed, or how an action is written. They are
            left out of the fingerprint that identifies a task.
        per_episode: Prices that an episode pays once. They shrink with it where the data is too short.

    Example:
        >>> from typing import ClassVar
        >>> from storagegym.building import Amount, Parameters, Slots, about
        >>> class MyParameters(Parameters):
        ...     slot_minutes: ClassVar[int] = 60
        ...     episode_slots: Slots = about(48, "length of an episode, hours")
        ...     capacity_kwh: Amount = about(4.0, "capacity of the battery, kWh")
        >>> params = MyParameters(capacity_kwh=6)
        >>> params.capacity_kwh, params.slots_per_day
        (6.0, 24)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    if TYPE_CHECKING:

        @property
        def slot_minutes(self) -> int: ...

    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    measured_preset: ClassVar[Mapping[str, Any]] = {}
    preset_data: ClassVar[Mapping[str, str]] = {}
    randomizable: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    view_options: ClassVar[tuple[str, ...]] = ()
    per_episode: ClassVar[tuple[str, ...]] = ()

    preset: str = about("paper", "name of the set of defaults to start from; with `data` it is `measured`")
    split: Literal["train", "validation", "test", "all"] = about(
        "train", "part of the inputs that the episodes use: `train`, `validation`, `test` or `all`"
    )
    test_from: Day | None = about(
        None, "first day of the test split of measured inputs; by default it is the last third", added=True
    )
    validation_from: Day | None = about(
        None,
        "first day of the validation split; by default it is a tenth, or 15% of the days before `test_from`",
        added=True,
    )
    each_once: bool = about(
        False,
        'whether the seeds play episodes that do not overlap, in their order; `episodes="all"` sets it',
        added=True,
    )
    episode_slots: Slots
    randomize: dict[str, tuple[Number, Number]] | None = about(
        None, "parameters that each episode draws at random, as `{name: (lowest, highest)}`", added=True
    )

    @classmethod
    def from_keywords(cls, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> Self:
        """Check the `given` keywords, which replace the `defaults` of a preset."""
        if "actions" in given and "actions" not in cls.model_fields:
            raise UnknownKeywordError(
                "Only a task's id has `actions`, such as storagegym/SYSTEM-KIND-v0. "
                "`storagegym list` shows them."
            )
        try:
            return cls(**{**defaults, **given})
        except ValidationError as error:
            raise explained(error, "parameter", [*cls.model_fields, *INPUTS]) from None

    @classmethod
    def kept(cls, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """Copy valid keywords into a form that gives the same parameters later and on any machine."""
        return copy.deepcopy(dict(keywords))

    @property
    def slot_hours(self) -> float:
        """The length of a step, in hours."""
        return self.slot_minutes / 60

    @property
    def slots_per_day(self) -> int:
        """The number of steps in a day."""
        return 1440 // self.slot_minutes

    @property
    def cost_limit(self) -> float:
        """How large an episode's sum of `info["cost"]` may be. Only what exceeds it is a violation."""
        return 0.0

    def shortened(self, share: float) -> dict[str, Any]:
        """Give the parameters that change when an episode is cut to this share of its length."""
        return {name: share * price for name in self.per_episode if (price := self.value_of(name))}

    @property
    def billed_months(self) -> float | None:
        """For how many months an episode pays the system's `monthly_costs`, or None if it pays none."""
        return None

    def in_words(self) -> str:
        """Describe the system for a caption, which uses this where parameters were changed."""
        return ""

    def prices_in_words(self, priced: bool) -> str:
        """Describe a bill's prices for a caption. With `priced`, the inputs hold the price of energy."""
        return ""

    @classmethod
    def plain_defaults(cls) -> dict[str, Any]:
        """Give the defaults in the form that `physical` uses."""
        defaults = {name: field.default for name, field in cls.model_fields.items()}
        return dict(json.loads(json.dumps(defaults, default=str)))

    def ranges(self) -> dict[str, tuple[float, float, int]]:
        """Give the lowest value, the highest value and the number of the draw of each drawn parameter."""
        ranges: dict[str, tuple[float, float, int]] = {}
        for name, (low, high) in (self.randomize or {}).items():
            if name not in self.randomizable:
                remedy = (
                    f"Use some of: {', '.join(self.randomizable)}." if self.randomizable else "Leave it out."
                )
                raise InputError(f"randomize cannot draw {name!r} for this system. {remedy}")
            require_order(f"the start of randomize[{name!r}]", low, "its end", high)
            for parameter in self.randomizable[name]:
                if parameter in ranges:
                    raise InputError(f"randomize sets {parameter} twice. Leave out {name}.")
                for end in (low, high):
                    self.from_keywords({parameter: end}, {})  # refuses a value that it cannot have
                ranges[parameter] = low, high, list(self.randomizable).index(name)
        return ranges

    @classmethod
    def drawable(cls) -> list[str]:
        """List the parameters that `randomize` can reach, in the order by which `drawn` counts them."""
        return list(dict.fromkeys(name for names in cls.randomizable.values() for name in names))

    def range_table(self, ranges: Mapping[str, tuple[float, float, int]]) -> Floats:
        """Make a row for each `drawable` parameter: its entry in `ranges`, or its own value twice."""
        own = {name: self.value_of(name) for name in self.drawable()}
        # A value for each unit does not fit a row, so the step takes it from the physics.
        fixed = {name: (None, None, 0) if np.ndim(one) else (one, one, 0) for name, one in own.items()}
        return np.array(list({**fixed, **ranges}.values()), np.float64)  # None becomes NaN

    def value_of(self, name: str) -> Any:
        """Give the value of a parameter by its name."""
        return getattr(self, name)

    def highest(self, name: str) -> Any:
        """Give a parameter's value, or the highest that `randomize` draws for it."""
        ranges = self.ranges()
        return ranges[name][1] if name in ranges else self.value_of(name)

    def physical(self) -> dict[str, Any]:
        """Give the parameters that decide what a decision costs."""
        return self.stated(self.model_dump(mode="json", exclude={"preset", *self.view_options}))

    def stated(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Drop the `added` parameters that are at their defaults from these values."""
        fields = type(self).model_fields
        return {
            name: value
            for name, value in values.items()
            if fields[name].json_schema_extra != {"added": True}
            or self.value_of(name) != fields[name].default
        }

    @classmethod
    def default_view(cls) -> dict[str, Any]:
        """Give the observation options that a stored view means by leaving them out."""
        return {name: cls.model_fields[name].default for name in cls.view_options}

    def view(self) -> dict[str, Any]:
        """Give the observation options, without the `added` ones that nothing has set."""
        values = {name: self.value_of(name) for name in self.view_options}
        return self.stated(values) | {name: values[name] for name in values if name in self.model_fields_set}

    def each(self, name: str, count: int, what: str) -> Floats:
        """Spread a parameter to one value for each of `count` units."""
        values = self.value_of(name)
        if count and len(values) not in (1, count):
            raise InputError(
                f"{name} has {len(values)} values, and there are {count} {what}. "
                "Give one value for all, or one for each."
            )
        return np.resize(np.array(values, np.float64), count)

    def count(self, *names: str) -> int:
        """Count the units that these parameters describe. Lists that the user gave decide before defaults."""
        lengths = {name: len(values) for name in names if (values := self.value_of(name)) is not None}
        given = [length for name, length in lengths.items() if name in self.model_fields_set and length != 1]
        count = max(given or lengths.values())
        if count > MAX_UNITS:
            raise InputError(
                f"{max(lengths, key=lengths.__getitem__)} may have at most {MAX_UNITS:,} values."
            )
        return count


def require_order(low_name: str, low: ArrayLike, high_name: str, high: ArrayLike) -> None:
    """Refuse two parameters if the first is above the second.

    Args:
        low_name: The name of the first, for the message.
        low: Its value, or an array of values.
        high_name: The name of the second.
        high: Its value, or an array of values.

    Raises:
        InputError: A value of `low` is above the matching value of `high`.

    Example:
        >>> from storagegym.building import require_order
        >>> require_order("initial_energy_kwh", 5.0, "capacity_kwh", 4.0)
        Traceback (most recent call last):
        storagegym.errors.InputError: initial_energy_kwh (5) is above capacity_kwh (4). Lower the first...
    """
    low, high = np.broadcast_arrays(low, high)
    wrong = np.flatnonzero(low > high)
    if wrong.size:
        raise InputError(
            f"{low_name} ({low.flat[wrong[0]]:g}) is above {high_name} ({high.flat[wrong[0]]:g}). "
            "Lower the first or raise the second."
        )


def require_levels(lowest: Any, initial: Any, capacity: Any) -> None:
    """Refuse a lowest energy, a starting energy and a capacity that are not in this order."""
    require_order("min_energy_kwh", lowest, "capacity_kwh", capacity)
    require_order("min_energy_kwh", lowest, "initial_energy_kwh", initial)
    require_order("initial_energy_kwh", initial, "capacity_kwh", capacity)
