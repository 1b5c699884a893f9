"""The wrappers and settings that each task is trained with. They were chosen on the validation split."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from storagegym.baselines.catalog import make_controller
from storagegym.envs.system import System
from storagegym.errors import InputError
from storagegym.wrappers import (
    DiscreteGrid,
    DiscreteModes,
    Features,
    Fleet,
    RelativeReward,
    Residual,
    StorageOnly,
    Wrapper,
)

ALGORITHMS = ("ppo", "sac", "td3", "dqn")


@dataclass(frozen=True)
class Recipe:
    wrappers: tuple[Wrapper, ...]
    steps: int
    gamma: float
    validation_episodes: int
    learning_rate: float = 3e-3  # at the start; it falls evenly to 0
    algo: str = "ppo"
    n_envs: int = 256
    options: Mapping[str, Any] = field(default_factory=dict)  # further keywords of the SB3 algorithm
    view_options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def builds_on(self) -> str | None:
        return next((wrapper.controller for wrapper in self.wrappers if isinstance(wrapper, Residual)), None)

    @property
    def name(self) -> str:
        """An agent that builds on a controller says so in its name."""
        return f"{self.algo}+{self.builds_on}" if self.builds_on else self.algo


def _ppo(n_steps: int = 16, log_std_init: float = -1.0, width: int = 32, **options: Any) -> dict[str, Any]:
    network = {"net_arch": [width, width], "log_std_init": log_std_init, "optimizer_kwargs": {"fused": True}}
    usual = {"n_steps": n_steps, "batch_size": 1024, "n_epochs": 4, "gae_lambda": 0.8}
    return {**usual, "policy_kwargs": network, **options}


RECIPES = {
    "home/paper": Recipe(
        (
            DiscreteModes(),
            Features(harmonics=6),
            RelativeReward(energy_price=0.07, energy_slope=0.01, settling_slots=48, throughput_price=0.013),
        ),
        steps=1_200_000,
        gamma=0.99,
        validation_episodes=128,
        options=_ppo(n_steps=32, ent_coef=0.01),
    ),
    "home/measured": Recipe(
        (
            DiscreteModes(),
            Features(harmonics=6),
            RelativeReward(energy_price=0.06, energy_slope=0.004, settling_slots=48, throughput_price=0.006),
        ),
        steps=3_000_000,
        gamma=0.99,
        validation_episodes=256,
        options=_ppo(n_steps=32, ent_coef=0.01),
    ),
    "aggregator/paper": Recipe(
        (
            Fleet(reach=0.25),
            Features(),
            RelativeReward(
                energy_price=7.5, energy_slope=0.02, settling_slots=50, budget_price=120, budget_slope=400
            ),
        ),
        steps=1_000_000,
        gamma=0.8,
        validation_episodes=16,
        options=_ppo(),
    ),
    "aggregator/measured": Recipe(
        (
            Fleet(reach=0.5),
            Features(harmonics=2),
            RelativeReward(
                energy_price=8, energy_slope=0.02, settling_slots=50, budget_price=135, budget_slope=300
            ),
        ),
        steps=1_200_000,
        gamma=0.0,  # price spikes drown the value of later slots, so the potential alone stands for them
        validation_episodes=16,
        options=_ppo(log_std_init=-0.7),
    ),
    "dispatch/paper": Recipe(
        (StorageOnly(dead_band=0.2), Features(harmonics=3), RelativeReward(energy_price=0.078)),
        steps=1_000_000,
        gamma=1.0,
        validation_episodes=128,
        options=_ppo(),
    ),
    "dispatch/measured": Recipe(
        (
            StorageOnly(dead_band=0.2),
            Features(harmonics=3),
            RelativeReward(energy_slope=0.0001, marginal_price=True),
        ),
        steps=1_200_000,
        gamma=1.0,
        validation_episodes=128,
        options=_ppo(log_std_init=-1.9, gae_lambda=0.9),
    ),
    "neighborhood/paper": Recipe(
        (Fleet(), RelativeReward()),
        steps=1_200_000,
        gamma=0.97,
        validation_episodes=32,
        options=_ppo(log_std_init=-1.5),
    ),
    "neighborhood/measured": Recipe(
        (Fleet(), Features(harmonics=2), RelativeReward()),
        steps=3_000_000,
        gamma=0.98,
        validation_episodes=32,
        learning_rate=1e-3,
        options=_ppo(n_steps=32, log_std_init=-1.5, width=64, gae_lambda=0.9),
    ),
}


def recipe_for(task: str, system: System[Any], algo: str = "ppo", residual: str | None = None) -> Recipe:
    """The task's recipe. The other algorithms take over PPO's wrappers, with the kind of action they need."""
    if algo not in ALGORITHMS:
        raise InputError(f"There is no algorithm {algo!r}. Use one of: {', '.join(ALGORITHMS)}.")
    recipe = RECIPES[task]
    wrappers = list(recipe.wrappers)
    if residual is not None or algo in ("sac", "td3"):
        wrappers = [wrapper for wrapper in wrappers if not isinstance(wrapper, DiscreteModes)]
    if residual is not None:
        wrappers.insert(0, Residual(residual))
        recipe = replace(recipe, view_options=make_controller(residual, system).view_options)
    if algo == "dqn" and DiscreteModes() not in wrappers:
        wrappers.append(DiscreteGrid())
    recipe = replace(recipe, wrappers=tuple(wrappers), algo=algo)
    if algo == "ppo":
        return recipe
    options = {
        "batch_size": 256,
        "buffer_size": 300_000,
        "learning_starts": 2_000,
        "train_freq": 1,
        "policy_kwargs": {"net_arch": [64, 64]},
    }
    if algo == "dqn":
        options |= {"target_update_interval": 4_000, "exploration_fraction": 0.3}
    return replace(
        recipe, options=options, learning_rate=1e-3, n_envs=32, steps=1_500_000 if algo == "dqn" else 500_000
    )
