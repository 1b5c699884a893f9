"""Tables 1-2 and Figs. 3-12 of Braun, Grüne, Kellett, Weller and Worthmann.

The paper does not name its homes or its days. Ours are scaled and chosen to match its uncontrolled day, and
every experiment is repeated on several such days.
"""

from typing import Any

import numpy as np

from storagegym._util.progress import track
from storagegym.experiments.claims import Report
from storagegym.systems.neighborhood.experiments.claims import SLIGHT, judge
from storagegym.systems.neighborhood.experiments.days import UNCONTROLLED, similar_days
from storagegym.systems.neighborhood.experiments.figures import draw
from storagegym.systems.neighborhood.experiments.runs import FULL, QUICK, play_day


def reproduce(quick: bool = False, data: Any = None) -> Report:
    effort = QUICK if quick else FULL
    scale, systems = similar_days(data, effort.homes, effort.days)
    days = [play_day(system, effort) for system in track(systems, "days")]
    homes = f"{systems[0].physics.homes} {'synthetic' if data is None else 'measured'} homes"
    ptp, mqd = np.mean([(day.open[1.0][0].ptp, day.open[1.0][0].mqd) for day in days], axis=0)
    report = Report(
        claims=judge(days),
        protocol=f"The inputs are ours: {homes} scaled by {scale:.2f}, from each of the {len(days)} days "
        f"nearest to the paper's uncontrolled row. Their PTP is {ptp:.4f} kW and their MQD {mqd:.4f} kW², "
        f"where the paper has {UNCONTROLLED[0]} and {UNCONTROLLED[1]}. Values are means over the days, and a "
        f'claim holds if it does on each. "Slightly" means under {SLIGHT:.0%} of the uncontrolled value.',
    )
    draw(report, days, f"The inputs are ours: {homes}, scaled by {scale:.2f}.")
    return report
