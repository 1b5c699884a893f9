"""A system with its parameters and inputs, and what the shared code does with one."""

import hashlib
import json
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium.spaces import Box

from storagegym.aliases import Data, Prices
from storagegym.core.definition import P, SystemDefinition
from storagegym.core.driver import Driver, Model, Moment, drawn
from storagegym.core.layout import Sight, clock_face
from storagegym.core.measured import series_digest, split_by_dates
from storagegym.core.origin import Origin
from storagegym.core.task import INPUTS, TaskDefinition, inputs_of, parameters_of, task_among
from storagegym.core.trained_on import STREAMS, TrainedOn
from storagegym.errors import DataWarning, InputError


class System(SystemDefinition[P]):
    """The base class of systems. A system is a physical model with its parameters and inputs.

    A system never changes, so any number of environments can share it. `SystemDefinition` lists the
    members that a subclass sets or overrides, and the manual's page on your own system shows a whole one.

    Args:
        data: Measured load and solar, in any form that `load_series` takes.
        prices: Measured prices, for a system that `takes_prices`.
        data_options: How to read `data`.
        price_options: How to read `prices`.
        **keywords: The parameters, which are the fields of `parameter_class`.

    Example:
        >>> env = gym.make("storagegym/Home-v0", capacity_kwh=6)
        >>> observation, info = env.reset(seed=0)
        >>> system = env.unwrapped.system
        >>> float(system.layout.read(observation, "energy"))
        3.0
    """

    env_id: ClassVar[str] = ""  # `register_system` sets these two
    tasks: ClassVar[Sequence[TaskDefinition]] = ()
    unlisted_items: int = 0  # that `advance` returns last, and that `info` leaves out

    def __init__(
        self,
        data: Data = None,
        prices: Prices = None,
        data_options: Mapping[str, object] | None = None,
        price_options: Mapping[str, object] | None = None,
        **keywords: Any,
    ) -> None:
        if prices is not None and not self.takes_prices:
            raise InputError(f"The {self.name} system has no market. Leave out prices.")
        self._start = task = self.task_for(keywords.pop("preset", None), data is not None)
        self.params = self.parameters_for(task, keywords)
        own = inputs_of(task, self.tasks, self.parameter_class)
        self.users_data, self.users_prices = data is not None, prices is not None
        if data is None:
            data, data_options = own.get("data"), data_options or own.get("data_options")
        if prices is None:
            prices, price_options = own.get("prices"), price_options or own.get("price_options")
        if (data is None and data_options) or (data is None and prices is None and price_options):
            raise InputError("data_options and price_options say how to read files. Pass data or prices too.")
        if task.measured and data is None:
            raise InputError(f'preset="{task.kind}" needs measured data. Pass data, or use preset="paper".')
        self.series = None
        if data is not None or prices is not None:
            from storagegym.data.reader import load_series  # pandas is slow to import

            self.series = load_series(data, prices, data_options, price_options)
        self.reading_options = frozenset([*(data_options or ()), *(price_options or ())])
        self._keywords = self.parameter_class.kept(keywords)
        self._chosen = frozenset(keywords)  # by the user, and not by a policy
        self._build(keywords)
        for doubt in self.doubts(self._keywords):
            warnings.warn(doubt, DataWarning, stacklevel=2)

    def _build(self, given: Mapping[str, Any]) -> None:
        """Decide the remaining parameters, assemble the constants, and check the result."""
        task = self._start
        own = {} if task.base == task.kind else task.parameters  # a preset's values are only defaults
        own = self.parameter_class.kept({name: value for name, value in own.items() if name not in INPUTS})
        self.given = own | self._keywords
        implied = self.implied_parameters()
        self.implied = {name: value for name, value in implied.items() if name not in self.given}
        if self.implied:
            self.params = self.parameters_for(task, self.implied | self._keywords)
        self.cost_unit = self.cost_unit_of(self.params)
        params, ranges = self.params, self.params.ranges()
        if ranges and self.driver.randomized is None:
            raise InputError(f"{type(self).__name__} has a driver without `vary`. Leave out randomize.")
        self._ranges = params.range_table(ranges)
        self.series = split_by_dates(self.series, params)
        if self.series is not None and self.series.has_forecasts and not self.takes_forecasts:
            raise InputError(
                f"The {self.name} system makes its own forecasts. Leave out the options that name yours."
            )
        self.assemble()
        if params.each_once:
            self.episodes = self.episodes.each_once(params.episode_slots)
        if not self.built_in:
            self._follow_changes()
        self._assembled = self.physics, self.source
        usual = tuple(name for name in self.cost_items if name not in self.occasional_costs)
        paid = self.occasional_costs if self.pays_occasional_costs else ()
        self.cost_items, self._items = usual + paid, usual + self.other_items + paid
        self.unlisted_items = type(self).unlisted_items + len(self.occasional_costs) - len(paid)
        if self.sight is None:
            self.sight = Sight(self.layout.gain, clock_face(self.params.slots_per_day))
        if next(iter(self.layout.fields)) != "time_left":
            raise InputError(f"The layout of {type(self).__name__} must begin with `*clock_fields(slots)`.")
        if self.series is not None and self.episodes.first_day is None:
            raise InputError(
                f"The {self.name} system does not use measured inputs. Leave out data and prices."
            )
        for name, reason in (self.unused_parameters() | dict.fromkeys(ranges, "with randomize")).items():
            if name in given:
                warnings.warn(f"{name} has no effect {reason}. Leave it out.", stacklevel=3)

    @classmethod
    def task_for(cls, preset: str | None, has_data: bool = False) -> TaskDefinition:
        """Find the task of a preset. Without one, it is the paper's, or with data the measured one."""
        kind = str(preset or ("measured" if has_data else "paper"))
        if task := task_among(cls.tasks, kind):
            return task
        like = cls.tasks[0] if cls.tasks else TaskDefinition(cls.name)  # a preset need not have a task
        return type(like)(
            like.system_name, kind == "measured", preset=None if kind in ("paper", "measured") else kind
        )

    @classmethod
    def parameters_for(cls, task: TaskDefinition, changes: Mapping[str, Any]) -> P:
        """Make the parameters of one of its tasks with these changes, without reading any data."""
        return parameters_of(task, cls.tasks, cls.parameter_class, changes)

    @property
    def task(self) -> TaskDefinition:
        """The task whose parameters this system has, or has changed."""
        return self.task_for(self._start.preset, bool(self.series and self.series.homes))

    @property
    def usual_params(self) -> P:
        """The parameters of its task, without any of the user's changes."""
        return self.parameters_for(self._start, {})

    @property
    def is_unchanged(self) -> bool:
        """Whether it has the physical parameters of its task, and no measured inputs."""
        own, usual = (
            one.physical() | {"split": 0, "each_once": 0} for one in (self.params, self.usual_params)
        )
        return self.built_in and self.series is None and own == usual

    @property
    def has_users_prices(self) -> bool:
        """Whether it runs on prices from the user's files, in `prices` or as columns of `data`."""
        series = self.series
        in_data = self.users_data and series is not None and series.prices is not None
        return (
            self.takes_prices
            and series is not None
            and (self.users_prices or (in_data and not series.has_tariff))
        )

    @property
    def title(self) -> str:
        """The name of its task, with the inputs that are not the task's own."""
        return self.task.title(self.users_data, self.has_users_prices)

    @cached_property
    def trained_on(self) -> TrainedOn:
        """What a policy that is trained on this system meets."""
        return TrainedOn.of(self.params, self.series, self.episodes, self.has_users_prices)

    @property
    def subclass(self) -> str | None:
        """The name of its class, where that is not the registered one."""
        inherits_its_id = self.env_id and "env_id" not in vars(type(self))
        return type(self).__name__ if inherits_its_id else None

    @property
    def built_in(self) -> bool:
        """Whether its class comes with storagegym. A user's own gets more checks."""
        return type(self).__module__.startswith("storagegym.")

    @property
    def items(self) -> tuple[str, ...]:
        """The keys of `info`, in the order in which `advance` returns them."""
        return self._items

    @property
    def model(self) -> Model:
        """All the constants that the compiled step gets."""
        stream = STREAMS[self.params.split]
        constants = self.physics, self.source, self.sight, self.params.episode_slots, self.episodes.origins
        return Model(
            *constants, stream, self._ranges if self.params.randomize else None, self.params.each_once
        )

    @property
    def active_driver(self) -> Driver:
        """The compiled step in use. With `randomize`, it is one that draws each episode's parameters."""
        randomized = self.driver.randomized
        return randomized() if self.params.randomize and randomized else self.driver

    def drawn_parameters(self, key: np.uint64) -> dict[str, Any]:
        """Compute the parameters that `randomize` draws for the episode with this random key, by name."""
        names, model, now = self.params.drawable(), self.model, Moment(key, 0, 0)
        with np.errstate(over="ignore"):
            return {name: drawn(model, now, names.index(name)) for name in self.params.ranges()}

    def of_episode(self, clock: np.record) -> Self:
        """Make the system with the fixed parameters that `randomize` drew for one of `batch.clocks`."""
        if not self.params.randomize:
            return self
        drawn_values = self.drawn_parameters(clock["key"])
        return self.variant(**self.implied | self.params.view() | drawn_values, randomize=None)

    def action_space(self) -> Box:
        """Make the space of one environment's actions: `action_size` numbers from -1 to 1."""
        return Origin.of(self.name, self.params, self.trained_on).mark(
            Box(-1.0, 1.0, (self.action_size,), np.float32)
        )

    def digest(self) -> str:
        """Hash the id, the physical parameters and the data, in the same way on every machine."""
        env_id = " ".join(filter(None, [self.env_id, self.subclass]))
        digest = hashlib.sha256(json.dumps([env_id, self.params.physical()], sort_keys=True).encode())
        if self.series is not None:
            digest.update(series_digest(self.series).encode())
        return digest.hexdigest()

    def seen_with(self, view_options: Mapping[str, Any]) -> Self:
        """Give the same task with new values for some of the `view_options` of its parameters."""
        own = {name: value for name, value in self.params if name in self.params.view_options}
        if view_options.keys() - own.keys():
            raise InputError(
                f"A policy asks for {dict(view_options)}, but the {self.name} system's observation options "
                f"are {list(own)}. Make the policy for this system."
            )
        if {**own, **view_options} == own:
            return self
        other = self.variant(**view_options)
        other._chosen = self._chosen - view_options.keys()
        return other

    def warn_if_overruled(self, view_options: Mapping[str, Any], by: str) -> None:
        """Warn about each observation option of the user's that the policy named in `by` replaces."""
        for name, value in view_options.items():
            if name in self._chosen and (given := dict(self.params).get(name, value)) != value:
                warnings.warn(f"{by} needs {name}={value!r}, so {name}={given!r} is not used.", stacklevel=3)

    def past(self, **changes: Any) -> Self:
        """Make the same system on the training split, on which a controller may fit itself.

        Args:
            **changes: Other parameters to change.

        Returns:
            That system. With `split="all"` and data too short for a training split, it keeps all the data.

        Example:
            >>> storagegym.system_class("home")(split="test").past().params.split
            'train'
        """
        changes = {"each_once": False, **changes}
        try:
            return self.variant(split="train", **changes)
        except InputError:
            if self.params.split != "all":
                raise
            return self.variant(**changes)  # a file this short has no past

    def is_a(self, name: str) -> bool:
        """Tell whether this is the registered system with this short name, or a subclass of it."""
        return any(vars(kind).get("name") == name for kind in type(self).__mro__)

    def variant(self, **changes: Any) -> Self:
        """Make the system that the same keywords give with these changes. Files are not read again.

        Args:
            **changes: The new values. The preset and the inputs cannot be changed.

        Returns:
            The new system.

        Example:
            >>> storagegym.system_class("home")().variant(capacity_kwh=6, split="test").params.capacity_kwh
            6.0
        """
        if fixed := [name for name in ("preset", *INPUTS) if name in changes]:
            raise InputError(
                f"{fixed[0]} cannot be changed on a system that exists. Give it where you make one."
            )
        if self.physics is not self._assembled[0] or self.source is not self._assembled[1]:
            raise InputError(
                f"The constants of this {type(self).__name__} were changed after `assemble`, and another "
                "split would lose that change. Make it in the `assemble` of a subclass."
            )
        other = object.__new__(type(self))
        # A subclass may have kept arguments of its own. `assemble` replaces whatever depends on the changes.
        for name, value in vars(self).items():
            if name != "sight" and not isinstance(getattr(type(self), name, None), cached_property):
                setattr(other, name, value)
        kind, keywords = self.parameter_class, self._keywords | changes
        other.params = self.parameters_for(self._start, keywords)
        other._keywords, other._chosen = kind.kept(keywords), self._chosen | changes.keys()
        other._build(changes)
        return other
