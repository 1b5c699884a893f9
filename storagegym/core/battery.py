"""The one battery model. Energy moved in a slot is counted on the grid side, and charging is positive."""

from storagegym._jit.kernels import inline
from storagegym._jit.vocabulary import where


@inline
def clip(value: float, low: float, high: float) -> float:
    """Limit a number to a range.

    Args:
        value: The number.
        low: The lowest result.
        high: The highest result.

    Returns:
        The number in the range that is nearest to `value`.

    Example:
        >>> from storagegym.building import clip
        >>> clip(1.5, 0.0, 1.0)
        1.0
    """
    return min(max(value, low), high)


@inline
def toward_limit(action: float, down: float, up: float) -> float:
    """Turn one number of an action into the amount that it asks for.

    Args:
        action: The number, which is first limited to the range from -1 to 1.
        down: The size of the amount at -1, such as the largest discharge.
        up: The amount at 1, such as the largest charge.

    Returns:
        An amount from `-down` to `up`. It is 0 for the action 0, and linear on each side.

    Example:
        >>> from storagegym.building import toward_limit
        >>> toward_limit(-0.5, 4.0, 2.0), toward_limit(0.5, 4.0, 2.0)
        (-2.0, 1.0)
    """
    return clip(float(action), -1.0, 1.0) * where(action > 0, up, down)


@inline
def stored(charge: float, charge_efficiency: float, discharge_efficiency: float) -> float:
    """Compute how a charge changes the stored energy, after losses.

    Args:
        charge: The energy that the battery takes from outside, in kWh. It is negative for a discharge.
        charge_efficiency: The share of a charge that is stored.
        discharge_efficiency: The share of the energy taken out that is delivered.

    Returns:
        The change of the stored energy, in kWh.

    Example:
        >>> from storagegym.building import stored
        >>> stored(1.0, 0.8, 0.8), stored(-1.0, 0.8, 0.8)
        (0.8, -1.25)
    """
    return min(charge * charge_efficiency, charge / discharge_efficiency)


@inline
def charge_for(change: float, charge_efficiency: float, discharge_efficiency: float) -> float:
    """Compute the charge that gives a wanted change of the stored energy. This is the inverse of `stored`.

    Args:
        change: The change of the stored energy, in kWh.
        charge_efficiency: The share of a charge that is stored.
        discharge_efficiency: The share of the energy taken out that is delivered.

    Returns:
        The energy that the battery takes from outside, in kWh. It is negative for a discharge.

    Example:
        >>> from storagegym.building import charge_for
        >>> charge_for(1.0, 0.8, 0.8), charge_for(-1.0, 0.8, 0.8)
        (1.25, -0.8)
    """
    return max(change / charge_efficiency, change * discharge_efficiency)


@inline
def settlement(change: float, max_buy_price: float, min_sell_price: float) -> float:
    """Compute the cost of ending an episode with `change` more energy than it began with."""
    return -change * where(change > 0, min_sell_price, max_buy_price)
