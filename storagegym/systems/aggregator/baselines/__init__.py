"""The controllers of Sun, Dong and Liang."""

from storagegym.baselines.controller import Controller
from storagegym.systems.aggregator.baselines.bound import dual_bounds, gap_bound, lower_bound
from storagegym.systems.aggregator.baselines.controllers import Admm, Greedy, Lyapunov, Naive
from storagegym.systems.aggregator.baselines.distributed import subgradient
from storagegym.systems.aggregator.baselines.long_run import long_run_cost, long_run_costs
from storagegym.systems.aggregator.baselines.sdp import Sdp
from storagegym.systems.aggregator.system import Aggregator

__all__ = [
    "CONTROLLERS",
    "dual_bounds",
    "gap_bound",
    "long_run_cost",
    "long_run_costs",
    "lower_bound",
    "subgradient",
]

CONTROLLERS: dict[str, type[Controller[Aggregator]]] = {
    "lyapunov": Lyapunov,
    "admm": Admm,
    "greedy": Greedy,
    "naive": Naive,
    "sdp": Sdp,
}
