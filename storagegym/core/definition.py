"""What the author of a system writes: its constants, its step, and the methods that add optional features."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym.core.driver import Driver
from storagegym.core.episodes import Episodes
from storagegym.core.fusion import no_features, no_potential
from storagegym.core.law import Law
from storagegym.core.layout import WIDE, Field, Layout
from storagegym.core.parameters import Parameters
from storagegym.data.series import Series
from storagegym.errors import InputError

if TYPE_CHECKING:
    from storagegym.core.run import Run

P = TypeVar("P", bound=Parameters)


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
        linear_within: For values with spikes: the axis is logarithmic beyond this distance from zero.

    Example:
        >>> from storagegym.building import Panel
        >>> run = storagegym.rollout("self-consumption", "home/paper")
        >>> panel = Panel("kWh", {"stored energy": run["energy"]}, capacity=3.0, compared="stored energy")
    """

    unit: str
    lines: Mapping[str, Floats]
    capacity: float | Floats | None = None
    compared: str | None = None
    linear_within: float | None = None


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


class Role(NamedTuple):
    """Which fields of their seats the agents of one group observe in the narrower views of a team.

    All views hold the clock. The view `common` holds the whole seat.

    Attributes:
        own: The fields of the view `own`: the state and size of the agent's unit, and its own inputs.
        broadcast: The fields that the view `broadcast` adds, which an operator announces to all.
        derived: Those of the other fields that an agent can compute from what it has heard. They are no
            messages. A feature of the system is shown only if it is in `own`, or here under `common`.

    Example:
        >>> from storagegym.building import Role
        >>> roles = {"store": Role(own=("energy",), broadcast=("price",))}
    """

    own: tuple[str, ...]
    broadcast: tuple[str, ...] = ()
    derived: tuple[str, ...] = ()


class SystemDefinition(ABC, Generic[P]):
    """The members of `System` that a subclass sets or overrides. Write a subclass of `System`, not of this.

    A subclass sets `parameter_class`, `driver`, `cost_unit` and `cost_items`, and defines `assemble` and
    `new_state`. The other members have defaults.

    Attributes:
        name: The short name, with which the names of its tasks begin.
        parameter_class: Its subclass of `Parameters`.
        params: The values of its parameters.
        series: The measured inputs, or None.
        given: The parameters that the user or the user's task set, as they were written.
        driver: Its compiled step, from `build_driver`.
        cost_unit: The unit of the cost, which is minus the return.
        cost_items: The keys of `info` that add up to minus the reward.
        monthly_costs: Those of the `cost_items` that a bill charges once a month.
        wear_costs: Those that stand for the wear of the storage, and are on no bill.
        other_items: The other keys of `info`.
        units: The units of those arrays of a `Run` that are neither observed nor costs, by name.
        takes_prices: Whether it accepts `prices`.
        mode_count: How many modes of operation `mode_actions` has.
        roles: The `Role` of each group of its `seats`. The seat `store_0` is of the group `store`.
        team_options: The observation options with which the fields of these roles have columns.
        physics: A named tuple of the constants of its model.
        layout: The fields of its observation.
        action_size: How many numbers an action has.

    Example:
        >>> class InEuros(storagegym.system_class("home")):
        ...     cost_unit = "€"
        >>> InEuros().cost_unit
        '€'
    """

    name: ClassVar[str] = "unregistered"
    parameter_class: type[P]
    driver: ClassVar[Driver]
    cost_unit: str
    cost_items: tuple[str, ...]
    monthly_costs: ClassVar[tuple[str, ...]] = ()
    wear_costs: ClassVar[tuple[str, ...]] = ()
    other_items: ClassVar[tuple[str, ...]] = ("cost",)
    # Costs that `advance` returns after those. They join `cost_items` where `pays_occasional_costs`.
    occasional_costs: ClassVar[tuple[str, ...]] = ()
    units: ClassVar[Mapping[str, str]] = {}
    takes_prices: ClassVar[bool] = False
    market: bool = False  # whether the prices are a market's, and no tariff
    takes_forecasts: ClassVar[bool] = False  # of the user's own, in `series`
    billed: ClassVar[bool] = False  # whether the cost is one customer's bill, whose yearly saving is shown
    # By name, what a controller's row on the leaderboard owes to our rules and not to its paper.
    # A name may begin with a family of tasks, as in `field/NAME`.
    caveats: ClassVar[Mapping[str, str]] = {}
    scheduled: ClassVar[str | None] = None  # the controller that `schedule` replays; by default the paper's
    # For the wrappers.
    unit_fields: ClassVar[tuple[str, ...]] = ("energy",)  # with a value for each unit, which `Fleet` pools
    feature_count: int = 0
    mode_count: ClassVar[int] = 0
    shaping_options: ClassVar[tuple[str, ...]] = ()  # of `RelativeReward`, which `potential` reads
    valuation: ClassVar[str | None] = None  # "module:name" of the class that does the work of `Worths`
    # For teams.
    roles: ClassVar[Mapping[str, Role]] = {}
    team_options: ClassVar[Mapping[str, Any]] = {}
    # Two more compiled pieces. One writes `feature_count` numbers, and one adds to the potential of the
    # reward.
    features: ClassVar[Any] = staticmethod(no_features)
    potential: ClassVar[Any] = staticmethod(no_potential)

    # Set before `assemble`.
    params: P
    series: Series | None
    given: Mapping[str, Any]

    # Set by `assemble`.
    physics: Any
    layout: Layout
    action_size: int
    source: Any = 0
    sight: Any = None  # by default a `Sight`
    episodes: Episodes = Episodes()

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

    @classmethod
    def cost_unit_of(cls, params: P) -> str:
        """Name the unit of the cost with these parameters. By default it is the class's `cost_unit`."""
        return cls.cost_unit

    def implied_parameters(self) -> dict[str, Any]:
        """Give the parameters that `series` decides, such as a limit that the data exceeds.

        It runs before `assemble`. Its values replace defaults in `params`, and never a value in `given`.
        """
        return {}

    def _follow_changes(self) -> None:
        """Compute again the constants that follow from those which a subclass may have replaced."""

    def unused_parameters(self) -> dict[str, str]:
        """Give, for each parameter without effect, words that complete "It has no effect ..."."""
        return {}

    def doubts(self, given: Mapping[str, Any]) -> list[str]:
        """Give sentences, each a warning, on what the user may not expect with the `given` parameters."""
        return []

    @property
    def foresight(self) -> bool:
        """Whether the observation holds true future inputs."""
        return False

    @property
    def scored(self) -> bool:
        """Whether the environment enforces every constraint, so that returns can be compared."""
        return True

    def fields(self, history: Mapping[str, Floats], seen: Mapping[str, Floats]) -> dict[str, Floats]:
        """Choose the arrays that the `Run` of an episode holds, each with a row for each step.

        `history` has the state's arrays at the start of each step and at the end of the last. `seen` has the
        observed fields in physical units at those times, and the arrays that `sense` changes.
        """
        # What is observed or sensed is an input of its slot, and the rest was decided in the slot before.
        fields = {
            name: values[:-1] if name in seen or name in self.driver.inputs else values[1:]
            for name, values in history.items()
        }
        return fields | {name: values for name, values in history.items() if name == "energy"}

    def panels(self, run: "Run", /) -> list[Panel]:
        """Choose the charts in the picture of an episode. By default there is one for each observed field."""
        return [
            Panel(field.unit, {name: run[name].sum(axis=tuple(range(1, run[name].ndim)))})
            for name, field in self.layout.fields.items()
            if name in run
        ] or [Panel(self.cost_unit, {"reward": run["reward"]})]

    def summary(self, run: "Run", /) -> dict[str, float | Floats]:
        """Compute the numbers that `Run.summary` shows beside the return, by name."""
        return {}

    def cycles(self, state: State) -> Floats | None:
        """Count each row's full cycles of the storage so far, if the state tells them."""
        return None

    @property
    def storage_actions(self) -> int:
        """How many numbers at the start of the action are those of the storage."""
        return int(np.size(getattr(self.physics, "capacity", 0.0)))

    def feature_constants(self) -> list[float]:
        """Give the constants that the system's compiled `features` function needs, for `Features`."""
        return []

    def feature_fields(self) -> list[Field]:
        """Name the `feature_count` numbers that the system's compiled `features` function writes."""
        if not self.feature_count:
            return []
        return [Field("features", "", "the system's features", 1.0, (self.feature_count,), -WIDE, WIDE)]

    def mode_actions(self, observations: Floats32, modes: Ints) -> Floats32:
        """Turn each row's mode, below `mode_count`, into an action, for `DiscreteModes`. Mode 0 is idle."""
        raise NotImplementedError

    def level_actions(self, observations: Floats32, levels: Floats32) -> Floats32:
        """Turn each row's `level_count()` numbers from -1 to 1 into an action, for `EnergyLevels`."""
        raise NotImplementedError

    def level_count(self) -> int:
        """Count the numbers that `level_actions` takes."""
        raise NotImplementedError

    def reply_to_signal(self, observations: Floats32, signals: Floats32) -> Floats32:
        """Give the units' answer to each row's `signal_size()` prices as an action, for `OperatorSeat`."""
        raise NotImplementedError

    def law(self) -> Law:
        """Give the law of the next inputs, from which a task's ceiling is computed."""
        raise InputError(f"The {self.name} system does not know the law of these inputs. Use an open task.")

    def signal_size(self) -> int:
        """Count the prices that an operator announces, for `OperatorSeat`."""
        raise InputError(f"The {self.name} system has no operator who sets prices. Leave out OperatorSeat.")

    def seats(self) -> dict[str, Seat]:
        """Say what each agent of a team sees and controls, by the agent's name, for `make_team_vec`."""
        raise InputError(f"The {self.name} system has one decision maker. Use gym.make.")

    def own_rewards(self, observations: Floats32, state: State) -> Floats:
        """Pay each agent for itself, as `[rows, seats]`, for `rewards="own"`.

        It gets the observations before a step and the state after it. Where an episode has ended, `begin` and
        `sense` may have run.
        """
        raise NotImplementedError

    @property
    def pays_occasional_costs(self) -> bool:
        """Whether any of the `occasional_costs` can arise with these parameters."""
        return False
