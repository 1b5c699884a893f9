"""What a system gives the shared machinery."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from gymnasium.spaces import Box

from storagegym.arrays import Floats
from storagegym.data.series import Series
from storagegym.envs.driver import Driver, Model
from storagegym.envs.episodes import Episodes
from storagegym.envs.layout import Layout
from storagegym.envs.measured import series_digest
from storagegym.envs.parameters import Parameters
from storagegym.envs.registry import ENV_IDS
from storagegym.errors import InputError

if TYPE_CHECKING:
    from storagegym.envs.run import Run

P = TypeVar("P", bound=Parameters)

STREAMS = {"train": 0, "all": 0, "validation": 1, "test": 2}


class Panel(NamedTuple):
    """One chart of an episode: values for each slot, or levels for each boundary between slots."""

    unit: str
    lines: Mapping[str, Floats]


class System(ABC, Generic[P]):
    """A model with its parameters and inputs. It never changes, so any number of batches can share it."""

    name: ClassVar[str]
    parameter_class: type[P]
    driver: ClassVar[Driver]
    cost_unit: ClassVar[str]  # of minus the return
    # The keys of `info`. Those in `cost_items` add up to minus the reward.
    cost_items: ClassVar[tuple[str, ...]]
    other_items: ClassVar[tuple[str, ...]] = ("cost",)
    takes_prices: ClassVar[bool] = False

    # Set by `assemble`.
    physics: Any
    source: Any
    sight: Any
    layout: Layout
    episodes: Episodes
    action_size: int

    def __init__(
        self,
        data: Any = None,
        prices: Any = None,
        data_options: Mapping[str, Any] | None = None,
        price_options: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> None:
        if prices is not None and not self.takes_prices:
            raise InputError(f"The {self.name} system has no market. Leave out prices.")
        if (data is None and data_options) or (data is None and prices is None and price_options):
            raise InputError("data_options and price_options say how to read files. Pass data or prices too.")
        preset = keywords.pop("preset", None) or ("paper" if data is None else "measured")
        if preset == "measured" and data is None:
            raise InputError('preset="measured" needs measured data. Pass data, or use preset="paper".')
        defaults = self.parameter_class.measured_preset if preset == "measured" else {}
        self.params: P = self.parameter_class.from_keywords({**keywords, "preset": preset}, defaults)
        self.series: Series | None = None
        if data is not None or prices is not None:
            from storagegym.data.reader import load_series  # pandas is slow to import

            self.series = load_series(data, prices, data_options, price_options)
        self.assemble()

    @abstractmethod
    def assemble(self) -> None:
        """Build the constants from `params` and `series`."""

    @abstractmethod
    def new_state(self, rows: int) -> Any:
        """A named tuple of arrays, rows first."""

    @abstractmethod
    def fields(self, history: Mapping[str, Floats], seen: Mapping[str, Floats]) -> dict[str, Floats]:
        """A rollout's fields, from the states and decoded observations at each boundary between slots."""

    @staticmethod
    @abstractmethod
    def panels(run: "Run") -> list[Panel]:
        """What the picture of an episode shows."""

    def summary(self, run: "Run") -> dict[str, Any]:
        """Figures of a whole episode, beside its cost."""
        return {}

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
        return self.cost_items + self.other_items

    @property
    def model(self) -> Model:
        stream = STREAMS[self.params.split]
        return Model(
            self.physics, self.source, self.sight, self.params.episode_slots, self.episodes.origins, stream
        )

    def action_space(self) -> Box:
        return Box(-1.0, 1.0, (self.action_size,), np.float32)

    def digest(self) -> str:
        """Of the id, the physical parameters and the data. It is the same on every machine."""
        digest = hashlib.sha256(
            json.dumps([ENV_IDS[self.name], self.params.physical()], sort_keys=True).encode()
        )
        if self.series is not None:
            digest.update(series_digest(self.series).encode())
        return digest.hexdigest()

    def seen_with(self, view_options: Mapping[str, Any]) -> Self:
        """The same task, with these observation options."""
        own = self.params.view()
        if view_options.keys() - own.keys():
            raise InputError(
                f"A policy asks for {dict(view_options)}, but the {self.name} system's observation options "
                f"are {list(own)}. Make the policy for this system."
            )
        return self if {**own, **view_options} == own else self.variant(**view_options)

    def past(self, **changes: Any) -> Self:
        """The training split, for a controller to fit itself on."""
        try:
            return self.variant(split="train", **changes)
        except InputError:
            if self.params.split != "all":
                raise
            return self.variant(**changes)  # a file this short has no past

    def variant(self, **changes: Any) -> Self:
        """The same system and data with some parameters changed, such as `split="train"`."""
        other = object.__new__(type(self))
        given = {name: getattr(self.params, name) for name in self.params.model_fields_set}
        other.params = self.parameter_class.from_keywords(changes, given)
        other.series = self.series
        other.assemble()
        return other
