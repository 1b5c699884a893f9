"""The speed of the home's controllers and of its hindsight optimum."""

import statistics
import tracemalloc
from functools import partial

import cvxpy as cp
import numpy as np

import storagegym
from benchmarks.timer import seconds
from storagegym.baselines.hindsight import best_plan
from storagegym.core.batch import Batch
from storagegym.core.run import replay
from storagegym.systems.home.baselines.mpc import plan
from storagegym.systems.home.baselines.outlook import Situation
from storagegym.systems.home.baselines.plan import new_work
from storagegym.systems.home.system import Home

HOME = "storagegym/Home-v0"
SLOTS = 288


def long_episodes() -> list[tuple[str, str]]:
    rows = []
    for preset in ("tou", "peak", "paper"):
        times = []
        for days in (7, 30, 365):
            batch = Batch(Home(preset=preset, episode_slots=days * (SLOTS if preset == "paper" else 48)), 1)
            batch.reset(0)
            solve = partial(best_plan, batch.system, batch.clocks[0])
            times.append(f"{seconds(solve, 1):.2f} s")
        tracemalloc.start()
        solve()
        times.append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB for the year")
        tracemalloc.stop()
        rows.append((f"hindsight of a week, a month and a year of {preset}", ", ".join(times)))
    return rows


def mpc_against_cvxpy(plans: int = 100) -> list[tuple[str, str]]:
    """The same plans over a day of `tou`. cvxpy builds its problem once, and uses its faster solver."""
    batch = Batch(Home(preset="tou"), 1)
    batch.reset(0)
    run = replay(batch.system, batch.clocks[0], np.zeros((batch.system.params.episode_slots, 1), np.float32))
    inputs = np.stack([run["load"] - run["solar"], run["buy_price"], run["sell_price"]], axis=1)
    cases = [(inputs[13 * case :][:48], float(case % 11)) for case in range(plans)]
    p, work = batch.system.physics, new_work(48)

    net_load, buy_price, first_energy = cp.Parameter(48), cp.Parameter(48), cp.Parameter()
    limits = p.max_charge, p.max_discharge, p.max_import, p.max_export
    charge, discharge, bought, sold = (cp.Variable(48, bounds=[0, most]) for most in limits)
    energy = first_energy + cp.cumsum(p.charge_efficiency * charge - discharge / p.discharge_efficiency)
    cost = (
        buy_price @ bought - p.min_sell_price * (cp.sum(sold) + energy[47]) + p.wear_cost * cp.sum(discharge)
    )
    balance = bought - sold + discharge - charge >= net_load  # the rest is curtailed
    problem = cp.Problem(cp.Minimize(cost), [balance, energy >= 0, energy <= p.capacity])

    def ours() -> list[float]:
        return [plan(p, day, Situation(48, level, 0.0, 0.0), 0.0, work)[1] for day, level in cases]

    def theirs(solver: str) -> list[float]:
        costs = []
        for day, level in cases:
            net_load.value, buy_price.value, first_energy.value = day[:, 0], day[:, 1], level
            costs.append(problem.solve(solver=solver))
        return costs

    library = min(seconds(partial(theirs, solver), 3) for solver in (cp.CLARABEL, cp.HIGHS)) / plans
    own, difference = seconds(ours, 25) / plans, np.abs(np.subtract(ours(), theirs(cp.HIGHS))).max()
    found = f"{own * 1e6:.1f} µs against {library * 1e3:.1f} ms, {library / own:.0f} times faster"
    return [("a plan of mpc, against cvxpy", f"{found}; the costs differ by at most {difference:.0e}")]


def measure() -> list[tuple[str, str]]:
    rows = []
    for name, episodes in (("lyapunov", 4096), ("lyapunov-exact", 4096), ("dp", 4096), ("lookahead", 64)):
        policy = storagegym.make_policy(name, HOME)
        taken = seconds(partial(storagegym.evaluate, policy, HOME, episodes))
        speed = f"{episodes * SLOTS / taken / 1e6:.2f} million slots a second"
        rows.append((f"evaluating {name} on {episodes:,} episodes", speed))
    fitting = seconds(partial(storagegym.make_policy, "dp", HOME), 1)
    rows.append(("fitting dp", f"{fitting:.1f} s"))
    for what, exact, episodes in (("the relaxed hindsight bound", False, 16), ("exact hindsight", True, 3)):
        batch = Batch(Home(split="test"), episodes)
        batch.reset(0)
        # Not through `evaluate`, which would read the results from its cache.
        times = [seconds(partial(best_plan, batch.system, clock, exact=exact), 1) for clock in batch.clocks]
        rows.append((f"{what}", f"{statistics.median(times):.3f} s an episode"))
    return rows + long_episodes() + mpc_against_cvxpy()
