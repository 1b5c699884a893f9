"""The step runs as plain Python too: in a debugger, and in the trial of a user's system."""

import json
import os
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

SCRIPT = """
import json, numpy as np
from storagegym.agents.recipes import recipe_for
from storagegym.envs.vector import StorageVectorEnv
from storagegym.tasks.registry import all_tasks
from storagegym.wrappers import wrap

sums = []
for name in ("home/paper", "home/tou", "aggregator/paper", "dispatch/paper", "neighborhood/paper"):
    system = all_tasks()[name].make(episode_slots=3)
    envs = wrap(StorageVectorEnv(system, 2), *recipe_for(system).wrappers)
    envs.reset(seed=0)
    for _ in range(5):
        seen, rewards, *_ = envs.step(np.ones(envs.action_space.shape, envs.action_space.dtype))
        sums += [float(seen.sum()), float(rewards.sum())]
print(json.dumps(sums))
"""


@pytest.mark.slow
def test_wrapped_batches_give_the_same_numbers():
    plain, compiled = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=os.environ | {"NUMBA_DISABLE_JIT": flag})
        for flag in "10"
    )
    assert_allclose(json.loads(plain), json.loads(compiled), rtol=1e-4, atol=1e-4)
