"""The fields of an observation, declared once: the space, the decoder and the docs come from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import each
from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym._util.checks import LARGEST
from storagegym.core.driver import Model
from storagegym.errors import InputError

WIDE = 1000.0  # the bound of an input that no constraint limits


@dataclass(frozen=True)
class Field:
    """One quantity in an observation.

    Args:
        name: The name by which `Layout.read` finds it.
        unit: Its physical unit, such as `"kWh"`.
        meaning: What it is, in words.
        scale: The observation holds the quantity divided by this. An array gives a scale for each value.
        shape: The shape of its values, such as `(units,)`. By default it is one number.
        low: The lowest number that the observation may hold for it.
        high: The highest number that the observation may hold for it.
        encoding: With `"root"`, the observation holds the signed square root of the scaled quantity, so that
            spikes stay small. With `"count"`, it is read back as a whole number.

    Example:
        >>> from storagegym.building import Field
        >>> energy = Field("energy", "kWh", "the stored energy", scale=10.0)
    """

    name: str
    unit: str
    meaning: str
    scale: float | Floats = 1.0
    shape: tuple[int, ...] = ()
    low: float = 0.0
    high: float = 1.0
    encoding: Literal["linear", "root", "count"] = "linear"


class Layout:
    """The fields of an observation. It gives the space, and reads an observation back in physical units.

    Args:
        *fields: The fields, in the order of their columns. A system's layout starts with `clock_fields`.
        standard: For a standardised observation, the mean and the deviation of each column.

    Attributes:
        columns: The slice of columns that each field fills, by name.
        size: The number of columns.
        names: The name of each column, such as `"energy"` or `"forecast[3]"`.

    Example:
        >>> from storagegym.building import Field, Layout
        >>> layout = Layout(Field("energy", "kWh", "the stored energy", scale=10.0))
        >>> float(layout.read([0.5], "energy"))
        5.0
    """

    def __init__(self, *fields: Field, standard: tuple[ArrayLike, ArrayLike] = (0.0, 1.0)) -> None:
        self.fields = {field.name: field for field in fields}
        sizes = [math.prod(field.shape) for field in fields]
        ends = np.cumsum(sizes).tolist()
        self.columns = {
            field.name: slice(end - size, end) for field, size, end in zip(fields, sizes, ends, strict=True)
        }
        self.size: int = ends[-1]
        scale = np.concatenate([np.broadcast_to(field.scale, field.shape).ravel() for field in fields])
        self.scale: Floats = np.where(scale > 1e-12, scale, 1.0)  # a battery may have no capacity
        self.gain: Floats = 1.0 / self.scale
        self._low = np.repeat([field.low for field in fields], sizes).astype(np.float32)
        self._high = np.repeat([field.high for field in fields], sizes).astype(np.float32)
        self._mean, self._deviation = (
            np.broadcast_to(np.asarray(part, np.float64), self.size) for part in standard
        )
        self._is_standardised = bool(self._mean.any() or (self._deviation != 1).any())

    @property
    def names(self) -> list[str]:
        return [
            f"{name}{list(index)}" if index else name
            for name, field in self.fields.items()
            for index in np.ndindex(field.shape)
        ]

    def space(self) -> Box:
        """Make the observation space from the bounds of the fields."""
        # Rounded as the step rounds them.
        mean, gain = self._mean.astype(np.float32), (1 / self._deviation).astype(np.float32)
        return Box((self._low - mean) * gain, (self._high - mean) * gain, dtype=np.float32)

    def as_rows(self, observation: ArrayLike) -> Floats32:
        """Return one observation or a batch of them as a batch."""
        observation = np.asarray(observation, np.float32)
        if observation.ndim not in (1, 2) or observation.shape[-1] != self.size:
            raise InputError(
                f"This policy takes observations of {self.size} numbers, and got shape {observation.shape}. "
                "Make the environment from the system's bare id, with the policy's parameters and its "
                "view_options, and without wrappers."
            )
        return np.ascontiguousarray(observation.reshape(-1, self.size))

    def read(self, observation: ArrayLike, name: str) -> Floats:
        """Read one field in physical units.

        Args:
            observation: One observation, or any stack of them.
            name: The name of the field.

        Returns:
            The field's values, with the leading axes of the stack and then the field's own shape.
        """
        if name not in self.fields:
            raise KeyError(f"The observation has no field {name!r}. Use one of: {', '.join(self.fields)}.")
        field, columns, observation = self.fields[name], self.columns[name], np.asarray(observation)
        if observation.shape[-1:] != (self.size,):
            raise _not_its_own(f"reads {self.size} numbers, and got the shape {observation.shape}")
        seen = observation[..., columns].astype(np.float64)
        if self._is_standardised:
            seen = seen * self._deviation[columns] + self._mean[columns]
        if field.encoding == "root":
            seen *= np.abs(seen)
        seen *= self.scale[columns]
        if field.encoding == "count":
            np.rint(seen, out=seen)
        return seen.reshape(seen.shape[:-1] + field.shape)

    def decode(self, observation: ArrayLike) -> dict[str, Floats]:
        """Read every field in physical units.

        Args:
            observation: One observation, or any stack of them.

        Returns:
            What `read` gives for each field, by name.
        """
        values = {name: self.read(observation, name) for name in self.fields}
        if {"day_sin", "day_cos"} <= values.keys():  # a wrapper that keeps the size still shows in the clock
            has_clock = np.allclose(np.hypot(values["day_sin"], values["day_cos"]), 1, atol=1e-3)
            space, seen = self.space(), np.asarray(observation)  # a sample of it has no true clock either
            if not has_clock and not ((space.low <= seen) & (seen <= space.high)).all():
                raise _not_its_own("got numbers that are outside its bounds")
        return values

    def encode(self, values: Mapping[str, ArrayLike]) -> Floats32:
        """Write fields in physical units as an observation. This is the inverse of `decode`.

        Args:
            values: The values of each field, by name. They may have leading axes, for a stack of
                observations. A field without columns may be left out.

        Returns:
            The observation, or the stack of them.
        """
        needed = [name for name, span in self.columns.items() if span.stop > span.start]
        if wrong := [*(name for name in needed if name not in values), *(values.keys() - self.fields.keys())]:
            raise InputError(
                f"encode lacks or does not know {wrong[0]!r}. Give each of: {', '.join(needed)}."
            )
        parts = []
        for name in needed:
            field, given = self.fields[name], np.asarray(values[name], np.float64)
            leading = given.ndim - len(field.shape)
            if leading < 0 or given.shape[leading:] != field.shape:
                raise InputError(f"{name} has shape {given.shape}. It must end with the shape {field.shape}.")
            scaled = (
                given.reshape(*given.shape[:leading], math.prod(field.shape)) / self.scale[self.columns[name]]
            )
            parts.append(np.sign(scaled) * np.sqrt(np.abs(scaled)) if field.encoding == "root" else scaled)
        stack = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        whole = np.concatenate([np.broadcast_to(part, (*stack, part.shape[-1])) for part in parts], axis=-1)
        return np.asarray((whole - self._mean) / self._deviation, np.float32)

    def seen_by(self, private: tuple[str, ...], **own: int) -> Ints:
        """Choose the columns that one agent of a team sees, for its `Seat`.

        Args:
            private: The fields that are not common to all agents.
            **own: For each private field that this agent sees a part of, the index of its unit.

        Returns:
            The columns of the common fields, and then those of the agent's own values.
        """
        columns = {
            name: np.arange(self.size)[self.columns[name]].reshape(field.shape)
            for name, field in self.fields.items()
        }
        common = [columns[name] for name in columns if name not in private]
        owned = [columns[name][..., unit] for name, unit in own.items() if name in columns]
        return np.concatenate([*common, *owned], axis=None)

    def constants(self, physics: Any, names: tuple[str, ...]) -> Floats32:
        """Return the columns that show these members of the physics, for `observe` to copy."""
        spans = [(getattr(physics, name), self.columns[name]) for name in names]
        parts = [values * self.gain[span] for values, span in spans if span.stop > span.start]
        return np.concatenate([np.zeros(0), *parts], dtype=np.float32)

    def followed_by(self, *added: Field) -> "Layout":
        """Return a layout with more fields. One whose name is taken gets a longer one."""
        own = [field for name, field in self.fields.items() if math.prod(field.shape)]
        for field in added:
            while field.name in [other.name for other in own]:
                field = replace(field, name=f"{field.name}_again")
            own.append(field)
        more = sum(math.prod(field.shape) for field in added)
        standard = np.pad(self._mean, (0, more)), np.pad(self._deviation, (0, more), constant_values=1)
        return Layout(*own, standard=standard)

    def smallest_scale(self, name: str) -> float:
        return float(self.scale[self.columns[name]].min())

    def require_inside(self, name: str, values: ArrayLike) -> None:
        """Refuse inputs that a field with wide bounds could not hold."""
        field = self.fields[name]
        limit = self.smallest_scale(name) * field.high ** (2 if field.encoding == "root" else 1)
        largest = max(np.nanmax(values, initial=0.0), -np.nanmin(values, initial=0.0))
        if largest > limit:
            raise InputError(
                f"{name} reaches {largest:.6g} {field.unit}, and the observation holds at most "
                f"{limit:.6g}. Check the units of the data or of the parameters that set it."
            )


def _not_its_own(problem: str) -> InputError:
    return InputError(
        f"This layout {problem}. A wrapper or a task's id has changed the observation. Use "
        'env.get_wrapper_attr("layout"), or the `layout` of a batch.'
    )


class Sight(NamedTuple):
    """The constants of an observation. A system that needs more has its own, with these two among them."""

    gain: Floats  # one over the scale of each column
    clock_face: Floats32


def clock_fields(episode_slots: int) -> tuple[Field, ...]:
    """Make the fields with which every observation starts. `observe_clock` writes them.

    Args:
        episode_slots: The number of steps in an episode.

    Returns:
        The fields for the steps that are left, and for the sine and cosine of the time of day.

    Example:
        >>> from storagegym.building import clock_fields
        >>> [field.name for field in clock_fields(24)]
        ['time_left', 'day_sin', 'day_cos']
    """
    return (
        Field(
            "time_left", "slots", "slots that are left, including this one", episode_slots, encoding="count"
        ),
        Field("day_sin", "", "sine of the time of day", low=-1.0),
        Field("day_cos", "", "cosine of the time of day", low=-1.0),
    )


def size_field(name: str, unit: str, meaning: str, scale: float, shape: tuple[int, ...]) -> Field:
    """Make the field of a parameter of the units, whose scale is the same on all tasks."""
    return Field(name, unit, meaning, scale, shape, high=LARGEST)


CLOCK_COLUMNS = 3
"""How many columns the fields of `clock_fields` fill. A system's own fields start at this column."""


def clock_face(slots_per_day: int) -> Floats32:
    angle = 2 * np.pi * np.arange(slots_per_day) / slots_per_day
    return np.stack([np.sin(angle), np.cos(angle)], axis=1).astype(np.float32)


@inline
def observe_clock(model: Model, slot: int, slots_per_day: int, observation: Floats32) -> None:
    """Write the fields of `clock_fields` into the first columns of an observation.

    Args:
        model: The `model` that the system's `observe` gets.
        slot: The number of the step in its episode, which is `now.slot`.
        slots_per_day: The number of steps in a day.
        observation: The observation of one environment, which is changed in place.

    Example:
        >>> from storagegym.building import observe_clock
        >>> model, observation = storagegym.system_class("dispatch")().model, np.zeros(3, np.float32)
        >>> observe_clock(model, 6, 24, observation)  # at 06:00, three quarters of the day are left
        >>> observation.round(2).tolist()
        [0.75, 1.0, 0.0]
    """
    sight, slot_of_day = model.sight, np.uint32(slot) % np.uint32(slots_per_day)
    observation[0] = (model.episode_slots - slot) * sight.gain[0]
    observation[1] = sight.clock_face[slot_of_day, 0]
    observation[2] = sight.clock_face[slot_of_day, 1]


@inline
def observe_units(sight: Any, values: Any, column: int, observation: Floats32) -> int:
    """Write a field of many values from `column` on, and return the column after it."""
    for i in each(len(values)):
        place = np.uint64(column + i)  # numba checks a signed index for counting from the end
        observation[place] = values[i] * sight.gain[place]
    return column + len(values)


@inline
def root(value: float) -> float:
    single = np.float32(value)
    return math.copysign(math.sqrt(abs(single)), single)
