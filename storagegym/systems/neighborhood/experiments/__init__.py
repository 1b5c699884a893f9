"""Tables 1-2 and Figs. 3-12 of Braun, Grüne, Kellett, Weller and Worthmann.

The paper does not name its homes or its days. Ours are scaled and chosen to match its uncontrolled day, and
every experiment is repeated on several such days.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from storagegym._util.progress import track
from storagegym.errors import InputError
from storagegym.experiments.claims import Report, applicable
from storagegym.systems.neighborhood.experiments.claims import SLIGHT, judge
from storagegym.systems.neighborhood.experiments.days import UNCONTROLLED, similar_days
from storagegym.systems.neighborhood.experiments.figures import draw
from storagegym.systems.neighborhood.experiments.runs import FULL, QUICK, play_day

# The figures vary the number of batteries and their losses.
SETTINGS = (
    "capacity_kwh",
    "max_charge_kw",
    "max_discharge_kw",
    "flatness_weight",
    "energy_price",
    "demand_penalty",
)


def reproduce(quick: bool = False, data: Any = None, settings: Mapping[str, Any] | None = None) -> Report:
    effort, settings = QUICK if quick else FULL, applicable(settings, SETTINGS)
    for name, value in settings.items():
        if np.ndim(np.array(value, object)):
            raise InputError(f"In these experiments all homes are alike. Give {name} as one number.")
    if settings.get("energy_price") == 0:
        raise InputError("The paper's price function (34) needs a positive energy_price. Raise it.")
    scale, systems = similar_days(data, effort.homes, effort.days)
    days = [play_day(system.variant(**settings), effort) for system in track(systems, "days")]
    homes = f"{systems[0].physics.homes} {'synthetic' if data is None else 'measured'} homes"
    ptp, mqd = np.mean([(day.open[1.0][0].ptp, day.open[1.0][0].mqd) for day in days], axis=0)
    report = Report(
        claims=judge(days),
        protocol=f"The inputs are ours: {homes} scaled by {scale:.2f}, from each of the {len(days)} days "
        f"nearest to the paper's uncontrolled row. Their PTP is {ptp:.4f} kW and their MQD {mqd:.4f} kW², "
        f"where the paper has {UNCONTROLLED[0]} and {UNCONTROLLED[1]}. Values are means over the days, and a "
        f'claim holds if it does on each. "Slightly" means under {SLIGHT:.0%} of the uncontrolled value.',
        settings=settings,
    )
    draw(report, days, f"The inputs are ours: {homes}, scaled by {scale:.2f}.")
    return report
