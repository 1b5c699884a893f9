"""The wrappers of the tasks' ids. To change one is to make a new version of that id."""

from storagegym.wrappers import Features, Fleet, RelativeReward
from storagegym.wrappers.interfaces import Interfaces

paper = Interfaces(
    (
        Fleet(reach=0.25),
        Features(),
        RelativeReward(
            energy_price=7.5, energy_slope=0.02, settling_slots=50, budget_price=120, budget_slope=400
        ),
    )
)
wind = Interfaces(
    (
        Fleet(),
        Features(),
        RelativeReward(
            energy_price=7, energy_slope=0.002, settling_slots=50, budget_price=110, budget_slope=200
        ),
    )
)
measured = Interfaces(
    (
        Fleet(reach=0.5),
        Features(harmonics=2),
        RelativeReward(
            energy_price=8, energy_slope=0.02, settling_slots=50, budget_price=135, budget_slope=300
        ),
    )
)
