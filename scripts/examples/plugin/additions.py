"""A data set, a task and a learner of your own, for a built-in system. Install this folder with pip."""

import gymnasium as gym
import numpy as np

import storagegym
from storagegym import building as sg
from storagegym.wrappers import DiscreteModes, Features, wrap


def cabin():
    import pandas as pd  # here, so that gym.make does not wait for it

    time = pd.date_range("2024-01-01", periods=300 * 24, freq="h")
    load = np.where(time.hour >= 17, 1.0, 0.3) * np.random.default_rng(0).uniform(0.5, 1.5, len(time))
    return pd.DataFrame({"time": time, "load_kwh": load})


class SearchSettings(sg.Settings):
    spread: sg.Amount = sg.about(1.0, "size of a random change of the weights")


class RandomSearch:
    """Tries a random change of a linear policy, and keeps it if it does better."""

    packages = ()

    def __init__(self, system, recipe, seed, first_seed, cores):
        self.recipe, self.seed, self.first_seed, self.steps = recipe, seed, first_seed, 0
        self.envs = wrap(gym.make_vec("storagegym/Home-v0", recipe.n_envs, system=system), *recipe.wrappers)
        shape = self.envs.single_observation_space.shape[0], self.envs.single_action_space.n
        self.weights = np.zeros(shape, np.float32)

    def network(self, weights=None):
        weights = self.weights if weights is None else weights
        layer = weights, np.zeros(weights.shape[1], np.float32)
        return sg.Network(np.zeros(len(weights)), np.ones(len(weights)), [layer], "tanh", "argmax")

    def total_return(self, weights, seed):
        policy, (seen, _), total = self.network(weights), self.envs.reset(seed=seed), 0.0
        for _ in range(self.envs.unwrapped.params.episode_slots):
            seen, rewards, *_ = self.envs.step(policy(seen))
            total, self.steps = total + rewards.sum(), self.steps + len(rewards)
        return total

    def learn(self, on_progress):
        while self.steps < self.recipe.steps:
            change = np.random.default_rng([self.seed, self.steps]).normal(size=self.weights.shape)
            rival = self.weights + np.float32(self.recipe.settings.spread * change)
            seed = self.first_seed + self.steps
            self.weights = max(self.weights, rival, key=lambda weights: self.total_return(weights, seed))
            on_progress()

    def snapshot(self):
        return {"weights": self.weights, "steps": np.array(self.steps)}

    def restore(self, arrays):
        self.weights, self.steps = arrays["weights"], int(arrays["steps"])


storagegym.register_data_set("cabin", cabin)

cheap_nights = {"preset": "tou", "data": "cabin", "tariff": [0.05] * 6 + [0.4] * 18, "episode_slots": 96}
storagegym.register_task(storagegym.Task("home", preset="cabin", episodes=16, parameters=cheap_nights))

recipe = sg.Recipe((DiscreteModes(), Features()), steps=200_000, gamma=1, validation_episodes=8, n_envs=8)
storagegym.register_learner("search", RandomSearch, recipe, settings=SearchSettings, action="discrete")
