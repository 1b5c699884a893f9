"""The wrappers and settings of the learners. They were chosen on the validation split."""

from functools import partial
from typing import Any

from storagegym.agents.recipes import Recipe, es_recipe, ppo_options
from storagegym.systems.home import interfaces
from storagegym.systems.home.interfaces import UNHELPFUL, market_view, own_forecast
from storagegym.systems.home.system import Home
from storagegym.wrappers import EnergyLevels, Features, Hide

# Without data, one agent is trained for many homes, and for many batteries unless the user describes one.
MANY_BATTERIES = {
    "capacity_kwh": (3.0, 20.0),
    "power_kw": (2.0, 7.0),
    "efficiency": (0.9, 0.98),
    "initial_energy_kwh": (0.0, 5.0),
}
MANY_HOMES = {"load_scale": (0.5, 1.5), "solar_scale": (0.5, 2.5), "price_scale": (0.7, 1.4)}
# A few measured homes then stand for more.
OTHER_HOMES = {"load_scale": (0.6, 1.4), "solar_scale": (0.6, 1.4)}


def field_ppo(system: Home) -> Recipe:
    gamma = round(1 - 1 / system.params.slots_per_day, 4)  # looks about a day ahead
    options = ppo_options(n_steps=32, gae_lambda=0.9)
    return Recipe(interfaces.field(system).simple, 1_200_000, gamma, 128, options=options)


def field_es(system: Home, steps: int = 200_000_000) -> Recipe:
    """Make the recipe of `es` for a tariff. Without a demand charge, short episodes teach more."""
    params = system.params
    recipe = partial(es_recipe, EnergyLevels(), steps=steps)
    if params.demand_charge:
        return recipe(Hide(UNHELPFUL), Features(harmonics=2))
    week = min(params.episode_slots, 7 * params.slots_per_day)
    recipe = partial(recipe, Hide(f"time_left {UNHELPFUL}"), Features(harmonics=2), episode_slots=week)
    if params.randomize or type(system) is not Home:  # a subclass may have changed what would be drawn
        return recipe()
    shares = MANY_HOMES if system.series is None else OTHER_HOMES
    ranges = {name: tuple(params.value_of(name) * end for end in ends) for name, ends in shares.items()}
    usual = system.usual_params
    battery = {"min_energy_kwh", *params.drawable()} - {*MANY_HOMES}
    if system.series is None and all(params.value_of(name) == usual.value_of(name) for name in battery):
        return recipe(view={"observe_battery": True}, randomize=MANY_BATTERIES | ranges)
    return recipe(randomize=ranges)


def market_ppo(system: Home) -> Recipe:
    start, gamma = interfaces.market(system), round(1 - 1 / system.params.slots_per_day, 4)
    options = ppo_options(n_steps=64, gae_lambda=0.95)
    return Recipe(start.simple, 2_000_000, gamma, 128, options=options, view_options=start.view_options)


def market_es(system: Home) -> Recipe:
    days = {"episode_slots": min(system.params.episode_slots, 2 * system.params.slots_per_day)}
    return es_recipe(*market_view(system), view=own_forecast(system), **days)


RECIPES: dict[str, Any] = {
    "arbitrage": market_ppo,
    "arbitrage/es": market_es,
    "es": es_recipe(EnergyLevels(), Features(harmonics=6), steps=400_000_000),
    "measured/es": es_recipe(EnergyLevels(), Features(harmonics=6), steps=700_000_000, noise=0.02),
    **dict.fromkeys(("tou", "peak", "citylearn"), field_ppo),
    **dict.fromkeys(("tou/es", "peak/es"), field_es),
    "citylearn/es": partial(field_es, steps=60_000_000),  # five homes teach no more than that
    "paper": Recipe(
        interfaces.paper.simple,
        steps=1_200_000,
        gamma=0.99,
        validation_episodes=128,
        options=ppo_options(n_steps=32, ent_coef=0.01),
    ),
    "measured": Recipe(
        interfaces.measured.simple,
        steps=3_000_000,
        gamma=0.99,
        validation_episodes=256,
        options=ppo_options(n_steps=32, ent_coef=0.01),
    ),
}
