"""Everything that decides what a policy's episodes cost, and its fingerprint."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_serializer, model_validator

from storagegym._util.checks import require_count, require_seed
from storagegym._util.digests import digest
from storagegym._util.words import with_settings
from storagegym.core.batch import MAX_ROWS
from storagegym.core.driver import first_origins
from storagegym.core.measured import series_digest
from storagegym.core.parameters import Parameters
from storagegym.core.system import System
from storagegym.core.task import TaskDefinition
from storagegym.errors import InputError
from storagegym.stored import earlier
from storagegym.tasks.registry import registration, system_class


class Stored(BaseModel):
    """A part of a result file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    added: ClassVar[tuple[str, ...]] = ()  # fields that are left out when they are None

    @model_serializer(mode="wrap")
    def _without_empty_additions(self, dump: Any) -> dict[str, Any]:
        return {
            name: value for name, value in dump(self).items() if not (name in self.added and value is None)
        }


class Households(Stored):
    """The size of the measured data."""

    homes: int
    first_day: str
    days: int


class Sample(Stored):
    """Which part of the measured inputs the episodes cover. It follows from the conditions and the data."""

    users_data: bool  # and not the task's own
    users_prices: bool
    first_day: str
    last_day: str
    days: int  # that an episode touches
    homes: int
    # For each episode, the number of its period. Those of one period share days, and count as one.
    periods: list[int]
    implied: list[str] | None = None  # the parameters that the inputs decided, and not the user

    added = ("implied",)

    @classmethod
    def of(cls, system: System[Any], episodes: int, seed: int) -> Self:
        places, params = system.episodes, system.params
        assert system.series is not None
        origins, length = (
            first_origins(system.model, seed, episodes),
            -(-params.episode_slots // params.slots_per_day),
        )
        homes, starts = np.divmod(origins // places.slots_per_day, places.days)
        days = np.unique(np.unique(starts)[:, None] + np.arange(length))
        first, last = (str(places.dates(day)) for day in days[[0, -1]])
        share_prices = (
            system.takes_prices and system.series.prices is not None and not system.series.has_tariff
        )
        periods = (starts - starts.min()) // length + (0 if share_prices else homes * places.days)
        return cls(
            users_data=system.users_data,
            users_prices=system.has_users_prices,
            first_day=first,
            last_day=last,
            days=len(days),
            homes=len(np.unique(homes)) if places.homes else len(system.series.homes),
            periods=np.unique(periods, return_inverse=True)[1].tolist(),
            implied=sorted(system.implied) or None,
        )


class Conditions(Stored):
    """What a table's policies played. Results can be compared only where all but the `sample` is equal."""

    env_id: str
    parameters: dict[str, Any]
    data: Households | None
    prices: bool
    values: str | None  # a digest of the data and the prices
    seed: Annotated[int, Field(ge=0)]
    episodes: Annotated[int, Field(ge=1, le=MAX_ROWS)]
    preset: str | None = None  # of a field task
    subclass: str | None = None  # of the registered system

    sample: Sample | None = None

    added = ("preset", "subclass", "sample")

    @model_validator(mode="after")
    def _of_a_known_task(self) -> Self:
        system_class(self.env_id).parameters_for(self.task, {})  # its plug-in may be missing
        if self.sample is not None and len(self.sample.periods) != self.episodes:
            raise ValueError(f"its sample does not hold {self.episodes} episodes")
        return self

    @field_validator("env_id")
    @classmethod
    def _known(cls, env_id: str) -> str:
        return registration(env_id).env_id

    @classmethod
    def of(cls, system: System[Any], episodes: int, seed: int) -> Self:
        if not system.env_id:
            raise InputError(f"{type(system).__name__} cannot be ranked without an id. Call register_system.")
        series, data = system.series, None
        episodes, seed = require_count("episodes", episodes, MAX_ROWS), require_seed(seed)
        if series is not None and series.homes:
            first_day = str(series.start.astype("datetime64[D]"))
            data = Households(homes=len(series.homes), first_day=first_day, days=series.days)
        return cls(
            env_id=system.env_id,
            parameters=system.params.physical(),
            data=data,
            prices=series is not None and series.prices is not None,
            values=None if series is None else series_digest(series),
            preset=system.task.preset,
            subclass=system.subclass,
            seed=seed,
            episodes=episodes,
            sample=None if series is None else Sample.of(system, episodes, seed),
        )

    @property
    def fingerprint(self) -> str:
        return digest(self.model_dump(exclude={"sample"}))

    @property
    def folder_name(self) -> str:
        return f"{self.task.name.replace('/', '-')}-{self.fingerprint}"

    @property
    def task(self) -> TaskDefinition:
        return system_class(self.env_id).task_for(self.preset, self.data is not None)

    @property
    def changes(self) -> dict[str, Any]:
        """The parameters that are not the task's own."""
        return changed_parameters(self.task, self.parameters)

    @property
    def choices(self) -> dict[str, Any]:
        """The changes that the user chose, and that the data did not decide."""
        implied = self.sample.implied if self.sample and self.sample.implied else ()
        return {name: value for name, value in self.changes.items() if name not in implied}

    @property
    def users_inputs(self) -> tuple[bool, bool]:
        """Whether the data, and whether the prices, are the user's and not the task's own."""
        if self.sample is not None:
            return self.sample.users_data, self.sample.users_prices
        return earlier.users_inputs(self.task, self.data is not None, self.prices)

    @property
    def is_the_tasks_own(self) -> bool:
        """Whether it stands for its task. Other prices make another problem, as other parameters do."""
        return not (self.choices or self.subclass or (self.users_inputs[1] and not self.task.market))

    @property
    def group(self) -> str:
        return "measured" if self.task.measured or any(self.users_inputs) else self.task.group

    @property
    def params(self) -> Parameters:
        """The parameters, as an object of the system's class."""
        return usual_parameters(self.task, self.changes)

    @property
    def cost_unit(self) -> str:
        return system_class(self.env_id).cost_unit_of(self.params)

    @property
    def title(self) -> str:
        return self.title_with({})

    def title_with(self, settings: Mapping[str, Any]) -> str:
        shown = {**settings, **self.choices} | ({"class": self.subclass} if self.subclass else {})
        shown.pop("each_once", None)  # a table's caption says which days were played
        if "slot_minutes" in shown and usual_parameters(
            self.task, {"slot_minutes": shown["slot_minutes"]}
        ).episode_slots == shown.get("episode_slots"):
            del shown["episode_slots"]  # the episodes last as long as before
        return with_settings(self.task.title(*self.users_inputs), shown)


def usual_parameters(task: TaskDefinition, changes: Mapping[str, Any]) -> Parameters:
    """Make a task's parameters with these changes, and so with the observation that the task gives."""
    params: Parameters = system_class(task.system_name).parameters_for(task, {**task.scoring, **changes})
    return params


def usual_view(system: System[Any]) -> dict[str, Any]:
    """Give the observation options that a system's task has with these physical parameters."""
    changes = changed_parameters(system.task, system.params.physical())
    return dict(system.params.view() | usual_parameters(system.task, changes).view())


def changed_parameters(task: TaskDefinition, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the parameters that are not a task's own."""
    usual = usual_parameters(task, {}).physical()
    fields = system_class(task.system_name).parameter_class.model_fields
    # An added parameter is left out where it is at its default, which a preset's need not be.
    whole = {name: fields[name].default for name in usual} | dict(parameters)
    changes = {
        name: value for name, value in whole.items() if name in fields and value != usual.get(name, ...)
    }
    # One change may move the default of another parameter, which then differs by staying as it was.
    with suppress(InputError):
        implied = usual_parameters(task, changes).physical()
        changes |= {name: whole[name] for name, value in implied.items() if whole.get(name, value) != value}
    return changes
