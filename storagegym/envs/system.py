"""What a system gives the shared machinery."""

import hashlib
import json
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from storagegym.aliases import Data, Prices
from storagegym.arrays import Floats, Floats32, Ints
from storagegym.data.series import Series
from storagegym.envs.driver import Driver, Model, Moment, drawn
from storagegym.envs.episodes import Episodes
from storagegym.envs.layout import Layout, Sight, clock_face
from storagegym.envs.measured import series_digest
from storagegym.envs.overlay import no_features, no_potential
from storagegym.envs.parameters import Parameters
from storagegym.errors import InputError
from storagegym.registry import Task, registration, task_of

if TYPE_CHECKING:
    from storagegym.envs.run import Run

P = TypeVar("P", bound=Parameters)

STREAMS = {"train": 0, "all": 0, "validation": 1, "test": 2}
INPUTS = ("data", "prices", "data_options", "price_options")


class State(Protocol):
    """A named tuple of arrays, each with a row for each environment."""

    @property
    def _fields(self) -> tuple[str, ...]: ...

    @property
    def _replace(self) -> Callable[..., "State"]: ...

    def __iter__(self) -> Iterator[NDArray[Any]]: ...


class Panel(NamedTuple):
    """One chart in the picture of an episode. A system's `panels` returns a list of these.

    Attributes:
        unit: The label of the vertical axis, with its unit.
        lines: The values of each line, by its label. There is a value for each step, or for a level such as
            the stored energy, a value for each boundary between steps.
        capacity: A limit to draw as a horizontal line. An array has a limit for each of `lines`.
        compared: The label of the line beside which idle's line is drawn.

    Example:
        >>> from storagegym.building import Panel
        >>> run = storagegym.rollout("self-consumption", "home/paper")
        >>> panel = Panel("kWh", {"stored energy": run["energy"]}, capacity=3.0, compared="stored energy")
    """

    unit: str
    lines: Mapping[str, Floats]
    capacity: float | Floats | None = None
    compared: str | None = None


class Seat(NamedTuple):
    """What one agent of a team sees and controls. A system's `seats` returns one for each agent.

    Attributes:
        sees: The columns of the whole observation that the agent sees.
        sets: The columns of the whole action that the agent sets.

    Example:
        >>> from storagegym.building import Seat
        >>> layout = storagegym.system_class("dispatch")().layout
        >>> first_store = Seat(layout.seen_by(("energy", "generation"), energy=0), sets=[0])
    """

    sees: Ints
    sets: list[int]


class System(ABC, Generic[P]):
    """The base class of systems. A system is a physical model with its parameters and inputs.

    A system never changes, so any number of environments can share it. A subclass sets `parameter_class`,
    `driver`, `cost_unit` and `cost_items`, and defines `assemble` and `new_state`. The other methods have
    defaults. The manual's page on your own system shows a whole subclass.

    Args:
        data: Measured load and solar, in any form that `load_series` takes.
        prices: Measured prices, for a system that `takes_prices`.
        data_options: How to read `data`.
        price_options: How to read `prices`.
        **keywords: The parameters, which are the fields of `parameter_class`.

    Attributes:
        name: The short name, with which the names of its tasks begin.
        parameter_class: Its subclass of `Parameters`.
        params: The values of its parameters.
        series: The measured inputs, or None.
        driver: Its compiled step, from `build_driver`.
        cost_unit: The unit of the cost, which is minus the return.
        cost_items: The keys of `info` that add up to minus the reward.
        other_items: The other keys of `info`.
        takes_prices: Whether it accepts `prices`.
        mode_count: How many modes of operation `mode_actions` has.
        physics: A named tuple of the constants of its model.
        layout: The fields of its observation.
        action_size: How many numbers an action has.

    Example:
        >>> env = gym.make("storagegym/Home-v0", capacity_kwh=6)
        >>> observation, info = env.reset(seed=0)
        >>> system = env.unwrapped.system
        >>> float(system.layout.read(observation, "energy"))
        3.0
    """

    name: ClassVar[str] = "unregistered"
    parameter_class: type[P]
    driver: ClassVar[Driver]
    cost_unit: ClassVar[str]
    cost_items: tuple[str, ...]
    other_items: ClassVar[tuple[str, ...]] = ("cost",)
    unlisted_items: int = 0  # that `advance` returns after those, and that `info` leaves out
    takes_prices: ClassVar[bool] = False
    billed: ClassVar[bool] = False  # whether the cost is one customer's bill, whose yearly saving is shown
    # By name, what a controller's row on the leaderboard owes to our rules and not to its paper.
    # A name may begin with a family of tasks, as in `field/NAME`.
    caveats: ClassVar[Mapping[str, str]] = {}
    # For the wrappers.
    unit_fields: ClassVar[tuple[str, ...]] = ("energy",)  # with a value for each unit, which `Fleet` pools
    feature_count: int = 0
    mode_count: ClassVar[int] = 0
    shaping_options: ClassVar[tuple[str, ...]] = ()  # of `RelativeReward`, which `potential` reads
    # Two more compiled pieces. One writes `feature_count` numbers, and one adds to the potential of the
    # reward.
    features: ClassVar[Any] = staticmethod(no_features)
    potential: ClassVar[Any] = staticmethod(no_potential)

    # Set by `assemble`.
    physics: Any
    layout: Layout
    action_size: int
    source: Any = 0
    sight: Any = None  # by default a `Sight`
    episodes: Episodes = Episodes()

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
        if (data is None and data_options) or (data is None and prices is None and price_options):
            raise InputError("data_options and price_options say how to read files. Pass data or prices too.")
        preset = keywords.pop("preset", None) or ("paper" if data is None else "measured")
        if preset == "measured" and data is None:
            raise InputError('preset="measured" needs measured data. Pass data, or use preset="paper".')
        defaults = self.parameter_class.defaults_of(preset)
        self.params: P = self.parameter_class.from_keywords({**keywords, "preset": preset}, defaults)
        self.series: Series | None = None
        data = self.parameter_class.preset_data.get(preset) if data is None else data
        if data is not None or prices is not None:
            from storagegym.data.reader import load_series  # pandas is slow to import

            self.series = load_series(data, prices, data_options, price_options)
        self._keywords = self.parameter_class.kept(keywords)
        self._chosen = frozenset(keywords)  # by the user, and not by a policy
        self._build(keywords)

    def _build(self, given: Mapping[str, Any]) -> None:
        params, ranges = self.params, self.params.ranges()
        if ranges and self.driver.randomized is None:
            raise InputError(f"{type(self).__name__} has a driver without `vary`. Leave out randomize.")
        self._ranges = params.range_table(ranges)
        self.assemble()
        if not self.built_in:
            self._follow_changes()
        self._assembled = self.physics, self.source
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

    def _follow_changes(self) -> None:
        """Compute again the constants that follow from those which a subclass may have replaced."""

    @abstractmethod
    def assemble(self) -> None:
        """Set `physics`, `layout` and `action_size` from `params`. A subclass defines this.

        A system that takes measured inputs also sets `source` and `episodes` from `series`.

        Example:
            >>> class Worn(storagegym.system_class("home")):
            ...     def assemble(self):
            ...         super().assemble()
            ...         self.physics = self.physics._replace(capacity=0.75 * self.params.capacity_kwh)
            >>> Worn(capacity_kwh=4).physics.capacity
            3.0
        """

    @abstractmethod
    def new_state(self, rows: int) -> State:
        """Make the arrays that hold the state of a batch of environments. A subclass defines this.

        Args:
            rows: The number of environments.

        Returns:
            A named tuple of arrays, each with a row for each environment.

        Example:
            >>> storagegym.system_class("dispatch")().new_state(8).energy.shape
            (8, 2)
        """

    def unused_parameters(self) -> dict[str, str]:
        """Name the parameters that have no effect with these inputs. A user who sets one gets a warning.

        Returns:
            For each such parameter, words that complete the sentence "It has no effect ...".

        Example:
            >>> storagegym.system_class("aggregator")().unused_parameters()["price_spread"]
            'without prices'
        """
        return {}

    def fields(self, history: Mapping[str, Floats], seen: Mapping[str, Floats]) -> dict[str, Floats]:
        """Choose the arrays that the `Run` of an episode holds.

        Args:
            history: Each array of the state, at the start of each step and at the end of the last.
            seen: Each field of the observation in physical units, at the same times. It also holds the
                arrays that `sense` changes.

        Returns:
            Arrays by name, with a row for each step. `energy` has one more row.

        Example:
            >>> class WithNetLoad(storagegym.system_class("home")):
            ...     def fields(self, history, seen):
            ...         net_load = (seen["load"] - seen["solar"])[:-1]
            ...         return super().fields(history, seen) | {"net_load": net_load}
            >>> storagegym.rollout("idle", WithNetLoad())["net_load"].shape
            (288,)
        """
        # What is observed or sensed is an input of its slot, and the rest was decided in the slot before.
        fields = {
            name: values[:-1] if name in seen or name in self.driver.inputs else values[1:]
            for name, values in history.items()
        }
        return fields | {name: values for name, values in history.items() if name == "energy"}

    def panels(self, run: "Run", /) -> list[Panel]:
        """Choose the charts in the picture of an episode.

        Args:
            run: The episode.

        Returns:
            The charts, from top to bottom. By default there is one for each observed field of `run`.

        Example:
            >>> run = storagegym.rollout("idle", "home/paper", capacity_kwh=6)
            >>> [panel.capacity for panel in run.system.panels(run) if panel.capacity]
            [6.0]
        """
        return [
            Panel(field.unit, {name: run[name].sum(axis=tuple(range(1, run[name].ndim)))})
            for name, field in self.layout.fields.items()
            if name in run
        ] or [Panel(self.cost_unit, {"reward": run["reward"]})]

    def summary(self, run: "Run", /) -> dict[str, float | Floats]:
        """Compute the numbers that `Run.summary` shows beside the return.

        Args:
            run: The episode.

        Returns:
            Numbers or arrays by name. By default there are none.

        Example:
            >>> run = storagegym.rollout("idle", "aggregator/paper", episode_slots=6)
            >>> run.system.summary(run)
            {'unserved_share': 0.5}
        """
        return {}

    @property
    def storage_actions(self) -> int:
        """How many numbers at the start of the action are those of the storage."""
        return int(np.size(getattr(self.physics, "capacity", 0.0)))

    def feature_constants(self) -> list[float]:
        """Give the constants that the system's compiled `features` function needs, for `Features`.

        Returns:
            The numbers. By default there are none.

        Example:
            >>> storagegym.system_class("aggregator")().feature_constants()
            [1008, 0.5]
        """
        return []

    def mode_actions(self, observations: Floats32, modes: Ints) -> Floats32:
        """Turn modes of operation into actions. A system defines this to support `DiscreteModes`.

        Args:
            observations: A batch of observations.
            modes: For each observation, a whole number below `mode_count`. Mode 0 is idle.

        Returns:
            An action for each observation.

        Example:
            >>> envs = gym.make_vec("storagegym/Home-v0", 2)
            >>> envs.system.mode_actions(envs.reset(seed=0)[0], np.array([0, 2])).tolist()
            [[0.0], [1.0]]
        """
        raise NotImplementedError

    def level_actions(self, observations: Floats32, levels: Floats32) -> Floats32:
        """Turn levels of stored energy into actions. A system defines this to support `EnergyLevels`.

        Args:
            observations: A batch of observations.
            levels: For each observation, `level_count()` numbers from -1 to 1.

        Returns:
            An action for each observation.

        Example:
            >>> envs = gym.make_vec("storagegym/Home-v0", 1, preset="tou")
            >>> envs.system.level_actions(envs.reset(seed=0)[0], np.float32([[1, 0, 0]])).tolist()
            [[1.0]]
        """
        raise NotImplementedError

    def level_count(self) -> int:
        """Count the numbers that `level_actions` takes.

        Returns:
            The size of the action under `EnergyLevels`.

        Example:
            >>> gym.make_vec("storagegym/Home-v0", 1, preset="tou").system.level_count()
            3
        """
        raise NotImplementedError

    def reply_to_signal(self, observations: Floats32, signals: Floats32) -> Floats32:
        """Compute how the units answer an operator's prices. A system defines this for `OperatorSeat`.

        Args:
            observations: A batch of observations.
            signals: For each observation, `signal_size()` prices.

        Returns:
            For each observation, the action that the units choose.

        Example:
            >>> envs = gym.make_vec("storagegym/Neighborhood-v0", 2, num_homes=10, observation="full")
            >>> envs.system.reply_to_signal(envs.reset(seed=0)[0], np.zeros((2, 48), np.float32)).shape
            (2, 5)
        """
        raise NotImplementedError

    def signal_size(self) -> int:
        """Count the prices that an operator announces. A system defines this for `OperatorSeat`.

        Returns:
            The number of prices in one signal.

        Example:
            >>> storagegym.system_class("neighborhood")(num_homes=10, observation="full").signal_size()
            48
        """
        raise InputError(f"The {self.name} system has no operator who sets prices. Leave out OperatorSeat.")

    def seats(self) -> dict[str, Seat]:
        """Divide the system among a team of agents. A system defines this to support `make_parallel_env`.

        Returns:
            What each agent sees and controls, by the agent's name.

        Example:
            >>> storagegym.system_class("dispatch")().seats()["store_1"].sets
            [1]
        """
        raise InputError(f"The {self.name} system has one decision maker. Use gym.make.")

    @property
    def task(self) -> Task:
        """The task whose parameters this system has, or has changed."""
        preset, series = self.params.preset, self.series
        if preset in ("paper", "measured"):
            preset = "measured" if series is not None and series.homes else "paper"
        return task_of(registration(self).name, preset)

    @property
    def subclass(self) -> str | None:
        """The name of its class, where that is not the registered one."""
        return None if type(self) is registration(self).part("system") else type(self).__name__

    @property
    def built_in(self) -> bool:
        """Whether its class comes with storagegym. A user's own gets more checks."""
        return type(self).__module__.startswith("storagegym.")

    @property
    def foresight(self) -> bool:
        """Whether the observation holds true future inputs."""
        return False

    @property
    def scored(self) -> bool:
        """Whether the environment enforces every constraint, so that returns can be compared."""
        return True

    @property
    def items(self) -> tuple[str, ...]:
        """The keys of `info`, in the order in which `advance` returns them."""
        return self.cost_items + self.other_items

    @property
    def model(self) -> Model:
        """All the constants that the compiled step gets."""
        stream = STREAMS[self.params.split]
        constants = self.physics, self.source, self.sight, self.params.episode_slots, self.episodes.origins
        return Model(*constants, stream, self._ranges if self.params.randomize else None)

    @property
    def active_driver(self) -> Driver:
        """The compiled step in use. With `randomize`, it is one that draws each episode's parameters."""
        randomized = self.driver.randomized
        return randomized() if self.params.randomize and randomized else self.driver

    def drawn_parameters(self, key: np.uint64) -> dict[str, float]:
        """Compute the parameters that `randomize` gives one episode.

        Args:
            key: The episode's random key.

        Returns:
            The value of each parameter that is drawn, by name.

        Example:
            >>> system = storagegym.system_class("home")(randomize={"capacity_kwh": (5, 15)})
            >>> bool(5 <= system.drawn_parameters(np.uint64(7))["capacity_kwh"] <= 15)
            True
        """
        names, model, now = self.params.drawable(), self.model, Moment(key, 0, 0)
        with np.errstate(over="ignore"):
            return {name: drawn(model, now, names.index(name)) for name in self.params.ranges()}

    def of_episode(self, clock: np.record) -> Self:
        """Make the system whose fixed parameters are those that `randomize` drew for one episode.

        Args:
            clock: The record that names the episode. An environment keeps these in `batch.clocks`.

        Returns:
            That system. Without `randomize`, it is this system itself.

        Example:
            >>> envs = gym.make_vec("storagegym/Home-v0", 2, randomize={"capacity_kwh": (5, 15)})
            >>> observations, info = envs.reset(seed=0)
            >>> 5 <= envs.system.of_episode(envs.batch.clocks[0]).params.capacity_kwh <= 15
            True
        """
        if not self.params.randomize:
            return self
        return self.variant(randomize=None, **self.params.view(), **self.drawn_parameters(clock["key"]))

    def action_space(self) -> Box:
        """Make the space of one environment's actions.

        Returns:
            A box of `action_size` numbers from -1 to 1.

        Example:
            >>> storagegym.system_class("dispatch")().action_space()
            Box(-1.0, 1.0, (6,), float32)
        """
        space = Box(-1.0, 1.0, (self.action_size,), np.float32)
        # SB3 saves a model's spaces, and nothing else of its environment.
        vars(space)["made_by"] = {
            "system": self.name,
            "view": self.params.stated(self.params.view()),
            "wrappers": [],
        }
        return space

    def digest(self) -> str:
        """Compute a hash of the id, the physical parameters and the data. Observation options do not count.

        Returns:
            Hexadecimal digits, which are the same on every machine.

        Example:
            >>> Home = storagegym.system_class("home")
            >>> Home().digest() == Home(lookahead_slots=2).digest() != Home(capacity_kwh=6).digest()
            True
        """
        env_id = " ".join(filter(None, [registration(self).env_id, self.subclass]))
        digest = hashlib.sha256(json.dumps([env_id, self.params.physical()], sort_keys=True).encode())
        if self.series is not None:
            digest.update(series_digest(self.series).encode())
        return digest.hexdigest()

    def seen_with(self, view_options: Mapping[str, Any]) -> Self:
        """Give the same task another observation.

        Args:
            view_options: New values for some of the parameters in `params.view_options`.

        Returns:
            A system with these options. It is this system itself if they change nothing.

        Example:
            >>> system = storagegym.system_class("home")()
            >>> system.layout.size, system.seen_with({"lookahead_slots": 2}).layout.size
            (9, 17)
        """
        own = {name: getattr(self.params, name) for name in self.params.view_options}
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
        """Warn about each observation option that the user gave, and that these options would replace.

        Args:
            view_options: The options that a policy needs.
            by: The policy, in words that begin a sentence.

        Example:
            >>> storagegym.system_class("home")().warn_if_overruled({"lookahead_slots": 2}, "This agent")
        """
        for name, value in view_options.items():
            if name in self._chosen and (given := getattr(self.params, name, value)) != value:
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
        try:
            return self.variant(split="train", **changes)
        except InputError:
            if self.params.split != "all":
                raise
            return self.variant(**changes)  # a file this short has no past

    def is_a(self, name: str) -> bool:
        """Tell whether this is a certain registered system, or a subclass of it.

        Args:
            name: The short name of the registered system.

        Returns:
            True if it is.

        Example:
            >>> storagegym.system_class("home")().is_a("dispatch")
            False
        """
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
        kind, preset = self.parameter_class, self.params.preset
        keywords = self._keywords | changes
        other.params = kind.from_keywords({**keywords, "preset": preset}, kind.defaults_of(preset))
        other._keywords, other._chosen = kind.kept(keywords), self._chosen | changes.keys()
        other._build(changes)
        return other
