"""Train PPO briefly on each system, and rank it among the controllers on a few test episodes."""

import argparse
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

# Training steps and test episodes: a fraction of what the leaderboard in the docs uses.
BRIEFLY = {
    "home": (600_000, 32),
    "aggregator": (300_000, 2),
    "dispatch": (300_000, 16),
    "neighborhood": (300_000, 2),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="measured load and solar, for the measured tasks")
    parser.add_argument("--prices", help="market prices, for the Aggregator")
    given = parser.parse_args()

    def train(system: str) -> subprocess.CompletedProcess[str]:
        steps, episodes = BRIEFLY[system]
        with tempfile.TemporaryDirectory() as out:
            command = ["train", system, f"--steps={steps}", f"--episodes={episodes}", f"--out={out}"]
            command += [f"--data={given.data}"] if given.data else []
            command += [f"--prices={given.prices}"] if given.prices and system == "aggregator" else []
            return subprocess.run(
                [sys.executable, "-m", "storagegym", *command], capture_output=True, text=True
            )

    print("Training PPO briefly on four systems, two at a time. Each takes about a minute.", flush=True)
    with ThreadPoolExecutor(2) as pool:
        for finished in pool.map(train, BRIEFLY):
            print(finished.stdout, flush=True)
            print(finished.stderr, end="", file=sys.stderr)
            if finished.returncode:
                pool.shutdown(cancel_futures=True)
                sys.exit(finished.returncode)


if __name__ == "__main__":
    main()
