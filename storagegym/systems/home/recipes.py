"""The wrappers and settings of the learners. They were chosen on the validation split."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from storagegym.agents.recipes import Recipe, es_recipe, ppo_options
from storagegym.envs.batch import Batch
from storagegym.systems.home.system import Home
from storagegym.wrappers import DiscreteModes, EnergyLevels, Features, Hide, RelativeReward, Wrapper

# `Features` sums up the forecast. The rest would only tell one training day from another.
UNHELPFUL = "throughput weekday month forecast_*"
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
    """An empty battery's first kWh is worth the mean price that it saves, and a full one's last the selling
    price.
    """
    batch, p = Batch(system.past(), 512), system.physics
    seen = batch.system.layout.decode(batch.stagger(batch.reset(0)))
    first = float(seen["buy_price"].mean() * p.discharge_efficiency - p.wear_cost)
    last = float(seen["sell_price"].mean())
    slope = max(first - last, 0.0) / max(system.params.highest("capacity_kwh"), 1e-9)
    shaping = RelativeReward(round(first, 4), round(slope, 5), system.params.slots_per_day // 4)
    wrappers = EnergyLevels(), Hide(UNHELPFUL), Features(harmonics=2), shaping
    gamma = round(1 - 1 / system.params.slots_per_day, 4)  # looks about a day ahead
    return Recipe(wrappers, 1_200_000, gamma, 128, options=ppo_options(n_steps=32, gae_lambda=0.9))


def field_id(system: Home) -> Recipe:
    """PPO's, but the step sums up the forecast, and does not write the slots that would only be hidden."""
    params = system.params
    view = {"forecast_slots": 0, "outlook_slots": params.outlook_slots or params.forecast_slots}
    return replace(field_ppo(system), view_options=view)


def field_es(system: Home, steps: int = 200_000_000) -> Recipe:
    """Without a demand charge, weeks hardly depend on each other, and short episodes teach more."""
    params = system.params
    recipe = partial(es_recipe, EnergyLevels(), steps=steps)
    if params.demand_charge:
        return recipe(Hide(UNHELPFUL), Features(harmonics=2))
    week = min(params.episode_slots, 7 * params.slots_per_day)
    recipe = partial(recipe, Hide(f"time_left {UNHELPFUL}"), Features(harmonics=2), episode_slots=week)
    if params.randomize or type(system) is not Home:  # a subclass may have changed what would be drawn
        return recipe()
    shares = MANY_HOMES if system.series is None else OTHER_HOMES
    ranges = {name: tuple(getattr(params, name) * end for end in ends) for name, ends in shares.items()}
    usual = system.usual_params
    battery = {"min_energy_kwh", *params.drawable()} - {*MANY_HOMES}
    if system.series is None and all(getattr(params, name) == getattr(usual, name) for name in battery):
        return recipe(view={"observe_battery": True}, randomize=MANY_BATTERIES | ranges)
    return recipe(randomize=ranges)


def _market_view(system: Home) -> tuple[Wrapper, ...]:
    """Without a home, only the prices, the clock and the charge say anything."""
    idle = "" if system.has_home else " load solar"
    return Hide(UNHELPFUL + idle + " sell_price" * system.has_one_price), Features(harmonics=3)


def _own_forecast(system: Home) -> dict[str, int]:
    """A forecast from the past adds nothing to `price_history`, and one of the user's does."""
    params = system.params
    return {"outlook_slots": params.outlook_slots or params.slots_per_day} if is_told(system) else {}


def is_told(system: Home) -> bool:
    """Whether the forecast of the prices comes from more than their past."""
    params, prices = system.params, system.series and system.series.prices
    return (
        params.forecast_noise is not None or params.day_ahead or bool(prices and prices.forecast is not None)
    )


def market_ppo(system: Home) -> Recipe:
    """A stored kWh is worth about the median price."""
    past, hour = system.past(), system.params.slots_per_day // 24
    origins = past.episodes.origins % len(past.source.buy_price)
    price = np.nanmedian(past.source.sell_price[origins.min() : origins.max() + past.params.episode_slots])
    shaping = RelativeReward(round(float(price) * system.params.price_scale, 4), 0.0, 6 * hour)
    wrappers, gamma = (DiscreteModes(), *_market_view(system), shaping), round(1 - 1 / (24 * hour), 4)
    options = ppo_options(n_steps=64, gae_lambda=0.95)
    return Recipe(wrappers, 2_000_000, gamma, 128, options=options, view_options=_own_forecast(system))


def market_es(system: Home) -> Recipe:
    days = {"episode_slots": min(system.params.episode_slots, 2 * system.params.slots_per_day)}
    return es_recipe(*_market_view(system), view=_own_forecast(system), **days)


RECIPES: dict[str, Any] = {
    "arbitrage": market_ppo,
    "arbitrage/es": market_es,
    "es": es_recipe(EnergyLevels(), Features(harmonics=6), steps=400_000_000),
    "measured/es": es_recipe(EnergyLevels(), Features(harmonics=6), steps=700_000_000, noise=0.02),
    **dict.fromkeys(("tou", "peak", "citylearn"), field_ppo),
    **dict.fromkeys(("tou/id", "peak/id", "citylearn/id"), field_id),
    **dict.fromkeys(("tou/es", "peak/es"), field_es),
    "citylearn/es": partial(field_es, steps=60_000_000),  # five homes teach no more than that
    "paper": Recipe(
        (
            DiscreteModes(),
            Features(harmonics=6),
            RelativeReward(energy_price=0.07, energy_slope=0.01, settling_slots=48, throughput_price=0.013),
        ),
        steps=1_200_000,
        gamma=0.99,
        validation_episodes=128,
        options=ppo_options(n_steps=32, ent_coef=0.01),
    ),
    "measured": Recipe(
        (
            DiscreteModes(),
            Features(harmonics=6),
            RelativeReward(energy_price=0.06, energy_slope=0.004, settling_slots=48, throughput_price=0.006),
        ),
        steps=3_000_000,
        gamma=0.99,
        validation_episodes=256,
        options=ppo_options(n_steps=32, ent_coef=0.01),
    ),
}
