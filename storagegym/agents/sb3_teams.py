"""Independent PPO: each group of a team has its own model, to which the other groups are a part of the world.

The groups take turns, a rollout each. While one learns, the others act as their present networks would.
"""

from collections.abc import Callable
from typing import Any, ClassVar

from storagegym.agents.recipes import Recipe
from storagegym.agents.sb3 import Sb3Learner, model_on, network_of, one_thread, restore, snapshot
from storagegym.core.system import System
from storagegym.stored.network import TeamNetwork, part_of, prefixed
from storagegym.wrappers.teams.sb3 import AgentRows
from storagegym.wrappers.teams.seating import Seating
from storagegym.wrappers.teams.vector import TeamVectorEnv


class Sb3TeamLearner:
    """The learner `ppo` for a team."""

    packages: ClassVar[tuple[str, ...]] = Sb3Learner.packages

    def __init__(self, system: System[Any], recipe: Recipe, seed: int, first_seed: int, cores: int) -> None:
        self.recipe, self.first_seed = recipe, first_seed
        options: dict[str, Any] = {
            "autoreset_mode": "same_step",
            "stagger": True,
            "wrappers": recipe.wrappers,
        }
        self.rows = {
            name: AgentRows(TeamVectorEnv(system, recipe.n_envs, recipe.sees, **options), name, itemise=False)
            for name in Seating(system, recipe.wrappers, recipe.sees).groups
        }
        with one_thread():
            self.models = {name: model_on(rows, recipe, seed) for name, rows in self.rows.items()}
        for name, model in self.models.items():  # so every group has as many updates
            model.batch_size *= self.rows[name].agents

    @property
    def steps(self) -> int:
        """The number of steps of whole teams."""
        return sum(int(model.num_timesteps) // self.rows[name].agents for name, model in self.models.items())

    def learn(self, on_progress: Callable[[], None]) -> None:
        for turn, model in enumerate(self.models.values()):
            model.get_env().seed(self.first_seed + self.steps + turn * self.recipe.n_envs)
        while self.steps < self.recipe.steps:
            for name, model in self.models.items():
                self.rows[name].others = {
                    other: net for other, net in self.network().groups.items() if other != name
                }
                model.lr_schedule = self._learning_rate
                with one_thread():
                    model.learn(1, log_interval=None, reset_num_timesteps=False)  # one rollout
            on_progress()

    def _learning_rate(self, left_of_one_rollout: float) -> float:
        return self.recipe.learning_rate * max(1 - self.steps / self.recipe.steps, 0.0)

    def network(self) -> TeamNetwork:
        return TeamNetwork({name: network_of(model) for name, model in self.models.items()})

    def snapshot(self) -> dict[str, Any]:
        return prefixed({f"team/{name}": snapshot(model) for name, model in self.models.items()})

    def restore(self, arrays: dict[str, Any]) -> None:
        for name, model in self.models.items():
            restore(model, part_of(arrays, f"team/{name}"))
