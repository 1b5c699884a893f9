"""The wrappers' compiled work equals a plain statement of it, and users' own wrappers see everything."""

from dataclasses import dataclass
from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest

from storagegym.envs.vector import StorageVectorEnv
from storagegym.tasks.registry import all_tasks
from storagegym.wrappers import DeadBand, EnergyLevels, Features, Fleet, Hide, RelativeReward, Wrapper, wrap
from storagegym.wrappers.stack import Stack

ROWS, SLOTS = 150, 7  # more than two blocks of rows


def batch(task, **options):
    return StorageVectorEnv(task, ROWS, episode_slots=SLOTS, stagger=True, **options)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("task", [name for name, task in all_tasks().items() if task.family == "paper"])
def test_a_fused_stack_equals_numpy_on_two_bare_batches(task, threads):
    bare, idle = batch(task), batch(task)
    fused = wrap(batch(task, threads=threads), Fleet(0.5), Features(3), RelativeReward(0.3, 0.02))
    system, layout = bare.system, bare.system.layout

    def potential():
        left = SLOTS - bare.batch.clocks["slot"]
        gained = bare.batch.state.energy.reshape(ROWS, -1).sum(axis=1) - np.sum(system.physics.initial_energy)
        return np.where(left % SLOTS, gained * (0.3 - 0.01 * gained), 0)

    for envs in (bare, idle, fused):
        envs.reset(seed=0)
    fused.action_space.seed(0)
    for _ in range(2 * SLOTS):
        shared, before = fused.action_space.sample(), potential()
        actions = np.hstack([np.repeat(shared[:, :1] / 2, system.storage_actions, axis=1), shared[:, 1:]])
        (seen, reward, *_), (raw, own, *_) = fused.step(shared), bare.step(actions)
        np.testing.assert_allclose(reward, own - idle.step(0 * actions)[1] + potential() - before, atol=1e-9)
        kept = [raw[:, span] for name, span in layout.columns.items() if name not in system.unit_fields]
        means = [raw[:, layout.columns[name]].mean(axis=1, keepdims=True) for name in system.unit_fields]
        angles = 2 * np.pi * np.outer(bare.batch.clocks["slot"], [2, 3]) / system.params.slots_per_day
        expected = np.hstack([*kept, *means, np.sin(angles), np.cos(angles)])
        np.testing.assert_allclose(seen[:, : expected.shape[1]], expected, atol=1e-5)
        np.testing.assert_array_equal(seen, fused.wrapped.stack.observation(raw))


@pytest.mark.parametrize("harmonics", range(1, 12))  # each width has its own way of copying
def test_any_number_of_waves(harmonics):
    envs = wrap(batch("dispatch"), Features(harmonics))
    envs.reset(seed=0)
    seen, batch_inside = envs.step(np.zeros(envs.action_space.shape))[0], envs.unwrapped.batch
    angles = 2 * np.pi * np.outer(batch_inside.clocks["slot"], np.arange(2, harmonics + 1)) / 24
    waves = np.hstack([np.sin(angles), np.cos(angles)])
    np.testing.assert_allclose(seen[:, batch_inside.system.layout.size :], waves, atol=1e-6)


@dataclass
class Spy(Wrapper):
    def reward(self, batch, raw, reward):
        return raw[:, -1] + batch.state.energy[:, 0] + reward


class DoubledFleet(Fleet):
    def observation(self, raw, observation):
        return 2 * super().observation(raw, observation)


def test_python_wrappers_work_beside_compiled_ones():
    bare, relative = batch("aggregator"), wrap(batch("aggregator"), Fleet(), RelativeReward())
    spied, doubled = (
        wrap(batch("aggregator"), *stack) for stack in ([Fleet(), RelativeReward(), Spy()], [DoubledFleet()])
    )
    for envs in (bare, relative, spied, doubled):
        envs.reset(seed=0)
    raw = bare.step(np.ones(bare.action_space.shape))[0]
    (seen, reward, *_), own, twice = (envs.step(np.ones((ROWS, 3))) for envs in (relative, spied, doubled))
    np.testing.assert_allclose(own[1], raw[:, -1] + bare.batch.state.energy[:, 0] + reward)
    np.testing.assert_array_equal(twice[0], 2 * seen)


def test_the_features_of_a_forecast_by_hand():
    envs = wrap(batch("home/peak"), Hide("time_left day_* forecast_*"), Features())
    seen, raw = envs.reset(seed=0)[0][100], batch("home/peak").reset(seed=0)[0][100]
    field = {name: raw[span] for name, span in envs.unwrapped.system.layout.columns.items()}
    net, price, now = (
        field["forecast_load"] - field["forecast_solar"],
        field["forecast_buy_price"],
        field["buy_price"][0],
    )
    present = (field["load"] - field["solar"])[0]
    sums = [-net, net * (price > now + 0.01), net * (price < now - 0.01), net - field["peak"]]
    blocks = [(net[a:b].mean(), price[a:b].mean() - now) for a, b in pairwise([0, 4, 8, 16, 24, 32, 48])]
    expected = [present, present - net[0], *(np.maximum(one, 0).mean() for one in sums), *np.ravel(blocks)]
    np.testing.assert_allclose(seen[-len(expected) :], expected, atol=1e-5)
    assert len(seen) == 9 + len(expected)


@pytest.mark.parametrize("seen", [False, True])
@pytest.mark.parametrize(
    ("levels", "charge_kw"),
    [
        ([0, 0, 0, 0, 0, 0], -0.6),  # self-consumption
        ([-1, -1, -1, -1, -1, 1], -0.6),
        ([0, 1, 0, 0, 0, 1], 0),  # it keeps what it has
        ([0, 0.49, 0, 0, 0, 1], -0.36),  # it may give 0.03 kWh in 5 minutes
        ([0.51, 0, 0, 0, 1, 1], 0.36),
        ([0.51, 0, 0, 0.2, 0, 1], 0),  # that charge is too small to start
        ([0, 0, 0, 0, 0.31, 1], 0),
        ([0, 0, 0, 1, 0.3, 1], -0.6),
        ([1, 0, 0, 0, 0, 1], 1.98 - 0.6),  # as much as the limit on the import allows
        ([1, 1, 0, 1, 1, 0], -0.6),  # there is no peak yet
        ([0, 0, 1, 0, 0, 0], -1.98),  # it sells
    ],
)
def test_energy_levels(levels, charge_kw, seen):
    """At midnight, with a load of 0.6 kW, and 1.5 kWh in a battery of 3 kWh and 1.98 kW."""
    params = {"load_noise": 0, "mean_solar_kw": 0, "demand_charge": 1, "observe_battery": seen}
    envs = wrap(gym.make_vec("storagegym/Home-v0", 1, **params), EnergyLevels())
    envs.reset(seed=0)
    envs.step(np.array([levels]))
    assert 12 * envs.unwrapped.batch.state.charge[0] == pytest.approx(charge_kw, abs=1e-4)


def test_a_dead_band_leaves_the_first_actions_and_the_limits_alone():
    system = gym.make_vec("storagegym/Aggregator-v0", 1, num_units=1).system
    given = np.float32([[0.1, 0.1, -0.1], [-1, -1, 1], [0, 0.6, -0.6]])
    actions, _ = Stack(system, [DeadBand(0.2, first=1)]).action(given, given, None)
    np.testing.assert_allclose(actions, [[0.1, 0, 0], [-1, -1, 1], [0, 0.5, -0.5]], atol=1e-6)
