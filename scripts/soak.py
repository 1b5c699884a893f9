"""Play wild actions for a long time, check every constraint in every step, and watch the memory.

Usage: python soak.py [STEPS a system]. The checks are written here, apart from the kernels.
"""

import resource
import sys
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

import storagegym  # noqa: F401

ROWS = 1024
TOLERANCE = 1e-8
LOSSES = {"charge_efficiency": 0.9, "discharge_efficiency": 0.85}
Excesses = Iterator[tuple[str, Any]]  # by how much each constraint is broken; 0 or less if it holds


def battery(p: Any, after: Any, charge: Any, discharge: Any) -> Excesses:
    yield "capacity", np.maximum(after.energy - p.capacity, -after.energy)
    yield "rates", np.maximum(charge - p.max_charge, discharge - p.max_discharge)


def signed_battery(p: Any, before: Any, after: Any, charge: Any) -> Excesses:
    yield from battery(p, after, charge, -charge)
    gained = np.where(charge > 0, charge * p.charge_efficiency, charge / p.discharge_efficiency)
    yield "stored energy", np.abs(after.energy - before.energy - gained)


def home(p: Any, before: Any, after: Any, slot: int, last: bool) -> Excesses:
    yield from signed_battery(p, before, after, after.charge)
    yield "(2), (3)", np.maximum(after.bought - p.max_import, after.sold - p.max_export)
    yield "signs", -np.min([after.bought, after.sold, after.curtailed, after.unserved], axis=0)
    yield "(4)", np.minimum(after.bought, after.sold)
    supply = before.solar - after.curtailed + after.bought + after.unserved
    yield "(10)", np.abs(supply - before.load - after.charge - after.sold)


def aggregator(p: Any, before: Any, after: Any, slot: int, last: bool) -> Excesses:
    yield from signed_battery(p, before, after, after.charge)
    yield "(1)", np.abs(after.unserved_share - 0.5) - 0.5
    yield (
        "(2)",
        np.maximum(-after.budget_left, abs(before.budget_left - after.unserved_share - after.budget_left)),
    )
    yield "(6)", after.charge - before.renewable
    yield "(7)", np.maximum(after.generation - p.max_generation, -after.generation)
    yield "(8)", np.abs(after.generation - before.generation) - p.max_ramp
    served = before.base_load + (1 - after.unserved_share) * before.flexible_load
    yield (
        "(10)",
        np.abs(after.generation.sum(1) + after.traded + (before.renewable - after.charge).sum(1) - served),
    )


def dispatch(p: Any, before: Any, after: Any, slot: int, last: bool) -> Excesses:
    yield from signed_battery(p, before, after, -after.storage_power)
    yield "(1b)", np.abs(after.generation.sum(1) + after.storage_power.sum(1) + after.missing - before.demand)
    rise = (after.generation - before.generation) * (slot > 0)
    yield "(1c)", np.maximum(rise - p.ramp_up, -rise - p.ramp_down)
    yield "(1d)", np.maximum(after.generation - p.max_generation, p.min_generation - after.generation)
    yield "(1h)", np.abs(after.energy - p.initial_energy) * last


def neighborhood(p: Any, before: Any, after: Any, slot: int, last: bool) -> Excesses:
    yield from battery(p, after, after.charge, -after.discharge)
    gained = 0.5 * (after.charge * p.charge_efficiency + after.discharge / p.discharge_efficiency)
    yield "(1)", np.abs(after.energy - before.energy - gained)
    yield "(3b), (3c)", np.maximum(after.discharge, -after.charge)
    yield "(3d)", after.charge / p.max_charge - after.discharge / p.max_discharge - 1


CASES = {
    "Home": (home, {}),
    "Aggregator": (aggregator, {"capacity_kwh": 5}),
    "Dispatch": (dispatch, {"ramp_up_kw": 12, "ramp_down_kw": 9}),
    "Neighborhood": (neighborhood, {"simultaneous": True}),
}


def soak(name: str, steps: int) -> str:
    check, params = CASES[name]
    envs = gym.make_vec(
        f"storagegym/{name}-v0", ROWS, autoreset_mode="disabled", **LOSSES, **params
    ).unwrapped
    random = np.random.default_rng(0)
    shape = (9 * ROWS, envs.system.action_size)
    pool = (random.uniform(-1, 1, shape) * random.choice([0, 0.1, 1, 1, 3, 1e30], shape)).astype(np.float32)
    state, worst, peaks = envs.batch.state, 0.0, []
    envs.reset(seed=0)
    for step in range(-(-steps // ROWS)):
        slot, before = step % envs.params.episode_slots, type(state)(*(array.copy() for array in state))
        if step == 0 or random.random() < 0.5:  # repeated actions drive the batteries to their limits
            first = random.integers(8 * ROWS)
        observations, rewards, ended, *_ = envs.step(pool[first : first + ROWS])
        if observations not in envs.observation_space or not np.isfinite(rewards).all():
            sys.exit(f"{name}: an observation or reward is out of bounds in step {step}")
        for constraint, excess in check(envs.system.physics, before, state, slot, ended[0]):
            if not excess.max() <= TOLERANCE:
                sys.exit(f"{name}: {constraint} is broken by {excess.max():g} in step {step}")
            worst = max(worst, excess.max())
        if ended[0]:
            envs.reset()
        if step % max(steps // ROWS // 10, 1) == 0:
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    growth = peaks[-1] / peaks[min(1, len(peaks) - 1)] - 1
    return (
        f"{name}: {steps:,} steps, worst excess {worst:.1e}, peak memory after the first tenth {growth:+.2%}"
    )


if __name__ == "__main__":
    for system in CASES:
        print(soak(system, int(sys.argv[1]) if len(sys.argv) > 1 else 100_000_000), flush=True)
