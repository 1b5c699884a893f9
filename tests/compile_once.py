"""Compile what most tests need, with each system on one core, so that the workers do not all compile it."""

import gymnasium as gym
from loky import get_reusable_executor

import storagegym
from storagegym.baselines.catalog import usual_names
from storagegym.tasks.registry import all_tasks, env_ids


def compile_system(name):
    for task in all_tasks().values():
        if task.system_name == name and task.env_id and not task.own_inputs():
            envs = gym.make_vec(task.env_id, 2, episode_slots=2)
            envs.reset(seed=0)
            envs.step(envs.action_space.sample())
            for policy in usual_names(task):
                storagegym.rollout(policy, task.name, episode_slots=2)


if __name__ == "__main__":
    list(get_reusable_executor().map(compile_system, env_ids()))
