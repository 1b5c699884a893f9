"""The controllers of the home."""

from typing import Any

from storagegym.baselines.controller import Controller
from storagegym.baselines.home.dp import DynamicProgram
from storagegym.baselines.home.lookahead import Lookahead
from storagegym.baselines.home.lyapunov import ExactLyapunov, Lyapunov
from storagegym.baselines.simple import Idle


class Greedy(Idle):
    """The paper's one-slot greedy, which never uses the battery and so equals idle."""


CONTROLLERS: dict[str, type[Controller[Any]]] = {
    "greedy": Greedy,
    "lyapunov": Lyapunov,
    "lookahead": Lookahead,
    "lyapunov-exact": ExactLyapunov,
    "dp": DynamicProgram,
}
PUBLISHED = "lyapunov"
