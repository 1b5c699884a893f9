"""What every environment promises. The registry is the list of cases, so a new system joins by itself."""

import copy
import multiprocessing
import pickle
import re
import tracemalloc

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

import storagegym
from storagegym import InputError
from storagegym.baselines.catalog import controllers
from storagegym.data.reader import load_series
from storagegym.tasks.registry import REGISTERED, all_tasks, env_ids, find_task, registration, system_class
from storagegym.wrappers import DeadBand, Features, RelativeReward, wrap

ENV_IDS = [entry.env_id for entry in REGISTERED.values()]  # those of installed plug-ins too
CASES = [(registration(task.system_name).env_id, task.kind) for task in all_tasks().values()]
CASES += [(env_id, "randomized") for env_id in ENV_IDS if system_class(env_id).parameter_class.randomizable]
MEASURED_IDS = [env_id for env_id, kind in CASES if kind == "measured"]
TASK_IDS = [
    (task.env_id, actions) for task in all_tasks().values() if task.env_id for actions in ("simple", "full")
]
SLOTS = 5
ROWS = 3


def pytest_generate_tests(metafunc):
    """`params` stands for each preset of each bare id, `interface` for the tasks' ids, `either` for both."""
    cases = {"either": CASES + TASK_IDS, "interface": TASK_IDS, "params": CASES}
    if kind := next((name for name in cases if name in metafunc.fixturenames), None):
        metafunc.parametrize(("env_id", "preset"), cases[kind])
    elif "env_id" in metafunc.fixturenames:
        metafunc.parametrize("env_id", MEASURED_IDS if "homes" in metafunc.fixturenames else ENV_IDS)


@pytest.fixture
def params(env_id, preset, homes):
    if (env_id, preset) in TASK_IDS:
        data = {"data": load_series(homes)} if "data" in find_task(env_id).own_inputs() else {}
        return {"episode_slots": SLOTS, "actions": preset, **data}
    if preset == "randomized":
        names = system_class(env_id).parameter_class.drawable()
        return {"episode_slots": SLOTS, "randomize": dict.fromkeys(names, (0.5, 1.0))}
    # Tests download nothing, so made-up homes stand in for a preset's public data.
    needs_data = preset == "measured" or "data" in system_class(env_id).task_for(preset).own_inputs()
    return {"episode_slots": SLOTS, "preset": preset} | ({"data": load_series(homes)} if needs_data else {})


@pytest.fixture
def interface(params):
    return params


@pytest.fixture
def either(params):
    return params


def wild(env, *leading, seed=0, reach=(0, 0.1, 1, 1, 3, 1e30)):
    """Actions inside and far outside the space, with exact zeros and limits among them."""
    random, space = np.random.default_rng(seed), env.action_space
    shape = (*leading, *space.shape)
    if not isinstance(space, gym.spaces.Box):
        return random.integers(space.n if isinstance(space, gym.spaces.Discrete) else space.nvec, size=shape)
    return (random.uniform(-1, 1, shape) * random.choice(reach, shape)).astype(np.float32)


def arrays_in(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        return [array for part in value for array in arrays_in(part)]
    return [value] if isinstance(value, np.ndarray) else []


def require_parameters(env_id, names):
    """The built-in systems share these names. A plug-in may have others."""
    kind = system_class(env_id)
    if not kind.__module__.startswith("storagegym.") and {*names} - {*kind.parameter_class.model_fields}:
        pytest.skip("this system has other names for its battery's parameters")


def assert_same(first, second):
    assert data_equivalence(first, second, exact=True)


def test_there_are_four_systems():
    assert sum(env_id.startswith("storagegym/") for env_id in ENV_IDS) == 4


@pytest.mark.slow
def test_gymnasiums_checker(env_id, either):
    check_env(gym.make(env_id, **either).unwrapped, skip_render_check="data" in either)


def test_sb3s_checker(env_id, either):
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(gym.make(env_id, **either))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_each_row_is_the_single_environment_through_autoresets(env_id, either, mode):
    native = gym.make_vec(env_id, ROWS, autoreset_mode=mode, threads=2, **either)
    singles = gym.make_vec(env_id, ROWS, "sync", vector_kwargs={"autoreset_mode": mode}, **either)
    assert_same(native.reset(seed=7), singles.reset(seed=7))
    for step, actions in enumerate(wild(native, 4 * SLOTS)):
        assert_same(answer := native.step(actions), singles.step(actions))
        assert answer[0] in native.observation_space
        if step == 2:  # from here on the rows end at different times
            mask = np.array([False, True, False])
            ours, theirs = (env.reset(options={"reset_mask": mask}) for env in (native, singles))
            assert_same(ours, theirs)


def test_seed_lists_and_disabled_autoreset(env_id, params):
    envs, env = gym.make_vec(env_id, ROWS, autoreset_mode="disabled", **params), gym.make(env_id, **params)
    observations, _ = envs.reset(seed=[2**70, None, np.int64(4)])
    assert_same(observations[0], env.reset(seed=2**70)[0])
    assert_same(observations[2], env.reset(seed=4)[0])
    assert envs.unwrapped.step_many(wild(envs, SLOTS))[2][-1].all()
    with pytest.raises(ResetNeeded):
        envs.step(wild(envs))
    assert_same(envs.reset()[0][2], env.reset()[0])


def test_the_sb3_batch_is_the_single_environment(env_id, either):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    given = (
        {"env_id": gym.make(env_id, **either)}
        if either.get("actions") == "full"
        else {"env_id": env_id, **either}
    )
    native = storagegym.make_sb3_env(n_envs=ROWS, **given)
    singles = vec_env.DummyVecEnv([lambda: gym.make(env_id, **either)] * ROWS)
    for env in (native, singles):
        env.seed(3)
        if "data" in either:
            env.set_options([{}, {"start": "2021-03-11"}, {}])
    assert_same(native.reset(), singles.reset())
    for actions in wild(native, 3 * SLOTS, ROWS):
        ours, theirs = native.step(actions), singles.step(actions)
        assert_same((ours[0], ours[1].astype(np.float32), ours[2]), theirs[:3])
        for own, other in zip(ours[3], theirs[3], strict=True):
            assert_same({"TimeLimit.truncated": False} | own, other)


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
def test_step_many_is_stepping(env_id, params, mode):
    one_by_one, at_once = (gym.make_vec(env_id, ROWS, autoreset_mode=mode, **params) for _ in range(2))
    actions = wild(at_once, 3 * SLOTS)
    one_by_one.reset(seed=1)
    at_once.reset(seed=1)
    *stacked, infos = at_once.unwrapped.step_many(actions)

    def at(slot, values, like):
        return (
            {name: at(slot, values[name], like[name]) for name in like}
            if isinstance(like, dict)
            else values[slot]
        )

    for slot, action in enumerate(actions):
        *arrays, info = one_by_one.step(action)
        assert_same([values[slot] for values in stacked], arrays)
        assert_same(at(slot, infos, info), info)


def test_threads_change_nothing(env_id, params):
    plain, threaded = (gym.make_vec(env_id, 7, threads=threads, **params) for threads in (1, 3))
    assert_same(plain.reset(seed=0), threaded.reset(seed=0))
    actions = wild(plain, 3 * SLOTS)
    assert_same(plain.unwrapped.step_many(actions), threaded.unwrapped.step_many(actions))


@pytest.mark.filterwarnings("ignore:This process:DeprecationWarning")
def test_threads_survive_a_fork(env_id):
    envs = gym.make_vec(env_id, 8, threads=2)
    envs.reset(seed=0)
    envs.step(wild(envs))
    context = multiprocessing.get_context("fork")
    rewards = context.Queue()
    child = context.Process(target=lambda: rewards.put(envs.step(wild(envs))[1]), daemon=True)
    child.start()
    assert_same(rewards.get(timeout=60), envs.step(wild(envs))[1])


@pytest.mark.parametrize("kind", ["single", "vector", "sb3"])
def test_nothing_returned_is_a_reused_buffer(env_id, kind):
    if kind == "sb3":
        pytest.importorskip("stable_baselines3")
        env, leading = storagegym.make_sb3_env(env_id, ROWS, episode_slots=2), (2, ROWS)
    elif kind == "vector":
        env, leading = gym.make_vec(env_id, ROWS, autoreset_mode="same_step", episode_slots=2), (2,)
    else:
        env, leading = gym.make(env_id, episode_slots=2), (2,)
    arrays = arrays_in([env.reset(), *map(env.step, wild(env, *leading)), env.reset()])
    arrays += list(env.unwrapped.batch.state)
    assert not any(np.shares_memory(a, b) for i, a in enumerate(arrays) for b in arrays[:i])


def test_observations_stay_in_their_space_and_info_adds_up(env_id, params):
    del params["episode_slots"]
    params["split"] = "all"
    envs = gym.make_vec(env_id, 8, **params)
    system = envs.unwrapped.system
    assert envs.reset(seed=0)[0] in envs.observation_space
    actions = wild(envs, system.params.episode_slots + 3)
    actions[:, 0], actions[:, 1] = 1, -1
    observations, rewards, terminated, truncated, info = envs.unwrapped.step_many(actions)
    assert all(batch in envs.observation_space for batch in observations)
    assert np.abs(observations).mean() < 2
    assert rewards.dtype == np.float64
    np.testing.assert_allclose(
        -rewards, sum(info[name] for name in system.cost_items), rtol=1e-12, atol=1e-12
    )
    assert np.flatnonzero(terminated[:, 0]).tolist() == [system.params.episode_slots - 1]
    assert not truncated.any()
    energy = system.layout.read(observations, "energy")
    assert (energy >= 0).all() and (energy <= system.physics.capacity).all()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("make", [gym.make, lambda *args, **params: gym.make_vec(*args, ROWS, **params)])
def test_a_copy_made_in_mid_episode_goes_on_alike(env_id, either, duplicate, make):
    env = make(env_id, **either)
    env.reset(seed=5)
    actions = wild(env, SLOTS)
    env.step(actions[0])
    twin = duplicate(env)
    expected = [*map(env.step, actions[1:]), env.reset()]
    assert_same([*map(twin.step, actions[1:]), twin.reset()], expected)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_action_raises_before_any_row_changes(env_id, threads, bad):
    envs, untouched = (gym.make_vec(env_id, ROWS, threads=threads) for _ in range(2))
    envs.reset(seed=0)
    untouched.reset(seed=0)
    actions = wild(envs, 2)
    spoiled = actions.copy()
    spoiled[-1, -1, -1] = bad
    for wrong in (spoiled, spoiled.astype(np.float64)):
        with pytest.raises(InputError, match="NaN"):
            envs.unwrapped.step_many(wrong)
    for wrong in (actions[0, 0], actions[0, :-1], "up", None, actions[0] * 1j):
        with pytest.raises(InputError, match="shape"):
            envs.step(wrong)
    assert_same(envs.step(actions[0]), untouched.step(actions[0]))


def test_any_finite_action_is_taken_in_any_form(env_id):
    envs = [gym.make_vec(env_id, 2) for _ in range(4)]
    ones = np.ones(envs[0].action_space.shape, np.float32)
    ones[1] = -1
    forms = ones, ones.astype(np.float64) * 1e300, ones.astype(int).tolist(), np.asfortranarray(ones)
    results = [(env.reset(seed=0), env.step(form)) for env, form in zip(envs, forms, strict=True)]
    assert all(data_equivalence(result, results[0], exact=True) for result in results)


def test_stepping_needs_a_running_episode(env_id):
    env = gym.make(env_id, episode_slots=1).unwrapped
    with pytest.raises(ResetNeeded):
        env.step(wild(env))
    env.reset()
    env.step(wild(env))
    with pytest.raises(ResetNeeded):
        env.step(wild(env))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"capacity_kw": 3}, "capacity_kw.*Did you mean.*capacity_kwh"),
        ({"capacity_kwh": -1}, "capacity_kwh cannot be -1"),
        ({"capacity_kwh": float("nan")}, "capacity_kwh cannot be nan"),
        ({"charge_efficiency": 95}, "charge_efficiency cannot be 95"),
        ({"initial_energy_kwh": 1e6}, "initial_energy_kwh.*above capacity_kwh"),
        ({"split": "dev"}, "split.*validation"),
        ({"preset": "measured"}, "Pass data"),
        ({"episode_slots": 10**12}, "episode_slots.*1000000"),
        ({"num_envs": 10**12}, "num_envs.*1,048,576"),
        ({"num_envs": 0}, "num_envs"),
        ({"threads": 0}, "threads"),
        ({"autoreset_mode": "never"}, "same_step"),
        ({"render_mode": "human"}, "rgb_array"),
        ({"data": "no/such/file.csv"}, "file.csv"),
    ],
)
def test_a_bad_parameter_is_named(env_id, keywords, message):
    require_parameters(env_id, re.findall(r"\w+_(?:kwh|efficiency)", message))
    with pytest.raises(InputError, match=message):
        gym.make_vec(env_id, **keywords)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("Aggregator", {"num_units": 10**9}),
        ("Aggregator", {"num_units": 10**4, "num_envs": 10**6}),
        ("Neighborhood", {"num_homes": 10**9}),
        ("Neighborhood", {"num_homes": 10**4, "episode_slots": 10**6}),
        ("Dispatch", {"forecast_slots": 8000, "num_envs": 10**6}),
    ],
)
def test_absurd_sizes_are_refused_before_allocating(name, keywords):
    gym.make(f"storagegym/{name}-v0")
    tracemalloc.start()
    with pytest.raises(InputError, match=r"limit|less than or equal to 10000"):
        gym.make_vec(f"storagegym/{name}-v0", **keywords)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def inputs_seen(env_id, actions, seed=0, **params):
    """The fields of the observation that no action may change."""
    envs = gym.make_vec(env_id, 16, **params)
    envs.reset(seed=seed)
    seen = envs.unwrapped.system.layout.decode(envs.unwrapped.step_many(actions(envs, SLOTS))[0])
    names = [
        name for name in seen if any(part in name for part in ("load", "solar", "price", "demand", "renew"))
    ]
    return np.concatenate([seen[name].reshape(SLOTS, 16, -1) for name in names], axis=2).swapaxes(0, 1)


def test_inputs_do_not_depend_on_actions(env_id, params):
    calm = inputs_seen(env_id, lambda envs, slots: 0 * wild(envs, slots), **params)
    assert_same(inputs_seen(env_id, wild, **params), calm)


def test_splits_share_no_inputs(env_id, params):
    splits = ("train", "validation", "test")
    episodes = [
        {row.tobytes() for row in inputs_seen(env_id, wild, split=split, **params)} for split in splits
    ]
    assert all(len(seen) > 1 for seen in episodes)
    assert len(set.union(*episodes)) == sum(map(len, episodes))


def test_test_data_has_no_influence_on_training(env_id, homes):
    changed = homes.copy()
    changed.loc[changed["time"] >= "2021-04-04", ["load_kwh", "solar_kwh"]] *= 0.9  # from validation on
    original, other = (gym.make_vec(env_id, 64, data=frame) for frame in (homes, changed))
    actions = wild(original, original.unwrapped.params.episode_slots)
    assert_same(original.reset(seed=0), other.reset(seed=0))
    assert_same(original.unwrapped.step_many(actions), other.unwrapped.step_many(actions))


def test_start_picks_a_measured_episode(env_id, homes):
    options = {"start": "2021-04-12"}
    run = storagegym.rollout("idle", env_id, options=options, data=homes, episode_slots=SLOTS)
    assert run.episode["start"] == "2021-04-12"
    env = gym.make(env_id, data=homes, episode_slots=SLOTS)
    with pytest.raises(InputError, match="another split"):
        env.reset(options=options)
    with pytest.raises(InputError, match="Did you mean 'start'"):
        env.reset(options={"strat": "2021-03-12"})


@pytest.mark.filterwarnings("ignore::storagegym.DataWarning")
def test_no_episode_crosses_a_long_gap(env_id, homes):
    gapped = homes[~homes["time"].between("2021-03-14 03:00", "2021-03-15 20:00")]
    envs = gym.make_vec(env_id, 256, data=gapped)
    envs.reset(seed=0)
    observations, rewards, *_ = envs.unwrapped.step_many(wild(envs, envs.unwrapped.params.episode_slots))
    assert np.isfinite(observations).all() and np.isfinite(rewards).all()


@pytest.mark.slow
def test_rendering_shows_the_episode_so_far(env_id, params):
    env = gym.make(env_id, render_mode="rgb_array", **params)
    envs = gym.make_vec(env_id, 1, render_mode="rgb_array", **params)
    actions = wild(envs, SLOTS + 3)
    envs.reset(seed=0)
    envs.unwrapped.step_many(actions)
    env.reset(seed=0)
    env.reset()
    first = env.render()
    for action in actions[-2:, 0]:
        env.step(action)
    assert first.dtype == np.uint8 and first.shape[2] == 3
    assert not np.array_equal(envs.render()[0], first)
    assert np.array_equal(envs.render()[0], env.render())


@pytest.mark.slow
def test_every_policy_plays_an_episode_alike_alone_and_in_a_batch(env_id, params):
    for name, kind in controllers(registration(env_id)).items():
        if "randomize" in params and kind.reads_parameters:
            continue
        if kind.needs_market and not gym.make(env_id, **params).unwrapped.system.market:
            continue
        result = storagegym.evaluate(name, env_id, episodes=2, seed=3, **params)
        run = storagegym.rollout(name, env_id, seed=4, **params)
        assert run["reward"].sum() == pytest.approx(result.returns[1], rel=1e-9, abs=1e-12), name
        assert (result.returns <= result.hindsight_returns + 1e-6 * (1 + np.abs(result.returns))).all(), name
        assert len(run.to_frame()) == SLOTS and len(run["energy"]) == SLOTS + 1


# Faults that users of other suites have reported. Those not below have their tests above, or in
# test_packaging.py and each system's folder.


def test_efficiency_is_applied_once_each_way(env_id):
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    require_parameters(env_id, losses)
    run = storagegym.rollout("random", env_id, episode_slots=24, **losses)
    if "charge_power" in run:  # kW for half an hour, with discharge counted on the battery's side
        charge = (run["demand"] - run["net_load"]) / 2
    else:
        charge = run["charge"] if "charge" in run else -run["storage_power"]
    assert charge.min() < 0 < charge.max()
    np.testing.assert_allclose(
        np.diff(run["energy"], axis=0), np.where(charge > 0, 0.9 * charge, charge / 0.8), atol=1e-9
    )


def test_costs_do_not_change_with_the_datas_interval(env_id, homes):
    hourly = homes[homes["time"].dt.minute == 0]
    returns = []
    for parts in (1, 4, 12):
        frame = hourly.loc[hourly.index.repeat(parts)].copy()
        frame["time"] += pd.to_timedelta(np.tile(np.arange(parts) * 60 // parts, len(hourly)), "min")
        frame[["load_kwh", "solar_kwh"]] /= parts
        returns.append(storagegym.evaluate("idle", env_id, episodes=4, data=frame).returns)
    np.testing.assert_allclose(returns[1:], [returns[0]] * 2, rtol=1e-6)


def test_no_state_survives_a_reset(env_id, params):
    used, fresh = gym.make(env_id, **params), gym.make(env_id, **params)
    used.reset(seed=1)
    for action in wild(used, SLOTS - 1, seed=1):
        used.step(action)
    assert_same(*([env.reset(seed=2), *map(env.step, wild(env, SLOTS))] for env in (used, fresh)))


def test_a_step_keeps_nothing_that_grows_with_the_episode(env_id):
    env = gym.make(env_id, episode_slots=2000)
    env.reset(seed=0)
    sizes = []
    for actions in wild(env, 2, 900):
        for action in actions:
            env.step(action)
        sizes.append(len(pickle.dumps(env.unwrapped)))
    assert sizes[0] == sizes[1]


def test_idle_is_the_zero_action_and_always_scores_zero(env_id, params):
    first = storagegym.evaluate("idle", env_id, episodes=2, **params)
    size = first.system.action_size
    for zero in (lambda rows: np.zeros((rows.shape[0], size)) + 0 * rows[:, :1], lambda one: [0.0] * size):
        assert_same(storagegym.evaluate(zero, env_id, episodes=2, **params).returns, first.returns)
    assert first.score in (0.0, None)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("limit", [3, SLOTS, SLOTS + 1])
def test_max_episode_steps_truncates_a_batch_as_it_does_one_environment(env_id, mode, limit):
    params = {"episode_slots": SLOTS, "max_episode_steps": limit}
    wrappers = Features(2), RelativeReward(energy_price=0.1)
    native = wrap(gym.make_vec(env_id, ROWS, autoreset_mode=mode, **params), *wrappers)
    singles = gym.vector.SyncVectorEnv(
        [lambda: wrap(gym.make(env_id, **params), *wrappers)] * ROWS, autoreset_mode=mode
    )
    assert_same(native.reset(seed=7), singles.reset(seed=7))
    for step, actions in enumerate(wild(native, 3 * SLOTS)):
        assert_same(native.step(actions), singles.step(actions))
        if step == 1:
            for env in (native, singles):
                env.reset(options={"reset_mask": np.array([False, True, False])})


# What the ids of the tasks add.


def test_every_task_that_needs_no_file_of_the_users_has_an_id():
    ours = {name for name in gym.registry if name.startswith("storagegym/")} - set(env_ids().values())
    assert ours == {
        f"storagegym/{name.replace('/', '-')}-v0" for name in all_tasks() if "measured" not in name
    }


def test_the_return_is_the_papers_but_for_a_scale_and_a_term_that_no_action_changes(env_id, interface):
    params = interface | {"episode_slots": 12}
    envs, rest = (
        gym.make_vec(env_id, 16, **params),
        {name: params[name] for name in params if name != "actions"},
    )
    envs.reset(seed=[0, 1] * 8)  # eight policies on each of two episodes
    _, rewards, _, _, infos = zip(*map(envs.step, wild(envs, 12, reach=[1])), strict=True)
    papers = -sum(info[name] for info in infos for name in envs.system.cost_items)
    idle = storagegym.evaluate("idle", env_id, 2, split="train", **rest).returns
    assert envs.reward_unit > 0 and len(set(papers.round(9))) > 8
    np.testing.assert_allclose(
        envs.reward_unit * sum(rewards), papers - np.tile(idle, 8), rtol=1e-7, atol=1e-9
    )


def test_observations_and_rewards_need_no_normalisation(env_id, interface):
    params = {name: value for name, value in interface.items() if name != "episode_slots"}
    envs = gym.make_vec(env_id, 64, **params)
    envs.reset(seed=1000)
    seen, rewards, *_ = zip(*map(envs.step, wild(envs, envs.params.episode_slots, reach=[1])), strict=True)
    seen = np.array(seen[:-1], np.float64)  # no action follows the last
    deviation = seen.std(axis=(0, 1))
    assert np.abs(seen.mean(axis=(0, 1))).max() < 0.5 and deviation.max() < 1.6
    assert np.median(deviation) == pytest.approx(1, abs=0.15)
    assert 1 / 6 < np.std(rewards) < 2 / 3  # a third, but a few rare steps decide it


def test_every_number_has_a_name_and_encode_undoes_decode(env_id, interface):
    params = interface | {"episode_slots": 12}
    envs = gym.make_vec(env_id, ROWS, **params)
    envs.reset(seed=0)
    seen = np.array([envs.step(actions)[0] for actions in wild(envs, 5, reach=[1])])
    layout, values = envs.layout, envs.layout.decode(seen)
    assert (
        len(set(layout.names)) == seen.shape[-1] and "features" not in layout.fields
    ) or not envs.system.built_in
    assert layout.space() == envs.single_observation_space
    np.testing.assert_allclose(layout.encode(values), seen, atol=1e-5)
    energy = envs.batch.state.energy.reshape(ROWS, -1)
    if "energy" in values:
        np.testing.assert_allclose(values["energy"][-1].reshape(ROWS, -1), energy, rtol=1e-4, atol=1e-4)
    else:
        if layout.fields["mean_energy"].unit == "share":  # of unlike capacities
            energy = energy / envs.system.layout.scale[envs.system.layout.columns["energy"]]
        np.testing.assert_allclose(values["mean_energy"][-1], energy.mean(axis=1), rtol=1e-4, atol=1e-4)
    with pytest.raises(InputError, match="layout"):
        envs.system.layout.decode(np.pad(seen, ((0, 0), (0, 0), (0, 1))))


def test_the_scales_come_from_the_training_split_alone(homes):
    changed = homes.copy()
    changed.loc[changed["time"] >= "2021-04-04", "load_kwh"] *= 3  # from validation on
    first, second = (
        gym.make("storagegym/home-tou-v0", data=data, split=split, episode_slots=48)
        for data, split in ((homes, "train"), (changed, "test"))
    )
    assert first.observation_space == second.observation_space
    assert first.unwrapped.reward_unit == second.unwrapped.reward_unit


def test_the_outlook_sums_up_the_forecast_that_mpc_uses():
    params = {"preset": "peak", "outlook_slots": 48, "load_scale": 1.3, "solar_scale": 2, "price_scale": 0.8}
    envs = gym.make_vec("storagegym/Home-v0", 32, stagger=True, **params)
    seen = envs.layout.decode(envs.reset(seed=0)[0])
    net, price = seen["forecast_load"] - seen["forecast_solar"], seen["forecast_buy_price"]
    blocks = np.split(net, [4, 8, 16, 24, 32], axis=1)
    expected = {
        "outlook_error": seen["load"] - seen["solar"] - net[:, 0],
        "outlook_spare": np.maximum(-net, 0).mean(axis=1),
        "outlook_dearer": (net.clip(0) * (price > seen["buy_price"][:, None] + 1e-3)).mean(axis=1),
        "outlook_cheaper": (net.clip(0) * (price < seen["buy_price"][:, None] - 1e-3)).mean(axis=1),
        "outlook_above_peak": (net - seen["peak"][:, None]).clip(0).mean(axis=1),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(seen[name], values, atol=1e-5, err_msg=name)
    np.testing.assert_allclose(
        seen["outlook_blocks"][..., 0].T, [one.mean(axis=1) for one in blocks], atol=1e-5
    )


def test_an_id_takes_further_wrappers_and_names_its_mistakes():
    env = wrap(gym.make("storagegym/home-paper-v0", actions="full"), DeadBand(0.5))
    env.reset(seed=0)
    assert env.step(np.float32([0.4]))[1] == 0
    with pytest.raises(InputError, match='use "simple" or "full"'):
        gym.make("storagegym/home-paper-v0", actions="easy")
    with pytest.raises(InputError, match="Only a task's id has `actions`"):
        gym.make("storagegym/Home-v0", actions="full")
