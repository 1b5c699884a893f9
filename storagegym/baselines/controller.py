"""What every reference policy has in common: Stable-Baselines3's `predict`, on one row or a batch."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Generic, Protocol, TypeVar, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from storagegym._util.arrays import Floats32
from storagegym.core.system import System
from storagegym.errors import InputError

S = TypeVar("S", bound=System[Any])
Memory = dict[str, NDArray[Any]]  # arrays with rows first
# What a policy is shown, from the least to the most.
TEAM_VIEWS = ("own", "broadcast", "common")
NEGOTIATED, CENTRAL = "negotiated", "central"
VIEWS = (*TEAM_VIEWS, NEGOTIATED, CENTRAL)


@runtime_checkable
class Policy(Protocol):
    """Any object with the `predict` method of Stable-Baselines3."""

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]: ...


class Controller(ABC, Generic[S]):
    """The base class of controllers, which decide from the observation and the system's parameters.

    A subclass defines `act`, and takes its options as keywords of `__init__`. A controller that learns from
    past data plays episodes of `system.past()`, and keeps that system as `fitted_on`.

    Args:
        system: The system to control.

    Attributes:
        reads_parameters: Set this to False if the controller uses only the observation. It can then play
            with `randomize`.
        needs_market: Set this to True if the controller is made for the prices of a market. It then refuses
            a tariff, and tables for a tariff leave it out.
        view: What decides a unit's action, for the leaderboard. It is `"central"`, unless the units reach
            their actions by messages. It is then `"negotiated"`, and the memory has `messages`: for each
            environment, how many numbers the mean unit sent and received in the last step.
        round_limits: Values of its option `max_rounds` at which it also plays where a table has teams.
        fitted_on: The system on whose episodes it has fitted itself, if any. It gets no score on those days.
        also_fitted_on: A second such system, for other inputs. A table says if either is synthetic.

    Example:
        >>> class ChargeWhenCheap(storagegym.Controller):
        ...     def act(self, observations, memory):
        ...         price = self.system.layout.read(observations, "buy_price")
        ...         return np.where(price < 0.07, 0.2, -0.2)[:, None]
        >>> storagegym.evaluate(ChargeWhenCheap, "home/paper", episodes=2).returns.shape
        (2,)
    """

    reads_parameters: ClassVar[bool] = True
    needs_market: ClassVar[bool] = False
    is_a_rule: ClassVar[bool] = False  # for the tables: a built-in controller that does not use the model
    view: ClassVar[str] = CENTRAL
    round_limits: ClassVar[tuple[int, ...]] = ()
    fitted_on: System[Any] | None = None
    also_fitted_on: System[Any] | None = None

    def __init__(self, system: S) -> None:
        if system.params.randomize and self.reads_parameters:
            raise InputError(
                f"{type(self).__name__} is built for fixed parameters. Leave out randomize, and sweep them."
            )
        if self.needs_market and not system.market:
            raise InputError(
                f"{type(self).__name__} is made for the prices of a market, and {system.task.name} has a "
                "tariff. Pass prices, or use a task with a market."
            )
        self.system = system  # `needs` may look at it
        self.system = system.seen_with(self.needs())

    def needs(self) -> Mapping[str, Any]:
        """Name the observation options that the controller needs. `evaluate` and `rollout` apply them.

        Returns:
            Parameters of the system by name. By default there are none.

        Example:
            >>> storagegym.make_policy("lookahead", "home/paper").needs()
            {'lookahead_slots': 2}
        """
        return {}

    @property
    def view_options(self) -> dict[str, Any]:
        """The observation options of its system. Pass them to an environment that you step yourself."""
        return dict(self.system.params.view())

    def start(self, rows: int) -> Memory:
        """Make the controller's memory for the start of an episode.

        Args:
            rows: The number of environments that start an episode.

        Returns:
            Arrays by name, each with one row for each environment. By default there are none.

        Example:
            >>> storagegym.make_policy("lyapunov", "aggregator/paper", warm_queue=False).start(2)["queue"]
            array([0., 0.])
        """
        return {}

    @abstractmethod
    def act(self, observations: Floats32, memory: Memory) -> ArrayLike:
        """Choose the actions for a batch. A subclass defines this, and `predict` calls it.

        Args:
            observations: One row for each environment whose episode is running.
            memory: The arrays from `start`, for the same rows. Change them in place.

        Returns:
            The actions, with one row for each observation.

        Example:
            >>> envs = gym.make_vec("storagegym/Home-v0", 4)
            >>> controller = storagegym.make_policy("self-consumption", envs)
            >>> controller.act(envs.reset(seed=0)[0], controller.start(4)).shape
            (4, 1)
        """

    def predict(
        self,
        observation: ArrayLike,
        state: Memory | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, Memory]:
        """Choose an action, as a model of Stable-Baselines3 does.

        Args:
            observation: One observation of the environment without wrappers, or a batch of them.
            state: The state that the last call returned, or None in the first call.
            episode_start: For each observation, whether it starts an episode. The controller also sees
                this in the observation.
            deterministic: This has no effect.

        Returns:
            The action or the batch of actions, and the state to pass to the next call.

        Example:
            >>> env = gym.make("storagegym/Home-v0")
            >>> controller, state = storagegym.make_policy("lyapunov", env), None
            >>> observation, info = env.reset(seed=0)
            >>> for _ in range(3):
            ...     action, state = controller.predict(observation, state)
            ...     observation, reward, terminated, truncated, info = env.step(action)
        """
        observations = self.system.layout.as_rows(observation)
        time_left = self.system.layout.read(observations, "time_left")
        starting = time_left == self.system.params.episode_slots
        if episode_start is not None:
            starting |= np.asarray(episode_start, bool)
        memory = self._recall(state, starting)
        if memory and state is None and episode_start is None and not starting.all():
            warnings.warn(
                f"{type(self).__name__} has forgotten the episode so far. Pass its state back: "
                "action, state = policy.predict(observation, state).",
                stacklevel=2,
            )
        running = time_left > 0  # a next-step autoreset shows the last observation, and ignores the action
        if running.all():
            actions = self._actions(observations, memory)
        else:
            actions = np.zeros((len(observations), self.system.action_size), np.float32)
            if running.any():
                part = {name: values[running] for name, values in memory.items()}
                actions[running] = self._actions(observations[running], part)
                for name, values in part.items():
                    memory[name][running] = values
        return (actions if np.ndim(observation) == 2 else actions[0]), memory

    def messages(self, state: Memory) -> float | None:
        """Count the numbers that the mean unit sent and received in the last step.

        Args:
            state: The state that `predict` returned for that step.

        Returns:
            The mean over the environments. It is None for a central controller.

        Example:
            >>> env = gym.make("storagegym/Neighborhood-v0", num_homes=10, observation="full")
            >>> controller = storagegym.make_policy("price-mpc", env)
            >>> action, state = controller.predict(env.reset(seed=0)[0])
            >>> controller.messages(state) == 2 * 48 * int(state["rounds"][0])
            True
        """
        if self.view == CENTRAL:
            return None
        return float(np.mean(state.get("messages", 0.0)))

    def _actions(self, observations: Floats32, memory: Memory) -> Floats32:
        actions = self.act(observations, memory)
        if isinstance(actions, tuple) and any(item is memory for item in actions):
            raise InputError("act must return only the actions. Change its memory in place.")
        return np.asarray(actions, np.float32)

    def _recall(self, state: Memory | None, starting: NDArray[np.bool_]) -> Memory:
        if state is None or starting.all():
            return self.start(len(starting))
        memory = {name: values.copy() for name, values in state.items()}
        if starting.any():
            for name, fresh in self.start(int(starting.sum())).items():
                memory[name][starting] = fresh
        return memory
