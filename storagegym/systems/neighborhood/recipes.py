"""The wrappers and settings of the learners. They were chosen on the validation split."""

from storagegym.agents.recipes import Recipe, es_recipe, ppo_options
from storagegym.systems.neighborhood import interfaces
from storagegym.wrappers import Features, Fleet, RelativeReward

CAUSAL = Recipe(  # for a forecast from the week before
    interfaces.causal.simple,
    steps=3_000_000,
    gamma=0.98,
    validation_episodes=32,
    learning_rate=1e-3,
    options=ppo_options(n_steps=32, log_std_init=-1.5, width=64, gae_lambda=0.9),
)
RECIPES = {
    "es": es_recipe(Fleet(), Features(harmonics=2), steps=120_000_000),
    "es-team": es_recipe(Features(harmonics=4), steps=80_000_000),
    "ppo-team": Recipe(
        (Features(harmonics=3), RelativeReward()),
        steps=700_000,
        gamma=0.97,
        validation_episodes=32,
        n_envs=64,
        options=ppo_options(n_steps=32, log_std_init=-1.5, gae_lambda=0.9, batch_size=256),
    ),
    "paper": Recipe(
        interfaces.paper.simple,
        steps=1_200_000,
        gamma=0.97,
        validation_episodes=32,
        options=ppo_options(log_std_init=-1.5),
    ),
    "measured": CAUSAL,
    "street": CAUSAL,
}
