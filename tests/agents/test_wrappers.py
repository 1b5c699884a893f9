import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

import storagegym
from storagegym import InputError
from storagegym.tasks.registry import env_ids
from storagegym.wrappers import (
    DiscreteGrid,
    DiscreteModes,
    Features,
    Fleet,
    OperatorSeat,
    RelativeReward,
    Residual,
    StorageOnly,
    wrap,
)

SLOTS = 6
STACKS = [
    ("Home", {}, [DiscreteModes(), Features(4), RelativeReward(0.09, 0.01)]),
    ("Home", {}, [Residual("lyapunov"), DiscreteGrid(3)]),
    ("Aggregator", {}, [Fleet(0.5), Features(), RelativeReward(7, 0.01, 3, budget_price=80)]),
    ("Aggregator", {}, [Residual("lyapunov"), Fleet()]),
    ("Dispatch", {}, [StorageOnly(), Fleet(), DiscreteGrid(), RelativeReward(0.08)]),
    ("Neighborhood", {"simultaneous": True, "num_homes": 6}, [Fleet(), RelativeReward(0.01)]),
    ("Neighborhood", {"observation": "full", "num_homes": 6}, [OperatorSeat(), RelativeReward()]),
]


def make(name, rows=None, **params):
    env_id, params = f"storagegym/{name}-v0", {"episode_slots": SLOTS, **params}
    return gym.make(env_id, **params) if rows is None else gym.make_vec(env_id, rows, **params)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize(("name", "params", "wrappers"), STACKS)
def test_a_wrapped_environment_passes_gymnasiums_checker(name, params, wrappers):
    check_env(wrap(make(name, **params), *wrappers), skip_render_check=True)


@pytest.mark.parametrize(("name", "params", "wrappers"), STACKS)
def test_wrappers_act_alike_on_single_vector_and_sb3(name, params, wrappers):
    pytest.importorskip("stable_baselines3")
    single = wrap(wrap(make(name, **params), wrappers[0]), *wrappers[1:])
    vector = wrap(make(name, 3, autoreset_mode="same_step", **params), *wrappers)
    sb3 = storagegym.make_sb3_env(f"storagegym/{name}-v0", 3, 5, wrappers, episode_slots=SLOTS, **params)
    seen = [single.reset(seed=7)[0], vector.reset(seed=5)[0][2], sb3.reset()[2]]
    vector.action_space.seed(0)
    for _ in range(3 * SLOTS):
        np.testing.assert_array_equal(seen[1:], [seen[0]] * 2)
        actions = vector.action_space.sample()
        one, many, theirs = single.step(actions[2]), vector.step(actions), sb3.step(actions)
        assert one[1] == many[1][2] == theirs[1][2]
        assert many[0] in vector.observation_space
        if one[2]:
            last = [many[4]["final_obs"][2], theirs[3][2]["terminal_observation"]]
            np.testing.assert_array_equal(last, [one[0]] * 2)
        seen = [single.reset()[0] if one[2] else one[0], many[0][2], theirs[0][2]]


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
@pytest.mark.parametrize("name", [name.title() for name in env_ids()])
def test_relative_reward_shifts_every_policys_return_by_idles(name, mode):
    """So it cannot change which policy is best, whatever the potential."""
    own = {"Aggregator": {"budget_price": 70, "budget_slope": 3}, "Home": {"throughput_price": 0.02}}
    own["Dispatch"] = {"marginal_price": True}
    shaped, plain, idle = (make(name, 4, autoreset_mode=mode) for _ in range(3))
    shaped = wrap(shaped, RelativeReward(5.0, 0.3, 3, **own.get(name, {})))
    for envs in (shaped, plain, idle):
        envs.reset(seed=0)
    plain.action_space.seed(0)
    difference, largest, endings = np.zeros(4), 0.0, 0
    for step in range(4 * SLOTS):
        actions = plain.action_space.sample()
        _, reward, ended, _, _ = shaped.step(actions)
        difference += reward - (plain.step(actions)[1] - idle.step(0 * actions)[1])
        np.testing.assert_allclose(difference[ended], 0, atol=1e-8)
        largest, endings = max(largest, np.abs(difference).max()), endings + ended.sum()
        if step == 2:
            difference[1] = 0
            for envs in (shaped, plain, idle):
                envs.reset(options={"reset_mask": np.arange(4) == 1})
    assert endings >= 12 and largest > 0.1


def test_the_potential_values_stored_energy():
    env = wrap(make("Home"), RelativeReward(energy_price=0.063))
    env.reset(seed=0)
    # 0.165 kWh bought at the night price and valued at it: only the entry and usage costs remain.
    assert env.step(np.ones(1, np.float32))[1] == pytest.approx(-0.001 - 0.3 * 0.165**2 / SLOTS)


def test_the_four_modes():
    envs = wrap(make("Home", 4), DiscreteModes())
    seen = envs.unwrapped.system.layout.decode(envs.reset(seed=0)[0])
    envs.step(np.arange(4))
    follow = seen["solar"][1] - seen["load"][1]
    np.testing.assert_allclose(envs.unwrapped.batch.state.charge, [0, follow, 0.165, -0.165], atol=1e-7)


def test_a_fleet_has_the_same_spaces_at_any_size_and_moves_as_one():
    small, large = (wrap(make("Aggregator", num_units=units), Fleet(0.5)) for units in (2, 200))
    assert small.observation_space == large.observation_space and large.action_space.shape == (3,)
    large.reset(seed=0)
    observation = large.step(np.array([-1, 0, 0], np.float32))[0]
    np.testing.assert_allclose(large.unwrapped.batch.state.charge, -0.55)
    assert observation[-2] == pytest.approx((27.1 - 0.55) / 54.2, rel=1e-5)


def test_a_zero_residual_is_the_controller():
    env = wrap(make("Home", split="test", episode_slots=288), Residual("lyapunov"))
    env.reset(seed=3)
    total = sum(env.step(np.zeros(1, np.float32))[1] for _ in range(288))
    assert total == pytest.approx(
        storagegym.rollout("lyapunov", "storagegym/Home-v0", seed=3)["reward"].sum()
    )


def test_homes_charge_when_the_operator_makes_power_cheap():
    envs = wrap(make("Neighborhood", 2, observation="full", num_homes=4), OperatorSeat(reach=0.5))
    envs.reset(seed=[0, 0])
    signal = np.zeros((2, 48), np.float32)
    signal[:, 0] = 1, -1
    envs.step(signal)
    np.testing.assert_allclose(envs.unwrapped.batch.state.charge, [[1, 1], [0, 0]], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "wrappers", "message"),
    [
        ("Dispatch", [DiscreteModes()], "the home system"),
        ("Aggregator", [DiscreteGrid()], "put Fleet"),
        ("Aggregator", [Fleet(), Residual("greedy")], "before other action wrappers"),
        ("Neighborhood", [OperatorSeat()], 'observation="full"'),
        ("Home", [Residual("lookahead")], "lookahead_slots=2"),
        ("Home", [RelativeReward], "not a wrapper"),
        ("Home", [RelativeReward(np.nan)], "finite number for energy_price"),
        ("Home", [Fleet("1")], "finite number for reach"),
        ("Home", [Features(2.5)], "whole number for harmonics"),
    ],
)
def test_a_wrapper_that_does_not_fit_says_what_it_needs(name, wrappers, message):
    with pytest.raises(InputError, match=message):
        wrap(make(name), *wrappers)


@pytest.mark.parametrize(
    ("wrapper", "action"), [(DiscreteModes(), 4), (DiscreteModes(), 0.5), (Fleet(), [np.inf])]
)
def test_a_bad_wrapped_action_is_refused(wrapper, action):
    env = wrap(make("Home"), wrapper)
    env.reset(seed=0)
    with pytest.raises(InputError):
        env.step(action)


def test_an_error_names_the_shape_of_one_action():
    env = wrap(make("Home"), Fleet())
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"shape \(2,\). It must have shape \(1,\)"):
        env.step([0, 0])


@pytest.mark.parametrize(("name", "params", "wrappers"), STACKS)
def test_a_spec_in_json_makes_the_same_environment(name, params, wrappers):
    env = wrap(make(name, **params), *wrappers)
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    env.action_space.seed(0)
    action = env.action_space.sample()
    assert data_equivalence(*([one.reset(seed=1), one.step(action)] for one in (env, twin)), exact=True)


def test_an_option_of_a_later_release_is_not_dropped():
    text = wrap(make("Home"), Fleet()).spec.to_json().replace('"reach"', '"later"')
    with pytest.raises(InputError, match="not known"):
        gym.make(EnvSpec.from_json(text))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("kind", ["single", "vector", "sb3"])
def test_a_wrapped_copy_made_in_mid_episode_goes_on_alike(kind, duplicate):
    if kind == "sb3":
        pytest.importorskip("stable_baselines3")
        env = storagegym.make_sb3_env("home", 2, episode_slots=SLOTS)
    else:
        env = make("Home", None if kind == "single" else 2)
    env = wrap(env, Residual("lyapunov", 1.0), Features(2), RelativeReward(0.1))
    actions = np.full((SLOTS - 1, 1) if kind == "single" else (SLOTS - 1, 2, 1), 0.5, np.float32)
    env.reset()
    env.step(actions[0])
    twin = duplicate(env)
    assert data_equivalence(*([*map(one.step, actions), one.reset()] for one in (env, twin)), exact=True)


@pytest.mark.parametrize(
    ("rows", "inner"),
    [
        (None, gym.wrappers.NormalizeReward),
        (None, lambda env: gym.wrappers.TransformObservation(env, np.negative, None)),
        (None, lambda env: gym.wrappers.RecordEpisodeStatistics(gym.wrappers.ClipReward(env, -1, 1))),
        (2, gym.wrappers.vector.NormalizeReward),
        (2, gym.wrappers.vector.DictInfoToList),
    ],
)
def test_a_wrapper_that_would_mislead_ours_must_go_outside(rows, inner):
    with pytest.raises(InputError, match="outside wrap"):
        wrap(inner(make("Home", rows)), RelativeReward())
    inner(wrap(make("Home", rows), RelativeReward())).reset(seed=0)


def test_a_monitor_inside_sees_the_true_return_and_a_normaliser_must_go_outside():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    venv = storagegym.make_sb3_env("home", 1, 0, episode_slots=SLOTS, split="test")
    with pytest.raises(InputError, match=r"VecNormalize.*outside wrap"):
        wrap(vec_env.VecNormalize(venv), DiscreteModes())
    venv = wrap(vec_env.VecMonitor(venv), RelativeReward())
    venv.reset()
    infos = [venv.step([[0]])[3] for _ in range(SLOTS)][-1]
    idle = storagegym.evaluate("idle", "home", episodes=1, episode_slots=SLOTS)
    assert infos[0]["episode"]["r"] == pytest.approx(idle.returns[0])


def test_staggered_rows_are_spread_over_an_episode_and_were_idle_so_far():
    pytest.importorskip("stable_baselines3")
    venv = storagegym.make_sb3_env("home", 3, 0, [RelativeReward(0.1)], stagger=True, episode_slots=SLOTS)
    idle, env = np.zeros((3, 1), np.float32), make("Home")
    for row, observation in enumerate(venv.reset()):
        seen = [env.reset(seed=row)[0]] + [env.step(idle[0])[0] for _ in range(2 * row)]
        np.testing.assert_array_equal(observation, seen[-1])
    assert not any(venv.step(idle)[1].any() for _ in range(2 * SLOTS))


def test_without_itemising_an_info_holds_only_the_end_of_an_episode():
    pytest.importorskip("stable_baselines3")
    bare, full = (
        storagegym.make_sb3_env("home", 2, 0, itemise=flag, episode_slots=2) for flag in (False, True)
    )
    np.testing.assert_array_equal(bare.reset(), full.reset())
    for keys in (set(), {"terminal_observation", "TimeLimit.truncated"}):
        ours, theirs = (venv.step(np.ones((2, 1), np.float32)) for venv in (bare, full))
        np.testing.assert_array_equal(ours[1], theirs[1])
        assert set(ours[3][1]) == keys and set(theirs[3][1]) == keys | set(full.system.items)
