"""A saved agent: a folder with `agent.json` and `arrays.npz`."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from storagegym._util.files import write_atomically
from storagegym.core.trained_on import TrainedOn
from storagegym.errors import InputError
from storagegym.stored.arrays import read_arrays, write_arrays
from storagegym.stored.network import Activation, Network, Output, TeamNetwork, network_from

FORMAT = 3


@dataclass(frozen=True)
class Description:
    """What `agent.json` says of how an agent was trained."""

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
    run: str  # its `run_fingerprint`
    behaviour: list[float] | None = None  # of the system on which it was trained
    trained_on: TrainedOn | None = None
    settings: dict[str, Any] | None = None  # the learner's, where they are not those of the task's recipe
    scores: list[tuple[int, float]] | None = None  # steps, and the score on validation episodes
    sees: str | None = None  # the view of a team
    uses_model: bool = False  # its learner calls the system's physics


def write_agent(folder: Path, description: Description, network: Network | TeamNetwork) -> None:
    """Write an agent's two files."""
    write_arrays(folder / "arrays.npz", network.arrays())
    text = json.dumps({"format": FORMAT, **asdict(description)}, indent=1)
    write_atomically(folder / "agent.json", text.encode())


def read_agent(folder: Path) -> tuple[Description, Network | TeamNetwork]:
    """Read an agent of any format, or refuse a damaged one."""
    path = folder / "agent.json"
    if not path.is_file():
        raise InputError(
            f"{folder} holds no agent.json. Give a seed's folder that `storagegym train` wrote, like seed-0."
        )
    try:
        fields = json.loads(path.read_bytes())
        version = fields.pop("format")
        is_known = version in range(1, FORMAT + 1)
        description = TypeAdapter(Description).validate_python(fields) if is_known else None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = error.errors()[0]["loc"] if isinstance(error, ValidationError) else repr(error)
        raise InputError(f"{path} is damaged ({cause}). Restore it, or train again.") from None
    if description is None:
        raise InputError(
            f"{path} has format {version!r}, and this release reads up to {FORMAT}. Upgrade storagegym."
        )
    arrays = read_arrays(folder / "arrays.npz")
    try:
        return description, network_from(arrays, description.activation, description.output)
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"{folder / 'arrays.npz'} is not a network ({error}). Restore it.") from None
