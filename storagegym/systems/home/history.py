"""Features of the recent prices. They are a table, so that observing them is a copy."""

import numpy as np

from storagegym._jit.kernels import kernel
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.layout import WIDE, Field

HALF_LIVES_HOURS = (0.5, 2.0, 8.0, 24.0, 168.0)
COMING_HOURS = (1, 4, 12)
# Means are taken of the observed signed roots, so that one spike does not decide them.
_FIELDS = {
    "price_before": (2, "buying price in each of the two slots before"),
    "price_mean": (
        len(HALF_LIVES_HOURS),
        "moving means of the buying price, with half-lives from half an hour to a week",
    ),
    "price_high": (2, "highest buying price of the last hour, and of the last day"),
    "price_low": (1, "lowest buying price of the last day"),
    "price_yesterday": (len(COMING_HOURS), "mean buying price of the next 1, 4 and 12 hours, a day before"),
    "price_last_week": (len(COMING_HOURS), "the same, as a mean over the last seven days"),
}
HISTORY_COLUMNS = sum(count for count, _ in _FIELDS.values())


def history_fields(typical_price: float, unit: str, shown: bool) -> list[Field]:
    """Describe the features, which have no columns unless they are `shown`."""
    fields = []
    for name, (count, meaning) in _FIELDS.items():
        words, shape = f"{meaning}, with `price_history`", (count if shown else 0,)
        fields.append(Field(name, unit, words, typical_price, shape, -WIDE, WIDE, "root"))
    return fields


def history_table(prices: Floats, slots_per_day: int, repeats: bool) -> Floats32:
    """Compute a row of features for each of the scaled `prices`, from no later price.

    With `repeats`, they are one day that is like every other.
    """
    roots = np.sign(prices) * np.sqrt(np.abs(prices))
    roots = np.tile(roots, 8 if repeats else 1)
    # Unlike Numba, NumPy asks for large pages, in which scattered rows are found much faster.
    table = np.empty((len(roots), HISTORY_COLUMNS), np.float32)
    _fill(table, roots, slots_per_day)
    return table[-len(prices) :].ravel()


@kernel
def _fill(table: Floats32, roots: Floats, day: int) -> None:
    hour = day // 24
    means, kept = np.zeros(len(HALF_LIVES_HOURS)), 0.5 ** (1 / (hour * np.array(HALF_LIVES_HOURS)))
    weights, sums = np.zeros(len(means)), np.zeros(len(roots) + 1)
    hour_high = day_high = day_low = 0  # the places of these
    for now in range(len(roots)):
        if np.isnan(roots[now]):  # in a gap, the last price holds
            roots[now] = roots[now - 1] if now else 0.0
        sums[now + 1], row = sums[now] + roots[now], table[now]
        row[0], row[1] = roots[max(now - 1, 0)], roots[max(now - 2, 0)]
        for i in range(len(means)):
            weights[i] = kept[i] * weights[i] + 1
            means[i] += (roots[now] - means[i]) / weights[i]
            row[2 + i] = means[i]
        hour_high, day_high = (
            _extreme(roots, hour_high, now, hour, 1.0),
            _extreme(roots, day_high, now, day, 1.0),
        )
        day_low = _extreme(roots, day_low, now, day, -1.0)
        row[7], row[8], row[9] = roots[hour_high], roots[day_high], roots[day_low]
        days = min((now + 1) // day, 7)
        for i in range(len(COMING_HOURS)):
            span, total = COMING_HOURS[i] * hour, 0.0
            row[10 + i] = row[13 + i] = means[3]  # until there is a day before
            for back in range(1, days + 1):
                total += (sums[now + 1 - back * day + span] - sums[now + 1 - back * day]) / span
                row[13 + i] = total / back
                if back == 1:
                    row[10 + i] = total


@kernel
def _extreme(values: Floats, place: int, now: int, span: int, sign: float) -> int:
    """Find the place of the highest of the last `span` values, from its `place` a slot before."""
    for other in range(now if place > now - span else now - span + 1, now + 1):
        if place <= now - span or sign * values[other] >= sign * values[place]:
            place = other
    return place
