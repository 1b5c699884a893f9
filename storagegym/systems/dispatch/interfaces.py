"""The wrappers of the tasks' ids. To change one is to make a new version of that id."""

import numpy as np

from storagegym.systems.dispatch.system import Dispatch
from storagegym.wrappers import Features, RelativeReward, StorageOnly
from storagegym.wrappers.interfaces import Interfaces

paper = Interfaces((StorageOnly(dead_band=0.2), Features(harmonics=3), RelativeReward(energy_price=0.078)))
measured = Interfaces(
    (
        StorageOnly(dead_band=0.2),
        Features(harmonics=3),
        RelativeReward(energy_slope=0.0001, marginal_price=True),
    )
)


def solar(system: Dispatch) -> Interfaces:
    """Make the interfaces for a demand that is net of solar."""
    # A stored kWh is worth the marginal cost, which falls as the stores give it back over a few hours.
    slopes = system.physics.curve.knot_slope
    slope = float(np.median(slopes[slopes > 0])) / 4 if slopes.any() else 0.0
    shaping = RelativeReward(energy_slope=round(slope, 8), marginal_price=True)
    return Interfaces((StorageOnly(dead_band=0.2), Features(harmonics=3), shaping))
