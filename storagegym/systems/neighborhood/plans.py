"""The batteries' plans over the horizon, of which only the first slot is played."""

from typing import NamedTuple

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._util.arrays import Floats, Floats32
from storagegym.baselines.battery_plan import FREE, Battery, Workspace, plan_battery
from storagegym.baselines.battery_revision import revise_plan
from storagegym.core.system import System
from storagegym.systems.neighborhood.dynamics import SLOT_HOURS, Physics
from storagegym.systems.neighborhood.parameters import NeighborhoodParameters


class Plans(NamedTuple):
    """Powers in kW on the grid side, both >= 0, as [rows, batteries, horizon]."""

    charge: Floats
    discharge: Floats


def new_plans(system: System[NeighborhoodParameters], rows: int) -> Plans:
    return Plans(*np.empty((2, rows, len(system.physics.capacity), system.params.forecast_slots)))


def as_actions(physics: Physics, charge: Floats, discharge: Floats) -> Floats32:
    """Turn powers `[rows, batteries]` into actions. One signed action can only give the net power."""
    if not physics.simultaneous:
        charge, discharge = np.maximum(charge - discharge, 0), np.maximum(discharge - charge, 0)
    up = charge / np.where(physics.max_charge > 0, physics.max_charge, np.inf)
    down = discharge / np.where(physics.max_discharge > 0, physics.max_discharge, np.inf)
    actions = np.hstack([up, -down]) if physics.simultaneous else up - down
    return np.clip(actions, -1, 1).astype(np.float32)


def first_moves(system: System[NeighborhoodParameters], plans: Plans) -> Floats32:
    """Give the actions that play the first slot of each plan."""
    return as_actions(system.physics, plans.charge[:, :, 0], plans.discharge[:, :, 0])


@inline
def plan_one(
    physics: Physics,
    i: int,
    energy: float,
    end_empty: bool,
    quadratic: float,
    linear: Floats,
    charge: Floats,
    discharge: Floats,
    work: Workspace,
    revise: bool = False,
) -> None:
    """Write battery `i`'s cheapest plan under (1) and (3). The solver counts energy in kW times slots.

    With `revise`, `charge` and `discharge` hold its plan at other costs, which is tried as a short cut.
    """
    battery = Battery(
        physics.capacity[i] / SLOT_HOURS,
        physics.max_charge[i],
        physics.max_discharge[i],
        physics.charge_efficiency[i],
        physics.discharge_efficiency[i],
        True,
    )
    level, end_level = energy / SLOT_HOURS, 0.0 if end_empty else FREE
    if not (revise and revise_plan(battery, level, end_level, quadratic, linear, charge, discharge)):
        plan_battery(battery, level, end_level, quadratic, linear, charge, discharge, work)
