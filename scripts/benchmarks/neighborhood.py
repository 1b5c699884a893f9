"""The speed of the battery solver and of price-mpc, on one core."""

import tracemalloc
from typing import Any

import cvxpy as cp
import numpy as np

import storagegym
from benchmarks.timer import in_turns, seconds
from storagegym.core.batch import Batch
from storagegym.systems.neighborhood.baselines import PriceMpc
from storagegym.systems.neighborhood.baselines.homes import reply_to_price
from storagegym.systems.neighborhood.system import Neighborhood

TURNS = 3


def solver_against_cvxpy(efficiency: float) -> str:
    """Homes answer negotiated prices. cvxpy solves one home a day, from a model that it has built before."""
    system = Neighborhood(
        observation="full", num_batteries=100, charge_efficiency=efficiency, discharge_efficiency=efficiency
    )
    observations = Batch(system, 20).reset(0)
    prices = PriceMpc(system).predict(observations)[1]["price"]
    plans = reply_to_price(system, observations, prices)
    net_loads = system.layout.read(observations, "forecast")[:, :, 0]

    linear = cp.Parameter(48)
    if efficiency == 1:  # one signed power is enough, and quicker for cvxpy
        power = change = cp.Variable(48)
        rates = [power >= -1, power <= 1]
    else:
        plus, minus = cp.Variable(48), cp.Variable(48)
        power, change = plus + efficiency * minus, efficiency * plus + minus
        rates = [plus >= 0, minus <= 0, plus - minus <= 1]
    energy, cost = 0.5 * cp.cumsum(change), linear @ power + 0.01 * cp.sum_squares(power)
    problem = cp.Problem(cp.Minimize(cost), [energy >= 0, energy <= 4, *rates])
    gaps = []

    def with_cvxpy() -> None:
        for row, price in enumerate(prices):
            linear.value = 1.1 - price + 0.02 * net_loads[row]
            ours = plans.charge[row, 0] - plans.discharge[row, 0]
            gaps.append(problem.solve(solver=cp.CLARABEL) - linear.value @ ours - 0.01 * ours @ ours)

    turns = in_turns(with_cvxpy, lambda: reply_to_price(system, observations, prices))
    theirs, ours = np.median(turns, axis=0) / [20, 2000]
    return (
        f"{ours * 1e6:.1f} µs against {theirs * 1e3:.2f} ms: {theirs / ours:.0f} times faster, "
        f"objectives within {np.abs(gaps).max():.0e}"
    )


def week(homes: int, **options: Any) -> tuple[float, float]:
    """Seconds and rounds a slot, from drawing the homes to the end of a week of price-mpc."""
    for split in ("train", "validation", "test"):  # compiles, and pushes earlier homes out of the cache
        storagegym.evaluate("price-mpc", "neighborhood", 1, num_homes=2, episode_slots=2, split=split)
    played = []

    def play() -> None:
        played.append(PriceMpc(Neighborhood(num_homes=homes, split="test"), **options))
        storagegym.evaluate(played[0], "neighborhood", episodes=1, num_homes=homes)

    return seconds(play, 1, warm_up=False), played[0].rounds / played[0].plans_made


def weeks_in_turns() -> list[tuple[str, str]]:
    """Each turn is ten weeks of 100 homes and one of 1,000, so that both meet a host's slow spells alike."""
    turns = [(np.mean([week(100) for _ in range(10)], axis=0), week(1000)) for _ in range(TURNS)]
    ratios = [large[0] / small[0] for small, large in turns]
    (small, small_rounds), (large, large_rounds) = np.mean(turns, axis=0)
    growth = f"{large / small:.1f} times ({min(ratios):.1f} to {max(ratios):.1f} in {TURNS} turns)"
    return [
        ("A week of price-mpc, 100 homes", f"{small:.1f} s, {small_rounds:.0f} rounds a slot"),
        ("With 1,000 homes", f"{large:.1f} s, {large_rounds:.0f} rounds a slot: {growth}"),
    ]


def peak_megabytes(homes: int) -> float:
    """Tracing is slow, so this is a run of its own. It takes one round a slot: more need no more memory."""
    tracemalloc.start()
    week(homes, tolerance=1e9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure() -> list[tuple[str, str]]:
    weeks = weeks_in_turns()  # first, so that loading the kernels counts in neither peak of memory
    small_peak, large_peak = peak_megabytes(100), peak_megabytes(1000)
    return [
        ("One battery over 48 slots, against cvxpy with Clarabel", solver_against_cvxpy(1.0)),
        ("The same with losses", solver_against_cvxpy(0.95)),
        *weeks,
        ("Peak memory with 1,000 homes", f"{large_peak:.0f} MB: {large_peak / small_peak:.1f} times"),
    ]
