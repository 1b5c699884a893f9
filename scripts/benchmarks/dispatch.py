"""How long the Dispatch controllers take over the six-bus day."""

from functools import partial

import storagegym
from benchmarks.timer import seconds
from storagegym.systems.dispatch.parameters import DEMAND_KW

CASES = {
    "consensus, the six-bus day": ("consensus", {}),
    "consensus, with one store": ("consensus", {"stores": 1}),
    "consensus, with ramps of 8 kW": ("consensus", {"ramp_up_kw": 8, "ramp_down_kw": 8}),
    "central, the six-bus day": ("central", {}),
    "mpc, the six-bus day": ("mpc", {}),
    "hindsight, the six-bus day": ("hindsight", {}),
}


def measure() -> list[tuple[str, str]]:
    day = partial(storagegym.rollout, env_id="storagegym/Dispatch-v0", demand=DEMAND_KW, forecast_error=0)
    large = partial(storagegym.rollout, env_id="storagegym/Dispatch-v0", generators=40, stores=20)
    ours, best = (large(policy)["reward"].sum() for policy in ("consensus", "central"))
    sixty = f"{seconds(partial(large, 'consensus'), 3):.3f} s, {ours / best - 1:.4%} above central"
    return [("consensus, on 60 nodes", sixty)] + [
        (what, f"{seconds(partial(day, policy, **params), 3):.3f} s")
        for what, (policy, params) in CASES.items()
    ]
