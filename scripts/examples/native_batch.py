"""Step 1,024 homes at once through a day, under a published controller."""

import gymnasium as gym
import numpy as np

import storagegym

envs = gym.make_vec("storagegym/Home-v0", num_envs=1024)
policy = storagegym.make_policy("lyapunov", envs)

observations, _ = envs.reset(seed=0)
state, returns = None, np.zeros(envs.num_envs)
for _ in range(288):
    actions, state = policy.predict(observations, state)
    observations, rewards, terminated, truncated, info = envs.step(actions)
    returns += rewards
print(f"lyapunov costs {-returns.mean():.3f} $ a day")

# Actions that are known beforehand go through in one compiled call.
envs.reset(seed=0)
_, rewards, *_ = envs.unwrapped.step_many(np.zeros((288, 1024, 1), np.float32))
print(f"idle costs {-rewards.sum(axis=0).mean():.3f} $ a day")
