"""Result files: one policy's episodes of one task, as JSON."""

import json
import platform
import re
import warnings
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationError, model_validator

from storagegym._util.digests import digest
from storagegym._util.files import write_atomically
from storagegym._util.version import VERSION
from storagegym.errors import InputError
from storagegym.stored.conditions import Conditions, Stored
from storagegym.stored.earlier import upgrade_result

FORMAT = 4
SUFFIX = ".result.json"
PACKAGES = ("gymnasium", "numpy", "numba", "scipy", "cvxpy", "clarabel", "highspy")

Total = Annotated[float, Field(ge=-1e100, le=1e100)]  # small enough to square
Key = tuple[str, str, int | None]  # fingerprint, name and training seed


class Training(Stored):
    """How the policy of a result was trained."""

    seed: Annotated[int, Field(ge=0, lt=2**64)]
    steps: Annotated[int, Field(ge=0, lt=2**64)] | None = None
    seconds: float | None = None
    task: str | None = None
    builds_on: str | None = None  # a controller
    method: str | None = None  # its `method_fingerprint`
    split: str | None = None
    unconfirmed_seed: bool | None = None  # it may be the same training as another seed of its entry
    trained_for_other: list[str] | None = None  # parameters or inputs
    curve: list[tuple[Annotated[int, Field(ge=0)], Total]] | None = None  # steps, and the score on validation
    uses_model: bool | None = None

    added = ("uses_model", "method", "split", "unconfirmed_seed", "trained_for_other", "curve")

    @property
    def used_the_model(self) -> bool | None:
        """Whether it used the model, or None if that is not stated. An agent of `train` has a `task`."""
        return bool(self.uses_model or self.builds_on) if self.task else self.uses_model


class ResultFile(Stored):
    """What one result file holds."""

    format: int = FORMAT
    name: Annotated[str, Field(min_length=1)]
    training: Training | None
    information: Literal["causal", "foresight", "ceiling", "hindsight"]
    fingerprint: str
    conditions: Conditions
    seconds_per_decision: Total
    versions: dict[str, str]
    returns: list[Total]
    violations: list[Total]
    behaviour: list[Total] | None = None  # of the system
    step_digest: str | None = None  # where the behaviour may miss a change
    monthly_costs: list[Total] | None = None  # the part of each cost that a bill charges by the month
    wear_costs: list[Total] | None = None  # the part that is on no bill
    cycles: list[Total] | None = None
    saw_these_days: bool | None = None  # the policy was trained or fitted on inputs of these episodes
    score_withheld: bool | None = None  # for that reason, as the user did not ask for all days
    fitted_on_synthetic: bool | None = None  # although these inputs are measured
    reached: list[Total] | None = None  # for hindsight, the returns of its plans when they are played
    starts: list[int] | None = None  # for the ceiling, where each episode lies in inputs that they all share
    interface: Literal["simple", "full", "own"] | None = None  # a built-in controller has none
    wrappers: list[str] | None = None
    view: Literal["own", "broadcast", "common", "negotiated", "central"] = "central"
    messages: Annotated[Total, Field(ge=0)] | None = None  # of the mean unit in the mean step

    added = (
        *("behaviour", "step_digest", "monthly_costs", "saw_these_days", "score_withheld"),
        *("fitted_on_synthetic", "reached", "interface", "wrappers", "messages"),
        *("wear_costs", "cycles", "starts"),
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.fingerprint != self.conditions.fingerprint:
            raise ValueError("its fingerprint is not that of its conditions")
        if not len(self.returns) == len(self.violations) == self.conditions.episodes:
            raise ValueError(f"it does not hold {self.conditions.episodes} episodes")
        return self

    @property
    def key(self) -> Key:
        return result_key(self.fingerprint, self.name, self.training)

    def path_in(self, folder: Path) -> Path:
        """Give the path of its file. A name never decides the folder, and two names never share a file."""
        stem = re.sub(r"[^a-z0-9+-]+", "_", self.name.lower())[:60]
        if stem != self.name:
            stem += f".{digest(self.name)[:8]}"
        if self.training is not None:
            stem += f".seed{self.training.seed}"
        return folder / self.conditions.folder_name / f"{stem}{SUFFIX}"

    def save(self, folder: Path) -> None:
        fields = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in self.model_dump().items())
        text = "{\n" + ",\n".join(fields) + "\n}\n"  # a line for each field, for short diffs
        write_atomically(self.path_in(folder), text.encode())


def result_key(fingerprint: str, name: str, training: Training | None) -> Key:
    """Give what no two results in a folder may share."""
    return fingerprint, name, None if training is None else training.seed


@cache
def package_versions() -> dict[str, str]:
    """List the versions of the packages that decide a result."""
    ours = {"storagegym": VERSION, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in PACKAGES}


def read_result(path: Path) -> ResultFile:
    """Read a result file of any format in today's form, or refuse a damaged one."""
    try:
        content = json.loads(path.read_bytes())
        version = content.get("format") if isinstance(content, dict) else None
        if version in range(1, FORMAT + 1):
            return ResultFile.model_validate(content if version == FORMAT else upgrade_result(content))
        problem = f"its format is {version!r:.20}, and this version of storagegym reads up to {FORMAT}"
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        problem = f"{where}: {first['msg']}" if where else first["msg"].removeprefix("Value error, ")
    except (RecursionError, ValueError):
        problem = "it is not whole JSON"
    except (AttributeError, KeyError, TypeError) as error:
        problem = f"a field is missing or wrong: {error}"
    except OSError as error:
        problem = str(error.strerror)
    raise InputError(f"{path} cannot be used as a result ({problem}). Evaluate it again, or delete it.")


def read_results(folder: Path) -> dict[Key, ResultFile]:
    """Read the results in a folder and below it."""
    return locate_results(folder)[0]


def locate_results(folder: Path, skip: Path | None = None) -> tuple[dict[Key, ResultFile], dict[Key, Path]]:
    """Read the results in a folder and below it, with their paths. A damaged one is named and left out."""
    records: dict[Key, ResultFile] = {}
    paths: dict[Key, Path] = {}
    for path in sorted(folder.rglob(f"*{SUFFIX}")):
        if skip is not None and skip.resolve() in path.resolve().parents:
            continue
        try:
            record = read_result(path)
        except InputError as error:
            warnings.warn(str(error), stacklevel=2)
            continue
        first = paths.setdefault(record.key, path)
        if records.setdefault(record.key, record).returns != record.returns:
            warnings.warn(
                f"{path} is left out: it has the name, seed and task of {first}, with other returns. "
                "Evaluate one of them under another name.",
                stacklevel=2,
            )
    return records, paths
