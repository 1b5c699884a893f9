"""The registered systems, with their Gymnasium ids, controllers and tasks."""

import pkgutil
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium
from gymnasium.envs.registration import parse_env_id

from storagegym.aliases import Data, Prices, Recipes
from storagegym.errors import InputError

if TYPE_CHECKING:
    from storagegym.agents.recipes import Recipe
    from storagegym.baselines.controller import Controller
    from storagegym.baselines.hindsight import Plan
    from storagegym.envs.parameters import Parameters
    from storagegym.envs.system import System
    from storagegym.experiment import Report

FAMILIES = ("paper", "field", "measured")
OPEN, NEARLY_SOLVED = "open", "nearly solved"
GROUPS = (OPEN, NEARLY_SOLVED, "other", "measured")  # in the order of the leaderboard
DEFAULT_ALGORITHM = "ppo"
INPUTS = ("data", "prices", "data_options", "price_options")


@dataclass(frozen=True)
class Task:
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
        group: Where the leaderboard lists it on its own inputs: `"open"`, `"nearly solved"`, or by default
            among the other tasks.

    Example:
        >>> storagegym.Task("arbitrage", episodes=32, preset="volatile").name
        'arbitrage/volatile'
    """

    system_name: str
    measured: bool = False
    episodes: int = 64
    seed: int = 0
    preset: str | None = None
    summary: str = ""
    market: bool = False
    parameters: Mapping[str, Any] = field(default_factory=dict, hash=False, repr=False)
    each_once: bool = field(default=False, repr=False)
    spot_market: bool = field(default=False, repr=False)
    left_out: tuple[str, ...] = field(default=(), repr=False)
    pictured: bool = field(default=False, repr=False)
    group: str = field(default="other", repr=False, compare=False)

    @property
    def family(self) -> str:
        """The kind of question that the task asks: `"paper"`, `"field"` or `"measured"`."""
        return "field" if self.preset else "measured" if self.measured else "paper"

    @property
    def kind(self) -> str:
        """The part of the name after the slash, which is also the preset of its parameters."""
        return self.preset or self.family

    @property
    def name(self) -> str:
        """The system's name and the kind, with a slash between them."""
        return f"{self.system_name}/{self.kind}"

    @property
    def env_id(self) -> str | None:
        """The Gymnasium id that is ready to train on. A task that needs the user's data has none."""
        return None if self.measured else f"storagegym/{self.system_name}-{self.kind}-v0"

    @property
    def base(self) -> str:
        """The preset of the system from which its parameters start."""
        return str(self.parameters.get("preset", "paper")) if self.parameters else self.kind

    @property
    def scoring(self) -> dict[str, Any]:
        """The parameters that it has only where it is scored."""
        return {"split": "test"} | ({"each_once": True} if self.each_once else {})

    @property
    def takes_data(self) -> bool:
        """Whether the user may give it `data`."""
        return self.family != "paper"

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
        known = (kind or system_class(self.system_name).parameter_class).preset_data
        of_preset = {"data": known[self.base]} if self.base in known else {}
        return of_preset | {name: self.parameters[name] for name in INPUTS if name in self.parameters}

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
        kind = kind or system_class(self.system_name).parameter_class
        own = {name: value for name, value in self.parameters.items() if name not in INPUTS}
        return kind.from_keywords({**own, **changes, "preset": self.kind}, kind.defaults_of(self.base))

    def title(self, data: bool, prices: bool) -> str:
        """Name the task together with the inputs that are not its own.

        Args:
            data: Whether it runs on the user's load and solar.
            prices: Whether it runs on the user's prices.

        Returns:
            The name, as tables and pictures show it.

        Example:
            >>> storagegym.Task("home", preset="tou").title(data=True, prices=False)
            'home/tou on measured homes'
        """
        homes = " on measured homes" * (data and not self.measured)
        return self.name + homes + " with measured prices" * (prices and not self.market)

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
        if self.measured and data is None:
            raise InputError(f"The task {self.name} needs measured data. Pass it with data= or --data.")
        if not self.takes_data and data is not None:
            raise InputError(f"The task {self.name} takes no data. Use {self.system_name}/measured.")
        if self.parameters and self.parameters != task_of(self.system_name, self.kind).parameters:
            raise InputError(f"The task {self.name} has parameters of its own. Call register_task first.")
        if self.preset and params.setdefault("preset", self.preset) != self.preset:
            raise InputError(f"The task {self.name} has its own preset. Leave out preset.")
        return make_system(self.system_name, **params, data=data, prices=prices)


@dataclass(frozen=True)
class Registration:
    """What `register_system` was given. Parts that were named as text are imported when they are used."""

    name: str
    env_id: str
    parts: Mapping[str, Any]
    published: str | None = None
    tasks: Sequence[Task] = ()
    agents: Path | None = None

    def part(self, name: str) -> Any:
        return resolved(self.parts.get(name))

    def recipe_of(self, system: "System[Any]", algo: str, task: Task | None = None) -> "Recipe | None":
        """The task's own, or that of the preset that it starts from, or the system's for all its tasks."""
        task, recipes, keys = task or system.task, self.part("recipes") or {}, []
        for kind in (task.kind, task.base):
            keys += [f"{kind}/{algo}", *[kind] * (algo == DEFAULT_ALGORITHM)]
        found = (self.part(f"recipe {key}") or recipes.get(key, None) for key in (*keys, algo))
        given = next(filter(None, found), None)
        recipe: Recipe | None = given(system) if callable(given) else given
        return recipe


def resolved(given: Any) -> Any:
    """The object that `"module:name"` names, or the object itself."""
    return pkgutil.resolve_name(given) if isinstance(given, str) else given


REGISTERED: dict[str, Registration] = {}
ENV_IDS: dict[str, str] = {}
TASKS: dict[str, Task] = {}
BEFORE_LOOKUP: list[Callable[[], None]] = []  # these may register more systems


def register_system(
    system: "type[System[Any]] | str",
    env_id: str,
    *,
    controllers: "Mapping[str, type[Controller[Any]]] | str | None" = None,
    hindsight: "Callable[..., Plan] | str | None" = None,
    published: str | None = None,
    tasks: Sequence[Task] | None = None,
    recipes: "Recipes | str | None" = None,
    experiments: "Callable[..., Report] | str | None" = None,
    agents: str | Path | None = None,
) -> None:
    """Make a system known to Gymnasium, and to every function and command of storagegym.

    A class, function or mapping may be named as text, `"module:name"`. It is then imported on first use.
    A subclass of a registered system inherits what is left out here, except experiments and agents.

    Args:
        system: A subclass of `System`. Its short name is its own `name`, or else comes from the id.
        env_id: The Gymnasium id, such as `"me/Arbitrage-v0"`.
        controllers: `Controller` classes by name. Every system also has `idle` and `random`, and with any
            controller of its own, `schedule`.
        hindsight: `solve(system, inputs)`, which returns the optimal `Plan` of one episode. Without it,
            policies are ranked by cost and have no score.
        published: The name of the controller that the system's paper proposes.
        tasks: The system's tasks. By default it has one, `NAME/paper`, of 64 episodes.
        recipes: By kind of task, PPO's `Recipe` or a function that makes it from the system. Another
            algorithm's has the key `KIND/ALGO`, or `ALGO` if it serves all tasks. The task's id has the
            wrappers of PPO's recipe, or of one with the key `KIND/id`. For teams, `ALGO` is `es-team` or
            `ppo-team`.
        experiments: `reproduce(quick, data)`, which the `reproduce` command calls.
        agents: A folder of trained agents, each in `KIND/ALGO`, such as `paper/ppo`.

    Example:
        >>> class Cottage(storagegym.system_class("home")):
        ...     pass
        >>> storagegym.register_system(Cottage, "me/Cottage-v0")
        >>> gym.make("me/Cottage-v0").unwrapped.system.task.name
        'cottage/paper'
    """
    name = _short_name(system, env_id)
    parts: dict[str, Any] = {"controllers": controllers, "hindsight": hindsight, "recipes": recipes}
    parts = {part: given for part, given in parts.items() if given is not None}
    if hindsight is not None:
        parts["solved"] = system  # the class whose costs this solver knows
    if not isinstance(system, str):
        if (parent := _nearest(system.__mro__[1:])) is not None:
            parts = {**parent.parts, **parts}
            published = published or (parent.published if controllers is None else None)
            tasks = tasks or [replace(task, system_name=name, group="other") for task in parent.tasks]
        if isinstance(controllers, Mapping) and published not in (None, *controllers):
            raise InputError(f"published is {published!r}, which is none of the controllers. Name one.")
        system.name = name
    for task in tasks or ():
        _require_named(task)
    if any(task.system_name != name for task in tasks or ()):
        raise InputError(f"The tasks of {env_id} must have the system_name {name!r}.")
    parts |= {"system": system, "experiments": experiments}
    folder = None if agents is None else Path(agents)
    install(Registration(name, env_id, parts, published, tuple(tasks or [Task(name)]), folder))


def register_task(
    task: Task, recipes: "Mapping[str, Recipe | Callable[[Any], Recipe] | str] | None" = None
) -> None:
    """Add a task to a system that is registered. It has that system's controllers and hindsight solver.

    Args:
        task: The task. Its `preset` is its name, and its `parameters` say what it is.
        recipes: By algorithm, its `Recipe` or a function that makes one from the system. By default it has
            the recipes of the preset that it starts from.

    Example:
        >>> flat = {"preset": "tou", "tariff": 0.25}
        >>> storagegym.register_task(storagegym.Task("home", preset="flat", parameters=flat))
        >>> storagegym.evaluate("self-consumption", "home/flat", episodes=2).system.params.tariff
        (0.25,)
    """
    if not isinstance(task, Task):
        raise InputError(f"{task!r:.60} is not a task. Make one with storagegym.Task.")
    _require_named(task)
    entry = registration(task.system_name)
    if task.system_name != entry.name:
        raise InputError(f"A task of {entry.env_id} must have the system_name {entry.name!r}.")
    earlier = TASKS.get(task.name)
    if earlier is not None and not earlier.parameters:  # one with parameters is a notebook's, which may rerun
        raise InputError(
            f"The task {task.name} is already registered. Give yours another preset as its name."
        )
    own = {f"recipe {task.kind}/{algo}": recipe for algo, recipe in (recipes or {}).items()}
    tasks = (*(other for other in entry.tasks if other.name != task.name), task)
    install(replace(entry, parts={**entry.parts, **own}, tasks=tasks))


def _require_named(task: Task) -> None:
    if task.group not in GROUPS:
        raise InputError(f"A task cannot have the group {task.group!r}. Use one of: {', '.join(GROUPS)}.")
    named = task.preset not in (None, *FAMILIES) and re.fullmatch(r"\w[\w-]*", str(task.preset))
    if task.parameters and not named:
        raise InputError(
            f"A task with parameters cannot have the preset {task.preset!r}. Give it a name of plain letters."
        )


def _short_name(system: Any, env_id: str) -> str:
    if not isinstance(system, str) and not (isinstance(system, type) and hasattr(system, "assemble")):
        raise InputError(f"{system!r:.60} is not a subclass of System. Pass the class, not an object of it.")
    try:
        name = str(getattr(system, "__dict__", {}).get("name") or parse_env_id(env_id)[1].lower())
        parse_env_id(env_id)
    except (gymnasium.error.Error, TypeError):
        raise InputError(f"{env_id!r} is not a Gymnasium id. Write it like 'me/Arbitrage-v0'.") from None
    if not name.replace("-", "_").isidentifier():
        raise InputError(f"A system cannot have the name {name!r}. Give its class a `name` of plain letters.")
    for other in REGISTERED.values():
        # A notebook's cell may run twice, and then registers a new class of the same name.
        again = (other.name, other.env_id, label_of(other.parts["system"])) == (
            name,
            env_id,
            label_of(system),
        )
        if (other.name == name or other.env_id == env_id) and not again:
            raise InputError(
                f"{other.env_id} is already registered, with the name {other.name!r}. "
                "Use another id, and give your class a `name` of its own."
            )
    return name


def label_of(system: Any) -> str:
    """The name of a class or function, also where it is given as text."""
    return system.rpartition(":")[2] if isinstance(system, str) else str(getattr(system, "__name__", ""))


def install(entry: Registration) -> None:
    """Also how a worker process learns of a system that a script registered."""
    REGISTERED[entry.name], ENV_IDS[entry.name] = entry, entry.env_id
    TASKS.update({task.name: task for task in entry.tasks})
    for task in sorted(TASKS.values(), key=lambda task: FAMILIES.index(task.family)):
        TASKS[task.name] = TASKS.pop(task.name)
    _offer(entry.env_id, "envs.single:StorageEnv", "envs.vector:StorageVectorEnv", system=entry.name)
    for task in entry.tasks:
        if task.env_id is not None:
            _offer(
                task.env_id, "wrappers.task_envs:TaskEnv", "wrappers.task_envs:TaskVectorEnv", task=task.name
            )


def _offer(env_id: str, single: str, vector: str, **kwargs: str) -> None:
    """Give Gymnasium this id, in place of any earlier one. The classes are named within the package."""
    gymnasium.registry.pop(env_id, None)
    gymnasium.register(
        env_id, entry_point=f"storagegym.{single}", vector_entry_point=f"storagegym.{vector}", kwargs=kwargs
    )


def task_with_id(env_id: Any) -> Task | None:
    complete_registrations()
    bare = env_id.rpartition(":")[2] if isinstance(env_id, str) else ""  # Gymnasium's "module:id"
    return next((task for task in TASKS.values() if task.env_id == bare), None)


def complete_registrations() -> None:
    for complete in BEFORE_LOOKUP:
        complete()


def _known(env_id: Any) -> Registration | None:
    complete_registrations()
    bare = env_id.rpartition(":")[2] if isinstance(env_id, str) else None  # Gymnasium's "module:id"
    return next((entry for entry in REGISTERED.values() if bare in (entry.name, entry.env_id)), None)


def _nearest(classes: Sequence[type]) -> Registration | None:
    return next(filter(None, (_known(vars(one).get("name")) for one in classes)), None)


def registration(system: "str | System[Any]") -> Registration:
    """By id or short name. A system has that of its nearest registered class, or else an empty one."""
    if not isinstance(system, str):
        return _nearest(type(system).__mro__) or Registration(system.name, "", {"system": type(system)})
    if (entry := _known(system)) is None:
        raise InputError(
            f"There is no environment {system!r}. Use one of: {', '.join(ENV_IDS.values())}, "
            "or a task's id from `storagegym list`. "
            "A system of your own must be registered, or installed as a plug-in."
        )
    return entry


def system_name(env_id: str) -> str:
    """The short name for an environment id, or for the short name itself."""
    return registration(env_id).name


def system_class(env_id: str) -> "type[System[Any]]":
    """Find the class of a registered system, for example to write a subclass of it.

    Args:
        env_id: The system's Gymnasium id or short name.

    Returns:
        The subclass of `System`.

    Example:
        >>> Home = storagegym.system_class("storagegym/Home-v0")
        >>> Home(capacity_kwh=6).params.capacity_kwh
        6.0
    """
    found: type[System[Any]] = registration(env_id).part("system")
    return found


def make_system(env_id: str, **options: Any) -> "System[Any]":
    return system_class(env_id)(**options)


def is_task_name(name: str) -> bool:
    """Whether it is a system's name and a kind, and not an id."""
    return _known(name) is None and name.partition("/")[0] in REGISTERED


def find_task(name: str | Task, data: Any = None) -> Task:
    """A system's name or id alone means its paper task, or its measured one if there is `data`."""
    if isinstance(name, Task):
        return name
    if task := task_with_id(name):
        return task
    if (entry := _known(name)) is not None:
        return task_of(entry.name, None, data is not None)
    if name.endswith("/measured") and is_task_name(name):
        return task_of(name.partition("/")[0], "measured")
    if name not in TASKS:
        raise InputError(
            f"There is no task {name!r}. Install its plug-in, or use one of: {', '.join(TASKS)}."
        )
    return TASKS[name]


def tasks_of_group(name: str | Task) -> list[Task]:
    """Those of the group that a name stands for, such as `open`, or none."""
    return [task for task in TASKS.values() if task.group == name and name in (OPEN, NEARLY_SOLVED)]


def task_of(name: str, kind: str | None, has_data: bool = False) -> Task:
    """Without a `kind`, the data decides. A preset that has no task gets one of the default size."""
    kind = kind or ("measured" if has_data else "paper")
    preset = None if kind in ("paper", "measured") else kind
    return TASKS.get(f"{name}/{kind}") or Task(name, measured=kind == "measured", preset=preset)


def default_tasks(has_data: bool) -> list[Task]:
    """Those of a leaderboard that names none."""
    return [task for task in TASKS.values() if not task.preset and (has_data or not task.measured)]
