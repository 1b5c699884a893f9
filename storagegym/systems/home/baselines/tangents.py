"""The usage cost as the hindsight program states it: by tangents, up to the most that can flow."""

from typing import NamedTuple

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.systems.home.dynamics import Physics, usage_of, usage_slope

TANGENTS = 256


def most_flows(p: Physics, net_load: Floats) -> tuple[float, Floats, Floats]:
    """Find the kWh that fill the battery, and the most that can go in and out in each slot.

    A battery may be rated for more than can flow. Its rating alone would leave the bound loose.
    """
    room = (p.capacity - p.min_energy) / p.charge_efficiency
    most_in = np.minimum(p.max_import - np.minimum(net_load, p.max_import), np.minimum(p.max_charge, room))
    most_in = np.minimum(most_in, np.maximum(-net_load, 0) + p.max_grid_charge)
    return (
        room,
        most_in,
        np.minimum(np.maximum(net_load, 0) + p.max_export, np.minimum(p.max_discharge, room)),
    )


class Tangents(NamedTuple):
    """Lines `slope * U - depth` that touch the usage cost T_o C(U / T_o) of a total throughput U."""

    slopes: Floats
    depths: Floats
    widths: Floats  # kWh, over which each is the highest


def tangents(p: Physics, net_load: Floats) -> Tangents:
    slots, (_, most_in, most_out) = len(net_load), most_flows(p, net_load)
    touching = np.linspace(0, slots * max(most_in.max(), most_out.max()), TANGENTS + 1)
    slopes = np.array([usage_slope(p, total / slots) for total in touching])
    depths = slopes * touching - [usage_of(p, total, slots) for total in touching]
    rise = np.diff(slopes)
    meeting = np.divide(np.diff(depths), rise, out=touching[1:].copy(), where=rise > 0).clip(
        touching[:-1], touching[1:]
    )
    return Tangents(slopes, depths, np.diff(meeting, prepend=0.0, append=meeting[-1] + touching[1]))
