"""The wrappers of the tasks' ids. To change one is to make a new version of that id."""

import numpy as np

from storagegym.core.batch import Batch
from storagegym.systems.home.system import Home
from storagegym.wrappers import DiscreteModes, EnergyLevels, Features, Hide, RelativeReward, Wrapper
from storagegym.wrappers.interfaces import Interfaces

# `Features` sums up the forecast. The rest would only tell one training day from another.
UNHELPFUL = "throughput weekday month forecast_*"

paper = Interfaces(
    (
        DiscreteModes(),
        Features(harmonics=6),
        RelativeReward(energy_price=0.07, energy_slope=0.01, settling_slots=48, throughput_price=0.013),
    )
)
measured = Interfaces(
    (
        DiscreteModes(),
        Features(harmonics=6),
        RelativeReward(energy_price=0.06, energy_slope=0.004, settling_slots=48, throughput_price=0.006),
    )
)


def field(system: Home) -> Interfaces:
    """Make the interfaces for a tariff, whose action is a few levels of stored energy."""
    params, p = system.params, system.physics
    batch = Batch(system.past(), 512)
    seen = batch.system.layout.decode(batch.stagger(batch.reset(0)))
    # An empty battery's first kWh is worth the mean price that it saves, and a full one's last the selling
    # price.
    first = float(seen["buy_price"].mean() * p.discharge_efficiency - p.wear_cost)
    last = float(seen["sell_price"].mean())
    slope = max(first - last, 0.0) / max(params.highest("capacity_kwh"), 1e-9)
    shaping = RelativeReward(round(first, 4), round(slope, 5), params.slots_per_day // 4)
    # The step then sums up the forecast, and does not write the slots that would only be hidden.
    view = {"forecast_slots": 0, "outlook_slots": params.outlook_slots or params.forecast_slots}
    return Interfaces((EnergyLevels(), Hide(UNHELPFUL), Features(harmonics=2), shaping), view)


def market(system: Home) -> Interfaces:
    """Make the interfaces for spot prices, at which a stored kWh is worth about the median price."""
    past, hour = system.past(), system.params.slots_per_day // 24
    origins = past.episodes.origins % len(past.source.buy_price)
    price = np.nanmedian(past.source.sell_price[origins.min() : origins.max() + past.params.episode_slots])
    shaping = RelativeReward(round(float(price) * system.params.price_scale, 4), 0.0, 6 * hour)
    return Interfaces((DiscreteModes(), *market_view(system), shaping), own_forecast(system))


def market_view(system: Home) -> tuple[Wrapper, ...]:
    """Hide what says nothing on a market. Without a home, the prices, the clock and the charge are left."""
    idle = "" if system.has_home else " load solar"
    repeated = " sell_price" if system.has_one_price else ""
    return Hide(UNHELPFUL + idle + repeated), Features(harmonics=3)


def own_forecast(system: Home) -> dict[str, int]:
    """Show a forecast of the user's. One that is made from the past would add nothing to `price_history`."""
    params = system.params
    return {"outlook_slots": params.outlook_slots or params.slots_per_day} if is_told(system) else {}


def is_told(system: Home) -> bool:
    """Tell whether the forecast of the prices comes from more than their past."""
    params, prices = system.params, system.series and system.series.prices
    return (
        params.forecast_noise is not None or params.day_ahead or bool(prices and prices.forecast is not None)
    )
