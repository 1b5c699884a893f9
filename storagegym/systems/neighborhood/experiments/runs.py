"""The simulations of section 5, from one day."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.baselines.play import record
from storagegym.core.batch import Batch
from storagegym.core.run import Run
from storagegym.systems.neighborhood.baselines.central import CentralMpc
from storagegym.systems.neighborhood.baselines.negotiation import DualAscent, PriceMpc
from storagegym.systems.neighborhood.baselines.planning import Planner
from storagegym.systems.neighborhood.experiments.days import FIRST_DAY
from storagegym.systems.neighborhood.market import cheapest_plans, homes_of
from storagegym.systems.neighborhood.system import Neighborhood

T = TypeVar("T")

EFFICIENCIES = (1.0, 0.95, 0.9)
SHOWN = (1, 20, 50, 100)  # percent of homes with a battery, in Figs. 8 and 12 and Table 2
SMALL_BATTERY = {"capacity_kwh": 2, "max_charge_kw": 0.3, "max_discharge_kw": 0.3}  # of Table 1
FIRST_STEP = 0.5  # of η; at δ = 1 the usual 1 is on the edge of stability, and (33) may be slow to halve it
START = {"start": FIRST_DAY}


class Effort(NamedTuple):
    homes: int
    days: int
    open_percents: Sequence[int]
    closed_percents: Sequence[int]
    closed_slots: range  # the lengths from which the closed loop's is chosen


FULL = Effort(100, 5, (1, *range(10, 101, 10)), (1, 20, 35, 50, 60, 100), range(387 - 24, 387 + 24))
QUICK = Effort(10, 1, (1, 20, 50, 60, 100), SHOWN, range(40, 48))


class Outcome(NamedTuple):
    demand: Floats  # the mean over the homes, kW
    reference: float  # about which the MQD is taken
    price: Floats
    bills: Floats
    power: Floats  # the mean over the batteries, u⁺ + u⁻
    energy: Floats  # the mean over the batteries

    @property
    def mqd(self) -> float:
        return float(np.mean((self.demand - self.reference) ** 2))

    @property
    def ptp(self) -> float:
        return float(np.ptp(self.demand))


Sweep = dict[float, dict[int, Outcome]]  # by efficiency, then by the percent of homes with a battery


class Trades(NamedTuple):
    """An isolated battery between each two slots of a day, at the signal of the uncontrolled homes."""

    margin: Floats  # the right side of (42)
    lossless_margin: Floats  # the right side of (43)
    profit: Floats  # of the home's own best plan


class Day(NamedTuple):
    relaxed: dict[float, dict[str, Outcome]]  # Table 1's rows, by efficiency
    ending_empty: tuple[Outcome, Outcome]  # cooperative and price-based
    cooperative: Sweep
    open: Sweep  # price-based
    closed: Sweep
    trades: dict[float, Trades]  # by efficiency


def owners(homes: int, percent: int) -> int:
    return max(round(homes * percent / 100), 1)


def mean_saving(outcomes: Mapping[int, Outcome], percent: int, group: slice = slice(None)) -> float:
    """Compute the saving of a group of homes, in percent of its bill without any battery."""
    idle = outcomes[0].bills[group].mean()
    return float(100 * (idle - outcomes[percent].bills[group].mean()) / abs(idle))


def groups(outcomes: Mapping[int, Outcome]) -> list[slice]:
    """List the rows of Table 2: the homes that get their batteries at each share."""
    ends = sorted({owners(len(outcomes[0].bills), percent) for percent in SHOWN})
    return list(map(slice, [0, *ends], ends))


def play_day(system: Neighborhood, effort: Effort) -> Day:
    longest = system.variant(episode_slots=effort.closed_slots[-1])
    runs = _sweep(longest, effort.closed_percents, _closed_run)
    # The paper's 387 slots end where its batteries are empty. Ours end where they are nearest to that.
    held = sum(run["energy"].sum(axis=1) for row in runs.values() for run in row.values())
    slots = min(effort.closed_slots, key=np.asarray(held).__getitem__)
    priced = _sweep(system, effort.open_percents, lambda one: _open_loop(PriceMpc(one)))
    return Day(
        {efficiency: _relaxed(system, efficiency) for efficiency in (1.0, 0.95)},
        (_open_loop(DualAscent(system, end_empty=True)), _open_loop(PriceMpc(system, end_empty=True))),
        _sweep(system, effort.open_percents, lambda one: _open_loop(CentralMpc(one))),
        priced,
        {e: {percent: _closed_loop(run, slots) for percent, run in row.items()} for e, row in runs.items()},
        {e: _trades(system, e, priced[1.0][0].price) for e in EFFICIENCIES},
    )


def _fitted(system: Neighborhood, percent: int, efficiency: float) -> Neighborhood:
    count = owners(system.physics.homes, percent)
    return system.variant(num_batteries=count, charge_efficiency=efficiency, discharge_efficiency=efficiency)


def _sweep(
    system: Neighborhood, percents: Sequence[int], play: Callable[[Neighborhood], T]
) -> dict[float, dict[int, T]]:
    idle = play(system.variant(num_batteries=1, capacity_kwh=0, max_charge_kw=0))
    return {
        e: {0: idle} | {share: play(_fitted(system, share, e)) for share in percents} for e in EFFICIENCIES
    }


def _relaxed(system: Neighborhood, efficiency: float) -> dict[str, Outcome]:
    small = _fitted(system, 100, efficiency).variant(
        **SMALL_BATTERY | {name: system.given[name] for name in SMALL_BATTERY if name in system.given}
    )
    return {
        "uncontrolled": _open_loop(CentralMpc(small.variant(max_charge_kw=0))),
        **{
            f"δ = {delta:g}": _open_loop(
                DualAscent(small, delta, step=FIRST_STEP * small.params.flatness_weight)
            )
            for delta in (1, 0.1, 0.01)
        },
        "central": _open_loop(CentralMpc(small)),
    }


def _open_loop(controller: Planner) -> Outcome:
    system = controller.system
    observation, memory = Batch(system, 1).reset(0, START), controller.start(1)
    plans = controller.plan(observation, memory)
    charge, discharge = plans.charge[0].T, plans.discharge[0].T
    demand = system.layout.read(observation[0], "forecast")
    reference = demand.mean()
    demand[:, : charge.shape[1]] += charge - discharge
    drawn = discharge / system.physics.discharge_efficiency
    energy = system.params.slot_hours * np.cumsum(charge * system.physics.charge_efficiency - drawn, axis=0)
    price = memory["price"][0] if "price" in memory else np.zeros(len(demand))
    bills = system.params.bill(demand, price).sum(axis=0)
    return Outcome(
        demand.mean(axis=1), reference, price, bills, (charge - drawn).mean(axis=1), energy.mean(axis=1)
    )


def _trades(system: Neighborhood, efficiency: float, signal: Floats) -> Trades:
    alone = _fitted(system, 100, efficiency).variant(num_homes=1, num_batteries=1, forecast_slots=2)
    pairs = signal[np.column_stack(np.triu_indices(len(signal), 1))]
    homes = homes_of(alone, np.zeros((len(pairs), 1)), np.zeros((len(pairs), 2, 1)))
    plans = cheapest_plans(alone, homes, pairs)
    bills = alone.params.bill((plans.charge - plans.discharge).reshape(-1, 1), pairs.ravel())
    buying, selling = pairs.T / homes.energy_price  # 2bc, by (37)
    margin = efficiency**2 * (1 - selling) + buying - 1
    return Trades(margin, buying - selling, -bills.reshape(-1, 2).sum(axis=1))


def _closed_run(system: Neighborhood) -> Run:
    return record(PriceMpc(system), Batch(system, 1), 0, START)[0]


def _closed_loop(run: Run, slots: int) -> Outcome:
    params, batteries = run.system.params, len(run.system.physics.capacity)
    left = run["energy"][slots] * params.discharge_efficiency[0] / params.slot_hours
    bills = run["bill"][:slots].sum(axis=0) - params.energy_price * left  # what is left is sold at ρ
    power = (run["charge_power"] + run["discharge_power"])[:slots, :batteries].mean(axis=1)
    energy, demand = run["energy"][1 : slots + 1, :batteries].mean(axis=1), run["mean_demand"][:slots]
    return Outcome(demand, demand.mean(), run["price_signal"][:slots], bills, power, energy)
