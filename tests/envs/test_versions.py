"""An id's behaviour never changes. Run this file as a script to store the trajectories of a new id."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import storagegym  # noqa: F401

ENV_IDS = [env_id for env_id in gym.registry if env_id.startswith("storagegym/")]


def stored(env_id):
    return Path(__file__).parent / "trajectories" / f"{env_id.split('/')[1]}.json"


def trajectory(env_id, **params):
    """Samples of two episodes' observations and rewards, under actions that need no random generator."""
    envs = gym.make_vec(env_id, 1, **params)
    envs.reset(seed=11)
    slots, size = 2 * envs.unwrapped.params.episode_slots + 1, envs.single_action_space.shape[0]
    actions = 1.2 * np.sin(0.37 * np.arange(slots)[:, None, None] + 1.3 * np.arange(size))
    observations, rewards, *_ = envs.unwrapped.step_many(actions)
    sampled = np.linspace(0, slots - 1, 12).astype(int)
    return {
        "observations": observations[sampled[[1, 8]], 0].tolist(),
        "rewards": rewards[sampled, 0].tolist(),
        "returns": rewards.cumsum()[sampled].tolist(),
    }


def trajectories(env_id):
    slot = np.arange(40 * 48)
    time = np.datetime64("2020-01-01T00:00") + slot * np.timedelta64(30, "m")
    sun = np.maximum(-np.cos(slot * np.pi / 24), 0)
    data = pd.concat(
        pd.DataFrame(
            {"time": time, "home": home, "load_kwh": 1.1 + np.sin(slot / 7 + home), "solar_kwh": sun}
        )
        for home in range(4)
    )
    return {"paper": trajectory(env_id), "measured": trajectory(env_id, data=data, split="test")}


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_an_id_still_gives_its_stored_trajectory(env_id):
    expected = json.loads(stored(env_id).read_text())
    for preset, arrays in trajectories(env_id).items():
        for name, values in arrays.items():
            np.testing.assert_allclose(values, expected[preset][name], rtol=1e-5, atol=1e-6, err_msg=name)


if __name__ == "__main__":
    for new_id in [env_id for env_id in ENV_IDS if not stored(env_id).exists()]:
        stored(new_id).parent.mkdir(exist_ok=True)
        stored(new_id).write_text(json.dumps(trajectories(new_id)) + "\n")
