"""The settings of `value`. None holds a price or a size: those that scale its numbers come from the task."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from storagegym.agents.recipes import Recipe
from storagegym.agents.settings import Count, Settings
from storagegym.core.batch import Batch
from storagegym.core.parameters import about
from storagegym.core.quantities import Amount, Positive
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.systems.home.interfaces import is_told
from storagegym.systems.home.system import Home
from storagegym.systems.home.value.valuation import require_plain_costs
from storagegym.wrappers.worths import Worths

OTHER_HOMES = {"load_scale": (0.74, 1.35), "solar_scale": (0.74, 1.35)}
OTHER_MARKETS = {"price_scale": (0.5, 2.0)}


class ValueSettings(Settings):
    hidden: Count = about(64, "number of units in each of the two hidden layers")
    batch_size: Count = about(512, "number of steps in one update of the network")
    fitted_share: Annotated[float, Field(gt=0, le=1)] = about(
        1.0, "share of the recorded steps that are fitted"
    )
    weight_decay: Amount = about(0.1, "AdamW's decay of the weights")
    trust_hours: Positive = about(3.0, "hours after which a target is half the network's own estimate")
    peak_trust_hours: Positive = about(17.0, "the same for the cost of a higher peak")
    error_limit: Positive = about(
        0.3, "size at which an error is clipped without a demand charge, in mean prices"
    )
    params: dict[str, Any] = about({}, "parameters of the system that are changed in training alone")


def value_recipe(system: System[Any]) -> Recipe:
    if not isinstance(system, Home):
        raise InputError(
            f"value learns the worth of one home's battery, and not {system.name}. Use the algorithm es."
        )
    require_plain_costs(system)
    params = system.params
    # Without a home, a forecast from the past adds nothing to the history of the prices.
    forecast = params.slots_per_day if system.has_home or is_told(system) or not system.market else 0
    view = {"forecast_slots": forecast, "recent_past": bool(forecast), "price_history": system.market}
    shares = {**(OTHER_HOMES if system.has_home else {}), **(OTHER_MARKETS if system.market else {})}
    ranges = {name: tuple(params.value_of(name) * end for end in ends) for name, ends in shares.items()}
    options: dict[str, Any] = {
        "params": {} if params.randomize or not system.built_in else {"randomize": ranges or None}
    }
    cells, peaks, episodes, steps = 32, 1, 16, 6_000_000
    if params.demand_charge:
        cells, peaks, episodes, steps = 15, 12, 48, 6_000_000
        options["trust_hours"] = 1.5
    elif not system.has_home:  # spikes are the profit
        cells, steps = 48, 6_000_000
        options |= {"trust_hours": 2.0, "error_limit": 3.0}
    return Recipe(
        (Worths(cells, peaks, *_typical(system)),), steps, 1.0, 64, 3e-3, "value", episodes, options, view
    )


def _typical(system: Home) -> tuple[float, float]:
    """Find the training split's mean energy and median price, rounded to be the same on any machine."""
    batch = Batch(
        system.past(episode_slots=min(system.params.episode_slots, system.params.slots_per_day)), 1024
    )
    seen = batch.system.layout.decode(batch.stagger(batch.reset(0)))
    energy = seen["load"].mean() or seen["solar"].mean() or system.physics.max_charge or 1.0
    price = np.median(np.abs(seen["buy_price"])) or np.abs(seen["buy_price"]).mean() or 0.1
    return float(f"{energy:.3g}"), float(f"{price:.3g}")
