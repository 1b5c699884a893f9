"""What a policy saves of a bill: in a year if the played days cover the seasons, and else in those days."""

import math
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
    # For the same period, where the results hold them.
    bill_without: float | None = None
    cash: float | None = None  # the saving before wear
    cycles: float | None = None

    @property
    def bill(self) -> float | None:
        return None if self.bill_without is None or self.cash is None else self.bill_without - self.cash

    def decimals(self, amount: float) -> int:
        """Choose how many decimals of an amount for this period are shown."""
        return 0 if self.days is None or abs(amount) >= 1000 else 2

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
    episode_days, months = params.episode_slots / params.slots_per_day, params.billed_months
    if months and episode_days < 0.9 * months * DAYS_PER_YEAR / MONTHS:
        return None  # no real bill charges a month for so few days
    days = days if days is not None and days < NEARLY_A_YEAR else None
    if days and not params.each_once:  # drawn episodes count some days more often than others
        days = math.ceil(episode_days)
    by_days = (days or DAYS_PER_YEAR) / episode_days

    def mean(results: Sequence[ResultFile], field: str) -> float:
        values = [one.__dict__[field] for one in results]
        return math.nan if None in values else float(np.mean(values))

    def cost(results: Sequence[ResultFile]) -> float:
        charges = mean(results, "monthly_costs") * (MONTHS / months - by_days) if months and not days else 0.0
        return charges - mean(results, "returns") * by_days

    if math.isnan(amount := cost([idle]) - cost(seeds)):
        return None
    cash, cycles = amount + mean(seeds, "wear_costs") * by_days, mean(seeds, "cycles") * by_days
    return Saving(amount, days, cost([idle]), *(None if math.isnan(one) else one for one in (cash, cycles)))
