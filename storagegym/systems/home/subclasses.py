"""What follows when the `assemble` of a subclass replaces constants of Home."""

from typing import TYPE_CHECKING, Any

import numpy as np

from storagegym.core.parameters import require_levels
from storagegym.errors import InputError
from storagegym.systems.home.dynamics import build_physics
from storagegym.systems.home.inputs import build_inputs
from storagegym.systems.home.observation import Sight, build_sight

if TYPE_CHECKING:
    from storagegym.systems.home.system import Home

ENERGIES, PRICES = {"load", "solar"}, {"buy_price", "sell_price"}
BOUNDS = ("max_buy_price", "min_sell_price")


def follow_changes(home: "Home") -> None:
    """Make the forecasts and the settlement's prices follow the subclass's inputs, or refuse the change."""
    params, source = home.params, home.source
    inputs = build_inputs(params, home.series)
    usual = build_physics(params, *inputs.price_bounds)
    changed = _differences(inputs.source, source) | _differences(usual, home.physics)

    def refuse(names: set[str], reason: str) -> None:
        if names:
            raise InputError(
                f"{type(home).__name__} changes {', '.join(sorted(names))} in `assemble`. {reason}"
            )

    shapes = [
        {name: np.shape(one._asdict()[name]) for name in ENERGIES | PRICES} for one in (inputs.source, source)
    ]
    refuse(
        {name for name in shapes[0] if shapes[0][name] != shapes[1][name]},
        "An array must keep its length. Pass other inputs as data, prices or tariff.",
    )
    if home.market:
        refuse(changed & PRICES, "A market's forecasts cannot follow. Pass prices, or use price_scale.")
    if home.series is not None:
        refuse(changed & home.series.forecasts.keys(), "Your forecast of it cannot follow. Change the data.")
    if not params.demand_charge:
        refuse(changed & {"peak_price"}, "The observation would lack the peak. Use demand_charge.")
    if params.max_cycles_per_day is None:
        refuse(changed & {"max_cycles"}, "The observation would lack what is left. Use max_cycles_per_day.")
    require_levels(home.physics.min_energy, home.physics.initial_energy, home.physics.capacity)

    highest, lowest = inputs.price_bounds
    if changed & PRICES:
        highest, lowest = float(np.nanmax(source.buy_price)), float(np.nanmin(source.sell_price))
    if changed & {*PRICES, "price_scale"}:
        scaled = params.model_copy(update={"price_scale": source.price_scale})
        followed = build_physics(scaled, max(highest, lowest), lowest)._asdict()
        home.physics = home.physics._replace(
            **{name: followed[name] for name in BOUNDS if name not in changed}
        )
    if changed & (ENERGIES | PRICES) and isinstance(home.sight, Sight):
        before, after = (
            build_sight(params, one, home.layout) for one in (inputs, inputs._replace(source=source))
        )
        own = home.sight  # a table that the subclass wrote itself stays
        if not _differences(before.forecasts, own.forecasts):
            home.sight = home.sight._replace(forecasts=after.forecasts)
        if np.array_equal(before.history, own.history):
            home.sight = home.sight._replace(history=after.history)


def _differences(usual: Any, own: Any) -> set[str]:
    """Name the fields in which a named tuple differs from the usual one."""

    def same(first: Any, second: Any) -> bool:
        if first is None or second is None:
            return first is second
        return np.array_equal(first, second, equal_nan=True)

    values = own._asdict()
    return {name for name, value in usual._asdict().items() if not same(value, values.get(name, value))}
