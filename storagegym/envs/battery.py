"""The one battery model. Energy moved in a slot is counted on the grid side, and charging is positive."""

from storagegym.compiled import inline


@inline
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inline
def toward_limit(action: float, down: float, up: float) -> float:
    """What an action asks for: `-down` at -1, nothing at 0, `up` at 1."""
    return clip(float(action), -1.0, 1.0) * (up if action > 0 else down)


@inline
def stored(charge: float, charge_efficiency: float, discharge_efficiency: float) -> float:
    """The change of the stored energy that a charge brings about."""
    return min(charge * charge_efficiency, charge / discharge_efficiency)


@inline
def charge_for(change: float, charge_efficiency: float, discharge_efficiency: float) -> float:
    """The charge that changes the stored energy by `change`: the inverse of `stored`."""
    return max(change / charge_efficiency, change * discharge_efficiency)


@inline
def settlement(change: float, max_buy_price: float, min_sell_price: float) -> float:
    """The cost of ending an episode with `change` more energy than it began with."""
    return -change * (min_sell_price if change > 0 else max_buy_price)
