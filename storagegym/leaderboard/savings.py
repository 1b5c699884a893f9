"""What a policy saves of a bill: in a year if the played days cover the seasons, and else in those days."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from storagegym.data.series import DAYS_PER_YEAR, split_days
from storagegym.stored.conditions import Conditions
from storagegym.stored.results import ResultFile
from storagegym.tasks.registry import system_class

MONTHS = 12
NEARLY_A_YEAR = 330  # days, among which each season is well represented


class Saving(NamedTuple):
    """An amount in the unit of the cost."""

    amount: float
    days: int | None  # None stands for a year

    @property
    def period(self) -> str:
        return "a year" if self.days is None else f"in {self.days:,} day{'' if self.days == 1 else 's'}"


def played_days(conditions: Conditions) -> int | None:
    """Count the measured days that the episodes touch. Drawn inputs have all seasons, and give None."""
    if conditions.sample is not None:
        return conditions.sample.days
    if (
        conditions.data is None
        or conditions.parameters.get("split_by") == "home"
        or not conditions.users_inputs[0]
    ):
        return None
    return len(split_days(conditions.data.days, conditions.parameters["split"]))


def saving_of(seeds: Sequence[ResultFile], idle: ResultFile, conditions: Conditions) -> Saving | None:
    """Scale an entry's saving against idle: energy by days, and monthly charges by months.

    There is none where the cost is no bill, or where the results do not hold their monthly charges apart.
    """
    if not system_class(conditions.env_id).billed:
        return None
    params, days = conditions.params, played_days(conditions)
    in_an_episode = float(np.mean([one.returns for one in seeds]) - np.mean(idle.returns))
    episode_days, months = params.episode_slots / params.slots_per_day, params.billed_months
    if months and episode_days < 0.9 * months * DAYS_PER_YEAR / MONTHS:
        return None  # no real bill charges a month for so few days
    if days is not None and days < NEARLY_A_YEAR:
        return Saving(in_an_episode * days / episode_days, days)
    by_days, monthly = DAYS_PER_YEAR / episode_days, [one.monthly_costs for one in (idle, *seeds)]
    if not months:
        return Saving(in_an_episode * by_days, None)
    if None in monthly:
        return None
    of_charges = float(np.mean(monthly[0]) - np.mean(monthly[1:]))  # type: ignore[arg-type]
    return Saving((in_an_episode - of_charges) * by_days + of_charges * MONTHS / months, None)
