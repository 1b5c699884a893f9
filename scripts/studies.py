"""Run the manual's side studies, which are on no leaderboard. `make docs` then shows their tables.

python scripts/studies.py --data ausgrid --prices aemo-2010-2013 --out results/studies.json
"""

import argparse
from typing import Any

import numpy as np
from json_tables import Table, add_arguments, measure

import storagegym
from storagegym.leaderboard.standings import verdict_of

CHEAP_MIDDAY = [0.30] * 10 + [0.05] * 5 + [0.30] * 9
NETWORK_FEE = [0.03] * 7 + [0.05] * 7 + [0.25] * 6 + [0.05] * 2 + [0.03] * 2


def tariffs(inputs: dict[str, Any]) -> Table:
    """Five seeds of `value`, with the recipe as it is."""
    controllers = ("markov", "sdp", "mpc", "threshold")
    columns = (f"`{name}`" for name in controllers)
    yield ["tariff", "`value`", *columns, "`value` against the strongest", "its worst and best seed"]
    cases = {
        "cheap at midday": {"tariff": CHEAP_MIDDAY},
        "dynamic": {**inputs, "network_fee": NETWORK_FEE, "tax": 0.1},
    }
    for case, keywords in cases.items():
        agents = [storagegym.train("home/tou", "value", seed, **keywords) for seed in range(5)]
        rivals = [name for name in controllers if "prices" in keywords or name in ("sdp", "mpc")]
        policies = {"value": agents, **{name: name for name in rivals}}
        (board,) = storagegym.compare(policies, "home/tou", controllers=False, **keywords).rankings
        entries = {entry.name: entry for entry in board.entries}
        scores = [
            f"{entries[one].score.value:.3f}" if one in entries else "–" for one in ("value", *controllers)
        ]
        seeds, verdict = entries["value"].score.by_seed, verdict_of(entries["value"].lead_over_strongest)
        yield [case, *scores, verdict, f"{min(seeds):.3f}, {max(seeds):.3f}"]


def spikes(inputs: dict[str, Any]) -> Table:
    yield [
        "policy",
        "score",
        "in the median episode",
        "in the four best episodes",
        "their share of the saving",
    ]
    system = storagegym.Task("home", preset="tou").make(**inputs, split="train")
    policies = {
        "`markov`": "markov",
        "`sdp`": "sdp",
        "`sdp`, with a new plan in every step": storagegym.make_policy("sdp", system, replan_hours=0.5),
    }
    for name, policy in policies.items():
        played = storagegym.evaluate(policy, "home/tou", 64, **inputs, split="train")
        saved, possible = played.returns - played.idle_returns, played.hindsight_returns - played.idle_returns
        best = np.argsort(possible)[-4:]
        scores = played.score, np.median(saved / possible), saved[best].sum() / possible[best].sum()
        yield [name, *(f"{score:.2f}" for score in scores), f"{possible[best].sum() / possible.sum():.0%}"]


def forecasts(inputs: dict[str, Any]) -> Table:
    yield ["forecast", "score of `price-mpc`"]
    for name in ("perfect", "past-week"):
        played = storagegym.evaluate(
            "price-mpc", "neighborhood/measured", 8, data=inputs["data"], forecast=name
        )
        yield [f'`"{name}"`', f"{played.score:.3f}"]


def main() -> None:
    parts = (tariffs, spikes, forecasts)
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", required=True, help="Ausgrid's homes")
    parser.add_argument("--prices", required=True, help="AEMO's half-hourly prices of the same months")
    add_arguments(parser, parts)
    given = parser.parse_args()
    measure(parts, given, {"data": given.data, "prices": given.prices})


if __name__ == "__main__":
    main()
