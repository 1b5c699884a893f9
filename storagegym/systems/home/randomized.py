"""The model of one episode under `randomize`."""

import math
from typing import Any

from storagegym._jit.kernels import inline, replaced
from storagegym._jit.vocabulary import where
from storagegym.core.battery import clip
from storagegym.core.driver import Model, Moment, drawn
from storagegym.systems.home.dynamics import Physics
from storagegym.systems.home.sensing import Source

# In the order of `HomeParameters.drawable()`.
CAPACITY, CHARGE, DISCHARGE, GAIN, LOSS, INITIAL, LOAD, SOLAR, PRICE = range(9)

_BATTERY = (
    "capacity",
    "initial_energy",
    "max_charge",
    "max_discharge",
    "charge_efficiency",
    "discharge_efficiency",
)
_model = replaced(Model, ("physics", "source"))
_physics = replaced(Physics, (*_BATTERY, "max_buy_price", "min_sell_price"))
_source = replaced(Source, ("load_scale", "solar_scale", "price_scale"))


@inline
def vary(model: Model, now: Moment) -> Any:
    p, hours = model.physics, 1440 / len(model.sight.clock_face) / 60
    capacity, initial, prices = (
        drawn(model, now, CAPACITY),
        drawn(model, now, INITIAL),
        drawn(model, now, PRICE),
    )
    change = prices / model.source.price_scale
    physics = _physics(
        p,
        capacity,
        where(math.isnan(initial), (p.min_energy + capacity) / 2, clip(initial, p.min_energy, capacity)),
        drawn(model, now, CHARGE) * hours,
        drawn(model, now, DISCHARGE) * hours,
        drawn(model, now, GAIN),
        drawn(model, now, LOSS),
        change * p.max_buy_price,
        change * p.min_sell_price,
    )
    return _model(
        model, physics, _source(model.source, drawn(model, now, LOAD), drawn(model, now, SOLAR), prices)
    )
