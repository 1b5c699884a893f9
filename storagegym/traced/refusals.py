"""What JAX cannot trace, or would trace to other numbers, is refused when the environment is made."""

import traceback
from itertools import pairwise
from typing import Any

import jax
import numpy as np

from storagegym.core.fusion import Overlay
from storagegym.core.system import System
from storagegym.core.task import TaskDefinition
from storagegym.errors import InputError
from storagegym.tasks.registry import known_system
from storagegym.wrappers.standardize import Standardize
from storagegym.wrappers.task_envs import TaskEnv

RULES = (
    "JAX follows the code once, without its values. Choose by a value with `where` in place of `if`, `and` "
    "or `or`, and see the other rules on the manual's page about JAX. Or use gym.make."
)
TRIED_STEPS = 8


def require_task_id(env_id: Any) -> None:
    """Refuse an environment, or a system's bare id, whose observations would not be those in JAX."""
    if not isinstance(env_id, str | TaskDefinition | System):
        raise InputError(f"make_jax_env cannot take {env_id!r:.60}. Pass a task's id or name, or a system.")
    if isinstance(env_id, str) and (entry := known_system(env_id)) and env_id != entry.name:
        raise InputError(
            f"{env_id} is a bare id, and JAX has only the interfaces of a task. Pass a task's id or name, "
            f"such as {entry.name}/paper."
        )


def require_traceable(env: Any, overlay: Overlay) -> None:
    """Trace a reset and a step, and name the line at which that fails."""
    for wrapper in env.stack.wrappers:
        sees = wrapper.overrides("observation") and not (
            overlay.columns.size and "observation" in wrapper.compiled
        )
        pays = wrapper.overrides("reward") and type(wrapper) is not Standardize
        if sees or pays or wrapper.overrides("after_reset"):
            raise InputError(
                f"The interface of {env.name} has the wrapper {wrapper!r}, which changes observations or "
                "rewards outside the compiled step. JAX cannot trace that. Leave it out, or use gym.make."
            )
    key, space = jax.random.key(0), env.action_space()
    try:
        jax.eval_shape(lambda: env.step(key, env.reset(key)[1], np.zeros(space.shape, space.dtype)))
    except Exception as error:  # a user's code may raise anything
        frames = traceback.extract_tb(error.__traceback__)
        called = [after for before, after in pairwise(frames) if before.name == "_call"]
        place = f" at `{called[-1].line}` ({called[-1].filename}:{called[-1].lineno})" if called else ""
        reason = str(error).partition("\n")[0].rstrip(".")
        raise InputError(f"JAX cannot trace {env.name}{place}: {reason}. {RULES}") from error


def require_same_steps(env: Any, native: TaskEnv) -> None:
    """Refuse a user's system whose first steps in JAX differ from its compiled ones."""
    key, space = jax.random.key(0), native.action_space
    state = env.reset(key, slot=0)[1]
    native.reset(seed=0)
    space.seed(0)
    for _ in range(min(TRIED_STEPS, env.default_params.max_steps_in_episode)):
        action = space.sample()
        _, state, reward, _, _, info = env.step(key, state, action)
        expected = np.append(*native.step(action)[:2])
        if not np.allclose(np.append(info["final_observation"], reward), expected, 1e-2, 1e-2):
            raise InputError(
                f"In JAX, {env.name} gives other numbers than its compiled step. Check that each sum in a "
                "loop over `each` uses `summed`, and that its whole numbers fit in 32 bits."
            )
