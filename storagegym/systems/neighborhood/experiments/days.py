"""Homes and days that stand in for the paper's. They are chosen by their uncontrolled demand alone."""

from typing import Any

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.data.series import Series
from storagegym.systems.neighborhood.inputs import SLOTS_PER_DAY
from storagegym.systems.neighborhood.system import Neighborhood

UNCONTROLLED = 1.1016, 0.0879  # Table 1's PTP in kW, and its MQD in kW²
SPAN_SLOTS = 10 * SLOTS_PER_DAY  # the closed loop, and the forecast beyond it
FIRST_DAY = "2000-01-01"  # the date that each chosen day is given


def similar_days(data: Any, homes: int, count: int) -> tuple[float, list[Neighborhood]]:
    """Find the factor on every net load, and a system that begins on each of up to `count` days.

    The factor makes the median day vary as much as the paper's. The days are then the nearest to the paper's
    in PTP and MQD whose spans do not overlap.
    """
    every = Neighborhood(data, split="all", forecast="perfect", episode_slots=SPAN_SLOTS)
    if homes < every.physics.homes:
        every = every.variant(num_homes=homes)
    origins = every.episodes.origins
    means = every.source.mean_net_load[origins[:, None] + np.arange(SLOTS_PER_DAY)]
    # Both in kW, so that one factor moves them alike.
    sizes = np.column_stack([np.ptp(means, axis=1), means.std(axis=1)]).clip(min=1e-9)
    excess = np.log(sizes / [UNCONTROLLED[0], np.sqrt(UNCONTROLLED[1])])
    shift = np.median(excess, axis=0).mean()
    chosen: list[int] = []
    for origin in origins[np.argsort(np.square(excess - shift).sum(axis=1), kind="stable")].tolist():
        if len(chosen) < count and all(abs(origin - other) >= SPAN_SLOTS for other in chosen):
            chosen.append(origin)
    scale, net_load = float(np.exp(-shift)), every.source.net_load
    return scale, [_system(scale * net_load[at : at + SPAN_SLOTS].astype(np.float64)) for at in chosen]


def _system(net_load: Floats) -> Neighborhood:
    kwh = np.ascontiguousarray(net_load.T) / 2
    names = tuple(map(str, range(len(kwh))))
    series = Series(np.datetime64(FIRST_DAY, "m"), 30, names, kwh.clip(min=0), (-kwh).clip(min=0))
    return Neighborhood(series, split="all", forecast="perfect", observation="full")
