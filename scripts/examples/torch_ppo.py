"""PPO in plain torch, whose seeds go on the leaderboard through `as_policy` and `compare`.

Usage: python torch_ppo.py [STEPS] [SEEDS] [EPISODES]
"""

import sys

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import storagegym
from storagegym.wrappers import DiscreteModes, Features, RelativeReward, wrap

ENVS, ROLLOUT, MINIBATCH, EPOCHS = 256, 32, 1024, 4
GAMMA, LAMBDA, CLIP, ENTROPY, LEARNING_RATE = 0.99, 0.8, 0.2, 0.01, 3e-3


def network(inputs, outputs):
    return nn.Sequential(
        nn.Linear(inputs, 32), nn.Tanh(), nn.Linear(32, 32), nn.Tanh(), nn.Linear(32, outputs)
    )


def make_envs():
    envs = gym.make_vec("storagegym/Home-v0", ENVS, stagger=True)
    shaping = RelativeReward(energy_price=0.07, energy_slope=0.01, settling_slots=48, throughput_price=0.013)
    envs = wrap(envs, DiscreteModes(), Features(harmonics=6), shaping)
    return gym.wrappers.vector.NormalizeReward(gym.wrappers.vector.NormalizeObservation(envs), gamma=GAMMA)


def tensor(values):
    return torch.as_tensor(np.asarray(values), dtype=torch.float32)


def train(seed, steps):
    torch.manual_seed(seed)
    envs = make_envs()
    inputs = envs.single_observation_space.shape[0]
    actor, critic = network(inputs, envs.single_action_space.n), network(inputs, 1)
    weights = [*actor.parameters(), *critic.parameters()]
    optimiser = torch.optim.Adam(weights, LEARNING_RATE)
    seen, resetting = tensor(envs.reset(seed=seed * 10**6)[0]), torch.zeros(ENVS)
    updates = max(steps // (ENVS * ROLLOUT), 1)
    for update in range(updates):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
        rollout = []
        with torch.no_grad():
            for _ in range(ROLLOUT):
                choice = torch.distributions.Categorical(logits=actor(seen))
                action = choice.sample()
                after, reward, ended, _, _ = envs.step(action.numpy())
                rollout.append(
                    (seen, action, choice.log_prob(action), tensor(reward), tensor(ended), resetting)
                )
                seen, resetting = tensor(after), tensor(ended)
            states, actions, log_probs, rewards, ended, ignored = map(torch.stack, zip(*rollout, strict=True))
            values = critic(torch.cat([states, seen[None]]))[..., 0]
            advantages = torch.zeros(ROLLOUT + 1, ENVS)
            for t in reversed(range(ROLLOUT)):
                later = GAMMA * (1 - ended[t]) * (values[t + 1] + LAMBDA * advantages[t + 1])
                advantages[t] = rewards[t] + later - values[t]
        # The step after an episode's end only resets its environment, and teaches nothing.
        batch = [
            x[ignored == 0] for x in (states, actions, log_probs, advantages[:-1], (advantages + values)[:-1])
        ]
        for _ in range(EPOCHS):
            for rows in torch.randperm(len(batch[0])).chunk(ENVS * ROLLOUT // MINIBATCH):
                state, action, old_log_prob, advantage, target = (x[rows] for x in batch)
                advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
                choice = torch.distributions.Categorical(logits=actor(state))
                ratio = (choice.log_prob(action) - old_log_prob).exp()
                gain = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
                loss = 0.5 * (critic(state)[:, 0] - target) ** 2 - gain - ENTROPY * choice.entropy()
                optimiser.zero_grad()
                loss.mean().backward()
                nn.utils.clip_grad_norm_(weights, 0.5)
                optimiser.step()
    # The policy takes the wrappers and the normaliser's statistics from `envs`.
    return storagegym.as_policy(lambda observations: actor(tensor(observations)).argmax(dim=1), envs)


if __name__ == "__main__":
    steps, seeds, episodes = [*map(int, sys.argv[1:]), *(500_000, 3, 256)[len(sys.argv) - 1 :]]
    torch.set_num_threads(1)
    policies = [train(seed, steps) for seed in range(seeds)]
    print(
        storagegym.compare(
            {"my-ppo": policies}, "home/paper", episodes, out="my-results", steps=steps, uses_model=False
        )
    )
