"""A checkpoint: all that an interrupted training run needs to go on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from storagegym.errors import InputError
from storagegym.stored.arrays import read_arrays, write_arrays
from storagegym.stored.network import part_of, prefixed

FORMAT = 2


@dataclass(frozen=True)
class Checkpoint:
    """The state of one training run."""

    run: str  # its `run_fingerprint`
    behaviour: list[float] | None  # of the system on which it trains
    learner: dict[str, Any]  # the learner's snapshot
    best: dict[str, Any]  # the arrays of the best network so far
    curve: list[tuple[int, float]]  # steps, and the saving on validation
    scores: dict[int, float]  # by steps
    seconds: float


def write_checkpoint(path: Path, state: Checkpoint) -> None:
    """Write a checkpoint as one file of arrays."""
    arrays = state.learner | prefixed({"best": state.best})
    arrays |= {
        "identity": state.run,
        "behaviour": state.behaviour,
        "seconds": state.seconds,
        "format": FORMAT,
    }
    write_arrays(
        path, arrays | {"curve": np.array(state.curve), "scores": np.array(list(state.scores.items()))}
    )


def read_checkpoint(path: Path) -> Checkpoint:
    """Read a checkpoint of any format."""
    arrays = read_arrays(path)
    if str(arrays.get("format")) not in map(str, range(1, FORMAT + 1)):
        raise InputError(
            f"{path} has format {arrays.get('format')}, and this release reads up to {FORMAT}. Go on with "
            "the release that wrote it, or delete it."
        )
    return Checkpoint(
        run=str(arrays.get("identity")),
        behaviour=arrays["behaviour"].tolist() if "behaviour" in arrays else None,
        learner=arrays,
        best=part_of(arrays, "best"),
        curve=[(int(steps), float(gain)) for steps, gain in arrays["curve"]],
        scores={int(steps): float(score) for steps, score in arrays.get("scores", ())},
        seconds=float(arrays["seconds"]),
    )
