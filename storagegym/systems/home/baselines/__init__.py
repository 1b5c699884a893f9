"""The controllers of the home."""

from typing import Any

from storagegym._util.arrays import Floats32
from storagegym.baselines.controller import CENTRAL, Controller, Memory
from storagegym.baselines.simple import Idle
from storagegym.systems.home.baselines.dp import DynamicProgram
from storagegym.systems.home.baselines.lookahead import Lookahead
from storagegym.systems.home.baselines.lyapunov import ExactLyapunov, Lyapunov
from storagegym.systems.home.baselines.markov import Markov
from storagegym.systems.home.baselines.mpc import Mpc
from storagegym.systems.home.baselines.sdp import Sdp
from storagegym.systems.home.baselines.threshold import Threshold
from storagegym.systems.home.dynamics import action_for
from storagegym.systems.home.system import Home


class Greedy(Idle):
    """The paper's greedy rule, which minimises each step's own cost. It never uses the battery, like idle.

    Args:
        system: The home.

    Example:
        >>> storagegym.evaluate("greedy", "home/paper", episodes=2).score
        0.0
    """

    view = CENTRAL  # a home is no team


class SelfConsumption(Controller[Home]):
    """The rule that most home batteries run: charge from spare solar, and discharge into the load.

    Args:
        system: The home.

    Example:
        >>> storagegym.evaluate("self-consumption", "home/tou", episodes=4).score > 0
        True
    """

    is_a_rule = True

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        read = self.system.layout.read
        return action_for(self.system.physics, read(observations, "solar") - read(observations, "load"))


CONTROLLERS: dict[str, type[Controller[Any]]] = {
    "greedy": Greedy,
    "lyapunov": Lyapunov,
    "lookahead": Lookahead,
    "lyapunov-exact": ExactLyapunov,
    "dp": DynamicProgram,
    "self-consumption": SelfConsumption,
    "mpc": Mpc,
    "sdp": Sdp,
    "threshold": Threshold,
    "markov": Markov,
}
