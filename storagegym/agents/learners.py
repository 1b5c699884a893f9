"""What a learning algorithm gives `train`, and the table of those that are registered."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, get_args

from storagegym._util.names import complete_registrations, label_of, resolved
from storagegym.errors import InputError, MissingExtraError

if TYPE_CHECKING:
    from storagegym.agents.recipes import Recipe
    from storagegym.agents.settings import Settings
    from storagegym.core.system import System
    from storagegym.stored.network import Network, TeamNetwork

OVERSHOOT = 1.1  # of a budget of steps, because a learner finishes its last rollout
Action = Literal["any", "continuous", "discrete"]


class Learner(Protocol):
    """One run of a learning algorithm. `train` adds validation, checkpoints, the curve and the saved agent.

    Args:
        system: The system on the training split.
        recipe: The wrappers, the number of steps and the settings. `recipe.settings` has them checked.
        seed: The training seed.
        first_seed: The first of the 2⁴⁰ environment seeds that belong to this run.
        cores: How many cores it may use. This is 1, unless it was registered with `shares_cores`.

    Attributes:
        packages: The installed packages whose versions the agent records.

    Example:
        >>> from storagegym.agents.evolution import Evolution
        >>> from storagegym.building import Learner
        >>> learner: type[Learner] = Evolution
    """

    packages: ClassVar[tuple[str, ...]]

    def __init__(
        self, system: "System[Any]", recipe: "Recipe", seed: int, first_seed: int, cores: int
    ) -> None: ...

    @property
    def steps(self) -> int:
        """The number of environment steps so far."""

    def learn(self, on_progress: Callable[[], None]) -> None:
        """Go on until `steps` reaches `recipe.steps`, and call `on_progress` after each update."""

    def network(self) -> "Network | TeamNetwork":
        """Give a copy of the present policy, which acts under the recipe's wrappers."""

    def snapshot(self) -> dict[str, Any]:
        """Give all that is needed to go on after an interruption, as NumPy arrays by name."""

    def restore(self, arrays: dict[str, Any]) -> None:
        """Go on from a snapshot. `arrays` also holds names that belong to `train`."""


@dataclass(frozen=True)
class Algorithm:
    """What `register_learner` was given."""

    name: str
    parts: dict[str, Any]
    action: Action
    shares_cores: bool
    uses_model: bool = False

    def part(self, name: str) -> Any:
        """Give a registered part, and import it if it was named as text."""
        return resolved(self.parts[name])

    def learner_for(self, sees: str | None) -> type[Learner]:
        """Give the class that trains a central agent, or with `sees` a team."""
        if sees is not None and self.parts["team"] is None:
            able = " or ".join(name for name, other in ALGORITHMS.items() if other.parts["team"])
            raise InputError(f"{self.name} cannot train a team. Leave out sees, or use {able}.")
        try:
            learner: type[Learner] = self.part("learner" if sees is None else "team")
        except MissingExtraError as error:
            raise MissingExtraError(f'{error}. Or use the algorithm "es", which needs no extra.') from error
        if missing := sorted({"packages", "learn", "network", "snapshot", "restore"} - {*dir(learner)}):
            raise InputError(f"The learner {self.name} lacks {', '.join(missing)}. See building.Learner.")
        return learner


ALGORITHMS: dict[str, Algorithm] = {}


def register_learner(
    name: str,
    learner: "type[Learner] | str",
    recipe: "Recipe | Callable[[System[Any]], Recipe] | str",
    *,
    settings: "type[Settings] | str" = "storagegym.agents.settings:Settings",
    action: Action = "any",
    shares_cores: bool = False,
    team_learner: "type[Learner] | str | None" = None,
    uses_model: bool = False,
) -> None:
    """Make a learning algorithm known to `train`, as `algo=name`.

    A class, function or recipe may be named as text, `"module:name"`. It is then imported on first use.

    Args:
        name: The algorithm's name, which its agents have on the leaderboard.
        learner: A class with the members of `Learner`.
        recipe: Its `Recipe`, or a function that makes one from the system. A task's own recipe goes first.
        settings: A subclass of `Settings`, which declares the `options` of its recipes.
        action: Whether it learns only a `"continuous"` or a `"discrete"` action, or `"any"`.
        shares_cores: Whether one run can use several cores.
        team_learner: The class that trains a team with the view `recipe.sees`, if it can train one.
        uses_model: Whether it calls the system's physics itself, which the leaderboard then says.

    Example:
        >>> from storagegym.building import Recipe
        >>> from storagegym.wrappers import RelativeReward
        >>> recipe = Recipe((RelativeReward(),), steps=100_000, gamma=0.99, validation_episodes=16)
        >>> storagegym.register_learner("mine", "my_package.learning:MyLearner", recipe)
    """
    if not (isinstance(name, str) and name.replace("-", "_").isidentifier()):
        raise InputError(f"A learner cannot have the name {name!r}. Use plain letters, digits and hyphens.")
    if action not in get_args(Action):
        raise InputError(f'action cannot be {action!r}: use "any", "continuous" or "discrete".')
    # A notebook's cell may run twice, and then registers a new class of the same name.
    if name in ALGORITHMS and label_of(ALGORITHMS[name].parts["learner"]) != label_of(learner):
        raise InputError(f"A learner named {name!r} is already registered. Use another name.")
    parts = {"learner": learner, "recipe": recipe, "settings": settings, "team": team_learner}
    ALGORITHMS[name] = Algorithm(name, parts, action, shares_cores, uses_model)


def algorithm(name: str) -> Algorithm:
    """Find a registered learner by its name."""
    complete_registrations()
    if name not in ALGORITHMS:
        raise InputError(f"There is no algorithm {name!r}. Use one of: {', '.join(ALGORITHMS)}.")
    return ALGORITHMS[name]
