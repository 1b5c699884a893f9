"""Try the same number of settings for each learner on the validation split of the open tasks.

python scripts/tune.py jax-ppo apg

Each candidate trains one seed on each task. results/tuning.json keeps the score of its best checkpoint, and
what it holds is not trained again. A learner's recipe is the candidate with the highest mean.
"""

import json
import sys
from pathlib import Path

from filelock import FileLock

import storagegym
from storagegym.tasks.registry import tasks_of_group

RECORD = Path(__file__).parents[1] / "results" / "tuning.json"
STEPS = {"jax-ppo": 10_000_000, "apg": 10_000_000, "ppo": 1_000_000, "sac": 100_000}
CANDIDATES: dict[str, list[dict[str, object]]] = {
    "jax-ppo": [
        {
            "siblings": 1,
            "n_epochs": 2,
            "gae_lambda": 0.9,
            "learning_rate": 0.003,
            "n_steps": 32,
            "n_minibatches": 8,
        },
        {
            "siblings": 4,
            "n_epochs": 2,
            "gae_lambda": 0.9,
            "learning_rate": 0.003,
            "n_steps": 32,
            "n_minibatches": 8,
        },
        {
            "siblings": 2,
            "n_epochs": 2,
            "gae_lambda": 0.97,
            "learning_rate": 0.003,
            "n_steps": 64,
            "n_minibatches": 16,
        },
    ],
    "apg": [
        {"n_envs": 64, "n_steps": 128, "learning_rate": 0.01, "noise": 0.3, "pull": 0},
        {"n_envs": 16, "n_steps": 1344, "learning_rate": 0.01, "noise": 0.5, "pull": 0},
        {"n_envs": 32, "n_steps": 288, "learning_rate": 0.01, "noise": 0.3, "pull": 0.001},
    ],
    "ppo": [
        {},  # each task's own recipe
        {"n_envs": 64, "n_steps": 32, "batch_size": 512, "gae_lambda": 0.9},
        {"n_envs": 64, "n_steps": 64, "batch_size": 1024, "gae_lambda": 0.9, "learning_rate": 0.006},
    ],
    "sac": [
        {"n_envs": 16, "learning_rate": 0.003, "ent_coef": "auto_0.1"},
        {"n_envs": 32, "learning_rate": 0.003, "ent_coef": "auto_0.01", "tau": 0.03, "n_steps": 4},
        {"n_envs": 32, "learning_rate": 0.005, "ent_coef": 0.002, "tau": 0.05, "n_steps": 8},
    ],
}


def recorded() -> dict[str, float]:
    return json.loads(RECORD.read_text()) if RECORD.exists() else {}


def main() -> None:
    for algo in sys.argv[1:]:
        for settings in CANDIDATES[algo]:
            scores = []
            for task in tasks_of_group("open"):
                key = f"{algo} {json.dumps(settings)} {task.name}"
                if key not in recorded():
                    # apg takes the whole action where the simple one is a choice.
                    given = task.name if algo in ("apg", "sac") else task.env_id
                    agent = storagegym.train(given, algo, steps=STEPS[algo], settings=settings)
                    best = round(max(score for _, score in agent.description.scores), 3)
                    with FileLock(RECORD.with_suffix(".lock")):
                        RECORD.write_text(
                            json.dumps(recorded() | {key: best}, indent=1, sort_keys=True) + "\n"
                        )
                scores.append(recorded()[key])
            print(f"{algo} {settings}: {scores}, mean {sum(scores) / len(scores):.3f}", flush=True)


if __name__ == "__main__":
    main()
