"""`Agent`, a trained policy that needs no learning library, and `load_agent`."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from storagegym._util.arrays import Floats32
from storagegym.aliases import AgentState, TaskLike
from storagegym.core.system import System
from storagegym.core.trained_on import TrainedOn
from storagegym.envs.unwrap import open_system
from storagegym.errors import InputError
from storagegym.policies.wrapped import UnwrappedPolicy, require_sizes
from storagegym.stored.agents import Description, read_agent, write_agent
from storagegym.stored.earlier import agents_training
from storagegym.stored.network import Network, TeamNetwork
from storagegym.tasks.registry import registration, registration_of, system_class
from storagegym.wrappers.as_json import wrapper_from_json
from storagegym.wrappers.stack import Stack
from storagegym.wrappers.teams.seating import Seating

RETRAIN = "Train one for these, or pass the parameters and inputs of its training here too."


@dataclass(frozen=True, eq=False)
class Agent:
    """A trained policy, stored as plain arrays together with its wrappers.

    `train` and `load_agent` return one. It needs no learning library to act.

    Attributes:
        description: How it was trained: the `task`, `algo`, `seed`, `steps`, `wrappers` and `settings`.
            Its learning curve is `scores`: pairs of steps and the score on validation episodes.
        network: Its neural network. That of a team has one for each of its `groups`.
        system: The system that it plays. By default this is the one that it was trained on.

    Example:
        >>> agent = storagegym.make_policy("ppo", "home/paper")
        >>> agent.description.task, agent.description.algo
        ('home/paper', 'ppo')
    """

    description: Description
    network: Network | TeamNetwork
    system: System[Any] | None = None

    def __repr__(self) -> str:
        about = self.description
        return f"<Agent {about.name} for {about.task}: seed {about.seed}, {about.steps:,} steps>"

    def on(self, system: System[Any]) -> "Agent":
        """Prepare the agent for a system with other parameters or data.

        Args:
            system: A system of the kind that the agent was trained on.

        Returns:
            An agent with the same network, whose system has the observation options of its training.

        Example:
            >>> larger = storagegym.system_class("home")(capacity_kwh=6)
            >>> storagegym.make_policy("ppo", "home/paper").on(larger).system.params.capacity_kwh
            6.0
        """
        if not system.is_a(registration(self.description.env_id).name):
            raise InputError(
                f"This agent was trained on {self.description.task}. It cannot play {system.name}."
            )
        system.warn_if_overruled(self.view_options, "This agent")
        try:
            return Agent(self.description, self.network, system.seen_with(self.view_options))
        except InputError as error:
            raise self._misfit(system) or InputError(
                f"This agent needs the observation of its training, {self.description.view_options}, and "
                f"these parameters do not allow it. Train one for them. ({error})"
            ) from None

    def _misfit(self, system: System[Any]) -> InputError | None:
        """Name the parameters that differ from its training, as the likely reason why it cannot play."""
        differing = self.trained_on.differences(system.trained_on, system.params.plain_defaults())
        message = f"This agent was trained for other {', '.join(differing)}, and cannot play here. {RETRAIN}"
        return InputError(message) if differing else None

    @property
    def validation_score(self) -> float | None:
        """The score of the checkpoint that was kept, by which to choose settings, or None."""
        kept, _ = max(self.description.curve, key=lambda point: point[1])
        return dict(self.description.scores or ()).get(kept)

    @property
    def view_options(self) -> dict[str, Any]:
        """The observation options of its training. One that did not exist then has its default."""
        kind = system_class(self.description.env_id).parameter_class
        return dict(kind.default_view() | self.description.view_options)

    @cached_property
    def trained_on(self) -> TrainedOn:
        """The parameters, inputs and split of its training."""
        return self.description.trained_on or agents_training(self.description, self.system)

    @cached_property
    def unwrapped(self) -> UnwrappedPolicy:
        """The network under its wrappers, as a policy for the environment without any."""
        about, system = self.description, self.system
        if system is None:
            kind = system_class(about.env_id)
            if kind.task_for(about.task.rpartition("/")[2]).measured:
                raise InputError("This agent was trained on data. Load it with load_agent(folder, env).")
            system = kind(**about.params | self.view_options)
        wrappers = [wrapper_from_json(entry) for entry in about.wrappers]
        try:
            stack = Stack(system, wrappers) if about.sees is None else Seating(system, wrappers, about.sees)
            require_sizes(self.network.sizes, stack)
        except InputError as error:
            raise self._misfit(system) or error from None
        return UnwrappedPolicy(stack, self._decide, about.name, stack.interface, self.network)

    @property
    def view(self) -> str:
        """What it observes: `"central"`, or a team's `"own"`, `"broadcast"` or `"common"`."""
        return self.unwrapped.view

    @property
    def messages(self) -> Callable[[Any], float | None] | None:
        """For a team, the function that counts the messages of a step from the state of `predict`."""
        return None if self.description.sees is None else self.unwrapped.messages

    def _decide(self, observations: Any, state: None, starting: Any) -> tuple[Any, None]:
        return self.network(observations), None

    def predict(
        self,
        observation: ArrayLike,
        state: "AgentState | None" = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, AgentState]:
        """Choose an action, as a model of Stable-Baselines3 does. The agent applies its own wrappers.

        Args:
            observation: One observation of the environment without wrappers, or a batch of them.
            state: The state that the last call returned, or None in the first call.
            episode_start: For each observation, whether it starts an episode. The agent also sees this
                in the observation.
            deterministic: This has no effect, because the agent is always deterministic.

        Returns:
            The action or the batch of actions, and the state to pass to the next call.

        Example:
            >>> env = gym.make("storagegym/Home-v0")
            >>> observation, info = env.reset(seed=0)
            >>> action, state = storagegym.make_policy("ppo", env).predict(observation)
            >>> action.shape
            (1,)
        """
        return self.unwrapped.predict(observation, state, episode_start)

    def save(self, folder: str | Path) -> None:
        """Write the agent into a folder, which `load_agent` opens.

        Args:
            folder: The folder for `agent.json` and `arrays.npz`. It is made if it does not exist.

        Example:
            >>> storagegym.make_policy("ppo", "home/paper").save("my-agent")
        """
        if any(Path(folder).glob("seed-*/agent.json")):
            raise InputError(
                f"{folder} holds the seeds of a training, which this would hide. Use another folder."
            )
        write_agent(Path(folder), self.description, self.network)


def load_agent(folder: str | Path, env: "TaskLike | None" = None) -> Agent:
    """Open a saved agent. Nothing in its folder is unpickled, so no code of its author runs.

    Args:
        folder: A folder with `agent.json` and `arrays.npz`, as `Agent.save` writes it, or the folder of
            a training run with one seed.
        env: The task's name, id, system or environment that the agent will play. You need it only to call
            `predict` yourself, with other parameters or with measured data.

    Returns:
        The agent. It applies its own wrappers, so it plays the environment without any.

    Example:
        >>> storagegym.make_policy("ppo", "home/paper").save("my-agent")
        >>> storagegym.load_agent("my-agent").description.task
        'home/paper'
    """
    folder = Path(folder)
    if not (folder / "agent.json").exists() and len(seeds := list(folder.glob("seed-*/agent.json"))) == 1:
        folder = seeds[0].parent
    agent = Agent(*read_agent(folder))
    if env is not None:
        system = open_system(env, {})
        agent = agent.on(system)
        warn_if_trained_otherwise(agent.trained_on, system)
    return agent


def shipped_agents(system: System[Any]) -> dict[str, Path]:
    """Find the folders of the agents that come with a system for its task, by their names."""
    # A task that takes no data has drawn inputs, and its agents know no others.
    folder = registration_of(system).agents if system.task.takes_data or system.series is None else None
    found = [] if folder is None else sorted(folder.glob(f"{system.task.kind}/*/agent.json"))
    return {path.parent.name: path.parent for path in found}


def warn_if_trained_otherwise(trained_on: TrainedOn, system: System[Any]) -> None:
    """Warn that a policy may be weak here. Its score is true all the same."""
    if differing := trained_on.differences(system.trained_on, system.params.plain_defaults()):
        message = f"This agent was trained for other {', '.join(differing)}, so it may do much worse here."
        warnings.warn(f"{message} {RETRAIN}", stacklevel=4)
