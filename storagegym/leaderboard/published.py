"""The published results, which come with the package."""

from pathlib import Path

from storagegym.core.task import TaskDefinition
from storagegym.stored.conditions import Conditions
from storagegym.stored.results import SUFFIX, ResultFile, read_result

CEILING = "ceiling"
_PACKAGE = Path(__file__).parents[1]
# A wheel holds the repository's folder `results`.
FOLDER = _PACKAGE / "results" if (_PACKAGE / "results").is_dir() else _PACKAGE.parent / "results"


def published_entries(conditions: Conditions) -> list[ResultFile]:
    """Read the published results of exactly these episodes, without the ceiling."""
    paths = sorted((FOLDER / conditions.folder_name).glob(f"*{SUFFIX}"))
    return [read_result(path) for path in paths if path.name != f"{CEILING}{SUFFIX}"]


def published_conditions(task: TaskDefinition) -> list[Conditions]:
    """List the published tables of a task, on its built-in inputs and on measured ones."""
    paths = sorted(FOLDER.glob(f"{task.name.replace('/', '-')}-*/idle{SUFFIX}"))
    return [one for path in paths if (one := read_result(path).conditions).task == task]


def published_ceiling(conditions: Conditions) -> ResultFile | None:
    """Read the ceiling of these episodes, if they are among those of an unchanged open task."""
    task = conditions.task
    whole = conditions.model_copy(update={"seed": task.seed, "episodes": task.episodes})
    path, first = FOLDER / whole.folder_name / f"{CEILING}{SUFFIX}", conditions.seed - task.seed
    if not (path.is_file() and 0 <= first <= task.episodes - conditions.episodes):
        return None
    ceiling, part = read_result(path), slice(first, first + conditions.episodes)
    lists = {"returns": ceiling.returns, "violations": ceiling.violations, "starts": ceiling.starts}
    own = {name: values and values[part] for name, values in lists.items()}
    return ceiling.model_copy(update={**own, "conditions": conditions, "fingerprint": conditions.fingerprint})


def is_built_in(result: ResultFile) -> bool:
    """Tell whether a result is that of a built-in controller, or of hindsight."""
    return result.training is None and result.interface is None


def beside(own: list[ResultFile], published: list[ResultFile]) -> list[ResultFile]:
    """Pick the published results that a table lacks. One whose name another entry has is renamed."""

    def entry(results: list[ResultFile], name: str) -> dict[object, list[float]]:
        return {one.key: one.returns for one in results if one.name == name}

    added = []
    for one in published:
        if not (namesakes := [other for other in own if other.name == one.name]):
            added.append(one)
        elif entry(own, one.name) != entry(published, one.name) and not is_built_in(namesakes[0]):
            added.append(one.model_copy(update={"name": f"{one.name} (published)"}))
    return added
