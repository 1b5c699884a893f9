"""Score policies on home/arbitrage with one cycle a day, with and without a plan for that limit.

python scripts/daily_cycles.py --out results/cycles.json
"""

import argparse
import json
from pathlib import Path

import numpy as np

import storagegym

TASK, LIMIT = "home/arbitrage", {"max_cycles_per_day": 1}


def clipped(name: str) -> type[storagegym.Controller]:
    """Make a controller plan without the limit on cycles, which the environment then enforces."""

    class Clipped(storagegym.Controller):
        def __init__(self, system):
            self.free = storagegym.make_policy(name, system.variant(max_cycles_per_day=None))
            super().__init__(system)
            self.start = self.free.start

        def needs(self):
            return self.free.view_options

        def act(self, observations, memory):
            return self.free.act(np.ascontiguousarray(observations[:, :-1]), memory)  # without `cycles_left`

    return Clipped


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path)
    out, rows = parser.parse_args().out, [["policy", "score"]]
    policies = {
        "`markov`": "markov",
        "`markov`, planned without the limit and clipped": clipped("markov"),
        "`apg`, one seed": storagegym.train(TASK, "apg", **LIMIT),
    }
    for name, policy in policies.items():
        rows.append([name, f"{storagegym.evaluate(policy, TASK, **LIMIT).score:.3f}"])
        print(*rows[-1], flush=True)
    if out:
        out.write_text(json.dumps(rows, indent=1) + "\n")


if __name__ == "__main__":
    main()
