"""Train PPO on an ordinary `gym.make` environment, and score it. Needs the `train` extra.

Usage: python sb3_from_gym_make.py [STEPS]
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import storagegym
from storagegym.wrappers import RelativeReward, StorageOnly, wrap

env = wrap(gym.make("storagegym/Dispatch-v0"), StorageOnly(), RelativeReward(energy_price=0.2))
model = PPO(
    "MlpPolicy", env, n_steps=512, gamma=1.0, policy_kwargs={"log_std_init": -1}, seed=0, device="cpu"
)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 50_000)

# The model brings its wrappers along. The score is on the environment's own reward.
result = storagegym.evaluate(model, "storagegym/Dispatch-v0", episodes=16)
print(f"score {result.score:.2f}")
