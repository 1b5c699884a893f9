"""Agents and tools from other libraries, with the real libraries."""

import importlib
import re
import runpy
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as single
from gymnasium.wrappers import vector

import storagegym
from storagegym import InputError, as_policy, evaluate
from storagegym.wrappers import DiscreteModes, Features, RelativeReward, wrap

pytestmark = pytest.mark.slow
HOME, SLOTS = "storagegym/Home-v0", 12
TRAIN = {"episode_slots": SLOTS, "split": "train"}  # so that evaluate plays the episodes of a loop here


def act(observations):
    """Depends on every number that it is shown."""
    return np.sin(7 * np.asarray(observations, float).sum(axis=1, keepdims=True)).astype(np.float32)


def test_any_way_to_name_a_task_plays_the_same_episodes():
    short = {"episode_slots": SLOTS}
    expected = evaluate("lyapunov", "home/paper", 2, **short).returns.tolist()
    batch = gym.make_vec(HOME, 3, **short)
    for given in (
        gym.make(HOME, **short),
        batch,
        batch.system,
        wrap(batch, DiscreteModes()),
        gym.make_vec(HOME, 2, "sync", **short),
        storagegym.make_sb3_env("home/paper", 2, wrappers=[Features()], **short),
    ):
        assert evaluate("lyapunov", given, 2).returns.tolist() == expected
        assert storagegym.rollout(storagegym.make_policy("lyapunov", given), given)[
            "reward"
        ].sum() == pytest.approx(expected[0])
        assert storagegym.make_sb3_env(given, 2).get_attr("params")[0].episode_slots == SLOTS
    assert (
        evaluate("idle", gym.make(HOME, split="validation", **short), 1).system.params.split == "validation"
    )
    with pytest.raises(InputError, match="not a storagegym environment"):
        evaluate("idle", gym.make("CartPole-v1"))
    with pytest.raises(InputError, match="no task or environment 'home/papr'"):
        evaluate("idle", "home/papr")


def frozen(normaliser):
    normaliser.reset(seed=9)
    for _ in range(50):
        normaliser.step(normaliser.action_space.sample())
    normaliser.update_running_mean = False
    return normaliser


@pytest.mark.parametrize(
    "make",
    [
        lambda: frozen(vector.NormalizeObservation(wrap(gym.make_vec(HOME, 2, **TRAIN), Features(3)))),
        lambda: vector.RescaleAction(
            vector.RecordEpisodeStatistics(gym.make_vec(HOME, 2, **TRAIN)), np.float32(-2), np.float32(4)
        ),
        lambda: vector.TransformObservation(gym.make_vec(HOME, 2, **TRAIN), np.square),
        lambda: gym.make_vec(
            HOME, 2, "sync", wrappers=[single.TimeAwareObservation], max_episode_steps=SLOTS, **TRAIN
        ),
        lambda: gym.make_vec(
            HOME, 2, "sync", wrappers=[lambda env: single.TransformAction(env, abs, None)], **TRAIN
        ),
    ],
)
def test_a_function_plays_as_in_its_own_loop(make):
    envs = make()
    policy, observations, total = as_policy(act, envs), envs.reset(seed=0)[0], 0.0
    for _ in range(SLOTS):
        observations, rewards, *_ = envs.step(act(observations))
        total += rewards
    for result in (evaluate(policy, "home", 3, **TRAIN), evaluate(act, envs, 3)):
        np.testing.assert_allclose(result.returns[:2], total, rtol=1e-4)
    assert not np.allclose(evaluate(act, HOME, 2, **TRAIN).returns, total, rtol=1e-4)


def test_a_team_trains_on_the_relative_reward_and_is_scored():
    team = wrap(storagegym.make_parallel_env("dispatch/paper", **TRAIN), RelativeReward(energy_price=0.1))
    observations, total = team.reset(seed=0)[0], 0.0
    while team.agents:
        observations, rewards, *_ = team.step(
            {name: act(seen[None])[0] for name, seen in observations.items()}
        )
        total += rewards["store_0"]
    result = evaluate(as_policy(dict.fromkeys(team.possible_agents, act), team), "dispatch", 1, **TRAIN)
    assert result.returns - result.idle_returns == pytest.approx(total)
    with pytest.raises(InputError, match="store_1"):
        as_policy(dict.fromkeys(team.possible_agents[:-1], act), team)
    with pytest.raises(InputError, match="DiscreteModes"):
        wrap(team, DiscreteModes())


def test_a_staggered_batch_is_spread_over_an_episode():
    envs = gym.make_vec(HOME, 3, stagger=True, **TRAIN)
    assert envs.system.layout.read(envs.reset(seed=0)[0], "time_left").tolist() == [12, 8, 4]
    rows = storagegym.make_sb3_env(envs, 4).reset()
    assert envs.system.layout.read(rows, "time_left").tolist() == [12, 9, 6, 3]


def test_wrappers_by_name_as_in_an_rl_zoo3_configuration():
    env = gym.make(HOME)
    for path, options in {
        "storagegym.wrappers.DiscreteModes": {},
        "storagegym.wrappers.Features": {"harmonics": 3},
    }.items():
        module, _, name = path.rpartition(".")
        env = getattr(importlib.import_module(module), name)(env, **options)
    assert env.wrapped.stack.wrappers == [DiscreteModes(), Features(harmonics=3)]


@pytest.mark.filterwarnings("ignore")
def test_torchrl_takes_one_environment_and_a_batch():
    envs = pytest.importorskip("torchrl.envs")
    one = envs.GymEnv(HOME, episode_slots=SLOTS)
    envs.check_env_specs(one)
    one.set_seed(0)
    played = one.rollout(100, lambda observation: 0 * observation[:1])
    env = gym.make(HOME, episode_slots=SLOTS)
    env.reset(seed=0)  # TorchRL resets as it seeds, and again for the rollout
    env.reset()
    idle = sum(env.step([0])[1] for _ in range(SLOTS))
    assert len(played) == SLOTS and played["next", "reward"].sum().item() == pytest.approx(idle, rel=1e-5)
    for wrappers in ((), (RelativeReward(), Features(2))):
        batch = gym.make_vec(HOME, 4, autoreset_mode="same_step", episode_slots=SLOTS)
        played = envs.GymWrapper(wrap(batch, *wrappers) if wrappers else batch).rollout(
            30, break_when_any_done=False
        )
        assert played.shape == (4, 30) and played["next", "done"].sum(dim=1).flatten().tolist() == [2] * 4


@pytest.mark.filterwarnings("ignore")
def test_minari_records_an_environment_and_recovers_it(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(wrap(gym.make(HOME, capacity_kwh=6, **TRAIN), Features(2)), record_infos=True)
    observation = env.reset(seed=4)[0]
    for _ in range(SLOTS):
        observation = env.step(act(observation[None])[0])[0]
    env.create_dataset("home/test-v0")
    dataset = minari.load_dataset("home/test-v0")
    again, episode = dataset.recover_environment(), dataset[0]
    np.testing.assert_array_equal(again.reset(seed=4)[0], episode.observations[0])
    assert [again.step(action)[1] for action in episode.actions] == episode.rewards.tolist()


def test_a_recurrent_model_of_sb3_contrib_keeps_its_state():
    contrib = pytest.importorskip("sb3_contrib")
    venv = storagegym.make_sb3_env("home", 1, wrappers=[Features(2)], **TRAIN)
    small = {"n_steps": 8, "batch_size": 8, "policy_kwargs": {"lstm_hidden_size": 8}}
    model = contrib.RecurrentPPO("MlpLstmPolicy", venv, seed=0, device="cpu", **small).learn(8)
    for weights in model.policy.parameters():
        weights.data *= 8
    venv.seed(0)
    observations, state, total = venv.reset(), None, 0.0
    for slot in range(SLOTS):
        action, state = model.predict(observations, state, np.array([slot == 0]), deterministic=True)
        observations, rewards, *_ = venv.step(action)
        total += rewards[0]
    result = evaluate(model, "home", 2, **TRAIN)
    assert result.returns[0] == pytest.approx(total, rel=1e-5) and total != result.idle_returns[0]


def test_the_plain_torch_ppo_learns_and_is_ranked(tmp_path, monkeypatch, capsys):
    torch = pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(torch, "set_num_threads", lambda _: None)
    monkeypatch.setattr(sys, "argv", ["torch_ppo.py", "300000", "2", "8"])
    runpy.run_path(str(Path(__file__).parents[2] / "scripts/examples/torch_ppo.py"), run_name="__main__")
    assert re.search(r"my-ppo +causal +no +300k .* 0\.[5-9]\d\d", capsys.readouterr().out)
    row = storagegym.make_leaderboard("my-results").to_frame().set_index("policy").loc["my-ppo"]
    assert row["score"] > 0.5 and "2 seeds of 300,000 steps" in row["notes"]


def resting(observations):
    return np.zeros((len(observations), 1))


class Halving(gym.RewardWrapper):
    def step(self, action):
        return self.env.step(action / 2)


def test_gymnasiums_frame_stack_is_refused_with_a_remedy():
    with pytest.raises(InputError, match="FrameStackObservation changes observations"):
        storagegym.as_policy(resting, single.FrameStackObservation(gym.make(HOME), 2))


def test_wrappers_that_cannot_be_seen_through_are_refused():
    from stable_baselines3.common.vec_env import SubprocVecEnv

    with pytest.raises(InputError, match="Halving may change observations or actions"):
        storagegym.as_policy(resting, Halving(gym.make(HOME)))
    envs = SubprocVecEnv([lambda: Halving(gym.make(HOME))], "fork")
    with closing(envs), pytest.raises(InputError, match="in other processes"):
        storagegym.as_policy(resting, envs)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: type("Penalty", (gym.Wrapper,), {})(gym.make(HOME)), "Penalty cannot be carried over"),
        (lambda: gym.make(HOME, max_episode_steps=3), "Pass episode_slots=3"),
        (
            lambda: gym.vector.SyncVectorEnv([partial(gym.make, HOME, usage_cost=cost) for cost in (1, 2)]),
            "differ in their parameters",
        ),
    ],
)
def test_what_a_new_batch_does_not_carry_over_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        storagegym.make_sb3_env(make(), 2)
