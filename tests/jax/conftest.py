from functools import partial

import numpy as np
import pytest

from storagegym.wrappers.task_envs import TaskVectorEnv

jax = pytest.importorskip("jax")

from storagegym import make_jax_env  # noqa: E402

# With these, XLA compiles in a third of the time. Without x64 the tests compile as a user does.
QUICKLY = {"xla_backend_optimization_level": 0}
if jax.__version_info__ < (0, 11):
    QUICKLY["xla_cpu_use_fusion_emitters"] = False


@pytest.fixture(scope="session")
def quick_jit():
    return partial(jax.jit, compiler_options=QUICKLY)


def random_actions(space, steps):
    """Some lie beyond the space, where they are clipped."""
    space.seed(0)
    actions = np.array([space.sample() for _ in range(steps)])
    return actions if actions.dtype.kind == "i" else actions * np.float32(1.1)


def play_natively(task, actions, rows, steps, **params):
    envs = TaskVectorEnv(task, actions, num_envs=rows, autoreset_mode="same_step", **params)
    chosen = random_actions(envs.action_space, steps or envs.params.episode_slots + 5)
    first, played = envs.reset(seed=7)[0], []
    for action in chosen:
        observation, reward, terminated, truncated, info = envs.step(action)
        final, ended = observation.copy(), terminated | truncated
        items = {name: info[name] for name in envs.system.items}
        if ended.any():
            final[ended] = np.stack(info["final_obs"][ended])
            items = {name: values + info["final_info"][name] for name, values in items.items()}
        flags = {"terminated": terminated, "truncated": truncated}
        played.append(
            {"observation": observation, "reward": reward, "final_observation": final} | flags | items
        )
    return chosen, jax.tree.map(lambda *steps: np.stack(steps), *played) | {"first": first}


def play_in_jax(env, params, chosen, slots=None):
    def one_row(key, slot, actions, params):
        def step(state, action):
            observation, state, reward, terminated, truncated, info = env.step(key, state, action, params)
            flags = {"terminated": terminated, "truncated": truncated}
            return state, info | {"observation": observation, "reward": reward} | flags

        first, state = env.reset(key, params, slot)
        return first, jax.lax.scan(step, state, actions)[1]

    keys = jax.vmap(jax.random.key)(7 + np.arange(chosen.shape[1]))
    rows = jax.vmap(one_row, (0, 0, 1, None), (0, 1))
    play = jax.jit(rows, compiler_options=QUICKLY if jax.config.jax_enable_x64 else None)
    first, played = play(keys, slots, chosen, params)
    return jax.tree.map(np.asarray, played | {"first": first})


@pytest.fixture(scope="session")
def play_both():
    """Plays the same seeds and actions in Gymnasium and in JAX, by default to just after a reset."""

    def play(task, actions="simple", rows=3, steps=None, stagger=False, **params):
        chosen, native = play_natively(task, actions, rows, steps, stagger=stagger, **params)
        env, tables = make_jax_env(task, actions, **params)
        slots = np.arange(rows) * tables.max_steps_in_episode // rows if stagger else None
        return native, play_in_jax(env, tables, chosen, slots)

    return play


@pytest.fixture(scope="session")
def assert_same(play_both):
    """With x64, they differ only where both round to float32."""

    def check(*arguments, **keywords):
        with jax.enable_x64(True):
            native, traced = play_both(*arguments, **keywords)
        assert traced.keys() == native.keys() and (native["terminated"] | native["truncated"]).any()
        for name, values in native.items():
            size = max(1.0, np.abs(values).max())
            np.testing.assert_allclose(1.0 * traced[name], 1.0 * values, 0, 1e-5 * size, False, name)

    return check
