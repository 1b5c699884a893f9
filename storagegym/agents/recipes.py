"""The wrappers and settings that a task is trained with. Each system registers its own."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from gymnasium.spaces import Discrete

from storagegym.agents.learners import algorithm
from storagegym.baselines.catalog import make_controller
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.tasks.registry import DEFAULT_ALGORITHM, registration_of
from storagegym.wrappers import (
    DiscreteGrid,
    DiscreteModes,
    EnergyLevels,
    Features,
    Residual,
    Wrapper,
)
from storagegym.wrappers.interfaces import PLAIN_WRAPPERS, interface_of
from storagegym.wrappers.spelling import field_values
from storagegym.wrappers.stack import OWN, Stack, interface_name
from storagegym.wrappers.teams.seating import for_team

_SETTINGS = ("gamma", "learning_rate", "n_envs", "validation_episodes")  # the others are `options`


@dataclass(frozen=True)
class Recipe:
    """The wrappers and settings that `train` uses for one task. `register_system` takes them as `recipes`.

    Attributes:
        wrappers: The wrappers, the innermost first.
        steps: The length of training, in environment steps.
        gamma: The discount factor. `es` does not discount.
        validation_episodes: The number of episodes on which each checkpoint is compared.
        learning_rate: The learning rate at the start. It falls evenly to 0.
        algo: The algorithm that these settings are for.
        n_envs: The number of environments in the batch.
        options: The learner's other settings, such as keywords of the Stable-Baselines3 algorithm.
        view_options: Parameters that change only the observation, and that the agent needs.
        sees: The view of the team that is trained, or None for one central agent.

    Example:
        >>> from storagegym.building import Recipe
        >>> from storagegym.wrappers import RelativeReward
        >>> Recipe((RelativeReward(),), steps=500_000, gamma=0.99, validation_episodes=32).name
        'ppo'
    """

    wrappers: tuple[Wrapper, ...]
    steps: int
    gamma: float
    validation_episodes: int
    learning_rate: float = 3e-3
    algo: str = DEFAULT_ALGORITHM
    n_envs: int = 256
    options: Mapping[str, Any] = field(default_factory=dict)
    view_options: Mapping[str, Any] = field(default_factory=dict)
    sees: str | None = None

    @property
    def builds_on(self) -> str | None:
        """The controller under a `Residual`, or None."""
        return next((str(one.controller) for one in self.wrappers if isinstance(one, Residual)), None)

    @property
    def name(self) -> str:
        """The agent's name, which says if it builds on a controller, is a team, or has an id's interface."""
        name = f"{self.algo}+{self.builds_on}" if self.builds_on else self.algo
        interface = interface_name(self.wrappers)
        if self.sees is not None:
            return f"{name}-{self.sees}"
        return name if interface == OWN else f"{name}-{interface}"

    def with_settings(self, changes: Mapping[str, Any]) -> "Recipe":
        """Change some settings. Of one that is a mapping, only the given keys change."""
        if not isinstance(changes, Mapping):
            raise InputError(
                f'settings cannot be {changes!r:.60}: use a mapping, such as {{"learning_rate": 0.001}}.'
            )
        fields = type(self.settings).model_fields
        merged = {
            name: {**old, **value}
            if isinstance(old := self.options.get(name), Mapping) and isinstance(value, Mapping)
            else value
            for name, value in changes.items()
        }
        checked = replace(self, options={**self.options, **merged}).settings.model_dump(include=set(merged))
        try:
            json.dumps(checked)
        except TypeError as error:
            raise InputError(
                f"An agent stores its settings, so they must be numbers, text, lists or mappings ({error})."
            ) from None
        own = {name: checked.pop(name) for name in _SETTINGS if name in checked and name in fields}
        return replace(self, options={**self.options, **checked}, **own)

    def suited(self, is_the_tasks_own: bool) -> "Recipe":
        """Add the settings that the learner derives from the run. What a task's own recipe states stays."""
        derived = type(self.settings).suited_to(self.steps, self.sees is None and self.builds_on is None)
        stated = {*self.options, *_SETTINGS} if is_the_tasks_own else set()
        return self.with_settings({name: value for name, value in derived.items() if name not in stated})

    @property
    def settings(self) -> Any:
        """The settings as an object of the learner's `Settings` class, which has checked them."""
        kind = algorithm(self.algo).part("settings")
        own = {
            one.name: value
            for one, value in field_values(self)
            if one.name in _SETTINGS and one.name in kind.model_fields
        }
        return kind.checked(self.algo, {**own, **self.options})


def ppo_options(
    n_steps: int = 16, log_std_init: float = -1.0, width: int = 32, **options: Any
) -> dict[str, Any]:
    """Give keywords of SB3's PPO that suit a large batch and a small network."""
    network = {"net_arch": [width, width], "log_std_init": log_std_init, "optimizer_kwargs": {"fused": True}}
    usual = {"n_steps": n_steps, "batch_size": 1024, "n_epochs": 4, "gae_lambda": 0.8}
    return {**usual, "policy_kwargs": network, **options}


# For a task that has none. It knows nothing of any task.
PLAIN = Recipe(PLAIN_WRAPPERS, 1_000_000, 0.99, 64, options=ppo_options(n_steps=32))


def es_recipe(
    *wrappers: Wrapper,
    steps: int = 200_000_000,
    noise: float = 0.015,
    view: Mapping[str, Any] | None = None,
    **params: Any,
) -> Recipe:
    """Make a recipe for the evolution strategy. `params` change the system in training alone."""
    options = {"hidden": 16, "noise": noise, "choice_noise": 0.1, "params": params}
    return Recipe(wrappers, steps, 1.0, 128, 0.5, "es", 256, options, view or {})


def wrapped_as(recipe: Recipe, system: System[Any], wrappers: tuple[Wrapper, ...]) -> Recipe:
    """Put the wrappers of an id or an environment in place of a recipe's, if there are any."""
    own = replace(recipe, wrappers=wrappers or recipe.wrappers)
    if interface_name(wrappers) != OWN:  # its scales are those of one observation, and of one system
        options = {name: value for name, value in own.options.items() if name != "params"}
        own = replace(own, options=options, view_options={})
        kind = "discrete" if isinstance(Stack(system, wrappers).action_space, Discrete) else "continuous"
        if algorithm(recipe.algo).action not in ("any", kind):
            raise InputError(
                f"{recipe.algo} cannot learn the {kind} action of this id. Train it on the task's name, "
                f"{system.task.name}, which gives it an action that it can learn."
            )
    if recipe.builds_on not in (None, own.builds_on):
        raise InputError(
            f"This environment's wrappers replace the recipe's. Leave out residual, and put "
            f"Residual({recipe.builds_on!r}) first among them."
        )
    return own


def plain_ppo(system: System[Any]) -> Recipe:
    """Give PPO's recipe for a task that has none, with a warning."""
    _warn_of_plain(system, "ppo")
    return PLAIN


def plain_es(system: System[Any]) -> Recipe:
    """Give the recipe of `es` for a task that has none, with a warning."""
    _warn_of_plain(system, "es")
    return es_recipe(Features(harmonics=3))


def _warn_of_plain(system: System[Any], algo: str) -> None:
    warnings.warn(
        f"{system.task.name} has no recipe for {algo}, so it is trained with a plain one, and the agent may "
        f'be weak. Register one, as in recipes={{"{system.task.kind}/{algo}": Recipe(...)}}.',
        stacklevel=2,
    )


def off_policy(system: System[Any]) -> Recipe:
    """Make a recipe with PPO's wrappers and discount, and settings that are not tuned."""
    options = {
        "batch_size": 256,
        "buffer_size": 300_000,
        "learning_starts": 2_000,
        "train_freq": 1,
        "policy_kwargs": {"net_arch": [64, 64]},
    }
    recipe = recipe_for(system)
    return replace(recipe, options=options, learning_rate=1e-3, n_envs=32, steps=500_000)


def q_learning(system: System[Any]) -> Recipe:
    """Make the off-policy recipe for DQN."""
    recipe, exploring = off_policy(system), {"target_update_interval": 4_000, "exploration_fraction": 0.3}
    return replace(recipe, options={**recipe.options, **exploring}, steps=1_500_000)


def tasks_recipe(system: System[Any], algo: str, sees: str | None) -> Recipe | None:
    """Look up the recipe that is registered for a task and a learner."""
    key, kinds = algo if sees is None else f"{algo}-team", [system.task.kind, system.task.base]
    recipe: Recipe | None = registration_of(system).recipe_of(system, key, kinds)
    return recipe


def recipe_for(
    system: System[Any],
    algo: str = DEFAULT_ALGORITHM,
    residual: str | None = None,
    sees: str | None = None,
) -> Recipe:
    """Give the task's recipe, or else the learner's own, with the kind of action that the learner needs."""
    entry = algorithm(algo)
    if sees is not None:
        entry.learner_for(sees)  # refuses one that trains no teams
        if residual is not None:
            raise InputError("A team cannot build on a controller, which sees more. Leave out residual.")
        system = for_team(system, sees)
    given = tasks_recipe(system, algo, sees) or entry.part("recipe")
    recipe: Recipe = given(system) if callable(given) else given
    if sees is not None:
        recipe = replace(recipe, sees=sees, view_options={**recipe.view_options, **system.team_options})
    wrappers = list(recipe.wrappers)
    if residual is not None or entry.action == "continuous":
        wrappers = [wrapper for wrapper in wrappers if not isinstance(wrapper, DiscreteModes)]
    if residual is not None:
        wrappers = [wrapper for wrapper in wrappers if not isinstance(wrapper, EnergyLevels)]
        wrappers.insert(0, Residual(residual))
        recipe = replace(recipe, view_options=make_controller(residual, system).view_options)
        if "params" in recipe.options:  # a controller is built for the system as it is
            recipe = replace(recipe, options={**recipe.options, "params": {}})
    if entry.action == "discrete" and not any(
        isinstance(one, DiscreteModes | DiscreteGrid) for one in wrappers
    ):
        wrappers.append(DiscreteGrid())
    return replace(recipe, wrappers=tuple(wrappers), algo=algo)


def jax_ppo(system: System[Any]) -> Recipe:
    """Make the recipe of `jax-ppo`, which looks about a day ahead."""
    seen, wrappers = interface_of(system, "simple")
    gamma = round(1 - 1 / max(system.params.slots_per_day, 2), 4)
    return Recipe(tuple(wrappers), 10_000_000, gamma, 64, view_options=seen.params.view())


def apg(system: System[Any]) -> Recipe:
    """Make the recipe of `apg`. A choice has no gradient, so it then takes the whole action."""
    seen, wrappers = interface_of(system, "simple")
    if isinstance(Stack(seen, wrappers).action_space, Discrete):
        seen, wrappers = interface_of(system, "full")
    return Recipe(tuple(wrappers), 10_000_000, 1.0, 64, 0.01, n_envs=32, view_options=seen.params.view())
