import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import storagegym

api = pytest.importorskip("pettingzoo.test")

CASES = [
    ("storagegym/Aggregator-v0", {"num_units": 3}),
    ("storagegym/Dispatch-v0", {}),
    ("storagegym/Neighborhood-v0", {"num_homes": 6, "observation": "full", "simultaneous": True}),
]


@pytest.mark.parametrize(("env_id", "params"), CASES)
def test_pettingzoos_own_tests(env_id, params):
    api.parallel_api_test(storagegym.make_parallel_env(env_id, episode_slots=12, **params), num_cycles=30)
    api.parallel_seed_test(lambda: storagegym.make_parallel_env(env_id, episode_slots=12, **params))


@pytest.mark.parametrize(("env_id", "params"), CASES)
def test_the_agents_together_are_the_single_environment(env_id, params):
    team, whole = storagegym.make_parallel_env(env_id, **params), gym.make(env_id, **params)
    team.reset(seed=1)
    whole.reset(seed=1)
    whole.action_space.seed(0)
    for _ in range(5):
        action = whole.action_space.sample()
        parts = {
            "storagegym/Aggregator-v0": [action[:1], action[1:2], action[2:3], action[3:]],
            "storagegym/Dispatch-v0": np.roll(action, -2)[:, None],
            "storagegym/Neighborhood-v0": [action[i::3] for i in range(3)],
        }[env_id]
        observations, rewards, *_ = team.step(dict(zip(team.agents, parts, strict=True)))
        observation, reward, *_ = whole.step(action)
        np.testing.assert_array_equal(team.state(), observation)
        assert set(rewards.values()) == {reward}
        assert all(seen in team.observation_space(agent) for agent, seen in observations.items())
        assert all(len(seen) < len(observation) for seen in observations.values())


def test_mistakes_are_named():
    with pytest.raises(storagegym.InputError, match="one decision maker"):
        storagegym.make_parallel_env("storagegym/Home-v0")
    team = storagegym.make_parallel_env("storagegym/Dispatch-v0")
    with pytest.raises(ResetNeeded):
        team.state()
    team.reset(seed=0)
    with pytest.raises(storagegym.InputError, match=r"store_0: .*shape"):
        team.step(dict.fromkeys(team.agents, (0.0,)) | {"store_0": (0.0, 0.0)})
    with pytest.raises(storagegym.InputError, match="store_1"):
        team.step(dict.fromkeys(team.agents[:-1], (0.0,)))
