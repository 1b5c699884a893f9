"""An agent on disk: a folder with `agent.json` and `arrays.npz`. Nothing in it is pickled."""

import dataclasses
import io
import json
import math
import warnings
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter, ValidationError

from storagegym._util.arrays import Floats32
from storagegym._util.files import write_atomically
from storagegym.agents.recipes import recipe_for
from storagegym.aliases import AgentState, TaskLike
from storagegym.core.system import System
from storagegym.core.trained_on import TrainedOn
from storagegym.envs.unwrap import system_of
from storagegym.errors import InputError
from storagegym.policies.network import Activation, Network, Output, TeamNetwork, network_from
from storagegym.policies.wrapped import RETRAIN, TeamPolicy, UnwrappedPolicy, warn_if_trained_otherwise
from storagegym.stored.behaviour import agree, behaviour
from storagegym.tasks.registry import registration, registration_of, system_class
from storagegym.wrappers.as_json import wrapper_from_json

FORMAT = 3
FORMATS = (1, 2, 3)
MAX_BYTES = 2**30


@dataclass(frozen=True)
class Description:
    name: str  # on the leaderboard
    task: str
    env_id: str
    params: dict[str, Any]  # those that differ from the task's
    view_options: dict[str, Any]
    wrappers: list[dict[str, Any]]
    builds_on: str | None  # the controller under a residual
    algo: str
    activation: Activation
    output: Output
    seed: int
    steps: int
    seconds: float  # of processor time
    curve: list[tuple[int, float]]  # steps, and the mean validation return less idle's
    versions: dict[str, str]
    run: str  # a digest of the system, the data, the recipe and the seed
    behaviour: list[float] | None = None  # of the system's code, which that digest does not cover
    trained_on: TrainedOn | None = None
    settings: dict[str, Any] | None = None  # the learner's, where they are not those of the task's recipe
    scores: list[tuple[int, float]] | None = None  # steps, and the score on validation episodes
    sees: str | None = None  # the view of a team
    uses_model: bool = False  # its learner calls the system's physics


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
        """Where the agent cannot play, the parameters that differ from its training are the likely cause."""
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
        """The parameters, inputs and split of its training. Earlier formats tell only a part of this."""
        about = self.description
        if about.trained_on is not None:
            return about.trained_on
        task = system_class(about.env_id).task_for(about.task.rpartition("/")[2])
        params = task.params(about.params)
        drawn = params
        with suppress(InputError), warnings.catch_warnings(action="ignore"):  # its recipe may need the data
            recipe = recipe_for(task.name, task.make(**about.params), about.algo)
            if dict(recipe.view_options).items() <= about.view_options.items():
                drawn = task.params(about.params | recipe.options.get("params", {}))
        ranges = {name: (low, high) for name, (low, high, _) in drawn.ranges().items()}
        return TrainedOn(params.physical(), ranges, prices=self._had_prices())

    def _had_prices(self) -> bool:
        """For an earlier format: whether the user's prices here are those of its training."""
        system, stored = self.system, self.description.behaviour
        if system is None or not system.has_users_prices:
            return False
        return system.task.market or (stored is not None and agree(stored, behaviour(system.past())))

    @cached_property
    def unwrapped(self) -> UnwrappedPolicy:
        """The network under its wrappers, as a policy for the environment without any."""
        about, system = self.description, self.system
        if system is None:
            if system_class(about.env_id).task_for(about.task.rpartition("/")[2]).measured:
                raise InputError("This agent was trained on data. Load it with load_agent(folder, env).")
            system = system_class(about.env_id)(**about.params | self.view_options)
        stack = [wrapper_from_json(entry) for entry in about.wrappers]
        try:
            if about.sees is not None:
                return TeamPolicy(system, stack, self._decide, self.network.sizes, about.sees)
            return UnwrappedPolicy(system, stack, self._decide, self.network.sizes)
        except InputError as error:
            raise self._misfit(system) or error from None

    @property
    def view(self) -> str:
        """What it observes: `"central"`, or a team's `"own"`, `"broadcast"` or `"common"`."""
        return self.unwrapped.view

    @property
    def messages(self) -> Callable[[Any], float] | None:
        """For a team, the function that counts the messages of a step from the state of `predict`."""
        return getattr(self.unwrapped, "messages", None)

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
        write_arrays(Path(folder) / "arrays.npz", self.network.arrays())
        text = json.dumps({"format": FORMAT, **dataclasses.asdict(self.description)}, indent=1)
        write_atomically(Path(folder) / "agent.json", text.encode())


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
    path = folder / "agent.json"
    if not path.is_file():
        raise InputError(
            f"{folder} holds no agent.json. Give a seed's folder that `storagegym train` wrote, like seed-0."
        )
    try:
        fields = json.loads(path.read_bytes())
        version = fields.pop("format")
        description = TypeAdapter(Description).validate_python(fields) if version in FORMATS else None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = error.errors()[0]["loc"] if isinstance(error, ValidationError) else repr(error)
        raise InputError(f"{path} is damaged ({cause}). Restore it, or train again.") from None
    if description is None:
        raise InputError(
            f"{path} has format {version!r}, and this release reads up to {FORMAT}. Upgrade storagegym."
        )
    arrays = read_arrays(folder / "arrays.npz")
    try:
        network = network_from(arrays, description.activation, description.output)
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"{folder / 'arrays.npz'} is not a network ({error}). Restore it.") from None
    agent = Agent(description, network)
    if env is not None:
        agent = agent.on(system_of(env, {}))
        warn_if_trained_otherwise(agent)
    return agent


def shipped_agents(system: System[Any]) -> dict[str, Path]:
    """The folders of the agents that come with a system for this task, by algorithm.

    A task that takes no data has drawn inputs, and its agents know no others.
    """
    folder = registration_of(system).agents if system.task.takes_data or system.series is None else None
    found = [] if folder is None else sorted(folder.glob(f"{system.task.kind}/*/agent.json"))
    return {path.parent.name: path.parent for path in found}


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    packed = io.BytesIO()
    np.savez_compressed(packed, **arrays)
    write_atomically(path, packed.getvalue())


def read_arrays(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as packed:
            _require_honest_sizes(packed.zip)
            return dict(packed)
    except (OSError, ValueError, EOFError, TypeError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} cannot be read as plain arrays ({error}). Restore it, or delete it."
        ) from None


def _require_honest_sizes(archive: Any) -> None:
    """NumPy allocates what an array's header claims before it reads any of it."""
    claimed = 0
    for name in archive.namelist():
        with archive.open(name) as member:
            major, _ = np.lib.format.read_magic(member)
            read_header = (
                np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
            )
            shape, _, dtype = read_header(member)
        claimed += math.prod(max(abs(length), 1) for length in shape) * max(dtype.itemsize, 1)
    if claimed > MAX_BYTES:
        raise ValueError(f"they claim {claimed:,} bytes, and the limit is {MAX_BYTES:,}")
