"""`Task`, which can make its system."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from storagegym.aliases import Data, Prices
from storagegym.core.task import TaskDefinition, inputs_of, parameters_of
from storagegym.tasks.registry import registration

if TYPE_CHECKING:
    from storagegym.core.parameters import Parameters
    from storagegym.core.system import System


@dataclass(frozen=True)
class Task(TaskDefinition):
    """A fixed problem on which policies are ranked.

    It is the episodes `seed`, `seed + 1`, ... of one system's test split.

    Args:
        system_name: The system's short name, which is the part before the slash in the task's name.
        measured: Whether the task needs the user's `data`.
        episodes: How many episodes every policy plays.
        seed: The seed of the first episode.
        preset: The name of a field task, which may take `data`. Without `parameters`, it is one of the
            `presets` of the system's parameters.
        summary: One sentence that says what the task is.
        market: Whether the `--prices` of a leaderboard over several tasks are meant for this one.
        parameters: For a task that is no preset of its system, the keywords with which `gym.make` makes it.
            They may hold the `preset` to start from, and `data` or `prices`.
        each_once: Whether its scores play each part of the split once, as `episodes="all"` does. `episodes`
            is then the most that are played.
        spot_market: Whether its own prices are those of a market, and not a tariff.
        left_out: The controllers that make no sense on it. They play only if they are asked for by name.
        pictured: Whether `storagegym evaluate` also draws the episodes, when it is given `--prices`.
        checks_transfer: Whether the protocol asks for its published table on measured inputs.
        interfaces: The `Interfaces` of its id, or a function that makes them from the system. By default they
            are those of the preset that it starts from, or else the wrappers of its recipe for PPO.
        group: Where the leaderboard lists it on its own inputs: `"open"`, `"nearly solved"`, or by default
            among the other tasks.

    Example:
        >>> storagegym.Task("arbitrage", episodes=32, preset="volatile").name
        'arbitrage/volatile'
    """

    def own_inputs(self, kind: "type[Parameters] | None" = None) -> dict[str, Any]:
        """Name the measured inputs that the task uses if the user gives none.

        Args:
            kind: The class of the parameters. By default it is that of the registered system.

        Returns:
            Its `data` and `prices`, and their options, as far as it has any.

        Example:
            >>> storagegym.Task("home", preset="citylearn").own_inputs()
            {'data': 'citylearn'}
        """
        entry = registration(self.system_name)
        return inputs_of(self, entry.tasks, kind or entry.system.parameter_class)

    def params(self, changes: Mapping[str, Any], kind: "type[Parameters] | None" = None) -> "Parameters":
        """Make the task's parameters, without reading any data.

        Args:
            changes: Values that differ from the task's.
            kind: The class of the parameters. By default it is that of the registered system.

        Returns:
            The checked parameters.

        Example:
            >>> storagegym.Task("home", preset="tou").params({"capacity_kwh": 5}).slot_minutes
            30
        """
        entry = registration(self.system_name)
        return parameters_of(self, entry.tasks, kind or entry.system.parameter_class, changes)

    def system(self, data: Data = None, prices: Prices = None, **params: Any) -> "System[Any]":
        """Make the task's system on the test split.

        Args:
            data: Measured load and solar, for a task that takes them.
            prices: Measured prices.
            **params: Parameters that differ from the task's.

        Returns:
            The system.

        Example:
            >>> storagegym.Task("home").system(capacity_kwh=6).params.split
            'test'
        """
        return self.make(data, prices, **{**self.scoring, **params})

    def make(self, data: Data = None, prices: Prices = None, **params: Any) -> "System[Any]":
        """Make the task's system without choosing a split, so that it uses the training split.

        Args:
            data: Measured load and solar, for a task that takes them.
            prices: Measured prices.
            **params: Parameters that differ from the task's.

        Returns:
            The system.

        Example:
            >>> storagegym.Task("home").make().params.split
            'train'
        """
        return registration(self.system_name).system_of(self, {**params, "data": data, "prices": prices})
