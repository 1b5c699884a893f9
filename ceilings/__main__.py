"""Compute the ceiling of each open task, and enter the policies that come with the value functions.

python -m ceilings --out results
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import storagegym
from ceilings.arbitrage import Arbitrage
from ceilings.bound import bound_of, episode_penalty
from ceilings.peak import Peak
from ceilings.solar import Solar
from ceilings.street import Street
from ceilings.wind import Wind
from storagegym._util.progress import track
from storagegym.core.batch import Batch
from storagegym.leaderboard.published import CEILING
from storagegym.leaderboard.ranking import rank
from storagegym.problems.problem import Problem, open_task
from storagegym.stored.behaviour import behaviour
from storagegym.stored.conditions import Conditions
from storagegym.stored.results import ResultFile, package_versions, read_results

GUIDES: dict[str, Any] = {
    "home/peak": Peak,
    "home/arbitrage": Arbitrage,
    "aggregator/wind": Wind,
    "dispatch/solar": Solar,
    "neighborhood/street": Street,
}
POLICY = "knows-generator"


def ceiling_of(guide: Any, problem: Problem) -> ResultFile:
    """Bound each episode of a problem."""
    system, batch = problem.system, Batch(problem.system, problem.episodes)
    batch.reset(problem.seed)
    bounds = [
        bound_of(*episode_penalty(guide, system, clock), clock) for clock in track(batch.clocks, "Bounding")
    ]
    conditions, places = Conditions.of(system, problem.episodes, problem.seed), system.episodes
    starts = batch.clocks["origin"]
    if places.homes:  # they lie end to end, and share the weather
        starts = starts % (places.days * places.slots_per_day)
    return ResultFile(
        name=CEILING,
        training=None,
        information="ceiling",
        fingerprint=conditions.fingerprint,
        conditions=conditions,
        seconds_per_decision=0.0,
        versions=package_versions(),
        returns=bounds,
        violations=np.zeros(len(bounds)).tolist(),
        behaviour=behaviour(system),
        starts=starts.tolist() if len(places.origins) > 1 else None,
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m ceilings", description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", default=list(GUIDES), metavar="TASK", help=", ".join(GUIDES))
    parser.add_argument("--out", type=Path, required=True, help="the folder of the results")
    parser.add_argument("--split", default="test", help="use validation to choose between value functions")
    parser.add_argument("--episodes", type=int, help="in place of the task's own")
    parser.add_argument("--effort", type=float, default=1.0, help="a factor on the rounds of fitting")
    given = parser.parse_args()
    for task in given.tasks:
        if task not in GUIDES:
            parser.error(f"{task} has no ceiling. Use one of: {', '.join(GUIDES)}.")
        problem = open_task(task, {"split": given.split}, given.episodes)
        guide = GUIDES[task](problem.system).fitted(given.effort)  # on simulated episodes, and on no split
        entry = {POLICY: guide.policy()} if hasattr(guide, "policy") else {}
        stated: dict[str, Any] = {"steps": 0, "uses_model": True} if entry else {}
        storagegym.compare(entry, problem.system, problem.episodes, given.out, controllers=False, **stated)
        (ceiling := ceiling_of(guide, problem)).save(given.out)
        (board,) = rank(
            one for one in read_results(given.out).values() if one.fingerprint == ceiling.fingerprint
        )
        for name in (CEILING, *entry):
            if (row := board.named(name)) and row.score:
                print(
                    f"{task}: {name} {row.score.value:.4f}, with the interval {row.score.interval}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
