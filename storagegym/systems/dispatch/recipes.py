"""The wrappers and settings of the learners. They were chosen on the validation split."""

from dataclasses import replace
from typing import Any

from storagegym.agents.recipes import Recipe, es_recipe, ppo_options
from storagegym.systems.dispatch import interfaces
from storagegym.systems.dispatch.system import Dispatch
from storagegym.wrappers import Features, StorageOnly


def field_ppo(system: Dispatch) -> Recipe:
    options = ppo_options(log_std_init=-1.5, gae_lambda=0.9)
    return Recipe(interfaces.solar(system).simple, 1_200_000, 1.0, 128, options=options)


ES = es_recipe(StorageOnly(dead_band=0.2), Features(harmonics=3), steps=250_000_000, noise=0.02)
RECIPES: dict[str, Any] = {
    "es": ES,
    "measured/es": replace(ES, steps=60_000_000),  # there is little to learn
    "solar": field_ppo,
    "es-team": replace(ES, steps=150_000_000),
    "ppo-team": field_ppo,
    "paper": Recipe(
        interfaces.paper.simple,
        steps=1_000_000,
        gamma=1.0,
        validation_episodes=128,
        options=ppo_options(),
    ),
    "measured": Recipe(
        interfaces.measured.simple,
        steps=1_200_000,
        gamma=1.0,
        validation_episodes=128,
        options=ppo_options(log_std_init=-1.9, gae_lambda=0.9),
    ),
}
