"""What an environment writes on its action space, which is all that Stable-Baselines3 saves of it."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self, TypeVar

from gymnasium import Space

from storagegym.core.parameters import Parameters
from storagegym.core.trained_on import TrainedOn

AnySpace = TypeVar("AnySpace", bound=Space[Any])


@dataclass(frozen=True)
class Origin:
    """The environment on which a model was trained. Saved models hold the names in `mark`."""

    system: str
    view: dict[str, Any]  # the observation options
    trained_on: TrainedOn | None
    wrappers: list[str] = field(default_factory=list)  # that change observations or actions, as calls
    stack: list[dict[str, Any]] | None = None  # all wrappers of a task's id, as JSON

    @classmethod
    def of(cls, system: str, params: Parameters, trained_on: TrainedOn) -> Self:
        """Describe an environment without wrappers."""
        return cls(system, params.stated(params.view()), trained_on)

    def mark(self, space: AnySpace) -> AnySpace:
        """Write it on a space, as plain values, so that a model opens without storagegym too."""
        vars(space).update(
            made_by={"system": self.system, "view": self.view, "wrappers": self.wrappers},
            trained_on=self.trained_on and asdict(self.trained_on),
            wrappers=self.stack,
        )
        return space

    @classmethod
    def read(cls, space: Space[Any]) -> Self | None:
        """Read what `mark` wrote, or give None for any other space."""
        marks = vars(space)
        if "made_by" not in marks:
            return None
        trained_on = TrainedOn(**marks["trained_on"]) if marks.get("trained_on") else None
        return cls(**marks["made_by"], trained_on=trained_on, stack=marks.get("wrappers"))
