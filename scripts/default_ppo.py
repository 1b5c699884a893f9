"""Train Stable-Baselines3's PPO with its default settings, as a first-time user would, and enter its scores.

python scripts/default_ppo.py home/tou simple --out results
"""

import argparse
from pathlib import Path

import gymnasium as gym
import torch
from stable_baselines3 import PPO

import storagegym
from storagegym.tasks.registry import env_ids, find_task

CURVE_POINTS = 8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("task")
    parser.add_argument("interface", choices=["simple", "full", "bare"])
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--split", default="test", help="where to score the agents")
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    task, models, curves = find_task(given.task), [], []
    torch.set_num_threads(1)
    for seed in range(given.seeds):
        if given.interface == "bare":
            env = gym.make(env_ids()[task.system_name], preset=task.kind)
        else:
            env = gym.make(task.env_id, actions=given.interface)
        model, curve = PPO("MlpPolicy", env, seed=seed, device="cpu"), []
        for point in range(CURVE_POINTS + 1):  # in parts, which changes nothing of the training
            if (missing := given.steps * point // CURVE_POINTS - model.num_timesteps) > 0:
                model.learn(missing, reset_num_timesteps=False)
            score = storagegym.evaluate(model, task, min(task.episodes, 64), split="validation").score
            curve.append((model.num_timesteps, score))
        models.append(model)
        curves.append(curve)
    entry, steps = {f"default-ppo-{given.interface}": models}, models[0].num_timesteps
    storagegym.compare(
        entry,
        task,
        out=given.out,
        steps=steps,
        curves=curves,
        uses_model=False,
        controllers=False,
        split=given.split,
    ).show()


if __name__ == "__main__":
    main()
