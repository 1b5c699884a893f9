"""The JAX environments on a GPU, against the compiled ones on one core of the same machine."""

import argparse

import jax
import numpy as np
from benchmarks.in_jax import both
from benchmarks.timer import in_turns
from json_tables import Table, add_arguments, measure

from storagegym.tasks.registry import tasks_of_group

SIZES, STEPS = (1024, 65_536), 32
COMPARED = 24  # steps of the first episode; after it, Gymnasium spends a step on the reset and JAX does not


def jax_gpu(_: None) -> Table:
    yield ["id", "GPU", "environments", "million steps/s", "against the compiled `step`", "error of a reward"]
    (gpu, *_others) = jax.devices("gpu")
    for env_id in (task.env_id for task in tasks_of_group("open") if task.env_id):
        for rows in SIZES:
            plays = both(env_id, "full", rows, STEPS)[1:]
            error = np.abs(np.subtract(*(np.array(play())[:COMPARED] for play in plays)))
            native, traced = in_turns(*plays, turns=5, warm_up=False).T
            rate = rows * STEPS / np.median(traced) / 1e6
            ratio = np.median(native / traced)
            yield [
                env_id,
                gpu.device_kind,
                f"{rows:,}",
                f"{rate:,.0f}",
                f"{ratio:.1f}×",
                f"{error.mean():.0e}",
            ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser, [jax_gpu])
    measure([jax_gpu], parser.parse_args(), None)
