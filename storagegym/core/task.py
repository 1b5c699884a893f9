"""What a task says of itself, and the parameters and inputs that follow from that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from storagegym.errors import InputError

if TYPE_CHECKING:
    from storagegym.core.parameters import Parameters

P = TypeVar("P", bound="Parameters")

INPUTS = ("data", "prices", "data_options", "price_options")  # keywords that are no parameters
FAMILIES = ("paper", "field", "measured")
OPEN, NEARLY_SOLVED = "open", "nearly solved"
GROUPS = (OPEN, NEARLY_SOLVED, "other", "measured")  # in the order of the leaderboard


@dataclass(frozen=True)
class TaskDefinition:
    """The fields of `Task`, and what follows from them without knowing the system."""

    system_name: str
    measured: bool = False
    episodes: int = 64
    seed: int = 0
    preset: str | None = None
    summary: str = ""
    market: bool = False
    parameters: Mapping[str, Any] = field(default_factory=dict, hash=False, repr=False)
    each_once: bool = field(default=False, repr=False)
    spot_market: bool = field(default=False, repr=False)
    left_out: tuple[str, ...] = field(default=(), repr=False)
    pictured: bool = field(default=False, repr=False)
    checks_transfer: bool = field(default=False, repr=False, compare=False)
    group: str = field(default="other", repr=False, compare=False)
    interfaces: object = field(default=None, repr=False, compare=False)

    @property
    def family(self) -> str:
        """The kind of question that the task asks: `"paper"`, `"field"` or `"measured"`."""
        return "field" if self.preset else "measured" if self.measured else "paper"

    @property
    def kind(self) -> str:
        """The part of the name after the slash, which is also the preset of its parameters."""
        return self.preset or self.family

    @property
    def name(self) -> str:
        """The system's name and the kind, with a slash between them."""
        return f"{self.system_name}/{self.kind}"

    @property
    def env_id(self) -> str | None:
        """The Gymnasium id that is ready to train on. A task that needs the user's data has none."""
        return None if self.measured else f"storagegym/{self.system_name}-{self.kind}-v0"

    @property
    def base(self) -> str:
        """The preset of the system from which its parameters start."""
        return str(self.parameters.get("preset", "paper")) if self.parameters else self.kind

    @property
    def scoring(self) -> dict[str, Any]:
        """The parameters that it has only where it is scored."""
        return {"split": "test"} | ({"each_once": True} if self.each_once else {})

    @property
    def takes_data(self) -> bool:
        """Whether the user may give it `data`."""
        return self.family != "paper"

    def title(self, data: bool, prices: bool) -> str:
        """Name the task together with the inputs that are not its own.

        Args:
            data: Whether it runs on the user's load and solar.
            prices: Whether it runs on the user's prices.

        Returns:
            The name, as tables and pictures show it.

        Example:
            >>> storagegym.Task("home", preset="tou").title(data=True, prices=False)
            'home/tou on measured homes'
        """
        homes = " on measured homes" if data and not self.measured else ""
        return self.name + homes + (" with measured prices" if prices and not self.market else "")


def task_among(tasks: Sequence[TaskDefinition], kind: str) -> TaskDefinition | None:
    """Find the task of this kind, such as `"tou"`."""
    return next((task for task in tasks if task.kind == kind), None)


def parameters_of(
    task: TaskDefinition, tasks: Sequence[TaskDefinition], kind: type[P], changes: Mapping[str, Any]
) -> P:
    """Make a task's parameters with these changes. It may start from another of its system's `tasks`."""
    preset, own = (
        {name: value for name, value in part.items() if name not in INPUTS}
        for part in _keywords(task, tasks, kind)
    )
    return kind.from_keywords({**own, **changes, "preset": task.kind}, preset)


def inputs_of(
    task: TaskDefinition, tasks: Sequence[TaskDefinition], kind: "type[Parameters]"
) -> dict[str, Any]:
    """Name the measured inputs that a task uses if the user gives none."""
    preset, own = _keywords(task, tasks, kind)
    return {name: value for name, value in (preset | own).items() if name in INPUTS}


def _keywords(
    task: TaskDefinition, tasks: Sequence[TaskDefinition], kind: "type[Parameters]"
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the keywords of the preset that a task starts from, and those that it changes."""
    presets: dict[str, Mapping[str, Any]] = {"paper": {}, "measured": {}}
    presets |= {
        other.kind: other.parameters for other in tasks if other.parameters and other.base == other.kind
    }
    presets |= {"measured": kind.measured_preset or presets["measured"], **kind.presets}
    if task.base not in presets:
        raise InputError(f"preset cannot be {task.base!r:.80}: use one of {', '.join(presets)}.")
    data = {"data": kind.preset_data[task.base]} if task.base in kind.preset_data else {}
    return {**presets[task.base], **data}, {} if task.base == task.kind else dict(task.parameters)
