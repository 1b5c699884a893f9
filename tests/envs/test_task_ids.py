"""What the id of every task promises, on both interfaces. The registry is the list of cases."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import storagegym
from storagegym import InputError
from storagegym.tasks.registry import all_tasks, env_ids
from storagegym.wrappers import DeadBand, wrap

pytestmark = pytest.mark.slow

SLOTS, ROWS = 12, 3
CASES = [
    (task.env_id, actions) for task in all_tasks().values() if task.env_id for actions in ("simple", "full")
]


@pytest.fixture(params=CASES, ids="-".join)
def case(request, homes):
    """An id and its keywords. Tests download nothing, so made-up homes stand in for public data."""
    env_id, actions = request.param
    task = storagegym.tasks.registry.find_task(env_id)
    data = {"data": storagegym.load_series(homes)} if "data" in task.own_inputs() else {}
    return env_id, {"actions": actions, "episode_slots": SLOTS, **data}


def samples(space, count):
    space.seed(0)
    return [space.sample() for _ in range(count)]


def assert_same(first, second):
    assert data_equivalence(first, second, exact=True)


def test_every_task_that_needs_no_file_of_the_users_has_an_id():
    ours = {name for name in gym.registry if name.startswith("storagegym/")} - set(env_ids().values())
    assert ours == {
        f"storagegym/{name.replace('/', '-')}-v0" for name in all_tasks() if "measured" not in name
    }


def test_the_checkers_of_gymnasium_and_sb3(case):
    env_id, params = case
    check_env(gym.make(env_id, **params).unwrapped, skip_render_check="data" in params)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(gym.make(env_id, **params))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_each_row_is_the_single_environment_through_autoresets(case, mode):
    env_id, params = case
    native = gym.make_vec(env_id, ROWS, autoreset_mode=mode, threads=2, **params)
    singles = gym.make_vec(env_id, ROWS, "sync", vector_kwargs={"autoreset_mode": mode}, **params)
    assert_same(native.reset(seed=7), singles.reset(seed=7))
    for actions in samples(native.action_space, 3 * SLOTS):
        assert_same(answer := native.step(actions), singles.step(actions))
        assert answer[0] in native.observation_space


def test_the_sb3_batch_is_the_single_environment(case):
    vec_env, (env_id, params) = pytest.importorskip("stable_baselines3.common.vec_env"), case
    batches = (
        storagegym.make_sb3_env(env_id, ROWS, **params),
        storagegym.make_sb3_env(gym.make(env_id, **params), ROWS),
        vec_env.DummyVecEnv([lambda: gym.make(env_id, **params)] * ROWS),
    )
    actions, answers = (
        np.reshape(
            samples(batches[0].action_space, 2 * SLOTS * ROWS),
            (2 * SLOTS, ROWS, *batches[0].action_space.shape),
        ),
        [],
    )
    for batch in batches:
        batch.seed(3)
        first, steps = batch.reset(), [batch.step(action) for action in actions]
        last = steps[SLOTS - 1][3][0]["terminal_observation"]
        answers.append(
            [first, last, *((seen, np.float32(rewards), dones) for seen, rewards, dones, _ in steps)]
        )
    assert_same(answers[:2], answers[1:])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_in_mid_episode_goes_on_alike(case, duplicate):
    env = gym.make(case[0], **case[1])
    env.reset(seed=5)
    first, *actions = samples(env.action_space, SLOTS)
    env.step(first)
    twin = duplicate(env)
    assert_same(*([*map(one.step, actions), one.reset()] for one in (twin, env)))


def test_the_return_is_the_papers_but_for_a_scale_and_a_term_that_no_action_changes(case):
    env_id, params = case
    envs, rest = (
        gym.make_vec(env_id, 16, **params),
        {name: params[name] for name in params if name != "actions"},
    )
    envs.reset(seed=[0, 1] * 8)  # eight policies on each of two episodes
    _, rewards, _, _, infos = zip(*map(envs.step, samples(envs.action_space, SLOTS)), strict=True)
    papers = -sum(info[name] for info in infos for name in envs.system.cost_items)
    idle = storagegym.evaluate("idle", env_id, 2, split="train", **rest).returns
    assert envs.reward_unit > 0 and len(set(papers.round(9))) > 8
    np.testing.assert_allclose(
        envs.reward_unit * sum(rewards), papers - np.tile(idle, 8), rtol=1e-7, atol=1e-9
    )


def test_observations_and_rewards_need_no_normalisation(case):
    env_id, params = case
    del params["episode_slots"]
    envs = gym.make_vec(env_id, 64, **params)
    envs.reset(seed=1000)
    seen, rewards, *_ = zip(
        *map(envs.step, samples(envs.action_space, envs.params.episode_slots)), strict=True
    )
    seen = np.array(seen[:-1], np.float64)  # no action follows the last
    deviation = seen.std(axis=(0, 1))
    assert np.abs(seen.mean(axis=(0, 1))).max() < 0.5 and deviation.max() < 1.6
    assert np.median(deviation) == pytest.approx(1, abs=0.15)
    assert 1 / 6 < np.std(rewards) < 2 / 3  # a third, but a few rare steps decide it


def test_every_number_has_a_name_and_encode_undoes_decode(case):
    env_id, params = case
    envs = gym.make_vec(env_id, ROWS, **params)
    envs.reset(seed=0)
    seen = np.array([envs.step(actions)[0] for actions in samples(envs.action_space, 5)])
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
