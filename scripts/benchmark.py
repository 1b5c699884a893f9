"""Speed, as ratios to a yardstick that is timed in between, in the same run. Run it on a quiet machine."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import importlib
import itertools
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numba
import numpy as np
from benchmarks.timer import in_turns, seconds
from json_tables import Table, add_arguments, measure

import storagegym
from storagegym import make_team_vec, record_dataset
from storagegym.agents.learners import algorithm
from storagegym.agents.recipes import recipe_for
from storagegym.agents.runs import plan_training
from storagegym.baselines.controller import TEAM_VIEWS
from storagegym.core.batch import Batch
from storagegym.core.driver import BLOCK_ROWS
from storagegym.envs.vector import StorageVectorEnv
from storagegym.tasks.registry import all_tasks, env_ids, system_class, tasks_of_group
from storagegym.wrappers import wrap

ROWS = 1024
MANY = 32  # slots in one call of step_many
Tasks = dict[str, Any]  # a system for each name


def random_actions(env: Any, slots: int) -> Any:
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(slots)]
    return actions if isinstance(actions[0], dict) else np.stack(actions)


def stepping(envs: Any, calls: int = 10, many: bool = False) -> Callable[[], None]:
    """`calls` times MANY steps of a batch, autoresets included."""
    actions = random_actions(envs, MANY)
    envs.reset(seed=0)

    def run() -> None:
        for _ in range(calls):
            if many:
                envs.unwrapped.step_many(actions)
            else:
                for action in actions:
                    envs.step(action)

    return run


def stepping_one(env: Any) -> Callable[[], None]:
    actions = list(random_actions(env, 2000))
    env.reset(seed=0)

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def steps(tasks: Tasks) -> Table:
    yield [
        "task",
        "million steps/s",
        "bare",
        "wrapped",
        "staggered",
        "`step_many`",
        "single",
        "bytes a step",
        "floor",
    ]
    cartpoles, cartpole = stepping(gym.make_vec("CartPole-v1", ROWS)), stepping_one(gym.make("CartPole-v1"))
    for task, system in tasks.items():
        envs = StorageVectorEnv(system, ROWS)
        wrapped = wrap(StorageVectorEnv(system, ROWS), *recipe_for(system).wrappers)
        envs.reset(seed=0)
        *arrays, info = envs.step(envs.action_space.sample())
        written = sum(array.nbytes for array in (*arrays, *info.values()))

        def only_write(size: int = written) -> None:
            for _ in range(10 * MANY):
                np.ones(size, np.uint8)

        staggered = StorageVectorEnv(system, ROWS, stagger=True)
        works = stepping(envs), stepping(wrapped), stepping(staggered), stepping(envs, many=True), only_write
        times = in_turns(cartpoles, *works)
        *ratios, floor = np.median(times[:, :1] / times[:, 1:], axis=0)
        one = stepping_one(gym.make(env_ids()[system.name], system=system))
        ratios.append(np.median(np.divide(*in_turns(cartpole, one).T)))
        rate = 10 * MANY * ROWS / np.median(times[:, 1]) / 1e6
        yield [
            task,
            f"{rate:.1f}",
            *(f"{ratio:.2f}×" for ratio in ratios),
            str(written // ROWS),
            f"{floor:.0f}×",
        ]


def ids(tasks: Tasks) -> Table:
    yield ["id", "interface", "million steps/s", "against CartPole", "against the recipe's wrappers"]
    cartpoles = stepping(gym.make_vec("CartPole-v1", ROWS))
    for task in all_tasks().values():
        if task.env_id and not task.own_inputs():
            system = task.make()
            recipe = stepping(wrap(StorageVectorEnv(system, ROWS), *recipe_for(system).wrappers))
            for actions in ("simple", "full"):
                times = in_turns(
                    stepping(gym.make_vec(task.env_id, ROWS, actions=actions)), cartpoles, recipe
                )
                ratios = (f"{ratio:.2f}×" for ratio in np.median(times[:, 1:] / times[:, :1], axis=0))
                yield [
                    task.env_id,
                    actions,
                    f"{10 * MANY * ROWS / np.median(times[:, 0]) / 1e6:.1f}",
                    *ratios,
                ]


def jax_steps(tasks: Tasks) -> Table:
    return importlib.import_module("benchmarks.in_jax").speed(ROWS, 2 * MANY)


def jax_rounding(tasks: Tasks) -> Table:
    return importlib.import_module("benchmarks.in_jax").rounding()


def teams(tasks: Tasks) -> Table:
    yield ["task", "agents", *(f"`{sees}`" for sees in TEAM_VIEWS), "TorchRL, million team steps/s"]
    for task in ("neighborhood/street", "dispatch/paper", "aggregator/paper", "neighborhood/paper"):
        batches = [make_team_vec(task, ROWS, sees=sees) for sees in TEAM_VIEWS]
        times = in_turns(*(stepping(envs, 3) for envs in (StorageVectorEnv(task, ROWS), *batches)))
        ratios = (f"{ratio:.2f}×" for ratio in np.median(times[:, :1] / times[:, 1:], axis=0))
        env = storagegym.make_torchrl_env(task, ROWS, sees="broadcast")
        given = env.rand_action(env.reset())

        def through_torchrl(env: Any = env, given: Any = given) -> None:
            for _ in range(MANY):
                env.step_and_maybe_reset(given.clone(False))

        rate = MANY * ROWS / seconds(through_torchrl) / 1e6
        yield [task, str(len(batches[0].seating.agents)), *ratios, f"{rate:.1f}"]


def recording(tasks: Tasks) -> Table:
    """Episodes of a function for Minari, by its own collector and by `record_dataset`."""
    import minari

    yield ["id", "`DataCollector`, steps/s", "`record_dataset`, steps/s", "ratio"]
    names = map("set-{}-v0".format, itertools.count())
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        os.environ["MINARI_DATASETS_PATH"] = folder
        for env_id in ("storagegym/home-paper-v0", "storagegym/home-tou-v0"):
            make = partial(gym.make, env_id, actions="full")

            def collect(make: Any = make) -> None:
                env, ended = minari.DataCollector(make()), False
                seen, _ = env.reset(seed=0)
                while not ended:
                    seen, _, ended, *_ = env.step(np.tanh(seen[:1]))
                env.create_dataset(next(names))

            def record(make: Any = make) -> None:
                record_dataset(lambda seen: np.tanh(seen[:, :1]), make(), next(names), 256)

            slots = make().unwrapped.params.episode_slots
            slow, fast = np.array([1, 256]) * slots / np.median(in_turns(collect, record, turns=3), axis=0)
            yield [env_id, f"{round(slow, -1):,.0f}", f"{round(fast, -3):,.0f}", f"{fast / slow:.0f}×"]


def profile(tasks: Tasks) -> Table:
    """Each phase of the step, compiled alone."""
    yield ["task", "inputs", "physics and reward", "observation"]
    for task, system in tasks.items():
        if all_tasks()[task].family != "measured":
            yield [task, *(phase_alone(system, name) for name in system.driver.phases)]


def phase_alone(system: Any, name: str) -> str:
    batch, phase = Batch(system, ROWS), system.driver.phases[name]
    batch.reset(0)
    observations, ledger, _ = batch.new_steps(1)
    actions = np.random.default_rng(0).uniform(-1, 1, (MANY, ROWS, system.action_size)).astype(np.float32)
    physics, inputs = name == "physics", name == "inputs"
    # numba leaves out only a branch that tests an argument for None.
    given = actions if physics else None, None if physics or inputs else observations[0, 0]

    @numba.njit(_nrt=False, error_model="numpy")
    def run(model, state, clocks, ledger, only_inputs, actions, observations):
        for step in range(MANY):
            for row in range(0, ROWS, BLOCK_ROWS):
                if only_inputs is not None:
                    phase(model, state, clocks, row, row + BLOCK_ROWS)
                if actions is not None:
                    phase(model, state, clocks, actions[step], ledger, 0, row, row + BLOCK_ROWS)
                if observations is not None:
                    phase(model, state, clocks, observations[row : row + BLOCK_ROWS], row)

    taken = seconds(partial(run, batch._model, batch.state, batch.clocks, ledger, inputs or None, *given), 31)
    code = run.inspect_llvm(run.signatures[0])
    widths = [
        int(width or 1)
        for width in re.findall(r"= f(?:add|sub|mul|div) (?:\w+ )*?(?:<(\d+) x )?(?:double|float)", code)
    ]
    return f"{taken / MANY / ROWS * 1e9:.0f} ns, width {max(widths, default=1)}"


def seconds_a_step(task: str, algo: str, steps: int, **settings: Any) -> float:
    """Time a learner alone, without compiling and without the validation of checkpoints."""
    plan = plan_training(task, {}, algo, steps=steps, settings=settings)
    system = plan.system.variant(split="train", each_once=False).seen_with(plan.recipe.view_options)
    learner, marks = algorithm(algo).learner_for(None)(system, plan.recipe, 0, 0, 1), []
    learner.learn(lambda: marks.append((time.perf_counter(), learner.steps)))
    return float(np.divide(*np.subtract(marks[-1], marks[4])))


def training(tasks: Tasks) -> Table:
    yield ["task", "`es`, steps/s", "`ppo`, steps/s", "`jax-ppo`, steps/s", "`jax-ppo` against `ppo`"]
    shared = {"n_envs": 256, "n_steps": 32, "n_epochs": 4}
    small = {"batch_size": 1024, "policy_kwargs": {"net_arch": [32, 32]}}
    with importlib.import_module("benchmarks.in_jax").one_core():
        for task in tasks_of_group("open"):
            es = seconds_a_step(task.name, "es", 10_000_000)
            sb3 = seconds_a_step(task.env_id, "ppo", 16 * 8192, **shared, **small)
            ours = seconds_a_step(task.env_id, "jax-ppo", 64 * 8192, **shared, n_minibatches=8, hidden=32)
            rates = (f"{round(1 / one, -3):,.0f}" for one in (es, sb3, ours))
            yield [task.name, *rates, f"{sb3 / ours:.1f}×"]


def rendering(tasks: Tasks) -> Table:
    yield ["system", "median frame", "mean frame", "a whole episode"]
    for name, env_id in env_ids().items():
        env = gym.make(env_id, render_mode="rgb_array")
        env.reset(seed=0)
        env.action_space.seed(0)
        env.render()

        def frame(env: Any = env) -> None:
            env.step(env.action_space.sample())
            env.render()

        times = 1000 * in_turns(frame, turns=env.unwrapped.params.episode_slots, warm_up=False)
        yield [name, f"{np.median(times):.0f} ms", f"{times.mean():.0f} ms", f"{times.sum() / 1000:.1f} s"]


def threads(tasks: Tasks) -> Table:
    yield ["system", "environments", "two threads against one, `step`"]
    for (name, env_id), rows in zip(env_ids().items(), (131_072, 16_384, 32_768, 16_384), strict=True):
        runs = [stepping(gym.make_vec(env_id, rows, threads=count), calls=1) for count in (1, 2)]
        yield [name, f"{rows:,}", f"{np.median(np.divide(*in_turns(*runs).T)):.2f}×"]


def start(tasks: Tasks) -> Table:
    yield ["system", "import to first step, compiling", "with a warm cache"]
    for name, env_id in env_ids().items():
        code = (
            f"import gymnasium as g; e = g.make('storagegym:{env_id}'); e.reset(); e.step(e.action_space.low)"
        )
        with tempfile.TemporaryDirectory() as cache:
            launch = partial(subprocess.run, [sys.executable, "-c", code], env=with_cache(cache), check=True)
            cold, *warm = in_turns(launch, turns=4, warm_up=False)[:, 0]
        yield [name, f"{cold:.1f} s", f"{np.median(warm):.2f} s"]


def with_cache(folder: str) -> dict[str, str]:
    return {**os.environ, "NUMBA_CACHE_DIR": folder, "STORAGEGYM_CACHE": folder}


def leaderboard(tasks: Tasks) -> Table:
    """With no compiled code and no stored optima."""
    yield ["command", "time"]

    def cold(words: list[str]) -> str:
        with tempfile.TemporaryDirectory() as cache:
            run = partial(subprocess.run, env=with_cache(cache), cwd=cache, check=True, capture_output=True)
            return f"{seconds(partial(run, [sys.executable, '-m', *words]), 1, warm_up=False):.0f} s"

    for command in ("storagegym train home/peak --algo value", "storagegym leaderboard --task open"):
        yield [f"`{command}`", cold(command.split())]


def scaling(tasks: Tasks) -> Table:
    yield ["system", "10× the environments: time", "memory", "10× the slots: time", "memory"]
    for name, env_id in env_ids().items():
        runs = [episode(env_id, rows, slots) for rows, slots in ((ROWS, 96), (10 * ROWS, 96), (ROWS, 960))]
        taken = in_turns(*runs, turns=7)
        times, peaks = np.median(taken[:, 1:] / taken[:, :1], axis=0), [peak_bytes(run) for run in runs]
        figures = times[0], peaks[1] / peaks[0], times[1], peaks[2] / peaks[0]
        yield [name, *(f"{figure:.1f}×" for figure in figures)]


def episode(env_id: str, rows: int, slots: int) -> Callable[[], None]:
    """Make a batch and play it to its end."""

    def run() -> None:
        envs = gym.make_vec(env_id, rows, episode_slots=slots)
        actions = np.random.default_rng(0).uniform(-1, 1, envs.action_space.shape).astype(np.float32)
        envs.reset(seed=0)
        for _ in range(slots):
            envs.step(actions)

    return run


def peak_bytes(run: Callable[[], None]) -> int:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def controllers(tasks: Tasks) -> Table:
    yield ["system", "what", "measured"]
    for name in env_ids():
        yield from ([name, *row] for row in importlib.import_module(f"benchmarks.{name}").measure())


def main() -> None:
    def reading(tasks: Tasks) -> Table:
        yield ["source", "size", "CPU time", "peak memory"]
        yield from importlib.import_module("benchmarks.reading").measure(given.data)

    parts = (
        steps,
        ids,
        jax_steps,
        jax_rounding,
        teams,
        recording,
        profile,
        training,
        rendering,
        threads,
        start,
        scaling,
        controllers,
        leaderboard,
        reading,
    )
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="measured load and solar: adds the measured tasks")
    parser.add_argument("--prices", help="market prices, for aggregator/measured")
    add_arguments(parser, parts)
    given = parser.parse_args()
    tasks: Tasks = {f"{name}/paper": system_class(name)() for name in env_ids()} | {
        name: all_tasks()[name].make()
        for name in ("home/tou", "home/arbitrage", "aggregator/wind", "neighborhood/street")
    }
    for name, task in all_tasks().items():
        if task.measured and given.data:
            tasks[name] = task.make(given.data, given.prices if task.market else None)
    measure(parts, given, tasks)


if __name__ == "__main__":
    main()
