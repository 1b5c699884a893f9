"""An id never changes. Run this file as a script to store the trajectories of a new id or task."""

import json
from contextlib import suppress
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from storagegym import InputError
from storagegym.tasks.registry import REGISTERED, all_tasks, registration, system_class, task_with_id

ENV_IDS = [entry.env_id for entry in REGISTERED.values() if entry.env_id.startswith("storagegym/")]
CASES = [(env_id, None) for env_id in ENV_IDS]
CASES += [
    (registration(task.system_name).env_id, task.preset) for task in all_tasks().values() if task.preset
]
CASES += [
    (task.env_id, actions) for task in all_tasks().values() if task.env_id for actions in ("simple", "full")
]


def stored(env_id, preset):
    name = "-".join(filter(None, [env_id.split("/")[1], preset]))
    return Path(__file__).parent / "trajectories" / f"{name}.json"


def trajectory(env_id, **params):
    """Samples of two episodes' observations and rewards, under actions that need no random generator."""
    envs = gym.make_vec(env_id, 1, **params)
    envs.reset(seed=11)
    slots, (size,) = 2 * envs.unwrapped.params.episode_slots + 1, envs.single_action_space.shape or (1,)
    actions = 1.2 * np.sin(0.37 * np.arange(slots)[:, None, None] + 1.3 * np.arange(size))
    if not envs.single_action_space.shape:
        actions = (100 * actions[..., 0]).astype(int) % envs.single_action_space.n
    observations, rewards = map(np.array, zip(*(envs.step(action)[:2] for action in actions), strict=True))
    sampled = np.linspace(0, slots - 1, 12).astype(int)
    return {
        "observations": observations[sampled[[1, 8]], 0].tolist(),
        "rewards": rewards[sampled, 0].tolist(),
        "returns": rewards.cumsum()[sampled].tolist(),
    }


def trajectories(env_id, preset):
    slot = np.arange(40 * 48)
    time = np.datetime64("2020-01-01T00:00") + slot * np.timedelta64(30, "m")
    sun = np.maximum(-np.cos(slot * np.pi / 24), 0)
    data = pd.concat(
        pd.DataFrame(
            {"time": time, "home": home, "load_kwh": 1.1 + np.sin(slot / 7 + home), "solar_kwh": sun}
        )
        for home in range(4)
    )
    if task := task_with_id(env_id):  # then `preset` is the interface
        inputs = {"data": data, "split": "all"} if "data" in task.own_inputs() else {}
        return {"built in": trajectory(env_id, actions=preset, **inputs)}
    if preset is None:
        return {"paper": trajectory(env_id), "measured": trajectory(env_id, data=data, split="test")}
    found = {}
    with suppress(InputError):  # a task may draw all its inputs
        found["measured"] = trajectory(env_id, preset=preset, data=data, split="all")
    if "data" not in system_class(env_id).task_for(preset).own_inputs():
        found["built in"] = trajectory(env_id, preset=preset)
    return found


@pytest.mark.parametrize(("env_id", "preset"), CASES)
def test_an_id_still_gives_its_stored_trajectory(env_id, preset):
    expected = json.loads(stored(env_id, preset).read_text())
    found = trajectories(env_id, preset)
    assert found.keys() == expected.keys()
    for inputs, arrays in found.items():
        for name, values in arrays.items():
            np.testing.assert_allclose(values, expected[inputs][name], rtol=1e-5, atol=1e-6, err_msg=name)


if __name__ == "__main__":
    for case in [case for case in CASES if not stored(*case).exists()]:
        stored(*case).parent.mkdir(exist_ok=True)
        stored(*case).write_text(json.dumps(trajectories(*case)) + "\n")
