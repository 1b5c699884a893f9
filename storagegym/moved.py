"""The import paths and names of earlier releases, which lead to today's. Nothing in the package uses them."""

import importlib
import pkgutil
import re
import sys
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from storagegym import registry

_SYSTEM = "(home|aggregator|dispatch|neighborhood)"
MODULES = {
    r"(scoring|leaderboard)\.cache": "baselines.bounds",
    r"envs\.given": "envs.unwrap",
    r"envs\.trial": "envs.dry_run",
    r"envs\.short_data": "envs.splits",
    r"(systems\.neighborhood\.baselines|baselines\.neighborhood)\.homes": "systems.neighborhood.homes",
    rf"envs\.{_SYSTEM}": r"systems.\1.system",
    rf"envs\.{_SYSTEM}\.(\w+)": r"systems.\1.\2",
    rf"baselines\.{_SYSTEM}(\.\w+)?": r"systems.\1.baselines\2",
    rf"reproduce\.{_SYSTEM}": r"systems.\1.experiments",
    r"reproduce(\.experiment)?": "experiment",
    r"data\.layouts": "data.table_reader",
    r"agents\.checkpoint": "agents.sb3",
    r"envs\.registry|leaderboard\.tasks": "registry",
    r"leaderboard\.(evaluation|policies)": r"scoring.\1",
    r"leaderboard\.contest": "leaderboard.comparison",
    r"leaderboard\.entrants": "leaderboard.named",
}
PACKAGES = rf"(envs|baselines)\.{_SYSTEM}|reproduce"
# By today's module, the names that it no longer has.
NAMES = {
    "agents.policy": {"live_policy": "agents.adapt:live_policy"},
    "agents.saved": {"shipped_agent": "retired:shipped_agent"},
    "agents.training": {
        "learner_of": "retired:learner_of",
        **{name: f"agents.sb3:{name}" for name in ("build_model", "restore", "snapshot", "torch")},
    },
    "agents.recipes": {"RECIPES": "moved:RECIPES", "ALGORITHMS": "agents.learners:ALGORITHMS"},
    "cli.leaderboard": {"Request": "retired:Request"},
    "cli.ranking": {"show_ranking": "retired:show_ranking"},
    "data.clocks": {"may_change": "retired:may_change"},
    "data.numbers": {"is_numeric": "retired:is_numeric"},
    "data.table_reader": {"Layout": "retired:Layout"},
    "envs.drawing": {"draw": "retired:draw", "pixels": "retired:pixels"},
    "envs.sums": {"weighted_squares": "retired:weighted_squares"},
    "systems.home.inputs": {"build_source": "retired:build_source"},
    "systems.neighborhood.baselines.planning": {
        name: f"systems.neighborhood.plans:{name}" for name in ("as_actions", "plan_one")
    },
    "systems.neighborhood.experiments": {"Outcome": "systems.neighborhood.experiments.runs:Outcome"},
    "wrappers.multiagent": {"Seat": "envs.definition:Seat"},
    "data.tables": {
        "Table": "data.tables:RawTable",
        "from_rows": "data.header_row:from_rows",
        "kind": "data.sources:file_kind",
        **{
            name: f"data.file_rows:{name}"
            for name in ("CHUNK_CELLS", "HEAD_ROWS", "MAX_LINE", "Row", "Rows", "collect")
        },
    },
    "leaderboard.comparison": {
        "Contest": "leaderboard.comparison:Comparison",
        "run_contests": "leaderboard.comparison:run_comparisons",
    },
    "leaderboard.named": {
        "Entrant": "leaderboard.named:NamedPolicy",
        "import_policy": "scoring.names:import_policy",
    },
    "leaderboard.results": {"Record": "leaderboard.results:ResultFile"},
    "leaderboard.standings": {
        "Board": "leaderboard.standings:Ranking",
        **{
            name: f"leaderboard.across:{name}"
            for name in ("Aggregate", "Summary", "summarize", "PUBLISHED", "STRONGEST")
        },
    },
    "systems.home.tariffs": {
        name: f"systems.home.urdb:{name}" for name in ("is_record", "read_urdb", "kept_record")
    },
    "scoring.evaluation": {
        "Result": "scoring.evaluation:Evaluation",
        "hindsight_return": "retired:hindsight_return",
    },
    "systems.home.baselines.dp": {"Table": "systems.home.baselines.dp:Values"},
}
RECIPES: dict[str, Any] = {}  # by task; filled when it is first asked for


def __getattr__(name: str) -> Any:
    if name == "show_ranking":
        return pkgutil.resolve_name("storagegym.retired:show_ranking")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        package, _, short = name.partition(".")
        if package != "storagegym":
            return None
        if short in NAMES:
            spec: Any = PathFinder.find_spec(name, path)
            if spec is not None:
                spec.loader.create_module = lambda _: _with_old_names(ModuleType(name), NAMES[short])
            return spec
        for old, new in MODULES.items():
            if found := re.fullmatch(old, short):
                loader: Any = self
                origin, is_package = f"storagegym.{found.expand(new)}", bool(re.fullmatch(PACKAGES, short))
                return ModuleSpec(name, loader, origin=origin, is_package=is_package)
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, old: Any) -> None:
        new = importlib.import_module(old.__spec__.origin)
        if not hasattr(old, "__path__"):
            sys.modules[old.__name__] = new
            return
        vars(old).update({name: value for name, value in vars(new).items() if not name.startswith("__")})
        if ".baselines." in old.__name__:
            old.PUBLISHED = registry.registration(old.__name__.rpartition(".")[2]).published


def _with_old_names(module: ModuleType, names: dict[str, str]) -> ModuleType:
    def look_up(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        if name == "RECIPES" and not RECIPES:
            for task in registry.TASKS.values():
                if not task.preset:
                    with suppress(KeyError, TypeError):
                        RECIPES[task.name] = registry.registration(task.system_name).part("recipes")[
                            task.kind
                        ]
        return pkgutil.resolve_name(f"storagegym.{names[name]}")

    vars(module)["__getattr__"] = look_up
    return module


def register() -> None:
    """A system used to be a name in `ENV_IDS`, with a folder in envs/ and one in baselines/."""
    for name, env_id in list(registry.ENV_IDS.items()):
        if name not in registry.REGISTERED:
            controllers = f"storagegym.baselines.{name}"
            system = f"storagegym.envs.{name}:{name.title()}"
            parts = {"system": system, "solved": system, "recipes": _RecipesOf(name)}
            parts |= {
                "controllers": f"{controllers}:CONTROLLERS",
                "hindsight": f"{controllers}.hindsight:solve",
            }
            registry.install(registry.Registration(name, env_id, parts))
            with suppress(ImportError):  # its controllers may not be written yet
                published = importlib.import_module(controllers).PUBLISHED
                registry.install(registry.Registration(name, env_id, parts, published))


class _RecipesOf:
    def __init__(self, name: str) -> None:
        self.name = name

    def get(self, kind: str, default: Any) -> Any:
        return RECIPES.get(f"{self.name}/{kind}", default)


def keep_old_paths() -> None:
    sys.meta_path.insert(0, _Finder())
    registry.BEFORE_LOOKUP.append(register)
    vars(registry)["register"] = register
