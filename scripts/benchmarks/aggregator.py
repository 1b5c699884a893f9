"""The price search against cvxpy on the same slots, and the speed of evaluating the controllers."""

import cvxpy as cp
import numpy as np

import storagegym
from benchmarks.timer import seconds
from storagegym.systems.aggregator.baselines.central import solve_central
from storagegym.systems.aggregator.baselines.controllers import Lyapunov
from storagegym.systems.aggregator.baselines.distributed import solve_admm
from storagegym.systems.aggregator.baselines.problem import objective
from storagegym.systems.aggregator.system import Aggregator

SLOTS = 200
EPISODES = 300


def cvxpy_solver(problem):
    """cvxpy at its fastest: compiled once, with only the parameters changing from slot to slot."""
    size = problem.low.shape[1]
    y, linear, supply = cp.Variable(size), cp.Parameter(size), cp.Parameter()
    low, high = cp.Parameter(size - 2), cp.Parameter(size - 2)
    rules = [y[:-2] >= low, y[:-2] <= high, y[-2] <= 0, y[-1] >= 0, cp.sum(y) == supply]
    program = cp.Problem(cp.Minimize(problem.quadratic[0] @ cp.square(y) + linear @ y), rules)

    def solve(row):
        linear.value, supply.value = problem.linear[row], problem.supply[row]
        low.value, high.value = problem.low[row, :-2], problem.high[row, :-2]
        return program.solve(cp.CLARABEL)

    return solve


def measure() -> list[tuple[str, str]]:
    problem, first = (Lyapunov(Aggregator()).sample_problems(slots) for slots in (SLOTS, 1))
    by_cvxpy = cvxpy_solver(problem)
    difference = np.abs([by_cvxpy(row) for row in range(SLOTS)] - objective(problem, solve_central(problem)))
    library = seconds(lambda: [by_cvxpy(row) for row in range(SLOTS)]) / SLOTS
    batched = seconds(lambda: solve_central(problem), 100) / SLOTS
    alone = seconds(lambda: [solve_central(first) for _ in range(4000)]) / 4000
    rounds = solve_admm(problem, 5.0, 1e-4, 10**6)[1]

    def evaluate():
        storagegym.evaluate("lyapunov", "storagegym/Aggregator-v0", episodes=EPISODES)

    rate = EPISODES * 1008 / seconds(evaluate, 3)
    return [
        ("P3 in cvxpy, a slot", f"{library * 1e6:,.0f} µs"),
        ("P3 by price search, in a batch", f"{batched * 1e6:.2f} µs, {library / batched:,.0f} times faster"),
        ("P3 by price search, one slot a call", f"{alone * 1e6:.2f} µs, {library / alone:,.0f} times faster"),
        ("largest difference of their objectives", f"{difference.max():.1e}"),
        ("admm's rounds a slot", f"median {np.median(rounds):.0f}, most {rounds.max():,}"),
        (f"evaluating lyapunov, {EPISODES} episodes and burn-in", f"{rate / 1e6:.2f} million slots a second"),
    ]
