import numpy as np
import pytest

from storagegym.stored.conditions import Conditions
from storagegym.stored.results import ResultFile, Training
from storagegym.tasks.registry import find_task


@pytest.fixture(scope="session")
def make_record():
    """Results with chosen returns, under the conditions of a real task."""
    systems = {}

    def make(name, returns, task="home", information="causal", training=None, **params):
        key = task, repr(params)
        if key not in systems:
            systems[key] = find_task(task).system(**params)
        conditions = Conditions.of(systems[key], len(returns), 0)
        return ResultFile(
            name=name,
            training=None if training is None else Training(**training),
            information="hindsight" if name == "hindsight" else information,
            fingerprint=conditions.fingerprint,
            conditions=conditions,
            seconds_per_decision=0.0 if name == "hindsight" else 2e-6,
            versions={},
            returns=np.asarray(returns, float).tolist(),
            violations=[0.0] * len(returns),
        )

    return make


@pytest.fixture(scope="session")
def home_records(make_record):
    """Idle costs 10 on average and hindsight 6, so a cost of 9 scores 0.25."""
    return [
        make_record("idle", [-8, -10, -12, -10]),
        make_record("hindsight", [-5, -6, -7, -6]),
        make_record("lyapunov", [-7.3, -9, -10.7, -9]),
    ]
