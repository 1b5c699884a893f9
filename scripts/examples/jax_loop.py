"""A policy gradient of your own in JAX, whose seeds go on the leaderboard.

Usage: python jax_loop.py [STEPS] [SEEDS]
"""

import sys
from functools import partial

import jax
import jax.numpy as jnp
import optax

import storagegym

ENV_ID = "storagegym/dispatch-solar-v0"
DAYS, TRIES, HIDDEN, NOISE = 8, 8, 32, 0.2  # each round plays so many days, each so many times

env, params = storagegym.make_jax_env(ENV_ID, actions="simple")
slots, (inputs,), (outputs,) = (
    params.max_steps_in_episode,
    env.observation_space().shape,
    env.action_space().shape,
)


def act(weights, observation):
    return jnp.tanh(observation @ weights["first"] + weights["bias"]) @ weights["second"]


def play(weights, day, noise, params):
    """Play one episode, and return its observations, its actions, and the return from each step on."""

    def step(carried, noise):
        observation, state = carried
        action = act(weights, observation) + NOISE * noise
        following, state, reward, *_ = env.step(day, state, action, params)
        return (following, state), (observation, action, reward)

    _, (observations, actions, rewards) = jax.lax.scan(step, env.reset(day, params), noise)
    return observations, actions, jnp.cumsum(rewards[::-1])[::-1]


@partial(jax.jit, static_argnames="rounds")
def train(key, params, rounds):
    optimiser = optax.adam(optax.linear_schedule(0.01, 0.0, rounds))

    def improve(carried, key):
        weights, state = carried
        days, noise = jax.random.split(key)
        days, noise = jax.random.split(days, DAYS), jax.random.normal(noise, (DAYS, TRIES, slots, outputs))
        tries = jax.vmap(play, (None, None, 0, None))
        observations, actions, returns = jax.vmap(tries, (None, 0, 0, None))(weights, days, noise, params)
        advantages = returns - returns.mean(axis=1, keepdims=True)  # against the other tries of that day

        def loss(weights):
            return (advantages * ((actions - act(weights, observations)) ** 2).sum(-1)).mean()

        change, state = optimiser.update(jax.grad(loss)(weights), state)
        return (optax.apply_updates(weights, change), state), None

    first, rest = jax.random.split(key)
    weights = {
        "first": jax.random.normal(first, (inputs, HIDDEN)) / inputs**0.5,
        "bias": jnp.zeros(HIDDEN),
        "second": jnp.zeros((HIDDEN, outputs)),
    }
    return jax.lax.scan(improve, (weights, optimiser.init(weights)), jax.random.split(rest, rounds))[0][0]


if __name__ == "__main__":
    steps, seeds = [*map(int, sys.argv[1:]), *(1_000_000, 5)[len(sys.argv) - 1 :]]
    rounds = steps // (DAYS * TRIES * slots)
    policies = [partial(act, train(jax.random.key(seed), params, rounds)) for seed in range(seeds)]
    entry = {"my-policy-gradient": policies}
    print(
        storagegym.compare(entry, ENV_ID, actions="simple", steps=steps, uses_model=False, out="my-results")
    )
