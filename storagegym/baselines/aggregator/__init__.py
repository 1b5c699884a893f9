"""The controllers of Sun, Dong and Liang."""

from storagegym.baselines.aggregator.bound import lower_bound
from storagegym.baselines.aggregator.controllers import Admm, Greedy, Lyapunov, Naive
from storagegym.baselines.aggregator.distributed import subgradient
from storagegym.baselines.aggregator.long_run import long_run_cost
from storagegym.baselines.controller import Controller
from storagegym.envs.aggregator import Aggregator

__all__ = ["CONTROLLERS", "PUBLISHED", "long_run_cost", "lower_bound", "subgradient"]

CONTROLLERS: dict[str, type[Controller[Aggregator]]] = {
    "lyapunov": Lyapunov,
    "admm": Admm,
    "greedy": Greedy,
    "naive": Naive,
}
PUBLISHED = "lyapunov"
