"""The wrappers and settings of the learners. They were chosen on the validation split."""

from typing import Any

from storagegym.agents.recipes import Recipe, es_recipe, ppo_options
from storagegym.systems.aggregator import interfaces
from storagegym.systems.aggregator.system import Aggregator
from storagegym.wrappers import DeadBand, Features, Fleet


def es(system: Aggregator) -> Recipe:
    """Make the recipe of `es`. A dead band lets the generator rest where it follows the net load."""
    params = system.params
    wrappers = Fleet(reach=0.25), DeadBand(first=2), Features()  # after the storage and the service
    if len(system.source.weather.chain):  # storage is cheap here, and an episode must hold several weathers
        return es_recipe(Fleet(), *wrappers[1:], steps=200_000_000, noise=0.05)
    if not len(system.source.prices):  # then days are alike, and short episodes teach more for their steps
        slots = min(params.episode_slots, 3 * params.slots_per_day)
        return es_recipe(*wrappers, steps=400_000_000, noise=0.04, episode_slots=slots)
    # Market prices may move to another level than they had.
    ranges = params.randomize or {"price_scale": (0.9 * params.price_scale, 1.6 * params.price_scale)}
    return es_recipe(*wrappers, steps=300_000_000, noise=0.04, randomize=ranges)


def es_team(system: Aggregator) -> Recipe:
    """Make the recipe of `es` for a team, whose slower steps allow only fewer and shorter episodes."""
    wrappers = DeadBand(first=system.params.units + 1), Features()
    slots = min(system.params.episode_slots, 2 * system.params.slots_per_day)
    return es_recipe(*wrappers, steps=50_000_000, noise=0.02, episode_slots=slots)


def ppo_team(system: Aggregator) -> Recipe:
    _, *wrappers = RECIPES["paper"].wrappers  # all but Fleet
    options = ppo_options(log_std_init=-1.5, batch_size=128)
    return Recipe(tuple(wrappers), 600_000, 0.8, 16, n_envs=32, options=options)


RECIPES: dict[str, Any] = {
    "es": es,
    "es-team": es_team,
    "ppo-team": ppo_team,
    "paper": Recipe(
        interfaces.paper.simple,
        steps=1_000_000,
        gamma=0.8,
        validation_episodes=16,
        options=ppo_options(),
    ),
    "wind": Recipe(
        interfaces.wind.simple,
        steps=2_000_000,
        gamma=0.9,
        validation_episodes=16,
        options=ppo_options(),
    ),
    "measured": Recipe(
        interfaces.measured.simple,
        steps=1_200_000,
        gamma=0.0,  # price spikes drown the value of later slots, so the potential alone stands for them
        validation_episodes=16,
        options=ppo_options(log_std_init=-0.7),
    ),
}
