"""Train five seeds of the published learners on the open tasks, and enter their scores.

python scripts/baselines.py apg jax-ppo-simple-1M --out results

Without names, it trains all entries. After an interruption, the same command goes on.
"""

import argparse
from pathlib import Path

import storagegym
from storagegym.tasks.registry import tasks_of_group

SEEDS = range(5)
BUDGETS = {"100k": 100_000, "1M": 1_000_000, "10M": 10_000_000}
# The learner, the interface and the steps. Without an interface, the learner's recipe chooses the action.
ENTRIES: dict[str, tuple[str, str | None, int]] = {
    **{
        f"jax-ppo-{actions}-{budget}": ("jax-ppo", actions, steps)
        for actions in ("simple", "full")
        for budget, steps in BUDGETS.items()
    },
    "ppo-simple": ("ppo", "simple", BUDGETS["1M"]),
    "ppo-full": ("ppo", "full", BUDGETS["1M"]),
    "sac": ("sac", None, BUDGETS["100k"]),
    "apg": ("apg", None, BUDGETS["10M"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(ENTRIES), help=", ".join(ENTRIES))
    parser.add_argument("--out", type=Path, required=True, help="the folder of the results")
    parser.add_argument("--runs", type=Path, default=Path("runs/baselines"), help="the folder of the agents")
    given = parser.parse_args()
    for name in given.names:
        algo, actions, steps = ENTRIES[name]
        for task in tasks_of_group("open"):
            where, keywords = (task.env_id, {"actions": actions}) if actions else (task.name, {})
            folder = given.runs / task.name / name
            agents = [
                storagegym.train(where, algo, seed, steps=steps, out=folder, **keywords) for seed in SEEDS
            ]
            table = storagegym.compare({name: agents}, task.name, out=given.out, controllers=False).to_frame()
            print(f"{name} scores {table.set_index('policy')['score'][name]:.3f} on {task.name}.", flush=True)


if __name__ == "__main__":
    main()
