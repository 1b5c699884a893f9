"""Settings that must not be dropped, and situations that must not hang or end in a traceback."""

import dataclasses
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import highspy
import numpy as np
import pandas as pd
import pytest

import storagegym
from storagegym import InputError, evaluate
from storagegym.agents.runs import plan_training, train_seeds
from storagegym.baselines import solver as solvers
from storagegym.envs.single import StorageEnv
from storagegym.envs.vector import StorageVectorEnv
from storagegym.wrappers import RelativeReward, Wrapper, wrap

pytestmark = pytest.mark.slow

HOME = "storagegym/Home-v0"


def test_keywords_beside_a_system_are_applied_or_refused(homes):
    system = storagegym.system_class(HOME)(max_charge_kw=1)
    for made in (
        StorageEnv,
        StorageVectorEnv,
        storagegym.make_sb3_env,
        lambda *a, **k: evaluate("idle", *a, **k),
    ):
        params = made(system, capacity_kwh=6).system.params
        assert (params.capacity_kwh, params.max_charge_kw) == (6, 1)
        with pytest.raises(InputError, match="data cannot be changed"):
            made(system, data=homes)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_reset_refuses_a_parameter(make):
    with pytest.raises(InputError, match="cannot change the parameter capacity_kwh"):
        make(HOME).reset(options={"capacity_kwh": 6})


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_assigned_generator_decides_the_episode(make):
    def first(seed):
        env = make(HOME)
        env.reset(seed=5)
        env.np_random = np.random.default_rng(seed)
        return env.reset()[0].tolist()

    assert first(1) == first(1) != first(2)


def test_text_is_no_truth_value():
    for attempt in (
        lambda: storagegym.make_policy("price-mpc", "neighborhood", end_empty="no"),
        lambda: storagegym.make_sb3_env(HOME, stagger="no"),
        lambda: gym.make_vec(HOME, stagger="no"),
        lambda: wrap(gym.make("storagegym/Dispatch-v0"), RelativeReward(marginal_price="no")),
    ):
        with pytest.raises(InputError, match="True or False"):
            attempt()


def test_a_parameter_without_effect_is_named(homes):
    with pytest.warns(UserWarning, match="load_noise has no effect with data"):
        gym.make(HOME, data=homes, load_noise=0.5)


@pytest.mark.parametrize(
    ("name", "huge", "ample"),
    [
        ("dispatch", {"ramp_up_kw": 1e7, "ramp_down_kw": 1e7}, {}),
        ("dispatch", {"capacity_kwh": 1e8}, {"capacity_kwh": 1e4}),
        ("neighborhood", {"capacity_kwh": 1e9}, {"capacity_kwh": 100}),
        ("aggregator", {"capacity_kwh": 1e9}, {"capacity_kwh": 100}),
        ("home", {"capacity_kwh": 1e9}, {"capacity_kwh": 100}),
    ],
)
def test_a_limit_far_out_of_reach_is_as_good_as_none(name, huge, ample):
    first, second = (evaluate("hindsight", name, 2, episode_slots=24, **one).returns for one in (huge, ample))
    np.testing.assert_allclose(first, second, rtol=1e-5)


@pytest.mark.parametrize("encoding", ["cp1252", "cp932", "ascii"])
def test_output_in_a_small_code_page(encoding):
    command = [sys.executable, "-m", "storagegym", "list", "aggregator/paper"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": encoding}).decode(
        encoding
    )
    assert ("α" if encoding == "cp932" else "\\u03b1") in printed


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_ends_a_long_solve():
    script = (
        "import signal, storagegym; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "storagegym.rollout('hindsight', 'home', episode_slots=2); print(flush=True)\n"
        "endless = storagegym.make_policy('hindsight', 'home', exact=True, gap=0)\n"
        "storagegym.rollout(endless, 'home', episode_slots=2016)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as solving:
        try:
            solving.stdout.readline()
            time.sleep(3)
            solving.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in solving.communicate(timeout=60)[1]
            assert solving.returncode == -signal.SIGINT
        finally:
            solving.kill()


def test_usual_mistakes_in_a_controller_or_a_wrapper_name_their_remedy():
    class Returning(storagegym.Controller):
        def __init__(self, system, field="load"):
            super().__init__(system)
            self.field = field

        def act(self, observations, memory):
            return self.system.layout.read(observations, self.field)[:, None], memory

    @dataclasses.dataclass
    class Forgetful(Wrapper):
        def action(self, raw, action, memory):
            return action

    with pytest.raises(InputError, match="only the actions"):
        storagegym.evaluate(Returning, "home", 2)
    with pytest.raises(KeyError, match=r"no field 'price'.*buy_price"):
        storagegym.evaluate(storagegym.make_policy(Returning, "home", field="price"), "home", 2)
    with pytest.raises(InputError, match="Use one of: field"):
        storagegym.make_policy(Returning, "home", price=1)
    envs = wrap(gym.make_vec("storagegym/Home-v0", 2), Forgetful())
    envs.reset(seed=0)
    with pytest.raises(InputError, match="return action, memory"):
        envs.step(np.zeros((2, 1), np.float32))


def test_a_short_file_in_the_wrong_unit_is_not_blamed_for_its_length(homes):
    with pytest.raises(InputError, match="unit"):
        storagegym.evaluate("idle", "home/tou", 1, data=homes.assign(load_kwh=1000 * homes.load_kwh))


def test_a_tariff_file_may_hold_plain_prices(tmp_path):
    prices = [0.1] * 12 + [0.3] * 12
    (path := tmp_path / "tariff.json").write_text(str(prices))
    assert list(gym.make("storagegym/Home-v0", tariff=path).unwrapped.params.tariff) == prices


def test_a_sweep_begins_with_its_savings_side_by_side():
    sweep = {"capacity_kwh": [2, 10]}
    board = storagegym.compare(["self-consumption"], "home/tou", 2, controllers=False, sweep=sweep)
    savings = board.to_frame().query("policy == 'self-consumption'")["yearly_saving"]
    lines = [line for line in str(board).splitlines() if line.startswith("capacity_kwh=")]
    assert [line.split()[-2] for line in lines] == [f"{saving:.0f}" for saving in savings]


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_ctrl_c_stops_the_solver_itself(solver, monkeypatch):
    """One that went on would use a core in a notebook, and abort Python if it ended during the exit."""
    run, answers = getattr(solvers, f"_{solver}"), []

    def late(form, options, stop):
        stop.wait(60)
        answers.append(run(form, options, stop))

    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(solvers, f"_{solver}", late)
    monkeypatch.setattr(solvers, "wait", interrupted)
    task, options = ("home", {"exact": True, "gap": 0}) if solver == "highs" else ("aggregator", {})
    with pytest.raises(KeyboardInterrupt):
        storagegym.rollout(storagegym.make_policy("hindsight", task, **options), task)
    (answer,) = answers
    status = answer["model_status"] if solver == "highs" else str(answer.status)
    assert status in ("kInterrupt", "CallbackTerminated")


def same_days(days, zone=None):
    time = pd.date_range("2024-03-04", periods=24 * days, freq="h", tz=zone)
    return pd.DataFrame({"time": time, "load_kwh": np.where(time.hour == 18, 3.0, 0.5)})


@pytest.mark.parametrize(("days", "played"), [(7, 1), (14, 3)])
def test_a_short_file_pays_its_share_of_the_demand_charge(days, played):
    with pytest.warns(storagegym.DataWarning, match=f"shortened to {played} day"):
        result = storagegym.evaluate("idle", "home/peak", 1, data=same_days(days), tariff=0.2)
    assert -result.returns[0] == pytest.approx(played * (14.5 * 0.2 + 3 * 10 / 28))


@pytest.mark.filterwarnings("ignore:.*shortened to")
def test_a_leaderboard_takes_a_short_file_and_asks_for_the_clock_of_a_tariff():
    keywords = {"tasks": ["home/tou"], "episodes": 2, "data": same_days(9, "UTC"), "tariff": [0.1, 0.2] * 12}
    with pytest.raises(InputError, match=r"in UTC.*timezone"):
        storagegym.make_leaderboard(**keywords)
    board = storagegym.make_leaderboard(**keywords, data_options={"timezone": "Europe/Berlin"})
    assert {one.conditions.parameters["split"] for one in board.rankings} == {"test"}


def test_a_picture_shows_the_capacity_that_was_drawn():
    run = storagegym.rollout(
        lambda seen: seen[:, :1] * 0 + 1, "storagegym/Home-v0", randomize={"capacity_kwh": (1, 2)}
    )
    assert (
        run.system.panels(run)[-1].capacity
        == run.summary["capacity_kwh"]
        == pytest.approx(run["energy"].max())
    )


def test_our_solves_and_the_users_own_with_other_threads_do_not_disturb_each_other():
    def own_solve():
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("threads", 2)
        solver.minimize(solver.addVariable(1, 2))
        return solver.getModelStatus()

    def in_turns():
        first = own_solve()
        return first, storagegym.rollout("hindsight", "home/paper", episode_slots=12), own_solve()

    with ThreadPoolExecutor(1) as thread:  # HiGHS remembers its threads for each of the callers' threads
        first, run, second = thread.submit(in_turns).result()
    assert first == second == highspy.HighsModelStatus.kOptimal and len(run["reward"]) == 12


def test_two_trainings_at_once_cannot_lose_an_agent(tmp_path):
    def start(seeds, **params):
        system = storagegym.system_class("dispatch")(episode_slots=4, **params)
        return train_seeds(system, plan_training(system, {}, "es", steps=1).recipe, seeds, tmp_path)

    running = start([0, 1])
    next(running)
    (tmp_path / "seed-0").rename(tmp_path / "aside")  # as if it had not finished any seed yet
    for seeds, params, message in (([0], {"capacity_kwh": 99}, "other settings"), ([1], {}, "the same seed")):
        with pytest.raises(storagegym.InputError, match=f"Another training with {message}"):
            next(start(seeds, **params))
    assert len(list(start([2]))) == len(list(running)) == len(list(start([1]))) == 1
