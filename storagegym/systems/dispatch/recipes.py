"""The wrappers and settings of the learners. They were chosen on the validation split."""

from dataclasses import replace
from typing import Any

import numpy as np

from storagegym.agents.recipes import Recipe, es_recipe, ppo_options
from storagegym.systems.dispatch.system import Dispatch
from storagegym.wrappers import Features, RelativeReward, StorageOnly


def field_ppo(system: Dispatch) -> Recipe:
    """A stored kWh is worth the marginal cost, which falls as the stores give it back over a few hours."""
    slopes = system.physics.curve.knot_slope
    slope = float(np.median(slopes[slopes > 0])) / 4 if slopes.any() else 0.0
    shaping = RelativeReward(energy_slope=round(slope, 8), marginal_price=True)
    wrappers = StorageOnly(dead_band=0.2), Features(harmonics=3), shaping
    return Recipe(wrappers, 1_200_000, 1.0, 128, options=ppo_options(log_std_init=-1.5, gae_lambda=0.9))


ES = es_recipe(StorageOnly(dead_band=0.2), Features(harmonics=3), steps=250_000_000, noise=0.02)
RECIPES: dict[str, Any] = {
    "es": ES,
    "measured/es": replace(ES, steps=60_000_000),  # there is little to learn
    "solar": field_ppo,
    "es-team": replace(ES, steps=150_000_000),
    "ppo-team": field_ppo,
    "paper": Recipe(
        (StorageOnly(dead_band=0.2), Features(harmonics=3), RelativeReward(energy_price=0.078)),
        steps=1_000_000,
        gamma=1.0,
        validation_episodes=128,
        options=ppo_options(),
    ),
    "measured": Recipe(
        (
            StorageOnly(dead_band=0.2),
            Features(harmonics=3),
            RelativeReward(energy_slope=0.0001, marginal_price=True),
        ),
        steps=1_200_000,
        gamma=1.0,
        validation_episodes=128,
        options=ppo_options(log_std_init=-1.9, gae_lambda=0.9),
    ),
}
